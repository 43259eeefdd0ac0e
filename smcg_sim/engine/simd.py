"""Runs an algorithm as machine code, with a vector's elements in the SIMD lanes."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.fingerprint import once_for_each
from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.core.usercode import WAY_OUT, at_function, at_line
from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.compiler.arithmetic import NotAnInteger
from smcg_sim.engine.compiler.effects import HOOK_LOOPS, reads_symbol
from smcg_sim.engine.compiler.kernel import Kernel, version_of
from smcg_sim.engine.compiler.layout import (
    WIDTH,
    Packed,
    aligned_zeros,
    in_lanes,
    pack,
    packed_length,
)
from smcg_sim.engine.compiler.numba_types import StateType
from smcg_sim.engine.compiler.operators import prefetch, window
from smcg_sim.engine.compiler.packed_state import as_state, pack_states, unpack_state
from smcg_sim.engine.loop import (
    DUE,
    FAILED,
    adapt,
    has_user_hooks,
    hooks_of,
    initial_values,
    is_plugin,
    loop_with,
)
from smcg_sim.engine.needs import needs_of, no_symbols
from smcg_sim.engine.numpy import NumpyFilter, Unbroadcast
from smcg_sim.engine.protocol import SnapshotBlock, Trace, Vectors
from smcg_sim.engine.records import Setup
from smcg_sim.engine.state import Fields, State, fields_of

# Replaced in each compiled copy, as `adapt` is.
STATE = BOUND = StateType(())
HOOK_LOOPS.add(adapt.__code__)


def _adapt_runs(
    states: Packed,
    bound_states: Packed,
    progress: NDArray[np.int64],
    snapshots: Packed,
    symbols: Packed,
    output: Complex,
    bound: Real,
    updated: Mask,
    weights: Packed,
    m: int,
) -> bool:
    """Call `adapt` for each run that can go on. Return whether the hooks read x.symbol."""
    for run in range(len(states)):
        at = progress[run]
        if at[2] != DUE and at[2] != FAILED:
            s, b = as_state(states[run], STATE), as_state(bound_states[run], BOUND)
            r, w = window(snapshots[run], m), window(weights[run], m)
            at[0], at[1], at[2] = adapt(
                s, b, r, window(symbols, len(r))[run], output[run], bound[run], updated[run], w, at
            )
    return reads_symbol(adapt)


_kernels: dict[tuple[object, ...], Kernel] = {}


class Program:
    """The kernels that all filters of one algorithm share."""

    def __init__(self, algorithm: Algorithm) -> None:
        self.has_user_hooks = has_user_hooks(algorithm)
        self.bindings = hooks_of(algorithm) | {"IS_BATCH": isinstance(algorithm, Batch)}

    @cached_property
    def code(self) -> object:
        """A key for the hooks. A user's get a digest, because their constants may change."""
        return version_of(self.bindings) if self.has_user_hooks else tuple(self.bindings.values())

    def kernel(self, function: Callable, state: StateType, bound: StateType) -> Kernel:
        """Return `function` as a kernel, with the hooks and the types of the states bound in."""
        key = function, self.code, state, bound
        if key not in _kernels:
            bindings = {
                "adapt": loop_with(self.bindings | {"prefetch": prefetch}),
                "STATE": state,
                "BOUND": bound,
            }
            _kernels.setdefault(key, Kernel(function, self.has_user_hooks, **bindings))
        return _kernels[key]


program_of = once_for_each(Program)


def _form(values: dict[str, Any]) -> tuple[Fields, tuple[tuple[int, ...], ...]]:
    """Return the kinds and the shapes of a state's fields."""
    return fields_of(values), tuple(map(np.shape, values.values()))


def traces_in(block: SnapshotBlock) -> tuple[Complex, Real, Mask]:
    """Return the block's buffers for the output, bound and update flag, each (run, snapshot)."""
    buffer, shape = block.buffers.get, block.shape
    return buffer("output", shape, complex), buffer("bound", shape), buffer("updated", shape, bool)


class SimdFilter:
    """A compiled filter that takes one run after another."""

    lanes, width = 1, WIDTH  # the runs side by side, and the elements in a block

    def __init__(self, algorithm: Algorithm, setups: Sequence[Setup]) -> None:
        self.algorithm, program = algorithm, program_of(algorithm)
        self.has_user_hooks, self.size = program.has_user_hooks, setups[0].elements
        distinct = setups[:1] if all(setup is setups[0] for setup in setups) else setups
        starts = initial_values(algorithm, distinct)
        if is_plugin(algorithm) and len({tuple(map(_form, start)) for start in starts}) > 1:
            raise at_function(algorithm.init, f"fields change shape between runs. {WAY_OUT}")
        self.fields, self.states = list(map(fields_of, starts[0])), []
        for k in range(2):
            first = pack_states([start[k] for start in starts], self.fields[k], self.width)
            first = first if self.lanes == 1 else in_lanes(first, self.lanes)
            self.states.append(aligned_zeros(-(-len(setups) // self.lanes), *first.shape[1:]))
            self.states[k][:] = first
        self.progress = np.zeros((len(setups), 3), np.int64)

    @cached_property
    def kernel(self) -> Kernel:
        kinds = (StateType(fields, self.lanes) for fields in self.fields)
        return program_of(self.algorithm).kernel(_adapt_runs, *kinds)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    def inspect(self, run: int = 0) -> State:
        """Return a plain Python copy of a run's state."""
        return unpack_state(self.states[0][run], self.fields[0])

    def for_hooks(self, block: SnapshotBlock, snapshots: Packed) -> Packed:
        """Return the snapshots, or a copy for a user's hooks, which may write to x.r."""
        if not self.has_user_hooks:
            return snapshots
        copy = block.buffers.get("copied snapshots", snapshots.shape)
        copy[:] = snapshots
        return copy

    def advance(self, block: SnapshotBlock) -> Trace:
        if block.symbols is None and block.length and needs_of(self.algorithm).symbols:
            raise no_symbols(self.algorithm)
        buffer, shape = block.buffers.get, block.shape
        snapshots = self.for_hooks(block, block.snapshots.packed)
        symbols = buffer("symbols", (shape[0], packed_length(shape[1])))
        if self.has_user_hooks or self.algorithm.reads_symbols:
            symbols[:] = np.nan if block.symbols is None else pack(block.symbols)
        traces = traces_in(block)
        weights = buffer("weights", (shape[0], shape[1] + 1, snapshots.shape[-1]))
        state, bound_state = self.states[0][block.runs], self.states[1][block.runs]
        progress = self.progress[block.runs]
        progress[:, :2] = 0
        self.go(
            block, state, bound_state, progress, snapshots, symbols, *traces, weights, self.size
        )
        counts = progress.T.copy()
        return Trace(*traces, Vectors(self.size, packed=weights), counts[0], counts[1])

    def go(self, block: SnapshotBlock, *arguments: Any) -> None:
        """Call the kernel, and report an error in a user's hook at its line."""
        if not self.has_user_hooks or not block.length:
            self.call(*arguments)
            return
        before = [states.copy() for states in arguments[:3]]
        try:
            self.call(*arguments)
        except Exception as error:
            self.raise_at_line(error, block, *before)

    def call(self, *arguments: Any) -> None:
        """Call the kernel, and record whether a user's hooks read x.symbol."""
        if not self.has_user_hooks:
            self.kernel(*arguments)
            return
        needs = needs_of(self.algorithm)
        needs.symbols = _interruptibly(self.kernel, *arguments) or bool(needs.symbols)

    def raise_at_line(
        self,
        error: Exception,
        block: SnapshotBlock,
        state: Packed,
        bound: Packed,
        progress: NDArray[np.int64] | int = 0,
    ) -> NoReturn:
        """Raise a kernel's error at the user's line, by running the block again as plain Python."""
        if not self.has_user_hooks:
            raise error
        if isinstance(error, NotAnInteger):  # Python would not fail there
            raise at_line(*error.args) from None
        plain = NumpyFilter(self.algorithm, [], Unbroadcast)
        plain.progress = np.zeros((len(state), 3), np.int64) + progress
        plain.states = [
            [
                unpack_state(packed.copy(), fields, Unbroadcast, self.width)
                for packed, fields in zip(both, self.fields, strict=True)
            ]
            for both in zip(state, bound, strict=True)
        ]
        plain.resume(block._replace(runs=slice(0, len(state))))
        cause = f"compiled, it raises {error!r}. {WAY_OUT}"
        raise at_function(self.algorithm.update, cause) from None


def _interruptibly(kernel: Kernel, *arguments: Any) -> bool:
    """Call a kernel outside the main thread, so that Ctrl-C can stop a hook that never ends."""
    if threading.current_thread() is not threading.main_thread():
        return kernel(*arguments)
    done = Future[bool]()

    def call() -> None:
        try:
            done.set_result(kernel(*arguments))
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return done.result()
