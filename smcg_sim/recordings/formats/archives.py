"""Locates the members of zip and tar archives, so that they can be memory-mapped."""

import io
import struct
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

from smcg_sim.core.errors import InputError
from smcg_sim.recordings import limits
from smcg_sim.recordings.formats.lazy import spooled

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
