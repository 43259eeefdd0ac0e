"""Plans a study's workers from the memory that it needs and the memory that is free.

The counts of copies are upper bounds, which benchmarks/memory.py compares with measured peaks.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from smcg_sim.core.errors import InputError, log
from smcg_sim.core.fingerprint import once_for_each
from smcg_sim.core.memory import ALWAYS_TRIED, COMPLEX, REAL, free_memory, require
from smcg_sim.engine.algorithm import Batch
from smcg_sim.engine.loop import initial_values, reads_snapshots
from smcg_sim.simulation.scene.scoring import BLOCK_RUNS
from smcg_sim.simulation.study.grids import grid_sizes, shares_manifold
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import SnapshotSource
from smcg_sim.simulation.study.tasks import TERMS, side_by_side, task_runs

COMPILER, THREAD, PROCESS = 200e6, 20e6, 250e6  # bytes, whatever the study
SOLVERS = 40e6  # what compiling the solvers of batch methods leaves in memory
SMALLER = "Report fewer snapshots with `report_at`, list fewer algorithms, split the sweep"
COARSER = "Scan with a larger `step_deg`, list fewer algorithms, fix the look direction"


class Plan(NamedTuple):
    workers: int
    processes: bool  # whether the workers may be processes
    in_flight: int  # the most tasks that are submitted and not yet added


def plan_for(
    points: list[Scenario], workers: int, processes: bool, remote: bool, resumed: bool
) -> Plan:
    """Return a plan with as many of the workers as fit. Refuse the study if even one does not."""
    needs = of_study(points, resumed)
    scans = needs.working > needs.ending and any(grid_sizes(points[0]))
    free = require(needs.peak(1, remote=remote), "this study", COARSER if scans else SMALLER)
    processes = processes and workers > 1 and needs.peak(2, processes=True) <= free
    count = next((n for n in range(workers, 1, -1) if needs.peak(n, processes, remote) <= free), 1)
    if count < workers:
        log.info("There is memory for %d of the %d workers.", count, workers)
    return Plan(count, processes, in_flight(count, remote))


def fits_easily(points: list[Scenario]) -> bool:
    """Return whether a study leaves half of the free memory for further workers."""
    return of_study(points, resumed=True).peak(workers=1) <= max(free_memory() / 2, ALWAYS_TRIED)


def in_flight(workers: int, remote: bool) -> int:
    """Return how many tasks to submit ahead: enough to keep every worker busy."""
    return 3 * workers if remote else 2 * workers + 1


class Needs(NamedTuple):
    """A study's number of tasks, and its memory in bytes."""

    tasks: int
    totals: float  # the sums over the runs that are done
    answer: float  # what one task gives back
    working: float  # what a worker holds besides
    ending: float  # the peak while the result is made and written

    def peak(self, workers: int, processes: bool = False, remote: bool = False) -> float:
        waiting, busy = min(in_flight(workers, remote), self.tasks), min(workers, self.tasks)
        each = 0 if remote else THREAD + self.working
        each += processes * (PROCESS + 3 * self.answer)  # pickling copies it
        answers = (waiting + 1 + 2 * (remote or processes)) * self.answer
        running = self.totals + answers + busy * each
        return COMPILER + max(running, self.ending + busy * (THREAD + processes * PROCESS))


def of_study(points: list[Scenario], resumed: bool) -> Needs:
    first, count = points[0], len(points)
    algorithms, metrics, length = len(first.algorithms), len(first.metrics), first.reported
    trace, per_run = REAL * length, 3 * REAL * algorithms * first.runs
    sums, traces = ((TERMS + metrics) * algorithms + 2) * trace, (5 + metrics) * algorithms * trace
    halves = 2 if first.runs % BLOCK_RUNS else 1  # an unfinished block is summed apart
    totals = count * (halves * sums + per_run)
    result = count * (2 * sums + traces + 3 * trace + per_run)
    summary = 4 * trace + 1.5 * count * per_run
    sizes = [min(task_runs(point), first.runs) for point in points]
    largest = max(reversed(points), key=_working)
    return Needs(
        tasks=sum(-(-first.runs // size) for size in sizes),
        totals=totals + resumed * 2 * count * sums,
        answer=-(-max(sizes) // BLOCK_RUNS) * sums,
        working=_working(largest) + (_width(largest) + 3) * _states(largest),
        ending=result + max(totals, summary),
    )


def _width(point: Scenario) -> int:
    """Return how many runs × bands a worker holds at once. Lanes are filled up to a block."""
    runs = min(side_by_side(point), task_runs(point), point.runs + -point.runs % BLOCK_RUNS)
    return runs * point.subbands


def _working(point: Scenario) -> float:
    """Return a worker's bytes for the scene, and for what batch methods keep and solve."""
    m, moving = point.entries, point.has_motion
    rows = point.ray_count() + m * (not point.noise.is_white)
    values = 7 * rows * m * (8 if moving else 1) + 2 * point.kept_samples()
    values += (
        4 * m * m * (bool(point.constraints) + bool(point.mismatch.coupling) + (point.taps > 1))
    )
    batch = [method for method in point.algorithms if isinstance(method, Batch)]
    kept = [
        min(method.history or point.snapshots, point.snapshots)
        for method in filter(reads_snapshots, batch)
    ]
    # A history has room to double, is copied as it grows, and is copied for the method.
    values += (2 * sum(kept) + 3 * max(kept, default=0)) * m + 2 * m * m * bool(batch)
    width, grids, solving = _width(point), grid_sizes(point), 0
    if batch:  # runs are solved together only if they share their manifold
        solving = (10 * m * m + grids.solving) * (width if shares_manifold(point) else 1)
    scanning = min(width, point.runs * point.subbands) * grids.per_run + grids.shared
    return COMPLEX * (width * values + solving + scanning) + SOLVERS * bool(batch)


@once_for_each
def _states(point: Scenario) -> float:
    """Return the bytes of all the algorithms' states in one run."""
    setup, size = SnapshotSource(point, range(1)).setups[0], 0
    for algorithm in point.algorithms:
        with suppress(InputError):  # a plug-in's trial says what is wrong with it
            fields = initial_values(algorithm, [setup])[0][0].values()
            size += sum(field.size for field in fields if isinstance(field, np.ndarray))
    return COMPLEX * size


def of_replay(point: Scenario) -> float:
    m, algorithms = point.entries * point.subbands, len(point.algorithms)
    weights = algorithms * m * (2 if point.constraints or point.taps > 1 else 1)
    angles = 2 * (1 + sum(group.count for group in point.interferers))
    # Twice, as its file is made in memory.
    return COMPILER + 2 * COMPLEX * point.snapshots * (
        weights + m + 3 * algorithms * point.subbands + angles
    )
