"""Writes the output of `apply`, a block at a time. A file's suffix chooses its writer."""

import io
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np
import soundfile
from numpy.typing import NDArray

from smcg_sim.core import hdf5
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.files import DeferringFile, as_path, check_writable, exclusive, replacing
from smcg_sim.core.numeric import Real
from smcg_sim.core.paths import as_list
from smcg_sim.core.plugins import PluginRecord
from smcg_sim.recordings.applied import Applied, AppliedSettings, datasets_of, stored_in
from smcg_sim.recordings.formats.audio import FULL_SCALE
from smcg_sim.recordings.formats.reader import Recording

OutputLike = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
Streams = Mapping[str, NDArray[Any]]  # those that `streams_of` names, each (algorithm, snapshot)

AUDIO_SUFFIXES = ".wav", ".flac"
OTHER_AUDIO = ".aac", ".aif", ".aiff", ".m4a", ".mp3", ".ogg", ".opus", ".wma"
BITS = {"PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
BLOCK_FRAMES = 2**16
WAV_SAMPLES = 10**9  # at 4 bytes each, a WAV file holds little more; RF64 has no limit
STREAM_DATASETS = {
    "output_real": (float, "real part of the output, in one sensor's units"),
    "output_imag": (float, "imaginary part of the output"),
    "updated": (np.uint8, "1 where the weights were updated"),
    "bound": (float, "bound on the output's magnitude"),
}


class Preface(NamedTuple):
    """What is known of an output before its first sample."""

    recording: Recording
    settings: AppliedSettings
    plugins: list[PluginRecord]

    @property
    def shape(self) -> tuple[int, int]:
        """Of each stream."""
        return len(self.settings["algorithms"]), self.recording.snapshots


class Writer:
    """The base class of the output formats. Its constructor refuses what the format cannot hold."""

    def __init__(self, path: Path, preface: Preface) -> None:
        self.path, self.preface = path, preface

    def open(self, target: BinaryIO, closing: ExitStack) -> None:
        """Start to write the file that will become `path`."""
        raise NotImplementedError

    def add(self, span: slice, streams: Streams) -> None:
        """Write the next snapshots."""
        raise NotImplementedError

    def finish(self, applied: Applied) -> Applied:
        """Complete the file, and return the output with a way to read its streams from there."""
        raise NotImplementedError


class Hdf5Writer(Writer):
    """Keeps everything, as `applied.load` reads it."""

    def open(self, target: BinaryIO, closing: ExitStack) -> None:
        recording, settings, plugins = self.preface
        documents = {
            "settings": settings,
            "provenance": {"software": hdf5.software_versions(), "plugins": plugins},
        }
        axes = {
            "algorithm": hdf5.text([algorithm["label"] for algorithm in settings["algorithms"]]),
            "channel": np.arange(recording.channels),
            "other_channel": np.arange(recording.channels),
            "xyz": np.arange(3),
        }
        self._target = DeferringFile(target)
        creating = hdf5.creating(cast(BinaryIO, self._target), documents, axes)
        self._file = closing.enter_context(creating)
        hdf5.add_axis(self._file, "snapshot", shape=(recording.snapshots,), dtype=np.int64)

    def add(self, span: slice, streams: Streams) -> None:
        file = self._file
        parts = dict(streams)
        output = parts.pop("output")
        parts["output_real"] = output.real
        if not self.preface.recording.is_real:
            parts["output_imag"] = output.imag
        file["snapshot"][span] = np.arange(span.start, span.stop) + 1
        for name, values in parts.items():
            dtype, meaning = STREAM_DATASETS[name]
            if name not in file:
                form = hdf5.UNCOMPRESSED | {"dtype": dtype, "shape": self.preface.shape}
                hdf5.add(file, name, ["algorithm", "snapshot"], meaning, **form)
            file[name][:, span] = values.view(dtype)
        self._target.check()

    def finish(self, applied: Applied) -> Applied:
        file = self._file
        hdf5.add_axis(file, "window", data=applied.window)
        if applied.frequency_hz is not None:
            hdf5.add_axis(file, "frequency", data=applied.frequency_hz)
        for name, (axes, meaning, is_complex) in datasets_of(applied.settings).items():
            if is_complex:
                hdf5.add_complex(file, name, axes, meaning, getattr(applied, name))
            else:
                hdf5.add(file, name, axes, meaning, data=getattr(applied, name))
        file.close()
        self._target.check()
        return applied


class AudioWriter(Writer):
    """Writes WAV or FLAC, with a channel for each algorithm, in the input's encoding if it can.

    The output waits in a temporary file, since its peak must be known before it is encoded.
    """

    def __init__(self, path: Path, preface: Preface) -> None:
        super().__init__(path, preface)
        recording = preface.recording
        if not recording.is_real:
            raise InputError(f"{path}: the output of IQ is complex; give `output` a .h5 name")
        is_short = recording.samples.dtype.kind in "iu" and recording.samples.dtype.itemsize == 2
        encoding = recording.metadata.encoding or ("PCM_16" if is_short else "FLOAT")
        self._full_scale = FULL_SCALE[encoding]
        self._format = self._format_for(encoding)
        self._peak = 0.0

    def _format_for(self, encoding: str) -> dict[str, Any]:
        """Return the keywords of `soundfile.SoundFile`, after a trial of them."""
        channels, snapshots = self.preface.shape
        rate_hz = self.preface.settings["sample_rate_hz"]
        assert rate_hz
        is_flac = self.path.suffix.lower() == ".flac"
        container = "FLAC" if is_flac else "RF64" if channels * snapshots > WAV_SAMPLES else "WAV"
        if encoding not in BITS or not soundfile.check_format(container, encoding):
            encoding = "PCM_24" if is_flac else "FLOAT"
        rate = round(min(rate_hz, 2**31 - 1))
        form = {"samplerate": rate, "channels": channels, "subtype": encoding, "format": container}
        if abs(rate - rate_hz) <= 1e-4 * rate_hz:
            with suppress(soundfile.LibsndfileError, AssertionError):
                with soundfile.SoundFile(io.BytesIO(), "w", **form) as trial:
                    trial.write(np.zeros((1, channels)))
                return form
        raise InputError(
            f"{self.path}: {container} cannot hold {channels} channels at {rate_hz:g} Hz; give "
            f"`output` a name that ends in {'.wav or .h5' if is_flac else '.h5'}"
        )

    def open(self, target: BinaryIO, closing: ExitStack) -> None:
        self._target = DeferringFile(target)  # libsndfile would hide a write that failed
        self._spool = closing.enter_context(tempfile.TemporaryFile(dir=Path(target.name).parent))  # noqa: SIM115

    def add(self, span: slice, streams: Streams) -> None:
        with np.errstate(over="ignore"):
            values = (streams["output"].T / self._full_scale).astype(np.float32, order="C")
        values = np.nan_to_num(values, copy=False, posinf=0, neginf=0)  # if diverged, it is silent
        self._peak = max(self._peak, float(abs(values).max(initial=0)))
        self._spool.write(values.tobytes())

    def finish(self, applied: Applied) -> Applied:
        """Encode the output, at a lower level if it would clip."""
        channels, encoding = self._format["channels"], self._format["subtype"]
        steps = 2.0 ** (BITS[encoding] - 1) if encoding in BITS else 0
        gain = min(1, (1 - 1 / steps) / (self._peak or 1e-30)) if steps else 1
        if self._peak > 1:
            outcome = (
                "so its level is turned down by that much; write .h5 to keep its level"
                if steps
                else "in a player, though the file's floats hold it; normalise it, or write .flac"
            )
            over_db = 20 * np.log10(self._peak)
            log.warning("%s: the output would clip, by %.1f dB, %s.", self.path, over_db, outcome)
        self._spool.seek(0)
        with soundfile.SoundFile(self._target, "w", **self._format) as file:
            while data := self._spool.read(BLOCK_FRAMES * 4 * channels):
                values = np.frombuffer(data, np.float32).astype(float).reshape(-1, channels) * gain
                # In a WAV file libsndfile would round down, which adds a DC offset.
                file.write(np.round(values * steps) / steps if steps else values)
                self._target.check()
        self._target.check()
        return replace(applied, _read=partial(_read_audio, self._full_scale / gain))


def _read_audio(scale: float, applied: Applied, name: str) -> Real:
    """Return the output in the file. `scale` is the value that 1 stands for there."""
    with applied.path.open("rb") as file:
        return scale * soundfile.read(file, always_2d=True)[0].T


# By suffix. Any other name is HDF5.
WRITERS: dict[str, type[Writer]] = dict.fromkeys(AUDIO_SUFFIXES, AudioWriter)


def _writer_of(path: Path) -> type[Writer]:
    if path.suffix.lower() in OTHER_AUDIO:
        raise InputError(f"{path}: audio is written as .wav or .flac; give `output` such a name")
    return WRITERS.get(path.suffix.lower(), Hdf5Writer)


def output_paths(output: OutputLike) -> list[Path]:
    """Return the paths to write, with the one that keeps the most first."""
    paths = [as_path(each, "the output") for each in as_list(output)]
    formats = set(map(_writer_of, paths))
    files = set(map(os.path.realpath, paths))
    if not len(formats) == len(files) == len(paths):
        raise InputError("give `output` at most twice: for one audio file, and for one .h5 file")
    return sorted(paths, key=lambda path: _writer_of(path) is not Hdf5Writer)


def writers_for(paths: list[Path], preface: Preface) -> list[Writer]:
    """Refuse a path that cannot be written, or that is an input. All inputs must be open by now."""
    for path in paths:
        check_writable(path)
    return [_writer_of(path)(path, preface) for path in paths]


def write(
    writers: list[Writer], parts: Iterable[Streams], summary: Callable[[], Applied], force: bool
) -> Applied:
    """Write consecutive parts and then their summary. No file appears until all are complete."""
    with ExitStack() as locks:
        for writer in writers:
            locks.enter_context(exclusive(writer.path))
        with ExitStack() as closing:
            for writer in writers:
                target = closing.enter_context(replacing(writer.path, keep_old=not force))
                writer.open(target, closing)
            span = slice(0, 0)
            for streams in parts:
                span = slice(span.stop, span.stop + streams["output"].shape[1])
                for writer in writers:
                    writer.add(span, streams)
            applied = summary()
            finished = [writer.finish(applied) for writer in writers]
        return stored_in(writers[0].path, finished[0])
