"""Tests a user's algorithm on a few snapshots before use: as plain Python, then compiled."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.numeric import Complex
from smcg_sim.core.usercode import WAY_OUT, at_function, at_line, is_the_users
from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.compiler.effects import Aliased
from smcg_sim.engine.driver import block_of, compiled, start
from smcg_sim.engine.loop import (
    bound_of,
    has_user_hooks,
    initial_values,
    is_compiled,
    is_plugin,
)
from smcg_sim.engine.needs import needs_of
from smcg_sim.engine.numpy import NumpyFilter, Unbroadcast
from smcg_sim.engine.protocol import Filter, SnapshotBlock, Vectors
from smcg_sim.engine.records import Setup
from smcg_sim.engine.state import fields_of

SNAPSHOTS = 60
LANGUAGE = f"docs/plugins.md lists what compiled hooks may use. {WAY_OUT}"
# Knowledge that a setup may lack, and the fields of Setup that say so.
UNKNOWN: dict[str, dict[str, Any]] = {
    "noise power": {"noise_power": None},
    "geometry": {"look_deg": None, "manifold": Manifold()},
}


def verify(algorithm: Algorithm, setup: Setup, block: SnapshotBlock | None = None) -> None:
    """Raise an error if a plug-in fails its trial on `block`, or on noise if there is no block.

    Each version of the code is tried once in a process.
    """
    needs = needs_of(algorithm)
    if is_plugin(algorithm) and not needs.has_passed_trial:
        _check_definitions(algorithm, setup)
        _try(algorithm, setup, block or _noise(setup, SNAPSHOTS))
        needs.has_passed_trial = True


def lacking(algorithm: Algorithm, setup: Setup) -> InputError | None:
    """Return the error that the algorithm raises only because the setup lacks some knowledge."""
    if setup.look_deg is not None and setup.noise_power is not None:
        return None
    error = _error_at_start(algorithm, setup)
    # If it also fails with a complete setup, the cause is another, such as the test data.
    return None if error is None or _error_at_start(algorithm, _completed(setup)) else error


def prior_knowledge(algorithm: Algorithm, setup: Setup, block: SnapshotBlock) -> list[str]:
    """Return what the algorithm uses of the setup: without that, it fails or gives other output."""

    def output(unknown: dict[str, Any]) -> Complex:
        known = setup._replace(solve_at=(block.length,), **unknown)
        return _output(start(algorithm, [known]), block)

    usual, used = output({}), []
    for name, unknown in UNKNOWN.items():
        with suppress(Exception):  # a plug-in may fail on a None in any way
            if np.array_equal(usual, output(unknown), equal_nan=True):
                continue
        used.append(name)
    return used


def _error_at_start(algorithm: Algorithm, setup: Setup) -> InputError | None:
    """Return the error that `init` raises, or a batch method's solution on noise."""
    try:
        initial_values(algorithm, [setup])
    except InputError as error:
        return error
    if not isinstance(algorithm, Batch):
        return None
    block = _noise(setup, min(2 * setup.elements, SNAPSHOTS))
    try:
        start(algorithm, [setup._replace(solve_at=(block.length,))]).advance(block)
    except InputError as error:
        cause = str(error).replace(block.place(0, block.length), "")
        return InputError(f"{algorithm.label} cannot run here: {cause}")
    return None


def _completed(setup: Setup) -> Setup:
    """Return the setup, with a line array and unit noise in place of what is not known."""
    setup = setup._replace(noise_power=setup.noise_power or 1.0)
    if setup.look_deg is not None:
        return setup
    manifold = Manifold(np.outer(np.arange(setup.elements), [0.5, 0, 0]))
    return setup._replace(steering=manifold(90.0), look_deg=90.0, manifold=manifold)


def _noise(setup: Setup, count: int) -> SnapshotBlock:
    normals = np.random.default_rng(0).standard_normal((count, 2 * setup.elements))
    snapshots = np.sqrt((setup.data_power or 4.0) / 2) * normals.view(complex)
    return block_of(snapshots, np.sign(normals[:, 0]))


def _output(filter_: Filter, block: SnapshotBlock) -> Complex:
    """Return the first run's outputs, followed by one number that depends on the final weights."""
    trace = filter_.advance(block)
    last = trace.last_weights()[0] @ block.snapshots.array[0, 0]
    return np.append(trace.output[0, : trace.survived[0]], last)


def _try(algorithm: Algorithm, setup: Setup, block: SnapshotBlock) -> None:
    """Check that the algorithm is repeatable, and gives the same output compiled as in Python."""
    is_batch = isinstance(algorithm, Batch)
    main = algorithm.weights if isinstance(algorithm, Batch) else algorithm.update

    def plain(block: SnapshotBlock) -> Complex:
        if is_batch:
            return _output(start(algorithm, [setup]), block)
        return _output(NumpyFilter(algorithm, [setup], Unbroadcast), block)

    if is_batch and has_user_hooks(algorithm):
        _compiled(algorithm, setup)
    if is_batch and min(setup.solve_at, default=0) > block.length:
        # Solve once anyway, to record what it reads. It may not work on so few snapshots.
        with suppress(InputError):
            start(algorithm, [setup._replace(solve_at=(block.length,))]).advance(block)
    expected = plain(block)
    if not np.array_equal(expected, plain(block), equal_nan=True):
        raise at_function(
            main,
            f"{algorithm.type} gives two answers for the same snapshots, so its results could not "
            "be repeated. Seed any random numbers, as with np.random.default_rng(0).",
        )
    if isinstance(algorithm, Batch) and algorithm.vectorized:
        _check_runs_independent(algorithm, setup._replace(solve_at=(block.length,)), block)
    if is_batch or not is_compiled(algorithm) or not (machine := _compiled(algorithm, setup)):
        return
    # Rounding differs between the two, so allow for how much the algorithm itself magnifies it.
    r = block.snapshots.array
    jitter = 1 + 1e-15 * np.random.default_rng(0).standard_normal(r.shape)
    nudged = plain(block._replace(snapshots=Vectors(setup.elements, array=r * jitter)))
    outputs = _output(machine, block), nudged, expected
    actual, nudged, expected = (y[: min(map(len, outputs)) - 1] for y in outputs)
    allowed = 1e-9 * abs(expected).max(initial=0) + 1e4 * abs(expected - nudged).max(initial=0)
    if abs(actual - expected).max(initial=0) > allowed:
        cause = f"{algorithm.type} gives one answer compiled and another as plain Python."
        raise at_function(main, f"{cause} {WAY_OUT}")


def _check_runs_independent(method: Batch, setup: Setup, block: SnapshotBlock) -> None:
    """Refuse a vectorised method whose weights for one run depend on the other runs."""
    r = block.snapshots.array
    runs = Vectors(setup.elements, array=np.concatenate([r, 2 * r.conj(), 3 * r[..., ::-1]]))
    symbols = None if block.symbols is None else block.symbols.repeat(3, axis=0)
    several = block._replace(runs=slice(0, 3), snapshots=runs, symbols=symbols)
    alone = start(method, [setup]).advance(block).last_weights()[0]
    together = start(method, [setup] * 3).advance(several).last_weights()[0]
    if np.linalg.norm(together - alone) > 1e-3 * np.linalg.norm(alone):
        raise at_function(
            method.weights,
            "a run's weights depend on the other runs in the call; check the axis of each sum "
            "and mean, or write  vectorized = False",
        )


def _compiled(algorithm: Algorithm, setup: Setup) -> Filter | None:
    """Return the compiled filter, or None with a warning if it has to run as plain Python."""
    try:
        return compiled(algorithm, [setup])
    except Aliased as error:
        file, line, name = error.args
        cause = (
            f"this changes {name} while a variable still needs its old value, which machine code "
            "would lose. Keep the old value in a field of the state"
        )
        if isinstance(algorithm, Batch):  # its hooks are always compiled
            raise at_line(file, line, cause) from None
        slow = f"or write  compiled = False. Until then {algorithm.type} runs as plain Python"
        log.warning("%s", at_line(file, line, f"{cause}, {slow}, and slowly"))
        return None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the compiler's refusals are of many types
        raise InputError(f"{_explain(error, algorithm.update)}\n{LANGUAGE}") from None


def _check_definitions(algorithm: Algorithm, setup: Setup) -> None:
    """Check the signatures of the hooks, and the fields that `init` returns."""
    bound = bound_of(algorithm)
    hooks = [(algorithm, name, "s, x") for name in ("observe", "check", "update")]
    for owner, name, arguments in [*hooks, (bound, "move", "b, r, y"), (bound, "updated", "b, w")]:
        hook = getattr(type(owner), name)
        if hook.__code__.co_argcount - len(hook.__defaults__ or ()) != len(arguments.split()):
            raise at_function(hook, f"write it as a static method: def {name}({arguments})")
    state, bound_state = initial_values(algorithm, [setup])[0]
    if "delta" not in bound_state:
        raise at_function(bound.init, 'return the first bound too, as in {"delta": 1.0}')
    if np.shape(state["w"]) != (setup.elements,):
        raise at_function(algorithm.init, "w must be a vector with setup.elements entries")
    if not is_compiled(algorithm):
        return
    for owner, values in (algorithm, state), (bound, bound_state):
        try:
            fields_of(values)
        except (TypeError, ValueError) as error:
            raise at_function(owner.init, f"{error}. {WAY_OUT}") from None


def _explain(error: Exception, fallback: Callable[..., object]) -> InputError:
    """Return Numba's long error as its first cause, at the user's line or else at `fallback`."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if "Failed in nopython" not in line]
    cause, *more = [line for line in lines if line] or [type(error).__name__]
    if cause.startswith("No implementation"):
        cause = re.sub(r"State\(.*?\)", "state", f"there is no {more[0].lstrip('> ')}")
        if "complex" in cause and re.search("outer|hermitian", cause):
            cause += "; a factor on a matrix must be real, so take .real"
    cause = f"this cannot be compiled: {cause[:250]}"
    for file, line in re.findall(r'File "(.+?)", line (\d+)', text):
        if is_the_users(os.path.abspath(file)):
            return at_line(file, int(line), cause)
    return at_function(fallback, cause)
