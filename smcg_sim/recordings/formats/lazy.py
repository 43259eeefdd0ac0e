"""Arrays that are read from a file one slice at a time, views of them, and their metadata."""

import math
import shutil
import tempfile
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError, RunError

Index = tuple[slice, ...]
Item = TypeVar("Item")
ALL = slice(None)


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


def mapped(
    path: Path, offset: int, dtype: np.dtype, shape: tuple[int, ...], fortran: bool = False
) -> LazyArray:
    """Return an array that starts `offset` bytes into a file. Raise an error if it is cut short."""
    missing = offset + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if missing > 0:
        raise InputError(
            f"{path}: it is truncated at byte {path.stat().st_size}, "
            f"{missing} short of its {shape} samples; copy it again"
        )

    def read(index: Index) -> NDArray:
        # Map again for each slice, or the pages that were read would stay in our memory.
        return np.array(np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")[index])

    return LazyArray(shape, dtype, read) if all(shape) else sliceable(np.empty(shape, dtype))


def spooled(pieces: Iterable[bytes], closing: ExitStack, size: int = 0) -> Path:
    """Write the pieces to a temporary file, and return its path. `size` is their expected total."""
    folder = Path(closing.enter_context(tempfile.TemporaryDirectory(prefix="smcg-sim-")))
    advice = f"free some space in {folder.parent}, or set TMPDIR to a folder that has more"
    if size > shutil.disk_usage(folder).free:
        raise RunError(f"The recording unpacks to {size / 1e9:.3g} GB; {advice}.")
    with (folder / "samples").open("wb", buffering=0) as file:
        for piece in pieces:
            try:
                while piece:
                    piece = piece[file.write(piece) :]
            except OSError as error:
                raise RunError(
                    f"The recording could not be unpacked: {error.strerror}; {advice}."
                ) from None
    return folder / "samples"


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
