"""Self-calibration: the elements' gains, their coupling and the directions, fitted together."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.eigenspace import Rank
from smcg_sim.algorithms.music import (
    DELTA,
    RIM,
    Cosines,
    SourceSubspace,
    cosines_of,
    lattice_memory,
    located,
    steer_nulls,
)
from smcg_sim.algorithms.sectors import SectorWidth, positions_of
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.engine.algorithm import Batch, Footprint, Ranges
from smcg_sim.engine.records import Data, Setup
from smcg_sim.engine.stacked import (
    Stack,
    adjoint,
    energy,
    inner,
    mean_eigenvalue,
    solve,
    times,
    unit,
    with_gain,
)

COUPLED_DISTANCES = 3
POOR_FIT = 10.0  # the residual's power over what sampling explains; fitted
CERTAIN = 1e10  # the most weight that an eigenvector gets; without noise it would have no limit


def coupling_patterns(positions: Real) -> Real:
    """Return (distance, m, m), which marks the pairs of elements at each short distance."""
    distances = np.linalg.norm(positions[:, np.newaxis] - positions, axis=-1).round(6)
    return np.equal.outer(np.unique(distances)[1 : 1 + COUPLED_DISTANCES], distances) * 1.0


class Model:
    """The responses g∘(I + Σ cₗTₗ)d(x) of some runs' sources, with a Gaussian prior on g and c."""

    def __init__(self, cosines: Cosines, x: Real, patterns: Real, deviations: Real) -> None:
        self.cosines, self.x, self.patterns = cosines, x, patterns
        runs, n, axes = x.shape
        distances, m, _ = patterns.shape
        self.errors = np.zeros((runs, m + distances), complex)  # g − 1, then c
        self.precision = np.r_[np.tile(deviations**-2.0, 2), np.zeros(n * axes)]

    def by_parameter(self, rows: Complex) -> Complex:
        """Turn rows of conjugated derivatives, (run, term, ...), into (run, real parameter, ...).

        A parameter changes the responses by terms of rank one. A gain or a cosine has one term, and
        a coupling coefficient has one for each source.
        """
        distances, m, _ = self.patterns.shape
        n = self.x.shape[1]
        end = m + distances * n
        gains = rows[:, :m]
        terms = rows[:, m:end].reshape(len(rows), distances, n, *rows.shape[2:])
        couplings = terms.sum(axis=2)
        return np.concatenate([gains, couplings, -1j * gains, -1j * couplings, rows[:, end:]], 1)

    def factors(self) -> tuple[Stack, Stack]:
        """Return g, (run, 1, m), and the symmetric coupling matrix, (run, m, m)."""
        m = self.patterns.shape[-1]
        coupling = times(np.moveaxis(self.patterns, 0, -1), self.errors[:, np.newaxis, m:])
        return 1 + self.errors[:, np.newaxis, :m], np.eye(m) + coupling

    def calibrated(self, D: Complex) -> Complex:
        """Return the fitted responses for the nominal ones, (run, source, m)."""
        g, T = self.factors()
        return g * (D @ T)

    def normal_equations(self, target: Complex) -> tuple[Real, Real]:
        """Return the Gauss-Newton Hessian and the descent direction of ‖P⊥·target‖².

        P⊥ projects off the fitted responses, and `target` is (run, m, source).
        """
        runs, m, n = target.shape
        g, T = self.factors()
        around = self.cosines.with_neighbours(self.x)
        D = np.ascontiguousarray(around[:, :, 0])
        slopes = ((around[:, :, 1:] - around[:, :, :1]) / DELTA).reshape(runs, -1, m)
        A = (g * (D @ T)).mT
        gram = adjoint(A) @ A
        ridge = 1e-12 * mean_eigenvalue(gram)[..., np.newaxis] * np.eye(n)
        pseudoinverse = np.linalg.solve(gram + ridge, adjoint(A))
        B = pseudoinverse @ target
        residual = target - A @ B

        # Term t changes the fitted part of the target by the outer product of U[t] and V[t].
        coupled = (D[:, np.newaxis] @ self.patterns).reshape(runs, -1, m)
        U = np.hstack([np.broadcast_to(np.eye(m), T.shape), g * coupled, g * (slopes @ T)])
        U = U - U @ pseudoinverse.mT @ A.mT
        V = np.hstack([(D @ T).mT @ B, *[B] * len(self.patterns), B.repeat(self.x.shape[-1], 1)])
        H = self.by_parameter(adjoint(self.by_parameter((U.conj() @ U.mT) * (V.conj() @ V.mT))))
        descent = self.by_parameter(np.vecdot(V, U.conj() @ residual))
        # Where the model fits far worse than sampling explains, the data count for less.
        misfit = np.maximum(energy(residual.reshape(runs, -1)) / (n * (m - n) * POOR_FIT), 1)
        return H.real / misfit[..., np.newaxis], descent.real / misfit

    def step(self, target: Complex) -> None:
        """Take one Gauss-Newton step on the errors and the directions."""
        H, descent = self.normal_equations(target)
        runs, n, axes = self.x.shape
        count = self.errors.shape[-1]
        descent[:, : 2 * count] -= self.precision[: 2 * count] * np.hstack(
            [self.errors.real, self.errors.imag]
        )
        H = H + np.diag(self.precision + 1e-2)
        change = solve(H, descent)
        # A source on the rim of the visible cosines may move only along the rim, or inwards.
        outward = inner(self.x, change[:, 2 * count :].reshape(self.x.shape)) > 0
        held = self.x * (outward & (inner(self.x, self.x) > RIM**2 - DELTA))
        if held.any():
            rows = (np.eye(n)[..., np.newaxis] * held[:, np.newaxis]).reshape(runs, n, n * axes)
            stiffness = 1e3 * mean_eigenvalue(H[:, 2 * count :, 2 * count :])[..., np.newaxis]
            H[:, 2 * count :, 2 * count :] += stiffness * (rows.mT @ rows)
            change = solve(H, descent)
        self.errors = self.errors + change[:, :count] + 1j * change[:, count : 2 * count]
        self.x = self.cosines.moved(self.x, change[:, 2 * count :].reshape(self.x.shape))


def weighted(sources: SourceSubspace, count: float) -> Complex:
    """Return the eigenvectors (run, m, source), each over the deviation of its sampling error."""
    weights = np.minimum(count * (sources.values - 1) ** 2 / sources.values, CERTAIN)
    return sources.vectors.mT * np.sqrt(weights)[:, np.newaxis]


class SelfCalibration(Batch):
    """Nulls as in `music-nulls`, with responses GTd(θ) that are fitted to the sources' subspace.

    G holds the elements' gains and phases, and T their coupling. Use it when those are in doubt,
    and there are a few strong point sources. It does not model errors in the elements' positions.

    The model is based on Friedlander and Weiss, "Direction finding in the presence of mutual
    coupling", 1991. They fit G, T and θ in turn. Here Gauss-Newton fits all three at once, with a
    prior, which settles what the data cannot, such as a phase slope along a line.
    """

    vectorized = per_run_setup = needs_geometry = True
    source_count_key = "rank"
    tunable: ClassVar[Ranges] = {
        "sector_deg": (1.0, 20.0),
        "gain_error": (1e-3, 0.5),
        "coupling": (1e-3, 0.5),
    }

    type: str = "self-calibration"
    sector_deg: SectorWidth = 5.0
    rank: Rank = None
    gain_error: float = Field(
        0.1, ge=1e-6, le=1, description="the expected rms error of an element's complex gain"
    )
    coupling: float = Field(
        0.1, ge=1e-6, le=1, description="the expected rms size of a coupling coefficient"
    )
    iterations: int = Field(10, ge=1, le=1000, description="Gauss-Newton steps")

    def working_memory(self, setup: Setup) -> Footprint:
        return lattice_memory(setup)

    def weights(self, data: Data) -> Complex:
        a = unit(data.steering)
        cosines = cosines_of(data.manifold)
        m = data.elements
        patterns = coupling_patterns(positions_of(data.manifold))
        if patterns.shape[-1] != m:  # constraints or dead channels: the data are not by element
            patterns = np.zeros((0, m, m))
        deviations = np.repeat([self.gain_error, self.coupling], [m, len(patterns)])
        w, b = a.copy(), a.copy()
        for sources, x in data.once(located, self.rank):
            runs, looks = sources.runs, data.look_deg[sources.runs]
            model = Model(cosines, x, patterns, deviations)
            target = weighted(sources, data.effective_count)
            for _ in range(self.iterations):
                model.step(target)
            A = model.calibrated(cosines.responses(model.x))
            offset = cosines.offset(model.x, looks)
            presumed = model.calibrated(a[runs, np.newaxis])[:, 0]
            w[runs], b[runs] = steer_nulls(sources, A, offset, self.sector_deg, presumed)
        return with_gain(w, b, data, self.gain)
