"""Colour maps of levels against frequency."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from smcg_sim.core.numeric import Real
from smcg_sim.figures.charts import Axis, Chart, Guide, LegendEntry, csv_name, csv_numbers

UNITS_HZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6}


class Levels(NamedTuple):
    """Levels over frequency and x. It takes the place of a `Series` in a `Heatmap`."""

    name: str
    x: Real
    frequency_hz: Real
    level_db: Real  # (frequency, x)


@dataclass
class Heatmap(Chart):
    """A colour map of levels, with frequency on the vertical axis."""

    series: list[Any]  # of Levels
    colours: Axis = field(kw_only=True)
    unit_hz: float = field(kw_only=True)

    def draw(self, axes: Axes, legend: str) -> list[LegendEntry]:
        (levels,) = self.series
        low, high = self.colours.limits
        Chart([], self.x, self.y, self.guides).draw(axes, legend)
        axes.grid(False)
        y = levels.frequency_hz / self.unit_hz
        values = levels.level_db.clip(low)
        mesh = axes.pcolormesh(levels.x, y, values, vmin=low, vmax=high, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label=self.colours.label, pad=0.02)
        return []

    @staticmethod
    def csv_rows(series: list[Any]) -> Iterator[list[str]]:
        """Yield a row for each point of each map."""
        yield ["panel", "x", "frequency_hz", "level_db"]
        for name, x, frequency_hz, level_db in series:
            label = csv_name(name)
            points = np.stack([*np.meshgrid(x, frequency_hz), level_db], -1)
            yield from ([label, *csv_numbers(point)] for point in points.reshape(-1, 3))


def heatmap(
    title: str, levels: Levels, x: Axis, colours: Axis, guides: Sequence[Guide] = ()
) -> Heatmap:
    top = abs(levels.frequency_hz).max()
    unit = "MHz" if top >= 1e6 else "kHz" if top >= 2e3 else "Hz"
    y = Axis(f"Frequency ({unit})")
    return Heatmap([levels], x, y, guides, title, colours=colours, unit_hz=UNITS_HZ[unit])
