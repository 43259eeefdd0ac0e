"""Packs an algorithm's state into one buffer, and lets compiled code read and assign its fields.

The buffer starts with SLOT words for each field: a number itself, or an array's offset, size and
count. It holds no addresses, so a copy of the buffer is a copy of the state.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic

from smcg_sim.core.numeric import Indices
from smcg_sim.engine.compiler import layout, lowering
from smcg_sim.engine.compiler.layout import BLOCK, WIDTH, Packed
from smcg_sim.engine.compiler.llvm import INDEX, Address, ComplexValue
from smcg_sim.engine.compiler.numba_types import (
    Argument,
    Bridge,
    Implementation,
    StateType,
    emitter,
    shape_of,
    type_of,
)
from smcg_sim.engine.state import NUMBERS, Fields, State

SLOT = 3


def pack_states(runs: Sequence[Mapping[str, Any]], fields: Fields, width: int = WIDTH) -> Packed:
    """Return a buffer for each run's values, with vectors in blocks of `width` elements."""
    header = np.zeros((len(runs), -(-len(fields) * SLOT // BLOCK) * BLOCK))
    parts, length = [header], header.shape[1]
    for index, (name, kind) in enumerate(fields):
        slot = header[:, index * SLOT : (index + 1) * SLOT]
        value = np.array([values[name] for values in runs])
        if kind == "integer":
            slot.view(np.int64)[:, 0] = value
        elif kind in NUMBERS:
            slot[:, 0], slot[:, 1] = value.real, value.imag
        else:
            slot.view(np.int64)[:] = length, value.shape[-1], value.shape[1]
            pack = layout.pack_hermitian if kind == "hermitian" else layout.pack
            parts.append(pack(value, width).reshape(len(runs), -1))
            length += parts[-1].shape[1]
    return np.concatenate(parts, axis=1, out=layout.aligned_zeros(len(runs), length))


def unpack_state(
    buffer: Packed, fields: Fields, array: type[np.ndarray] = np.ndarray, width: int = WIDTH
) -> State:
    """Return a buffer as a plain Python state, whose arrays have the class `array`."""
    values: dict[str, Any] = {}
    for index, (name, kind) in enumerate(fields):
        slot = buffer[index * SLOT :][:SLOT]
        offset, size, count = slot.view(np.int64).tolist()
        if kind in NUMBERS:
            values[name] = {"integer": offset, "real": slot[0], "complex": complex(*slot[:2])}[kind]
        elif kind == "hermitian":
            values[name] = layout.unpack_hermitian(buffer[offset:], size, width)
        else:
            length = layout.packed_length(size, width)
            rows = count if kind == "window" else 1
            packed = buffer[offset:][: rows * length].reshape(rows, length)
            vectors = layout.unpack(packed, size, width)
            values[name] = list(vectors) if kind == "window" else vectors[0]
    return State(values, array, fields)


def places_of(buffer: Packed, fields: Fields) -> dict[str, Indices]:
    """Return the indices of each field's doubles in a buffer, in NumPy's order.

    A matrix's factor comes before its elements. Windows are left out.
    """
    places = {}
    for index, (name, kind) in enumerate(fields):
        offset, size, _ = buffer[index * SLOT :][:SLOT].view(np.int64).tolist()
        if kind in NUMBERS:
            places[name] = np.array([index * SLOT])
        elif kind != "window":
            row, column, part = np.ogrid[:size, : size if kind == "hermitian" else 1, :2]
            within = offset + row % WIDTH + part * WIDTH
            if kind == "vector":
                places[name] = (within + row // WIDTH * BLOCK).ravel()
            else:
                blocks = 1 + row // WIDTH * (layout.packed_length(size) // 2) + column
                places[name] = np.append(offset, within + blocks * BLOCK)
    return places


ACCEPTS = {
    "real": ["real"],
    "complex": ["real", "complex"],
    "vector": ["vector"],
    "hermitian": ["hermitian"],
}


@infer_getattr
class FieldTypes(AttributeTemplate):
    key = StateType

    def generic_resolve(self, state: StateType, name: str) -> types.Type | None:
        return type_of(state.fields[name], state.runs) if name in state.fields else None


def slot_of(start: Address, state: StateType, name: str) -> list[Address]:
    """Return the addresses of a field's SLOT words."""
    first = list(state.fields).index(name) * SLOT
    return [start + (first + word) * state.runs for word in range(SLOT)]


def read(start: Address, state: StateType, name: str) -> Any:
    """Emit a read of a field. Return a number, or a view of an array."""
    slot, kind = slot_of(start, state, name), state.fields[name]
    match kind:
        case "integer":
            return slot[0].load(INDEX)
        case "real":
            return slot[0].load_number()
        case "complex":
            return ComplexValue(slot[0].load_number(), slot[1].load_number())
    view = type_of(kind, state.runs).view
    offset, *sizes = (word.load_fixed() for word in slot[: len(view._fields)])
    return view(start + offset * state.runs, *sizes)


@lower_getattr_generic(StateType)
def _get_field(
    context: BaseContext, builder: ir.IRBuilder, state: StateType, raw: ir.Value, name: str
) -> ir.Value:
    bridge = Bridge(context, builder)
    return bridge.wrap(read(bridge.unwrap(state, raw), state, name))


@intrinsic(prefer_literal=True)
def set_field(
    _: Context, state: types.Type, name: types.Type, value: types.Type
) -> Implementation | None:
    """Assign state.name = value. Numba's setattr would cast an expression to the field's type."""
    if not isinstance(state, StateType) or not isinstance(name, types.StringLiteral):
        return None
    field = name.literal_value
    kind = state.fields.get(field, "")
    whole = isinstance(value, types.Integer | types.Boolean)
    if not (whole if kind == "integer" else shape_of(value) in ACCEPTS.get(kind, ())):
        return None

    @emitter
    def emit(bridge: Bridge, target: Argument, _: Argument, new: Argument) -> None:
        start = bridge.unwrap(*target)
        slot = slot_of(start, state, field)
        if kind == "integer":
            slot[0].store(bridge.integer(*new))
        elif kind == "real":
            slot[0].store(bridge.unwrap(*new))
        elif kind == "complex":
            for word, part in enumerate(bridge.complex(*new)):
                slot[word].store(part)
        else:
            lowering.assign(bridge, read(start, state, field), bridge.unwrap(*new))

    return types.void(state, name, value), emit


@intrinsic
def as_state(_: Context, buffer: types.Type, kind: types.Type) -> Implementation:
    """View a packed buffer as a state of the given StateType."""

    @emitter
    def emit(bridge: Bridge, packed: Argument, _: Argument) -> ir.Value:
        return bridge.struct([bridge.array(*packed).data])

    return kind.instance_type(buffer, kind), emit
