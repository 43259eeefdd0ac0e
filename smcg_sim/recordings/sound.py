"""Writes the real output of `apply` as WAV or FLAC, with a channel for each algorithm."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple

import numpy as np
import soundfile

from smcg_sim.core.errors import InputError, log
from smcg_sim.core.files import DeferringFile
from smcg_sim.core.numeric import Real

SUFFIXES = ".wav", ".flac"
OTHER_SUFFIXES = ".aac", ".aif", ".aiff", ".m4a", ".mp3", ".ogg", ".opus", ".wma"
BITS = {"PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
BLOCK_FRAMES = 2**16
WAV_SAMPLES = 10**9  # at 4 bytes each, a WAV file holds little more; RF64 has no limit


class Format(NamedTuple):
    """An audio file's settings, in the order that `soundfile.SoundFile` takes them."""

    rate_hz: int
    channels: int
    encoding: str
    endian: str
    container: str


def format_of(path: Path, rate_hz: float, shape: tuple[int, int], encoding: str | None) -> Format:
    """Return the format for outputs of this shape, in the input's encoding if it can be."""
    is_flac = path.suffix.lower() == ".flac"
    container = "FLAC" if is_flac else "RF64" if shape[0] * shape[1] > WAV_SAMPLES else "WAV"
    if encoding not in BITS or not soundfile.check_format(container, encoding):
        encoding = "PCM_24" if is_flac else "FLOAT"
    chosen = Format(round(min(rate_hz, 2**31 - 1)), shape[0], encoding, "FILE", container)
    try:
        if abs(chosen.rate_hz - rate_hz) <= 1e-4 * rate_hz:
            with soundfile.SoundFile(io.BytesIO(), "w", *chosen) as trial:
                trial.write(np.zeros((1, shape[0])))
            return chosen
    except (soundfile.LibsndfileError, AssertionError):
        pass
    raise InputError(
        f"{path}: {container} cannot hold {shape[0]} channels at {rate_hz:g} Hz; give `output` a "
        f"name that ends in {'.wav or ' * is_flac}.h5"
    )


class Writer:
    """Keeps the output in a temporary file, since its peak must be known before it is encoded."""

    def __init__(self, spool: IO[bytes], full_scale: float) -> None:
        self.spool, self.peak = spool, 0.0
        self.scale = full_scale  # the value of the output that becomes 1 in the file

    def add(self, output: Real) -> None:
        """Take the next samples, (algorithm, sample). An algorithm that has diverged is silent."""
        with np.errstate(over="ignore"):
            values = (output.T / self.scale).astype(np.float32, order="C")
        values = np.nan_to_num(values, copy=False, posinf=0, neginf=0)
        self.peak = max(self.peak, float(abs(values).max(initial=0)))
        self.spool.write(values.tobytes())

    def encode(self, target: BinaryIO, path: Path, form: Format) -> None:
        """Write the audio file, at a lower level if it would clip."""
        steps = 2.0 ** (BITS[form.encoding] - 1) if form.encoding in BITS else 0
        gain = min(1, (1 - 1 / steps) / (self.peak or 1e-30)) if steps else 1
        if self.peak > 1:
            outcome = "so its level is turned down by that much; write .h5 to keep its level"
            if not steps:
                outcome = (
                    "in a player, though the file's floats hold it; normalise it, or write .flac"
                )
            over_db = 20 * np.log10(self.peak)
            log.warning("%s: the output would clip, by %.1f dB, %s.", path, over_db, outcome)
        self.scale /= gain
        self.spool.seek(0)
        deferring: Any = DeferringFile(target)  # libsndfile would hide a write that failed
        with soundfile.SoundFile(deferring, "w", *form) as file:
            while data := self.spool.read(BLOCK_FRAMES * 4 * form.channels):
                values = np.frombuffer(data, np.float32).astype(float) * gain
                values = values.reshape(-1, form.channels)
                # In a WAV file libsndfile would round down, which adds a DC offset.
                file.write(np.round(values * steps) / steps if steps else values)
                deferring.check()
        deferring.check()


@contextmanager
def writing(target: BinaryIO, path: Path, form: Format, full_scale: float) -> Iterator[Writer]:
    """Yield a writer, and encode all that it was given into `target`, which will become `path`."""
    with tempfile.TemporaryFile(dir=Path(target.name).parent) as spool:
        writer = Writer(spool, full_scale)
        yield writer
        writer.encode(target, path, form)


def read(path: Path) -> Real:
    """Return a file's samples, (algorithm, sample), with 1 for full scale."""
    with path.open("rb") as file:
        return soundfile.read(file, always_2d=True)[0].T
