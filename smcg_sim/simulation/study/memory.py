"""The planner: from what a study needs and what is free, the size of its tasks and its workers.

The counts of copies are upper bounds, which benchmarks/memory.py compares with measured peaks.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from smcg_sim.core.errors import log
from smcg_sim.core.fingerprint import once_for_each
from smcg_sim.core.memory import ALWAYS_TRIED, COMPLEX, REAL, free_memory, require
from smcg_sim.core.usercode import is_built_in
from smcg_sim.engine.algorithm import Batch, Footprint
from smcg_sim.engine.loop import is_compiled
from smcg_sim.engine.needs import footprint_of, state_size
from smcg_sim.engine.records import Setup
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.scene.scoring import BLOCK_RUNS
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import SnapshotSource
from smcg_sim.simulation.study.sums import row_count

COMPILER, THREAD, PROCESS = 200e6, 20e6, 250e6  # bytes, whatever the study
SOLVERS = 40e6  # what compiling the solvers of batch methods leaves in memory
SMALL_ARRAY = 128  # up to this size a task's runs go side by side and share their setting-up
TASK_SNAPSHOTS = 32_000  # of one run from each block: enough to hide a task's setting-up
MAX_KEPT_SAMPLES = 2**22  # of kept snapshots and scan grids, over the runs that go side by side
SMALLER = "Report fewer snapshots with `report_at`, list fewer algorithms, split the sweep"
COARSER = "Scan with a larger `step_deg`, list fewer algorithms, fix the look direction"

Item = TypeVar("Item")


class Methods(NamedTuple):
    """What the batch methods of one sweep point need."""

    footprint: Footprint = Footprint()
    share_manifold: bool = True  # if so, the runs share their grids and are solved together

    @property
    def per_run(self) -> int:
        """The values that they keep for each run and band."""
        return self.footprint.history + (0 if self.share_manifold else self.footprint.per_manifold)


@once_for_each
def _methods(point: Scenario) -> Methods:
    if not any(isinstance(algorithm, Batch) for algorithm in point.algorithms):
        return Methods()
    presumed = Scene(point, range(2)).presumed
    last = presumed[-1]  # the highest band has the finest grid
    setup = Setup(last.steering, None, None, last.look_deg, last.manifold)
    manifolds = {each.manifold for each in presumed}
    footprint = footprint_of(point.algorithms, setup, point.snapshots)
    return Methods(footprint, share_manifold=len(manifolds) <= point.subbands)


def task_runs(point: Scenario, share: float = math.inf) -> int:
    """Return a task's runs: whole blocks that hide their setting-up, and about `share` at most."""
    batch = [method for method in point.algorithms if isinstance(method, Batch)]
    if not all(map(is_compiled, point.algorithms)) or not all(each.vectorized for each in batch):
        return BLOCK_RUNS
    # What a run costs, in time and in memory.
    weight = max(point.entries / 32, (point.ray_count() - 1) / 32, 1) ** 2 * point.subbands
    blocks = max(int(min(TASK_SNAPSHOTS // point.snapshots, 64) / weight), 1)
    if not all(map(is_built_in, batch)):  # its last bits may depend on the company that a run has
        return BLOCK_RUNS * min(blocks, 8)
    least = 8 if batch else blocks // 4  # smaller tasks would cost more than a worker gains
    return BLOCK_RUNS * max(int(min(blocks, max(share / BLOCK_RUNS, least))), 1)


def side_by_side(point: Scenario) -> int:
    """Return how many runs hold their states at once."""
    m = point.entries
    if m > SMALL_ARRAY:
        return 1
    kept = _methods(point).per_run + point.kept_samples()
    if point.subbands > 1:  # then the states and the sources count too
        kept = point.subbands * (kept + m * (m + point.ray_count()))
    runs = max(MAX_KEPT_SAMPLES // max(kept, 1), 1)
    return runs - runs % BLOCK_RUNS or runs  # whole blocks fill the lanes


def _streams(point: Scenario) -> int:
    """Return how many runs × bands a worker holds at once. Lanes are filled up to a block."""
    padded_runs = point.runs + -point.runs % BLOCK_RUNS
    return min(side_by_side(point), task_runs(point), padded_runs) * point.subbands


def scene_values(point: Scenario) -> int:
    """Return the complex values that the scene holds for each run and band."""
    m = point.entries
    rows = point.ray_count() + (0 if point.noise.is_white else m)
    matrices = sum(map(bool, [point.constraints, point.mismatch.coupling, point.taps > 1]))
    return (
        (56 if point.has_motion else 7) * rows * m + 2 * point.kept_samples() + 4 * matrices * m * m
    )


def _working(point: Scenario) -> float:
    """Return a worker's bytes for the scene, and for what batch methods keep and solve."""
    streams = _streams(point)
    footprint, share_manifold = _methods(point)
    # A history has room to double, is copied as it grows, and is copied for the method.
    values = streams * (scene_values(point) + 5 * footprint.history) + footprint.building
    if share_manifold:
        values += point.subbands * footprint.per_manifold + streams * footprint.solving
    else:
        manifolds = min(streams, point.runs * point.subbands)
        values += manifolds * footprint.per_manifold + footprint.solving
    return COMPLEX * values + (SOLVERS if footprint.solving else 0)


class Requirement(NamedTuple):
    """A study's number of tasks, and its memory in bytes."""

    tasks: int
    totals: float  # the sums over the runs that are done
    answer: float  # what one task gives back
    working: float  # what a worker holds besides
    ending: float  # the peak while the result is made and written

    def peak(self, workers: int, processes: bool = False, remote: bool = False) -> float:
        busy = min(workers, self.tasks)
        idle = THREAD + (PROCESS if processes else 0)
        each = 0 if remote else idle + self.working
        answers = min(in_flight(workers, remote), self.tasks) + 1
        if processes or remote:  # pickling copies an answer
            answers += 2 + (3 * busy if processes else 0)
        running = self.totals + answers * self.answer + busy * each
        return COMPILER + max(running, self.ending + busy * idle)


def estimate(points: list[Scenario], resumed: bool = False) -> Requirement:
    """Return the memory of a study with these sweep points."""
    first, count = points[0], len(points)
    trace = REAL * first.reported
    sums = row_count(first) * trace
    traces = ((5 + len(first.metrics)) * len(first.algorithms) + 3) * trace
    per_run = 3 * REAL * len(first.algorithms) * first.runs
    halves = 2 if first.runs % BLOCK_RUNS else 1  # an unfinished block is summed apart
    totals = count * (halves * sums + per_run)
    summary = 4 * trace + 1.5 * count * per_run
    sizes = [min(task_runs(point), first.runs) for point in points]
    largest = max(reversed(points), key=_working)
    states = state_size(largest.algorithms, SnapshotSource(largest, range(1)).setups[0])
    return Requirement(
        tasks=sum(math.ceil(first.runs / size) for size in sizes),
        totals=totals + (2 * count * sums if resumed else 0),
        answer=math.ceil(max(sizes) / BLOCK_RUNS) * sums,
        working=_working(largest) + COMPLEX * (_streams(largest) + 3) * states,
        ending=count * (2 * sums + traces + per_run) + max(totals, summary),
    )


class Plan(NamedTuple):
    workers: int
    processes: bool  # whether the workers may be processes


def plan_for(
    points: list[Scenario], workers: int, processes: bool, remote: bool, resumed: bool
) -> Plan:
    """Return a plan with as many of the workers as fit. Refuse the study if even one does not."""
    needed = estimate(points, resumed)
    is_scanning = needed.working > needed.ending and _methods(points[0]).footprint.grids
    free = require(needed.peak(1, remote=remote), "this study", COARSER if is_scanning else SMALLER)
    processes = processes and workers > 1 and needed.peak(2, processes=True) <= free
    count = workers
    while count > 1 and needed.peak(count, processes, remote) > free:
        count -= 1
    if count < workers:
        log.info("There is memory for %d of the %d workers.", count, workers)
    return Plan(count, processes)


def in_flight(workers: int, remote: bool) -> int:
    """Return how many tasks to submit ahead: enough to keep every worker busy."""
    return 3 * workers if remote else 2 * workers + 1


def fits_easily(points: list[Scenario]) -> bool:
    """Return whether a study leaves half of the free memory for further workers."""
    return estimate(points, resumed=True).peak(workers=1) <= max(free_memory() / 2, ALWAYS_TRIED)


def in_parts(items: list[Item], fits: Callable[[list[Item]], bool]) -> list[list[Item]]:
    """Halve a list of algorithms' work until each part fits in memory, or has one item."""
    if len(items) <= 1 or fits(items):
        return [items] if items else []
    half = len(items) // 2
    return in_parts(items[:half], fits) + in_parts(items[half:], fits)
