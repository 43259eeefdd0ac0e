"""Operation counts for a scenario's algorithms, on its own snapshots and update rates."""

from functools import partial
from typing import Any

from smcg_sim.engine.algorithm import Algorithm, Periodic, can_skip_solutions
from smcg_sim.engine.counting import UNCOUNTED, CountingFilter, Operations, can_be_counted
from smcg_sim.engine.driver import Driver, block_of
from smcg_sim.engine.records import Complex, Setup
from smcg_sim.simulation.results.result import ResultData, points_of
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import first_snapshots
from smcg_sim.simulation.study.study import Study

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


def running_rate(algorithm: Algorithm, measured: float, result: ResultData) -> float:
    """Return the update rate that it would have without `report_at`, which skips solutions."""
    if isinstance(algorithm, Periodic) and result.scenario.get("report_at"):
        makes_all = algorithm.keep_schedule and not can_skip_solutions(algorithm)
        return measured if makes_all else 1 / algorithm.every
    return measured


def operation_rows(study: Study, result: ResultData) -> list[dict[str, Any]]:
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
