"""Means with 95% confidence intervals, and the steady state of a trace."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from smcg_sim.core.numeric import Mask, Real, decibels, linear

SETTLED_DB = 1.0  # a trace has converged when it stays this near its steady state
DRIFT_DB = 0.5  # over a scene's last quarter; a trace that moves more has no steady state


def student_t(samples: int) -> float:
    """Return the 97.5% point of Student's t for the mean of so many samples, or NaN for one."""
    return float(stdtrit(samples - 1, 0.975))


def _around(mean: Real, squared_deviations: Real, samples: int) -> tuple[Real, Real, Real]:
    variance = np.maximum(squared_deviations, 0) / max(samples - 1, 1)
    half_interval = student_t(samples) * np.sqrt(variance / samples)
    return mean, mean - half_interval, mean + half_interval


def interval(total: Real, total_of_squares: Real, samples: int) -> tuple[Real, Real, Real]:
    """Return the mean, and the low and high ends of its interval. With one sample they are NaN."""
    mean = total / samples
    with np.errstate(invalid="ignore"):  # in dB, a run that has diverged is −∞
        return _around(mean, total_of_squares - total * mean, samples)


def interval_of(values: Real) -> tuple[Real, Real, Real]:
    """Return the same over the last axis. Deviations are summed, so that no digits cancel."""
    mean = values.mean(axis=-1)
    with np.errstate(invalid="ignore"):
        deviations = values - mean[..., np.newaxis]
        return _around(mean, (deviations**2).sum(axis=-1), values.shape[-1])


def mean_db(runs_db: Real, average: str) -> tuple[Real, Real, Real]:
    """Return the mean of levels over the last axis, and the ends of its interval, all in dB.

    average: "linear" averages the powers, and "db" the levels.
    """
    if average == "db":
        return interval_of(runs_db)
    powers = linear(runs_db)
    mean, low, high = interval_of(powers)
    return decibels(mean), decibels(low), decibels(np.fmax(high, _skewed_upper_end(powers)))


def _skewed_upper_end(values: Real) -> Real:
    """Return the interval's upper end over the last axis if the values are heavy-tailed, or NaN.

    Hall, "On the removal of skewness by transformation", 1992.
    """
    count = values.shape[-1]
    skewness = np.where(is_heavy_tailed(values), _skewness(values), np.nan)
    t = student_t(count) / np.sqrt(count) + skewness / (6 * count)
    with np.errstate(divide="ignore", invalid="ignore"):
        deviations = 3 / skewness * (1 - np.cbrt(1 - skewness * t))
    return values.mean(axis=-1) + deviations * values.std(axis=-1)


def _skewness(values: Real) -> Real:
    deviations = values - values.mean(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.mean(deviations**3, axis=-1) / values.std(axis=-1) ** 3


def is_heavy_tailed(values: Real) -> Mask:
    """Return whether a few large values dominate the mean over the last axis."""
    count = values.shape[-1]
    is_spread = values.std(axis=-1) > 0.6 * values.mean(axis=-1)
    return is_spread & (count >= 10) & (count < 28 + 25 * _skewness(values) ** 2)  # after Cochran


def paired_ratio_db(first: Real, second: Real) -> tuple[Real, Real, Real]:
    """Return the ratio of two means over the same runs in dB, and its delta-method interval."""
    with np.errstate(divide="ignore", invalid="ignore"):
        means = first.mean(axis=-1, keepdims=True), second.mean(axis=-1, keepdims=True)
        _, low, high = interval_of(first / means[0] - second / means[1])
        ratio = decibels(means[0] / means[1])[..., 0]
    return ratio, ratio + 10 / np.log(10) * low, ratio + 10 / np.log(10) * high


def scenes_of(scene_numbers: NDArray[np.int64]) -> list[slice]:
    """Return the snapshots of each scene, from the scene's number at each snapshot."""
    edges = [0, *(np.flatnonzero(np.diff(scene_numbers)) + 1).tolist(), len(scene_numbers)]
    return list(map(slice, edges, edges[1:]))


def last_tenth(scene: slice) -> slice:
    """Return the snapshots over which a scene's steady state is averaged."""
    return slice(scene.stop - max(1, (scene.stop - scene.start) // 10), scene.stop)


def steady_state(trace_db: Real, scene: slice) -> float:
    """Return the mean power of a trace, (snapshot,), over a scene's last tenth, in dB."""
    return float(decibels(linear(trace_db[last_tenth(scene)]).mean()))


def convergence(trace_db: Real, scene: slice) -> int | None:
    """Return after how many snapshots of a scene a trace stays near its steady state, or None."""
    with np.errstate(invalid="ignore"):
        away = np.flatnonzero(~(abs(trace_db[scene] - steady_state(trace_db, scene)) <= SETTLED_DB))
    count = int(away[-1]) + 1 if away.size else 0
    return count if count < scene.stop - scene.start else None


def is_steady(trace_db: Real, high_db: Real, scene: slice) -> bool:
    """Return whether a trace's drift at the end of a scene is small, or within its interval."""
    earlier = slice(scene.start, scene.stop - (scene.stop - scene.start) // 4)
    level = steady_state(trace_db, scene)
    drift = level - steady_state(trace_db, earlier)
    half_interval = steady_state(high_db, scene) - level
    return not abs(drift) > np.fmax(DRIFT_DB, half_interval)
