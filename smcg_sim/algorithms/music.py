"""Finds the sources' directions by MUSIC, on any array, and puts nulls on them.

A direction is held as its cosines along the axes that the array spans: one number for a line, two
for a plane and three for any other array. The response is smooth in those, even on the horizon.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from smcg_sim.algorithms.eigenspace import Rank, count_sources
from smcg_sim.algorithms.sectors import SectorWidth, is_audible, positions_of, view_of
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.arrays.steering import towards
from smcg_sim.core.numeric import Complex, Indices, Mask, Real
from smcg_sim.engine.algorithm import Batch, Footprint, Ranges
from smcg_sim.engine.records import Data, Setup
from smcg_sim.engine.stacked import (
    FLOOR,
    TINY,
    adjoint,
    eigenpairs,
    energy,
    inner,
    solve,
    squared,
    times,
    unit,
    with_gain,
)

DELTA = 1e-7  # the step of a finite difference in a cosine
RIM = 1 - 2 * DELTA  # the largest norm of the cosines, which leaves room for that step
REFINEMENTS = 6


class Cosines:
    """An array's responses as a function of direction cosines x, (..., axis)."""

    def __init__(self, manifold: Manifold) -> None:
        view = view_of(manifold)
        axes, self.steps = view.cosine_steps()
        self.axes, unseen = np.split(axes, [len(self.steps)])
        self.look_elevation = manifold.look_elevation_deg
        self._manifold = replace(manifold)  # a copy, so that this does not keep it alive
        # The array cannot tell its two sides apart, so the side on which it hears more is taken.
        points = self.clipped(view.lattice())
        sides = [*unseen, *-unseen] or [np.zeros(3)]
        self.normal = max(sides, key=lambda side: self._preference(points, side))
        responses = self.responses(points)
        audible = is_audible(responses)
        self.points, self.on_points = points[audible], unit(responses[audible])

    def _preference(self, points: Real, normal: Real) -> tuple[float, float]:
        """Return the mean power that is heard on one side, and whether the look is on it."""
        power = np.log(energy(self._towards(points, normal)).mean() + TINY).round(6)
        return power, normal[2] * (self.look_elevation or 1)

    def _angles(self, x: Real, normal: Real) -> tuple[Real, Real]:
        u = times(self.axes.T, x) + np.sqrt(np.maximum(1 - inner(x, x), 0)) * normal
        azimuth = np.arctan2(u[..., 1], u[..., 0])
        flat = np.hypot(u[..., 0], u[..., 1])
        return np.degrees(azimuth), np.degrees(np.arctan2(u[..., 2], flat))

    def _towards(self, x: Real, normal: Real) -> Complex:
        return self._manifold(*self._angles(x, normal))

    def angles(self, x: Real) -> tuple[Real, Real]:
        """Return the azimuths and the elevations, in degrees."""
        return self._angles(x, self.normal)

    def responses(self, x: Real) -> Complex:
        """Return the nominal responses, (..., m)."""
        return self._towards(x, self.normal)

    def with_neighbours(self, x: Real) -> Complex:
        """Return the responses at x and DELTA further along each axis, (..., 1 + axis, m)."""
        rank = len(self.axes)
        return self.responses(x[..., np.newaxis, :] + DELTA * np.eye(rank + 1, rank, -1))

    def clipped(self, x: Real) -> Real:
        """Return the nearest cosines that belong to a direction."""
        norm = np.sqrt(inner(x, x)) + TINY
        return x * (RIM / (norm if len(self.axes) == 3 else np.maximum(norm, RIM)))

    def moved(self, x: Real, change: Real) -> Real:
        """Return x after a change, which is limited to two steps of the lattice."""
        excess = (abs(change) / (2 * self.steps)).max(axis=-1, keepdims=True)
        return self.clipped(x + change / np.maximum(excess, 1))

    def of_look(self, look_deg: Real) -> Real:
        """Return the cosines (run, axis) of the look directions."""
        return self.clipped(times(self.axes, towards(look_deg, self.look_elevation)))

    def offset(self, x: Real, look_deg: Real) -> Real:
        """Return the angles (run, source) from the look direction, in degrees.

        A plane hardly senses elevation near its horizon, so only the cosines' distance counts.
        """
        look = self.of_look(look_deg)[:, np.newaxis]
        if len(self.axes) == 1:
            return np.degrees(abs(np.arccos(x) - np.arccos(look)))[..., 0]
        return np.degrees(2 * np.arcsin(np.linalg.norm(x - look, axis=-1) / 2))


COSINES: WeakKeyDictionary[Manifold, Cosines] = WeakKeyDictionary()


def cosines_of(manifold: Manifold) -> Cosines:
    """Return the manifold's `Cosines`. They are kept for as long as it is."""
    if manifold not in COSINES:
        COSINES[manifold] = Cosines(manifold)
    return COSINES[manifold]


def lattice_memory(setup: Setup) -> Footprint:
    """Return the memory of a method that searches the `Cosines`."""
    m, points = len(positions_of(setup.manifold)), len(view_of(setup.manifold).lattice())
    return Footprint(
        solving=12 * m * m + 4 * points, grids={Cosines: points * m}, building=4 * points * m
    )


class SourceSubspace(NamedTuple):
    """The sources' subspace, in runs that have the same number of sources."""

    runs: Indices
    vectors: Complex  # (run, source, m): the eigenvectors, as rows
    values: Real  # (run, source): the eigenvalues over the noise power, which are at least 1


def subspaces(data: Data, rank: int | None) -> Iterator[SourceSubspace]:
    """Group the runs by their number of sources, and leave out those with none.

    With no `rank`, `count_sources` gives that number.
    """
    values, U = data.once(eigenpairs)
    m = data.elements
    count = data.effective_count
    ranks = np.full(len(U), min(rank, m - 1)) if rank else count_sources(values, count)[:, 0]
    for n in np.unique(ranks[ranks > 0]):
        runs = np.flatnonzero(ranks == n)
        noise, sources = np.split(values[runs], [m - n], axis=-1)
        vectors = np.ascontiguousarray(U[runs].mT[:, m - n :])
        yield SourceSubspace(
            runs, vectors, np.maximum(sources / noise.mean(axis=-1, keepdims=True), 1)
        )


def within(basis: Complex, D: Complex) -> Complex:
    """Return the rows of D, projected on the span of the orthonormal rows of `basis`."""
    return D @ adjoint(basis) @ basis


class SourceSearch(NamedTuple):
    """The search for one more source in each run, at the least misfit ‖d − Pd‖²/‖d − Qd‖².

    P and Q project on the orthonormal rows of `subspace` and of `found`, each (run, row, m).
    """

    cosines: Cosines
    subspace: Complex
    found: Complex

    def residuals(self, D: Complex) -> Complex:
        """Return vectors whose squared norms are the misfits of unit responses, (run, row, m)."""
        return (D - within(self.subspace, D)) / np.sqrt(energy(D - within(self.found, D)) + FLOOR)

    def refined(self, x: Real) -> tuple[Real, Complex]:
        """Return the best cosines (run, axis) near x, by Gauss-Newton, and their unit responses."""
        for _ in range(REFINEMENTS):
            D = self.cosines.with_neighbours(x)
            # A common phase is no change of direction.
            residuals = self.residuals(unit(D * np.sign(inner(D, D[:, :1]))))
            J = (residuals[:, 1:] - residuals[:, :1]) / DELTA
            H = (J.conj() @ J.mT).real + 1e-6 * np.eye(x.shape[-1])
            x = self.cosines.moved(x, -solve(H, times(J.conj(), residuals[:, 0]).real))
        return x, unit(self.cosines.responses(x[:, np.newaxis]))

    def best_lobe(self, start: Real, look: Real) -> tuple[Real, Complex]:
        """Return what `refined` does, unless a grating lobe of that direction fits better.

        If the two fit alike, the one nearer to the look direction's cosines is taken.
        """
        x, d = self.refined(start)
        points = self.cosines.points
        runs, alike = np.nonzero(squared(times(self.cosines.on_points, d[:, 0].conj())) > 0.9)
        is_far = (abs(points[alike] - x[runs]) > 6 * self.cosines.steps).any(axis=-1)
        runs, lobes = runs[is_far], points[alike[is_far]]
        if not len(runs):
            return x, d
        order = np.argsort(inner(lobes - look[runs], lobes - look[runs])[:, 0], kind="stable")
        runs, first = np.unique(runs[order], return_index=True)
        search = SourceSearch(self.cosines, self.subspace[runs], self.found[runs])
        other_x, other_d = search.refined(lobes[order[first]])
        old, new = (energy(search.residuals(D))[:, 0, 0] + FLOOR for D in (d[runs], other_d))
        is_nearer = np.less(*(np.linalg.norm(y - look[runs], axis=-1) for y in (other_x, x[runs])))
        wins = new < old * np.where(is_nearer, 2.0, 0.5)
        x[runs[wins]], d[runs[wins]] = other_x[wins], other_d[wins]
        return x, d


def find_directions(cosines: Cosines, subspace: Complex, look_deg: Real) -> Real:
    """Return the cosines (run, source, axis) of as many sources as `subspace` has rows.

    They are found one after another. Each minimises MUSIC's misfit over the part of the response
    that the earlier ones do not explain, which separates close sources and needs no peak picking.
    """
    D, look = cosines.on_points, cosines.of_look(look_deg)
    misfit = 1 - sum(squared(times(D, row.conj())) for row in subspace.swapaxes(0, 1))
    found, unexplained, directions = subspace[:, :0], np.ones_like(misfit), []
    for _ in range(subspace.shape[1]):
        best = ((misfit + 1e-6) / np.maximum(unexplained, FLOOR)).argmin(axis=-1)
        x, d = SourceSearch(cosines, subspace, found).best_lobe(cosines.points[best], look)
        directions.append(x)
        found = np.hstack([found, unit(d - within(found, d))])
        unexplained -= squared(times(D, found[:, -1].conj()))
    return np.stack(directions, axis=1)


def located(data: Data, rank: int | None) -> list[tuple[SourceSubspace, Real]]:
    """Return each of the `subspaces` with its sources' cosines. Call it through `data.once`."""
    cosines = cosines_of(data.manifold)
    return [
        (sources, find_directions(cosines, sources.vectors, data.look_deg[sources.runs]))
        for sources in subspaces(data, rank)
    ]


def steer_nulls(
    sources: SourceSubspace, A: Complex, offset: Real, sector_deg: float, presumed: Complex
) -> tuple[Complex, Complex]:
    """Return weights that null the sources outside the sector, and the response that they pass.

    A holds the sources' responses, (run, source, m), and `offset` their angles from the look
    direction. The signal is the nearest source, or `presumed` (run, m) if none is in the sector.
    """
    is_inside: Mask = offset <= sector_deg
    nearest = A[np.arange(len(A)), offset.argmin(axis=-1)]
    b = np.where(is_inside.any(axis=-1, keepdims=True), nearest, presumed)
    # A true response lies in the subspace, so projecting on it removes most of a model's error.
    coordinates = unit(A) @ adjoint(sources.vectors)
    gram = coordinates.conj() @ coordinates.mT + 1e-9 * np.eye(A.shape[1])
    powers = times(squared(np.linalg.solve(gram, coordinates.conj())), sources.values - 1)
    nulled = coordinates * np.sqrt(powers * ~is_inside)[..., np.newaxis]
    C = nulled.mT @ nulled.conj() + np.eye(A.shape[1])
    z = times(sources.vectors.conj(), b)
    return b + times(sources.vectors.mT, solve(C, z) - z), b


class MusicNulls(Batch):
    """w ∝ (σ²I + Σ p·ddᴴ)⁻¹b, over the sources that MUSIC finds outside the signal's sector.

    b is the response of the source in the sector that is nearest to the look direction. Use it on a
    calibrated array, with a few point sources that are not coherent.

    Schmidt, "Multiple emitter location and signal parameter estimation", 1986.
    """

    vectorized = per_run_setup = needs_geometry = True
    source_count_key = "rank"
    tunable: ClassVar[Ranges] = {"sector_deg": (1.0, 20.0)}

    type: str = "music-nulls"
    sector_deg: SectorWidth = 5.0
    rank: Rank = None

    def working_memory(self, setup: Setup) -> Footprint:
        return lattice_memory(setup)

    def weights(self, data: Data) -> Complex:
        a = unit(data.steering)
        cosines = cosines_of(data.manifold)
        w, b = a.copy(), a.copy()
        for sources, x in data.once(located, self.rank):
            runs, looks = sources.runs, data.look_deg[sources.runs]
            A = cosines.responses(x)
            offset = cosines.offset(x, looks)
            w[runs], b[runs] = steer_nulls(sources, A, offset, self.sector_deg, a[runs])
        return with_gain(w, b, data, self.gain)
