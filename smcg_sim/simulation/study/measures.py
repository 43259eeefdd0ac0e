"""Measures an algorithm's SINR and metrics over one chunk, with one value for each run's bands."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Indices, Real, of_runs
from smcg_sim.core.usercode import Misuse, pointing_at_user_code
from smcg_sim.engine.protocol import Trace
from smcg_sim.simulation.scene.distributions import Uniform
from smcg_sim.simulation.scene.scoring import sinr_along
from smcg_sim.simulation.scene.signals import Chunk
from smcg_sim.simulation.scene.sinr import mean_over_bands, sinr_over_bands
from smcg_sim.simulation.scene.waveforms import name_of_modulation
from smcg_sim.simulation.study.metrics import Outcome
from smcg_sim.simulation.study.source import SnapshotSource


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


def measures(
    source: SnapshotSource, chunk: Chunk, k: int, trace: Trace, at: NDArray[np.int64]
) -> Iterator[Real]:
    """Yield each metric of algorithm k at the snapshots `at`, (run, index), 0 once diverged."""
    scenario, block, scene = source.scenario, chunk.block, source.scene
    runs, indices = block.runs, chunk.span.start + at
    updates = trace.updated.cumsum(axis=1)[:, at]
    alive = at < trace.survived[:, np.newaxis]
    old, new = (trace.weights_after(n) for n in (updates - trace.updated[:, at], updates))
    old[~alive] = new[~alive] = source.setups[0].steering  # so that no metric is given NaN weights
    present = scene.present(chunk.span.start)
    A = scene.responses(present, indices if scene.is_moving(present) else [0], runs)
    noise = of_runs(scene.noise_covariance, runs)[:, np.newaxis]
    if source.basis is not None:
        T = of_runs(source.basis, runs)[:, np.newaxis]
        A, noise = A @ T.conj(), T.conj().mT @ noise @ T
    A = np.broadcast_to(A, (*alive.shape, *A.shape[2:]))
    noise = np.broadcast_to(noise, (len(alive), *noise.shape[1:]))
    output = trace.output[:, at] / of_runs(scene.scale, runs)[:, np.newaxis]
    if scenario.training == "signal-free":  # the output is judged with the signal in it
        leaders = present[scene.leaders(present) == present]
        for row in np.flatnonzero(~scene.is_sent(leaders)).tolist():
            output += np.vecdot(old, A[:, :, row]) * scene.symbols(leaders[row], indices, runs)
    arrays = output, old, new, scene.symbols(0, indices, runs), A[:, :, 0]
    for array in arrays:
        array.flags.writeable = False
    powers = of_runs(scene.noise_power, runs)
    is_drawn = isinstance(scenario.desired.snr_db, Uniform)
    outcome = Outcome(
        *arrays,
        gain=scenario.algorithms[k].gain,
        noise_power=powers[:, np.newaxis] if is_drawn else powers.item(),
        modulation=name_of_modulation(scene.modulation[0]),
        interferers=A[:, :, scene.paths :],
        noise_covariance=noise,
    )
    for metric in scenario.metrics:
        with pointing_at_user_code(metric.measure), np.errstate(all="ignore"):
            values = metric.measure(outcome)
            if np.shape(values) != alive.shape or np.iscomplexobj(values):
                raise Misuse(
                    metric.measure, "measure must return real numbers with the shape of x.output"
                )
        yield np.ascontiguousarray(np.where(alive, values, 0), float)
