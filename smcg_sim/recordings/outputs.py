"""Writes what `apply` makes: an HDF5 file, an audio file, or both."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.files import as_path, exclusive, replacing
from smcg_sim.recordings import applied, sound
from smcg_sim.recordings.applied import Applied
from smcg_sim.recordings.chain import Chain
from smcg_sim.recordings.formats.audio import FULL_SCALE
from smcg_sim.recordings.front_ends import Wideband
from smcg_sim.recordings.spectrogram import Spectrogram
from smcg_sim.recordings.stages import StageOutput
from smcg_sim.recordings.stft import Samples
from smcg_sim.recordings.survey import Survey

OutputLike = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None


class Files(NamedTuple):
    """The paths to write."""

    hdf5: Path | None
    audio: Path | None
    force: bool  # whether a file that is there already may be replaced

    @classmethod
    def of(cls, output: OutputLike, force: bool) -> Self:
        """Sort the paths by their suffixes."""
        given = output if isinstance(output, list | tuple) else [] if output is None else [output]
        paths = [as_path(each, "the output") for each in given]
        audio = [path for path in paths if path.suffix.lower() in sound.SUFFIXES]
        rest = [path for path in paths if path not in audio]
        for path in rest:
            if path.suffix.lower() in sound.OTHER_SUFFIXES:
                raise InputError(
                    f"{path}: audio is written as .wav or .flac; give `output` such a name"
                )
        distinct = set(map(os.path.realpath, paths))
        if len(audio) > 1 or len(rest) > 1 or len(distinct) < len(paths):
            raise InputError(
                "give `output` at most twice: for one audio file, and for one .h5 file"
            )
        return cls(next(iter(rest), None), next(iter(audio), None), force)

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.hdf5, self.audio) if path]


def write(
    chain: Chain,
    blocks: Iterable[Samples],
    surveyed: Survey,
    documents: tuple[dict[str, Any], list[Any]],
    files: Files,
) -> Applied:
    """Run the chain, whose last algorithm is delay and sum, and write its outputs.

    documents: the settings, and the records of the plug-ins.
    """
    with ExitStack() as held:
        for path in files.paths:
            held.enter_context(exclusive(path))
        hdf5 = files.hdf5 or Path(held.enter_context(tempfile.TemporaryDirectory()), "output.h5")
        with ExitStack() as unfinished:  # both files are complete before either is renamed
            target = unfinished.enter_context(replacing(hdf5, keep_old=not files.force))
            audio = None
            if files.audio:
                file = unfinished.enter_context(replacing(files.audio, keep_old=not files.force))
                audio = unfinished.enter_context(_audio(file, files.audio, chain, surveyed))
            hop = chain.front.stft.hop if isinstance(chain.front, Wideband) else 1
            streams = applied.streams_of(documents[0]) if files.hdf5 or not audio else []
            m = surveyed.recording.channels
            with applied.writing(target, *documents, m, streams, hop) as writer:
                _run(chain, blocks, surveyed, writer, audio)
        result = applied.load(hdf5)
        if files.hdf5:
            return result
        if files.audio and audio:
            path = files.audio.absolute()
            return replace(result, path=path, _written=path.stat().st_mtime_ns, _scale=audio.scale)
        return result.in_memory()


def _audio(
    file: BinaryIO, path: Path, chain: Chain, surveyed: Survey
) -> AbstractContextManager[sound.Writer]:
    """Return the context of the audio file's writer."""
    recording, band = surveyed.recording, chain.front.band
    assert band
    is_short = recording.samples.dtype.kind in "iu" and recording.samples.dtype.itemsize == 2
    encoding = recording.metadata.encoding or ("PCM_16" if is_short else "FLOAT")
    shape = len(chain.failed_at) - 1, recording.snapshots
    form = sound.format_of(path, band.rate_hz, shape, encoding)
    return sound.writing(file, path, form, FULL_SCALE[encoding])


def _run(
    chain: Chain,
    blocks: Iterable[Samples],
    surveyed: Survey,
    writer: applied.Writer,
    audio: sound.Writer | None,
) -> None:
    front, channel = chain.front, int(np.argmax(surveyed.live))
    before = after = None
    if isinstance(front, Wideband):
        counts = 1, len(chain.failed_at) - 1
        before, after = (Spectrogram(front.stft, front.bins, writer.window, n) for n in counts)

    def keep(outputs: StageOutput) -> None:
        y, updated, bound = outputs
        writer.add(y, updated[:, front.adaptive], bound)
        if audio:
            audio.add(y[:-1].real)
        if after:
            after.add(y[:-1].T)

    def seen(block: Samples) -> Samples:
        if before:
            before.add(block[:, [channel]])
        return block

    for outputs in chain.process_each(map(seen, blocks)):
        keep(outputs)
    last = chain.finish()  # unless frames were waiting, it holds no chance of an update
    keep(last if chain.segments else last._replace(updated=last.updated[..., :0]))
    if chain.watch:
        chain.watch.warn()
    if isinstance(front, Wideband) and before and after:
        writer.add_spectrograms(front.frequencies_hz, before.finish()[0], after.finish())
    positions = front.look.positions
    writer.finish(
        front.per_channel(chain.weights)[:-1],
        chain.failed_at[:-1],
        front.steering,
        surveyed.covariance,
        np.full((len(chain.live), 3), np.nan) if positions is None else positions,
        chain.live,
    )
