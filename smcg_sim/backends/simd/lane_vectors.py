"""Vectors with runs in the lanes, and the way from there to elements in the lanes."""

from functools import cached_property
from typing import Any

from numba import types
from numba.extending import intrinsic

from smcg_sim.backends import layout
from smcg_sim.backends.layout import PAIR, WIDTH, Packed
from smcg_sim.backends.protocol import Buffers, Vectors
from smcg_sim.backends.simd.compiler import Kernel
from smcg_sim.backends.simd.control import repeat
from smcg_sim.backends.simd.memory import Address
from smcg_sim.backends.simd.numba_types import Bridge
from smcg_sim.backends.simd.values import RUNS, Value, constant
from smcg_sim.language.primitives import Vector
from smcg_sim.language.records import Complex

MAX_LANE_ELEMENTS = 64  # beyond it a group's matrices leave the cache, and little is padded anyway


def arranged(vectors: Complex, lanes: int) -> Packed:
    """From (run, ..., element), with this many runs side by side."""
    return (
        layout.pack(vectors) if lanes == 1 else layout.in_lanes(layout.pack(vectors, PAIR), lanes)
    )


class LaneVectors(Vectors):
    def __init__(self, size: int, runs: int, lanes: Packed, room: Buffers, name: str) -> None:
        """lanes: (group, ..., packed, lane). The other layout goes to this buffer when wanted."""
        self.size, self.runs, self.lanes, self._room = size, runs, lanes, (room, name)

    @cached_property
    def packed(self) -> Packed:  # type: ignore[override]
        groups, *middle, length, _ = self.lanes.shape
        (room, name), new_length = self._room, layout.packed_length(self.size)
        packed = room.get(name, (groups * RUNS, *middle, new_length))
        source = self.lanes.reshape(groups, -1, length, RUNS)
        _transpose(source, packed.reshape(groups, RUNS, -1, new_length))
        return packed[: self.runs]


def lanes_of(vectors: Vectors) -> Packed:
    return vectors.lanes if isinstance(vectors, LaneVectors) else arranged(vectors.array, RUNS)


def put_in_lane(x: Vector, target: Packed, lane: int) -> None:
    """For compiled code: x has its elements in the lanes, and target is (packed, lane)."""
    for n in range(len(target) // 2):
        place = n // PAIR * 2 * PAIR + n % PAIR
        target[place, lane], target[place + PAIR, lane] = x[n].real, x[n].imag


@Kernel
def _transpose(source: Packed, target: Packed) -> None:
    for group in range(len(source)):
        for i in range(source.shape[1]):
            _transpose_vector(source[group, i], target[group, :, i])


@intrinsic
def _transpose_vector(_: Any, source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bridge, zero = Bridge(context, builder), constant(builder, 0)
        given = bridge.array(source, arguments[0])
        start, pairs = (
            Address(builder, given.data, RUNS),
            Value(builder, given.nitems) // (4 * RUNS),
        )
        rows = [
            Address(builder, bridge.pointer(target, arguments[1], zero + run, zero))
            for run in range(RUNS)
        ]

        def pair(k: Value) -> Any:
            inside = k.compare("<", pairs)
            block = start.block(inside.choose(k, zero)).load_block()
            return block.map(lambda part: inside.choose(part, constant(builder, 0.0)))

        with repeat(rows[0].blocks(pairs * PAIR)) as j:
            blocks = [pair(j * (WIDTH // PAIR) + k) for k in range(WIDTH // PAIR)]
            for side, parts in enumerate(zip(*blocks, strict=True)):
                pieces = [
                    part.pick(range(k, k + WIDTH))
                    for part in parts
                    for k in range(0, part.lanes, WIDTH)
                ]
                for _ in range(RUNS.bit_length() - 1):  # each round takes evens from odds
                    pieces = [
                        first.pick(range(parity, 2 * WIDTH, 2), second)
                        for parity in (0, 1)
                        for first, second in zip(pieces[::2], pieces[1::2], strict=True)
                    ]
                for row, piece in zip(rows, pieces, strict=True):
                    (row.block(j) + side * WIDTH).store(piece)
        return context.get_dummy_value()

    return types.void(source, target), emit
