"""Loads fixed weights from an output of `apply`, or from a file with one vector."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex
from smcg_sim.recordings import applied
from smcg_sim.recordings.formats.measured import read_vector
from smcg_sim.recordings.formats.reader import Recording
from smcg_sim.recordings.front_ends import FrontEnd
from smcg_sim.recordings.look import Bearing, LookDirection, is_inversion
from smcg_sim.recordings.survey import Survey, named

KEPT_SETTINGS = (
    "algorithms",
    "doa_deg",
    "azimuth_deg",
    "elevation_deg",
    "array",
    "reference_channel",
)


class Saved(NamedTuple):
    path: Path
    weights: Complex  # (algorithm, stream, channel)
    settings: dict[str, Any]  # the algorithms' and the look direction's

    def check_against(self, surveyed: Survey) -> None:
        """Refuse weights that need a channel which is dead or dropped."""
        missed = (abs(self.weights) > 0).any(axis=(0, 1)) & ~surveyed.live
        if missed.any():
            raise InputError(
                f"{self.path}: its weights rely on the unused "
                f"{named(missed, surveyed.recording.order)}, so their nulls would be lost; train "
                "them again with `drop_channels`"
            )


def load_weights(path: Path, recording: Recording, front: FrontEnd) -> Saved:
    """Return a file's weights if they fit, and give the front end any look direction of theirs."""
    try:
        is_ours = applied.is_applied(path)
    except InputError:
        is_ours = False  # the other reader says what is wrong with it
    if is_ours:
        return _from_applied(path, recording, front)
    if front.band:
        raise InputError(
            f"{path}: a wideband recording needs weights for each sub-band; give `weights` the .h5 "
            "file that an earlier `apply` wrote"
        )
    weights = read_vector(path, recording.rig.steering_variable).reshape(1, 1, -1)
    _check_size(path, weights, recording)
    return Saved(path, weights, {"algorithms": [{"type": "saved", "label": path.stem}]})


def _from_applied(path: Path, recording: Recording, front: FrontEnd) -> Saved:
    old = applied.load(path)
    if front.beam.look_deg is not None:
        raise InputError(f"{path}: its weights already have a look direction; leave out the angle")
    _check_size(path, old.weights, recording)
    _check_channels(path, old.settings, recording)
    _check_band(path, old, front)
    look_deg = old.settings["doa_deg"]
    has_vector = bool(old.settings.get("steering"))
    inverts = is_inversion(look_deg, has_vector, old.settings["reference_channel"])
    positions = None if np.isnan(old.positions).any() else old.positions
    steering, geometry = old.steering, None
    if front.band:
        front.steer(old.steering)
        steering = abs(old.steering).mean(axis=0) + 0j  # only the channels' gains are needed
    elif positions is not None and look_deg is not None:
        geometry = Bearing(old.manifold(), look_deg)
    front.look = LookDirection(steering, geometry, positions, is_inversion=inverts)
    weights = old.weights.reshape(len(old.weights), -1, recording.channels)
    return Saved(path, weights, {key: old.settings.get(key) for key in KEPT_SETTINGS})


def _check_size(path: Path, weights: Complex, recording: Recording) -> None:
    if weights.shape[-1] != recording.channels:
        raise InputError(
            f"{path}: it has weights for {weights.shape[-1]} channels, and the recording has "
            f"{recording.channels}; make them agree"
        )


def _check_channels(path: Path, then: applied.AppliedSettings, recording: Recording) -> None:
    """Refuse weights for channels that were ordered, conjugated or calibrated in another way."""
    order = then["use_channels"] or list(range(recording.channels))
    changed = set(then["conjugate"]) ^ set(recording.rig.conjugate)
    if order != recording.order or changed & set(order):
        raise InputError(
            f"{path}: its weights were made with other `use_channels` or `conjugate`; give the "
            "same options as then"
        )
    if bool(then.get("calibration")) != bool(recording.rig.calibration):
        raise InputError(
            f"{path}: its weights were made {'without' if recording.rig.calibration else 'with'} "
            "`calibration`; do the same here"
        )


def _check_band(path: Path, old: applied.Applied, front: FrontEnd) -> None:
    """Refuse weights that were made with other sub-bands, or with taps."""
    if old.settings["taps"] or front.rig.taps:
        raise InputError(f"{path}: weights for `taps` cannot be reused; give `train` instead")
    then = np.zeros(0) if old.frequency_hz is None else old.frequency_hz
    now = np.zeros(0) if front.frequencies_hz is None else front.frequencies_hz
    if then.shape != now.shape or not np.allclose(then, now, 1e-12):
        kind = f"{len(then)} sub-bands from {then[0]:g} to {then[-1]:g} Hz" if then.size else ""
        raise InputError(
            f"{path}: its weights are for {kind or 'narrowband IQ'}; use them at the same sample "
            "rate, with the same `frequency_hz`, `band_hz`, and `frame_ms` or `subbands`"
        )
