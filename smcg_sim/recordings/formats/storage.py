"""Maps samples into memory where they lie: in a file, in an archive, or in a temporary file."""

import io
import math
import shutil
import struct
import tarfile
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError, RunError
from smcg_sim.recordings import limits
from smcg_sim.recordings.formats.lazy import Index, LazyArray, sliceable

PIECE_BYTES = 2**20


class Member(NamedTuple):
    """A range of bytes in a file. For a compressed member, that is a temporary file."""

    path: Path
    offset: int
    size: int

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            yield file

    def pieces(self) -> Iterator[bytes]:
        with self.opened() as file:
            for start in range(0, self.size, PIECE_BYTES):
                yield file.read(min(PIECE_BYTES, self.size - start))


def whole(path: Path) -> Member:
    with path.open("rb") as file:  # which makes it an input, even if no sample is read from it
        return Member(path, 0, file.seek(0, io.SEEK_END))


def check_count(path: Path, count: int, what: str) -> None:
    """Refuse a file with too many variables, members or the like."""
    if count > limits.VARIABLES:
        raise InputError(
            f"{path}: it is over the limit of {limits.VARIABLES:,} {what}; "
            "save the samples in a separate file"
        )


def zip_members(path: Path, closing: ExitStack) -> dict[str, Member]:
    """Return a zip archive's members by name, after verifying their checksums."""
    members = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        check_count(path, len(archive.infolist()), "members")
        for entry in archive.infolist():
            if entry.flag_bits & 1:
                raise InputError(f"{path}: it is encrypted; unpack it first")
            with archive.open(entry) as stream:
                if entry.compress_type != zipfile.ZIP_STORED:
                    members[entry.filename] = _unpacked(stream, entry.file_size, closing)
                    continue
                while stream.read(PIECE_BYTES):  # at the end, this compares the checksum
                    pass
            file.seek(entry.header_offset + 26)  # the lengths of its name and extra field
            offset = entry.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
            members[entry.filename] = Member(path, offset, entry.file_size)
    return members


def tar_members(path: Path, closing: ExitStack) -> dict[str, Member]:
    """Return a tar archive's ordinary files by name."""
    members = {}
    with path.open("rb") as file, tarfile.open(fileobj=file) as archive:
        for count, entry in enumerate(islice(archive, limits.VARIABLES + 1), 1):
            check_count(path, count, "members")
            if entry.isfile() and archive.fileobj is file and not entry.issparse():
                members[entry.name] = Member(path, entry.offset_data, entry.size)
            elif entry.isfile() and (stream := archive.extractfile(entry)):
                members[entry.name] = _unpacked(stream, entry.size, closing)
    return members


def _unpacked(stream: IO[bytes], size: int, closing: ExitStack) -> Member:
    return whole(spooled(iter(lambda: stream.read(PIECE_BYTES), b""), closing, size))


def mapped(
    path: Path, offset: int, dtype: np.dtype, shape: tuple[int, ...], fortran: bool = False
) -> LazyArray:
    """Return an array that starts `offset` bytes into a file. Raise an error if it is cut short."""
    missing = offset + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if missing > 0:
        raise InputError(
            f"{path}: it is truncated at byte {path.stat().st_size}, "
            f"{missing} short of its {shape} samples; copy it again"
        )

    def read(index: Index) -> NDArray:
        # Map again for each slice, or the pages that were read would stay in our memory.
        return np.array(np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")[index])

    return LazyArray(shape, dtype, read) if all(shape) else sliceable(np.empty(shape, dtype))


def spooled(pieces: Iterable[bytes], closing: ExitStack, size: int = 0) -> Path:
    """Write the pieces to a temporary file, and return its path. `size` is their expected total."""
    folder = Path(closing.enter_context(tempfile.TemporaryDirectory(prefix="smcg-sim-")))
    advice = f"free some space in {folder.parent}, or set TMPDIR to a folder that has more"
    if size > shutil.disk_usage(folder).free:
        raise RunError(f"The recording unpacks to {size / 1e9:.3g} GB; {advice}.")
    with (folder / "samples").open("wb", buffering=0) as file:
        for piece in pieces:
            try:
                while piece:
                    piece = piece[file.write(piece) :]
            except OSError as error:
                raise RunError(
                    f"The recording could not be unpacked: {error.strerror}; {advice}."
                ) from None
    return folder / "samples"
