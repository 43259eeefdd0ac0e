"""An array's response to a wave, as one chain: propagation to the elements, and then each part.

The algorithms are given a presumed instance. A simulation also has a true one, with more parts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from smcg_sim.arrays.steering import Positions, spherical, steering, towards
from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Mask, Real


class Wave(NamedTuple):
    """The waves that reach the array. The first four fields have an entry for each source."""

    doa_deg: Real
    elevation_deg: Real
    range: Real  # from the array's centre, in wavelengths; infinite for a plane wave
    is_desired: Mask
    frequency: float | Real  # over the carrier's; a plug-in is given one number
    positions: Positions  # (m, 3), in wavelengths at the carrier


Part = Callable[[Complex, Wave], Complex]  # from responses, (..., source, m), to new ones


@dataclass(frozen=True, eq=False)
class Manifold:
    """The array's responses, in the coordinates and with the scale of the steering vector.

    Equality is identity, so a method may cache what it works out from one.
    """

    positions: Positions | None = None  # None with no geometry
    look_elevation_deg: float = 0.0
    parts: tuple[Part, ...] = ()
    sign: int = 1  # of the phase: 1 for the paper's exp(−2πj·p·u), and −1 for ordinary IQ

    def __call__(
        self,
        doa_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        range: ArrayLike = np.inf,
        frequency: float | Real = 1.0,
        is_desired: ArrayLike = False,
    ) -> Complex:
        """Return the responses to these directions, (..., m)."""
        if self.positions is None:
            raise InputError(
                "this algorithm needs the array's geometry and the look direction, and has only a "
                "steering vector; give `array` and `azimuth_deg`"
            )
        doa, elevation, distance, _ = np.broadcast_arrays(doa_deg, elevation_deg, range, frequency)
        wave = Wave(doa, elevation, distance, np.asarray(is_desired), frequency, self.positions)
        response = propagate(wave) if self.sign > 0 else propagate(wave).conj()
        for part in self.parts:
            response = part(response, wave)
        return response

    def then(self, *parts: Part) -> Self:
        """Return the chain with these parts at its end."""
        return replace(self, parts=self.parts + parts)

    def in_basis(self, basis: Complex | Real) -> Self:
        """Return the chain that gives Tᴴa, for a matrix T of shape (m, size)."""
        return self.then(partial(multiply, basis.conj()))


def propagate(wave: Wave) -> Complex:
    """Return the responses of isotropic elements. A plane wave's has unit norm."""
    positions = wave.positions * np.expand_dims(wave.frequency, (-2, -1))
    angles = wave[:2]
    plane = steering(positions, *angles)
    is_near = np.isfinite(wave.range)
    if not is_near.any():
        return plane
    distance = np.where(is_near, wave.range * wave.frequency, 1e12)
    return np.where(is_near[..., np.newaxis], spherical(positions, *angles, distance), plane)


def multiply(matrix: Complex | Real, response: Complex, wave: Wave) -> Complex:
    """A part that multiplies each response, as a row, by a matrix."""
    return response @ matrix


def scale(gains: Complex | Real, response: Complex, wave: Wave) -> Complex:
    """A part that multiplies each element's response by a gain."""
    return response * gains


def cosine_pattern(facing: Real, exponent: float, response: Complex, wave: Wave) -> Complex:
    """A part for elements with the amplitude cosⁿ about their facing, (m, 3), and none behind."""
    cosines = np.vecdot(towards(*wave[:2])[..., np.newaxis, :], facing)
    return response * np.where(cosines > 1e-12, abs(cosines) ** exponent, 0)
