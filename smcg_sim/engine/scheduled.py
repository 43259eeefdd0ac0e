"""Runs the batch methods of a simulation that keep the standard sums and a fixed schedule.

All runs are then due at the same snapshots, so the sums go in the SIMD lanes. Methods with the
same forgetting and schedule share the sums, and whatever `Data.once` works out from them.
"""

import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smcg_sim.core.numeric import Complex, Indices
from smcg_sim.engine.algorithm import Algorithm, Batch, can_skip_solutions, first_sums, only_at
from smcg_sim.engine.compiler.kernel import Kernel
from smcg_sim.engine.compiler.layout import PAIR, Packed, in_lanes
from smcg_sim.engine.compiler.llvm import RUNS
from smcg_sim.engine.compiler.numba_types import StateType
from smcg_sim.engine.compiler.operators import window
from smcg_sim.engine.compiler.packed_state import as_state, pack_states
from smcg_sim.engine.lane_vectors import lanes_of
from smcg_sim.engine.loop import NO_BOUND, bound_of
from smcg_sim.engine.protocol import SnapshotBlock, Trace, Vectors
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.simd import traces_in
from smcg_sim.engine.solver import Shared, Solver
from smcg_sim.engine.state import fields_of

observe = Batch.observe
FIELDS = fields_of(first_sums(1) | {"forgetting": 1.0})
SUMS = StateType(FIELDS, RUNS)


class Schedule(NamedTuple):
    """What decides a method's data."""

    forgetting: float
    every: int
    solve_at: tuple[int, ...]  # if any, they take the place of `every`

    def due(self, seen: int, length: int) -> Indices:
        """Return the places, in a block that follows `seen` snapshots, of those that are due."""
        if not self.solve_at:
            return np.arange(self.every - 1 - seen % self.every, length, self.every)
        places = np.array(self.solve_at) - 1 - seen
        return places[(places >= 0) & (places < length)]


def schedule_of(method: Algorithm, setup: Setup) -> Schedule | None:
    """Return a method's schedule, or None if it has hooks, fields or a bound of its own."""
    is_standard = can_skip_solutions(method) and type(method).init is Batch.init
    if not (isinstance(method, Batch) and is_standard and bound_of(method) is NO_BOUND):
        return None
    solve_at = tuple(only_at(method, setup))
    return Schedule(method.forgetting, 0 if solve_at else method.every, solve_at)


@Kernel
def _add(states: Packed, snapshots: Packed, m: int, first: int, stop: int, means: Complex) -> None:
    """Add these snapshots to the sums, and write `means`, (group, lane, 1 + m²), for a `Solver`."""
    for g in range(len(states)):
        s = as_state(states[g], SUMS)
        r = window(snapshots[g], m)
        out = means[g]
        for i in range(first, stop):
            observe(s, Snapshot(r[i], 0j, 0.0, 0, 0j))
        out[0], share = complex(s.total, s.fourth / s.total), 1 / s.total
        for j in range(m):
            for k in range(j + 1):
                entry = share * s.S[j, k]
                out[1 + j * m + k], out[1 + k * m + j] = entry, entry.conjugate()


class SharedSums:
    """The sums for one schedule, and the methods that are solved from them.

    `check` is called between solutions, and may raise to interrupt.
    """

    def __init__(
        self, schedule: Schedule, setups: Sequence[Setup], check: Callable[[], None]
    ) -> None:
        self.schedule, self.check = schedule, check
        values = first_sums(setups[0].elements) | {"forgetting": schedule.forgetting}
        self.states = in_lanes(pack_states([values], FIELDS, PAIR).repeat(len(setups), 0), RUNS)
        self.seen = np.zeros(len(setups), int)
        self.filters = list[ScheduledFilter]()

    def advance(self, block: SnapshotBlock) -> None:
        """Give each filter the block's due places and its weights at them."""
        runs, length = block.shape
        m = block.snapshots.size
        seen = self.seen[block.runs.start]
        due = self.schedule.due(seen, length)
        every_run = np.arange(runs)
        states = self.states[block.runs.start // RUNS : -(-block.runs.stop // RUNS)]
        for filter_ in self.filters:
            filter_.begin(block, due)
        for n, (first, stop) in enumerate(zip([0, *due + 1], [*due + 1, length], strict=True)):
            means = np.empty((len(states), RUNS, 1 + m * m), complex)  # a method may keep its data
            if stop > first:
                _add(states, lanes_of(block.snapshots), m, first, stop, means)
            rows = means.reshape(-1, 1 + m * m)[:runs].view(float)
            shared = Shared()
            for filter_ in self.filters if n < len(due) else ():
                self.check()
                count = int(seen + stop)
                filter_.weights[:, n + 1] = filter_.solver(block, every_run, count, rows, shared)
        self.seen[block.runs] += length


class ScheduledFilter:
    """One of the methods on some shared sums. Their filters must advance in the order of making.

    The output is NaN unless it is asked for, as few studies use it.
    """

    def __init__(
        self, method: Batch, setups: Sequence[Setup], sums: SharedSums, with_output: bool
    ) -> None:
        self.solver = Solver(method, setups)
        self.sums = sums
        self.with_output = with_output
        a = np.array([setup.steering for setup in setups])
        self.last = a * (method.gain / np.vecdot(a, a).real[:, np.newaxis])
        self.alive = np.ones(len(setups), bool)
        self.is_first = not sums.filters
        sums.filters.append(weakref.proxy(self))  # a cycle would keep the scan grids in memory

    def begin(self, block: SnapshotBlock, due: Indices) -> None:
        self.solver.keep(block)
        self.due = due
        self.weights = self.last[block.runs, np.newaxis].repeat(1 + len(due), axis=1)

    def advance(self, block: SnapshotBlock) -> Trace:
        if self.is_first:
            self.sums.advance(block)
        weights, due, alive = self.weights, self.due, self.alive[block.runs]
        with np.errstate(all="ignore"):
            is_finite = np.isfinite(np.vecdot(weights, weights).real)[:, 1:]
        updates = alive * np.logical_and.accumulate(is_finite, axis=1).sum(axis=1)
        survived = alive * np.append(due, block.length)[updates]
        alive &= survived == block.length
        self.last[block.runs] = weights[np.arange(len(weights)), updates]

        output, bound, updated = traces_in(block)
        output[:], bound[:], updated[:] = np.nan, np.nan, False
        updated[:, due] = True
        if self.with_output:
            before = weights.take(due.searchsorted(np.arange(block.length)), axis=1)
            with np.errstate(all="ignore"):
                output[:] = np.vecdot(before, block.snapshots.array)
        vectors = Vectors(block.snapshots.size, array=weights)
        return Trace(output, bound, updated, vectors, survived, updates)
