"""Operation counts, as a table and as the cost of a stored result's algorithms."""

import math
from collections.abc import Mapping
from typing import Any

from smcg_sim.algorithms.registry import ALGORITHMS
from smcg_sim.core.errors import InputError
from smcg_sim.figures.tables import Table
from smcg_sim.simulation.reports.summaries import operations_table
from smcg_sim.simulation.results.result import Point, ResultData, points_of, scenario_at, summary_at
from smcg_sim.simulation.study.operations import operation_rows, operations_in, running_rate
from smcg_sim.simulation.study.runner import run
from smcg_sim.simulation.study.study import ScenarioLike, Study


def operations(
    scenario: ScenarioLike,
    *,
    runs: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Table:
    """Count each algorithm's complex additions and multiplications, as `smcg-sim ops` does.

    The scenario is run for its update rates, with the keywords of `run`. A Result has them
    already. The table's `rows` hold the numbers, which are NaN where they cannot be counted.
    """
    if isinstance(scenario, ResultData) and runs is None and overrides is None:
        result = scenario
    else:
        result = run(scenario, runs=runs, overrides=overrides, workers=workers, progress=progress)
    return operations_table(result, operation_rows(Study.of(result), result))


def stored_cost(result: ResultData, point: Point, k: int) -> tuple[float, str]:
    """Return algorithm k's multiplications per snapshot at a sweep point, or NaN and the reason.

    Each algorithm is counted alone, so that a missing plug-in affects only its own count.
    """
    scenario = scenario_at(result.scenario, dict(points_of(result))[point])
    settings = scenario["algorithms"][k]
    if settings["type"] not in ALGORITHMS:
        return math.nan, "a plug-in is not loaded; give --plugin FILE"
    ignored = ("styles", "metrics", "report_at")
    alone = {key: value for key, value in scenario.items() if key not in ignored}
    try:
        study = Study.of(alone | {"algorithms": [settings]})
    except InputError as error:
        return math.nan, str(error).splitlines()[0]
    hashes = {plugin["name"]: plugin["sha256"] for plugin in result.provenance["plugins"]}
    if any(hashes.get(plugin["name"]) != plugin["sha256"] for plugin in study.plugins):
        return math.nan, "a plug-in has changed since the runs; run them again"
    measured_rate = summary_at(result, point)[k]["update_rate"]
    (counts,) = operations_in(study.scenario)
    rate = running_rate(study.scenario.algorithms[0], measured_rate, result)
    cost = counts.total(rate).multiplications
    return cost, "ordinary NumPy code cannot be counted" if math.isnan(cost) else ""
