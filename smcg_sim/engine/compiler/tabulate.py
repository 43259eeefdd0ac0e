"""Fills an array from a formula of the index, many lanes at a time."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing import Context
from numba.extending import intrinsic

from smcg_sim.engine.compiler.llvm import RUNS, Address, Value, repeat
from smcg_sim.engine.compiler.numba_types import Argument, Bridge, Implementation, emitter


def tabulated(*steps: Callable[..., Any], parts: int = 1) -> Any:
    """Return `fill(out, first, keys, scale)` for compiled code, from the steps of a formula.

    The first step takes the key and the index n, and each later step takes the previous result. The
    steps run once, at compile time, on SIMD values. Each makes a separate pass over `out`, because
    short dependency chains overlap better than one long chain. The first `parts` results of a step
    are stored, and two parts make packed complex numbers.

    `out` is written to the end of its last block. If several runs share the lanes, it has a second
    axis for them, and `keys` has a key for each.
    """

    @intrinsic
    def fill(
        _: Context, out: types.Type, first: types.Type, keys: types.Type, scale: types.Type
    ) -> Implementation:
        @emitter
        def emit(bridge: Bridge, *arguments: Argument) -> None:
            builder, runs = bridge.builder, 1 if out.ndim == 1 else RUNS
            array = bridge.array(*arguments[0])
            start = bridge.integer(*arguments[1])
            key = Address(builder, bridge.array(*arguments[2]).data, runs).load_words()
            target = Address(builder, array.data, runs)
            factor = bridge.unwrap(*arguments[3])
            lanes, size = target.lanes, Value(builder, array.nitems)
            kinds: list[ir.Type] = []  # of what the last step left in each block
            for step in steps:
                with repeat((size + (parts * lanes - 1)) // (parts * lanes)) as j:
                    places = [target + (j * parts + k) * lanes for k in range(parts)]
                    n = (start + j * target.width).plus_each([k // runs for k in range(lanes)])
                    given = list(map(Address.load, places, kinds)) or [key.spread(lanes), n]
                    result = step(*given)
                    made = result if isinstance(result, tuple) else (result,)
                    kinds = [value.raw.type for value in made]
                    for place, value in zip(places, made, strict=False):
                        place.store(factor * value if step is steps[-1] else value)

        return types.void(out, first, keys, scale), emit

    fill.traced = steps  # the fingerprint of a kernel covers these
    return fill
