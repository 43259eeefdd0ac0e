"""Runs an algorithm as machine code, with one run in each SIMD lane.

If the runs disagree at a branch, the block is repeated for one run at a time, which fills all the
lanes. The arithmetic is the same either way, so no run's numbers depend on the others.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.compiler.lanes import Disagreement
from smcg_sim.engine.compiler.layout import PAIR, packed_length
from smcg_sim.engine.compiler.llvm import RUNS
from smcg_sim.engine.compiler.packed_state import SLOT
from smcg_sim.engine.lane_vectors import MAX_LANE_ELEMENTS, LaneVectors, arranged, lanes_of
from smcg_sim.engine.loop import FAILED, NO_BOUND, bound_of, is_compiled
from smcg_sim.engine.protocol import SnapshotBlock, Trace, Vectors
from smcg_sim.engine.records import Setup
from smcg_sim.engine.simd import SimdFilter, traces_in


def always_updates(algorithm: Algorithm) -> bool:
    """Return whether it updates at every snapshot. Otherwise its runs would often disagree."""
    plain = is_compiled(algorithm) and not isinstance(algorithm, Batch)
    return plain and type(algorithm).check is Algorithm.check and bound_of(algorithm) is NO_BOUND


class LanesFilter(SimdFilter):
    """A compiled filter that takes RUNS runs at once. Such a set of runs is a group."""

    lanes, width = RUNS, PAIR

    def __init__(self, algorithm: Algorithm, setups: Sequence[Setup]) -> None:
        super().__init__(algorithm, setups)
        self.integers = [
            k * SLOT for k, (_, kind) in enumerate(self.fields[0]) if kind == "integer"
        ]
        self.alive = np.ones((len(self.states[0]), RUNS), bool)
        self.regular = [True] * len(self.alive)  # no run has diverged, and their integers agree
        self.splits = 0  # how often a group had to be taken one run at a time

    def is_small(self) -> bool:
        """Return whether its temporaries fit on the stack, and its state in the cache."""
        return self.states[0][0].size <= 4 * MAX_LANE_ELEMENTS**2 * RUNS

    def advance(self, block: SnapshotBlock) -> Trace:
        count, length = block.shape
        m = block.snapshots.size
        buffer = block.buffers.get
        groups = slice(block.runs.start // RUNS, -(-block.runs.stop // RUNS))
        shape = groups.stop - groups.start, RUNS, length
        snapshots = self.for_hooks(block, lanes_of(block.snapshots))
        symbols = buffer("symbols", (shape[0], packed_length(length, PAIR), RUNS))
        if self.has_user_hooks or self.algorithm.reads_symbols:
            symbols[:] = np.nan if block.symbols is None else arranged(block.symbols, RUNS)
        weights = buffer("weights", (shape[0], length + 1, *snapshots.shape[2:]))
        traces = buffer("output", shape, complex), buffer("bound", shape), weights
        states = [state[groups] for state in self.states]
        survived = [length] * count
        if not (all(self.regular[groups]) and self._together(states, snapshots, symbols, traces)):
            snapshots = lanes_of(block.snapshots)  # as they were before any hook wrote to them
            for g in range(shape[0]):
                arrays = [x[g : g + 1] for x in (*states, snapshots, symbols, *traces)]
                survived[g * RUNS : (g + 1) * RUNS] = self._apart(block, groups.start + g, arrays)
        history = LaneVectors(m, count, weights, block.buffers, "packed weights")
        by_run = traces_in(block)
        reached = np.array(survived[:count], np.int64)
        by_run[2].fill(True)
        return Trace(*by_run, history, reached, reached)

    def _call(
        self,
        states: Sequence[NDArray],
        snapshots: NDArray,
        symbols: NDArray,
        traces: Sequence[NDArray],
    ) -> NDArray[np.int64]:
        """Call the kernel, and return each group's progress, (group, 3)."""
        output, bound, weights = traces
        progress = np.zeros((len(output), 3), np.int64)
        updated = np.empty(output.shape[::2], bool)
        self.call(*states, progress, snapshots, symbols, output, bound, updated, weights, self.size)
        return progress

    def _together(self, states: Sequence[NDArray], *data: Any) -> bool:
        """Try all groups in one call, and return whether that worked. If not, undo it."""
        before = [state.copy() for state in states]
        with suppress(Exception):  # `_apart` raises it again, for the run that caused it
            if FAILED not in self._call(states, *data)[:, 2].tolist():
                return True
        for state, old in zip(states, before, strict=True):
            state[:] = old
        return False

    def _apart(self, block: SnapshotBlock, group: int, arrays: list[NDArray]) -> NDArray[np.int64]:
        """Process one group, run by run if need be. Return each lane's count of snapshots done."""
        alive, survived = self.alive[group], np.zeros(RUNS, np.int64)
        state, bound_state, _, _, output, bound, weights = arrays

        def in_step() -> bool:
            counters = state[0, self.integers][:, alive].view(np.int64)
            return bool((counters == counters[:, :1]).all())

        def run(lanes: list[int]) -> None:
            fill = np.where(np.isin(np.arange(RUNS), lanes), np.arange(RUNS), lanes[0])
            *states, r, known = (x.take(fill, axis=-1) for x in arrays[:4])
            traces = [np.empty_like(x) for x in arrays[4:]]
            (progress,) = self._call(states, r, known, traces)
            survived[lanes], alive[lanes] = progress[0], progress[2] != FAILED
            for target, made in zip(
                (state, bound_state, weights), (*states, traces[2]), strict=True
            ):
                target[..., lanes] = made[..., lanes]
            output[:, lanes] = traces[0][:, lanes]
            bound[:, lanes] = traces[1][:, lanes]

        live = np.flatnonzero(alive).tolist()
        with suppress(Exception):
            if live and in_step():
                run(live)
                live = []
        self.splits += bool(live)
        for lane in live:
            try:
                run([lane])
            except Exception as error:
                assert not isinstance(error, Disagreement)
                k = min(group * RUNS + lane, block.runs.stop - 1) - block.runs.start
                self.raise_at_line(
                    error, _one_run(block, k), state[..., lane], bound_state[..., lane]
                )
        self.regular[group] = alive.all() and in_step()
        return survived


def _one_run(block: SnapshotBlock, k: int) -> SnapshotBlock:
    return block._replace(
        runs=slice(0, 1),
        snapshots=Vectors(block.snapshots.size, array=block.snapshots.array[k : k + 1]),
        symbols=None if block.symbols is None else block.symbols[k : k + 1],
        first_run=None if block.first_run is None else block.first_run + k // block.bands,
    )
