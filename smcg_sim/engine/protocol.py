"""The interface of every back end: a filter takes a block of snapshots and returns a trace."""

import math
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.engine.compiler.layout import Packed, aligned_zeros, pack, unpack


class Vectors:
    """Complex vectors, (run, ..., element), given in one layout and converted on demand."""

    def __init__(self, size: int, **layouts: NDArray) -> None:
        self.size = size
        vars(self).update(layouts)

    @cached_property
    def array(self) -> Complex:
        return unpack(self.packed, self.size)

    @cached_property
    def packed(self) -> Packed:
        return pack(self.array)

    def at(self, *index: Any) -> Complex:
        """Return the vectors at an index of the leading axes, without unpacking the others."""
        return self.array[index] if "array" in vars(self) else unpack(self.packed[index], self.size)


class Buffers:
    """Named scratch arrays, which are reused so that they stay in the processor's cache."""

    def __init__(self) -> None:
        self._spaces: dict[str, NDArray[np.uint8]] = {}
        self._views: dict[tuple[str, tuple[int, ...]], NDArray] = {}

    def get(self, name: str, shape: tuple[int, ...], dtype: type = float) -> NDArray:
        """Return an uninitialised array, which is valid until this name is next asked for."""
        if (view := self._views.get((name, shape))) is None:
            size = math.prod(shape) * np.dtype(dtype).itemsize
            if name not in self._spaces or self._spaces[name].size < size:
                self._spaces[name] = aligned_zeros(size // 8 + 1).view(np.uint8)
                self._views.clear()
            if len(self._views) > 100:
                self._views.clear()
            view = self._views[name, shape] = self._spaces[name][:size].view(dtype).reshape(shape)
        return view

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Buffers, ()


class SnapshotBlock(NamedTuple):
    """The next snapshots of some of a filter's runs."""

    runs: slice  # which of the filter's runs
    length: int
    snapshots: Vectors  # (run, snapshot, element)
    symbols: Complex | None  # (run, snapshot): the desired source's, where they are known and read
    buffers: Buffers
    first_run: int | None = None  # its number in the study, for messages; None on recorded data
    bands: int = 1  # how many of the filter's runs make one run of the study

    @property
    def shape(self) -> tuple[int, int]:
        return self.runs.stop - self.runs.start, self.length

    def place(self, run: int, snapshot: int) -> str:
        """Return " (in run 3, at snapshot 20)" for an error message."""
        within = "" if self.first_run is None else f"in run {self.first_run + run // self.bands}, "
        return f" ({within}at snapshot {snapshot})"


class Trace(NamedTuple):
    """A filter's results for one block. They are valid until the block's buffers are reused."""

    output: Complex  # (run, snapshot), as the next two are
    bound: Real
    updated: Mask
    weights: Vectors  # (run, 1 + update, element): before the block, then after each update
    survived: NDArray[np.int64]  # (run,): the snapshots before it diverged, or all of them
    updates: NDArray[np.int64]  # (run,)

    def weights_after(self, updates: NDArray[np.int64]) -> Complex:
        """Return w after given numbers of updates: (run, index) -> (run, index, element)."""
        return self.weights.at(np.arange(len(updates))[:, np.newaxis], updates)

    def last_weights(self) -> Complex:
        """Return w at the end of the block, (run, element)."""
        return self.weights.at(np.arange(len(self.updates)), self.updates)


class Filter(Protocol):
    """One algorithm, with a state for each of some runs."""

    def advance(self, block: SnapshotBlock) -> Trace:
        """Process a block. Any split into blocks gives the same numbers. Divergence is final."""
