"""The figures that sum up a result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smcg_sim.results.points import points_of
from smcg_sim.results.statistics import Array, decibels, interval_of, linear

if TYPE_CHECKING:
    from smcg_sim.results.result import Result

SETTLED_DB = 1.0


def last_tenth(scene: slice) -> slice:
    return slice(scene.stop - max(1, (scene.stop - scene.start) // 10), scene.stop)


def scenes_of(scene_numbers: Any) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(scene_numbers)) + 1).tolist(), len(scene_numbers)]
    return list(map(slice, edges, edges[1:]))


def steady_state(trace_db: Array, scene: slice) -> float:
    return float(decibels(linear(trace_db[last_tenth(scene)]).mean()))


def convergence(trace_db: Array, scene: slice) -> int | None:
    """The snapshots into a scene after which the mean stays near its steady state, if it does."""
    with np.errstate(invalid="ignore"):
        away = np.flatnonzero(~(abs(trace_db[scene] - steady_state(trace_db, scene)) <= SETTLED_DB))
    count = int(away[-1]) + 1 if away.size else 0
    return count if count < scene.stop - scene.start else None


def summarise(result: Result) -> list[dict[str, Any]]:
    steady, low, high = map(decibels, interval_of(linear(result.run_sinr_db)))
    rows = []
    for point, values in points_of(result):
        scenes = scenes_of(result.scene[point])
        optimum = steady_state(result.constrained_optimum_sinr_db[point], scenes[-1])
        for k, label in enumerate(result.algorithm):
            at = (*point, k)
            row = {
                "algorithm": label,
                "sinr_db": float(steady[at]),
                "sinr_low_db": float(low[at]),
                "sinr_high_db": float(high[at]),
                "optimum_sinr_db": steady_state(result.optimum_sinr_db[point], scenes[-1]),
                "constrained_optimum_sinr_db": optimum,
                "below_optimum_db": optimum - float(steady[at]),
                "converged_after": [convergence(result.sinr_db[at], scene) for scene in scenes],
                "update_rate": float(result.update_rate[at].mean()),
                "failed_runs": int(np.count_nonzero(result.run_failed_at[at])),
            }
            rows.append(values | row)
    return rows
