"""`apply` joins a reader, a `Beamformer` and a writer. Samples pass through a block at a time."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import numpy as np
from tqdm import tqdm

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.calls import FileName, Flag, Overrides, Unchecked, public
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.numeric import Complex
from smcg_sim.core.paths import as_list
from smcg_sim.core.plugins import plugins_among
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.engine.compiler.kernel import compile_notice
from smcg_sim.recordings.applied import Applied, AppliedSettings, streams_of
from smcg_sim.recordings.band import Feed
from smcg_sim.recordings.beamformer import Beamformer
from smcg_sim.recordings.formats.measured import read_table, read_vector
from smcg_sim.recordings.formats.reader import Recording, RecordingLike, open_recording
from smcg_sim.recordings.front_ends import FrontEnd, set_up
from smcg_sim.recordings.look import checked_steering
from smcg_sim.recordings.options import BeamOptions
from smcg_sim.recordings.request import AlgorithmLike, default_algorithms, read_request
from smcg_sim.recordings.rig import Rig
from smcg_sim.recordings.saved import Saved, load_weights
from smcg_sim.recordings.stft import Samples
from smcg_sim.recordings.summary import Summary
from smcg_sim.recordings.survey import Survey, survey_towards
from smcg_sim.recordings.writers import (
    OutputLike,
    Preface,
    Streams,
    output_paths,
    write,
    writers_for,
)


@public
def apply(
    recording: Unchecked[RecordingLike],
    output: Unchecked[OutputLike] = None,
    *,
    algorithm: Unchecked[AlgorithmLike | Sequence[AlgorithmLike]] = (),
    rig: FileName | None = None,
    overrides: Overrides = None,
    force: Flag = False,
    **options: Any,
) -> Applied:
    """Run algorithms on a recording, as `smcg-sim apply` does.

    recording: a file, a list of files with a channel each, or snapshots of shape (N, m).
    output: the file to write: HDF5, or for real samples also .wav or .flac, or a list of both. A
        different one there is moved aside, unless `force`. Left out, the output is only returned.
    algorithm: a name, settings as in a scenario, or a list of those. Left out, it is robust-auto
        for IQ, and masked for real samples.
    rig: a YAML file of options. Others are given by name, as in azimuth_deg=120 or spacing=0.4.
    overrides: values by path, as in {"forgetting": 0.99}.
    """
    named_algorithms = as_list(options.pop("algorithms", algorithm))
    request = read_request(rig, named_algorithms, overrides or {}, options)
    beam = request.beam
    paths = output_paths(output)
    measured = _read_steering(request.rig, beam)
    with one_blas_thread, compile_notice(), ExitStack() as closing:
        channels = None if measured is None else len(measured)
        whole = closing.enter_context(open_recording(recording, request.rig, channels))
        reader = whole.part(beam.snapshots)
        front = set_up(Feed.of(reader), beam, _arranged(measured, reader))
        _announce(front)

        training = _open_training(whole, request.rig, front, closing) if beam.trains else None
        saved = load_weights(Path(beam.weights), reader, front) if beam.weights else None
        algorithms = request.algorithms
        if not saved:
            algorithms = algorithms or default_algorithms(
                front.look.is_inversion, front.is_real, request.for_algorithms
            )
            front.check(algorithms, reader.used, (training or reader).snapshots)
        settings = _settings(reader, front, algorithms, saved)
        files = paths or [Path(closing.enter_context(TemporaryDirectory()), "output.h5")]
        writers = writers_for(files, Preface(reader, settings, plugins_among(algorithms)))

        # So far no sample has been read. The survey is a first pass over all of them.
        surveyed = survey_towards(front.look, reader)
        if saved:
            saved.check_against(surveyed)
            beamformer = Beamformer.behind(front, surveyed.live, [], saved)
        else:
            beamformer = _adapting(front, algorithms, surveyed, training)
        summary = Summary(front, surveyed, settings)
        parts = _streams(beamformer, surveyed.recording, summary, streams_of(settings))
        applied = write(writers, parts, lambda: summary.finish(beamformer.chain), force)
        return applied if paths else applied.in_memory()


def _read_steering(rig: Rig, beam: BeamOptions) -> Complex | None:
    """Return the steering vector from the rig's file or table, (channel,), if it names one."""
    ways = sum(way is not None for way in (beam.doa_deg, beam.azimuth_deg, rig.steering))
    if ways > 1 or not (ways or beam.weights or beam.reference_channel is not None):
        raise InputError(
            "give the look direction in exactly one way: `azimuth_deg=A`, `doa_deg=D`, or "
            "`steering=FILE`; `smcg-sim scan` shows where the sources are"
        )
    if rig.steering:
        vector = read_vector(Path(rig.steering), rig.steering_variable)
        return checked_steering(vector, rig.steering)
    if rig.steering_table and beam.look_deg is not None:
        table = read_table(Path(rig.steering_table), rig.steering_variable)
        return checked_steering(table.at(beam.look_deg), rig.steering_table)
    return None


def _arranged(measured: Complex | None, recording: Recording) -> Complex | None:
    """Return a measured vector by element, on the scale that gives one sensor's units."""
    if measured is None:
        return None
    a = checked_steering(recording.arranged(measured, "the steering vector"), "the steering vector")
    scale = 1 / np.sqrt(np.mean(abs(a) ** 2))
    if not np.isclose(scale, 1):
        log.info(
            "The steering vector is multiplied by %.4g, so that the output is in one sensor's "
            "units.",
            scale,
        )
    return a * scale


def _announce(front: FrontEnd) -> None:
    """Say how the options were understood."""
    beam, rig = front.beam, front.rig
    if front.look.is_inversion:
        log.info(
            "Power inversion: the output power is minimised, with channel %d as the reference.",
            beam.reference_channel,
        )
    if front.look.geometry is None:
        return
    array = rig.sized(len(front.look.steering))
    details = [f"{key} {value}" for key, value in array if key != "positions" and value is not None]
    if rig.frequency_hz:
        details.append(f"in metres, at a wavelength of {rig.wave_speed / rig.frequency_hz:.4g} m")
    if front.is_real:
        details.append(f"in metres, at {rig.wave_speed:g} m/s")
    if rig.use_channels:
        details.append(f"with the channels {rig.use_channels} as its elements")
    log.info("Steering to %g° with the array: %s.", beam.look_deg, ", ".join(details))


def _open_training(whole: Recording, rig: Rig, front: FrontEnd, closing: ExitStack) -> Recording:
    """Return the snapshots to train on, after checking that they are like the recording's."""
    source = whole
    if paths := list(map(Path, front.beam.train)):
        source = closing.enter_context(open_recording(paths, rig, whole.samples.shape[1]))
    if source.channels != whole.channels:
        raise InputError(
            f"{source.name}: it has {source.channels} channels, and the recording has "
            f"{whole.channels}; train on the same array"
        )
    rate_hz = source.metadata.sample_rate_hz
    has_other_rate = front.band and rate_hz and not np.isclose(rate_hz, front.band.rate_hz)
    if has_other_rate or source.is_real != whole.is_real:
        raise InputError(
            f"{source.name}: its sample rate, or its kind of samples (real or IQ), is not the "
            "recording's; train on a recording from the same receiver"
        )
    part = source.part(front.beam.train_snapshots, "`train_snapshots`")
    log.info(
        "Training on %d snapshots of %s, then freezing the weights.", part.snapshots, part.name
    )
    return part


def _settings(
    recording: Recording, front: FrontEnd, algorithms: list[Algorithm], saved: Saved | None
) -> AppliedSettings:
    """Return every option with its default filled in, and the facts of the recording."""
    settings = {
        **front.rig.filled(),
        **front.beam.filled(),
        "array": front.rig.sized(recording.channels).filled(),
        "doa_deg": front.beam.look_deg,
        "algorithms": [algorithm.filled() for algorithm in algorithms],
        **(saved.settings if saved else {}),
        "recording": Path(recording.name).name,
        "snapshots": recording.snapshots,
        "first_snapshot": recording.start,
        "is_real": recording.is_real,
        "reference_hz": front.band.reference_hz if front.band else None,
    }
    return cast(AppliedSettings, settings)


def _adapting(
    front: FrontEnd, algorithms: list[Algorithm], surveyed: Survey, training: Recording | None
) -> Beamformer:
    """Return a beamformer that will adapt on the recording, or else one that has been trained."""
    trained = survey_towards(front.look, training) if training else None
    live = surveyed.live & (trained or surveyed).live
    if front.beam.learn_steering:
        front.learn_steering(_blocks(surveyed.recording), live)
    beamformer = Beamformer.behind(front, live, algorithms)
    if trained:
        beamformer.train(_blocks(trained.recording))
    return beamformer


def _blocks(recording: Recording) -> Iterator[Samples]:
    """Yield the recording's blocks, with a progress bar."""
    style: dict[str, Any] = {"unit": " snapshots", "unit_scale": True, "leave": False}
    with tqdm(total=recording.snapshots, disable=None, **style) as bar:  # only on a terminal
        for _, block in recording.blocks():
            yield block
            bar.update(len(block))


def _streams(
    beamformer: Beamformer, recording: Recording, summary: Summary, names: list[str]
) -> Iterator[Streams]:
    """Beamform the recording. The last output is delay and sum's, which only the summary keeps."""
    for part in beamformer.run(summary.of_input(_blocks(recording))):
        summary.add(part)
        streams = {"output": part.output, "updated": part.updated[:, 0], "bound": part.bound[:, 0]}
        yield {name: streams[name][:-1] for name in names}
