"""Loads users' files of plug-ins, and identifies the code of a plug-in."""

import hashlib
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NotRequired, TypedDict

from smcg_sim.core.errors import InputError
from smcg_sim.core.fingerprint import Fingerprint, digest, file_digest
from smcg_sim.core.settings import (
    OneOf,
    Settings,
    name_of,
)
from smcg_sim.core.usercode import is_built_in, is_the_users, pointing_at_user_code

_files: dict[type, tuple[str, str]] = {}  # the name and hash of a class's plug-in file


class PluginRecord(TypedDict):
    """What a stored file says of a plug-in."""

    name: str
    file: str | None  # None if it was defined in a script
    sha256: str | None  # of that file
    hash: str  # also of the code and values that it uses, and of the user's modules with those
    former_name: NotRequired[str]  # if a built-in algorithm has taken that since


def _registered() -> set[type]:
    return {kind for table in OneOf.tables for kind in table.values()}


def load_plugin(path: Path) -> list[str]:
    """Run a file of plug-ins, and return their names. It may import files beside it."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; give --plugin the path of a Python file"
        ) from None
    before = _registered()
    module = ModuleType(f"smcg_sim_plugin_{path.stem}")
    module.__file__ = str(path)
    with pointing_at_user_code(), _importing_beside(module, path.resolve().parent):
        exec(compile(source, path, "exec"), vars(module))
    if not (added := _registered() - before):
        raise InputError(f"{path} registers no algorithm; put @register above its class")
    for replaced in before - _registered():
        if replaced in _files and _files[replaced][0] != path.name:
            raise InputError(
                f"{path} and {_files[replaced][0]} both register {name_of(replaced)}; "
                "give one of them another `type`"
            )
    _files.update(dict.fromkeys(added, (path.name, hashlib.sha256(source).hexdigest())))
    return [name for table in OneOf.tables for name, kind in table.items() if kind in added]


class _Beside:
    """Finds the modules in a plug-in's folder, but only for the user's own import statements.

    On `sys.path`, the folder would also give its statistics.py to a library that wants Python's.
    """

    def __init__(self, plugin: ModuleType, folder: Path) -> None:
        self.plugin, self.folder = plugin, folder

    def holds(self, namespace: Mapping[str, Any]) -> bool:
        """Return whether these are the globals of the plug-in, or of a module beside it."""
        file = namespace.get("__file__") or ""
        is_beside = is_the_users(file) and Path(file).is_relative_to(self.folder)
        return is_beside or namespace is vars(self.plugin)

    def find_spec(
        self, name: str, package_path: object, target: object = None
    ) -> ModuleSpec | None:
        callers = (frame.f_globals for frame, _ in traceback.walk_stack(sys._getframe(1)))
        importer = next(each for each in callers if each.get("__package__") != "importlib")
        if package_path or not self.holds(importer):
            return None
        found = PathFinder.find_spec(name, [str(self.folder)])
        if found and found.origin:
            return found
        # As in Python, a folder with no __init__.py gives way to an installed package.
        return None if PathFinder.find_spec(name) else found


@contextmanager
def _importing_beside(module: ModuleType, folder: Path) -> Iterator[None]:
    """Let a plug-in import from its folder, and forget those modules afterwards.

    The next load then sees any edit, and workers are sent the code and do not import it.
    """
    loaded, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    finder = _Beside(module, folder)
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        sys.dont_write_bytecode = wrote_bytecode
        for name in set(sys.modules) - loaded:
            if finder.holds(getattr(sys.modules[name], "__dict__", {})):
                del sys.modules[name]


def code_of(parts: Iterable[Settings]) -> Fingerprint:
    """Return the fingerprint of these parts' classes, and of the code and values that they use."""
    kinds = list(dict.fromkeys(map(type, parts)))
    return Fingerprint(kinds, *(kind.__module__ for kind in kinds))


def plugins_among(settings: Iterable[Settings]) -> list[PluginRecord]:
    """Return the record of each plug-in class among these settings."""
    parts = [part for each in settings for part in (each, vars(each).get("bound"))]
    plugins = [part for part in parts if isinstance(part, Settings) and not is_built_in(part)]
    records = []
    for kind, plugin in {type(plugin): plugin for plugin in plugins}.items():
        code = code_of([plugin])
        file, sha256 = _files.get(kind, (None, None))
        sources = sorted(str(file_digest(source)) for source in code.files)
        whole = digest(sha256, code.digest, sources)
        records.append(PluginRecord(name=name_of(kind), file=file, sha256=sha256, hash=whole))
    return records
