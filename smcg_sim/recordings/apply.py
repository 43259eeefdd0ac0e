"""Runs algorithms over a recording, a block at a time, and writes their outputs."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from smcg_sim.algorithms.baselines import Das
from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.files import as_path, check_writable
from smcg_sim.core.numeric import Mask
from smcg_sim.core.plugins import plugins_among
from smcg_sim.core.reads import watched
from smcg_sim.engine.compiler.kernel import compile_notice
from smcg_sim.recordings.applied import Applied
from smcg_sim.recordings.audio.across_bins import AcrossBins
from smcg_sim.recordings.audio.masked import Masked, covariances, learned_steering
from smcg_sim.recordings.band import Band, band_of
from smcg_sim.recordings.chain import Chain, Segments
from smcg_sim.recordings.formats.reader import Recording, RecordingLike, open_recording
from smcg_sim.recordings.front_ends import FrontEnd, Subbands, front_end
from smcg_sim.recordings.look import LookDirection, look_at, measured
from smcg_sim.recordings.memory import require_memory
from smcg_sim.recordings.offset import real_without_offset, without_offset
from smcg_sim.recordings.options import AlgorithmLike, BeamOptions, from_options
from smcg_sim.recordings.outputs import Files, OutputLike, write
from smcg_sim.recordings.saved import Saved, load_weights
from smcg_sim.recordings.stages import quiescent
from smcg_sim.recordings.stft import Samples
from smcg_sim.recordings.survey import Survey, named, survey
from smcg_sim.recordings.watch import CancellationWatch


@watched()
def apply(
    recording: RecordingLike,
    output: OutputLike = None,
    *,
    algorithm: AlgorithmLike | Sequence[AlgorithmLike] = (),
    rig: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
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
    if not isinstance(overrides, Mapping | None):
        raise InputError('overrides is a dict of values by path, as in {"forgetting": 0.99}')
    algorithms = options.pop("algorithms", algorithm)
    validated = partial(
        from_options,
        None if rig is None else as_path(rig, "rig"),
        algorithms if isinstance(algorithms, list | tuple) else [algorithms],
        overrides or {},
        options,
    )
    (rig_options, beam), files = validated(), Files.of(output, force)
    has_look = not beam.weights or beam.look_deg is not None or rig_options.steering
    a = measured(rig_options, beam) if has_look else None
    with one_blas_thread, compile_notice(), ExitStack() as closing:
        count = None if a is None else len(a)
        whole = closing.enter_context(open_recording(recording, rig_options, count))
        for path in files.paths:
            check_writable(path)
        if whole.is_real:  # the default algorithm is known only now
            _, beam = validated(is_real=True)
        elif files.audio:
            raise InputError(
                f"{files.audio}: the output of IQ is complex; give `output` a .h5 name"
            )
        part, source = whole.part(beam.snapshots), whole
        band = band_of(part, needs_array=beam.look_deg is not None)
        look = look_at(whole, beam, a, band) if has_look else None
        if beam.weights:
            return _with_saved(
                load_weights(Path(beam.weights), whole, beam, band), part, beam, look, band, files
            )
        if beam.train:
            paths, channels = list(map(Path, beam.train)), whole.samples.shape[1]
            source = closing.enter_context(open_recording(paths, rig_options, channels))
        assert look
        training = _training_part(source, part, beam, band) if beam.trains else None
        return _adapting(front_end(look, beam, band), part, training, files)


def _surveyed(recording: Recording, look: LookDirection | None) -> Survey:
    """Return the recording's statistics, without a DC offset if that can be told from a source."""
    is_known = look is not None and not np.isnan(look.steering).any()
    surveyed = survey(recording, look.steering if look and is_known else None)
    if recording.is_real:
        return real_without_offset(surveyed)
    return without_offset(surveyed, look) if look and is_known else surveyed


def _blocks(recording: Recording) -> Iterator[Samples]:
    """Yield the recording's blocks, with a progress bar."""
    style: dict[str, Any] = {"unit": " snapshots", "unit_scale": True, "leave": False}
    with tqdm(total=recording.snapshots, disable=None, **style) as bar:  # only on a terminal
        for _, block in recording.blocks():
            yield block
            bar.update(len(block))


def _training_part(
    source: Recording, recording: Recording, beam: BeamOptions, band: Band | None
) -> Recording:
    """Return the snapshots to train on, after checking that they are like the recording's."""
    if source.channels != recording.channels:
        raise InputError(
            f"{source.name}: it has {source.channels} channels, and the recording has "
            f"{recording.channels}; train on the same array"
        )
    rate = source.metadata.sample_rate_hz
    if source.is_real != recording.is_real or (
        band and rate and not np.isclose(rate, band.rate_hz)
    ):
        raise InputError(
            f"{source.name}: its sample rate, or its kind of samples (real or IQ), is not the "
            "recording's; train on a recording from the same receiver"
        )
    part = source.part(beam.train_snapshots, "`train_snapshots`")
    log.info(
        "Training on %d snapshots of %s, then freezing the weights.", part.snapshots, part.name
    )
    return part


def _adapting(
    front: FrontEnd, recording: Recording, training: Recording | None, files: Files
) -> Applied:
    """Adapt on the recording, or else use the weights that `training` ends with."""
    beam, algorithms = front.beam, [*front.beam.algorithms, Das()]
    if beam.learn_steering and not (isinstance(front, Subbands) and front.look.geometry):
        raise InputError(
            "`learn_steering` needs `azimuth_deg`, and real samples or `subbands`; add those, or "
            "leave it out"
        )
    if isinstance(front, Subbands):
        require_memory(front.band, beam.algorithms, training or recording)
    front.stage(algorithms, recording.used)  # refuses a method before a long file is read
    surveyed = _surveyed(recording, front.look)
    trained = training and _surveyed(training, front.look)
    live = surveyed.live & (trained or surveyed).live
    if beam.learn_steering and isinstance(front, Subbands):
        _learn_steering(front, surveyed.recording, live)
    settings: dict[str, Any] = beam.filled() | {"doa_deg": beam.look_deg}
    is_inversion = beam.look_deg is None and not recording.rig.steering
    watch = None if is_inversion else CancellationWatch(front, settings["algorithms"])
    chain = Chain(front, algorithms, live, watch=None if trained else watch)
    if trained:
        updates = sum(
            chain.process(block * live).updated.sum(axis=(1, 2))
            for block in _blocks(trained.recording)
        ) + chain.finish().updated.sum(axis=(1, 2))
        for algorithm, count in zip(algorithms, updates, strict=True):
            is_fixed = isinstance(algorithm, AcrossBins) and not algorithm.adapts
            if not (count or is_fixed or isinstance(algorithm, Das)):
                raise InputError(
                    f"{algorithm.label} made no update in training; give it more snapshots"
                )
        chain = Chain(front, algorithms, chain.live, chain.weights, watch)
    return _written(chain, surveyed, settings, plugins_among(beam.algorithms), files)


def _learn_steering(front: Subbands, recording: Recording, live: Mask) -> None:
    """Steer each bin by the response of the target that `masked` finds in the whole recording."""
    bins, analysis, segments = front.known(live, Masked()), front.analysis(), Segments()
    target, left = np.zeros_like(bins.diffuse), recording.snapshots
    for block in _blocks(recording):
        left -= len(block)
        for spectra in segments(analysis(block[:, live])[front.adaptive], is_last=not left):
            target += covariances(spectra, bins)[0]
    steering = front.steering
    steering[front.adaptive, live] = learned_steering(target, bins)
    front.steer(steering)


def _with_saved(
    saved: Saved,
    recording: Recording,
    beam: BeamOptions,
    look: LookDirection | None,
    band: Band | None,
    files: Files,
) -> Applied:
    """Apply fixed weights from a file."""
    look = saved.look or look
    surveyed = _surveyed(recording, look)
    if (missed := ~surveyed.live & (abs(saved.weights) > 0).any(axis=(0, 1))).any():
        raise InputError(
            f"{beam.weights}: its weights rely on the unused {named(missed, recording.order)}, "
            "so their nulls would be lost; train them again with `drop_channels`"
        )
    unknown = LookDirection(np.full(recording.channels, np.nan, complex))
    front = front_end(look or unknown, beam, band)
    if isinstance(front, Subbands) and saved.steering is not None:
        front.steer(saved.steering)
    with np.errstate(invalid="ignore"):
        weights = np.vstack([saved.weights, quiescent(front.looks, [1.0], surveyed.live)])
    settings: dict[str, Any] = beam.filled() | {"doa_deg": beam.look_deg} | saved.settings
    is_inversion = settings["doa_deg"] is None and settings["reference_channel"] is not None
    watch = CancellationWatch(front, settings["algorithms"]) if look and not is_inversion else None
    return _written(Chain(front, [], surveyed.live, weights, watch), surveyed, settings, [], files)


def _written(
    chain: Chain, surveyed: Survey, settings: dict[str, Any], plugins: list[Any], files: Files
) -> Applied:
    """Run the chain over the recording, and write its outputs with all the settings."""
    recording, band = surveyed.recording, chain.front.band
    rig = band.rig if band else recording.rig
    settings = rig.filled() | {"array": rig.sized(recording.channels).filled()} | settings
    settings |= {
        "recording": Path(recording.name).name,
        "snapshots": recording.snapshots,
        "first_snapshot": recording.start,
        "is_real": recording.is_real,
        "reference_hz": band and band.reference_hz,
    }
    return write(chain, _blocks(recording), surveyed, (settings, plugins), files)
