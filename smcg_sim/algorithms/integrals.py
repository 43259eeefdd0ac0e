"""Integrals of p·ddᴴ over directions, for a spectrum p = 1/‖Fd‖² whose peaks may be very narrow.

A strong source's peak is far narrower than any grid that one can afford. So a cell of the grid in
which p changes fast is integrated by itself. There the response d is a cubic in the angle t, and
‖Fd‖² is a polynomial, so the integral needs only the moments ∫ tⁿ·p dt, which are scalars.
"""

from itertools import pairwise
from typing import ClassVar

import numpy as np
from numpy.polynomial.polynomial import polyval

from smcg_sim.algorithms.music import cosines_of, lattice_memory, located
from smcg_sim.algorithms.sectors import (
    CUBIC,
    GridStep,
    SectorWidth,
    covariance_of,
    grid_memory,
    grid_of,
    squared_norm,
    view_of,
)
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core.numeric import Complex, Indices, Mask, Real
from smcg_sim.engine.algorithm import Batch, Footprint, Ranges
from smcg_sim.engine.records import Data, Setup
from smcg_sim.engine.stacked import TINY, Stack, conditioned, energy, inverse_factor, unit

PARTS, LEVELS = 5, 7  # a cell is split into so many parts, at most so many times
POWERS = np.add.outer(np.arange(CUBIC), np.arange(CUBIC))  # of t, in each entry of ddᴴ's expansion


def is_coarse(left: Real, centre: Real, right: Real) -> Mask:
    """Return where the midpoint rule on 1/q is poor, which is within two steps of a sharp peak."""
    return abs(left + right - 2 * centre) > centre / 2


def subdivide(polynomials: Real) -> tuple[Indices, Real, Real, Real]:
    """Split each cell −½ < t < ½ until the midpoint rule integrates 1/q.

    `polynomials` holds each cell's q, (power, cell). Returns each part's cell, centre, width and
    integral.
    """
    cells = np.arange(polynomials.shape[1])
    t = np.zeros(len(cells))
    floor = 1e-14 * abs(polynomials).sum(axis=0) + TINY
    parts = []
    for level in range(1, LEVELS + 1):
        width = float(PARTS) ** -level
        t = t + width * (np.arange(PARTS + 2) - (PARTS + 1) / 2)[:, np.newaxis]
        q = np.maximum(polyval(t, polynomials[:, cells], tensor=False), floor[cells])
        split = is_coarse(q[:-2], q[1:-1], q[2:]) & (level < LEVELS)
        cells, t, q = np.broadcast_to(cells, split.shape), t[1:-1], q[1:-1]
        integrals = width / q[~split]
        parts.append((cells[~split], t[~split], np.full_like(integrals, width), integrals))
        cells, t = cells[split], t[split]
        if not len(cells):
            break
    cells, t, widths, integrals = map(np.concatenate, zip(*parts, strict=True))
    return cells, t, widths, integrals


class Integrating(Batch):
    """A method that integrates a `Spectrum` inside the signal's sector, or outside it."""

    vectorized = per_run_setup = needs_geometry = True
    tunable: ClassVar[Ranges] = {"sector_deg": (1.0, 20.0)}

    sector_deg: SectorWidth = 5.0
    step_deg: GridStep = None

    def grid_step(self, manifold: Manifold) -> float:
        return self.step_deg or view_of(manifold).step_deg / 2

    def working_memory(self, setup: Setup) -> Footprint:
        step_deg = self.grid_step(setup.manifold)
        grid = grid_memory(setup, step_deg, self.sector_deg, with_cubics=not self.step_deg)
        return grid.beside(lattice_memory(setup))


class SplitSpectrum:
    """The spectrum p = 1/‖Fd‖² of each run, for F of (run, row, m), split at the signal's sector.

    With the method's `step_deg`, the integrals are plain sums over that grid. The unit is one step.
    """

    def __init__(self, data: Data, F: Complex, method: Integrating) -> None:
        self.data, self.F = data, F
        self.sector_deg, self.is_plain = method.sector_deg, bool(method.step_deg)
        self.grid = grid = grid_of(data, method.grid_step(data.manifold))
        self.sector = grid.sector(data.look_deg, self.sector_deg)
        self.q = q = grid.scan.power(F)
        if self.is_plain:
            return
        self.sharp = is_coarse(q.take(grid.left, axis=1), q, q.take(grid.right, axis=1))
        self.runs, self.cells = np.nonzero(self.sharp)
        ends = np.searchsorted(self.runs, np.arange(len(F) + 1)).tolist()
        self.of_run = [slice(*pair) for pair in pairwise(ends)]
        self.cubics = grid.cubics[self.cells]  # (cell, power, m)
        images = np.concatenate([self.cubics[k] @ F[run].T for run, k in enumerate(self.of_run)])
        self.parts = subdivide(squared_norm(images))

    def inside(self) -> Complex:
        """Return the integral of p·ddᴴ over the sector, (run, m, m)."""
        return self._integral(is_outside=False)

    def outside(self) -> Complex:
        """Return the conditioned integral of p·ddᴴ over all other directions, (run, m, m)."""
        C = self._integral(is_outside=True)
        lowest = 1 / self.q.max(axis=-1)
        C += np.multiply.outer(lowest, self.grid.unspanned.view(float)).view(complex)
        if not self.is_plain and not self.grid.axis:
            self._add_other_elevations(C)
        return conditioned(C)

    def _integral(self, is_outside: bool) -> Complex:
        inside, outside, offset = self.sector
        if self.is_plain:
            return self.grid.scan.covariance((outside if is_outside else inside) / self.q)
        grid = self.grid
        looks = self.data.look_deg
        part_of, t, width, mass = self.parts

        def share(offset: Real, width: Stack | float) -> Real:
            """Return how much of each interval lies on the wanted side of the sector's edge."""
            beyond = (offset - self.sector_deg) / (width * grid.step.max())
            return np.clip(0.5 + (beyond if is_outside else -beyond), 0, 1)

        # An alias of the sector is on neither side, and a cut that ends has half a cell there.
        cell = (inside | outside) * np.where(grid.left == grid.right, 0.5, 1)
        smooth = cell * ~self.sharp * share(offset, 1.0)
        C = grid.scan.covariance(smooth / self.q)

        runs, cells = self.runs[part_of], self.cells[part_of]
        angles = grid.angles[cells] + t[:, np.newaxis] * grid.step
        terms = mass * cell[runs, cells] * share(grid.offset(angles, looks[runs]), width)
        moments = []
        for _ in range(2 * CUBIC - 1):
            moments.append(np.bincount(part_of, terms, len(self.cells)))
            terms = terms * t
        weighted = np.stack(moments, axis=-1)[:, POWERS] @ self.cubics
        m, conjugates = C.shape[-1], self.cubics.conj()
        for run, k in enumerate(self.of_run):
            C[run] += weighted[k].reshape(-1, m).T @ conjugates[k].reshape(-1, m)
        return C

    def _add_other_elevations(self, C: Complex) -> None:
        """Raise each source's power in C to what a turn of azimuth through it would give.

        An integral over elevation too would not do: in two dimensions a peak's volume grows only
        as the logarithm of the source's power, so strong sources would get shallow nulls.
        """
        data, cosines = self.data, cosines_of(self.data.manifold)
        for (runs, *_), x in data.once(located, None):
            F = self.F[runs]
            azimuth, elevation = cosines.angles(x)
            D, beside = (unit(data.manifold(azimuth + turn, elevation)) for turn in (0, 1e-4))
            least = energy(D @ F.mT)[..., 0] + TINY
            curvature = energy((beside - D) @ F.mT)[..., 0] / np.radians(1e-4) ** 2
            # The integral of 1/(least + 2·curvature·(1 − cos θ)) over a turn.
            wanted = 360 / self.grid.step.max() / np.sqrt(least) / np.sqrt(least + 4 * curvature)
            present = C[runs]
            scale = np.trace(present, axis1=1, axis2=2).real[:, np.newaxis] / data.elements
            held = scale / (energy(D @ inverse_factor(conditioned(present)).mT)[..., 0] + TINY)
            is_interferer = cosines.offset(x, data.look_deg[runs]) > self.sector_deg
            C[runs] = present + covariance_of(D, np.maximum(wanted - held, 0) * is_interferer)
