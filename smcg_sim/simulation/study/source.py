"""A scenario's snapshots for some runs, and what its algorithms know before the first one."""

from collections.abc import Iterator

import numpy as np

from smcg_sim.core.numeric import Complex, Real
from smcg_sim.engine.algorithm import Batch
from smcg_sim.engine.loop import is_compiled, may_read_symbols
from smcg_sim.engine.protocol import Buffers
from smcg_sim.engine.records import Setup
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.scene.signals import CHUNK_DOUBLES, Chunk, Demand, Signals
from smcg_sim.simulation.study.scenario import Scenario

VECTORIZED = Demand(fewest_runs=512, fewest_snapshots=50)  # many runs share a batch method's call


class SnapshotSource:
    def __init__(self, scenario: Scenario, runs: range, buffers: Buffers | None = None) -> None:
        self.scenario, self.runs, self.scene = scenario, runs, Scene(scenario, runs)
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
            symbols=any(map(may_read_symbols, algorithms)),
            # A task stops only between chunks, and plain Python is slow.
            doubles=CHUNK_DOUBLES if all(map(is_compiled, algorithms)) else CHUNK_DOUBLES // 8,
        )
        return self.signals.chunks(demand, stop)

    def _setups(self) -> list[Setup]:
        """Return a setup for each run and band. Where nothing in it is drawn, runs share it."""
        scene, interferers = self.scene, self.scene.presumed_interferers
        columns = (
            scene.presumed if len(scene.look) > 1 else scene.presumed[: self.scenario.subbands],
            (scene.noise_power * scene.scale**2).tolist(),
            [None] if self.scenario.scale_db is None else self._first_powers().tolist(),
            [None] if interferers is None else list(interferers),
        )
        count = max(map(len, columns))
        rows = zip(*(column * (count // len(column)) for column in columns), strict=True)
        is_inversion = self.scenario.constraints.reference_element is not None
        setups = [
            Setup(
                a, noise_power, data_power, look_deg, manifold, self.solve_at, known, is_inversion
            )
            for (a, look_deg, manifold, *_), noise_power, data_power, known in rows
        ]
        return setups * (len(scene.keys) // count)

    def _first_powers(self) -> Real:
        """Return ‖r‖²/m of each run's first snapshot."""
        chunks = self.signals.chunks(Demand(), 1)
        first = np.concatenate([chunk.block.snapshots.array[:, 0] for chunk in chunks])
        return (first.real**2 + first.imag**2).mean(axis=-1)


def first_snapshots(point: Scenario, count: int) -> tuple[Setup, Complex, Complex]:
    """Return the setup of the first run and band, and its first `count` snapshots and symbols."""
    source, count = SnapshotSource(point, range(1)), min(point.snapshots, count)
    snapshots = np.concatenate([chunk.block.snapshots.array[0] for chunk in source.chunks(count)])
    return source.setups[0], snapshots, source.scene.symbols(0, np.arange(count))[0]
