"""The true steering vectors of a scene and their optimum SINR, laid out for the kernels."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Complex, Indices, Real, of_runs
from smcg_sim.engine.compiler.layout import (
    PAIR,
    WIDTH,
    Packed,
    aligned_zeros,
    out_of_lanes,
    packed_length,
    unpack,
)
from smcg_sim.engine.compiler.llvm import RUNS
from smcg_sim.engine.lane_vectors import MAX_LANE_ELEMENTS, LaneVectors, arranged
from smcg_sim.engine.protocol import Buffers, Vectors
from smcg_sim.simulation.scene.kernels import optima, steer, transform
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.scene.scoring import Scoring
from smcg_sim.simulation.scene.sinr import optimum_over_bands, optimum_sinr, power_inversion_sinr


class Arrangement:
    """Makes the vectors of a scene's runs: side by side in the lanes, unless the array is large."""

    def __init__(self, scene: Scene, basis: Complex | None, buffers: Buffers) -> None:
        """basis: T of any further constraints, (run or 1, m, size)."""
        self.elements, self.buffers = scene.settings.entries, buffers
        self.lanes = RUNS if self.elements <= MAX_LANE_ELEMENTS else 1
        self.lane_axis = (RUNS,) if self.lanes > 1 else ()  # the end of an array's shape
        self.rows = None if basis is None else arranged(basis.conj(), self.lanes)
        self.size = self.elements if basis is None else basis.shape[-1]
        self.is_shared = basis is None or len(basis) == 1

    def groups(self, values: NDArray[Any], runs: slice) -> NDArray[Any]:
        """Return the groups of `values` that hold these runs, or the one group that they share."""
        part = slice(runs.start // self.lanes, -(-runs.stop // self.lanes))
        return values[part] if len(values) > 1 else values

    def room(self, name: str, runs: int, shape: tuple[int, ...], size: int) -> Packed:
        length = packed_length(size, WIDTH if self.lanes == 1 else PAIR)
        return self.buffers.get(name, (-(-runs // self.lanes), *shape, length, *self.lane_axis))

    def vectors(self, name: str, runs: int, values: Packed, size: int) -> Vectors:
        if self.lanes == 1:
            return Vectors(size, packed=values)
        return LaneVectors(size, runs, values, self.buffers, f"packed {name}")

    def unpacked(self, values: Packed, runs: int) -> Complex:
        """Return vectors of m elements as (run, ..., m). One group may stand for all the runs."""
        if self.lanes == 1:
            return unpack(values, self.elements)
        by_run = out_of_lanes(values, runs)
        return unpack(by_run if len(by_run) == runs else by_run[:1], self.elements, PAIR)

    def reduced(self, name: str, count: int, values: Packed, runs: slice) -> Vectors:
        """Return these vectors as the algorithms see them, which is Tᴴx under constraints."""
        if self.rows is None:
            return self.vectors(name, count, values, self.size)
        middle = values.shape[1 : -1 - len(self.lane_axis)]
        out = self.room(f"reduced {name}", count, middle, self.size)
        source, target = (x.reshape(len(x), -1, *x.shape[1 + len(middle) :]) for x in (values, out))
        transform(source, self.elements, self.groups(self.rows, runs), self.size, target)
        return self.vectors(f"reduced {name}", count, out, self.size)


class Responses(NamedTuple):
    """The sources over one chunk. The arrays are valid until the next ones are made."""

    sources: Packed  # √P·a of each leader, (group or 1, snapshot or 1, leader, packed)
    scoring: Scoring
    optimum: Real  # (1 or 2, run or 1, snapshot or 1); the second is under the constraints


class TrueResponses:
    """Makes the responses for one stretch with the same sources present.

    Plane waves of fixed power on elements with only gain and position errors take the `steer`
    kernel. All other scenes use `Scene.responses`, which gives the same numbers for those.
    """

    def __init__(self, scene: Scene, present: Indices, arrangement: Arrangement) -> None:
        self.scene, self.present, self.arrangement = scene, present, arrangement
        self.leaders = present[scene.leaders(present) == present]
        self.is_moving = scene.is_moving(present)
        m, lanes = arrangement.elements, arrangement.lanes
        self._is_plain = scene.has_plain_noise and _has_plane_waves(scene)
        if self._is_plain:
            directions = scene.doa[:, present] + 1j * scene.elevation[:, present]
            parts = np.broadcast_arrays(*scene.true_positions.transpose(2, 0, 1), scene.gains)
            self._directions = arranged(directions[:, np.newaxis], lanes)
            self._elements = arranged(np.stack(parts, axis=1), lanes)
            motion = scene.speed, scene.start, scene.amplitude[0] / m**0.5
            self._motion = np.column_stack(motion)[present]
            line = np.arange(m)[:, np.newaxis] * scene.true_positions[:, 1:2]
            self._is_uniform = bool((scene.true_positions == line).all())
            varying = len(directions), len(parts[0])
        else:
            self._first = scene.responses(present, [0])  # these are constant unless a source moves
            varying = len(self._first), max(len(self._noise_terms[0]), len(scene.scale))
        self.is_shared = max(varying) == 1 and arrangement.is_shared

    @cached_property
    def _noise_terms(self) -> tuple[Real, Complex]:
        """The noise as white noise and sources: (run or 1,) and (run or 1, source, m)."""
        scene = self.scene
        if scene.settings.noise.is_white:
            return scene.noise_power, np.zeros((1, 0, scene.settings.entries), complex)
        values, vectors = np.linalg.eigh(scene.noise_covariance)
        return values[:, 0], (vectors * np.sqrt(values - values[:, :1])[:, np.newaxis]).mT[:, 1:]

    def at(self, runs: slice, span: slice) -> Responses:
        scene, layout = self.scene, self.arrangement
        count, m = 1 if self.is_shared else runs.stop - runs.start, layout.elements
        if self._is_plain:
            length = span.stop - span.start if self.is_moving else 1
            A = scored = layout.room("sources", count, (length, len(self.present)), m)
            geometry = (
                layout.groups(values, runs) for values in (self._directions, self._elements)
            )
            steer(*geometry, self._is_uniform, self._motion, span.start, A)
            noise = float(scene.noise_power[0])
        else:
            A, scored = self._from_chain(runs, span, count)
            noise = 1.0
        seen = layout.reduced("sources", count, scored, runs)
        both = (
            [seen] if layout.rows is None else [layout.vectors("sources", count, scored, m), seen]
        )
        optimum = np.array(self._optima(both, runs, count, noise))
        return Responses(A, Scoring(seen, self.is_moving, scene.paths, noise), optimum)

    def _from_chain(self, runs: slice, span: slice, count: int) -> tuple[Packed, Packed]:
        """Return the sources as received, and as scored, which is over white noise of power 1."""
        scene = self.scene
        white, coloured = self._noise_terms
        A = of_runs(self._first, runs)
        if self.is_moving:
            A = scene.responses(self.present, range(span.start, span.stop), runs)
        A = np.broadcast_to(A, (count, *A.shape[1:]))
        coloured = of_runs(coloured, runs)[:, np.newaxis]
        rows = np.concatenate(
            [A, np.broadcast_to(coloured, (*A.shape[:2], *coloured.shape[2:]))], 2
        )
        if coloured.size and not scene.settings.inverts_power:  # m rows make the same covariance
            signal, others = np.split(rows, [scene.paths], axis=2)
            rows = np.concatenate([signal, np.linalg.qr(others, mode="r")], 2)
        scale, white = (of_runs(x, runs).reshape(-1, 1, 1, 1) for x in (scene.scale, white))
        lanes = self.arrangement.lanes
        return arranged(A * scale, lanes), arranged(rows / np.sqrt(white), lanes)

    def _optima(self, both: list[Vectors], runs: slice, count: int, noise: float) -> list[Real]:
        """Return the best SINR, and any other under the constraints, each (run or 1, snapshot).

        `both` has the sources, and then any that the algorithms see in their place.
        """
        scene, bands = self.scene, self.scene.settings.subbands
        if bands == 1 and not scene.settings.inverts_power:
            return [self._optimum(vectors, count, noise) for vectors in both]
        terms, seen = (scene.paths, noise, bands), both[-1].array
        if bands == 1:
            best = self._optimum(both[0], count, noise)
        else:
            best = optimum_over_bands(both[0].array, *terms)
        presumed = scene.presumed[runs] if len(scene.presumed) > 1 else scene.presumed
        steering = np.array([each.steering for each in presumed[:count]])
        if not scene.settings.inverts_power:
            return [best, optimum_over_bands(seen, *terms, steering)]
        is_sent = np.ones(seen.shape[2], bool)  # the last rows may be coloured noise
        is_sent[: len(self.leaders)] = scene.is_sent(self.leaders)
        return [best, power_inversion_sinr(seen, *terms, steering, is_sent)]

    def _optimum(self, sources: Vectors, count: int, noise: float) -> Real:
        paths = self.scene.paths
        rows = sources.lanes.shape[2] if isinstance(sources, LaneVectors) else 0
        if not (isinstance(sources, LaneVectors) and paths == 1 < rows <= sources.size + 1):
            return optimum_sinr(sources.array, paths, noise)
        groups, length = sources.lanes.shape[:2]
        room = aligned_zeros(rows, packed_length(rows - 1, PAIR), RUNS)
        out = np.empty((groups, RUNS, length))
        optima(sources.lanes, sources.size, noise, room, out)
        return out.reshape(-1, length)[:count]


def _has_plane_waves(scene: Scene) -> bool:
    has_only_gains = len(scene.true_manifold(slice(1)).parts) == 1
    has_fixed_powers = not scene.has_drawn_powers and np.isrealobj(scene.amplitude)
    return has_only_gains and has_fixed_powers and bool(np.isinf(scene.range).all())
