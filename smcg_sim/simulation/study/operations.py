"""Operation counts for a scenario's algorithms, on its own snapshots and update rates."""

import math
from functools import partial
from typing import Any

import numpy as np

from smcg_sim.algorithms.registry import ALGORITHMS
from smcg_sim.core.calls import Flag, Overrides, public
from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex
from smcg_sim.engine.algorithm import Algorithm, Periodic, can_skip_solutions
from smcg_sim.engine.counting import UNCOUNTED, CountingFilter, Operations, can_be_counted
from smcg_sim.engine.driver import Driver, block_of
from smcg_sim.engine.records import Setup
from smcg_sim.figures.tables import ALGORITHM, UPDATES, Row, Table, number_column
from smcg_sim.simulation.results.result import Point, Result, points_of, scenario_at, summary_at
from smcg_sim.simulation.study.runner import Workers, run
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import first_snapshots
from smcg_sim.simulation.study.study import Runs, ScenarioLike, Study

SAMPLE = 256  # snapshots; enough to average over steps that come only now and then
LONGEST = 5000  # snapshots to wait for a first update


def count_operations(
    algorithm: Algorithm, setup: Setup, snapshots: Complex, symbols: Complex | None = None
) -> Operations:
    """Return the mean counts over the first snapshots, or over all if those bring no update."""
    if not can_be_counted(algorithm):
        return UNCOUNTED
    counter = CountingFilter(algorithm, [setup])
    driver = Driver([algorithm], [setup], lambda *_: counter)
    for part in (slice(SAMPLE), slice(SAMPLE, None)):
        block = block_of(snapshots[part], None if symbols is None else symbols[part])
        if any(trace.updates.any() for _, trace in driver.advance(block)):
            break
    return counter.operations()


def operations_in(point: Scenario) -> list[Operations]:
    """Return each algorithm's counts. They are NaN unless it is written in the vector language."""
    start = first_snapshots(point.model_copy(update={"report_at": None}), LONGEST)
    return [count_operations(algorithm, *start) for algorithm in point.algorithms]


def running_rate(algorithm: Algorithm, measured: float, result: Result) -> float:
    """Return the update rate that it would have without `report_at`, which skips solutions."""
    if isinstance(algorithm, Periodic) and result.scenario.get("report_at"):
        makes_all = algorithm.keep_schedule and not can_skip_solutions(algorithm)
        return measured if makes_all else 1 / algorithm.every
    return measured


def operation_rows(study: Study, result: Result) -> list[dict[str, Any]]:
    rows = []
    for point, (index, values) in zip(study.points, points_of(result), strict=True):
        measured = (result.run_updates[index].mean(axis=-1) / point.snapshots).tolist()
        rates = map(partial(running_rate, result=result), point.algorithms, measured)
        for label, rate, operations in zip(
            result.algorithm, rates, operations_in(point), strict=True
        ):
            costs = operations._asdict() | {"total": operations.total(rate)}
            counts = {
                f"{part}_{name}": n
                for part, cost in costs.items()
                for name, n in cost._asdict().items()
            }
            rows.append(values | {"algorithm": label, "update_rate": rate} | counts)
    return rows


@public
def operations(
    scenario: ScenarioLike,
    *,
    runs: Runs = None,
    overrides: Overrides = None,
    workers: Workers = None,
    progress: Flag = False,
) -> Table:
    """Count each algorithm's complex additions and multiplications, as `smcg-sim ops` does.

    The scenario is run for its update rates, with the keywords of `run`. A Result has them
    already. The table's `rows` hold the numbers, which are NaN where they cannot be counted.
    """
    if isinstance(scenario, Result) and runs is None and overrides is None:
        result = scenario
    else:
        result = run(scenario, runs=runs, overrides=overrides, workers=workers, progress=progress)
    return operations_table(result, operation_rows(Study.of(result), result))


def stored_cost(result: Result, point: Point, k: int) -> tuple[float, str]:
    """Return algorithm k's multiplications per snapshot at a sweep point, or NaN and the reason.

    Each algorithm is counted alone, so that a missing plug-in affects only its own count.
    """
    scenario = scenario_at(result.scenario, dict(points_of(result))[point])
    settings = scenario["algorithms"][k]
    if settings["type"] not in ALGORITHMS:
        return math.nan, "a plug-in is not loaded; give --plugin FILE"
    ignored = ("styles", "metrics", "report_at")
    alone = {key: value for key, value in scenario.items() if key not in ignored}
    try:
        study = Study.of(alone | {"algorithms": [settings]})
    except InputError as error:
        return math.nan, str(error).splitlines()[0]
    hashes = {plugin["name"]: plugin["sha256"] for plugin in result.provenance["plugins"]}
    if any(hashes.get(plugin["name"]) != plugin["sha256"] for plugin in study.plugins):
        return math.nan, "a plug-in has changed since the runs; run them again"
    measured_rate = summary_at(result, point)[k]["update_rate"]
    (counts,) = operations_in(study.scenario)
    rate = running_rate(study.scenario.algorithms[0], measured_rate, result)
    cost = counts.total(rate).multiplications
    return cost, "ordinary NumPy code cannot be counted" if math.isnan(cost) else ""


def operations_table(result: Result, rows: list[Row]) -> Table:
    counts = [
        number_column(f"{part} {symbol}", f"{part}_{name}", ".1f")
        for part in ("check", "update", "total")
        for name, symbol in (("additions", "add"), ("multiplications", "mul"))
    ]
    uncounted = dict.fromkeys(
        row["algorithm"] for row in rows if np.isnan(row["total_multiplications"])
    )
    notes = (
        [f"Ordinary NumPy code is not counted in full: {', '.join(uncounted)}."]
        if uncounted
        else []
    )
    return Table(
        [*(number_column(name, name, "g") for name in result.sweep), ALGORITHM, UPDATES, *counts],
        rows,
        notes,
    )
