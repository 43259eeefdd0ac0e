"""The figures that sum up a result, and the warnings that it calls for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smcg_sim.results.points import points_of
from smcg_sim.results.statistics import Array, decibels, interval_of, linear

if TYPE_CHECKING:
    from smcg_sim.results.result import Result

SETTLED_DB = 1.0
STALLED_RATE, STALLED_DB = 0.002, 2.0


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


def divergence_hint(settings: dict[str, Any]) -> str:
    if "step" in settings:
        return "The step is probably too large for the data's power: lower `step`."
    if "loading" in settings:
        return "The covariance estimate is probably near singular: raise `loading`, or the memory."
    return "Check its settings against the data's power."


def warnings_for(result: Result) -> list[str]:
    rows, found = iter(result.summary()), dict[tuple[str, str], list[str]]()
    for point, values in points_of(result):
        where = "".join(f" at {name} = {value:g}" for name, value in values.items())
        late = last_tenth(scenes_of(result.scene[point])[-1])
        for k, settings in enumerate(result.scenario["algorithms"]):
            row, failed_at = next(rows), result.run_failed_at[*point, k]
            selective = settings.get("bound", {"type": "rate"})["type"] != "rate"
            if row["failed_runs"]:
                kind, text = (
                    "failed",
                    (
                        f"diverged in {row['failed_runs']} of {result.runs} runs{where}, first at snapshot "
                        f"{failed_at[failed_at > 0].min()}. They count as SINR 0 from then on. {divergence_hint(settings)}"
                    ),
                )
            elif selective and row["update_rate"] > 0.5:
                kind, text = (
                    "busy",
                    (
                        f"updates on {row['update_rate']:.0%} of the snapshots{where}, as its bound lies under "
                        "the desired signal. Raise the bound, or use `bound: rate`."
                    ),
                )
            elif (
                selective
                and result.update_rate[*point, k, late].mean() < STALLED_RATE
                and row["below_optimum_db"] > STALLED_DB
            ):
                kind, text = (
                    "stalled",
                    (
                        f"has stalled {row['below_optimum_db']:.1f} dB under the optimum{where}, as its output stays "
                        "within the bound. Lower the bound, raise `loading`, or use `bound: rate`."
                    ),
                )
            else:
                continue
            found.setdefault((row["algorithm"], kind), []).append(text)
    return [
        f"{label} {texts[0]}"
        + f" So too at {len(texts) - 1} more of the sweep's points." * (len(texts) > 1)
        for (label, _), texts in found.items()
    ]
