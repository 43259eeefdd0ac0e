"""Chooses each algorithm's back end, and runs several filters on the same snapshots."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from smcg_sim.core.numeric import Complex
from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.batch import BatchFilter
from smcg_sim.engine.compiler.effects import Aliased
from smcg_sim.engine.compiler.layout import packed_length
from smcg_sim.engine.loop import is_compiled
from smcg_sim.engine.numpy import NumpyFilter
from smcg_sim.engine.protocol import Buffers, Filter, SnapshotBlock, Trace, Vectors
from smcg_sim.engine.records import Setup
from smcg_sim.engine.simd import SimdFilter

BLOCK_DOUBLES = 2**15  # 256 KB of snapshots stay in cache, and an interrupt is seen soon


def block_length(elements: int) -> int:
    """Return how many snapshots a block should hold, summed over its runs."""
    return BLOCK_DOUBLES // packed_length(elements)


def block_of(
    snapshots: Complex, symbols: Complex | None = None, buffers: Buffers | None = None
) -> SnapshotBlock:
    """Return one stream's snapshots, (N, m), and any symbols, (N,), as a block."""
    vectors = Vectors(snapshots.shape[1], array=snapshots[np.newaxis])
    symbols = None if symbols is None else np.array(symbols[np.newaxis], complex)
    return SnapshotBlock(slice(0, 1), len(snapshots), vectors, symbols, buffers or Buffers())


def compiled(algorithm: Algorithm, setups: Sequence[Setup]) -> SimdFilter:
    """Return a compiled filter. A plug-in is compiled now, so that any error is raised here."""
    if isinstance(algorithm, Batch):
        made: SimdFilter = BatchFilter(algorithm, setups)
    else:
        made = SimdFilter(algorithm, setups)
    if made.has_user_hooks:
        made.advance(block_of(np.zeros((0, setups[0].elements), complex)))
    return made


def start(algorithm: Algorithm, setups: Sequence[Setup]) -> Filter:
    """Return a filter with one run for each setup, on the fastest back end that is correct."""
    if isinstance(algorithm, Batch):
        return BatchFilter(algorithm, setups)
    try:
        return (compiled if is_compiled(algorithm) else NumpyFilter)(algorithm, setups)
    except Aliased:  # machine code would not give NumPy's answer
        return NumpyFilter(algorithm, setups)


class Driver:
    """Runs several algorithms on the same snapshots, and records where each run diverges."""

    def __init__(
        self,
        algorithms: Sequence[Algorithm],
        setups: list[Setup],
        backend: Callable[[Algorithm, list[Setup]], Filter] = start,
    ) -> None:
        self.filters = [backend(algorithm, setups) for algorithm in algorithms]
        self.seen = np.zeros(len(setups), np.int64)
        # The snapshot, from 1, at which each algorithm diverged in each run, or 0.
        self.failed_at = np.zeros((len(algorithms), len(setups)), np.int64)

    def advance(self, block: SnapshotBlock) -> Iterator[tuple[int, Trace]]:
        """Yield each algorithm's index and trace. A run's trace is zero after it diverges."""
        for k, filter_ in enumerate(self.filters):
            trace = filter_.advance(block)
            if min(trace.survived.tolist()) < block.length:
                failed_at = self.failed_at[k, block.runs]
                lost = trace.survived[:, np.newaxis]
                new = (trace.survived < block.length) & (failed_at == 0)
                failed_at[new] = (self.seen[block.runs] + trace.survived + 1)[new]
                for values in (trace.output, trace.bound, trace.updated):
                    values[np.arange(block.length) >= lost] = 0
            yield k, trace
        self.seen[block.runs] += block.length
