"""Runs an algorithm as machine code, with a vector's elements in the SIMD lanes."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from smcg_sim.algorithms.base import Algorithm
from smcg_sim.algorithms.batch import Batch
from smcg_sim.backends.layout import WIDTH, Packed, aligned_zeros, in_lanes, pack, packed_length
from smcg_sim.backends.loop import (
    DUE,
    FAILED,
    adapt,
    hooks_of,
    initial_values,
    is_plugin,
    loop_with,
)
from smcg_sim.backends.numpy import NumpyFilter, Unbroadcast
from smcg_sim.backends.protocol import Block, Trace, Vectors
from smcg_sim.backends.simd.compiler import Kernel
from smcg_sim.backends.simd.fields import as_state
from smcg_sim.backends.simd.numba_types import StateType
from smcg_sim.backends.simd.operators import prefetch, window
from smcg_sim.backends.simd.packed_state import pack_state, unpack_state
from smcg_sim.fingerprint import Fingerprint, once_for_each
from smcg_sim.language.records import Setup
from smcg_sim.language.state import Fields, State, fields_of
from smcg_sim.usercode import WAY_OUT, at_function

# Replaced in each compiled copy, as `adapt` is.
STATE = BOUND = StateType(())


def _adapt_runs(
    states: Packed,
    bound_states: Packed,
    progress: Any,
    snapshots: Packed,
    symbols: Packed,
    output: Any,
    bound: Any,
    updated: Any,
    weights: Packed,
    m: int,
) -> None:
    for run in range(len(states)):
        own = progress[run]
        if own[2] != DUE and own[2] != FAILED:
            s, b = as_state(states[run], STATE), as_state(bound_states[run], BOUND)
            r, w = window(snapshots[run], m), window(weights[run], m)
            own[0], own[1], own[2] = adapt(
                s, b, r, window(symbols, len(r))[run], output[run], bound[run], updated[run], w, own
            )


_kernels: dict[Any, Kernel] = {}


class Program:
    """What the filters of one algorithm share. Making it holds the GIL, so it is made once."""

    def __init__(self, algorithm: Algorithm) -> None:
        self.is_plugin = is_plugin(algorithm)
        self.bindings = hooks_of(algorithm) | {"IS_BATCH": isinstance(algorithm, Batch)}
        self.code: Any = tuple(self.bindings.values())
        if self.is_plugin:  # what its hooks reach can change while they stay the same objects
            self.code = Fingerprint(self.bindings, type(algorithm).__module__).digest
        self._last: tuple[Any, Any] = None, None

    def start(self, algorithm: Algorithm, setup: Setup, width: int) -> list[tuple[Fields, Packed]]:
        """The fields and the first contents of the algorithm's state, and of its bound's."""
        known = setup.noise_power, setup.data_power, setup.look_deg, setup.solve_at
        key, last = (width, setup.steering.tobytes(), *known), self._last
        if last[0] != key:
            both = [(fields_of(values), values) for values in initial_values(algorithm, setup)]
            last = self._last = key, [(own, pack_state(values, own, width)) for own, values in both]
        return last[1]

    def kernel(self, function: Any, state: StateType, bound: StateType) -> Kernel:
        key = function, self.code, self.is_plugin, state, bound
        if key not in _kernels:
            bindings = {
                "adapt": loop_with(self.bindings | {"prefetch": prefetch}),
                "STATE": state,
                "BOUND": bound,
            }
            bindings["CODE"] = self.is_plugin and self.code  # so that the cache knows it too
            _kernels.setdefault(key, Kernel(function, self.is_plugin, **bindings))
        return _kernels[key]


program_of = once_for_each(Program)


def traces_in(block: Block) -> tuple[Any, Any, Any]:
    room, shape = block.buffers.get, block.shape
    return room("output", shape, complex), room("bound", shape), room("updated", shape, bool)


class SimdFilter:
    lanes, width = 1, WIDTH  # the runs side by side, and the elements in a block

    def __init__(self, algorithm: Algorithm, setups: Sequence[Setup]) -> None:
        self.algorithm, program = algorithm, program_of(algorithm)
        self.is_plugin, self.size = program.is_plugin, setups[0].elements
        distinct = setups[:1] if setups[0] is setups[-1] else setups
        starts = [program.start(algorithm, setup, self.width) for setup in distinct]
        if len({tuple((own, len(state)) for own, state in start) for start in starts}) > 1:
            raise at_function(algorithm.init, f"fields change shape between runs. {WAY_OUT}")
        self.fields, self.states = [fields for fields, _ in starts[0]], []
        for k in range(2):
            first = np.array([start[k][1] for start in starts])
            first = first if self.lanes == 1 else in_lanes(first, self.lanes)
            self.states.append(aligned_zeros(-(-len(setups) // self.lanes), *first.shape[1:]))
            self.states[k][:] = first
        self.progress: Any = np.zeros((len(setups), 3), np.int64)

    @cached_property
    def kernel(self) -> Kernel:
        kinds = (StateType(fields, self.lanes) for fields in self.fields)
        return program_of(self.algorithm).kernel(_adapt_runs, *kinds)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    def inspect(self, run: int = 0) -> State:
        return unpack_state(self.states[0][run], self.fields[0])

    def own(self, block: Block, snapshots: Packed) -> Packed:
        """A plug-in gets a copy, as its hooks may write to x.r."""
        if not self.is_plugin:
            return snapshots
        copy = block.buffers.get("own snapshots", snapshots.shape)
        copy[:] = snapshots
        return copy

    def advance(self, block: Block) -> Trace:
        room, shape = block.buffers.get, block.shape
        snapshots = self.own(block, block.snapshots.packed)
        symbols = room("symbols", (shape[0], packed_length(shape[1])))
        if self.is_plugin:
            symbols[:] = np.nan if block.symbols is None else pack(block.symbols)
        traces = traces_in(block)
        weights = room("weights", (shape[0], shape[1] + 1, snapshots.shape[-1]))
        state, bound_state = self.states[0][block.runs], self.states[1][block.runs]
        progress = self.progress[block.runs]
        progress[:, :2] = 0
        self.go(
            block, state, bound_state, progress, snapshots, symbols, *traces, weights, self.size
        )
        counts = progress.T.copy()
        return Trace(*traces, Vectors(self.size, packed=weights), counts[0], counts[1])

    def go(self, block: Block, *arguments: Any) -> None:
        if not self.is_plugin or not block.length:
            self.kernel(*arguments)
            return
        before = [states.copy() for states in arguments[:3]]
        try:
            self.call(*arguments)
        except Exception as error:
            self.blame(error, block, *before)

    def call(self, *arguments: Any) -> None:
        (_interruptibly if self.is_plugin else Kernel.__call__)(self.kernel, *arguments)

    def blame(
        self, error: Exception, block: Block, state: Packed, bound: Packed, progress: Any = 0
    ) -> NoReturn:
        """Machine code knows no lines, so the block is run again as plain Python."""
        if not self.is_plugin:
            raise error
        plain = NumpyFilter(self.algorithm, [], Unbroadcast)
        plain.progress = np.zeros((len(state), 3), np.int64) + progress
        plain.states = [
            [
                unpack_state(own.copy(), fields, Unbroadcast, self.width)
                for own, fields in zip(both, self.fields, strict=True)
            ]
            for both in zip(state, bound, strict=True)
        ]
        plain.advance(block._replace(runs=slice(0, len(state))))
        cause = f"compiled, it raises {error!r}. {WAY_OUT}"
        raise at_function(self.algorithm.update, cause) from None


def _interruptibly(kernel: Kernel, *arguments: Any) -> None:
    """The main thread sees no Ctrl-C while it is in machine code, and a hook may never end."""
    if threading.current_thread() is not threading.main_thread():
        kernel(*arguments)
        return
    done = Future[None]()

    def call() -> None:
        try:
            done.set_result(kernel(*arguments))
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    done.result()
