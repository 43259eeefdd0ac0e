"""Reads SigMF recordings, collections and archives.

The sigmf library is not used: it mixes up the recordings of an archive that has several, and does
not skip the headers between captures.
"""

import hashlib
import json
import math
import posixpath
import re
from collections.abc import Callable
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.recordings import limits
from smcg_sim.recordings.formats.alignment import join_channels
from smcg_sim.recordings.formats.lazy import (
    Contents,
    Metadata,
    Segment,
    Stream,
    concatenated,
    of_streams,
)
from smcg_sim.recordings.formats.raw import sample_type
from smcg_sim.recordings.formats.storage import (
    Member,
    check_count,
    mapped,
    tar_members,
    whole,
    zip_members,
)

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
Section = dict[str, Any]  # of a JSON document, which may hold anything
Finder = Callable[[str], Member | None]  # a file on disk or in an archive, by its name


def is_sigmf(path: Path) -> bool:
    named = any(suffix.lower().startswith(".sigmf") for suffix in path.suffixes[-2:])
    return named or (not path.exists() and Path(f"{path}{META}").exists())


def contents(path: Path, closing: ExitStack) -> Contents:
    """Return a stream for each collection, or for each recording if there is no collection."""

    def on_disk(name: str) -> Member | None:
        return whole(path.parent / name) if (path.parent / name).is_file() else None

    find: Finder = on_disk
    if path.suffix.lower() in (META, DATA, COLLECTION):
        path.open("rb").close()  # so that a mistyped name is reported as that
        names = [path.stem + META if path.suffix == DATA else path.name]
    elif not path.exists() and Path(f"{path}{META}").exists():
        names = [path.name + META]
    else:
        members = (zip_members if path.suffix.lower() == ".zip" else tar_members)(path, closing)
        members = {posixpath.normpath(name): member for name, member in members.items()}
        find = members.get
        # The files that start with ._ are where macOS keeps attributes.
        listed = [name for name in members if not posixpath.basename(name).startswith("._")]
        names = [name for name in listed if name.endswith(COLLECTION)]
        names = names or [name for name in listed if name.endswith(META)]
    variables = {}
    for name in names:
        read = _collection if name.endswith(COLLECTION) else _recording
        stem = Path(name).stem
        variables[name if stem in variables else stem] = read(path, name, find)
    return of_streams("SigMF", variables)


def _document(path: Path, name: str, find: Finder) -> Section:
    if (member := find(name)) is None:
        other = ", or give `dtype` and `channels`" if path.suffix == DATA else ""
        raise InputError(
            f"{path}: its metadata file {name} is missing; put that file in the same folder{other}"
        )
    if member.size > limits.METADATA_BYTES:
        raise InputError(
            f"{path}: {name} is over the limit of {limits.METADATA_BYTES >> 20} MB; "
            "remove its annotations"
        )
    return json.loads(b"".join(member.pieces()))


def _collection(path: Path, name: str, find: Finder) -> Stream:
    streams = _document(path, name, find)["collection"].get("core:streams")
    if not streams:
        raise InputError(f"{path}: it lists no recordings; name them under core:streams")
    check_count(path, len(streams), "recordings")
    parts = []
    for stream in streams:
        stem = (stream["name"] if isinstance(stream, dict) else stream[0]).removesuffix(META)
        # In an archive, each recording may have a separate folder.
        here = posixpath.dirname(name)
        folders = here, posixpath.join(here, stem), posixpath.join(posixpath.dirname(here), stem)
        places = [posixpath.join(folder, stem + META) for folder in folders]
        parts.append(_recording(path, next(filter(find, places), places[0]), find))
    return join_channels(parts, str(path))


def _recording(path: Path, name: str, find: Finder) -> Stream:
    metadata = _document(path, name, find)
    global_info = metadata["global"]
    captures = metadata.get("captures") or []
    data_name = posixpath.basename(global_info.get("core:dataset") or name[: -len(META)] + DATA)
    if (data := find(posixpath.join(posixpath.dirname(name), data_name))) is None:
        raise InputError(
            f"{path}: its data file {data_name} is missing; put that file in the same folder"
        )
    sample = sample_type(global_info["core:datatype"])
    channels = _count(global_info, "core:num_channels", 1)

    # Indices count from core:offset, but some writers count them from the start of the file.
    starts = [_count(capture, "core:sample_start") for capture in captures]
    first = _count(global_info, "core:offset")
    starts = [start - first for start in starts] if min(starts, default=0) >= first else starts
    headers = [_count(capture, "core:header_bytes") for capture in captures]
    size = data.size - sum(headers) - _count(global_info, "core:trailing_bytes")
    snapshots, extra = divmod(size, sample.itemsize * channels)
    if extra or snapshots < max(starts, default=0):
        raise ValueError(f"{data_name} does not hold whole snapshots for all of its captures")
    if starts != sorted(starts):
        raise ValueError("its captures are out of order")
    _check_hash(data_name, data, global_info.get("core:sha512"))

    cuts = [(0, 0), *(cut for cut in zip(starts, headers, strict=True) if cut[1]), (snapshots, 0)]
    parts = []
    offset = data.offset
    for (start, header), (stop, _) in pairwise(cuts):
        parts.append(mapped(data.path, offset + header, sample, (stop - start, channels)))
        offset += header + (stop - start) * channels * sample.itemsize
    return Stream(concatenated(parts, 0), _metadata(global_info, starts, captures))


def _count(section: Section, key: str, least: int = 0) -> int:
    """Return a key's whole number, which is `least` by default and may be no smaller."""
    value = section.get(key, least)
    if value != int(value) or value < least:
        raise ValueError(f"{key} is {value!r}")
    return int(value)


def _hertz(section: Section, key: str) -> float | None:
    """Return a key's frequency, or None if it is missing, zero or not finite."""
    value = float(section.get(key) or 0)
    return value if value and math.isfinite(value) else None


def _check_hash(name: str, data: Member, expected: str | None) -> None:
    if expected:
        digest = hashlib.sha512()
        for piece in data.pieces():
            digest.update(piece)
        if digest.hexdigest() != expected.lower():
            raise ValueError(f"{name} does not match core:sha512")


def _metadata(global_info: Section, starts: list[int], captures: list[Section]) -> Metadata:
    segments = {0: Segment(0, _count(global_info, "core:offset") or None)}
    carrier = None
    for start, capture in zip(starts, captures, strict=True):
        index = segments[0].clock if start == 0 else None
        if "core:global_index" in capture:
            index = _count(capture, "core:global_index")
        carrier = _hertz(capture, "core:frequency") or carrier
        segments[start] = Segment(start, index, carrier)
    stamp = re.match(r"\d{4}-\d\d-\d\dT[\d:.]+", str(captures and captures[0].get("core:datetime")))
    rate = _hertz(global_info, "core:sample_rate")
    if rate and rate < 0:
        raise ValueError(f"core:sample_rate is {rate:g}")
    return Metadata(
        rate, tuple(segments.values()), np.datetime64(stamp[0], "ns") if stamp else None
    )
