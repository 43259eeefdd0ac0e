"""Estimates the signal and the weights from the covariance alone.

Vectors are (run, m), in the basis of R's eigenvectors from the weakest to the strongest, so R is
diagonal. Numbers are (run, 1). Errors are squared, and relative to a unit vector.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from smcg_sim.algorithms.eigenspace import count_sources
from smcg_sim.core.numeric import Complex, Mask
from smcg_sim.engine.stacked import (
    FLOOR,
    TINY,
    Real,
    Stack,
    at,
    conditioned,
    coordinates,
    eigen,
    energy,
    inner,
    squared,
    times,
    total,
    unit,
)

# These constants are fitted.
MAIN_BEAM = 0.38  # a response is in the main beam if it holds this share of a's energy
CLEAR = 4.0  # a factor in power that sets a source apart from the next weaker eigenvalue
EVIDENCE = 4.0  # the log likelihood ratio at which a fit is no longer put down to chance
LEAST_SIGNAL_ERROR = 0.02
UNKNOWN_ERROR = 0.5  # of an interferer's response, where no geometry predicts it
OUTLIER = 12.0  # a squared residual of this many variances overrules the prior


class Eigenbasis(NamedTuple):
    """R's eigenvectors, and its eigenvalues over the noise power, with the noise's set to 1."""

    values: Real
    vectors: Complex
    is_source: Mask
    snapshot_count: float  # K

    @classmethod
    def of(cls, covariance: Complex, count: float) -> Self:
        values, U = eigen(conditioned(covariance))
        rank = count_sources(values, count)
        source = np.arange(U.shape[-1], 0, -1) <= rank
        # Each source's eigenvector has taken one snapshot's worth of the noise with it.
        noise = total(values * ~source) / total(~source) * count / np.maximum(count - rank, 1)
        return cls(np.where(source, np.maximum(values / noise, 1), 1), U, source, count)

    def of_runs(self, runs: Stack) -> Self:
        return type(self)(self.values[runs], self.vectors[runs], self.is_source[runs], self[3])

    def coordinates(self, x: Complex) -> Complex:
        return coordinates(self.vectors, x)

    def power(self, w: Complex) -> Real:
        return inner(squared(w), self.values)


class Prior(NamedTuple):
    """The estimates from before the data's correlations are used."""

    weights: Complex
    response: Complex  # the signal's, of unit norm
    interferer_error: Real | float = UNKNOWN_ERROR
    signal_error: Real | float = np.nan  # where it is unknown, the covariance measures it


class Signal(NamedTuple):
    """The source in the look direction."""

    response: Complex  # of unit norm
    error: Real
    level: Real  # the eigenvalue that it shows at, or 1 if it is too weak to show


def evidence(share: Real, expected: ArrayLike, dimensions: ArrayLike) -> Real:
    """Return the log likelihood ratio against chance, for so small a share in a subspace.

    A random vector of that many dimensions would have the expected share there.
    """
    p = np.minimum(expected, 1 - FLOOR)
    share = np.clip(share, FLOOR, p)
    return dimensions * (p * np.log(p / share) + (1 - p) * np.log((1 - p) / (1 - share)))


def find_signal(R: Eigenbasis, prior: Prior) -> Signal:
    """Return the strongest source in the main beam, unless a weaker one clearly fits better.

    A source has next to nothing along far weaker eigenvectors. So what the presumed response has
    there measures its error, and is cut off: it would only serve to cancel the signal.
    """
    m = R.values.shape[-1]
    gains = abs(prior.weights * prior.response)
    # Candidate n shows at the eigenvalue that has n others under it, with the misfit along those.
    n, levels = np.arange(1, m), R.values[:, 1:]
    misfit = gains.cumsum(axis=-1)[:, :-1] / total(gains)
    # Far stronger sources will be nulled, so their share does not count for it.
    remainder = times(R.values[:, np.newaxis] < CLEAR**2 * levels[..., np.newaxis], gains) / total(
        gains
    )
    in_beam = R.is_source[:, 1:] & (misfit < (1 - MAIN_BEAM) * remainder)
    strongest = (in_beam * n).argmax(axis=-1, keepdims=True)

    # A source that holds nearly all of a leaves nothing for a weaker one to explain.
    is_clear = in_beam & (levels > CLEAR * R.values[:, :-1]) & (at(misfit, strongest) > 0.1)
    dimensions = strongest + 1
    better = is_clear * evidence(
        misfit / (at(misfit, strongest) + TINY), n / dimensions, dimensions
    )
    best = better.argmax(axis=-1, keepdims=True)
    chosen = np.where(at(better, best) > EVIDENCE, best, strongest)

    is_present = at(in_beam, chosen)
    level = np.where(is_present, at(levels, chosen), 1)
    kept = np.minimum(CLEAR * (R.values - 1 + FLOOR) / (level - 1 + FLOOR), 1)
    error = np.maximum(is_present * at(misfit * (m - 1) / n, chosen), LEAST_SIGNAL_ERROR)
    error = np.where(is_present & ~np.isnan(prior.signal_error), prior.signal_error, error)
    return Signal(unit(kept * prior.response), error, level)


def correct(R: Eigenbasis, prior: Prior, signal: Signal) -> tuple[Complex, Real]:
    """Move towards Rw = Pb along each source's eigenvector, as far as that equation is reliable.

    It is one step of a Kalman filter, repeated because the output power P depends on w. Returns
    the weights, and the interference that they are expected to leave, over the noise.
    """
    values, b, m = R.values, signal.response, R.values.shape[-1]
    w = start = prior.weights / inner(b, prior.weights)
    leak = prior.interferer_error * energy(start) / m * values**2
    for _ in range(4):
        P = R.power(w)
        residual = values * start - P * b
        data_variance = P * values / R.snapshot_count + signal.error * P**2 / m
        prior_variance = np.maximum(leak, squared(residual) - OUTLIER * data_variance)
        step = R.is_source * prior_variance / (prior_variance + data_variance)
        w = start - step / values * residual
        w = w / inner(b, w)
    return w, total(step * data_variance / values) / energy(w)


def noise_shrinkage(R: Eigenbasis, w: Complex) -> Real:
    """Return factors, (run, m), that shrink w in the noise subspace to its expected size."""
    snr = np.maximum(R.power(w) / energy(w) - 1, FLOOR)
    expected = total(~R.is_source) / R.snapshot_count * (1 + snr) / snr**2
    observed = total(squared(w) * ~R.is_source) / energy(w)
    unseen = observed > 1 - MAIN_BEAM  # the signal is not among the sources
    return np.where(R.is_source | unseen, 1, expected / np.maximum(observed, expected))
