"""Runs a batch method: compiled hooks gather the data, and stop whenever a solution is due."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smcg_sim.core.numeric import Complex, Indices, Real
from smcg_sim.engine.algorithm import Batch
from smcg_sim.engine.compiler.kernel import Kernel
from smcg_sim.engine.compiler.packed_state import places_of
from smcg_sim.engine.loop import DUE, SOLVED
from smcg_sim.engine.protocol import SnapshotBlock
from smcg_sim.engine.records import Setup
from smcg_sim.engine.simd import SimdFilter
from smcg_sim.engine.solver import Solver


@Kernel
def _next_due(
    state: Real, progress: Indices, places: Indices, due: Indices, means: Real
) -> tuple[int, int | np.int64]:
    """Find all runs that are due at the earliest snapshot, and write their indices to `due`.

    places: of the count, the total, the fourth moment's sum, S's factor, and then S.
    Each run's row of `means` gets its total, fourth moment and covariance. Returns how many there
    are, and their count of snapshots.
    """
    soonest, found = 2**62, 0
    for run in range(len(state)):
        if progress[run, 2] == DUE:
            soonest = min(soonest, progress[run, 0])
    for run in range(len(state)):
        if progress[run, 2] == DUE and progress[run, 0] == soonest:
            sums, mean, total = state[run], means[found], state[run, places[1]]
            mean[0] = total
            mean[1] = sums[places[2]] / total
            factor = sums[places[3]] / total
            for j in range(2, len(mean)):
                mean[j] = factor * sums[places[j + 2]]
            due[found], found = run, found + 1
    return found, np.float64(state[due[0], places[0]]).view(np.int64) if found else 0


@Kernel
def _store(state: Real, progress: Indices, places: Indices, due: Indices, weights: Complex) -> None:
    for k in range(len(weights)):
        progress[due[k], 2] = SOLVED
        for j in range(len(places) // 2):
            w = weights[k, j]
            state[due[k], places[2 * j]], state[due[k], places[2 * j + 1]] = w.real, w.imag


class BatchFilter(SimdFilter):
    algorithm: Batch

    def __init__(self, method: Batch, setups: Sequence[Setup]) -> None:
        super().__init__(method, setups)
        self.solver = Solver(method, setups)
        places = places_of(self.states[0][0], self.fields[0])
        sums = np.concatenate([places[name] for name in ("_seen", "total", "fourth", "S")])
        self.sums_at = sums.astype(np.uint64)
        self.w_at = places["w"].astype(np.uint64)

    def go(self, block: SnapshotBlock, *arguments: Any) -> None:
        state, _, progress = arguments[:3]
        due = np.zeros(block.shape[0], np.int64)
        self.solver.keep(block)
        while True:
            super().go(block, *arguments)
            means = np.empty((len(due), 2 + 2 * self.size**2))  # a method may keep its data
            found, count = _next_due(state, progress, self.sums_at, due, means)
            if not found:
                return
            weights = self.solver(block, due[:found], count, means[:found], {})
            _store(state, progress, self.w_at, due, weights)
