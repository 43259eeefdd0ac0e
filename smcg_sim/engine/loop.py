"""The one loop that calls every algorithm's hooks, compiled or not."""

import sys
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.core.usercode import OURS, Misuse, is_built_in, pointing_at_user_code
from smcg_sim.engine.algorithm import Algorithm, Batch, Bound
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import Vector, Window, dot, norm2

DIVERGED = 1e12  # ‖w‖² over its first value; beyond it rounding alone breaks the constraint

# A run's progress through a block is its position, its count of updates, and one of these.
GOING, DUE, SOLVED, FAILED = range(4)

# Each copy of the loop replaces these globals with the hooks of one algorithm and its bound.
observe, check, update = Algorithm.observe, Algorithm.check, Algorithm.update
move_bound, notify_bound = Bound.move, Bound.updated
IS_BATCH = False


def prefetch(X: Window, k: int) -> None:
    """Load X[k] into the cache, in compiled code only. k may be out of range."""


def diverged(s: State) -> bool:
    return not norm2(s.w) <= s._limit  # NaN too


def adapt(
    s: State,
    b: State,
    snapshots: Window,
    symbols: Vector,
    output: Complex,
    bound: Real,
    updated: Mask,
    weights: Window,
    progress: NDArray[np.int64],
) -> tuple[int, int, int]:
    """Run the hooks over one run's snapshots, from `progress` on, and return the new progress.

    `output`, `bound` and `updated` are filled for each snapshot. `weights` receives the initial w,
    and then w after each update. The loop stops early if w diverges, or if a batch method is due.
    Call it again once that method is solved.
    """
    first, updates = progress[0], progress[1]
    if IS_BATCH and progress[2] == SOLVED:
        if diverged(s):
            return first, updates, FAILED
        notify_bound(b, s.w)
        updated[first] = True
        first, updates = first + 1, updates + 1
    weights[updates] = s.w
    for i in range(first, len(snapshots)):
        r = snapshots[i]
        prefetch(snapshots, i + 2)
        y = dot(s.w, r)
        output[i], updated[i] = y, False
        if y != 0 or norm2(r) > 0:  # an all-zero snapshot changes no state
            s._seen += 1
            move_bound(b, r, y)
            bound[i], x = b.delta, Snapshot(r, y, b.delta, s._seen, symbols[i])
            observe(s, x)
            if check(s, x):
                prefetch(weights, updates + 2)
                update(s, x)
                if IS_BATCH or diverged(s):
                    return i, updates, DUE if IS_BATCH else FAILED
                notify_bound(b, s.w)
                updates += 1
                weights[updates], updated[i] = s.w, True
        else:
            bound[i] = b.delta
    return len(snapshots), updates, GOING


def loop_with(bindings: dict[str, Any]) -> FunctionType:
    """Return a plain Python copy of `adapt` with some of its globals replaced."""
    return FunctionType(adapt.__code__, adapt.__globals__ | bindings)


NO_BOUND = Bound()


def bound_of(algorithm: Algorithm) -> Bound:
    """Return the algorithm's error bound, or NO_BOUND."""
    bound = vars(algorithm).get("bound")  # a plug-in may have a number of that name
    return bound if isinstance(bound, Bound) else NO_BOUND


def is_plugin(algorithm: Algorithm) -> bool:
    """Return whether the algorithm or its bound is a user's."""
    return not (is_built_in(algorithm) and is_built_in(bound_of(algorithm)))


def is_compiled(algorithm: Algorithm) -> bool:
    """Return whether its hooks run as machine code, as a batch method's always do."""
    return isinstance(algorithm, Batch) or (algorithm.compiled and bound_of(algorithm).compiled)


def has_user_hooks(algorithm: Algorithm) -> bool:
    """Return whether the loop calls a user's code. A batch method's `weights` is no hook."""
    hooks = hooks_of(algorithm).values() if is_plugin(algorithm) else ()
    return not all(hook.__code__.co_filename.startswith(OURS) for hook in hooks)


def hooks_of(algorithm: Algorithm) -> dict[str, Callable[..., Any]]:
    """Return the hooks, by the names under which `adapt` calls them."""
    kind, bound = type(algorithm), type(bound_of(algorithm))
    return {
        "observe": kind.observe,
        "check": kind.check,
        "update": kind.update,
        "move_bound": bound.move,
        "notify_bound": bound.updated,
    }


def initial_values(
    algorithm: Algorithm, setups: Sequence[Setup]
) -> list[tuple[FieldValues, FieldValues]]:
    """Return each run's initial fields: those of the algorithm's state, and of its bound's."""
    bound = bound_of(algorithm)
    parameters, bound_parameters = _parameters(algorithm), _parameters(bound)
    standard = [_standard_fields(algorithm, setup) for setup in setups]
    states = _fields_from(algorithm.init, [(_copied(setup),) for setup in setups])
    bound_states = _fields_from(
        bound.init,
        [(_copied(setup), each["w"].copy()) for setup, each in zip(setups, standard, strict=True)],
    )
    return [
        (parameters | first | state, bound_parameters | bound_state)
        for first, state, bound_state in zip(standard, states, bound_states, strict=True)
    ]


def _copied(setup: Setup) -> Setup:
    return setup._replace(steering=setup.steering.copy())


def _standard_fields(algorithm: Algorithm, setup: Setup) -> FieldValues:
    a, size = setup.steering, norm2(setup.steering)
    w = algorithm.gain * a / size
    state = {"a": a, "a_norm2": size, "w": w, "_seen": 0, "_limit": DIVERGED * norm2(w)}
    if algorithm.reads_symbols and setup.data_power:  # its weights undo the data's scale
        state["_limit"] = DIVERGED * algorithm.gain**2 / setup.data_power
    if isinstance(algorithm, Batch):  # its weights may have any scale
        state |= Batch.init(algorithm, setup) | {"_limit": sys.float_info.max}
    return state


def _fields_from(init: Callable[..., Any], calls: list[tuple[Any, ...]]) -> list[FieldValues]:
    with pointing_at_user_code(init):
        # A user's `init` may fill and return the same arrays at each call.
        returned = []
        for arguments in calls:
            if not isinstance(fields := init(*arguments), dict):
                raise Misuse(init, "init must return a dict of the state's fields")
            returned.append({name: _copy(value) for name, value in fields.items()})
    return returned


def _copy(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value


def _parameters(settings: Algorithm | Bound) -> FieldValues:
    """Return the settings that become fields of the state. Compiled code gets only numbers."""
    anything = not settings.compiled and not isinstance(settings, Batch)
    return {name: value for name, value in settings if anything or isinstance(value, int | float)}
