"""Evaluates a scenario's metrics on an algorithm's output over one chunk."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import of_runs
from smcg_sim.core.usercode import Misuse, pointing_at_user_code
from smcg_sim.engine.protocol import Trace
from smcg_sim.simulation.scene.distributions import Uniform
from smcg_sim.simulation.scene.signals import Chunk
from smcg_sim.simulation.scene.waveforms import name_of_modulation
from smcg_sim.simulation.study.metrics import Outcome
from smcg_sim.simulation.study.source import SnapshotSource


def measures(
    source: SnapshotSource, chunk: Chunk, k: int, trace: Trace, at: NDArray[np.int64]
) -> Iterator[NDArray[np.float64]]:
    """Yield each metric of algorithm k at the snapshots `at`, (run, index), 0 once diverged."""
    scenario, block, scene = source.scenario, chunk.block, source.scene
    runs, indices = block.runs, chunk.span.start + at
    updates, alive = trace.updated.cumsum(axis=1)[:, at], at < trace.survived[:, np.newaxis]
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
