"""Arrays in files, read a slice at a time."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcg_sim.errors import InputError

Index = tuple[slice, ...]


class Stored(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], NDArray]

    def __str__(self) -> str:
        kind = f"complex {self.dtype[0].name}" if self.dtype.names else self.dtype.name
        return f"{' × '.join(map(str, self.shape)) or 'one'} {kind}"


def sliceable(array: Any) -> Stored:
    return Stored(array.shape, array.dtype, array.__getitem__)


def mapped(
    path: Path, offset: int, dtype: np.dtype, shape: tuple[int, ...], fortran: bool = False
) -> Stored:
    missing = offset + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if missing > 0:
        raise InputError(
            f"{path}: it is truncated at byte {path.stat().st_size}, "
            f"{missing} short of its {shape} samples; copy it again"
        )

    def read(index: Index) -> NDArray:
        # Mapped anew for each slice: the pages of a lasting map would add up in our memory.
        return np.array(np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")[index])

    return Stored(shape, dtype, read)


def transposed(array: Stored) -> Stored:
    return Stored(array.shape[::-1], array.dtype, lambda index: array.read(index[::-1]).T)


def squeezed(array: Stored) -> Stored:
    kept = [axis for axis, size in enumerate(array.shape) if size != 1]

    def read(index: Index) -> NDArray:
        slices = dict(zip(kept, index, strict=True))
        part = array.read(tuple(slices.get(axis, slice(None)) for axis in range(len(array.shape))))
        return part.reshape([part.shape[axis] for axis in kept])

    return Stored(tuple(array.shape[axis] for axis in kept), array.dtype, read)
