"""Counts an algorithm's arithmetic, by running its source on arrays that count operations.

docs/operations.md states the counting rules.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.loop import diverged, is_compiled
from smcg_sim.engine.numpy import NumpyFilter
from smcg_sim.engine.protocol import SnapshotBlock, Trace
from smcg_sim.engine.records import Setup

ADDITIONS = {np.add, np.subtract}
MULTIPLICATIONS = {
    np.multiply,
    np.divide,
    np.reciprocal,
    np.square,
    np.sqrt,
    np.absolute,
    np.power,
    np.exp,
    np.log,
}

_counts: ContextVar[Counter[str]] = ContextVar("counts")


@contextmanager
def counting_into(counts: Counter[str]) -> Iterator[None]:
    token = _counts.set(counts)
    try:
        yield
    finally:
        _counts.reset(token)


class Counted(np.ndarray):
    """An array whose operations are counted. A number is an array with no axes."""

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any
    ) -> Any:
        operands = [np.asarray(operand) for operand in inputs]
        result = np.asarray(getattr(ufunc, method)(*operands, **options))
        counts = _counts.get(Counter())
        if ufunc is np.matmul:
            terms = operands[0].shape[-1]
            counts.update(multiplications=result.size * terms, additions=result.size * (terms - 1))
        elif ufunc in ADDITIONS:
            counts.update(additions=result.size)
        elif ufunc in MULTIPLICATIONS:
            # The kernels apply a matrix's scalar factor to a vector, and not to each element.
            on_matrix = result.ndim == 2 and any(operand.ndim == 0 for operand in operands)
            counts.update(multiplications=len(result) if on_matrix else result.size)
        if result.dtype == bool:
            return result[()]
        if out is not None and result.ndim:  # in place, except that numbers are immutable
            out[0][...] = result
            return out[0]
        return result.view(Counted)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(super().__getitem__(index)).view(Counted)


class Cost(NamedTuple):
    additions: float
    multiplications: float


class Operations(NamedTuple):
    check: Cost  # on every snapshot: the output, the bound and the decision
    update: Cost  # the extra cost of each update

    def total(self, update_rate: float) -> Cost:
        """Return the mean cost of a snapshot, if this share of them cause an update."""
        return Cost(*(each + update_rate * extra for each, extra in zip(*self, strict=True)))


UNCOUNTED = Operations(Cost(np.nan, np.nan), Cost(np.nan, np.nan))


def can_be_counted(algorithm: Algorithm) -> bool:
    """Return whether all its arithmetic is in the vector language. Libraries are not counted."""
    return is_compiled(algorithm) and not isinstance(algorithm, Batch)


class CountingFilter(NumpyFilter):
    """Runs an algorithm as plain Python, and counts its operations."""

    def __init__(self, algorithm: Algorithm, setups: list[Setup]) -> None:
        super().__init__(algorithm, setups, Counted)
        self.counts = {"check": Counter[str](), "update": Counter[str]()}
        self.calls = Counter[str]()

    def bindings(self) -> dict[str, Callable[..., Any]]:
        hooks = super().bindings()

        def into(part: str, name: str, hook: Callable[..., Any]) -> Callable[..., Any]:
            def counted(*arguments: Any) -> Any:
                self.calls[name] += 1
                with counting_into(self.counts.get(part, Counter())):
                    return hook(*arguments)

            return counted

        parts = {"check": "check", "update": "update", "notify_bound": "update"}
        counted = {name: into(part, name, hooks[name]) for name, part in parts.items()}
        # The test for divergence is not part of the algorithm.
        return hooks | counted | {"diverged": into("", "", diverged)}

    def advance(self, block: SnapshotBlock) -> Trace:
        with counting_into(self.counts["check"]):
            return super().advance(block)

    def operations(self) -> Operations:
        """Return the mean costs over the snapshots and the updates so far."""
        return Operations(
            *(
                Cost(*(counts[name] / max(self.calls[part], 1) for name in Cost._fields))
                for part, counts in self.counts.items()
            )
        )
