"""Means with 95% confidence intervals."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def decibels(power: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.maximum(power, 0))


def linear(level_db: Any) -> Any:
    return 10 ** (level_db / 10)


@cache
def student_t(samples: int) -> float:
    """The 97.5% point of Student's t. Importing SciPy for it would take longer than a small run."""
    freedom = samples - 1
    if freedom < 1:
        return np.nan
    # With t = √ν·tan θ, the density is cos θ to the power ν − 1.
    theta = np.linspace(0, min(np.pi / 2, 10 / np.sqrt(freedom)), 8001)
    density = np.cos(theta) ** (freedom - 1)
    area = np.cumsum(density) - (density + 1) / 2
    return float(np.sqrt(freedom) * np.tan(np.interp(0.95 * area[-1], area, theta)))


def interval(total: Array, total_of_squares: Array, samples: int) -> tuple[Array, Array, Array]:
    """The mean, and the low and high ends of its interval. One sample gives NaN for the ends."""
    mean = total / samples
    variance = np.maximum(total_of_squares - total * mean, 0) / max(samples - 1, 1)
    half = student_t(samples) * np.sqrt(variance / samples)
    return mean, mean - half, mean + half


def interval_of(values: Array) -> tuple[Array, Array, Array]:
    """The same, over the last axis."""
    return interval(values.sum(axis=-1), (values**2).sum(axis=-1), values.shape[-1])


def paired_ratio_db(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The ratio of two means over the same runs, in dB, with its interval by the delta method."""
    with np.errstate(divide="ignore", invalid="ignore"):
        means = first.mean(axis=-1, keepdims=True), second.mean(axis=-1, keepdims=True)
        _, low, high = interval_of(first / means[0] - second / means[1])
        ratio = decibels(means[0] / means[1])[..., 0]
    return ratio, ratio + 10 / np.log(10) * low, ratio + 10 / np.log(10) * high
