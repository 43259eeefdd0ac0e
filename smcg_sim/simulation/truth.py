"""The true steering vectors of a scene and their optimum SINR, laid out for the kernels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.backends.layout import PAIR, WIDTH, Packed, aligned_zeros, packed_length
from smcg_sim.backends.protocol import Buffers, Vectors
from smcg_sim.backends.simd.lane_vectors import MAX_LANE_ELEMENTS, LaneVectors, arranged
from smcg_sim.backends.simd.snapshots import optima, steer, transform
from smcg_sim.backends.simd.values import RUNS
from smcg_sim.language.records import Complex
from smcg_sim.signals.sinr import optimum_sinr
from smcg_sim.simulation.scene import Scene


class Arrangement:
    """Makes the vectors of a scene's runs: side by side in the lanes, unless the array is large."""

    def __init__(self, scene: Scene, basis: Complex | None, buffers: Buffers) -> None:
        self.elements, self.buffers = len(scene.positions), buffers
        self.lanes = RUNS if self.elements <= MAX_LANE_ELEMENTS else 1
        self.rows = None if basis is None else arranged(basis.conj(), self.lanes)
        self.size = self.elements if basis is None else basis.shape[-1]
        self.is_shared = basis is None or len(basis) == 1

    def groups(self, values: Any, runs: slice) -> Any:
        """Of these runs, unless all share the one."""
        part = slice(runs.start // self.lanes, -(-runs.stop // self.lanes))
        return values[part] if len(values) > 1 else values

    def room(self, name: str, runs: int, shape: tuple[int, ...], size: int) -> Packed:
        length = packed_length(size, WIDTH if self.lanes == 1 else PAIR)
        lanes = (self.lanes,) * (self.lanes > 1)
        return self.buffers.get(name, (-(-runs // self.lanes), *shape, length, *lanes))

    def vectors(self, name: str, runs: int, values: Packed, size: int) -> Vectors:
        if self.lanes == 1:
            return Vectors(size, packed=values)
        return LaneVectors(size, runs, values, self.buffers, f"packed {name}")

    def reduced(self, name: str, count: int, values: Packed, runs: slice) -> Vectors:
        """What the algorithms see of these vectors: Tᴴx under further constraints."""
        if self.rows is None:
            return self.vectors(name, count, values, self.size)
        middle = values.shape[1 : -1 - (self.lanes > 1)]
        out = self.room(f"reduced {name}", count, middle, self.size)
        flat = (x.reshape(len(x), -1, *x.shape[1 + len(middle) :]) for x in (values, out))
        transform(next(flat), self.elements, self.groups(self.rows, runs), self.size, next(flat))
        return self.vectors(f"reduced {name}", count, out, self.size)


class Truth:
    """For one stretch with the same sources present."""

    def __init__(self, scene: Scene, present: NDArray[np.intp], arrangement: Arrangement) -> None:
        self.scene, self.present, self.arrangement = scene, present, arrangement
        m, lanes = arrangement.elements, arrangement.lanes
        directions = scene.doa[:, present] + 1j * scene.elevation[:, present]
        parts = np.broadcast_arrays(*scene.true_positions.transpose(2, 0, 1), scene.gains)
        self.directions = arranged(directions[:, np.newaxis], lanes)
        self.elements = arranged(np.stack(parts, axis=1), lanes)
        self.motion = np.column_stack([scene.speed, scene.start, scene.amplitude / m**0.5])[present]
        line = np.arange(m)[:, np.newaxis] * scene.true_positions[:, 1:2]
        self.is_uniform = bool((scene.true_positions == line).all())
        self.is_moving = bool(scene.speed[present].any())
        self.is_shared = len(directions) == len(parts[0]) == 1 and arrangement.is_shared
        self._desired = None
        if scene.is_distorted:
            self._desired = scene.true_steering(present[: scene.paths], [0])
            self.is_shared &= len(self._desired) == 1
        self._room = None
        if lanes > 1 and scene.paths == 1 and 1 < len(present) <= arrangement.size + 1:
            self._room = aligned_zeros(len(present), packed_length(len(present) - 1, PAIR), lanes)

    def at(self, runs: slice, span: slice) -> tuple[Packed, Vectors, NDArray[np.float64]]:
        """√P·a as (group or 1, snapshot or 1, source, packed), as algorithms see it, and optima."""
        scene, own = self.scene, self.arrangement
        count, m = 1 if self.is_shared else runs.stop - runs.start, own.elements
        length = span.stop - span.start if self.is_moving else 1
        A = own.room("sources", count, (length, len(self.present)), m)
        geometry = (own.groups(values, runs) for values in (self.directions, self.elements))
        steer(*geometry, self.is_uniform, self.motion, span.start, A)
        if (desired := self._desired) is not None:
            if scene.speed[0]:
                desired = scene.true_steering(
                    self.present[: scene.paths], range(span.start, span.stop), runs
                )
            elif len(desired) > 1:
                desired = desired[runs]
            A[:, :, : scene.paths] = arranged(desired, own.lanes)
        seen = own.reduced("sources", count, A, runs)
        both = [seen] if own.rows is None else [own.vectors("sources", count, A, m), seen]
        return A, seen, np.array([self._optimum(vectors, count) for vectors in both])

    def _optimum(self, sources: Vectors, count: int) -> NDArray[np.float64]:
        noise = self.scene.scenario.noise_power
        if self._room is None or not isinstance(sources, LaneVectors):
            return optimum_sinr(sources.array, self.scene.paths, noise)
        groups, length = sources.lanes.shape[:2]
        out = np.empty((groups, RUNS, length))
        optima(sources.lanes, sources.size, noise, self._room, out)
        return out.reshape(-1, length)[:count]
