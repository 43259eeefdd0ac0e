"""The tables that the commands print."""

from collections.abc import Sequence

import numpy as np

from smcg_sim.report.tables import Column, Row, Table, figure, span, words
from smcg_sim.results.applied import Applied
from smcg_sim.results.replayed import Replay
from smcg_sim.results.result import Result

ALGORITHM, UPDATES = words("algorithm", "algorithm"), figure("updates", "update_rate", ".1%")


def _axes(result: Result) -> list[Column]:
    return [figure(name, name, "g") for name in result.sweep]


def _convergence(row: Row) -> str:
    return ", ".join("never" if count is None else str(count) for count in row["converged_after"])


def result_table(
    result: Result, percentiles: Sequence[float] = (), against: str | None = None
) -> Table:
    rows = result.summary()
    columns = [
        *_axes(result),
        ALGORITHM,
        figure("SINR (dB)", "sinr_db"),
        span("95% interval", "sinr_low_db", "sinr_high_db"),
    ]
    columns.append(figure("optimum (dB)", "optimum_sinr_db"))
    if any(result.scenario["constraints"].values()):
        columns.append(figure("constrained (dB)", "constrained_optimum_sinr_db"))
    columns += [
        figure("below it (dB)", "below_optimum_db"),
        Column("converges after", _convergence),
        UPDATES,
    ]
    if result.run_failed_at.any():
        columns.append(figure("failed runs", "failed_runs", "d"))

    def extend(key: str, values: np.ndarray) -> None:
        for row, value in zip(rows, values.ravel().tolist(), strict=True):
            row[key] = value

    for level in percentiles:
        extend(f"percentile_{level:g}_db", result.percentiles([level]))
        columns.append(figure(f"{level:g}% (dB)", f"percentile_{level:g}_db"))
    if against is not None:
        differences = np.stack(
            [result.difference(label, against) for label in result.algorithm], axis=-1
        )
        for key, values in zip(
            ("difference_db", "difference_low_db", "difference_high_db"), differences, strict=True
        ):
            extend(key, values)
        columns.append(figure(f"against {against} (dB)", "difference_db", "+.2f"))
        columns.append(span("paired 95% interval", "difference_low_db", "difference_high_db"))
    return Table(columns, rows)


def operations_table(result: Result, rows: list[Row]) -> Table:
    counts = [
        figure(f"{part} {symbol}", f"{part}_{name}", ".1f")
        for part in ("check", "update", "total")
        for name, symbol in (("additions", "add"), ("multiplications", "mul"))
    ]
    return Table([*_axes(result), ALGORITHM, UPDATES, *counts], rows)


def applied_table(applied: Applied) -> Table:
    columns = [
        ALGORITHM,
        figure("output power", "output_power", ".6g"),
        figure("delay and sum", "das_power", ".6g"),
    ]
    columns += [figure("against it (dB)", "against_das_db", "+.2f"), UPDATES]
    if applied.failed_at.any():
        columns.append(Column("diverged at", lambda row: str(row["failed_at"] or "-")))
    return Table(columns, applied.summary())


def replay_tables(replay: Replay, index: int) -> list[Table]:
    angles = zip(replay.doa_deg[index], replay.elevation_deg, strict=True)
    sources = [
        {"source": f"interferer {k}" if k else "desired", "doa": doa, "elevation": elevation}
        for k, (doa, elevation) in enumerate(angles)
        if not np.isnan(doa)
    ]
    algorithms = [
        {"algorithm": label, "sinr_db": sinr[index], "update_rate": updated[: index + 1].mean()}
        for label, sinr, updated in zip(
            replay.algorithm, replay.sinr_db, replay.updated, strict=True
        )
    ]
    return [
        Table(
            [
                words("source", "source"),
                figure("azimuth (deg)", "doa"),
                figure("elevation (deg)", "elevation"),
            ],
            sources,
        ),
        Table([ALGORITHM, figure("SINR (dB)", "sinr_db"), UPDATES], algorithms),
    ]
