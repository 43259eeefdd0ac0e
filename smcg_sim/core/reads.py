"""Notices which files are opened, so that no list of a command's inputs is kept by hand.

Python reports each open through an audit hook. A library in C, such as HDF5, may bypass that, so
our readers open every file in Python at least once.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC


class Opened:
    """The files that one thread has opened within a block."""

    def __init__(self) -> None:
        self.read: dict[tuple[int, int], str] = {}  # paths, by their device and inode
        self.written: set[str] = set()

    def add(self, path: str, flags: int = os.O_RDONLY) -> None:
        with suppress(OSError, ValueError):
            if flags & WRITING:
                self.written.add(os.path.abspath(path))
            else:
                self.read[_inode(path)] = os.path.abspath(path)

    def has_read(self, path: Path) -> bool:
        """Return whether this file was read, under any of its names."""
        with suppress(OSError, KeyError):
            return path.samefile(self.read[_inode(path)])  # a deleted file's inode is used again
        return False


def _inode(path: str | Path) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino


_watching: ContextVar[tuple[Opened, ...]] = ContextVar("watching", default=())


def _notice(event: str, arguments: tuple) -> None:
    if event == "open" and not isinstance(arguments[0], int):
        path, _, flags = arguments
        for opened in _watching.get():
            opened.add(os.fsdecode(path), flags)


@cache
def _listen() -> None:
    sys.addaudithook(_notice)


@contextmanager
def _watched_by(records: tuple[Opened, ...]) -> Iterator[None]:
    token = _watching.set(records)
    try:
        yield
    finally:
        _watching.reset(token)


@contextmanager
def watched() -> Iterator[Opened]:
    """Record the files that this block opens. Those that it reads cannot be its outputs."""
    _listen()
    opened = Opened()
    with _watched_by((*_watching.get(), opened)):
        yield opened


@contextmanager
def earlier_work() -> Iterator[None]:
    """Mark a block that reads our own earlier output, which is no input and may be replaced."""
    with _watched_by(()):
        yield


def count_as_read(path: str) -> None:
    """Record a file that was read out of sight: by a worker, or by a library in C."""
    for opened in _watching.get():
        opened.add(path)


def is_input(path: Path) -> bool:
    """Return whether a watched block that encloses this call has read the file."""
    return any(opened.has_read(path) for opened in _watching.get())
