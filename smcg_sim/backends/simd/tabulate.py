"""Fills an array from a formula of the index, many lanes at a time."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic

from smcg_sim.backends.simd.control import repeat
from smcg_sim.backends.simd.memory import Address
from smcg_sim.backends.simd.numba_types import Bridge
from smcg_sim.backends.simd.values import RUNS, Value


def tabulated(*steps: Callable[..., Any], parts: int = 1) -> Any:
    """Make `fill(out, first, keys, scale)`, for compiled code, from the steps of a formula.

    The first step takes the key and n, and each later one what the last gave. They run once, at
    compile time, on lanes. Each makes its own pass over `out`, as short chains overlap better
    than a long one. The first `parts` of what a step gives are kept, and two make packed complex
    numbers. `out` must own the rest of its last block. It has a second axis if several runs lie
    side by side, and `keys` has one for each.
    """

    @intrinsic
    def fill(_: Any, out: Any, first: Any, keys: Any, scale: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            bridge, runs = Bridge(context, builder), 1 if out.ndim == 1 else RUNS
            array, start = bridge.array(out, arguments[0]), bridge.integer(first, arguments[1])
            key = Address(builder, bridge.array(keys, arguments[2]).data, runs).load_words()
            target, factor = Address(builder, array.data, runs), bridge.unwrap(scale, arguments[3])
            lanes, size = target.lanes, Value(builder, array.nitems)
            kinds: list[Any] = []  # of what the last step left in each block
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
            return context.get_dummy_value()

        return types.void(out, first, keys, scale), emit

    fill.traced = steps
    return fill
