"""Reads the IQ frames of Heimdall, the firmware of the KrakenSDR and KerberosSDR.

Each frame has a header, and then the samples of one channel after another.
"""

import io
import struct
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from smcg_sim.core.errors import InputError, log
from smcg_sim.recordings.formats.lazy import LazyArray, Metadata, Segment, Stream, concatenated
from smcg_sim.recordings.formats.raw import sample_type
from smcg_sim.recordings.formats.storage import mapped

SYNC_WORD = struct.pack("<I", 0x2BF7B95A)
HEADER = struct.Struct("<4sI20xI8xQ8xQI32xI132xII780x")  # the fields of `Header`, and gaps
DATA_FRAME = 0  # the other types are empty, or hold a test ramp or the calibration noise source
SAMPLE_TYPES = {8: "cu8", 32: "cf32"}


class Header(NamedTuple):
    sync_word: bytes
    frame_type: int
    channels: int
    carrier_hz: int
    sample_rate_hz: int  # a calibration frame has a higher one, because it is not decimated
    snapshots: int
    bits: int  # in I or Q
    delays_are_aligned: int
    phases_are_aligned: int

    @property
    def is_valid(self) -> bool:
        has_size = self.channels > 0 and (self.bits in SAMPLE_TYPES or not self.snapshots)
        return self.sync_word == SYNC_WORD and has_size

    @property
    def is_coherent(self) -> bool:
        return bool(self.delays_are_aligned and self.phases_are_aligned)


def read(path: Path, has_layout: bool) -> Stream | None:
    """Return the antenna samples, or None if the file is to be read as raw samples.

    has_layout: whether the user gave the layout, which is needed if the header lacks it.
    """
    with path.open("rb") as file:
        start = file.read(HEADER.size)
    if not start.startswith(SYNC_WORD):
        return None
    if not Header(*HEADER.unpack(start)).is_valid:
        if has_layout:
            return None
        raise InputError(
            f"{path}: it starts like a Heimdall frame, but its header does not give its size; "
            'give `dtype="cf32"` `channels=N` `layout="channels-first"` '
            f"`header_bytes={HEADER.size}`"
        )
    headers, parts = zip(*_usable_frames(path), strict=True)
    if len({(each.channels, each.bits, each.sample_rate_hz) for each in headers}) > 1:
        raise InputError(
            f"{path}: its frames differ in their channels, sample type or sample rate; "
            "record it again, and do not change the receiver's settings during the recording"
        )
    starts = accumulate((each.snapshots for each in headers[:-1]), initial=0)
    segments = tuple(
        Segment(first, None, each.carrier_hz or None)
        for first, each in zip(starts, headers, strict=True)
    )
    return Stream(concatenated(parts, 0), Metadata(headers[0].sample_rate_hz or None, segments))


def _frames(path: Path) -> Iterator[tuple[Header, int]]:
    """Yield each frame's header, and the offset of its samples in the file."""
    with path.open("rb") as file:
        while data := file.read(HEADER.size):
            if not (header := Header(*HEADER.unpack(data))).is_valid:
                raise ValueError(f"no frame starts at byte {file.tell() - HEADER.size}")
            yield header, file.tell()
            file.seek(header.snapshots * header.channels * header.bits // 4, io.SEEK_CUR)


def _usable_frames(path: Path) -> Iterator[tuple[Header, LazyArray]]:
    """Yield the header and the samples of each data frame that suits a beamformer.

    The firmware also sends data while it aligns the channels, after a start or a retune.
    """
    frames = list(_frames(path))
    data = [(each, at) for each, at in frames if each.frame_type == DATA_FRAME and each.snapshots]
    if not data:
        raise InputError(f"{path}: it has no data frames; record again after the calibration ends")
    if skipped := len(frames) - len(data):
        log.info("%s: %d frames are skipped, as they hold no antenna data.", path, skipped)
    coherent = [(header, offset) for header, offset in data if header.is_coherent]
    if not coherent:
        log.warning(
            "%s: no frame is marked as synchronised, so the channels may differ in delay and "
            "phase, and directions may be wrong. Record again after the calibration ends.",
            path,
        )
    elif skipped := len(data) - len(coherent):
        log.warning(
            "%s: %d of its %d data frames are skipped, as their channels were not synchronised.",
            *(path, skipped, len(data)),
        )
    for header, offset in coherent or data:
        sample, shape = sample_type(SAMPLE_TYPES[header.bits]), (header.snapshots, header.channels)
        yield header, mapped(path, offset, sample, shape, fortran=True)
