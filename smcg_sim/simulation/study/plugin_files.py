"""The data files of a study's plug-ins. Saved runs are reused only while these are unchanged."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

from smcg_sim.core.fingerprint import Fingerprint, file_digest
from smcg_sim.core.reads import Opened, count_as_read, watched
from smcg_sim.core.settings import Settings
from smcg_sim.core.usercode import is_built_in, is_the_users

SYSTEM_STATE = "/proc/", "/sys/"
FileDigests = Mapping[str, str | None]  # by path from the current folder; None if it is unreadable


def data_files(opened: Opened, named: Iterable[str] = ()) -> list[str]:
    """Return the user's files among those read or named. One that was written is a log."""
    paths = {*opened.read.values(), *map(os.path.abspath, named)} - opened.written
    found = []
    for path in sorted(paths):
        if is_the_users(path) and os.path.isfile(path) and not path.startswith(SYSTEM_STATE):
            with suppress(ValueError):  # on Windows, no relative path leads to another drive
                path = os.path.relpath(path)
            found.append(path)
    return found


def named_by(parts: Iterable[Settings]) -> Iterator[str]:
    """Yield the files that the plug-ins' parameters or constants name.

    A library in C, such as HDF5, can read those unnoticed.
    """
    plugins = [part for part in parts if not is_built_in(part)]
    code = Fingerprint(plugins, *(type(plugin).__module__ for plugin in plugins))
    names = {text for text in code.texts if os.path.splitext(text)[1]}
    sources = code.files | {name for name in names if name.endswith(".py")}
    for folder in {"", *map(os.path.dirname, sources)}:
        paths = (os.path.join(folder, name) for name in names - sources)
        yield from (path for path in paths if os.path.isfile(path) and os.path.getsize(path))


class PluginFiles:
    """The files that the plug-ins have read so far, each with its digest when it was first read."""

    def __init__(self) -> None:
        self.digests: dict[str, str | None] = {}

    def add(self, paths: Iterable[str]) -> None:
        for path in paths:
            if path not in self.digests:
                self.digests[path] = file_digest(path)
                count_as_read(path)

    @contextmanager
    def noticed(self, named: Iterable[str] = ()) -> Iterator[None]:
        """Add the files that are read within this block, and those that are `named`."""
        with watched() as opened:
            yield
        self.add(data_files(opened, named))

    def accept(self, saved: FileDigests) -> bool:
        """Return whether work that was saved with these files still holds. If so, add them."""
        is_unchanged = all(file_digest(path) == digest for path, digest in saved.items())
        if is_valid := is_unchanged and self.digests.keys() <= saved.keys():
            self.add(saved)
        return is_valid
