"""Combines an algorithm's results in the sub-bands of a run into one value for that run."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Indices, Real
from smcg_sim.engine.protocol import Trace
from smcg_sim.simulation.scene.scoring import sinr_along
from smcg_sim.simulation.scene.signals import Chunk
from smcg_sim.simulation.scene.sinr import mean_over_bands, sinr_over_bands


def sinr_of_runs(trace: Trace, chunk: Chunk, at: Indices) -> Real:
    """Return the SINR after the chunk's snapshots `at`, (run, index), and 0 once diverged."""
    scoring, bands = chunk.scoring, chunk.block.bands
    sinr = sinr_along(trace, scoring, at, chunk.block.buffers)
    if bands == 1:
        return sinr
    w = trace.weights_after(trace.updated.cumsum(axis=1)[:, at])
    signal = scoring.sources.array[:, at if scoring.is_moving else [0], : scoring.paths]
    with np.errstate(all="ignore"):
        gains = np.vecdot(w[:, :, np.newaxis], signal)
        unwanted = np.where(sinr > 0, np.vecdot(gains, gains).real / sinr, 0)
        return _while_alive(sinr_over_bands(gains, unwanted, bands), trace, bands, at)


def means_of_runs(values: NDArray[Any], trace: Trace, bands: int, at: Indices) -> NDArray[Any]:
    """Return each run's mean over its bands, of values at the snapshots `at`."""
    return values if bands == 1 else _while_alive(mean_over_bands(values, bands), trace, bands, at)


def first_failures(failed_at: Indices, bands: int) -> Indices:
    """Return each run's first snapshot of divergence, or 0, from those of its bands."""
    by_run = np.ma.masked_equal(failed_at.reshape(len(failed_at), -1, bands), 0)
    return np.asarray(by_run.min(axis=-1).filled(0))


def _while_alive(values: Real, trace: Trace, bands: int, at: Indices) -> Real:
    """Return the values, with 0 from where any band of a run has diverged."""
    survived = trace.survived.reshape(-1, bands).min(axis=1, keepdims=True)
    return np.ascontiguousarray(np.where(at < survived, values, 0))
