"""Converts vectors between the two layouts: runs in the SIMD lanes, and elements in the lanes."""

from functools import cached_property

from numba import types
from numba.core.typing import Context
from numba.extending import intrinsic

from smcg_sim.core.numeric import Complex
from smcg_sim.engine.compiler import layout
from smcg_sim.engine.compiler.kernel import Kernel
from smcg_sim.engine.compiler.layout import PAIR, WIDTH, Packed
from smcg_sim.engine.compiler.llvm import RUNS, Address, ComplexValue, Value, constant, repeat
from smcg_sim.engine.compiler.numba_types import Argument, Bridge, Implementation, emitter
from smcg_sim.engine.protocol import Buffers, Vectors
from smcg_sim.engine.vectors import Vector

MAX_LANE_ELEMENTS = 64  # beyond it a group's matrices leave the cache, and little is padded anyway


def arranged(vectors: Complex, lanes: int) -> Packed:
    """Return vectors, (run, ..., element), packed with `lanes` runs in the lanes."""
    return (
        layout.pack(vectors) if lanes == 1 else layout.in_lanes(layout.pack(vectors, PAIR), lanes)
    )


class LaneVectors(Vectors):
    """Vectors with runs in the lanes, as (group, ..., packed, lane).

    The other layout is made on demand, in the buffer called `name`.
    """

    def __init__(self, size: int, runs: int, lanes: Packed, buffers: Buffers, name: str) -> None:
        self.size = size
        self.runs = runs
        self.lanes = lanes
        self._buffer = (buffers, name)

    @cached_property
    def packed(self) -> Packed:  # type: ignore[override]
        groups, *middle, length, _ = self.lanes.shape
        buffers, name = self._buffer
        new_length = layout.packed_length(self.size)
        packed = buffers.get(name, (groups * RUNS, *middle, new_length))
        source = self.lanes.reshape(groups, -1, length, RUNS)
        _transpose(source, packed.reshape(groups, RUNS, -1, new_length))
        return packed[: self.runs]


def lanes_of(vectors: Vectors) -> Packed:
    """Return the vectors with runs in the lanes, as (group, ..., packed, lane)."""
    return vectors.lanes if isinstance(vectors, LaneVectors) else arranged(vectors.array, RUNS)


def put_in_lane(x: Vector, target: Packed, lane: int) -> None:
    """Copy the vector x into one lane of `target`, (packed, lane). For compiled code."""
    for n in range(len(target) // 2):
        place = n // PAIR * 2 * PAIR + n % PAIR
        target[place, lane], target[place + PAIR, lane] = x[n].real, x[n].imag


@Kernel
def _transpose(source: Packed, target: Packed) -> None:
    for group in range(len(source)):
        for i in range(source.shape[1]):
            _transpose_vector(source[group, i], target[group, :, i])


@intrinsic
def _transpose_vector(_: Context, source: types.Type, target: types.Type) -> Implementation:
    """Copy one vector for each run from `source`, (packed, lane), to `target`, (run, packed)."""

    @emitter
    def emit(bridge: Bridge, in_lanes: Argument, by_run: Argument) -> None:
        builder, given = bridge.builder, bridge.array(*in_lanes)
        start = Address(builder, given.data, RUNS)
        zero = constant(builder, 0)
        pairs = Value(builder, given.nitems) // (4 * RUNS)
        rows = [Address(builder, bridge.pointer(*by_run, zero + run, zero)) for run in range(RUNS)]

        def pair(k: Value) -> ComplexValue:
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
                for _ in range(RUNS.bit_length() - 1):  # each round separates even and odd lanes
                    pieces = [
                        first.pick(range(parity, 2 * WIDTH, 2), second)
                        for parity in (0, 1)
                        for first, second in zip(pieces[::2], pieces[1::2], strict=True)
                    ]
                for row, piece in zip(rows, pieces, strict=True):
                    (row.block(j) + side * WIDTH).store(piece)

    return types.void(source, target), emit
