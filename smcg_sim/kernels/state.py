"""Named fields that hooks read and assign, as a Python object or packed into one buffer.

The buffer starts with SLOT words for each field: a number itself, or an array's offset, size and
count. It holds no addresses, so a copy of it is a copy of the state.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from smcg_sim.errors import suggest
from smcg_sim.kernels import layout
from smcg_sim.kernels.layout import BLOCK, Packed

Kind = Literal["integer", "real", "complex", "vector", "hermitian", "window"]
Fields = tuple[tuple[str, Kind], ...]
SLOT = 3
NUMBERS = ("integer", "real", "complex")
DTYPES = {"integer": int, "real": float}


def kind_of(name: str, value: Any) -> Kind:
    if isinstance(value, list | tuple) and np.ndim(value) == 2:
        return "window"
    array = np.asarray(value)
    if array.dtype.kind in "biufc" and array.size:
        if array.ndim == 0:
            return {"f": "real", "c": "complex"}.get(array.dtype.kind, "integer")  # type: ignore[return-value]
        if array.ndim == 1:
            return "vector"
        if (
            array.shape == (len(array),) * 2
            and abs(array - array.conj().T).max() <= 1e-9 * abs(array).max()
        ):
            return "hermitian"
    raise TypeError(
        f"the field {name} must be a number, a vector, a Hermitian matrix or a list of vectors"
    )


def fields_of(values: Mapping[str, Any]) -> Fields:
    return tuple((name, kind_of(name, value)) for name, value in values.items())


class State:
    """The fields that `init` returned. As in compiled code, an assignment keeps a field's kind."""

    def __init__(self, values: Mapping[str, Any], array: type[np.ndarray] = np.ndarray) -> None:
        vars(self).update(_kinds=dict(fields_of(values)), _array=array)
        for name, value in values.items():
            self._keep(name, value)

    def _keep(self, name: str, value: Any) -> None:
        kind = self._kinds[name]
        copy: Any = np.array(value, dtype=DTYPES.get(kind, complex))
        vars(self)[name] = int(copy) if kind == "integer" else copy.view(self._array)[()]

    def __getattr__(self, name: str) -> Any:
        known = [key for key in vars(self).get("_kinds", ()) if not key.startswith("_")]
        raise AttributeError(
            f"the state has no field {name} ({suggest(name, known)}). To add it, return it from "
            "init; a parameter that is text or None must become a number there."
        )

    def __setattr__(self, name: str, value: Any) -> None:
        old, kind = getattr(self, name), self._kinds[name]
        if np.shape(value) != np.shape(old):
            raise TypeError(f"{name} has the shape {np.shape(old)}, not {np.shape(value)}")
        if kind not in NUMBERS:
            old[...] = value
        elif NUMBERS.index(given := kind_of(name, value)) > NUMBERS.index(kind):
            start = "0.0" if given == "real" else "0j"
            raise TypeError(f"{name} is {kind} but gets a {given} number: start it as {start}")
        else:
            self._keep(name, value)


def pack_state(values: Mapping[str, Any], fields: Fields) -> Packed:
    header = np.zeros(-(-len(fields) * SLOT // BLOCK) * BLOCK)
    parts = [header]
    for index, (name, kind) in enumerate(fields):
        slot, value = header[index * SLOT :][:SLOT], np.asarray(values[name])
        if kind == "integer":
            slot.view(np.int64)[0] = value
        elif kind in NUMBERS:
            slot[:2] = value.real, value.imag
        else:
            slot.view(np.int64)[:] = sum(map(len, parts)), value.shape[-1], len(value)
            pack = layout.pack_hermitian if kind == "hermitian" else layout.pack
            parts.append(pack(value).ravel())
    return np.concatenate(parts, out=layout.aligned_zeros(sum(map(len, parts))))


def unpack_state(buffer: Packed, fields: Fields) -> State:
    values: dict[str, Any] = {}
    for index, (name, kind) in enumerate(fields):
        slot = buffer[index * SLOT :][:SLOT]
        offset, size, count = slot.view(np.int64).tolist()
        if kind in NUMBERS:
            values[name] = {"integer": offset, "real": slot[0], "complex": complex(*slot[:2])}[kind]
        elif kind == "hermitian":
            values[name] = layout.unpack_hermitian(buffer[offset:], size)
        else:
            length, rows = layout.packed_length(size), count if kind == "window" else 1
            vectors = layout.unpack(buffer[offset:][: rows * length].reshape(rows, length), size)
            values[name] = list(vectors) if kind == "window" else vectors[0]
    return State(values)
