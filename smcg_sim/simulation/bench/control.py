"""The leaderboard's control: weights that are fitted to a scene, and never read its data.

A method that does not beat the control has gained nothing from adapting. A control near the
optimum shows that the scene can be memorised.
"""

from typing import Any

import numpy as np
from pydantic import Field
from scipy.linalg import eigh

from smcg_sim.algorithms.baselines import Das
from smcg_sim.core.fingerprint import source_digest
from smcg_sim.core.numeric import Complex, Indices
from smcg_sim.engine.records import Setup
from smcg_sim.engine.state import FieldValues
from smcg_sim.simulation.bench.ranges import changes_in_time
from smcg_sim.simulation.bench.search import tuning_seed
from smcg_sim.simulation.study.memory import side_by_side
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import SnapshotSource
from smcg_sim.simulation.study.study import Study
from smcg_sim.simulation.study.tasks import steady_span

LABEL = "no-data control"
RUNS, WINDOW = 2000, 16  # the fit's runs, and its snapshots of each run for each cell
MAX_SNAPSHOTS, MAX_SAMPLES = 400_000, 2**21  # the most snapshots simulated, and samples kept
AT_ONCE = 256  # runs that are simulated together, so that their scenes fit in memory
LOADING = 1e-12  # of the covariance's trace, so that it has an inverse


class Control(Das):
    """Weights that never adapt: a constant vector, R⁻¹a for a fixed R, or delay and sum."""

    type: str = "control"
    label: str = LABEL
    fitted_by: str = ""  # a digest of the code that fits it, for the study's identity
    constant: Any = Field(None, exclude=True, repr=False)  # (m,)
    inverse: Any = Field(None, exclude=True, repr=False)  # R⁻¹

    def init(self, setup: Setup) -> FieldValues:
        return {"w": self.fixed_weights(setup.steering)}

    def fixed_weights(self, steering: Complex) -> Complex:
        """Return the weights (..., m) for steering vectors (..., m)."""
        if self.constant is not None:
            return np.broadcast_to(self.constant, steering.shape).copy()
        return steering if self.inverse is None else steering @ self.inverse.T


def control_study(study: Study) -> Study:
    """Return the study with the control as its only algorithm, fitted to each point."""

    def with_control(scenario: Scenario, control: Control) -> Scenario:
        return scenario.model_copy(update={"algorithms": [control], "metrics": []})

    unfitted = Control(fitted_by=source_digest("simulation/bench"))
    points = [with_control(point, _fit(with_control(point, unfitted))) for point in study.points]
    return Study(with_control(study.scenario, unfitted), points)


def _fit(point: Scenario) -> Control:
    """Return the form of control with the highest mean SINR in dB on the tuning draws."""
    steering, signal, interference = _tuning_draws(point)
    Rs, R = (np.tensordot(x, x.conj(), ([0, 1], [0, 1])) for x in (signal, interference))
    R += LOADING * R.trace() * np.eye(len(R))

    def mean_sinr(control: Control) -> float:
        w = control.fixed_weights(steering)[:, np.newaxis]
        wanted, rest = ((abs(np.vecdot(w, x)) ** 2).sum(axis=1) for x in (signal, interference))
        with np.errstate(divide="ignore"):
            return float(np.log(wanted / rest).mean())

    constant = eigh(Rs, R)[1][:, -1]
    inverse = np.linalg.inv(R)
    forms: list[dict[str, np.ndarray]] = [{"constant": constant}, {"inverse": inverse}, {}]
    return max((Control().model_copy(update=form) for form in forms), key=mean_sinr)


def _tuning_draws(point: Scenario) -> tuple[Complex, Complex, Complex]:
    """Return the steering vectors (run, m), the signal, and the interference with the noise.

    The last two are (run, snapshot, m). They are scaled so that all runs have an equal weight.
    """
    if not changes_in_time(point):
        point = point.model_copy(update={"snapshots": WINDOW, "report_at": None})
        kept = np.arange(WINDOW)
    elif point.report_at:
        kept = np.unique(np.subtract.outer(point.report_at, np.arange(WINDOW)).clip(1) - 1)
    else:
        steady = steady_span(point)
        kept = np.unique(np.linspace(steady.start, steady.stop - 1, WINDOW, dtype=int))
    size = len(kept) * point.entries * point.subbands
    runs = max(
        min(RUNS, MAX_SNAPSHOTS // point.snapshots // point.subbands, MAX_SAMPLES // size), 2
    )
    point = point.model_copy(update={"seed": tuning_seed(point)})
    steering, received = _snapshots(point, "received", runs, kept)
    _, interference = _snapshots(point, "signal-free", runs, kept)
    scale = np.linalg.norm(interference, axis=(1, 2), keepdims=True)
    return steering, (received - interference) / scale, interference / scale


def _snapshots(point: Scenario, training: str, runs: int, kept: Indices) -> tuple[Complex, Complex]:
    """Return the steering vectors (run, m), and the snapshots at `kept` (run, index, m)."""
    point = point.model_copy(update={"training": training})
    width, steering, snapshots = min(side_by_side(point), AT_ONCE), [], []
    for first in range(0, runs, width):
        source = SnapshotSource(point, range(first, min(first + width, runs)))
        found = np.empty((len(source.setups), len(kept), source.setups[0].elements), complex)
        for chunk in source:
            block, span = chunk.block, chunk.span
            if (inside := (span.start <= kept) & (kept < span.stop)).any():
                found[block.runs, inside] = block.snapshots.array[:, kept[inside] - span.start]
        steering += [setup.steering for setup in source.setups]
        snapshots.append(found)
    return np.array(steering), np.concatenate(snapshots)
