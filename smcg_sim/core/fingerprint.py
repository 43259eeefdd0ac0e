"""Computes digests of code, and of the values that the code uses."""

import dis
import hashlib
import os
import sys
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

import numpy as np

from smcg_sim.core.files import VISIBLE
from smcg_sim.core.usercode import OURS, is_the_users

COMPILERS = {"numba", "llvmlite"}
LIBRARIES = {"numpy", "scipy", "pydantic", *COMPILERS}
ATOMS = int | float | complex | str | bytes | np.generic | None
CLOCK_TICK = 2.0  # seconds: the coarsest times that a file system keeps

Made = TypeVar("Made")


def once_for_each(make: Callable[[Any], Made]) -> Callable[[Any], Made]:
    """Return `make` with a cache that is keyed by the argument's identity.

    Each study has new settings objects, so it still sees an edit to a plug-in.
    """
    made: dict[int, Made] = {}

    def cached(thing: Any) -> Made:
        if id(thing) not in made:
            made.setdefault(id(thing), make(thing))
            weakref.finalize(thing, made.pop, id(thing), None)
        return made[id(thing)]

    return cached


def digest(*parts: object) -> str:
    """Return 16 hexadecimal digits that identify the reprs of the parts."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def source_digest(*packages: str) -> str:
    """Return a digest of the source files in these packages of smcg_sim."""
    pattern = f"{VISIBLE}.py"
    files = [file for package in packages for file in sorted(Path(OURS, package).rglob(pattern))]
    return digest(*(file.read_text(encoding="utf-8") for file in files))


def file_digest(file: str) -> str | None:
    """Return the SHA-256 of a file, or None if it cannot be read."""
    with suppress(OSError):
        status = os.stat(file)
        age = time.time() - max(status.st_mtime, status.st_ctime)
        if age < CLOCK_TICK:  # another edit could leave the same times
            return _sha256(file)
        return _settled_sha256(file, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
    return None


def _sha256(file: str, *version: int) -> str:
    with open(file, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


_settled_sha256 = cache(_sha256)  # `bench` asks for a plug-in's table in hundreds of studies


Definition = FunctionType | ModuleType | type


def namespace_of(value: Definition) -> Mapping[str, Any]:
    """Return the globals of a module, or of the module that defines a function or a class."""
    if isinstance(value, FunctionType):
        return value.__globals__
    if isinstance(value, ModuleType):
        return vars(value)
    module = sys.modules.get(value.__module__)
    return vars(module) if module else {"__name__": value.__module__}


def package_of(value: Definition) -> str:
    return str(namespace_of(value).get("__name__")).partition(".")[0]


def is_library(value: Definition) -> bool:
    """Return whether it is from NumPy, the standard library or another of LIBRARIES."""
    package = package_of(value)
    file = namespace_of(value).get("__file__")
    # A user's file may have the name of a standard module, as code.py does.
    is_standard = package in sys.stdlib_module_names and not (file and is_the_users(file))
    return is_standard or package in LIBRARIES


def plain(value: Any) -> Any:
    """Return the Python function inside a user's @njit, or any other value as it is."""
    return getattr(value, "py_func", value) if package_of(type(value)) == "numba" else value


def code_within(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object and those of its nested functions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_within(constant)


def names_in(function: FunctionType) -> list[str]:
    """Return the names of the globals and attributes that a function mentions."""
    return sorted({name for code in code_within(function.__code__) for name in code.co_names})


def globals_in(function: FunctionType) -> list[str]:
    """Return the names of the globals that a function reads."""
    steps = (step for code in code_within(function.__code__) for step in dis.get_instructions(code))
    return sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})


def used(scope: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: scope[name] for name in names if name in scope}


def enclosed(function: FunctionType) -> dict[str, Any]:
    """Return the variables of a function's closure, except those that were never assigned."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            values[name] = cell.cell_contents
    return values


class Fingerprint:
    """A digest of the code and values that are reached through globals, closures and attributes.

    It is taken from memory, so it covers a notebook's code and data that were read at import. It
    cannot know what the code will look up or read as it runs. Installed packages count by their
    version, except for those in `packages`.
    """

    def __init__(self, value: object, *packages: str) -> None:
        self.packages = {"__main__", *(package.partition(".")[0] for package in packages)}
        self.files: set[str] = set()  # the user's modules that were reached, except __main__
        self.texts: set[str] = set()  # the strings and paths among the values
        self.is_complete = True  # false if some object could not be inspected
        self._seen: dict[object, tuple[int, object]] = {}
        try:
            self.digest = digest(self._describe(value, []))
        except RecursionError:
            self.digest, self.is_complete = digest(), False

    def _describe(self, value: Any, names: list[str]) -> object:
        """Return data that identify a value in any process. `names` are the attributes in use."""
        value = plain(value)
        if isinstance(value, str | PurePath):
            self.texts.add(str(value))
        if isinstance(value, ATOMS):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, Definition) and not self._looks_into(value):
            # A library's decorator may hold a function of the user's.
            inner = vars(value).get("__wrapped__") if isinstance(value, FunctionType) else None
            return self._name(value), self._describe(inner, names)
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [self._describe(item, names) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(self._describe(item, names)) for item in value)
        key = (id(value), *names) if isinstance(value, ModuleType) else id(value)
        if key in self._seen:
            return self._seen[key][0]
        self._seen[key] = len(self._seen), value  # kept alive, so that its id is not used again
        if isinstance(value, Definition):
            self._note_file(namespace_of(value))
        if isinstance(value, FunctionType):
            names = names_in(value)
        return self._describe(tuple(self._parts(value, names)), names)

    def _looks_into(self, value: Definition) -> bool:
        """Return whether a definition is described by its contents, and not only by its name."""
        if package_of(value) == "smcg_sim":  # a digest of the source covers our classes
            return not isinstance(value, type)
        return not is_library(value) and self._follows(value)

    def _follows(self, value: Definition) -> bool:
        file = namespace_of(value).get("__file__")
        return not file or is_the_users(file) or package_of(value) in self.packages

    def _name(self, value: Definition) -> object:
        name = namespace_of(value).get("__name__"), getattr(value, "__qualname__", "")
        if is_library(value) or package_of(value) == "smcg_sim":
            return name
        return name, _version_of(value), file_digest(namespace_of(value)["__file__"])

    def _note_file(self, namespace: Mapping[str, Any]) -> None:
        file = namespace.get("__file__")
        if file and namespace.get("__name__") != "__main__" and not file.startswith(OURS):
            self.files.add(file)

    def _parts(self, value: Any, names: list[str]) -> list[Any]:
        """Return the values that define an object."""
        match value:
            case FunctionType():
                scope = used(value.__globals__, globals_in(value)), enclosed(value), vars(value)
                return [value.__code__, *scope, value.__defaults__, value.__kwdefaults__]
            case CodeType():
                variables = value.co_argcount, value.co_names, value.co_varnames, value.co_freevars
                return [value.co_code, value.co_exceptiontable, variables, value.co_consts]
            case ModuleType():
                return [used(vars(value), sorted({*names, *self._defined_in(value)}))]
            case type():
                return [value.__bases__, _members(value)]
            case list():
                return value
            case Mapping():
                return list(value.items())
            case MethodType():
                return [value.__func__, value.__self__]
            case partial():
                return [value.func, value.args, value.keywords]
            case property():
                return [value.fget]
            case cached_property():
                return [value.func]
        for wrapped in ("traced", "__wrapped__"):  # see `tabulate`; static methods and caches
            if wrapped in dir(value):
                return [getattr(value, wrapped)]
        if any(package_of(base) in COMPILERS for base in type(value).__mro__):
            return [str(value)]  # their types cache strings and numbers as they are used
        with suppress(Exception):  # describe any other object by what pickle would store
            recipe = value.__reduce_ex__(4)
            if isinstance(recipe, str):
                return [recipe]
            return [list(part) if isinstance(part, Iterator) else part for part in recipe]
        if isinstance(value, np.ufunc):
            return [value.__name__]
        self.is_complete = False
        return [type(value).__name__]

    def _defined_in(self, module: ModuleType) -> list[str]:
        """Return the names of a user's module's functions and classes: `getattr` may use any."""
        return [
            name
            for name, member in vars(module).items()
            if isinstance(member, FunctionType | type)
            and member.__module__ == module.__name__
            and package_of(module) != "smcg_sim"
        ]


class KernelFingerprint(Fingerprint):
    """A digest of everything that becomes part of a function's machine code.

    That includes the code and constants of installed packages, and the line numbers in error
    messages. Compiled code cannot use `getattr`, so only what it names is followed.
    """

    def _follows(self, value: Definition) -> bool:
        return True

    def _name(self, value: Definition) -> object:
        return super()._name(value), _version_of(value)

    def _defined_in(self, module: ModuleType) -> list[str]:
        return []

    def _parts(self, value: Any, names: list[str]) -> list[Any]:
        parts = super()._parts(value, names)
        if isinstance(value, CodeType) and not value.co_filename.startswith(OURS):
            return [*parts, value.co_filename, value.co_firstlineno, value.co_linetable]
        return parts


def _version_of(value: Definition) -> str:
    return str(getattr(sys.modules.get(package_of(value)), "__version__", ""))


def _members(kind: type) -> dict[str, Any]:
    """Return the members of a class, without the bookkeeping of Python and pydantic."""
    members = vars(kind)
    private = members.get("__private_attributes__", {})  # where pydantic moves _name = value
    return {
        name: member
        for name, member in sorted(members.items())
        if (not name.startswith(("__", "_abc_")) or isinstance(member, FunctionType))
        and not name.startswith("__annotate")  # Python 3.14's, which cloudpickle does not send
        and not type(member).__name__.endswith(("_descriptor", "_tuplegetter"))
    } | {name: (member.default, member.default_factory) for name, member in private.items()}
