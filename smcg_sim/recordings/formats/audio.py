"""Reads WAV and FLAC files with libsndfile.

The end of a WAV file's samples is found here, because libsndfile trusts a stale length, reads a
length of zero as no samples, and does not report a truncated file.
"""

import io
import re
import struct
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
import soundfile
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError
from smcg_sim.recordings import limits
from smcg_sim.recordings.formats.lazy import (
    Contents,
    Index,
    LazyArray,
    Metadata,
    Stream,
    of_streams,
)

SIGNATURES = b"RIFF", b"RIFX", b"RF64", b"BW64", b"fLaC"
# libsndfile scales integers to ±1. These factors turn them back into counts.
FULL_SCALE = {"PCM_U8": 2**7, "PCM_S8": 2**7, "PCM_16": 2**15, "PCM_24": 2**23, "PCM_32": 2**31}
FULL_SCALE |= {"FLOAT": 1, "DOUBLE": 1}
SAMPLE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}  # WAV


def contents(path: Path, closing: ExitStack) -> Contents:
    """Return the samples as one real stream, (frame, channel), in the file's integer counts."""
    file = closing.enter_context(path.open("rb"))
    if file.peek().startswith(b"fLaC"):
        return of_streams("FLAC", {"samples": _flac(path, file)})
    return of_streams("WAV", {"samples": _wav(path, file)})


def _flac(path: Path, file: IO[bytes]) -> Stream:
    with _opened(path, file) as sound:
        frames = sound.frames
    if frames >= 2**62:  # libsndfile's value for an unknown length
        raise InputError(
            f"{path}: its header has no length, as happens when it is written to a pipe; convert "
            "it to WAV"
        )

    def read(index: Index) -> NDArray:
        start, stop, _ = index[0].indices(frames)
        with _opened(path, file) as decoder:
            decoder.seek(start)
            return _counts(decoder, stop - start)[:, index[1]]

    return Stream(LazyArray((frames, sound.channels), np.dtype(float), read), _metadata(sound))


def _wav(path: Path, file: IO[bytes]) -> Stream:
    """Take the format from libsndfile once, and then decode each block as raw samples."""
    order, fmt_chunk, offset, size = _layout(path, file)
    with _opened(path, _empty_wav(order, fmt_chunk)) as sound:
        frame_bytes = sound.channels * SAMPLE_BYTES[sound.subtype]
    frames = size // frame_bytes
    endian = "LITTLE" if order == "<" else "BIG"
    form = sound.samplerate, sound.channels, sound.subtype, endian, "RAW"

    def read(index: Index) -> NDArray:
        start, stop, _ = index[0].indices(frames)
        file.seek(offset + start * frame_bytes)
        data = io.BytesIO(file.read((stop - start) * frame_bytes))
        with soundfile.SoundFile(data, "r", *form) as decoder:
            return _counts(decoder, stop - start)[:, index[1]]

    return Stream(LazyArray((frames, sound.channels), np.dtype(float), read), _metadata(sound))


def _empty_wav(order: str, fmt_chunk: bytes) -> io.BytesIO:
    """Return a WAV file with this format and no samples.

    Samples may be padded, as from 20 bits to 32. libsndfile goes by the bits alone, so they are
    raised to the padded size.
    """
    channels, frame_bytes, bits = struct.unpack_from(f"{order}2xH8xHH", fmt_chunk)
    if channels and frame_bytes % channels == 0 and bits < 8 * frame_bytes // channels <= 64:
        bits = 8 * frame_bytes // channels
    body = struct.pack(f"{order}4s4sI14sH", b"WAVE", b"fmt ", len(fmt_chunk), fmt_chunk[:14], bits)
    body += fmt_chunk[16:] + struct.pack(f"{order}4sI", b"data", 0)
    signature = b"RIFF" if order == "<" else b"RIFX"
    return io.BytesIO(struct.pack(f"{order}4sI", signature, len(body)) + body)


def _metadata(sound: soundfile.SoundFile) -> Metadata:
    return Metadata(sound.samplerate, encoding=sound.subtype)


def _opened(path: Path, file: IO[bytes]) -> soundfile.SoundFile:
    advice = "save it as WAV, with floats or with integers of up to 32 bits"
    file.seek(0)
    try:
        sound = soundfile.SoundFile(file)
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".")
        raise InputError(f"{path}: it cannot be decoded ({cause}); {advice}") from None
    if sound.subtype not in FULL_SCALE:
        sound.close()
        raise InputError(f"{path}: it is compressed as {sound.subtype}; {advice}")
    return sound


def _counts(sound: soundfile.SoundFile, count: int) -> NDArray:
    """Return the next `count` frames in the file's integer counts, (frame, channel)."""
    values = sound.read(count, always_2d=True)
    if len(values) < count:
        raise ValueError("its samples end early")
    return values * FULL_SCALE[sound.subtype]


def _layout(path: Path, file: IO[bytes]) -> tuple[str, bytes, int, int]:
    """Return the byte order, the format chunk, and the offset and size of the samples."""
    signature, _, kind = struct.unpack("4s4s4s", file.read(12))
    if kind != b"WAVE":
        raise InputError(f"{path}: it is a RIFF file, but not WAV; convert it to WAV")
    order = ">" if signature == b"RIFX" else "<"
    chunks: dict[bytes, bytes] = {}
    for _ in range(limits.WAV_CHUNKS):
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        offset = file.tell()
        if name == b"data":
            if size == 0xFFFFFFFF and b"ds64" in chunks:
                (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            return order, chunks[b"fmt "], offset, _true_size(file, order, size)
        chunks[name] = file.read(min(size + size % 2, 40))
        file.seek(offset + size + size % 2)  # chunks start on even bytes
    raise InputError(
        f"{path}: it has no samples within the limit of {limits.WAV_CHUNKS} chunks; "
        "save it again without its metadata"
    )


def _true_size(file: IO[bytes], order: str, stated: int) -> int:
    """Return the stated size if metadata follow it, and otherwise all that the file holds."""
    offset = file.tell()
    rest = file.seek(0, io.SEEK_END) - offset
    # A program that writes to a pipe states nearly the largest size of 31, 32, 63 or 64 bits.
    if stated > rest and all(abs(stated - 2**bits) > 2**17 for bits in (31, 32, 63, 64)):
        raise ValueError(f"{stated - rest} bytes of its samples are missing")
    for size in range(stated, rest, 2**32):  # beyond 4 GB, the stated size may have wrapped round
        file.seek(offset + size)
        tail = file.read(9).removeprefix(b"\0" * (size % 2)).ljust(8, b"\xff")
        name, length = struct.unpack_from(f"{order}4sI", tail)
        is_chunk = re.fullmatch(rb"\w{3}[\w ]", name) and length <= rest - size - 8
        is_tag = re.match(rb"ID3[\2-\4]", name) or (name[:3] == b"TAG" and rest - size <= 129)
        if is_chunk or is_tag or rest - size == size % 2:
            return size
    return rest
