"""Opens a recording, logs what was inferred about it, and reads its snapshots in blocks."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smcg_sim.core.errors import InputError, log
from smcg_sim.core.files import as_path
from smcg_sim.core.numeric import Complex, Mask
from smcg_sim.recordings import limits
from smcg_sim.recordings.formats import calibration, plausibility, variables
from smcg_sim.recordings.formats.alignment import join_channels
from smcg_sim.recordings.formats.containers import failure_explained
from smcg_sim.recordings.formats.lazy import (
    ALL,
    LazyArray,
    Metadata,
    Stream,
    as_doubles,
    cropped,
    is_complex,
)
from smcg_sim.recordings.formats.measured import read_table
from smcg_sim.recordings.formats.samples import IQ_ADVICE, samples_in, samples_of
from smcg_sim.recordings.moments import is_nonzero, moments
from smcg_sim.recordings.rig import Rig, span

SHORTEST_CHANNEL = 0.9  # of the longest; a recorder's buffers explain no larger difference
BLOCK_SAMPLES = 2**20
RecordingLike = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | ArrayLike


@dataclass(frozen=True)
class Recording:
    """Snapshots in open files, with the rig that maps their channels to the array's elements."""

    name: str
    samples: LazyArray  # (snapshot, channel), with all the channels of the files
    rig: Rig
    start: int = 0  # index of the first snapshot in the files
    offset: Complex | None = None  # (element,): the DC offset to subtract after calibration
    gains: Complex | None = None  # (element,): the factors that calibrate the samples
    metadata: Metadata = Metadata()  # noqa: RUF009 (it is immutable)

    def __post_init__(self) -> None:
        rig = self.rig
        count = self.samples.shape[1]
        conjugated = rig.conjugate if len(rig.conjugate) < limits.CHANNELS else []  # not "all"
        last = max([0, *rig.use_channels, *rig.drop_channels, *conjugated])
        if 0 < count <= last:
            raise InputError(
                f"{self.name}: it has {count} channels, so there is no channel {last}; channels "
                "are counted from 0"
            )
        if count == 1 and self.is_real:
            raise InputError(
                f"{self.name}: it is mono, and a beamformer needs a channel for each sensor; give "
                "a recording of all channels, or one file for each"
            )
        if not (self.snapshots and self.used.sum() >= 2 and count <= limits.CHANNELS):
            raise InputError(
                f"{self.name}: it has {self.snapshots} snapshots of {self.used.sum()} channels in "
                f"use; a recording needs at least one snapshot, and 2 to {limits.CHANNELS} "
                "channels"
            )
        for stated, found in (rig.channels, count), (rig.stated_elements, self.channels):
            if stated not in (None, found):
                may_be_iq = self.is_real and found == 2 * (stated or 0)
                raise InputError(
                    f"{self.name}: it has {found} channels, but the array or `channels` has "
                    f"{stated}; make them agree" + (f". {IQ_ADVICE}" if may_be_iq else "")
                )

    @property
    def is_real(self) -> bool:
        return not is_complex(self.samples)

    @property
    def snapshots(self) -> int:
        return self.samples.shape[0]

    @property
    def order(self) -> list[int]:
        """The file's channel for each of the array's elements."""
        return self.rig.use_channels or list(range(min(self.samples.shape[1], 2**16)))

    @property
    def channels(self) -> int:
        return len(self.order)

    @property
    def used(self) -> Mask:
        """(element,): false for those whose channel is dropped."""
        return ~np.isin(self.order, self.rig.drop_channels)

    def part(self, text: str | None, option: str = "`snapshots`") -> "Recording":
        """Return the snapshots in a range "START:STOP". `option` names it in errors."""
        try:
            kept = span(text or ":")
        except ValueError as error:
            raise InputError(f"{option}: {error}") from None
        start = kept.start or 0
        if max(start + 1, kept.stop or 0) > self.snapshots:
            raise InputError(
                f"{self.name}: it has {self.snapshots} snapshots, and {option} {text} reaches "
                "past them; leave out STOP to read to the end"
            )
        metadata = self.metadata._replace(longest_channel=0) if text else self.metadata
        samples = cropped(self.samples, 0, kept)
        return replace(self, samples=samples, start=self.start + start, metadata=metadata)

    def tunings(self) -> dict[int, float]:
        """Return the carriers in Hz, by the index of the snapshot at which each starts."""
        found: dict[int, float] = {}
        previous = None
        for start, _, carrier in self.metadata.segments:
            if carrier and carrier != previous and start < self.start + self.snapshots:
                if found and start > self.start:
                    found[start] = carrier
                else:
                    found = {self.start: carrier}
                previous = carrier
        return found

    def arranged(self, values: Complex, place: str = "") -> Complex:
        """Return (..., channel) as (..., element), reordered and conjugated as the rig says."""
        if values.shape[-1] != self.samples.shape[1]:
            raise InputError(
                f"{self.name}: it has {self.samples.shape[1]} channels, but {place} has "
                f"{values.shape[-1]}; make them agree"
            )
        if self.rig.use_channels:
            values = np.ascontiguousarray(values[..., self.order])
        if self.rig.conjugate:
            values = np.where(np.isin(self.order, self.rig.conjugate), values.conj(), values)
        return values

    def blocks(self) -> Iterator[tuple[int, Complex]]:
        """Yield each block's first index, and its calibrated samples as (snapshot, element)."""
        self._check_stretch()
        # A power of two holds whole windows and frames, so that no stage has to join blocks.
        step = BLOCK_SAMPLES >> (self.samples.shape[1] - 1).bit_length()
        used = self.used
        for first in range(0, self.snapshots, step):
            with failure_explained(self.name, f" from snapshot {self.start + first} on"):
                block: NDArray = as_doubles(self.samples.read((slice(first, first + step), ALL)))
            block = self.arranged(block)
            if not used.all():
                block = np.where(used, block, 0)
            if (lines := self.metadata.lines) and np.isnan(block).any():
                row, element = np.argwhere(np.isnan(block))[0].tolist()
                line = cropped(lines, 0, slice(self.start + first + row, None)).read((slice(1),))[0]
                raise InputError(
                    f"{self.name}:{line:.0f}: a cell is empty or NaN, in channel "
                    f"{self.order[element]} (counted from 0); fill it, or remove the line"
                )
            if self.gains is not None:
                block = block * self.gains
            if self.offset is not None:  # gaps must stay zero, so that the algorithms skip them
                block = block - self.offset * is_nonzero(block)[:, np.newaxis]
            yield first, block

    def _check_stretch(self) -> None:
        """Refuse a range that spans a retune, or channels of very different lengths."""
        if len(tunings := self.tunings()) > 1:
            stops = [*list(tunings)[1:], self.start + self.snapshots]
            choices = [
                f"{start}:{stop} ({carrier / 1e6:.12g} MHz)"
                for (start, carrier), stop in zip(tunings.items(), stops, strict=True)
            ]
            raise InputError(
                f"{self.name}: the receiver is retuned, and a steering vector is valid at only "
                "one frequency; choose one stretch with `snapshots`: "
                + variables.shortened(choices)
            )
        if self.snapshots < SHORTEST_CHANNEL * self.metadata.longest_channel:
            raise InputError(
                f"{self.name}: its channels have from {self.snapshots} to "
                f"{self.metadata.longest_channel} snapshots, so one may be truncated or start "
                f'late. If they start together, give `snapshots=":{self.snapshots}"`'
            )


def files_of(recording: RecordingLike) -> list[Path]:
    """Return the paths that a recording is given by, or none if it is an array."""
    items = recording if isinstance(recording, list | tuple) else [recording]
    are_paths = all(isinstance(item, str | os.PathLike) for item in items)
    return list(map(as_path, items)) if are_paths else []


@contextmanager
def open_recording(
    recording: RecordingLike, rig: Rig, channels: int | None = None
) -> Iterator[Recording]:
    """Open one file, several files of different channels, or an array of snapshots.

    `channels` is the expected total number of channels, if it is known.
    """
    stated = None if rig.use_channels else rig.stated_elements
    with ExitStack() as closing:
        if paths := files_of(recording):
            yield _calibrated(_from_files(paths, rig, rig.channels or channels or stated, closing))
        else:
            yield _calibrated(_from_array(recording, rig))


def _from_array(snapshots: RecordingLike, rig: Rig) -> Recording:
    """Return an array as a recording. It is (N, m), unless the rig gives its layout or axes."""
    try:
        values = np.asarray(snapshots)
        values = values if values.dtype.kind in "iuf" else values.astype(complex, copy=False)
    except (TypeError, ValueError):
        values = np.zeros(0, complex)
    if values.ndim == 1 and values.dtype.kind != "c":
        values = values[:, np.newaxis]
    if values.ndim != 2 and not (rig.axes and values.size):
        raise InputError("recording must be a file's path, or an array of N snapshots × m channels")
    return _checked("recording", samples_of(values, rig, "recording"), rig)


def _from_files(
    paths: Sequence[Path], rig: Rig, channels: int | None, closing: ExitStack
) -> Recording:
    if not 1 <= len(paths) <= limits.CHANNELS:
        raise InputError(f"give from 1 to {limits.CHANNELS} files, and not {len(paths)}")
    paths = _in_channel_order(paths)
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
    each = channels if len(paths) == 1 else max((channels or 0) // len(paths), 1)
    streams = []
    for path in paths:
        with failure_explained(path):
            description, stream = samples_in(path, rig, each, closing)
        streams.append(stream)
    if len(paths) > 1:
        _check_set(name, paths, sum(stream.samples.shape[1] for stream in streams), channels)
    recording = _checked(name, join_channels(streams, name), rig)
    shape = recording.samples.shape
    log.info("Reading %s as %s: %d snapshots of %d channels.", name, description, *shape)
    return recording


def _in_channel_order(paths: Sequence[Path]) -> Sequence[Path]:
    """Undo a shell's sorting, which puts ch10 before ch2. Any other order is the user's choice."""
    names = list(map(str, paths))
    by_number = sorted(names, key=variables.natural)
    if names == by_number or len(set(map(variables.stem, names))) > 1:
        return paths
    # Most locales ignore case and punctuation.
    collated = sorted(names, key=lambda name: re.sub(r"[\W_]", "", name).lower())
    if names in (sorted(names), collated) or list(paths) == sorted(paths):
        log.info("The files are taken in the order of their numbers, with 2 before 10.")
        return list(map(Path, by_number))
    log.info("The files are taken in the order given, which is not that of their numbers.")
    return paths


def _check_set(name: str, paths: Sequence[Path], found: int, expected: int | None) -> None:
    """Refuse files that may be consecutive recordings, or that are named twice."""
    if found > len(paths) and not expected:
        raise InputError(
            f"{name}: these files have several channels each. If they were recorded together, "
            f"give `channels={found}`; if one after another, give one at a time"
        )
    if len(set(paths)) < len(paths):
        raise InputError(f"{name}: a file is named twice; give each channel's file once")


def _checked(name: str, stream: Stream, rig: Rig) -> Recording:
    """Return the stream as a recording, after the plausibility tests."""
    samples = stream.samples
    if samples.shape[0] and 0 < samples.shape[1] <= limits.CHANNELS + plausibility.SPARE_COLUMNS:
        with failure_explained(name):
            samples = plausibility.checked(name, samples, rig)
    return Recording(name, samples, rig, metadata=stream.metadata)


def _calibrated(recording: Recording) -> Recording:
    """Add the gains that the rig's calibration capture gives, if it names one."""
    rig = recording.rig
    if not rig.calibration:
        return recording
    count = recording.samples.shape[1]
    if recording.is_real:
        raise InputError(
            f"{recording.name}: its samples are real, and `calibration` works only on IQ, at one "
            "carrier; leave it out"
        )
    with ExitStack() as closing:
        capture = _from_files(list(map(Path, rig.calibration)), rig, count, closing)
        if capture.samples.shape[1] != count:
            raise InputError(
                f"{capture.name}: it has {capture.samples.shape[1]} channels, and the recording "
                f"has {count}; calibrate with a capture from the same receiver"
            )
        if capture.is_real:
            raise InputError(f"{capture.name}: its samples are real; calibrate with IQ")
        measured = moments(block for _, block in capture.blocks())
    carriers = {*capture.tunings().values()}
    if carriers and recording.tunings() and carriers.isdisjoint(recording.tunings().values()):
        raise InputError(
            f"{capture.name}: its carrier of {carriers.pop() / 1e6:.12g} MHz is not the "
            "recording's; calibrate at the same frequency"
        )
    azimuth, elevation = rig.calibration_azimuth_deg, rig.calibration_elevation_deg
    if rig.steering_table:
        table = read_table(Path(rig.steering_table), rig.steering_variable)
        expected = recording.arranged(table.at(azimuth), rig.steering_table)
    else:
        rig.check_azimuth("`calibration_azimuth_deg`", azimuth, recording.channels)
        expected = rig.manifold(recording.channels)(azimuth, elevation)
    used = capture.used
    gains = np.ones(recording.channels, complex)
    channels = np.compress(used, capture.order).tolist()
    gains[used] = calibration.gains(capture.name, measured.of(used), expected[used], channels)
    log.info("Calibrating with %s, whose source is at an azimuth of %g°.", capture.name, azimuth)
    return replace(recording, gains=gains)
