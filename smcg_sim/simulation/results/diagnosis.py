"""Finds the algorithms of a result that diverged, stalled or have an unreliable mean."""

from collections.abc import Sequence
from typing import Any

from smcg_sim.algorithms.base import SetMembership
from smcg_sim.algorithms.bounds import RateBound
from smcg_sim.algorithms.registry import divergence_hint
from smcg_sim.core.numeric import linear
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.simulation.results.result import Point, Result, last_scene, points_of, summary_at
from smcg_sim.simulation.results.statistics import is_heavy_tailed, last_tenth

# A stalled algorithm has a lower update rate than this, and is further below the optimum.
STALLED_RATE, STALLED_DB = 0.002, 2.0


def warnings_for(result: Result, algorithms: Sequence[Algorithm]) -> list[str]:
    """Return one warning for each algorithm and kind of problem, however many points have it."""
    found = dict[tuple[str, str], list[str]]()
    for point, values in points_of(result):
        where = "".join(f" at {name} = {value:g}" for name, value in values.items())
        for algorithm, row in zip(algorithms, summary_at(result, point), strict=True):
            if problem := _problem(result, point, algorithm, row):
                label, (kind, text) = algorithm.label, problem
                found.setdefault((label, kind), []).append(f"{label}{where} {kind} {text}")
    return [
        f"{first} The same happens at {len(others)} more of the sweep's points."
        if others
        else first
        for first, *others in found.values()
    ]


def _problem(
    result: Result, point: Point, algorithm: Algorithm, row: dict[str, Any]
) -> tuple[str, str] | None:
    """Return the kind of problem at one sweep point, and the rest of its sentence."""
    at = (*point, result.index(algorithm.label))
    if row["failed_runs"]:
        failed_at = result.run_failed_at[at]
        in_metrics = "The other metrics leave them out. " if result.metrics else ""
        return "diverged", (
            f"in {row['failed_runs']} of {result.runs} runs, first at snapshot "
            f"{failed_at[failed_at > 0].min()}. They count as SINR 0 from then on. "
            f"{in_metrics}{divergence_hint(algorithm)}"
        )
    if result.average == "linear" and is_heavy_tailed(linear(result.run_sinr_db[at])):
        return "has a linear mean that is dominated by a few runs,", (
            "so the true mean may be higher. The summary's interval is widened to allow for that. "
            "Use `average: db`, or look at the percentiles."
        )
    if not isinstance(algorithm, SetMembership) or isinstance(algorithm.bound, RateBound):
        return None  # the rate bound keeps its target
    if row["update_rate"] > 0.5:
        return "updates", (
            f"on {row['update_rate']:.0%} of the snapshots, because its bound is below the desired "
            "signal's amplitude. Raise the bound, or use `bound: rate`."
        )
    final_rate = result.update_rate[at][last_tenth(last_scene(result, point))].mean()
    is_sparse = result.scenario["report_at"]
    if not is_sparse and final_rate < STALLED_RATE and row["below_optimum_db"] > STALLED_DB:
        return "has stalled", (
            f"{row['below_optimum_db']:.1f} dB under the optimum, because its output stays within "
            "the bound. Lower the bound, raise `loading`, or use `bound: rate`."
        )
    return None
