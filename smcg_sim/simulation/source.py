"""The snapshots of some runs, in chunks of bounded size that are made once for all algorithms."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcg_sim.algorithms.batch import Batch
from smcg_sim.backends.layout import in_lanes, packed_length
from smcg_sim.backends.loop import is_compiled, is_trained
from smcg_sim.backends.protocol import Block, Buffers, Vectors
from smcg_sim.backends.simd.scoring import BLOCK_RUNS, Scoring
from smcg_sim.backends.simd.snapshots import receive
from smcg_sim.language.records import Complex, Setup
from smcg_sim.scenario.model import Scenario
from smcg_sim.signals import streams
from smcg_sim.signals.steering import manifold_of
from smcg_sim.signals.symbols import RAILS, symbols
from smcg_sim.simulation.scene import Purpose, Scene, scenes_in
from smcg_sim.simulation.truth import Arrangement, Truth

CHUNK_DOUBLES = 2**18  # of snapshots: enough to hide the Python between kernels
MIN_LENGTH, MAX_EXCESS = 200, 8  # snapshots, likewise, within this multiple of that size
VECTORIZED_RUNS = 128  # in one call of a batch method


class Chunk(NamedTuple):
    """Its arrays hold until the next chunk is made."""

    block: Block  # what the algorithms see: r, or Tᴴr under further constraints
    span: slice
    received: Vectors  # r
    scoring: Scoring  # its sources are as the algorithms see them
    optimum: NDArray[np.float64]  # (1 or 2, run or 1, snapshot or 1): then with any constraints


def is_vectorized(scenario: Scenario) -> bool:
    return any(isinstance(own, Batch) and own.vectorized for own in scenario.algorithms)


def first_snapshots(point: Scenario, count: int) -> tuple[Setup, Complex, Complex]:
    """The setup of the first run, with at most this many of its snapshots and symbols."""
    count = min(point.snapshots, count)
    source = SnapshotSource(point.model_copy(update={"snapshots": count}), range(1))
    snapshots = np.concatenate([chunk.block.snapshots.array[0] for chunk in source])
    return source.setups[0], snapshots, source.symbols(slice(1), np.arange(count))[0, 0]


class SnapshotSource:
    def __init__(self, scenario: Scenario, runs: range, buffers: Buffers | None = None) -> None:
        self.scenario, self.runs, self.scene = scenario, runs, Scene(scenario, runs)
        self.noise_power, positions = scenario.noise_power, self.scene.positions
        self.elements, self.basis = len(positions), None  # T: (run or 1, m, size)
        if scenario.constraints:
            looks = self.scene.look
            self.basis = np.array([scenario.constraints.basis(positions, *look) for look in looks])
        solve_at = set(scenario.report_at or ())
        if scenario.metrics:  # they judge the output, which has the weights of the snapshot before
            solve_at |= {number - 1 for number in solve_at} - {0}
        setups, self.solve_at = [], tuple(sorted(solve_at))
        for k, (doa, elevation) in enumerate(self.scene.look.tolist()):
            manifold = manifold_of(
                positions, elevation, None if self.basis is None else self.basis[k]
            )
            a = manifold(doa, elevation)
            setups.append(Setup(a, self.noise_power, None, doa, manifold, self.solve_at))
        self.setups, self.size = setups * (len(runs) // len(setups)), setups[0].elements
        self.arrangement = Arrangement(self.scene, self.basis, buffers or Buffers())
        self.needs_symbols = any(map(is_trained, scenario.algorithms))

    def __iter__(self) -> Iterator[Chunk]:
        own, m, count = self.arrangement, self.elements, len(self.runs)
        noise_keys = in_lanes(streams.substream(self.scene.keys, Purpose.NOISE), own.lanes)
        for stretch in scenes_in(self.scenario):
            present = self.scene.present(stretch)
            truth, (keys, *rails) = Truth(self.scene, present, own), self._rails(present)
            width, length = self._chunk_shape(stretch, len(present) if truth.is_moving else 1)
            # Rows that are 2ᵏ apart would share cache sets.
            shape = *rails[1].shape, length + 8 - length % -8, *(own.lanes,) * (own.lanes > 1)
            scratch = own.buffers.get("scratch", shape)
            starts = range(0, count, width), range(stretch.start, stretch.stop, length)
            # The inner loop is the one along which the true vectors stay as they are.
            by_time = truth.is_moving and truth.is_shared
            order = (p[::-1] for p in product(*starts[::-1])) if by_time else product(*starts)
            known = None
            for start, first in order:
                runs = slice(start, min(start + width, count))
                span = slice(first, min(first + length, stretch.stop))
                if known != (known := (truth.is_shared or start, truth.is_moving and first)):
                    A, sources, optimum = truth.at(runs, span)
                    scoring = Scoring(sources, truth.is_moving, self.scene.paths, self.noise_power)
                size = runs.stop - start, span.stop - first
                r = own.room("received", size[0], size[1:], m)
                drawn = own.groups(noise_keys, runs), own.groups(keys, runs), *rails
                receive(*drawn, A, m, self.noise_power**0.5, first, scratch, r)
                sent = None
                if self.needs_symbols:
                    sent = self.symbols(runs, np.arange(first, span.stop))[:, 0]
                seen = own.reduced("snapshots", size[0], r, runs)
                block = Block(runs, size[1], seen, sent, own.buffers, self.runs[start])
                yield Chunk(block, span, own.vectors("received", size[0], r, m), scoring, optimum)

    def symbols(self, runs: slice, indices: NDArray[np.int64]) -> Complex:
        """The desired signal's: (run, path, snapshot)."""
        scene = self.scene
        return symbols(scene.symbol_keys[runs, : scene.paths], scene.modulation[0], indices)

    def _chunk_shape(self, stretch: slice, vectors: int) -> tuple[int, int]:
        """Runs and snapshots. Moving sources need their vectors anew for each snapshot."""
        room = CHUNK_DOUBLES // packed_length(self.elements)
        if not all(map(is_compiled, self.scenario.algorithms)):
            room //= 8  # a task stops only between chunks, and plain Python is slow
        fewest = VECTORIZED_RUNS if is_vectorized(self.scenario) else BLOCK_RUNS
        filling = room / min(len(self.runs), fewest) / vectors
        length = int(min(max(filling, MIN_LENGTH), MAX_EXCESS * filling + 1))
        length = min(length, stretch.stop - stretch.start)
        return max(room // vectors // length // BLOCK_RUNS * BLOCK_RUNS, fewest), length

    def _rails(self, present: NDArray[np.intp]) -> tuple[Any, ...]:
        """For `receive`: the keys, which sources are Gaussian, and the scale of each rail."""
        scene, modulation = self.scene, self.scene.modulation[present]
        count = max(len(RAILS[name]) for name in set(modulation))
        scales = np.abs([(*RAILS[name], 0.0)[:count] for name in modulation], dtype=float).T.copy()
        if self.scenario.training == "signal-free":
            scales[:, : scene.paths] = 0
        keys = streams.words(scene.symbol_keys[:, present], count).swapaxes(1, 2)
        return in_lanes(keys, self.arrangement.lanes), modulation == "gaussian", scales
