"""Measures an algorithm's time and arithmetic, and finds the prior knowledge that it uses."""

import time
from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.engine.algorithm import Algorithm, Batch, can_skip_solutions, with_schedule
from smcg_sim.engine.batch import BatchFilter
from smcg_sim.engine.driver import Driver, block_of
from smcg_sim.engine.needs import needs_of
from smcg_sim.engine.trial import UNKNOWN, prior_knowledge
from smcg_sim.simulation.results.result import Result
from smcg_sim.simulation.study.executors import holds_the_gil
from smcg_sim.simulation.study.memory import side_by_side
from smcg_sim.simulation.study.operations import operations_in
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import SnapshotSource, first_snapshots
from smcg_sim.simulation.study.study import Study

TIMED_POINTS, MOST_POINTS = 5, 12  # between these, one point of each scene is timed
TIMED_RUNS = 16
TIMED_SHARE = 1 / 3  # of the scored runs, at most
TRIES, FEWER_TRIES = 5, 2  # the fastest counts, as the first fills caches
LONG_TRY = 0.3  # seconds, beside which filling the caches is negligible
PROBE_SNAPSHOTS = 100


class Costs(TypedDict):
    prior_knowledge: list[str]
    ns_per_snapshot: float
    multiplications: list[float]  # for each snapshot, and for each update besides


def timed_points(studies: Sequence[Study], k: int) -> list[Scenario]:
    """Return a few points spread over the scenes and sweeps, with only the k-th algorithm.

    Their runs are the first of those that are scored, with the same draws and the same schedule.
    """
    runs = sum(len(study.points) * study.scenario.runs for study in studies)
    budget = max(int(TIMED_SHARE * runs), 1)
    count = min(max(len(studies), min(len(studies[0].points), TIMED_POINTS)), MOST_POINTS, budget)
    chosen = []
    for n in range(count):
        points = studies[n * len(studies) // count].points
        point = points[n * len(points) // count]
        point = point.model_copy(update={"algorithms": [point.algorithms[k]], "metrics": []})
        runs = min(TIMED_RUNS, point.runs, budget // count, side_by_side(point))
        chosen.append(point.model_copy(update={"runs": runs}))
    return chosen


def costs_in(points: Sequence[Scenario]) -> Costs:
    """Return the costs of the only algorithm in these points."""
    with one_blas_thread:
        known = _prior_knowledge([points[0], points[-1]])
        is_slow = holds_the_gil(points[0].algorithms[0]) or len(points) > 2 * TIMED_POINTS
        tries = FEWER_TRIES if is_slow else TRIES
        timed = [_fastest(point, tries, is_first=not n) for n, point in enumerate(points)]
    seconds, snapshots = np.sum(timed, axis=0).tolist()
    ((check, update),) = operations_in(points[len(points) // 2])
    return {
        "prior_knowledge": known,
        "ns_per_snapshot": 1e9 * seconds / snapshots,
        "multiplications": [check.multiplications, update.multiplications],
    }


def update_rate(studies: Mapping[str, Study], results: Mapping[str, Result], k: int) -> float:
    """Return the share of snapshots that change the k-th algorithm's weights, over the scenes."""
    rates = []
    for scene, study in studies.items():
        due = [_due_rate(point.algorithms[k], point) for point in study.points]
        made = results[scene].run_updates[..., k, :].mean() / study.scenario.snapshots
        rates.append(made if None in due else np.mean(np.array(due)))
    return float(np.mean(rates))


def _due_rate(algorithm: Algorithm, point: Scenario) -> float | None:
    """Return the share of snapshots at which a solution is due, if the runs skip some of them."""
    if isinstance(algorithm, Batch) and can_skip_solutions(algorithm) and point.report_at:
        return point.snapshots // algorithm.every / point.snapshots
    return None


def _fastest(point: Scenario, tries: int, is_first: bool) -> tuple[float, int]:
    """Return the best `_timed` of some tries. At the first point, one try may include compiling."""
    source = SnapshotSource(point, range(point.runs))
    began = time.perf_counter()
    first = _timed(point, source)
    if time.perf_counter() - began > LONG_TRY and not is_first:
        return first
    return min(first, *(_timed(point, source) for _ in range(tries - 1)))


def _timed(point: Scenario, source: SnapshotSource) -> tuple[float, int]:
    """Return the time in the algorithm alone, and the number of snapshots.

    Each due solution that the runs skip is charged at the mean time of those that they make.
    """
    (algorithm,) = point.algorithms
    driver, seconds, solutions = Driver([algorithm], source.setups), 0.0, 0
    for chunk in source:
        began = time.perf_counter()
        ((_, trace),) = driver.advance(chunk.block)
        seconds += time.perf_counter() - began
        solutions += int(trace.updates.sum())
    snapshots = int(np.where(driver.failed_at, driver.failed_at, point.snapshots).sum())
    (timer,) = driver.filters
    rate = _due_rate(algorithm, point)
    if isinstance(timer, BatchFilter) and rate and solutions:
        seconds += timer.solver.seconds * (rate * snapshots / solutions - 1)
    return seconds, snapshots


def _prior_knowledge(points: Sequence[Scenario]) -> list[str]:
    """Return what the only algorithm uses in any of these points, besides the steering vector."""
    used = set[str]()
    for point in points:
        algorithm = with_schedule(point.algorithms[0], keep=False)
        setup, snapshots, symbols = first_snapshots(point, PROBE_SNAPSHOTS)
        used.update(prior_knowledge(algorithm, setup, block_of(snapshots, symbols)))
    known = [name for name in UNKNOWN if name in used]
    if vars(algorithm).get(algorithm.source_count_key) is not None:
        known.append("number of sources")
    if needs_of(algorithm).symbols:
        known.append("symbols")
    return known
