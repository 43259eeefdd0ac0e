"""Writes files so that a crash, a full disk or a second writer never damages or loses one."""

import errno
import hashlib
import io
import itertools
import os
import re
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from smcg_sim.core.errors import InputError, InUse, RunError, Unreadable, log
from smcg_sim.core.reads import earlier_work, is_input

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
RECORD = ".smcg-sim-written"  # in each folder: the checksum and name of each file of `write_output`
VISIBLE = "[!.]*"  # a glob that skips hidden files, such as the ._NAME that macOS puts beside NAME
PATIENCE = 5.0  # seconds to wait for a program, such as a virus scanner, to close a file
IS_WINDOWS = os.name == "nt"
# The characters that Windows forbids in a file's name, and the names that it keeps for devices.
NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$))', re.IGNORECASE)


def as_path(given: object, what: str = "a file") -> Path:
    """Return a user's path with ~ expanded. `what` names it if the value is no path."""
    if not isinstance(given, str | os.PathLike) or "\0" in (name := os.fsdecode(given)):
        raise InputError(f"{what} is given by its path, as a str or a Path, not as {given!r:.60}")
    return Path(os.path.expanduser(name))


def safe_name(name: str) -> str:
    """Return a file's name with _ for what is unsafe to print, or to use in another file's name."""
    return "".join(c if c.isprintable() and c not in "\\:" else "_" for c in name)


def storable_name(name: str) -> str:
    """Return a file's name with _ for what this operating system does not allow in one."""
    return NOT_ON_WINDOWS.sub("_", name) if IS_WINDOWS else name


def _refuse_input(path: Path) -> None:
    if is_input(path):
        raise InputError(f"{path} is an input of this command; give another path with `output`")


def check_writable(path: Path) -> None:
    """Refuse a path that cannot be written, before any work is done. Makes its folder."""
    _refuse_input(path)
    if (allowed := storable_name(path.name)) != path.name:
        raise InputError(
            f"Windows does not allow the name {path.name}; give another with `output`, such as "
            f"{allowed}"
        )
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file's name with `output`")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file; give another path with `output`")
        path.parent.mkdir(parents=True, exist_ok=True)
        # The name is as long as that of the longest temporary file that we put beside it.
        tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.{'_' * 30}").close()
        folder = Path(os.path.realpath(path)).parent.stat()
        guarded = folder.st_mode & stat.S_ISVTX and path.exists()  # as files in /tmp are
        if guarded and os.geteuid() not in (0, folder.st_uid, path.stat().st_uid):
            raise InputError(f"{path} belongs to another user; give another path with `output`")
    except OSError as error:
        if error.errno in NO_ROOM:
            raise _not_written(path, error) from None
        cause = (
            "a file is in the way of its folder"
            if isinstance(error, FileExistsError)
            else error.strerror
        )
        raise InputError(
            f"{path} cannot be written: {cause}; give another path with `output`"
        ) from None


def _not_written(path: Path, error: OSError) -> RunError:
    fix = "Check its permissions" if isinstance(error, PermissionError) else "Free some disk space"
    return RunError(
        f"{path} could not be written: {error.strerror or error}. {fix}, or choose another "
        "folder, and run the same command again."
    )


def raise_unless_damage(path: Path, error: Exception) -> None:
    """Raise Unreadable if a read failed because of the machine, and not the file's contents."""
    if isinstance(error, MemoryError):
        raise Unreadable(f"{path}: there is too little free memory to read it") from None
    # EINVAL and EOVERFLOW come from seeking to a damaged offset.
    if isinstance(error, OSError) and error.errno not in (None, 0, errno.EINVAL, errno.EOVERFLOW):
        raise Unreadable(
            f"{path} cannot be read: {os.strerror(error.errno or 0)}. It is left as it is; "
            "check its permissions and its disk"
        ) from None


@contextmanager
def replacing(path: Path, keep_old: bool = False, like: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a temporary file, which replaces the path once it is complete and on disk.

    It gets the permissions of the file that it replaces, or else of `like`. With `keep_old`, the
    old file is moved aside. If another program keeps the old file open, InUse is raised.
    """
    _refuse_input(path)
    path = Path(os.path.realpath(path))  # write through a link, not over it
    temporary = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        with temporary.open("x+b") as file:
            _copy_permissions(path if path.exists() else like or path, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _refuse_input(path)  # a plug-in may have read it since
        _put_in_place(temporary, path, keep_old)
        _sync_folder(path.parent)
    except OSError as error:
        raise _not_written(path, error) from None
    finally:
        remove(temporary)


def _put_in_place(temporary: Path, path: Path, keep_old: bool) -> None:
    """Rename a finished file. Windows refuses that while any program has either file open."""
    deadline = time.monotonic() + PATIENCE
    while True:
        with suppress(PermissionError):
            if keep_old and path.exists():
                move_aside(path)
            temporary.replace(path)
            return
        if time.monotonic() >= deadline:
            break
        time.sleep(0.05)
    new_file = _free_name(path)
    try:
        temporary.rename(new_file)
    except PermissionError:  # it is the temporary file that is open
        shutil.copy(temporary, new_file)
    raise InUse(path, new_file)


def write_output(path: Path, content: bytes | str) -> None:
    """Write a figure, a table or a report, and never destroy a file of the user's.

    An earlier output is replaced if nobody has changed it. Any other file is moved aside.
    """
    if isinstance(content, str):
        content = f"{content.rstrip()}\n".encode()
    path = Path(os.path.realpath(path)) if path.is_symlink() else path
    record, known = path.with_name(RECORD), list[bytes]()

    def line(checksum: str) -> bytes:
        return f"{checksum}  ".encode() + os.fsencode(path.name)

    new, old = line(hashlib.sha256(content).hexdigest()), None
    with suppress(OSError), earlier_work():
        known = record.read_bytes().splitlines()
    with suppress(OSError), earlier_work(), path.open("rb") as earlier:
        old = line(hashlib.file_digest(earlier, "sha256").hexdigest())
    with replacing(path, keep_old=old not in [new, *known]) as file:
        file.write(content)
    if new not in known:
        # Appending is safe when several commands write here. A lost line only costs a spare copy.
        with suppress(OSError), record.open("ab") as file:
            file.write(new + b"\n")


def _copy_permissions(source: Path, target: Path) -> None:
    with suppress(OSError, AttributeError):  # there is no source, or no chown, as on Windows
        old = source.stat()
        target.chmod(old.st_mode & 0o777)
        os.chown(target, -1, old.st_gid)


def _sync_folder(folder: Path) -> None:
    """Make a rename in this folder survive a power cut, if the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def beside(path: Path, pattern: str) -> list[Path]:
    """Return the files in the path's folder whose whole name matches a regular expression."""
    with suppress(OSError):
        return sorted(file for file in path.parent.iterdir() if re.fullmatch(pattern, file.name))
    return []


def _free_name(path: Path) -> Path:
    """Return the first numbered name that is not taken, such as out.1.h5 for out.h5."""
    numbered = (path.with_name(f"{path.stem}.{n}{path.suffix}") for n in itertools.count(1))
    return next(itertools.filterfalse(os.path.lexists, numbered))


def move_aside(path: Path) -> None:
    """Rename a file to the first free numbered name, and log that."""
    aside = path.rename(_free_name(path))
    log.warning("%s already existed, and was renamed to %s.", path, aside)


def moved_aside(path: Path) -> list[Path]:
    """Return the numbered files beside this path, such as those that `move_aside` has made."""
    path = Path(os.path.realpath(path))
    return beside(path, rf"{re.escape(path.stem)}\.\d+{re.escape(path.suffix)}")


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Lock the path against other processes, and delete what killed ones left behind."""
    import filelock  # commands that only read need not wait for this import

    real = Path(os.path.realpath(path))
    lock_file = real.with_name(f".{real.name}.lock")
    # A soft lock would outlive a process that is killed.
    lock = filelock.FileLock(lock_file, mode=0o666, fallback_to_soft=False)
    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):  # some file systems have no locks
            try:
                held.enter_context(lock.acquire(blocking=False))
            except filelock.Timeout:
                log.warning("Another command is writing %s. Waiting for it to end.", path)
                held.enter_context(lock.acquire())
            held.callback(remove, lock_file)
            for target in {path, real}:
                pattern = rf"\.{re.escape(target.name)}(\.[0-9a-f.]+\.partial)?\.[0-9a-f]{{8}}\.tmp"
                for leftover in beside(target, pattern):
                    remove(leftover)
        yield


def remove(path: Path) -> None:
    """Delete a file, and ignore any failure."""
    with suppress(OSError):
        path.unlink()


class DeferringFile(io.RawIOBase):
    """A file for a library in C to write to. HDF5 can crash after a write fails, so it sees none.

    After a failure, writes are kept in memory, and read back from there, until `check`.
    """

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
            low = max(offset, start)
            high = min(offset + len(data), start + len(view))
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
