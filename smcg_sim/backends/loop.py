"""The one loop that calls every algorithm's hooks, compiled or not."""

import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

from smcg_sim.algorithms.base import Algorithm
from smcg_sim.algorithms.batch import Batch
from smcg_sim.algorithms.bounds import Bound
from smcg_sim.fingerprint import Fingerprint, once_for_each
from smcg_sim.language.primitives import Window, dot, norm2
from smcg_sim.language.records import Setup, Snapshot
from smcg_sim.language.state import State
from smcg_sim.usercode import Misuse, is_built_in, pointing_at_user_code

DIVERGED = 1e12  # ‖w‖² over its first value; beyond it rounding alone breaks the constraint

# A run's progress through a block is its position, its count of updates, and one of these.
GOING, DUE, SOLVED, FAILED = range(4)

# Each copy of the loop has these globals replaced by its own algorithm's and bound's.
observe, check, update = Algorithm.observe, Algorithm.check, Algorithm.update
move_bound, tell_bound = Bound.move, Bound.updated
IS_BATCH = False


def prefetch(X: Window, k: int) -> None:
    """Compiled, this asks the cache for X[k], which need not exist."""


def diverged(s: State) -> bool:
    return not norm2(s.w) <= s._limit  # NaN too


def adapt(
    s: State,
    b: State,
    snapshots: Window,
    symbols: Any,
    output: Any,
    bound: Any,
    updated: Any,
    weights: Window,
    progress: Any,
) -> tuple[int, int, int]:
    """Go on through one run's snapshots, and return its progress.

    `weights` receives w as it is at first, and then w after each update. The loop stops early if w
    diverges, or if a batch method is due: it carries on once that has been solved.
    """
    first, updates = progress[0], progress[1]
    if IS_BATCH and progress[2] == SOLVED:
        if diverged(s):
            return first, updates, FAILED
        tell_bound(b, s.w)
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
                tell_bound(b, s.w)
                updates += 1
                weights[updates], updated[i] = s.w, True
        else:
            bound[i] = b.delta
    return len(snapshots), updates, GOING


def loop_with(bindings: dict[str, Any]) -> Any:
    """A plain Python copy of `adapt` with some of its globals replaced."""
    return FunctionType(adapt.__code__, adapt.__globals__ | bindings)


NO_BOUND = Bound()


def bound_of(algorithm: Algorithm) -> Bound:
    bound = vars(algorithm).get("bound")  # a plug-in may have a number of that name
    return bound if isinstance(bound, Bound) else NO_BOUND


def is_plugin(algorithm: Algorithm) -> bool:
    return not (is_built_in(algorithm) and is_built_in(bound_of(algorithm)))


def is_compiled(algorithm: Algorithm) -> bool:
    return isinstance(algorithm, Batch) or (algorithm.compiled and bound_of(algorithm).compiled)


@once_for_each
def code_of(algorithm: Algorithm) -> Fingerprint:
    kinds = type(algorithm), type(bound_of(algorithm))
    ours = [algorithm.weights.__func__] if isinstance(algorithm, Batch) else []  # type: ignore[attr-defined]
    return Fingerprint([kinds, ours, hooks_of(algorithm)], *(kind.__module__ for kind in kinds))


def is_trained(algorithm: Algorithm) -> bool:
    """Whether it reads the desired source's symbols."""
    return is_plugin(algorithm) and "symbol" in code_of(algorithm).names


def hooks_of(algorithm: Algorithm) -> dict[str, Callable[..., Any]]:
    kind, bound = type(algorithm), type(bound_of(algorithm))
    return {
        "observe": kind.observe,
        "check": kind.check,
        "update": kind.update,
        "move_bound": bound.move,
        "tell_bound": bound.updated,
    }


def initial_values(algorithm: Algorithm, setup: Setup) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of the algorithm's state and of its bound's."""
    a, bound = setup.steering, bound_of(algorithm)
    w = algorithm.gain * a / norm2(a)
    state = {"a": a, "a_norm2": norm2(a), "w": w, "_seen": 0, "_limit": DIVERGED * norm2(w)}
    if isinstance(algorithm, Batch):  # its weights may have any scale
        state |= Batch.init(algorithm, setup) | {"_limit": sys.float_info.max}
    state |= _fields_from(algorithm.init, setup._replace(steering=a.copy()))
    bound_state = _fields_from(bound.init, setup._replace(steering=a.copy()), w.copy())
    return _parameters(algorithm) | state, _parameters(bound) | bound_state


def _fields_from(init: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    with pointing_at_user_code(init):
        if not isinstance(fields := init(*arguments), dict):
            raise Misuse(init, "init must return a dict of the state's fields")
    return fields


def _parameters(settings: Algorithm | Bound) -> dict[str, Any]:
    anything = not settings.compiled and not isinstance(settings, Batch)
    return {name: value for name, value in settings if anything or isinstance(value, int | float)}
