"""The figures of results: against the snapshot or a sweep, and the runs' distribution or cost."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from smcg_sim.core.errors import InputError, log
from smcg_sim.core.numeric import Real, decibels, linear
from smcg_sim.core.paths import as_list
from smcg_sim.core.reads import watched
from smcg_sim.figures.charts import Axis, Chart, Guide, Series
from smcg_sim.figures.cost import CostPoint, cost_chart
from smcg_sim.figures.drawing import MM_PER_INCH, WIDE_PANEL_INCHES, Output, paths_of, render
from smcg_sim.figures.options import PlotOptions
from smcg_sim.figures.patterns import FROM_BROADSIDE
from smcg_sim.figures.styles import FEW_MARKERS, GUIDE, OPTIMUM
from smcg_sim.figures.tables import Row
from smcg_sim.simulation.reports import selection
from smcg_sim.simulation.reports.selection import ShownAlgorithm
from smcg_sim.simulation.reports.views import (
    BOUND,
    SINR,
    UPDATES,
    View,
    is_solved_only_when_reported,
    sinr_label,
    steady_value,
    sweep_label,
    view_of,
)
from smcg_sim.simulation.results.file import load
from smcg_sim.simulation.results.result import Point, Result, as_keyword, points_of, summary_at
from smcg_sim.simulation.results.statistics import scenes_of

MAX_RESULTS = 20
MAX_PANELS, MAX_DISTRIBUTION_STEPS = 12, 1000
SUMMARY_VIEWS = ("cost", "distribution")  # they show one sweep point in each panel
BAND = "sinr_low_db", "sinr_high_db"
RATES_TITLE = "Algorithm (update rate)"
OPTIMA = {
    "optimum_sinr_db": ("Optimum (MVDR)", OPTIMUM),
    "constrained_optimum_sinr_db": (
        "Constrained optimum",
        OPTIMUM | {"linestyle": (0, (7, 2, 1, 2, 1, 2))},
    ),
}
SAME_OPTIMUM_DB = 0.1
SCENE_CHANGE = GUIDE | {"ymax": 0.97, "marker": 7, "markevery": [1]}  # curves may hide the line


@dataclass(frozen=True)
class Panel:
    """The algorithms and the sweep points that one panel shows."""

    algorithms: list[ShownAlgorithm]
    points: dict[Result, list[Point]]
    names: dict[Result, str]
    options: PlotOptions

    @cached_property
    def _summaries(self) -> dict[Result, list[list[Row]]]:
        return {
            result: [summary_at(result, point) for point in points]
            for result, points in self.points.items()
        }

    def rows(self, result: Result, k: int) -> list[Row]:
        """Return the summary's row of algorithm k at each point."""
        return [rows[k] for rows in self._summaries[result]]

    def column(self, result: Result, k: int, key: str) -> Real:
        """Return one of the summary's figures for algorithm k, (point,)."""
        return np.array([row[key] for row in self.rows(result, k)])

    def series(
        self, shown: ShownAlgorithm, x: Real, y: Real, band: tuple[Real, Real] | None = None
    ) -> Series:
        """Return an algorithm's curve, with its update rate and failures in the legend's text."""
        rates = self.column(shown.result, shown.k, "update_rate") if self._has_rate(shown) else None
        failed = int(self.column(shown.result, shown.k, "failed_runs").sum())
        legend = legend_text(shown.name, rates, failed)
        band = band if self.options.bands else None
        return Series(shown.name, x, y, shown.style | FEW_MARKERS, band, legend)

    @property
    def legend_title(self) -> str | None:
        return RATES_TITLE if any(map(self._has_rate, self.algorithms)) else None

    def _has_rate(self, shown: ShownAlgorithm) -> bool:
        return self.options.rates and not is_solved_only_when_reported(shown.result, shown.k)


def legend_text(label: str, rates: ArrayLike | None = None, failed: int = 0) -> str:
    """Return a label with the range of its update rates and the number of its failed runs."""
    notes = []
    if rates is not None:
        ends = (
            f"{100 * end:.1f}".replace("100.0", "100") for end in (np.min(rates), np.max(rates))
        )
        notes.append("–".join(dict.fromkeys(ends)) + "%")
    if failed:
        notes.append("1 run diverged" if failed == 1 else f"{failed} runs diverged")
    return f"{label} ({', '.join(notes)})" if notes else label


@watched()
def plot(
    *results: Result | str | PathLike[str],
    output: Output = (),
    ax: Axes | None = None,
    **options: Any,
) -> Figure:
    """Draw one result or several, or their files. `Result.plot` describes the keywords."""
    return _figure(_loaded(results), PlotOptions.of(**options), paths_of(output), ax)


def _loaded(results: Sequence[Any]) -> list[Result]:
    if len(results) == 1 and isinstance(results[0], list | tuple):
        results = results[0]
    if not 1 <= len(results) <= MAX_RESULTS:
        raise InputError(
            f"a figure takes 1 to {MAX_RESULTS} results, and {len(results)} were given"
        )
    for given in results:
        if not isinstance(given, Result | str | PathLike):
            raise InputError(f"give a Result or its file's path, not a {type(given).__name__}")
    return [given if isinstance(given, Result) else load(given) for given in results]


def _figure(
    results: list[Result], options: PlotOptions, paths: list[Path], ax: Axes | None
) -> Figure:
    free = selection.free_axes(results, options.at)
    name = options.view.lower()
    along = free[0] if free and name not in SUMMARY_VIEWS else None
    panels = _panels(results, options, free, along)
    view = view_of("sinr" if name in SUMMARY_VIEWS else name, results, SUMMARY_VIEWS)
    if options.broadside and not along:
        raise InputError("this figure has no angle on its axis; leave out `broadside`")
    selection.warn_of_differences(results, options.at)
    charts = []
    for title, panel in panels.items():
        if name == "cost":
            chart = _cost_chart(panel)
        elif name == "distribution":
            chart = _distribution_chart(panel)
        else:
            chart = sweep_chart(panel, view, along) if along else _trace_chart(panel, view)
        chart.title = title
        charts.append(chart)
    is_wide = options.width is None or options.width / MM_PER_INCH >= WIDE_PANEL_INCHES
    columns = 2 if is_wide and len(charts) > (1 if options.width else 3) else 1
    return render(charts, paths, options, ax, columns=columns)


def _panels(
    results: Sequence[Result], options: PlotOptions, free: list[str], along: str | None
) -> dict[str, Panel]:
    """Return the panels by title: one for each value of the free axes other than `along`."""
    algorithms = selection.shown_algorithms(results, options.only, options.styles())
    names = dict(zip(results, selection.names_of(results), strict=True))
    swept = {name for result in results for name in result.sweep}
    groups: dict[tuple[float, ...], tuple[str, dict[Result, list[Point]]]] = {}
    for result in results:
        # An axis that no result has stays in, so that it is refused.
        at = {
            name: value
            for name, value in options.at.items()
            if name in result.sweep or name not in swept
        }
        for point, values in points_of(result, at):
            fixed = {name: value for name, value in values.items() if name != along}
            title = ", ".join(f"{name} = {value:g}" for name, value in fixed.items())
            key = tuple(fixed[name] for name in free if name in fixed)
            groups.setdefault(key, (title, {}))[1].setdefault(result, []).append(point)
    if len(groups) > MAX_PANELS:
        example = {free[-1]: results[0].sweep[free[-1]][0]}
        raise InputError(
            f"this would be {len(groups)} panels, over the limit of {MAX_PANELS}; choose one "
            f"value on a sweep axis, as in {as_keyword(example)}"
        )
    return {
        title: Panel([each for each in algorithms if each.result in points], points, names, options)
        for title, points in groups.values()
    }


def _trace_chart(panel: Panel, view: View) -> Chart:
    """Return the chart of a view against the snapshot, at the panel's one sweep point."""

    def optimum(result: Result, key: str) -> tuple[Real, Real]:
        return _binned(panel, result, view, getattr(result, key)[panel.points[result][0]])

    series, floors = [], []
    for shown in _algorithms_with(panel, view):
        result, band = shown.result, None
        at = (*panel.points[result][0], shown.k)
        x, y = _binned(panel, result, view, view.trace(result)[at])
        if view is SINR:
            low, high = (_binned(panel, result, view, getattr(result, key)[at])[1] for key in BAND)
            band = low, high
            if not result.run_failed_at[at].any():  # or it would squash the other curves
                floors.append(_floor(panel, result, x, y))
        series.append(panel.series(shown, x, y, band))
    if view is SINR:
        series += _optima(panel, optimum)
    y_axis = _y_axis(panel, view, view.label, series)
    if floors:
        top = _finite(curve.band[1] if curve.band else [] for curve in series).max(initial=-np.inf)
        top = _finite(curve.y for curve in series).max(initial=top)
        if np.isfinite(floor := min(*floors, top - 3)):
            span = top - floor
            y_axis = y_axis._replace(limits=(floor - 0.06 * span, top + 0.04 * span))
    x_axis = Axis("Snapshot", ticks=MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10], integer=True))
    if not any(map(_is_sparse, panel.points)):
        x_axis = x_axis._replace(limits=(0, max(result.snapshot[-1] for result in panel.points)))
    changes = {
        scene.start + 0.5
        for result, (point,) in panel.points.items()
        if not _is_sparse(result)  # a sparse result has the scene only at reported snapshots
        for scene in scenes_of(result.scene[point])[1:]
    }
    guides = [Guide("Scene change", sorted(changes), SCENE_CHANGE)]
    return Chart(series, x_axis, y_axis, guides, legend_title=panel.legend_title)


def _finite(arrays: Iterator[ArrayLike]) -> Real:
    values = np.concatenate([[], *arrays])
    return values[np.isfinite(values)]


def _is_sparse(result: Result) -> bool:
    return len(result.snapshot) < result.scenario["snapshots"]


def _binned(panel: Panel, result: Result, view: View, trace: Real) -> tuple[Real, Real]:
    """Average a trace, (snapshot,), in short bins that each lie within one scene.

    Return the bins' centres and means. The bins are finest within the x axis' limits.
    """
    x, options = result.snapshot, panel.options
    bins = 1000 if view in (SINR, BOUND) else 200  # the others are noisy
    low, high = sorted(
        end if limit is None else limit for limit, end in zip(options.xlim, x[[0, -1]], strict=True)
    )
    first, last = np.clip(np.searchsorted(x, [low, high]), 0, len(x) - 1)
    if options.logx:
        inner = np.geomspace(first + 1, last + 1, bins).astype(int) - 1
    else:
        inner = np.arange(first, last + 1, -(-(last + 1 - first) // bins))
    scenes = [scene.start for scene in scenes_of(result.scene[panel.points[result][0]])]
    coarse = np.arange(0, len(x), -(-len(x) // bins))
    starts = np.unique(np.r_[inner, scenes, coarse[(coarse < first) | (coarse > last)]])
    lengths = np.diff(starts, append=len(x))

    def means(values: ArrayLike) -> Real:
        return np.add.reduceat(values, starts) / lengths

    as_powers = view.key.endswith("_db") and not (view is SINR and result.average == "db")
    return means(x), decibels(means(linear(trace))) if as_powers else means(trace)


def _floor(panel: Panel, result: Result, x: Real, y: Real) -> float:
    """Return the lowest value of a curve that must be in view.

    The steep climb in the first 2% of a scene is left out, as it would squash the rest.
    """
    kept = np.isfinite(y)
    if not (panel.options.logx or any(panel.options.xlim) or _is_sparse(result)):
        for scene in scenes_of(result.scene[panel.points[result][0]]):
            kept &= (x <= scene.start) | (x > scene.start + 0.02 * (scene.stop - scene.start))
    return float(y[kept].min(initial=np.inf))


def sweep_chart(panel: Panel, view: View, name: str) -> Chart:
    """Return the chart of a view's summary figure against the sweep axis `name`."""
    path = as_list(next(iter(panel.points)).scenario["sweep"][name]["set"])[0]
    broadside = panel.options.broadside
    if broadside and not any(key in path for key in ("doa_deg", "look_deg")):
        raise InputError(f"{name} is not an azimuth; leave out `broadside`")

    def ordered(result: Result, y: ArrayLike) -> tuple[Real, Real]:
        axis = list(result.sweep).index(name)
        x = result.sweep[name][[point[axis] for point in panel.points[result]]].astype(float)
        x = 90 - x if broadside else x
        return np.sort(x), np.asarray(y)[np.argsort(x)]

    series = []
    for shown in _algorithms_with(panel, view):
        result, k = shown.result, shown.k
        values = [
            view.factor * steady_value(view, result, (*point, k), row)
            for point, row in zip(panel.points[result], panel.rows(result, k), strict=True)
        ]
        low, high = (ordered(result, panel.column(result, k, key))[1] for key in BAND)
        band = (low, high) if view is SINR else None
        series.append(panel.series(shown, *ordered(result, values), band))
    if view is SINR:
        series += _optima(panel, lambda result, key: ordered(result, panel.column(result, 0, key)))
    x = _finite(curve.x for curve in series)
    x_axis = Axis(FROM_BROADSIDE if broadside else sweep_label(name, path))
    if x.min() > 0 and x.max() >= 100 * x.min():
        x_axis = x_axis._replace(scale="log")
    elif not (x % 1).any():
        x_axis = x_axis._replace(ticks=MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    label = sinr_label(list(panel.points)) if view is SINR else view.label
    y_axis = _y_axis(panel, view, label, series)
    return Chart(series, x_axis, y_axis, legend_title=panel.legend_title)


def _algorithms_with(panel: Panel, view: View) -> list[ShownAlgorithm]:
    """Return the panel's algorithms that have this view's quantity."""

    def has(shown: ShownAlgorithm) -> bool:
        if view is BOUND:
            return isinstance(shown.result.scenario["algorithms"][shown.k].get("bound"), dict)
        return view in (SINR, UPDATES) or view.key in shown.result.metrics

    others = [shown.name for shown in panel.algorithms if not has(shown)]
    if len(others) == len(panel.algorithms):
        raise InputError(f"none of these algorithms has a {view.key}; choose another `view`")
    if others and view is not BOUND:
        log.warning(
            "These are left out, because their result has no %s: %s.", view.key, ", ".join(others)
        )
    return list(filter(has, panel.algorithms))


def _optima(panel: Panel, curve_of: Callable[[Result, str], tuple[Real, Real]]) -> Iterator[Series]:
    """Yield the curves of the optimum SINR. A further result adds one only if it differs."""
    for key, (name, style) in OPTIMA.items() if panel.options.optimum else ():
        distinct: dict[Result, tuple[Real, Real]] = {}
        for result in panel.points:
            if key == "optimum_sinr_db" or result.is_constrained:
                x, y = curve_of(result, key)
                # Not the largest gap, which interpolating across a change of scene would make.
                gaps = (abs(np.interp(x, *earlier) - y) for earlier in distinct.values())
                if not any(np.percentile(gap, 98) < SAME_OPTIMUM_DB for gap in gaps):
                    distinct[result] = x, y
        for n, (result, (x, y)) in enumerate(distinct.items()):
            label = f"{name}, {panel.names[result]}" if len(distinct) > 1 else name
            marker = {"marker": "_", "markersize": 14} if len(x) == 1 else {}
            yield Series(label, x, y, style | marker | {"color": str(0.6 * n / len(distinct))})


def _y_axis(panel: Panel, view: View, label: str, series: list[Series]) -> Axis:
    if view is UPDATES and panel.options.logy is None:
        return Axis(label, (0, 125), "symlog", [0, 1, 2, 5, 10, 20, 50, 100])
    if view.key == "ber" and (y := _finite(curve.y for curve in series)).any():
        if not y.all() and panel.options.logy is not False:
            log.info("Points with no bit errors cannot be drawn on the logarithmic axis.")
        return Axis(label, scale="log")
    return Axis(label)


def _distribution_chart(panel: Panel) -> Chart:
    """Return the runs' cumulative distributions. Diverged runs, at −∞, lift a curve's start."""
    series = []
    for shown in panel.algorithms:
        runs = np.sort(shown.result.run_sinr_db[panel.points[shown.result][0]][shown.k])
        kept = np.unique(np.linspace(0, len(runs) - 1, MAX_DISTRIBUTION_STEPS).round().astype(int))
        kept = kept[np.isfinite(runs[kept])]
        x, y = runs[kept], 100 * (kept + 1) / len(runs)
        start = 100 * np.mean(~np.isfinite(runs))
        steps = shown._replace(style=shown.style | {"drawstyle": "steps-post"})
        series.append(panel.series(steps, np.r_[x[:1], x], np.r_[[start][: len(x)], y]))
    x_axis, y_axis = Axis(sinr_label(list(panel.points))), Axis("Runs at or below it (%)", (0, 102))
    return Chart(series, x_axis, y_axis, legend_title=panel.legend_title)


def _cost_chart(panel: Panel) -> Chart:
    from smcg_sim.simulation.study.operations import stored_cost  # only this view needs Numba

    points, uncounted = [], dict[str, list[str]]()
    for shown in panel.algorithms:
        (row,) = panel.rows(shown.result, shown.k)
        cost, reason = stored_cost(shown.result, panel.points[shown.result][0], shown.k)
        if reason:
            uncounted.setdefault(reason, []).append(shown.name)
        interval = (row["sinr_low_db"], row["sinr_high_db"]) if panel.options.bands else None
        name = legend_text(shown.name, failed=row["failed_runs"])
        points.append(CostPoint(name, cost, row["sinr_db"], shown.style, interval))
    for reason, names in uncounted.items():
        log.warning('Drawn in the strip "not counted": %s (%s).', ", ".join(names), reason)
    xlabel = "Complex multiplications per snapshot"
    return cost_chart(points, xlabel, sinr_label(list(panel.points)))
