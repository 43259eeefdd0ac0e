"""The tables that the commands print."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from smcg_sim.core.errors import InputError, suggest
from smcg_sim.core.settings import as_numbers, option
from smcg_sim.figures.options import Selection
from smcg_sim.figures.tables import (
    UPDATES,
    Column,
    Row,
    Table,
    interval_column,
    number,
    number_column,
)
from smcg_sim.simulation.reports.selection import ShownAlgorithm, names_column, shown_algorithms
from smcg_sim.simulation.reports.views import (
    SINR,
    View,
    metric_view,
    sinr_label,
    steady_value,
    summary_notes,
    view_of,
)
from smcg_sim.simulation.results.result import Result, points_of, summary_at

MAX_COLUMNS = 100


def _convergence(row: Row) -> str:
    counts = ["never" if count is None else str(count) for count in row["converged_after"]]
    return ", ".join(counts if row["steady"] else [*counts[:-1], "still changing"])


def _levels(given: object) -> object:
    if isinstance(given, str):
        return as_numbers(given.replace(",", " ").split())
    return [given] if isinstance(given, Real) else given


class TableOptions(Selection):
    """Further columns."""

    percentiles: Annotated[list[float], BeforeValidator(_levels)] = option(
        [],
        "LEVELS",
        "Add percentiles of the runs' steady-state SINR, as in 5,50,95.",
        max_length=100,
    )
    against: str | None = option(
        None, "LABEL", "Add each algorithm's paired difference from this one."
    )
    across: str | None = option(
        None,
        "AXIS",
        "Make a column for each value of this sweep axis, or of `snapshot`, and mark the best in "
        "each column.",
    )
    view: str | None = option(
        None,
        "NAME",
        "What --across shows: sinr, updates, bound or a metric's name.  [default: sinr]",
    )


def table(result: Result, **given: Any) -> Table:
    """Return the table that `show` prints, with the keywords of `Result.table`."""
    options = TableOptions.of(**given)
    entries = shown_algorithms([result], options.only, options.styles())
    if options.across is None:
        if options.view is not None:
            raise InputError(
                "`view` chooses the quantity for `across=AXIS`; give that too, or leave out `view`"
            )
        return result_table(result, options.percentiles, options.against, entries, options.at)
    if options.percentiles or options.against:
        raise InputError("`across` shows one quantity; leave out `percentiles` and `against`")
    view = view_of(options.view or "sinr", [result])
    return across_table(result, entries, options.across, view, options.at)


def result_table(
    result: Result,
    percentiles: Sequence[float] = (),
    against: str | None = None,
    entries: Sequence[ShownAlgorithm] = (),
    at: Mapping[str, float] | None = None,
) -> Table:
    """Return the summary: a row for each sweep point that `at` selects, and each algorithm."""
    rows = result.summary()
    entries = entries or shown_algorithms([result])
    reported = result.scenario["report_at"]
    columns = [
        *(number_column(name, name, "g") for name in result.sweep),
        names_column(entries),
        number_column(
            f"SINR at {result.snapshot[-1]} (dB)" if reported else "SINR (dB)", "sinr_db"
        ),
        interval_column("95% interval", "sinr_low_db", "sinr_high_db"),
        number_column("optimum (dB)", "optimum_sinr_db"),
    ]
    if result.is_constrained:
        columns.append(number_column("constrained (dB)", "constrained_optimum_sinr_db"))
    columns.append(number_column("below it (dB)", "below_optimum_db"))
    if not reported:
        columns.append(Column("converges after", _convergence))
    columns.append(UPDATES)
    columns += [
        number_column("BER" if view.key == "ber" else view.label, view.key, view.form)
        for view in map(metric_view, result.metrics)
    ]
    if result.run_failed_at.any():
        columns.append(number_column("failed runs", "failed_runs", "d"))

    def extend(key: str, values: np.ndarray) -> None:
        for row, value in zip(rows, values.ravel().tolist(), strict=True):
            row[key] = value

    for level in percentiles:
        extend(f"percentile_{level:g}_db", result.percentiles([level]))
        columns.append(number_column(f"{level:g}% (dB)", f"percentile_{level:g}_db"))
    if against is not None:
        differences = np.stack(
            [result.difference(label, against) for label in result.algorithm], axis=-1
        )
        for key, values in zip(
            ("difference_db", "difference_low_db", "difference_high_db"), differences, strict=True
        ):
            extend(key, values)
        columns.append(number_column(f"against {against} (dB)", "difference_db", "+.2f"))
        columns.append(
            interval_column("paired 95% interval", "difference_low_db", "difference_high_db")
        )
    grid = np.reshape(np.array(rows, object), (*result.scene.shape[:-1], -1))
    rows = [grid[point][shown.k] for point, _ in points_of(result, at) for shown in entries]
    return Table(columns, rows, summary_notes(result, rows))


def across_table(
    result: Result,
    entries: Sequence[ShownAlgorithm],
    axis: str,
    view: View,
    at: Mapping[str, float],
) -> Table:
    """Return a table with a sweep axis, or `snapshot`, across the columns.

    It has a row for each algorithm at each point of the other sweep axes.
    """
    axes = {**result.sweep, "snapshot": result.snapshot}
    if axis not in axes:
        raise InputError(f"the result has no axis {axis}; {suggest(axis, axes)}")
    if len(axes[axis]) > MAX_COLUMNS and axis not in at:
        fix = "choose some with `report_at`" if axis == "snapshot" else "leave out `across`"
        raise InputError(
            f"{axis} has {len(axes[axis])} values, over the limit of {MAX_COLUMNS}; {fix}"
        )
    others = [name for name in result.sweep if name != axis]
    trace = view.trace(result)
    groups: dict[tuple[float, ...], list[Row]] = {}
    used: list[Row] = []
    for point, values in points_of(result, at):
        fixed = {name: values[name] for name in others}
        summary = summary_at(result, point)
        group = groups.setdefault(
            tuple(fixed.values()),
            [fixed | {"algorithm": result.algorithm[shown.k]} for shown in entries],
        )
        for row, shown in zip(group, entries, strict=True):
            index = (*point, shown.k)
            if axis == "snapshot":
                found = dict(zip(result.snapshot, trace[index] / view.factor, strict=True))
            else:
                found = {values[axis]: steady_value(view, result, index, summary[shown.k])}
            row |= {f"{axis}={x:.12g}": float(value) for x, value in found.items()}
            used.append(summary[shown.k])
    rows = [row for group in groups.values() for row in group]

    def column(key: str, first: bool) -> Column:
        def is_best(row: Row) -> bool:
            """Return whether the value is its column's best, or ties with it as printed."""
            rivals = [other[key] for other in groups[tuple(row[name] for name in others)]]
            best = view.sign * max(
                (view.sign * v for v in rivals if np.isfinite(v)), default=np.nan
            )
            tied = number(row[key], view.form) == number(best, view.form)
            return bool(view.sign and len(rivals) > 1 and np.isfinite(best) and tied)

        heading = key.replace("=", " = ") if first else key.partition("=")[2]
        return number_column(heading, key, view.form)._replace(best=is_best)

    keys = list(rows[0])[len(others) + 1 :]
    columns = [*(number_column(name, name, "g") for name in others), names_column(entries)]
    columns += [column(key, key == keys[0]) for key in keys]
    label = sinr_label([result]) if view is SINR and axis != "snapshot" else view.label
    best = {1: " The highest", -1: " The lowest"}.get(view.sign)
    notes = [f"{label}." + (f"{best} of each column is marked." if best else "")]
    if diverged := dict.fromkeys(row["algorithm"] for row in used if row["failed_runs"]):
        notes.append(f"Some runs diverged, and count as SINR 0: {', '.join(diverged)}.")
    return Table(columns, rows, notes + summary_notes(result, used if axis != "snapshot" else []))
