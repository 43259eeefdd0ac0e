"""What one panel of a figure shows, as data that can be drawn or written as CSV."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import Locator

from smcg_sim.core.numeric import Real
from smcg_sim.figures.markup import SYMBOLS
from smcg_sim.figures.styles import GUIDE, LineStyle

LegendEntry = tuple[Artist, str]
SCALES: dict[str, dict[str, object]] = {
    "log": {"nonpositive": "mask"},
    "symlog": {"linthresh": 1, "linscale": 0.4},
}


class Series(NamedTuple):
    """One curve. Its arrays are (point,)."""

    name: str
    x: Real
    y: Real
    style: LineStyle
    band: tuple[Real, Real] | None = None  # the low and high ends of the 95% interval
    legend: str = ""  # the legend's text, if it is not the name


class Guide(NamedTuple):
    """Vertical lines that share one legend entry. They are left out of the CSV."""

    name: str
    x: Iterable[float]
    style: LineStyle = GUIDE


class Axis(NamedTuple):
    """An axis as the chart chooses it. The user's layout options override it."""

    label: str
    limits: tuple[float | None, float | None] = (None, None)
    scale: Literal["linear", "log", "symlog"] = "linear"
    ticks: Sequence[float] | Locator | None = None


@dataclass
class Chart:
    """Curves on one pair of axes. A subclass may draw its series in another way."""

    legend_place: ClassVar[str] = "auto"  # where the legend goes if the user does not say

    series: list[Series]
    x: Axis
    y: Axis
    guides: Sequence[Guide] = ()
    title: str = ""
    legend_title: str | None = None

    def draw(self, axes: Axes, legend: str) -> list[LegendEntry]:
        """Draw the chart, and return its legend's entries. `legend` is the user's option."""
        entries: list[LegendEntry] = [
            (draw_series(axes, series), series.legend or series.name) for series in self.series
        ]
        for guide in self.guides:
            lines = [axes.axvline(x, **guide.style) for x in guide.x]
            entries += [(line, guide.name) for line in lines[:1]]
        _set_axis(axes, "x", self.x)
        _set_axis(axes, "y", self.y)
        return entries

    def annotate(self, axes: Axes, legend: str) -> None:
        """Add any text whose place depends on the final size of the axes."""

    @staticmethod
    def csv_rows(series: list[Series]) -> Iterator[list[str]]:
        """Yield a column for each curve. They share the column `x`, or else each has NAME_x."""
        shared = all(np.array_equal(curve.x, series[0].x) for curve in series)
        columns = {"x": series[0].x} if shared else {}
        for curve in series:
            parts = {"": curve.y} if shared else {"_x": curve.x, "": curve.y}
            parts |= dict(zip(("_low", "_high"), curve.band or (), strict=False))
            name = csv_name(curve.name)
            number = 1
            while any(name + suffix in columns for suffix in parts):
                number += 1
                name = f"{csv_name(curve.name)}_{number}"
            columns |= {name + suffix: values for suffix, values in parts.items()}
        cells = np.full((max(map(len, columns.values())), len(columns)), np.nan)
        for n, values in enumerate(columns.values()):
            cells[: len(values), n] = values
        yield list(columns)
        yield from map(csv_numbers, cells)


def draw_series(axes: Axes, series: Series) -> Line2D:
    """Draw a curve with its band, or a single point with its error bar."""
    (line,) = axes.plot(series.x, series.y, **series.style)
    if series.band is not None:
        # An interval that reaches a power of 0 has no lower end in dB.
        low, high = series.band
        low = np.maximum(low, series.y - 200)
        limits = axes.dataLim.frozen()
        if len(series.x) > 1:
            axes.fill_between(series.x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
        else:
            axes.vlines(series.x, low, high, color=line.get_color(), linewidth=0.7)
        axes.dataLim.set(limits)  # the view reaches at most 3 dB below the curve
        ends = np.c_[np.tile(series.x, 2), np.r_[np.maximum(low, series.y - 3), high]]
        axes.update_datalim(ends[np.isfinite(ends).all(axis=1)])
    return line


def _set_axis(axes: Axes, name: str, axis: Axis) -> None:
    drawn = getattr(axes, f"{name}axis")
    drawn.set_label_text(axis.label)
    if axis.scale != "linear":
        getattr(axes, f"set_{name}scale")(axis.scale, **SCALES[axis.scale])
    if isinstance(axis.ticks, Locator):
        drawn.set_major_locator(axis.ticks)
    elif axis.ticks is not None:
        drawn.set_ticks(axis.ticks)
        drawn.set_ticks([], minor=True)
        if axis.scale != "linear":
            drawn.set_major_formatter("{x:g}")
    if axis.limits != (None, None):
        getattr(axes, f"set_{name}lim")(*axis.limits)


def as_csv(charts: Sequence[Chart]) -> str:
    """Return the numbers of a figure's charts. With several, each name starts with its title."""
    series = [
        curve._replace(name=f"{chart.title} {curve.name}") if len(charts) > 1 else curve
        for chart in charts
        for curve in chart.series
    ]
    return "".join(",".join(row) + "\n" for row in charts[0].csv_rows(series))


def csv_name(text: str) -> str:
    """Return a name in ASCII letters, digits and ._- only, since pgfplots reads it as TeX."""
    spelt = "".join(SYMBOLS.get(c, c) for c in unicodedata.normalize("NFKD", text))
    return re.sub(r"[^\w.-]+", "_", spelt, flags=re.ASCII).strip("_-") or "curve"


def csv_numbers(values: Iterable[float]) -> list[str]:
    return [f"{value:.10g}" for value in values]
