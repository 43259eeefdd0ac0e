"""A leaderboard's figures: the ranking, and quality against cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, ClassVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from smcg_sim.core.errors import InputError, suggest
from smcg_sim.core.numeric import Real
from smcg_sim.figures.charts import Axis, Chart, LegendEntry, Series
from smcg_sim.figures.cost import CostChart, CostPoint, cost_chart
from smcg_sim.figures.drawing import MM_PER_INCH, Output, paths_of, render
from smcg_sim.figures.markup import mathtext
from smcg_sim.figures.options import Layout
from smcg_sim.figures.styles import COLOURS, line_styles_of
from smcg_sim.figures.tables import Row

COSTS = {
    "time": ("ns_per_snapshot", "Time per snapshot (ns)"),
    "multiplications": ("multiplications", "Complex multiplications per snapshot"),
}
VIEWS = ("ranking", *COSTS)
MEAN = "mean_shortfall_db"
CHEAPER = 0.6  # an algorithm's worse row is named if it costs under this share of the better one
ROW_INCHES = 0.17

Pair = tuple[Row, Row | None]  # an algorithm with its defaults, and tuned


def plot_leaderboard(
    rows: Sequence[Row], view: str, output: Output = None, ax: Axes | None = None, **options: Any
) -> Figure:
    """Draw one of the VIEWS of a leaderboard's rows."""
    if not isinstance(view, str) or view not in VIEWS:
        raise InputError(f"there is no view {view}; {suggest(view, VIEWS)}")
    paths, pairs = paths_of(output), _pairs(rows)
    if view == "ranking":
        if any(path.suffix.lower() == ".csv" for path in paths):
            raise InputError(
                "the ranking has no CSV, as its numbers are the leaderboard's rows; "
                "write a .png, .pdf or .svg file"
            )
        if ax is None and options.get("height") is None:
            options["height"] = min(MM_PER_INCH * (1.1 + ROW_INCHES * len(pairs)), 600)
    chart = _ranking_chart(pairs) if view == "ranking" else _cost_chart(pairs, *COSTS[view])
    return render([chart], paths, Layout.of(**options), ax, panel_height=4.6)


def _pairs(rows: Sequence[Row]) -> list[Pair]:
    """Return each algorithm's two rows, in the order of the better one."""
    by_label = {row["algorithm"]: row for row in rows}
    labels = (
        row["algorithm"].removesuffix(" tuned") if row["tuned_settings"] else row["algorithm"]
        for row in rows
    )
    return [(by_label[label], by_label.get(f"{label} tuned")) for label in dict.fromkeys(labels)]


@dataclass(kw_only=True)
class RankingChart(Chart):
    """A row for each algorithm, with a bar for its mean and a marker from each series."""

    legend_place: ClassVar[str] = "below"

    names: list[str]
    bars: Series  # the values and their band lie along x

    def draw(self, axes: Axes, legend: str) -> list[LegendEntry]:
        bars = self.bars
        axes.barh(bars.y, bars.x, 0.62, **bars.style)
        axes.hlines(bars.y, *bars.band or (bars.x, bars.x), color="black")
        axes.set_yticks(bars.y, [mathtext(name, 30) for name in self.names])
        axes.tick_params(axis="y", length=0)
        return [(Patch(**bars.style), bars.name), *super().draw(axes, legend)]


def _ranking_chart(pairs: list[Pair]) -> RankingChart:
    def values(rows: Sequence[Row], key: str) -> Real:
        numbers = np.array([row[key] for row in rows])
        return np.where(np.isfinite(numbers), numbers, np.nan)

    defaults, y = [row for row, _ in pairs], np.arange(float(len(pairs)))
    best = [min(filter(None, pair), key=itemgetter(MEAN)) for pair in pairs]
    interval = values(best, "mean_low_db"), values(best, "mean_high_db")
    marker = {"linestyle": "none", "clip_on": False, "zorder": 3}
    circle = marker | {"marker": "o", "markerfacecolor": "white", "color": "black"}
    cross = marker | {"marker": "x", "color": COLOURS[1]}
    bar = {"facecolor": COLOURS[0], "alpha": 0.75}
    return RankingChart(
        [
            Series("Mean, defaults", values(defaults, MEAN), y, circle),
            Series("Worst cell, best settings", values(best, "worst_shortfall_db"), y, cross),
        ],
        Axis("Shortfall from the optimum (dB)", (0, None)),
        Axis("", (len(pairs) - 0.4, -0.6)),
        names=[row["algorithm"] for row in defaults],
        bars=Series("Mean, best settings", values(best, MEAN), y, bar, interval),
    )


def _cost_chart(pairs: list[Pair], key: str, label: str) -> CostChart:
    """Return the chart of shortfall against the cost `key`. A line joins an algorithm's rows."""
    points, links = [], []
    styles = line_styles_of([{"type": row["type"]} for row, _ in pairs])
    for pair, style in zip(pairs, styles, strict=True):
        rows = sorted((row for row in pair if row and np.isfinite(row[MEAN])), key=itemgetter(MEAN))
        for row in rows:
            if row is rows[0] or row[key] < CHEAPER * rows[0][key]:
                interval = row["mean_low_db"], row["mean_high_db"]
                points.append(CostPoint(row["algorithm"], row[key], row[MEAN], style, interval))
        x, y = (np.array([row[name] for row in rows]) for name in (key, MEAN))
        thin = {"linewidth": 0.5, "marker": ".", "markersize": 3, "alpha": 0.6}
        links.append(Series("", x, y, thin | {"color": style["color"]}))
    return cost_chart(points, label, "Mean shortfall (dB)", higher_is_better=False, links=links)
