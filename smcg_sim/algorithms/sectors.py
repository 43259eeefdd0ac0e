"""The grid of directions that a method scans, the sums over it, and its split at the sector."""

from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import Annotated, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field

from smcg_sim.arrays.field_of_view import FieldOfView
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core.numeric import Complex, Indices, Mask, Real
from smcg_sim.engine.algorithm import Footprint
from smcg_sim.engine.records import Data, Setup
from smcg_sim.engine.stacked import Stack, adjoint, energy, mean_eigenvalue, squared, times, unit

SectorWidth = Annotated[
    float, Field(gt=0, lt=90, description="the signal is within this angle of the look direction")
]
GridStep = Annotated[
    float | None, Field(ge=0.05, le=10, description="of a plain grid; left out, it is integrated")
]
CUBIC = 4  # coefficients


def covariance_of(D: Complex, powers: Real) -> Complex:
    """Return Σ p·ddᴴ, (run, m, m), over the rows d of D, for powers of (run, row)."""
    return (D.mT * powers[..., np.newaxis, :]) @ D.conj()


class DirectionSums:
    """Sums over the rows d of `responses`, (direction, m), on any array."""

    def __init__(self, responses: Complex) -> None:
        self.responses = np.asfortranarray(responses)  # BLAS is twice as fast on long columns

    def covariance(self, powers: Real) -> Complex:
        """Return Σ p·ddᴴ, (run, m, m), for powers of (run, direction)."""
        return covariance_of(self.responses, powers)

    def quadratic(self, M: Stack) -> Real:
        """Return dᴴMd, (run, direction), for a Hermitian M of (run, m, m)."""
        return np.vecdot(self.responses, self.responses @ M.mT).real

    def power(self, F: Complex) -> Real:
        """Return ‖Fd‖², (run, direction), for F of (run, row, m). It is kept above zero."""
        if F.shape[1] == 1:
            parts = times(self.responses, F[:, 0]).view(float)
            parts *= parts  # in place, as fresh memory would cost more than the arithmetic
            return parts[:, ::2] + parts[:, 1::2] + 1e-30
        M = adjoint(F) @ F
        return np.maximum(self.quadratic(M), 1e-14 * mean_eigenvalue(M))


class CoarraySums(DirectionSums):
    """The same in far fewer operations on a regular array, where most entries of ddᴴ repeat.

    `lag` numbers the m² entries, with one number for those that are equal or conjugate. `side` is
    1 or −1 for the two kinds of a conjugate pair, and 0 for a real entry.
    """

    def __init__(self, responses: Complex, lag: Stack, side: Real) -> None:
        super().__init__(responses)
        kept = np.flatnonzero(side >= 0)
        self.order = kept[lag[kept].argsort(kind="stable")]
        self.starts = np.searchsorted(lag[self.order], np.arange(lag.max() + 1))
        first = self.order[self.starts]
        row, column = np.divmod(first, responses.shape[1])
        self.entries = np.ascontiguousarray(responses[:, row] * responses[:, column].conj())
        self.copies, self.places = 1 + side[first], lag + len(first) * (side < 0)

    def covariance(self, powers: Real) -> Complex:
        sums = times(self.entries.view(float).T, powers).view(complex)
        both = np.concatenate([sums, sums.conj()], axis=-1)
        return both.take(self.places, axis=-1).reshape(-1, *2 * self.responses.shape[1:])

    def quadratic(self, M: Stack) -> Real:
        sums = np.add.reduceat(M.reshape(len(M), -1).take(self.order, -1), self.starts, axis=-1)
        return times(self.entries.view(float), (self.copies * sums).view(float))


def scan_of(responses: Complex) -> DirectionSums:
    """Return the fastest scan for these responses, (direction, m)."""
    # Two entries of ddᴴ count as the same if they are equal in a sum with irregular weights.
    count, m = responses.shape
    total = covariance_of(responses, np.sin(np.arange(count) ** 2) * m / np.sqrt(count))
    signature = ((total + adjoint(total)) / 2).ravel().round(11)
    distinct, lag = np.unique(signature.real + 1j * abs(signature.imag), return_inverse=True)
    is_regular = len(distinct) <= 2 * m
    return (
        CoarraySums(responses, lag, np.sign(signature.imag))
        if is_regular
        else DirectionSums(responses)
    )


def positions_of(manifold: Manifold) -> Real:
    """Return the elements' positions, (m, 3), or refuse an array whose geometry is unknown."""
    if manifold.positions is None:
        manifold(0.0)  # this raises the error
    return np.asarray(manifold.positions)


def view_of(manifold: Manifold) -> FieldOfView:
    return FieldOfView(positions_of(manifold))


def is_audible(responses: Complex) -> Mask:
    """Return which responses (direction, m) are not lost in an element's or a constraint's null."""
    return energy(responses)[:, 0] > 1e-12 * energy(responses).max()


def squared_norm(cubics: Complex) -> Real:
    """Return ‖Σ tⁿcₙ‖² as a polynomial in t, (power, ...), for vectors c of (..., power, m)."""
    parts = cubics.view(float)
    polynomial = np.zeros((2 * CUBIC - 1, *cubics.shape[:-2]))
    for j, k in combinations_with_replacement(range(CUBIC), 2):
        polynomial[j + k] += np.vecdot(parts[..., j, :], parts[..., k, :]) * (1 + (j < k))
    return polynomial


class Sector(NamedTuple):
    """A grid's split, as (run, direction). An alias of the signal's sector is on neither side."""

    inside: Mask
    outside: Mask
    offset: Real  # from the look direction, in degrees


class Grid:
    """The directions of a field of view. They do not depend on the look direction's azimuth."""

    def __init__(self, manifold: Manifold, step_deg: float) -> None:
        view = view_of(manifold)
        self.axis, self.look_elevation = view.axis, manifold.look_elevation_deg
        self._manifold = replace(manifold)  # a copy, so that the grid does not keep it alive
        cuts = view.cuts(step_deg, self.look_elevation)
        angles = cuts.reshape(-1, 2)
        D = manifold(*angles.T)
        kept = is_audible(D)
        D = unit(D[kept])
        self.angles = angles[kept]  # (direction, 2): azimuth and elevation
        self.step = cuts[0, 1] - cuts[0, 0]  # (2,): from one direction to the next
        self.left, self.right = self._neighbours(kept.reshape(len(cuts), -1))
        self.scan = scan_of(D)  # its responses have unit norm
        # Only a line at half a wavelength has a field of view that spans every dimension about
        # evenly. On any other array, weights would grow without limit in those that it misses.
        values, U = np.linalg.eigh(D.T @ D.conj())
        self.unspanned = (U * np.maximum(values.mean() / 2 - values, 0)) @ U.conj().T
        # An alias of a direction is within half a step of it: a quarter, in squared distance.
        steps = 1 - squared(np.vecdot(D[[self.left, self.right], :], D))
        reach = 0.3 * steps.min(axis=0) + 1e-14

        @lru_cache(1024)
        def aliases(mask: bytes) -> Mask:
            inside = np.frombuffer(mask, bool)
            return (1 - squared(D @ D[inside].conj().T) <= reach[inside]).any(axis=1)

        self._aliases, self._latest = aliases, dict[tuple[bytes, float], Sector]()

    def _neighbours(self, kept: Mask) -> tuple[Indices, Indices]:
        """Return each direction's two neighbours. A full turn closes, and half a turn reflects."""
        cuts = np.split(np.arange(kept.sum()), kept.sum(axis=1).cumsum()[:-1])
        padded = [np.pad(cut, 1, "reflect" if self.axis else "wrap") for cut in cuts if len(cut)]
        return np.hstack([cut[:-2] for cut in padded]), np.hstack([cut[2:] for cut in padded])

    def offset(self, angles: Real, look_deg: Real) -> Real:
        """Return how far directions (..., 2) are from look azimuths (...), in degrees."""
        azimuth, elevation = angles[..., 0], angles[..., 1]
        if self.axis == "x":  # it sees only the angle from its axis
            cosine = np.cos(np.radians(look_deg)) * np.cos(np.radians(self.look_elevation))
            return abs(azimuth - np.degrees(np.arccos(cosine)))
        across = abs((azimuth - look_deg + 180) % 360 - 180) * (self.axis != "z")
        return np.maximum(across, abs(elevation - self.look_elevation))

    def sector(self, look_deg: Real, sector_deg: float) -> Sector:
        """Split the grid for each run's look azimuth, (run,).

        A mirror image or a grating lobe of the sector holds the signal too, so it is not outside.
        """
        key = look_deg.tobytes(), sector_deg
        if found := self._latest.get(key):  # the same runs are solved again and again
            return found
        looks, of_run = np.unique(look_deg, return_inverse=True)
        offset = self.offset(self.angles, looks[:, np.newaxis])
        inside = offset <= np.maximum(sector_deg, offset.min(axis=-1, keepdims=True)) + 1e-9
        aliases = np.array([self._aliases(mask.tobytes()) for mask in inside])
        found = Sector(inside[of_run], ~(inside | aliases)[of_run], offset[of_run])
        self._latest = {key: found}
        return found

    @cached_property
    def cubics(self) -> Complex:
        """The response at t steps from each direction, as a cubic in t: (direction, power, m)."""
        nodes = np.polynomial.chebyshev.chebpts1(CUBIC) / 2
        angles = self.angles[:, np.newaxis] + nodes[:, np.newaxis] * self.step
        values = self._manifold(angles[..., 0], angles[..., 1])
        values = values / np.sqrt(energy(values).mean(axis=1, keepdims=True))
        return np.linalg.inv(np.vander(nodes, increasing=True)) @ values


GRIDS: WeakKeyDictionary[Manifold, dict[float, Grid]] = WeakKeyDictionary()


def grid_of(data: Data, step_deg: float) -> Grid:
    """Return the grid with this step. It is kept for as long as the manifold is."""
    grids = GRIDS.setdefault(data.manifold, {})
    if step_deg not in grids:
        grids[step_deg] = Grid(data.manifold, step_deg)
    return grids[step_deg]


def grid_memory(
    setup: Setup, step_deg: float, sector_deg: float, with_cubics: bool = False
) -> Footprint:
    """Return the memory of a method that scans a grid with this step."""
    positions = positions_of(setup.manifold)
    m = len(positions)
    directions = FieldOfView(positions).cuts(step_deg, setup.manifold.look_elevation_deg).size // 2
    in_sector = int(2 * sector_deg / step_deg) + 2
    cubics = CUBIC * m if with_cubics else 0
    # A regular array has few distinct differences of positions, and a column for each of them.
    along = positions @ [1, np.pi, np.e]
    lags = len(np.unique(np.subtract.outer(along, along).round(9)))
    is_regular = lags <= 4 * m and setup.elements == m
    # Each of up to m peaks has about four cells that are integrated by themselves.
    solving = 12 * m * m + directions * (8 if is_regular else 2 * m) + 16 * m * cubics
    return Footprint(
        solving=solving,
        grids={(step_deg, cubics): directions * (2 * m + min(lags, 4 * m) + cubics) + 2 * m * m},
        building=directions * (2 * lags * is_regular + 3 * (m + cubics) + 2 * in_sector),
    )
