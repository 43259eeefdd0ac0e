"""The ways in which people store complex samples."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.recordings.stored import Index, Stored, squeezed

PARTS = [("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")]


def pair_of(part: np.dtype) -> np.dtype:
    return np.dtype([("real", part), ("imag", part)])


def joined(real: NDArray, imaginary: NDArray) -> NDArray:
    pairs = np.empty(real.shape, pair_of(real.dtype))
    pairs["real"], pairs["imag"] = real, imaginary
    return pairs


def part_names(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    found = [(names[a], names[b]) for a, b in PARTS if names.keys() == {a, b}]
    return found[0] if found else None


def is_complex(array: Stored) -> bool:
    return array.dtype.kind == "c" or part_names(array.dtype) is not None


def as_complex(values: NDArray) -> NDArray[np.complex128]:
    """Counts stay counts, but unsigned ones are centred on zero."""
    with np.errstate(all="ignore"):  # the caller names NaN and infinite samples
        if (names := part_names(values.dtype)) is None:
            return np.ascontiguousarray(values, dtype=complex)
        result = np.empty(values.shape, complex)
        for target, part in zip(
            (result.real, result.imag), (values[name] for name in names), strict=True
        ):
            target[...] = part
            if part.dtype.kind == "u":
                target -= 2.0 ** (8 * part.dtype.itemsize - 1)
        return result


def with_parts_joined(variables: dict[str, Stored], dimensions: int) -> dict[str, Stored]:
    """Join X_real with X_imag, I with Q, and an extra axis of length 2. Keep only numbers."""
    arrays = {
        name: squeezed(array)
        for name, array in variables.items()
        if is_complex(array) or array.dtype.kind in "iuf"
    }
    for name, array in list(arrays.items()):
        if name not in arrays or is_complex(array):
            continue
        for stem, partner in _partners(name):
            other = next((key for key in arrays if key.lower() == partner), None)
            if other and (arrays[other].shape, arrays[other].dtype) == (array.shape, array.dtype):
                del arrays[name]
                arrays[stem if stem and stem not in arrays else f"{name}+{other}"] = _from_two(
                    array, arrays.pop(other)
                )
                break
        else:
            if len(array.shape) == dimensions + 1 and 2 in (array.shape[0], array.shape[-1]):
                arrays[name] = _from_axis(array, last=array.shape[-1] == 2)
    return arrays


def _partners(name: str) -> list[tuple[str, str]]:
    """For a real part's name: the name of the whole, and the imaginary part's in lower case."""
    matches = [(re.fullmatch(rf"(.*?)([_/.]?){a}", name, re.IGNORECASE), b) for a, b in PARTS]
    return [(match[1], (match[1] + match[2] + b).lower()) for match, b in matches if match]


def _from_two(real: Stored, imaginary: Stored) -> Stored:
    return Stored(
        real.shape,
        pair_of(real.dtype),
        lambda index: joined(real.read(index), imaginary.read(index)),
    )


def _from_axis(array: Stored, last: bool) -> Stored:
    def read(index: Index) -> Any:
        if last:
            return joined(*np.moveaxis(array.read((*index, slice(None))), -1, 0))
        return joined(*array.read((slice(None), *index)))

    return Stored(array.shape[:-1] if last else array.shape[1:], pair_of(array.dtype), read)
