"""Named fields that hooks read and assign. docs/plugins.md says what an assignment means."""

import copy
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from smcg_sim.core.errors import suggest

Kind = Literal["integer", "real", "complex", "vector", "hermitian", "window"]
Fields = tuple[tuple[str, Kind], ...]
FieldValues = dict[str, Any]  # what `init` returns
NUMBERS = ("integer", "real", "complex")


def kind_of(name: str, value: Any) -> Kind:
    if isinstance(value, list | tuple) and np.ndim(value) == 2:
        return "window"
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        raise TypeError(f"{name} does not fit a machine integer; make it a real number, as in 2.0")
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


class VectorList(list[Any]):
    """A window: a list of vectors. Assigning to an item stores a copy, as for a field."""

    def __setitem__(self, k: Any, vector: Any) -> None:
        if isinstance(k, slice):
            super().__setitem__(k, map(np.copy, vector))
        elif vector is not (old := self[k]):
            if np.shape(vector) != np.shape(old):
                raise TypeError(f"this vector has the shape {old.shape}, not {np.shape(vector)}")
            super().__setitem__(k, np.array(vector, complex).view(type(old)))


class State:
    """The fields that `init` returned. As in compiled code, each keeps its kind and its shape."""

    def __init__(
        self,
        values: Mapping[str, Any],
        array: type[np.ndarray] = np.ndarray,
        fields: Fields | None = None,
    ) -> None:
        vars(self).update(_kinds=dict(fields or fields_of(values)), _array=array)
        for name, value in values.items():
            vars(self)[name] = self._copy(self._kinds[name], value)

    def _copy(self, kind: Kind, value: Any) -> Any:
        if kind == "window":
            return VectorList(self._copy("vector", vector) for vector in value)
        if kind == "integer":
            return int(value)
        return np.array(value, float if kind == "real" else complex).view(self._array)[()]

    def __getattr__(self, name: str) -> Any:
        known = [key for key in vars(self) if not key.startswith("_")]
        raise AttributeError(
            f"the state has no field {name} ({suggest(name, known)}). To add it, return it from "
            "init; a parameter that is text or None must become a number there."
        )

    def __setattr__(self, name: str, value: Any) -> None:
        old = getattr(self, name)
        if name == "w" and isinstance(old, np.ndarray) and not old.flags.writeable:
            raise TypeError("only update may change s.w; move that there")
        if value is not old:  # as it is after += on an array
            vars(self)[name] = self._assigned(name, old, value)

    def _assigned(self, name: str, old: Any, value: Any) -> Any:
        kind = self._kinds[name]
        if np.shape(value) != np.shape(old):
            raise TypeError(f"{name} has the shape {np.shape(old)}, not {np.shape(value)}")
        if kind in NUMBERS and NUMBERS.index(given := kind_of(name, value)) > NUMBERS.index(kind):
            start = "0.0" if given == "real" else "0j"
            raise TypeError(f"{name} is {kind} but gets a {given} number: start it as {start}")
        return self._copy(kind, value)


class OpenState(State):
    """For hooks that are not compiled: any field but w may hold anything."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__({"w": values["w"]} if "_seen" in values else {})
        for name, value in values.items():
            vars(self).setdefault(name, self._started(value))

    def _started(self, value: Any) -> Any:
        """Return a field's first value. Real arrays become complex, as in compiled code."""
        if isinstance(value, list) and value and all(np.ndim(item) == 1 for item in value):
            return self._copy("window", value)
        if isinstance(value, np.ndarray) and value.dtype.kind == "f":
            return value.astype(complex)
        return copy.deepcopy(value)

    def _assigned(self, name: str, old: Any, value: Any) -> Any:
        if name in self._kinds:
            return super()._assigned(name, old, value)
        if not isinstance(value, np.ndarray):
            return value
        return value.astype(complex if np.iscomplexobj(old) and value.ndim else value.dtype)
