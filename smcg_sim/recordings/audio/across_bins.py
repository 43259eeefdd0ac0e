"""Methods for wideband recordings that solve for all bins of an STFT together.

Spectra are (bin, frame, m), and weights (bin, m).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.arrays.field_of_view import FieldOfView
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.engine.stacked import TINY, energy, loaded, mean_eigenvalue, solve, squared, times

STEP_DEG = 5.0
SEGMENT = 384  # frames, which is 6 s by default; fitted


@dataclass(frozen=True, eq=False)
class Bins:
    """What is known of the array in each bin."""

    steering: Complex  # (bin, m), for the live channels
    frequencies: Real  # (bin,), over the manifold's
    manifold: Manifold
    look_deg: float
    live: Mask

    @cached_property
    def delay_and_sum(self) -> Complex:
        return self.steering / energy(self.steering)

    @cached_property
    def diffuse(self) -> Complex:
        """The coherence of sound that comes equally from all directions, (bin, m, m)."""
        positions = np.asarray(self.manifold.positions)[self.live]
        distances = np.linalg.norm(positions[:, np.newaxis] - positions, axis=-1)
        return np.sinc(2 * np.multiply.outer(self.frequencies, distances)).astype(complex)

    @cached_property
    def azimuths_deg(self) -> Real:
        """A grid of directions that starts with the look direction."""
        return self.look_deg + np.arange(0, 360, STEP_DEG)

    @cached_property
    def separation_deg(self) -> Real:
        """The angle between each pair of azimuths. A line cannot tell one from its mirror image."""
        view = FieldOfView(np.asarray(self.manifold.positions)[self.live], bend=0.01)
        images = view.images(self.azimuths_deg)
        return abs((np.subtract.outer(self.azimuths_deg, images) + 180) % 360 - 180).min(axis=1)

    @cached_property
    def responses(self) -> Complex:
        """The responses on the grid, (bin, azimuth, m), in single precision."""
        angles = self.azimuths_deg, self.manifold.look_elevation_deg
        frequencies = self.frequencies[:, np.newaxis]
        responses = self.manifold(*angles, frequency=frequencies).astype(np.complex64)
        return responses.compress(self.live, axis=-1)


class AcrossBins(Algorithm):
    """A method that finds its weights for a segment of frames from that whole segment."""

    adapts: ClassVar[bool] = True  # with False it is given no frames, and the output does not wait

    def weights(self, spectra: Complex, bins: Bins) -> Complex:
        """Return the weights for a gain of 1."""
        raise NotImplementedError


def need_segments(algorithms: Sequence[Algorithm]) -> bool:
    """Return whether any of the algorithms waits for a whole segment."""
    return any(isinstance(each, AcrossBins) and each.adapts for each in algorithms)


class Segments:
    """Collects frames into segments of SEGMENT. The last has from half to 1.5 times as many."""

    def __init__(self) -> None:
        self._held: list[Complex] = []

    def add(self, frames: Complex) -> list[Complex]:
        """Take the next frames, and return the segments that they complete."""
        if frames.shape[1]:
            self._held.append(frames)
        segments = []
        while sum(part.shape[1] for part in self._held) >= 1.5 * SEGMENT:
            (whole,) = self.rest()
            segments.append(whole[:, :SEGMENT])
            self._held = [whole[:, SEGMENT:]]
        return segments

    def rest(self) -> list[Complex]:
        """Return the frames that are held as the last segment, if there are any."""
        held = self._held
        self._held = []
        return [np.concatenate(held, axis=1)] if len(held) > 1 else held


def mvdr(R: Complex, a: Complex, loading: float) -> Complex:
    """Return w ∝ R⁻¹a with wᴴa = 1. The loading is a share of R's mean eigenvalue."""
    v: Complex = solve(loaded(R, 1 / mean_eigenvalue(R), loading), a)
    return v / np.vecdot(a, v)[:, np.newaxis]


def output_of(weights: Complex, spectra: Complex) -> Complex:
    """Return wᴴx, (bin, frame)."""
    return times(spectra, weights.conj())


class Superdirective(AcrossBins):
    """Fixed weights that pass the least diffuse noise.

    Cox, Zeskind and Owen, "Robust adaptive beamforming", 1987.
    """

    adapts = False

    type: str = "superdirective"
    loading: float = Field(
        0.01, ge=1e-9, le=1e9, description="diagonal loading, divided by the mean eigenvalue"
    )

    def weights(self, spectra: Complex, bins: Bins) -> Complex:
        return mvdr(bins.diffuse, bins.steering, self.loading)


class WeightedMpdr(AcrossBins):
    """MPDR in which each frame counts less the louder the output is, so the pauses count most.

    Cho, Lee and Park, "A beamforming algorithm based on maximum likelihood of a complex Gaussian
    distribution with time-varying variances for robust speech recognition", 2019.
    """

    type: str = "weighted-mpdr"
    loading: float = Field(
        0.01, ge=1e-9, le=1e9, description="diagonal loading, divided by the mean eigenvalue"
    )
    iterations: int = Field(5, ge=1, le=100)

    def weights(self, spectra: Complex, bins: Bins) -> Complex:
        w, conjugate = bins.delay_and_sum, spectra.conj()
        for _ in range(self.iterations):
            power = squared(output_of(w, spectra))
            power += 0.01 * power.mean(axis=1, keepdims=True) + TINY
            emphasis = power.min(axis=1, keepdims=True) / power
            R = (spectra * emphasis[..., np.newaxis]).mT @ conjugate
            w = mvdr(R, bins.steering, self.loading)
        return w
