"""Reads raw files of samples, whose type and layout the user gives."""

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError
from smcg_sim.recordings.formats.lazy import Index, LazyArray, joined, pair_of, run_length
from smcg_sim.recordings.formats.storage import mapped
from smcg_sim.recordings.rig import Rig

LAYOUTS = (
    'If one channel follows another, give `layout="channels-first"`. If the parts are not I Q I Q, '
    'give `iq="halves"` (all I of a snapshot, then all Q) or `iq="twos"` (I I Q Q, as from two '
    "LVDS lanes). For a header or frames, give `header_bytes` and `frame_snapshots`"
)
ALIASES = {
    "complex64": "cf32",
    "complex128": "cf64",
    "fc32": "cf32",
    "fc64": "cf64",
    "sc16": "ci16",
    "sc8": "ci8",
    "cs16": "ci16",
    "cs8": "ci8",
}
ALIASES |= {
    f"{word}{bits}": f"c{word[0]}{bits}"
    for word in ("int", "uint", "float")
    for bits in (8, 16, 32, 64)
}


def sample_type(name: str) -> np.dtype:
    """Return the type of an (I, Q) pair or a real sample, from a name such as SigMF's ci16_le."""
    stem, _, order = name.strip().lower().partition("_")
    match = re.fullmatch(r"[cr](f(?:32|64)|[iu](?:8|16|32))", ALIASES.get(stem, stem))
    if not match or order not in ("", "le", "be"):
        raise InputError(
            f"{name} is not a known sample type; for IQ, write cf32, cf64, ci8, ci16, ci32, cu8, "
            "cu16 or cu32. For real samples, write r in place of c. Add _be if it is big-endian"
        )
    part = np.dtype(f"{'>' if order == 'be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")
    return pair_of(part) if match[0].startswith("c") else part


def read_raw(path: Path, rig: Rig, sample: np.dtype, channels: int) -> tuple[str, LazyArray]:
    """Return a description of the layout, and the samples as (snapshot, channel).

    The file is one or more frames, each with a header of `rig.header_bytes`.
    """
    header = rig.header_bytes
    first = rig.layout == "channels-first"
    frames, length = _frames(path, rig, sample.itemsize * channels)
    run = run_length(rig.iq, channels * length if first else channels)
    if rig.iq == "twos" and channels * length % 2:
        raise InputError(
            f'{path}: `iq="twos"` needs an even number of samples in each frame; check `channels` '
            "and `frame_snapshots`"
        )
    how = f"channels {'first' if first else 'interleaved'}"
    if sample.names:
        how = f"raw IQ, {how}, I and Q in {rig.iq or 'pairs'}"
    elif rig.iq:
        raise InputError(
            f'{path}: `iq` is for complex samples, and `dtype="{rig.dtype}"` is real; for IQ, '
            "write c in place of r, and otherwise leave out `iq`"
        )
    else:
        how = f"raw real samples, {how}"
    if frames > 1:
        how += f", in {frames} frames"
    elif run == 1:
        return how, mapped(path, header, sample, (frames * length, channels), fortran=first)

    part = sample[0] if sample.names else sample
    frame_bytes = header + length * channels * sample.itemsize

    def gather(index: Index) -> NDArray:
        frame, snapshot = np.divmod(np.arange(*index[0].indices(frames * length))[:, None], length)
        channel = np.arange(channels)[index[1]]
        k = channel * length + snapshot if first else snapshot * channels + channel
        place = k + k // run * run if sample.names else k
        at = frame * frame_bytes + header + place * part.itemsize
        data = np.memmap(path, np.uint8, "r")
        from_each_byte = np.ndarray(len(data) - part.itemsize + 1, part, data, strides=1)
        if not sample.names:
            return from_each_byte[at]
        return joined(from_each_byte[at], from_each_byte[at + run * part.itemsize])

    return how, LazyArray((frames * length, channels), sample, gather)


def _frames(path: Path, rig: Rig, snapshot_bytes: int) -> tuple[int, int]:
    """Return the number of frames, and the snapshots in each."""
    size = path.stat().st_size
    header = rig.header_bytes
    if size <= header:
        raise InputError(f"{path}: it has only {size} bytes; lower `header_bytes`")
    length = rig.frame_snapshots or (_frame_bytes(path, header) - header) // snapshot_bytes
    frames, extra = divmod(size, header + length * snapshot_bytes or size + 1)
    if extra:
        raise InputError(
            f"{path}: {extra} bytes are left over after {frames * length} snapshots of "
            f"{snapshot_bytes} bytes. It is truncated, or one of `channels`, `dtype`, "
            "`header_bytes` and `frame_snapshots` is wrong"
        )
    return frames, length


def _frame_bytes(path: Path, header: int) -> int:
    """Return the period at which the header's sync word repeats, or else the file's size."""
    data = np.memmap(path, np.uint8, "r")
    if header < 4 or not data[:4].any():
        return len(data)
    small = np.arange(1, math.isqrt(len(data)) + 1)
    small = small[len(data) % small == 0]
    for size in np.union1d(small, len(data) // small).tolist():
        if size > header and (data.reshape(-1, size)[:100, :4] == data[:4]).all():
            return int(size)
    return len(data)
