"""A scenario's metrics, on what an algorithm did over a chunk."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from smcg_sim.backends.protocol import Trace
from smcg_sim.metrics.base import Outcome
from smcg_sim.simulation.source import Chunk, SnapshotSource
from smcg_sim.usercode import Misuse, pointing_at_user_code


def measures(
    source: SnapshotSource, chunk: Chunk, k: int, trace: Trace, at: NDArray[np.int64]
) -> Iterator[NDArray[np.float64]]:
    """Each metric of algorithm k at the chunk's snapshots `at`: (run, index), 0 once diverged."""
    scenario, block, paths = source.scenario, chunk.block, source.scene.paths
    updates, alive = trace.updated.cumsum(axis=1)[:, at], at < trace.survived[:, np.newaxis]
    old, new = (trace.weights_after(n) for n in (updates - trace.updated[:, at], updates))
    old[~alive] = new[~alive] = source.setups[0].steering  # a metric never meets a NaN of ours
    A, output = chunk.scoring.sources.array[..., :paths, :], trace.output[:, at]
    A = np.broadcast_to(A[:, at] if A.shape[1] > 1 else A, (*alive.shape, *A.shape[2:]))
    symbols = source.symbols(block.runs, chunk.span.start + at).mT
    if scenario.training == "signal-free":  # the output is judged with the signal in it
        output += (np.vecdot(old[:, :, np.newaxis], A) * symbols).sum(axis=-1)
    arrays = output, old, new, symbols[..., 0], A[..., 0, :]
    for array in arrays:
        array.flags.writeable = False
    gain, modulation = scenario.algorithms[k].gain, str(source.scene.modulation[0])
    outcome = Outcome(*arrays, gain, source.noise_power, modulation)
    for metric in scenario.metrics:
        with pointing_at_user_code(metric.measure), np.errstate(all="ignore"):
            values = metric.measure(outcome)
            if np.shape(values) != alive.shape or np.iscomplexobj(values):
                raise Misuse(
                    metric.measure, "measure must return real numbers with the shape of x.output"
                )
        yield np.ascontiguousarray(np.where(alive, values, 0), float)
