"""Charts of levels against an angle."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from smcg_sim.arrays.field_of_view import FieldOfView
from smcg_sim.core.numeric import Real
from smcg_sim.figures.charts import Axis, Chart, Series
from smcg_sim.figures.options import Selection, indices_of
from smcg_sim.figures.styles import FEW_MARKERS, LineStyle, line_styles_of, restyled, style_of

DEPTH_DB = 80  # the most that a beampattern's axis spans

Curves = dict[int, tuple[str, LineStyle]]  # the name and style of each algorithm, by its index
FROM_BROADSIDE = "Angle from broadside (degrees)"


class Angles(NamedTuple):
    """An axis of azimuths in degrees, which may be shown from broadside."""

    x: Real  # (angle,), as shown
    whole_turn: bool
    broadside: bool

    @classmethod
    def of(cls, positions: Real, broadside: bool, including: ArrayLike = ()) -> Self:
        """Return the axis for an array, (m, 3). A line along x, even if bent, needs half a turn."""
        whole_turn = FieldOfView(positions, bend=0.05).line_deg != 0
        angles = cls(np.empty(0), whole_turn, broadside)
        x = np.union1d(np.linspace(*angles.ends, 2001), angles.x_of(including))
        return angles._replace(x=x)

    @property
    def ends(self) -> tuple[int, int]:
        span = 360 if self.whole_turn else 180
        return (-span // 2, span // 2) if self.broadside else (0, span)

    @property
    def azimuths(self) -> Real:
        return 90 - self.x if self.broadside else self.x

    def x_of(self, azimuths: ArrayLike) -> Real:
        """Return where these azimuths lie on the axis."""
        angle = np.mod(azimuths, 360)
        angle = angle if self.whole_turn else np.minimum(angle, 360 - angle)
        return (270 - angle) % 360 - 180 if self.broadside else angle

    def axis(self) -> Axis:
        label = FROM_BROADSIDE if self.broadside else "Azimuth from the x axis (degrees)"
        return Axis(label, self.ends, ticks=np.linspace(*self.ends, 7).tolist())


def curves_of(
    algorithms: Sequence[Mapping[str, Any]], styles: Mapping[str, Any], options: Selection
) -> Curves:
    labels = [settings["label"] for settings in algorithms]
    indices_of(labels, list(options.restyle))  # refuses an unknown label
    defaults = line_styles_of(algorithms)
    curves = {}
    for k in indices_of(labels, options.only):
        style = style_of(styles, labels[k]) | options.styles().get(labels[k], {})
        curves[k] = style.get("label", labels[k]), restyled(defaults[k], style) | FEW_MARKERS
    return curves


def pattern_chart(angles: Angles, patterns_db: Real, curves: Curves, label: str) -> Chart:
    """Return the chart of beampatterns, (algorithm, angle)."""
    series = [Series(name, angles.x, patterns_db[k], style) for k, (name, style) in curves.items()]
    shown = patterns_db[list(curves)]
    finite = shown[np.isfinite(shown)]
    top = finite.max(initial=0) + 4
    bottom = max(finite.min(initial=-20), top - DEPTH_DB)
    return Chart(series, angles.axis(), Axis(label, (bottom, top)))
