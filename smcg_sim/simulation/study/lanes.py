"""Chooses which of a scenario's algorithms run with one run in each SIMD lane."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

from smcg_sim.core.fingerprint import once_for_each
from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.driver import Driver, start
from smcg_sim.engine.lanes import LanesFilter, always_updates
from smcg_sim.engine.loop import is_plugin
from smcg_sim.engine.protocol import Filter
from smcg_sim.engine.records import Setup
from smcg_sim.engine.scheduled import ScheduledFilter, SharedSums, schedule_of
from smcg_sim.simulation.scene.scoring import BLOCK_RUNS
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import SnapshotSource

PROBE_SNAPSHOTS = 256


def driver_for(
    source: SnapshotSource, with_output: bool = True, check: Callable[[], None] = lambda: None
) -> Driver:
    """Return a driver of the source's algorithms. `check` is called between batch solutions."""
    scenario, has_lanes = source.scenario, source.signals.arrangement.lanes > 1
    chosen = _in_lanes(scenario) if has_lanes else ()
    # A plug-in's noise may give an all-zero snapshot, which would shift a run's schedule.
    is_regular = has_lanes and not scenario.noise.draws_itself
    shared = cache(lambda schedule: SharedSums(schedule, source.setups, check))

    def backend(algorithm: Algorithm, setups: list[Setup]) -> Filter:
        schedule = is_regular and schedule_of(algorithm, setups[0])
        if schedule and isinstance(algorithm, Batch):
            return ScheduledFilter(algorithm, setups, shared(schedule), with_output)
        return (LanesFilter if id(algorithm) in chosen else start)(algorithm, setups)

    return Driver(source.scenario.algorithms, source.setups, backend)


@once_for_each
def _in_lanes(scenario: Scenario) -> set[int]:
    """Return the ids of the algorithms that run in lanes. They depend only on the scenario."""
    candidates = filter(always_updates, scenario.algorithms)
    return {
        id(each)
        for each in candidates
        if not is_plugin(each) or _takes_same_branches(each, scenario)
    }


def _takes_same_branches(plugin: Algorithm, scenario: Scenario) -> bool:
    """Return whether it compiles for lanes, and a few test runs all take the same branches."""
    settings = {"snapshots": PROBE_SNAPSHOTS, "algorithms": [plugin]}
    source = SnapshotSource(scenario.model_copy(update=settings), range(BLOCK_RUNS))
    with suppress(Exception):  # the other back end then runs it, or reports its error
        trial = LanesFilter(plugin, source.setups)
        for chunk in source if trial.is_small() else ():
            trial.advance(chunk.block)
        return trial.is_small() and not trial.splits
    return False
