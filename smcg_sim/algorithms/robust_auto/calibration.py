"""Self-calibration: fits the array's errors and the sources' directions to the sources' subspace.

Each kind of error has a variance that is learned from the same data, so one that the array does not
have costs nothing. The runs of a call have the same number of sources, q, and n = m − q.
"""

from typing import NamedTuple

import numpy as np

from smcg_sim.algorithms.music import cosines_of, find_directions
from smcg_sim.algorithms.robust_auto.subspace import MAIN_BEAM, Eigenbasis, Prior
from smcg_sim.algorithms.sectors import covariance_of, positions_of
from smcg_sim.arrays.geometry import distance_ranks
from smcg_sim.arrays.steering import towards
from smcg_sim.core.numeric import Complex, Indices, Real
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import FLOOR, Stack, adjoint, at, energy, solve, squared, times, unit

# These constants are chosen.
ITERATIONS = 10
FIRST_VARIANCE, MOST_VARIANCE = 0.01, 0.3  # of an error, in nepers or radians squared
MOST_CHANGE = 5.0  # of a variance in one step, which keeps the fit out of false minima
COUPLED = 2  # distances between elements that have a coefficient


class ErrorModel:
    """The responses h = taper∘C(d∘exp(Fθ)), with the coupling C = I + Σ θB, for real errors θ.

    θ holds each source's change of direction, each one's curvature, the elements' phases, gains
    and positions, and then the coupling. `sizes` says how many numbers each of those kinds has.
    """

    def __init__(self, positions: Real, d: Complex, u: Real, taper: Real) -> None:
        """d, (run, q, m), and u, (run, q, 3), are the sources' first responses and directions."""
        (runs, q, m), centred = d.shape, positions - positions.mean(axis=0)
        axes, extents, _ = np.linalg.svd(centred, full_matrices=False)
        slopes = 1j * np.sqrt(m) * axes[:, extents > 1e-6 * extents[0]]
        squares, along = (centred**2).sum(axis=-1), u @ centred.T
        across = squares - along**2
        near_field = 1j * (across - across.mean(axis=-1, keepdims=True)), along / np.pi

        def for_each_source(F: Stack) -> Stack:
            return F[..., np.newaxis, :] * np.eye(q)[:, np.newaxis, :, np.newaxis]

        kinds = [
            for_each_source(np.broadcast_to(slopes, (runs, q, *slopes.shape))),
            for_each_source(np.stack(near_field, axis=-1) / squares.mean()),
            np.broadcast_to(1j * np.eye(m), (runs, q, m, m)),
            np.broadcast_to(np.eye(m), (runs, q, m, m)),
            1j * u[:, :, np.newaxis, :, np.newaxis] * np.eye(m)[:, np.newaxis],
        ]
        features = [F.reshape(runs, q, m, -1) for F in kinds]
        ranks = distance_ranks(positions)
        self.B = np.array([z * (ranks == k + 1) for k in range(COUPLED) for z in (1, 1j)])
        self.F, self.d, self.taper = np.concatenate(features, axis=-1), d, taper[:, np.newaxis]
        self.sizes = [*(F.shape[-1] for F in features), len(self.B)]
        self.starts = np.cumsum([0, *self.sizes[:-1]])

    def coupling(self, theta: Real) -> Complex:
        entries = times(self.B.reshape(len(self.B), -1).T, theta[:, self.starts[-1] :])
        return entries.reshape(-1, *self.B.shape[1:]) + np.eye(self.d.shape[-1], dtype=complex)

    def exponent(self, theta: Real, first: int, stop: int) -> Complex:
        """Return Fθ for these kinds of error, (run, q, m)."""
        span = slice(self.starts[first], self.starts[stop])
        return times(self.F[..., span], theta[:, np.newaxis, span])

    def responses(self, theta: Real, U: Complex) -> tuple[Complex, Complex]:
        """Return Uᴴh of unit norm, (run, q, m), and its derivatives, (run, q, m, error)."""
        # NumPy moves a large temporary to the left of a product, which would change the last bit.
        e, C = np.exp(self.exponent(theta, 0, -1)) * self.d, self.coupling(theta)
        T = (adjoint(U) * self.taper)[:, np.newaxis]
        TC = T @ C[:, np.newaxis]
        h = times(TC, e)
        h, e = unit(h), e * (1 / np.sqrt(energy(h)))
        # A change along h itself changes only the norm and the phase, so it is projected out.
        P = np.eye(h.shape[-1]) - h[..., np.newaxis] * h.conj()[..., np.newaxis, :]
        by_coupling = P @ (T @ times(self.B, e[:, :, np.newaxis]).mT)
        return h, np.concatenate([((P @ TC) * e[..., np.newaxis, :]) @ self.F, by_coupling], -1)


class Fit(NamedTuple):
    errors: Real  # θ
    responses: Complex  # (run, q, m), in the eigenbasis
    variances: Real  # (run, q): of each response, along each of its dimensions


def as_real(x: Stack) -> Real:
    """From complex (run, q, n, ...) to real (run, 2qn, ...)."""
    return np.concatenate([x.real, x.imag], axis=1).reshape(len(x), -1, *x.shape[3:])


def fit(model: ErrorModel, R: Eigenbasis) -> Fit:
    """Bring the responses' parts in the noise subspace down to what sampling leaves there.

    These are Gauss-Newton steps under Gaussian priors. Each source also has an error that the model
    lacks. Every variance follows MacKay, "Bayesian interpolation", 1992.
    """
    runs, q, m = model.d.shape
    n, levels = m - q, R.values[:, np.newaxis, m - q :]
    # The variance of each eigenvector's entries, which cannot exceed 1.
    sampling = levels / np.maximum(R.snapshot_count * (levels - 1) ** 2, levels)
    variances = np.full((runs, len(model.sizes)), FIRST_VARIANCE)
    variances[:, 0] = MOST_VARIANCE  # the directions stay free
    unmodelled = np.full((runs, q), FIRST_VARIANCE / m)
    theta = np.zeros((runs, sum(model.sizes)))
    for step in range(ITERATIONS + 1):
        h, dh = model.responses(theta, R.vectors)
        # A move towards another source's response is no better fit, or the two would merge.
        inside = h[..., n:]
        mixing = np.linalg.solve(inside.conj() @ inside.mT + FLOOR * np.eye(q), inside.conj())
        slopes = dh[:, :, :n] - (h[..., :n].mT @ mixing)[:, np.newaxis] @ dh[:, :, n:]
        J, prior = as_real(slopes), variances.repeat(model.sizes, axis=1)
        V = (h[..., n:] * sampling) @ adjoint(h[..., n:]) + unmodelled[..., np.newaxis] * np.eye(q)
        covariance = (J * prior[:, np.newaxis]) @ J.mT
        # The noise adds V ⊗ I, which lies on the diagonals of the blocks.
        diagonals = np.einsum("rjnkn->nrjk", covariance.reshape(runs, 2 * q, n, 2 * q, n))
        diagonals += np.block([[V.real, -V.imag], [V.imag, V.real]]) / 2
        precision = np.linalg.inv(covariance)
        alpha = times(precision, times(J, theta) - as_real(h[..., :n]))
        pull, weighted = times(J.mT, alpha), precision @ J
        if step == ITERATIONS:
            break
        theta = prior * pull
        seen, expected = (
            np.add.reduceat(x, model.starts, axis=1) for x in (pull**2, (J * weighted).sum(axis=1))
        )
        variances[:, 1:] = relearned(variances, seen, expected, MOST_VARIANCE)[:, 1:]
        seen, expected = (
            x.reshape(runs, 2, q, n).sum(axis=(1, 3))
            for x in (alpha**2, precision.diagonal(0, 1, 2))
        )
        unmodelled = relearned(unmodelled, seen, expected, 1 / m)

    real, imaginary = alpha.reshape(runs, 2, q, n).swapaxes(0, 1)
    h[..., :n] += unmodelled[..., np.newaxis] / 2 * (real + 1j * imaginary)
    G = dh[:, :, n:] * np.sqrt(prior)[:, np.newaxis, np.newaxis]
    learned = (J.mT @ weighted) * np.sqrt(prior[:, np.newaxis] * prior[..., np.newaxis])
    left = np.vecdot(G, G - G @ learned[:, np.newaxis]).real.sum(axis=-1)
    return Fit(theta, unit(h), unmodelled + left / (q - 1))


def relearned(variance: Real, seen: Real, expected: Real, most: float) -> Real:
    ratio = np.clip(seen / (expected + 1e-30), 1 / MOST_CHANGE, MOST_CHANGE)
    return np.minimum(variance * ratio, most)


def self_calibrate(R: Eigenbasis, data: Data, runs: Indices, taper: Real) -> Prior:
    """Return weights that pass the fitted source nearest the look direction, and null the others.

    R and `taper` are those of these runs.
    """
    a, cosines = unit(data.steering[runs]), cosines_of(data.manifold)
    m, q = data.elements, int(R.is_source[0].sum())
    found = find_directions(cosines, R.vectors.mT[:, m - q :], data.look_deg[runs])
    nominal, u = unit(cosines.responses(found)), towards(*cosines.angles(found))
    model = ErrorModel(positions_of(data.manifold), nominal, u, taper)
    theta, H, variances = fit(model, R)

    nearness = squared(times(np.exp(model.exponent(theta, 0, 1)) * model.d, a.conj()))
    nearest = nearness.argmax(axis=-1, keepdims=True)
    is_seen = at(nearness, nearest) > MAIN_BEAM
    look: Stack = (
        times(model.coupling(theta), np.exp(model.exponent(theta, 2, 4)[:, 0]) * a) * taper
    )
    d = np.where(is_seen, H[np.arange(len(H)), nearest[:, 0]], unit(R.coordinates(look)))
    # The parts of a spread signal are near a, and within three times the nearest one's distance.
    is_part = (nearness > MAIN_BEAM) & (1 - nearness < 9 * (1 - at(nearness, nearest)))
    is_nulled = ~(is_seen & (np.arange(q) == nearest)) & ~is_part
    powers = is_nulled * np.maximum(1 / times(squared(H), 1 / R.values) - 1, 0)
    # Each eigenvector has the error of the interferers that make it up.
    shares = squared(H) * (powers[..., np.newaxis] + FLOOR)
    errors = m * times(shares.mT, variances) / shares.sum(axis=1)
    w = solve(covariance_of(H, powers) + np.eye(m), d)
    return Prior(w, d, errors, np.where(is_seen, m * at(variances, nearest), np.nan))
