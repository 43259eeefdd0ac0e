"""The plain Python back end, which runs an algorithm's source on NumPy arrays."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from smcg_sim.core.usercode import Misuse, pointing_at_user_code
from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.loop import (
    DUE,
    FAILED,
    hooks_of,
    initial_values,
    is_compiled,
    loop_with,
)
from smcg_sim.engine.needs import needs_of, no_symbols
from smcg_sim.engine.protocol import SnapshotBlock, Trace, Vectors
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import OpenState, State


class Unbroadcast(np.ndarray):
    """An array that refuses to broadcast a vector of one element, as compiled code does."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if len(lengths := {len(x) for x in inputs if np.ndim(x) == 1}) > 1:
            raise ValueError(f"these vectors have different lengths, {sorted(lengths)}")
        out = options.pop("out", None)
        result = getattr(ufunc, method)(*map(np.asarray, inputs), **options)
        if out is None:
            return result.view(Unbroadcast) if np.ndim(result) else result
        out[0][...] = result
        return out[0]


def _place(block: SnapshotBlock, run: int, s: State) -> str:
    return block.place(run, s._seen)


def _watched_snapshot(algorithm: Algorithm, has_symbols: bool) -> type[Snapshot]:
    """Return a Snapshot class that records reads of `symbol`, and refuses them if there is none."""

    class Watched(Snapshot):
        @property
        def symbol(self) -> complex:
            needs_of(algorithm).symbols = True
            if not has_symbols:
                raise no_symbols(algorithm)
            return super().symbol

    return Watched


class NumpyFilter:
    """A filter that runs as plain Python. `array` is the class of the arrays that hooks see."""

    def __init__(
        self,
        algorithm: Algorithm,
        setups: Sequence[Setup],
        array: type[np.ndarray] = np.ndarray,
    ) -> None:
        self.algorithm, self.array = algorithm, array
        self.states = [
            [
                State(values, array) if is_compiled(algorithm) else OpenState(values)
                for values in initial_values(algorithm, [setup])[0]
            ]
            for setup in setups
        ]
        self.progress = np.zeros((len(setups), 3), np.int64)

    def bindings(self) -> dict[str, Callable[..., Any]]:
        """Return the hooks, wrapped so that `check` must answer and only `update` may write w."""
        hooks = hooks_of(self.algorithm)

        def check(s: State, x: Snapshot) -> object:
            if (answer := hooks["check"](s, x)) is None:
                raise Misuse(hooks["check"], "check returned nothing; return True or False")
            return answer

        def update(s: State, x: Snapshot) -> None:
            s.w.flags.writeable = True
            hooks["update"](s, x)
            s.w.flags.writeable = False

        return hooks | {"check": check, "update": update}

    def advance(self, block: SnapshotBlock) -> Trace:
        self.progress[block.runs, :2] = 0
        return self.resume(block)

    def resume(self, block: SnapshotBlock) -> Trace:
        """Continue each run through the block from its recorded progress."""
        runs, length = block.shape
        size = block.snapshots.size
        traces = [np.zeros(block.shape, dtype) for dtype in (complex, float, bool)]
        weights = np.zeros((runs, length + 1, size), complex)
        symbols = np.full(block.shape, np.nan, complex) if block.symbols is None else block.symbols
        snapshots = block.snapshots.array.copy()  # a hook may keep them, or write to them
        inputs = snapshots.view(self.array), symbols.view(self.array)
        bindings = {
            "Snapshot": _watched_snapshot(self.algorithm, block.symbols is not None),
            "IS_BATCH": isinstance(self.algorithm, Batch),
        }
        progress = self.progress[block.runs]
        adapt = loop_with(self.bindings() | bindings)
        for run in np.flatnonzero(~np.isin(progress[:, 2], (DUE, FAILED))).tolist():
            s, b = self.states[block.runs.start + run]
            s.w.flags.writeable = False
            when = partial(_place, block, run, s)
            with pointing_at_user_code(self.algorithm.update, when), np.errstate(all="ignore"):
                progress[run] = adapt(
                    s, b, *(x[run] for x in (*inputs, *traces, weights, progress))
                )
        output, bound, updated = traces
        return Trace(output, bound, updated, Vectors(size, array=weights), *progress.T[:2].copy())
