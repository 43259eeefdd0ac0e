"""The stages of robust-auto, a robust beamformer with nothing to tune, in their order."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.base import ANY_BOUND
from smcg_sim.algorithms.music import lattice_memory
from smcg_sim.algorithms.robust_auto.calibration import self_calibrate
from smcg_sim.algorithms.robust_auto.channels import Channels, equalise
from smcg_sim.algorithms.robust_auto.geometry import from_geometry
from smcg_sim.algorithms.robust_auto.memory import first_state, is_due, remember
from smcg_sim.algorithms.robust_auto.subspace import (
    CLEAR,
    Eigenbasis,
    Prior,
    Signal,
    correct,
    find_signal,
    noise_shrinkage,
)
from smcg_sim.algorithms.robust_auto.waveforms import separate
from smcg_sim.algorithms.sectors import SectorWidth, grid_memory, positions_of, view_of
from smcg_sim.core.numeric import Complex, Indices, Mask, Real
from smcg_sim.engine.algorithm import Batch, Bound, Footprint, is_scheduled
from smcg_sim.engine.records import Data, Setup, Snapshot
from smcg_sim.engine.stacked import adjoint, inner, squared, times, total, unit, with_gain
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import abs2

SECTOR_DEG = 5.0
MOST_ELEMENTS = 64  # for self-calibration, whose cost grows as (mq)³
CALIBRATED_AT_ONCE = 2**21  # complex values, over the runs
# These constants are fitted.
MATRICES = 40  # that a run holds at most, outside self-calibration
LEAKY = 0.05  # the expected interference, over the noise, from which the later stages run
LOOSE, CLOSE = 0.025, 0.003  # the largest errors of a useful and of a reliable calibration
NEGLIGIBLE = 0.003  # of the signal's power: a weaker source takes no part in separation


def examine(
    data: Data, sector_deg: float = SECTOR_DEG
) -> tuple[Channels, Eigenbasis, Complex, Prior]:
    """Run the first stages. Return the channels, R, the unit a in R's eigenbasis, and the prior."""
    channels = equalise(data)
    R = Eigenbasis.of(channels.covariance, data.effective_count)
    a = R.coordinates(unit(data.steering * channels.on_responses))
    prior = Prior(a, a)
    if data.look_deg is not None:
        prior = from_geometry(R, prior, data, sector_deg, channels.on_responses)
    return channels, R, a, prior


def is_leaky(R: Eigenbasis, leak: Real) -> Mask:
    """Return whether the expected interference exceeds what sampling alone leaves, (run, 1)."""
    return leak > LEAKY + total(R.is_source) / R.snapshot_count


def calibration_size(m: int, sources: int) -> int:
    """Return a bound on the complex values that one run's self-calibration holds. It is fitted."""
    return m * m * sources * (sources + 80)


def calibratable(R: Eigenbasis, data: Data, leak: Real) -> Iterator[Indices]:
    """Yield the runs that self-calibration may help, in groups with the same number of sources."""
    m, ranks = data.elements, R.is_source.sum(axis=-1)
    # The model is one of whole elements, which constraints and dead channels do not leave.
    if data.look_deg is not None and len(positions_of(data.manifold)) == m <= MOST_ELEMENTS:
        is_wanted = is_leaky(R, leak)[:, 0] & (ranks > 1) & (ranks < m - 1)
        if view_of(data.manifold).axis:  # other arrays need it to find elevations
            is_wanted &= R.snapshot_count > m + ranks  # or the noise subspace is mostly chance
        for rank in np.unique(ranks[is_wanted]):
            runs = np.flatnonzero(is_wanted & (ranks == rank))
            most = max(CALIBRATED_AT_ONCE // calibration_size(m, rank), 1)
            yield from np.split(runs, range(most, len(runs), most))


def is_trusted(R: Eigenbasis, fitted: Prior, found: Signal, level: Real) -> Mask:
    """Return whether to accept a calibration. `level` is the signal's level without it.

    Only a close fit that finds another signal may take that source for an interferer.
    """
    error = np.asarray(fitted.interferer_error)[:, -1:]
    is_sure = (error < CLOSE) & (found.level > 1) & (fitted.signal_error < CLEAR * LOOSE)
    # In a small noise subspace, coloured noise fits as well as sources do.
    is_sure &= total(~R.is_source) >= np.maximum(total(R.is_source), 4)
    return (error < LOOSE) & ((CLEAR * found.level > level) | is_sure)


class RobustAuto(Batch):
    """Places its nulls by the geometry, the covariance and the waveforms, as far as each is sure.

    Use it when the array's calibration, the exact direction or the SNR is unknown.
    """

    vectorized = per_run_setup = True
    history = 2048

    type: str = "robust-auto"
    sector_deg: SectorWidth = SECTOR_DEG
    bound: Annotated[Bound, ANY_BOUND] | None = Field(
        None, description="if given, it solves only after |y| > δ"
    )

    def weights(self, data: Data) -> Complex:
        if data.elements == 1:  # the other channels are dead, or the constraints fix w
            return with_gain(np.ones_like(data.covariance[:, 0]), data.steering, data, self.gain)
        if data.is_inversion:  # there is no signal to keep, so every source is nulled
            R = Eigenbasis.of(data.covariance, data.effective_count)
            w = times(R.vectors, R.coordinates(data.steering) / R.values)
            return with_gain(w, data.steering, data, self.gain)
        channels, R, a, prior = examine(data, self.sector_deg)
        signal = find_signal(R, prior)
        w, leak = correct(R, prior, signal)
        for runs in calibratable(R, data, leak):
            part, taper = R.of_runs(runs), channels.on_responses[runs]
            fitted = self_calibrate(part, data, runs, taper)
            found = find_signal(part, fitted)
            refined, left = correct(part, fitted, found)
            is_better = (left < leak[runs]) & is_trusted(part, fitted, found, signal.level[runs])
            for old, new in zip((w, leak, *signal), (refined, left, *found), strict=True):
                old[runs] = np.where(is_better, new, old[runs])
        kept = noise_shrinkage(R, w)
        w, b = kept * w, kept * signal.response

        for run in np.flatnonzero((signal.level > 1) & is_leaky(R, leak)):
            level, values = signal.level[run, 0], R.values[run]
            k = R.is_source[run] & (values > NEGLIGIBLE * level)
            snapshots = data.snapshots[run, -round(data.effective_count) :]  # none forgotten
            X = (adjoint(R.vectors[run][:, k]) * channels.on_data[run]) @ snapshots.T
            separated = w[run].copy()
            separated[k] = separate(X, w[run, k], a[run, k], level / values[-1])
            # New nulls must not add far more noise than the leak that they could remove.
            before, after = (inner(squared(unit(v)), values) for v in (w[run], separated))
            if before < (1 + CLEAR * leak[run]) * after:
                w[run] = separated
        w = with_gain(times(R.vectors, w), times(R.vectors, b), data, self.gain)
        return np.asarray(w * channels.on_data)

    def working_memory(self, setup: Setup) -> Footprint:
        if setup.look_deg is None:
            return super().working_memory(setup)
        grid = grid_memory(setup, view_of(setup.manifold).step_deg, self.sector_deg)
        m = setup.elements
        own = Footprint(solving=MATRICES * m * m)
        if m <= MOST_ELEMENTS:
            own = own._replace(building=max(CALIBRATED_AT_ONCE, calibration_size(m, m // 2)))
        return own.beside(grid).beside(lattice_memory(setup))

    def init(self, setup: Setup) -> FieldValues:
        bound = {"exceeded": 0, "bounded": self.bound is not None}
        return super().init(setup) | first_state(setup.elements) | bound

    @staticmethod
    def observe(s: State, x: Snapshot) -> None:
        remember(s, x)
        if abs2(x.y) > x.delta * x.delta:
            s.exceeded += 1

    @staticmethod
    def check(s: State, x: Snapshot) -> bool:
        if len(s.solve_at) > 1:
            return is_scheduled(s, x)
        return x.number % s.every == 0 and (s.exceeded > 0 if s.bounded else is_due(s, x))

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        """Reset the three fields that count from the last solution."""
        s.energy, s.unsolved, s.exceeded = 0.0, 0, 0
