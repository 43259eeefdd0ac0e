"""Runs an algorithm as machine code, with one run in each SIMD lane.

Runs that would branch apart take that block again one at a time, each filling all the lanes. The
arithmetic is the same either way, so no run's numbers depend on its neighbours.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from smcg_sim.algorithms.base import Algorithm
from smcg_sim.algorithms.batch import Batch
from smcg_sim.backends.layout import PAIR, packed_length
from smcg_sim.backends.loop import FAILED, NO_BOUND, bound_of, is_compiled
from smcg_sim.backends.protocol import Block, Trace, Vectors
from smcg_sim.backends.simd.filter import SimdFilter, traces_in
from smcg_sim.backends.simd.lane_vectors import MAX_LANE_ELEMENTS, LaneVectors, arranged, lanes_of
from smcg_sim.backends.simd.lanes import Disagreement
from smcg_sim.backends.simd.packed_state import SLOT
from smcg_sim.backends.simd.values import RUNS
from smcg_sim.language.records import Setup


def always_updates(algorithm: Algorithm) -> bool:
    """Selective algorithms disagree between lanes all the time."""
    plain = is_compiled(algorithm) and not isinstance(algorithm, Batch)
    return plain and type(algorithm).check is Algorithm.check and bound_of(algorithm) is NO_BOUND


class LanesFilter(SimdFilter):
    lanes, width = RUNS, PAIR

    def __init__(self, algorithm: Algorithm, setups: Sequence[Setup]) -> None:
        super().__init__(algorithm, setups)
        self.integers = [
            k * SLOT for k, (_, kind) in enumerate(self.fields[0]) if kind == "integer"
        ]
        self.alive = np.ones((len(self.states[0]), RUNS), bool)
        self.regular = [True] * len(self.alive)  # all alive, and in step
        self.splits = 0

    def is_small(self) -> bool:
        """Whether its temporaries fit on the stack, and its state in the cache."""
        return self.states[0][0].size <= 4 * MAX_LANE_ELEMENTS**2 * RUNS

    def advance(self, block: Block) -> Trace:
        (count, length), m, room = block.shape, block.snapshots.size, block.buffers.get
        groups = slice(block.runs.start // RUNS, -(-block.runs.stop // RUNS))
        shape = groups.stop - groups.start, RUNS, length
        snapshots = self.own(block, lanes_of(block.snapshots))
        symbols = room("symbols", (shape[0], packed_length(length, PAIR), RUNS))
        if self.is_plugin:
            symbols[:] = np.nan if block.symbols is None else arranged(block.symbols, RUNS)
        weights = room("weights", (shape[0], length + 1, *snapshots.shape[2:]))
        traces = room("output", shape, complex), room("bound", shape), weights
        states, survived = [own[groups] for own in self.states], [length] * count
        if not (all(self.regular[groups]) and self._together(states, snapshots, symbols, traces)):
            snapshots = lanes_of(block.snapshots)  # as they were before any hook wrote to them
            for g in range(shape[0]):
                own = [x[g : g + 1] for x in (*states, snapshots, symbols, *traces)]
                survived[g * RUNS : (g + 1) * RUNS] = self._apart(block, groups.start + g, own)
        history = LaneVectors(m, count, weights, block.buffers, "packed weights")
        by_run, reached = traces_in(block), np.array(survived[:count], np.int64)
        by_run[2].fill(True)
        return Trace(*by_run, history, reached, reached)

    def _call(self, states: Any, snapshots: Any, symbols: Any, traces: Any) -> Any:
        output, bound, weights = traces
        progress, updated = np.zeros((len(output), 3), np.int64), np.empty(output.shape[::2], bool)
        self.call(*states, progress, snapshots, symbols, output, bound, updated, weights, self.size)
        return progress

    def _together(self, states: Any, *data: Any) -> bool:
        """Whether the block went through with nothing unusual. If not, the states are put back."""
        before = [state.copy() for state in states]
        with suppress(Exception):  # it comes up again for the run that it belongs to
            if FAILED not in self._call(states, *data)[:, 2].tolist():
                return True
        for state, old in zip(states, before, strict=True):
            state[:] = old
        return False

    def _apart(self, block: Block, group: int, arrays: list[Any]) -> Any:
        """Take one group's live runs through the block, and say how far each came."""
        alive, survived = self.alive[group], np.zeros(RUNS, np.int64)
        state, bound_state, _, _, output, bound, weights = arrays

        def in_step() -> bool:
            counters = state[0, self.integers][:, alive].view(np.int64)
            return bool((counters == counters[:, :1]).all())

        def run(lanes: Any) -> None:
            fill = np.where(np.isin(np.arange(RUNS), lanes), np.arange(RUNS), lanes[0])
            *states, r, known = (x.take(fill, axis=-1) for x in arrays[:4])
            traces = [np.empty_like(x) for x in arrays[4:]]
            (progress,) = self._call(states, r, known, traces)
            survived[lanes], alive[lanes] = progress[0], progress[2] != FAILED
            for target, made in zip(
                (state, bound_state, weights), (*states, traces[2]), strict=True
            ):
                target[..., lanes] = made[..., lanes]
            output[:, lanes], bound[:, lanes] = traces[0][:, lanes], traces[1][:, lanes]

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
                self.blame(error, _one_run(block, k), state[..., lane], bound_state[..., lane])
        self.regular[group] = alive.all() and in_step()
        return survived


def _one_run(block: Block, k: int) -> Block:
    return block._replace(
        runs=slice(0, 1),
        snapshots=Vectors(block.snapshots.size, array=block.snapshots.array[k : k + 1]),
        symbols=None if block.symbols is None else block.symbols[k : k + 1],
        first_run=None if block.first_run is None else block.first_run + k,
    )
