"""Compiles plain Python functions, with all that they call, into cached machine code."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError

from smcg_sim.core import fingerprint as sources
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.usercode import OURS, WAY_OUT, at_function
from smcg_sim.engine.compiler import lanes  # noqa: F401 (it adds to Numba's types)
from smcg_sim.engine.compiler.effects import Aliased
from smcg_sim.engine.compiler.operators import EXPRESSIONS
from smcg_sim.engine.compiler.overrides import HELPER_OPTIONS, OPTIONS, cached
from smcg_sim.engine.vectors import anywhere, dot

BUILT_IN = (dot, anywhere, *EXPRESSIONS)


class Kernel:
    """A function that is compiled at its first call, with the plain functions it calls inlined.

    `checked` code raises on a bad index or length. `bindings` replace some of its globals. Numba's
    cache watches only one file, so the compiled copy is named after a digest of all the code that
    it reaches. Stale code is therefore never loaded.
    """

    def __init__(self, function: Any, checked: bool = False, **bindings: Any) -> None:
        self.options = OPTIONS | {"boundscheck": checked}
        self._refusal: Exception | None = None
        self.function, self.bindings = function, bindings
        self._lock = threading.Lock()
        self._compiled: Dispatcher | None = None

    def __call__(self, *arguments: Any) -> Any:
        compiled = self._compiled or self._build()
        if self._refusal:
            raise self._refusal
        try:
            return compiled(*arguments)
        except (Aliased, NumbaError) as error:  # compiling again would take seconds, and fail again
            self._refusal = error
            raise

    def _build(self) -> Dispatcher:
        with self._lock:
            if self._compiled is None:
                if numba.config.DISABLE_JIT:
                    raise InputError(
                        "NUMBA_DISABLE_JIT is set, but the engine's kernels exist only compiled; "
                        "unset it. To step through a plug-in, write  compiled = False  in its class"
                    )
                tag = _tag([self.function, self.bindings], self.options)
                copy = _Linker(tag, self.options).copy(self.function, self.bindings)
                self._compiled = cached(numba.njit(copy, nogil=True, **self.options))
            return self._compiled


def version_of(code: object) -> str:
    """Return a digest of what is compiled into this code, or a random one if a part is unknown."""
    found = sources.KernelFingerprint(code)
    return found.digest if found.is_complete else os.urandom(8).hex()


def _tag(code: object, options: dict[str, Any]) -> str:
    compiler = sources.source_digest("engine"), options["boundscheck"]
    return sources.digest(compiler, version_of(code))


_shared: dict[tuple[FunctionType, bool], Dispatcher] = {}


class _Linker:
    """Copies functions so that what they call is compiled, and leaves the originals plain."""

    def __init__(self, tag: str, options: dict[str, Any]) -> None:
        self.tag, self.options = tag, options
        self.helpers: dict[tuple[FunctionType, bool], Dispatcher] = {}
        self.begun: set[FunctionType] = set()

    def copy(self, function: FunctionType, bindings: dict[str, Any]) -> FunctionType:
        """Return a copy of a function whose globals and closure refer to compiled helpers."""
        names = sources.names_in(function)
        scope = sources.used(function.__globals__ | bindings, sources.globals_in(function))
        linked = {name: self.link(value, names) for name, value in scope.items()}
        free, enclosed = function.__code__.co_freevars, sources.enclosed(function)
        if unset := [name for name in free if name not in enclosed]:
            raise at_function(function, f"{unset[0]} has no value here; give it one. {WAY_OUT}")
        cells = tuple(CellType(self.link(value, names)) for value in enclosed.values())
        # Numba imports a cached function's module by name, and a plug-in's has none to import.
        copy = FunctionType(
            function.__code__, linked | {"__name__": __name__}, None, function.__defaults__, cells
        )
        copy.__qualname__ = f"{function.__name__}_{self.tag}"
        return copy

    def link(self, value: Any, names: list[str]) -> Any:
        """Return what compiled code should see for a value. `names` are the attributes in use."""
        value = sources.plain(value)
        if isinstance(value, np.ndarray):  # Numba would keep only the address of a large one
            return value.copy()
        is_code = isinstance(value, FunctionType | ModuleType)
        if not is_code or sources.is_library(value) or value in BUILT_IN:
            return value
        if isinstance(value, ModuleType):
            module = ModuleType(value.__name__)
            for name, member in sources.used(vars(value), names).items():
                setattr(module, name, self.link(member, [n for n in names if n != name]))
            return module
        # Our functions never change, so all kernels share one compiled copy of each.
        is_ours = value.__code__.co_filename.startswith(OURS) and not value.__closure__
        is_ours = is_ours and value.__globals__ is vars(sys.modules[value.__globals__["__name__"]])
        helpers = _shared if is_ours else self.helpers
        key = (value, self.options["boundscheck"])
        if key not in helpers:
            if value in self.begun:
                cause = f"{value.__name__} calls itself, which a compiled helper cannot do"
                raise at_function(value, f"{cause}; write a loop. {WAY_OUT}")
            self.begun.add(value)
            linker = _Linker(_tag(value, self.options), self.options) if is_ours else self
            helpers.setdefault(
                key, numba.njit(linker.copy(value, {}), **self.options | HELPER_OPTIONS)
            )
        return helpers[key]


class _FirstCompile(event.Listener):
    """Calls a function when the first compiling starts."""

    def __init__(self, action: Callable[[], None]) -> None:
        self.actions = [action]

    def on_start(self, _: event.Event) -> None:
        if self.actions:  # Numba's lock is held
            self.actions.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


def before_compiling(action: Callable[[], None]) -> AbstractContextManager[object]:
    """Call `action` once, if anything has to be compiled within this block."""
    return event.install_listener("numba:compile", _FirstCompile(action))


_notice: ContextVar[Callable[[], None]] = ContextVar("notice")


@contextmanager
def compile_notice() -> Iterator[None]:
    """Log one notice if anything is compiled within this block, or one that encloses it."""
    text = "Compiling kernels. This takes some seconds, and later runs reuse them."
    notice = _notice.get(None) or cache(lambda: log.info(text))
    token = _notice.set(notice)
    try:
        with before_compiling(notice):
            yield
    finally:
        _notice.reset(token)
