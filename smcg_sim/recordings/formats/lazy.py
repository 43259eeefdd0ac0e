"""Arrays that are read from a file one slice at a time, and their metadata.

Views of them change the axes, or turn the ways of storing I and Q into complex numbers.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Complex, Real

Index = tuple[slice, ...]
Item = TypeVar("Item")
ALL = slice(None)
PARTS = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")]


class LazyArray(NamedTuple):
    """An array whose values are read only when a slice is asked for."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], NDArray]  # takes a slice for each axis, with no step

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        kind = f"complex {self.dtype[0].name}" if self.dtype.names else self.dtype.name
        return f"{' × '.join(map(str, self.shape)) or 'one'} {kind}"


class Segment(NamedTuple):
    """Consecutive snapshots with no gap and one carrier. It lasts until the next segment starts."""

    start: int
    clock: int | None = None  # the index of its first snapshot at the receiver, if that is stated
    carrier_hz: float | None = None


class Metadata(NamedTuple):
    """The timing, tuning and origin of a stream's snapshots."""

    sample_rate_hz: float | None = None
    segments: tuple[Segment, ...] = (Segment(0),)
    start_time: np.datetime64 | None = None
    longest_channel: int = 0  # its length, where channels were cut to the shortest
    lines: LazyArray | None = None  # each snapshot's line in a text file
    encoding: str | None = None  # of an audio file, as libsndfile names it


class Stream(NamedTuple):
    """Samples with their metadata."""

    samples: LazyArray  # (snapshot, channel)
    metadata: Metadata = Metadata()


class Contents(NamedTuple):
    """A file's format and variables."""

    format: str
    variables: dict[str, LazyArray]
    streams: dict[str, Stream] | None = None  # the variables, if the format fixes their axes
    columns: bool = False  # the variables are a table's columns, so their order matters
    lines: LazyArray | None = None  # each row's line in a text file
    broken_links: tuple[tuple[str, str], ...] = ()  # each one's name and target


def of_streams(format: str, streams: dict[str, Stream]) -> Contents:
    return Contents(format, {name: stream.samples for name, stream in streams.items()}, streams)


def sliceable(array: NDArray) -> LazyArray:
    """Return an array in memory as a LazyArray."""
    return LazyArray(array.shape, array.dtype, array.__getitem__)


def transposed(array: LazyArray, order: Sequence[int] | None = None) -> LazyArray:
    axes = list(order or reversed(range(len(array.shape))))
    return LazyArray(
        tuple(array.shape[axis] for axis in axes),
        array.dtype,
        lambda index: array.read(tuple(index[k] for k in np.argsort(axes))).transpose(axes),
    )


def with_first_axis_last(array: LazyArray) -> LazyArray:
    return transposed(array, [*range(1, len(array.shape)), 0])


def squeezed(array: LazyArray) -> LazyArray:
    """Return a view without the axes of length 1."""
    kept = [axis for axis, size in enumerate(array.shape) if size != 1]

    def read(index: Index) -> NDArray:
        slices = dict(zip(kept, index, strict=True))
        part = array.read(tuple(slices.get(axis, ALL) for axis in range(len(array.shape))))
        return part.reshape([part.shape[axis] for axis in kept])

    return LazyArray(tuple(array.shape[axis] for axis in kept), array.dtype, read)


def with_last_axis(array: LazyArray) -> LazyArray:
    return LazyArray(
        (*array.shape, 1), array.dtype, lambda index: array.read(index[:-1])[..., np.newaxis]
    )


def cropped(array: LazyArray, axis: int, span: slice) -> LazyArray:
    """Return a view of one range along an axis."""
    kept = range(array.shape[axis])[span]

    def read(index: Index) -> NDArray:
        part = kept[index[axis]]
        return array.read(_with(index, axis, slice(part.start, part.stop)))

    return LazyArray(_with(array.shape, axis, len(kept)), array.dtype, read)


def concatenated(parts: Sequence[LazyArray], axis: int) -> LazyArray:
    starts = [0, *accumulate(part.shape[axis] for part in parts)]

    def read(index: Index) -> NDArray:
        start, stop, _ = index[axis].indices(starts[-1])
        pieces = [
            parts[k].read(_with(index, axis, slice(max(start - starts[k], 0), stop - starts[k])))
            for k in range(bisect_right(starts, start) - 1, bisect_right(starts, stop - 1))
        ]
        return np.concatenate(pieces, axis)

    shape = _with(parts[0].shape, axis, starts[-1])
    return LazyArray(shape, parts[0].dtype, read) if len(parts) > 1 else parts[0]


def pooled(array: LazyArray) -> LazyArray:
    """Return a view with the first two axes merged: (a, b, ...) becomes (a·b, ...)."""
    outer, inner, *rest = array.shape

    def read(index: Index) -> NDArray:
        start, stop, _ = index[0].indices(outer * inner)
        pieces = []
        while start < stop:  # the end of a row, some whole rows, and the start of another
            row, column = divmod(start, inner)
            rows = 1 if column else max((stop - start) // inner, 1)
            spans = slice(row, row + rows), slice(column, min(column + stop - start, inner))
            piece = array.read((*spans, *index[1:]))
            pieces.append(piece.reshape(-1, *piece.shape[2:]))
            start += len(pieces[-1])
        return np.concatenate(pieces)

    return LazyArray((outer * inner, *rest), array.dtype, read)


def _with(items: tuple[Item, ...], axis: int, item: Item) -> tuple[Item, ...]:
    return (*items[:axis], item, *items[axis + 1 :])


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
