"""Converts the ways of storing I and Q (fields, two variables, an axis, columns) to complex."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Complex, Real
from smcg_sim.recordings.formats.lazy import ALL, Index, LazyArray, with_first_axis_last

PARTS = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")]


def pair_of(real: np.dtype, imaginary: np.dtype | None = None) -> np.dtype:
    """Return the structured type with fields `real` and `imag`."""
    return np.dtype([("real", real), ("imag", real if imaginary is None else imaginary)])


def joined(real: NDArray, imaginary: NDArray) -> NDArray:
    """Return two arrays of one shape as an array of (real, imag) pairs, keeping their types."""
    pairs = np.empty(real.shape, pair_of(real.dtype, imaginary.dtype))
    pairs["real"], pairs["imag"] = real, imaginary
    return pairs


def part_names(dtype: np.dtype) -> tuple[str, str] | None:
    """Return the names of a structured type's I and Q fields, or None if it has no such pair."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    found = [(names[a], names[b]) for a, b in PARTS if names.keys() == {a, b}]
    return found[0] if found else None


def is_complex(array: LazyArray) -> bool:
    return array.dtype.kind == "c" or part_names(array.dtype) is not None


def centred(part: NDArray) -> Real:
    """Return I or Q as floats. Counts stay counts, but unsigned ones are centred on zero."""
    middle = 2.0 ** (8 * part.dtype.itemsize - 1) if part.dtype.kind == "u" else np.float64(0)
    return part - middle


def as_complex(values: NDArray) -> Complex:
    """Return numbers or (I, Q) pairs as contiguous complex doubles of the same shape."""
    with np.errstate(all="ignore"):  # the caller names NaN and infinite samples
        if part_names(values.dtype) is None:
            return np.ascontiguousarray(values, dtype=complex)
        result = np.empty(values.shape, complex)
        result.real, result.imag = (
            centred(part) if part.dtype.kind == "u" else part for part in parts_of(values)
        )
        return result


def as_doubles(values: NDArray) -> Real | Complex:
    """Return samples as contiguous doubles, which are complex unless the samples are real."""
    is_real = values.dtype.kind in "iuf"
    return np.ascontiguousarray(centred(values), float) if is_real else as_complex(values)


def with_parts_changed(array: LazyArray, change: Callable[[NDArray], Real]) -> LazyArray:
    """Return a view in doubles, with `change` applied to real samples, or to I and to Q."""
    if not is_complex(array):
        return LazyArray(array.shape, np.dtype(float), lambda index: change(array.read(index)))

    def read(index: Index) -> NDArray:
        return as_complex(joined(*map(change, parts_of(array.read(index)))))

    return LazyArray(array.shape, np.dtype(complex), read)


def sign_extended(array: LazyArray, bits: int | None) -> LazyArray:
    """Return the samples with I and Q read as two's complement numbers of `bits` bits."""
    if bits is None:
        return array
    half = 2.0 ** (bits - 1)
    return with_parts_changed(array, lambda part: (part.astype(float) + half) % (2 * half) - half)


def run_length(iq: str | None, samples: int) -> int:
    """Return how many I values come before their Q values, in a group of `samples` samples."""
    return {"pairs": 1, "twos": 2, "halves": samples}[iq or "pairs"]


def from_columns(array: LazyArray, run: int) -> LazyArray:
    """Return real (snapshot, 2m) as complex (snapshot, m). I and Q alternate in runs of `run`."""

    def read(index: Index) -> NDArray:
        rows = array.read((index[0], ALL))
        runs = rows.reshape(len(rows), -1, 2, run)
        return joined(runs[:, :, 0], runs[:, :, 1]).reshape(len(rows), -1)[:, index[1]]

    return LazyArray((array.shape[0], array.shape[1] // 2), pair_of(array.dtype), read)


def parts_of(values: NDArray) -> tuple[NDArray, NDArray]:
    """Return I and Q as they are stored."""
    names = part_names(values.dtype)
    return (values[names[0]], values[names[1]]) if names else (values.real, values.imag)


def from_two(real: LazyArray, imaginary: LazyArray) -> LazyArray:
    return LazyArray(
        real.shape,
        pair_of(real.dtype, imaginary.dtype),
        lambda index: joined(real.read(index), imaginary.read(index)),
    )


def from_axis(array: LazyArray) -> LazyArray:
    """Return a real array as complex. Its last axis of 2, or else its first, holds I and Q."""
    if array.shape[-1] != 2:
        array = with_first_axis_last(array)

    def read(index: Index) -> NDArray:
        return joined(*np.moveaxis(array.read((*index, ALL)), -1, 0))

    return LazyArray(array.shape[:-1], pair_of(array.dtype), read)
