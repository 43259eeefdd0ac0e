"""A chart of quality against cost, with a name beside each point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from smcg_sim.core.errors import log
from smcg_sim.core.numeric import Real
from smcg_sim.figures.charts import Axis, Chart, LegendEntry, Series, csv_name, csv_numbers
from smcg_sim.figures.drawing import panel_inches
from smcg_sim.figures.markup import mathtext
from smcg_sim.figures.styles import LineStyle

LETTERS_PER_SQUARE_INCH = 14  # of the panel's width squared; more would crowd the points
LEADER = {"arrowstyle": "-", "color": "0.45", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 3}
# Fitted on clusters of 30 names. A limit on the steps, and not on the time, gives the same figure
# on any machine. Preventing crossed leaders is left off, since it makes names overlap again.
REPULSION = {
    "force_text": 0.5,
    "force_static": 0.5,
    "force_pull": 0.0,
    "prevent_crossings": False,
    "iter_lim": 250,
}


class CostPoint(NamedTuple):
    label: str
    cost: float  # NaN if it is not known
    quality: float
    style: LineStyle
    interval: tuple[float, float] | None = None  # of the quality


def frontier(points: Sequence[CostPoint], higher_is_better: bool = True) -> list[CostPoint]:
    """Return the points that no other beats at the same or a lower cost, the cheapest first."""
    sign = 1 if higher_is_better else -1
    best: list[CostPoint] = []
    known = (point for point in points if point.cost > 0)
    for point in sorted(known, key=lambda point: (point.cost, -sign * point.quality)):
        if not best or sign * point.quality > sign * best[-1].quality:
            best.append(point)
    return best


def cost_chart(
    points: Sequence[CostPoint],
    xlabel: str,
    ylabel: str,
    higher_is_better: bool = True,
    links: Sequence[Series] = (),
) -> "CostChart":
    """Return the chart of these points. `links` are thin lines that join related points."""
    if lost := [point.label for point in points if not np.isfinite(point.quality)]:
        log.warning("These are not drawn, because they have no finite value: %s.", ", ".join(lost))
    points = [point for point in points if np.isfinite(point.quality)]
    series = [
        Series(
            label,
            np.array([cost]),
            np.array([quality]),
            style | {"linestyle": "none", "markersize": 6, "zorder": 3},
            interval and (np.array(interval[:1]), np.array(interval[1:])),
        )
        for label, cost, quality, style, interval in points
    ]
    best = frontier(points, higher_is_better)
    return CostChart(series, Axis(xlabel, scale="log"), Axis(ylabel), best=best, links=links)


@dataclass
class CostChart(Chart):
    """Each series is one point. Points of unknown cost lie in a grey strip on the right.

    A legend names the points if the user gives its place, or if they are too many for their names.
    """

    best: Sequence[CostPoint] = ()
    links: Sequence[Series] = ()

    def draw(self, axes: Axes, legend: str) -> list[LegendEntry]:
        for link in self.links:
            axes.plot(link.x, link.y, **link.style)
        placed, (start, edge, end) = self._placed()
        x_axis = self.x._replace(limits=(start, end))
        entries = Chart.draw(replace(self, series=placed, x=x_axis), axes, legend)
        if self.best:
            x = [*(point.cost for point in self.best), edge]
            y = [point.quality for point in (*self.best, self.best[-1])]
            axes.plot(x, y, drawstyle="steps-post", color="0.7", linewidth=0.8, zorder=1.7)
        axes.margins(y=0.1)
        if end > edge:
            _draw_strip(axes, start, edge, end)
        return entries if legend != "auto" or self._is_crowded(axes) else []

    def annotate(self, axes: Axes, legend: str) -> None:
        from adjustText import adjust_text  # it is slow to import

        if legend not in ("auto", "none"):
            return
        points = named = self._placed()[0]
        if self._is_crowded(axes):
            best = {point.label for point in self.best} if legend == "auto" else set()
            named = [point for point in points if point.name in best]
        texts = [
            axes.text(*xy, mathtext(point.name, 24), fontsize=8, ha="center", in_layout=False)
            for point in named
            if axes.viewLim.contains(*(xy := (point.x[0], point.y[0])))
        ]
        if texts:
            x, y = _obstacles(axes, points).T
            shortest = 7 * axes.figure.dpi / 72  # of the leaders that are drawn, in pixels
            adjust_text(
                texts, x, y, ax=axes, arrowprops=LEADER, min_arrow_len=shortest, **REPULSION
            )
        room = axes.bbox.padded(-2)
        for text in texts:  # adjustText may leave a name touching the frame
            box = text.get_window_extent()
            shift = np.clip(0, np.subtract(room.min, box.min), np.subtract(room.max, box.max))
            centre = axes.transData.transform(text.get_position()) + shift
            text.set_position(tuple(axes.transData.inverted().transform(centre)))

    @staticmethod
    def csv_rows(series: list[Series]) -> Iterator[list[str]]:
        """Yield a row for each point."""
        yield ["label", "x", "y", "low", "high"]
        for point in series:
            numbers = np.r_[point.x, point.y, *(point.band or (np.nan, np.nan))]
            yield [csv_name(point.name).replace("_", " "), *csv_numbers(numbers)]

    def _is_crowded(self, axes: Axes) -> bool:
        letters = sum(len(point.name) + 2 for point in self.series)
        return letters > LETTERS_PER_SQUARE_INCH * panel_inches(axes) ** 2

    def _placed(self) -> tuple[list[Series], tuple[float, float, float]]:
        """Return the points as they are drawn, and x at the start, the strip's edge and the end."""
        x = np.array([point.x[0] for point in self.series], float)
        y = np.array([point.y[0] for point in self.series])
        known = x[x > 0]
        unknown = np.flatnonzero(~(x > 0))
        low, high = min(known, default=1), max(known, default=1)
        step = max(high / low, 10) ** 0.1
        edge = high * step * 1.2
        # In three columns, so that points of equal quality do not hide each other.
        columns = np.arange(len(unknown)) % 3
        x[unknown[np.argsort(y[unknown], kind="stable")]] = edge * step ** (0.5 + 0.4 * columns)
        placed = [point._replace(x=x[[n]]) for n, point in enumerate(self.series)]
        start = edge if unknown.size and not known.size else low / step / 1.2
        return placed, (start, edge, edge * step**4 if unknown.size else edge)


def _obstacles(axes: Axes, points: list[Series]) -> Real:
    """Return the places that a name must not cover, (place, xy): the markers and the error bars."""
    centres = np.array([(point.x[0], point.y[0]) for point in points])
    rim = 3 * axes.figure.dpi / 72 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    pixels = axes.transData.transform(centres)[:, np.newaxis] + rim
    bars = [
        (point.x[0], y)
        for point in points
        if point.band and np.isfinite(point.band).all()
        for y in np.ravel(point.band)
    ]
    return np.vstack([axes.transData.inverted().transform(pixels.reshape(-1, 2)), *bars])


def _draw_strip(axes: Axes, start: float, edge: float, end: float) -> None:
    axes.axvspan(edge, end, color="0.94", linewidth=0, zorder=0.6)
    coarse = LogLocator(subs=(1, 2, 5) if edge < 30 * start else (1,), numticks=6)
    ticks = [tick for tick in coarse.tick_values(start, edge) if start < tick < edge / 1.2]
    labels = [*(f"{tick:g}" for tick in ticks), "not\ncounted"]
    axes.set_xticks([*ticks, (edge * end) ** 0.5], labels)
    axes.set_xticks([], minor=True)
    axes.xaxis.get_major_ticks()[len(ticks)].tick1line.set_visible(False)
