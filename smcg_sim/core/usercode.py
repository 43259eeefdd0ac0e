"""Distinguishes users' code from ours and the libraries', and reports errors at its lines."""

import dis
import glob
import linecache
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex

# Windows keeps the compiled modules of the standard library in DLLs.
STANDARD = (sysconfig.get_path("stdlib"), os.path.join(sys.base_prefix, "DLLs"))
PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
OURS = f"{Path(__file__).parents[1]}{os.sep}"
WAY_OUT = "For all of NumPy, write  compiled = False  in the class."
HINTS = {
    "read-only": "change a copy instead; of the hooks, only update may change s.w",
    "NoneType": "on recorded data, noise_power and look_deg are None unless they are given",
}


class Misuse(Exception):
    """A user's function returned an invalid value. The arguments are the function and the cause."""


def is_the_users(file: str) -> bool:
    """Return whether a file is outside this package, Python itself and all installed packages."""
    return not file.startswith("<frozen") and not any(map(_holds_libraries, Path(file).parents))


@cache
def _holds_libraries(folder: Path) -> bool:
    """Return whether all the code in a folder and below it is ours, Python's or a library's."""
    if folder.name in PACKAGE_FOLDERS or folder in map(Path, (OURS, *STANDARD)):
        return True
    # A package that was installed anywhere else, as on a cluster, has its record beside it.
    record = f"{glob.escape(str(folder))}-[0-9]*.dist-info"
    return bool(folder.name and glob.glob(record))


def is_built_in(thing: object) -> bool:
    """Return whether a class, or an object's class, comes with this package."""
    kind = thing if isinstance(thing, type) else type(thing)
    return kind.__module__.startswith("smcg_sim.")


def at_line(file: str, line: int, cause: str) -> InputError:
    """Return an error that gives the file, the line number and the cause, and quotes the line."""
    linecache.checkcache(file)
    code = linecache.getline(file, line).strip()
    return InputError(f"{file}:{line}: {cause}\n    {code}".rstrip())


def at_function(function: Callable[..., object], cause: str) -> InputError:
    """Return an error at the first line of a function."""
    return at_line(function.__code__.co_filename, function.__code__.co_firstlineno, cause)


def _at_return(function: Callable[..., object], cause: str) -> InputError:
    """Return an error at a function's return statement, or at its start if it has several."""
    steps, code = dis.get_instructions(function), function.__code__
    ends = {step.positions.lineno for step in steps if step.positions and "RET" in step.opname}
    line = ends.pop() if len(ends) == 1 else None
    return at_line(code.co_filename, line or code.co_firstlineno, cause)


@contextmanager
def pointing_at_user_code(
    function: Callable[..., object] | None = None, when: Callable[[], str] = str
) -> Iterator[None]:
    """Turn an exception into a short error at the user's line, or else at `function`.

    `when` returns text to append, such as the run and the snapshot.
    """
    try:
        yield
    except SyntaxError as error:
        raise at_line(str(error.filename), error.lineno or 0, f"SyntaxError: {error.msg}") from None
    except Misuse as error:
        raise _at_return(error.args[0], error.args[1] + when()) from None
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        cause = str(error).strip().partition("\n")[0]
        if not isinstance(error, InputError):
            hints = "".join(f"; {hint}" for sign, hint in HINTS.items() if sign in cause)
            cause = f"{type(error).__name__}: {cause}{hints}"
        frames = traceback.extract_tb(error.__traceback__)
        if users := [frame for frame in frames if is_the_users(frame.filename)]:
            raise at_line(users[-1].filename, users[-1].lineno or 0, cause + when()) from None
        if function is None or function.__code__.co_filename.startswith(OURS):
            raise
        raise at_function(function, cause + when()) from None


def returned_by(function: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> Complex:
    """Call a user's function, which must return finite numbers of this shape."""
    with pointing_at_user_code(function):
        values = function(*arguments)
        if values is None or np.shape(values) != shape:
            given = "nothing" if values is None else f"the shape {np.shape(values)}"
            raise Misuse(
                function, f"{function.__name__} returned {given}; return the shape {shape}"
            )
        if not np.isfinite(values := np.asarray(values, complex)).all():
            raise Misuse(function, f"{function.__name__} returned a value that is not finite")
    return values
