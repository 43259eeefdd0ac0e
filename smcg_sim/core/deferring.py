"""A file for HDF5 to write to. The library can crash after a write fails, so it never sees one."""

import io
import os
from typing import Any, BinaryIO


class DeferringFile(io.RawIOBase):
    """After a failure, writes are kept in memory, and read back from there, until `check`."""

    def __init__(self, target: BinaryIO) -> None:
        self._file: Any = getattr(target, "raw", target)  # a buffer would fail again as it closes
        self._position, self._size = 0, 0
        self._error: OSError | None = None
        self._held: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._error:
            raise self._error

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        rest = view = memoryview(data).cast("B")
        try:
            self._file.seek(self._position)
            while rest and not self._error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._error = OSError(*error.args)  # with no traceback, which would hold HDF5's buffer
        if rest:
            self._held.append((self._position, bytes(view)))
        self._size = max(self._size, self.seek(len(view), os.SEEK_CUR))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        self._file.seek(start)
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        for offset, data in self._held:
            low, high = max(offset, start), min(offset + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._error = self._error or error
        return self._size
