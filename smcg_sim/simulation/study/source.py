"""A scenario's snapshots for some runs, and its algorithms made ready for them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import cycle, islice

import numpy as np

from smcg_sim.core.fingerprint import once_for_each
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.driver import Driver, start
from smcg_sim.engine.lanes import LanesFilter, always_updates
from smcg_sim.engine.loop import is_compiled, is_plugin
from smcg_sim.engine.needs import needs_of
from smcg_sim.engine.protocol import Buffers, Filter
from smcg_sim.engine.records import Setup
from smcg_sim.engine.scheduled import ScheduledFilter, SharedSums, schedule_of
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.scene.scoring import BLOCK_RUNS
from smcg_sim.simulation.scene.signals import CHUNK_DOUBLES, Chunk, Demand, Signals
from smcg_sim.simulation.study.scenario import Scenario

VECTORIZED = Demand(fewest_runs=512, fewest_snapshots=50)  # many runs share a batch method's call
PROBE_SNAPSHOTS = 256


class SnapshotSource:
    def __init__(self, scenario: Scenario, runs: range, buffers: Buffers | None = None) -> None:
        self.scenario = scenario
        self.runs = runs
        self.scene = Scene(scenario, runs)
        bases = [each.basis for each in self.scene.presumed]
        self.basis = None if bases[0] is None else np.array(bases)  # T: (run or 1, m, size)
        self.signals = Signals(self.scene, runs, self.basis, buffers or Buffers())
        self.elements, self.size = self.signals.elements, self.signals.arrangement.size
        solve_at = set(scenario.report_at or ())
        if scenario.metrics:  # metrics score the output, made with the previous snapshot's weights
            solve_at |= {number - 1 for number in solve_at} - {0}
        self.solve_at = tuple(sorted(solve_at))
        self.setups = self._setups()

    def __iter__(self) -> Iterator[Chunk]:
        return self.chunks(self.scenario.snapshots)

    def chunks(self, stop: int) -> Iterator[Chunk]:
        """Yield the snapshots before the index `stop`, in chunks that suit the algorithms."""
        algorithms = self.scenario.algorithms
        is_vectorized = any(isinstance(each, Batch) and each.vectorized for each in algorithms)
        demand = (VECTORIZED if is_vectorized else Demand())._replace(
            symbols=any(needs_of(each).symbols is not False for each in algorithms),
            # A task stops only between chunks, and plain Python is slow.
            doubles=CHUNK_DOUBLES if all(map(is_compiled, algorithms)) else CHUNK_DOUBLES // 8,
        )
        return self.signals.chunks(demand, stop)

    def _setups(self) -> list[Setup]:
        """Return a setup for each run and band. Where nothing in it is drawn, runs share it."""
        scene, scenario, interferers = self.scene, self.scenario, self.scene.presumed_interferers
        presumed = scene.presumed if len(scene.look) > 1 else scene.presumed[: scenario.subbands]
        noise_powers = (scene.noise_power * scene.scale**2).tolist()
        data_powers = [None] if scenario.scale_db is None else self._first_powers().tolist()
        columns = (
            presumed,
            noise_powers,
            data_powers,
            [None] if interferers is None else interferers,
        )
        count = max(map(len, columns))
        rows = islice(zip(*map(cycle, columns), strict=True), count)  # a short column repeats
        setups = [
            Setup(
                steering=each.steering,
                noise_power=noise_power,
                data_power=data_power,
                look_deg=each.look_deg,
                manifold=each.manifold,
                solve_at=self.solve_at,
                interferers_deg=directions,
                is_inversion=scenario.inverts_power,
            )
            for each, noise_power, data_power, directions in rows
        ]
        return setups * (len(scene.keys) // count)

    def _first_powers(self) -> Real:
        """Return ‖r‖²/m of each run's first snapshot."""
        chunks = self.signals.chunks(Demand(), 1)
        first = np.concatenate([chunk.block.snapshots.array[:, 0] for chunk in chunks])
        return (first.real**2 + first.imag**2).mean(axis=-1)


def first_snapshots(point: Scenario, count: int) -> tuple[Setup, Complex, Complex]:
    """Return the setup of the first run and band, and its first `count` snapshots and symbols."""
    source = SnapshotSource(point, range(1))
    count = min(point.snapshots, count)
    snapshots = np.concatenate([chunk.block.snapshots.array[0] for chunk in source.chunks(count)])
    return source.setups[0], snapshots, source.scene.symbols(0, np.arange(count))[0]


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
