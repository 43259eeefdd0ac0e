"""Counter-based random streams: number n of a stream is a function of its key and of n alone.

So a snapshot does not depend on how a run is cut up, nor on what else is drawn, and whole rows
are made at once. The bits are SplitMix64's. What takes `Any` here runs on arrays or on SIMD lanes.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Real

U = np.uint64
Keys = NDArray[np.uint64]

ONE = 0x3FF << 52  # the bits of 1.0
ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(U))
LOG_SERIES = tuple(2 / (2 * k + 1) for k in range(7))
SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7))
COSINE_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(7))


def word(key: Any, n: Any) -> Any:
    """Return the n-th 64 bits of a stream. They also serve as the key of its n-th substream."""
    z = key + (n + 1) * 0x9E3779B97F4A7C15
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


@lru_cache(maxsize=256)  # the points of a sweep have the same runs
def run_keys(seed: int, runs: range) -> Keys:
    """Return the key of each run, (run,). Callers share the array, and must not change it."""
    sequences = (np.random.SeedSequence(seed, spawn_key=(run,)) for run in runs)
    return np.concatenate([sequence.generate_state(1, U) for sequence in sequences])


def substream(keys: Keys, *labels: int) -> Keys:
    for label in labels:
        keys = word(keys, np.array([label], U))
    return keys


def words(keys: Keys, count: int) -> Keys:
    return word(keys[..., np.newaxis], np.arange(count, dtype=U))


def uniform(keys: Keys, count: int) -> Real:
    """Return the first numbers of each stream, uniform on [0, 1), as (..., count)."""
    return (words(keys, count) >> 11) * 2.0**-53


def normal(keys: Keys, count: int) -> Real:
    return math.sqrt(2) * complex_normal(words(keys, count))[0]


def series(c: tuple[float, ...], x: Any) -> Any:
    x2 = x * x  # paired up, since Horner's long chain would leave the vector units waiting
    return c[0] + c[1] * x + x2 * (c[2] + c[3] * x) + x2 * x2 * (c[4] + c[5] * x + x2 * c[6])


def logarithm(x: Any) -> Any:
    """Return ln x for 0 < x < 1, to 1e-12, with no branch and no call."""
    bits = x.view(U) + (ONE - ROOT_HALF)
    exponent = (bits >> 52 | 0x433 << 52).view(float) - (2.0**52 + 1023)
    mantissa = ((bits & 2**52 - 1) + ROOT_HALF).view(float)  # from √½ to √2
    s = (mantissa - 1) / (mantissa + 1)
    return exponent * math.log(2) + s * series(LOG_SERIES, s * s)


def complex_normal(bits: Any) -> tuple[Any, Any]:
    """Return the two parts of a circular Gaussian of power 1, by Box and Muller's method.

    40 bits give the radius, so the power can reach 28 times its mean, and 24 give the phase.
    """
    return with_phase(power(bits), bits)


def power(bits: Any) -> Any:
    return -logarithm((bits >> 24 << 12 | ONE | 1 << 11).view(float) - 1)


def with_phase(power: Any, bits: Any) -> tuple[Any, Any]:
    radius = power**0.5
    quarter = ((bits << 40 >> 12 | ONE).view(float) - 1.5) * (math.pi / 2)  # of the phase
    square = quarter * quarter
    sine = quarter * series(SINE_SERIES, square)
    cosine = series(COSINE_SERIES, square)
    sine, cosine = 2 * sine * cosine, 1 - 2 * sine * sine
    return radius * (1 - 2 * sine * sine), radius * 2 * sine * cosine


def sign(bits: Any) -> Any:
    return (bits & 1 << 63 | ONE).view(float)
