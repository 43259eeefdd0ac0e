"""Equalises channels that are louder or noisier than the others."""

from typing import NamedTuple

import numpy as np

from smcg_sim.algorithms.eigenspace import count_sources, description_lengths
from smcg_sim.core.numeric import Complex
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import (
    FLOOR,
    TINY,
    Real,
    Stack,
    adjoint,
    at,
    conditioned,
    eigen,
    inverse_factor,
    solve,
    squared,
    times,
    total,
)

FEWEST = 6  # with fewer elements, uneven noise is easily mistaken for a source; fitted
OUTLIER = 25.0  # a factor in power over the median channel; fitted


class Channels(NamedTuple):
    """Factors on each channel, (run, m), and the covariance of the data that they have scaled."""

    covariance: Complex
    on_data: Real
    on_responses: Real  # 1 where the scaling only undoes a gain that the responses leave out


def median(values: Stack) -> Real:
    """Return the lower median, (..., 1), so that one of two channels can be an outlier."""
    return np.sort(values, axis=-1)[..., [(values.shape[-1] - 1) // 2]]


def diagonal(M: Stack) -> Real:
    return M.diagonal(0, -2, -1).real


def inverse_diagonal(R: Complex) -> Real:
    return squared(inverse_factor(R)).sum(axis=-2)


def scaled(R: Complex, scale: Real) -> Complex:
    return R * scale[:, np.newaxis] * scale[..., np.newaxis]


def even_noise(R: Complex, count: float) -> Real:
    """Return factors that make uneven noise white, (run, m), or ones where it is white enough.

    This is factor analysis. It is used only where it shortens the description of the data.
    """
    m, values = R.shape[-1], np.maximum(eigen(R)[0], FLOOR)
    result, white = np.ones_like(values), description_lengths(values, count).min(axis=-1)
    rank = count_sources(values, count)
    weakest = at(values, np.minimum(m - rank, m - 1))  # uneven noise shows as weak sources
    runs = np.flatnonzero((weakest < OUTLIER * values[:, :1]) & (rank > 1) & (m >= FEWEST))
    R, scale = R[runs], np.sqrt(inverse_diagonal(R[runs]))
    for _ in range(3):
        values, U = eigen(scaled(R, scale))
        is_noise = np.arange(m) < m - count_sources(values, count)
        level = total(values * is_noise) / total(is_noise)
        projector = (U * is_noise[:, np.newaxis]) @ adjoint(U)
        excess = times(squared(U), is_noise * (values / level - 1))
        scale /= np.sqrt(np.clip(1 + solve(squared(projector) + 0.01 * np.eye(m), excess), 0.25, 4))
    values = np.maximum(eigen(scaled(R, scale))[0], FLOOR)
    length = description_lengths(values, count).min(axis=-1)
    is_shorter = length + (m - 1) * np.log(count) / 2 < white[runs]
    # Correlated noise stays coloured under any factors, and they would only distort the responses.
    is_shorter &= 2 * count_sources(values, count)[:, 0] < m
    result[runs] = np.where(is_shorter[:, np.newaxis], scale / median(scale), 1)
    return result


def equalise(data: Data) -> Channels:
    """Scale a loud channel down to the median, and replace a noisy one by a trace of noise.

    The other channels can predict a loud channel's samples, but not a noisy one's.
    """
    R, gains = conditioned(data.covariance), abs(data.steering)
    power, chance = diagonal(R), data.elements / data.effective_count
    if chance > 0.5:
        return Channels(R, np.ones_like(power), np.ones_like(power))
    residual = 1 / inverse_diagonal(R)
    predicted = power - residual
    # Under further constraints, a lies along one coordinate, and the coordinates are not channels.
    are_channels = median(gains) >= 1e-6 * gains.max(axis=-1, keepdims=True)
    loud = are_channels & (predicted > OUTLIER * median(power)) & (predicted > 5 * chance * power)
    noisy = ~loud & (residual > OUTLIER * median(residual)) & (2 * residual > (1 - chance) * power)
    noisy &= are_channels
    scale = np.where(loud, np.sqrt(median(power) / power), ~noisy)
    noise = noisy * residual.min(axis=-1, keepdims=True)
    R = scaled(R, scale) + noise[:, np.newaxis] * np.eye(data.elements)
    usual = np.maximum(median(gains), TINY)
    on_responses = np.where(loud, usual / gains.clip(usual), scale)
    even = np.where(are_channels, even_noise(R, data.effective_count), 1)
    return Channels(scaled(R, even), scale * even, on_responses * even)
