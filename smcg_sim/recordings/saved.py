"""Loads fixed weights from an output of `apply`, or from a file with one vector."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex
from smcg_sim.recordings import applied
from smcg_sim.recordings.band import Band
from smcg_sim.recordings.formats.measured import read_vector
from smcg_sim.recordings.formats.reader import Recording
from smcg_sim.recordings.look import Bearing, LookDirection
from smcg_sim.recordings.options import BeamOptions


class Saved(NamedTuple):
    weights: Complex  # (algorithm, stream, channel)
    settings: dict[str, Any]  # the algorithms' and the look direction's
    look: LookDirection | None
    steering: Complex | None = None  # (bin, channel), if the weights are for sub-bands


def load_weights(path: Path, recording: Recording, beam: BeamOptions, band: Band | None) -> Saved:
    """Return the weights in a file, after checking that they fit the recording's channels."""
    try:
        is_ours = applied.is_applied(path)
    except InputError:
        is_ours = False  # the other reader says what is wrong with it
    if band and not is_ours:
        raise InputError(
            f"{path}: a wideband recording needs weights for each sub-band; give `weights` the .h5 "
            "file that an earlier `apply` wrote"
        )
    saved = _from_applied(path, recording, beam, band) if is_ours else _from_vector(path, recording)
    if saved.weights.shape[-1] != recording.channels:
        raise InputError(
            f"{path}: it has weights for {saved.weights.shape[-1]} channels, and the recording "
            f"has {recording.channels}; make them agree"
        )
    return saved


def _from_vector(path: Path, recording: Recording) -> Saved:
    weights = read_vector(path, recording.rig.steering_variable)
    return Saved(
        weights.reshape(1, 1, -1), {"algorithms": [{"type": "saved", "label": path.stem}]}, None
    )


def _from_applied(path: Path, recording: Recording, beam: BeamOptions, band: Band | None) -> Saved:
    old = applied.load(path)
    if beam.look_deg is not None:
        raise InputError(f"{path}: its weights already have a look direction; leave out the angle")
    order = old.settings.get("use_channels") or list(range(old.weights.shape[-1]))
    changed = set(old.settings.get("conjugate", [])) ^ set(recording.rig.conjugate)
    if len(order) == recording.channels and (order != recording.order or changed & set(order)):
        raise InputError(
            f"{path}: its weights were made with other `use_channels` or `conjugate`; give the "
            "same options as then"
        )
    if bool(old.settings.get("calibration")) != bool(recording.rig.calibration):
        raise InputError(
            f"{path}: its weights were made {'without' if recording.rig.calibration else 'with'} "
            "`calibration`; do the same here"
        )
    _check_band(path, old, band)
    keys = "algorithms", "doa_deg", "azimuth_deg", "elevation_deg", "array", "reference_channel"
    settings: dict[str, Any] = {key: old.settings.get(key) for key in keys}
    positions = None if np.isnan(old.positions).any() else old.positions
    if band:
        look = LookDirection(abs(old.steering).mean(axis=0) + 0j, None, positions)
        return Saved(old.weights, settings, look, old.steering)
    geometry = None
    if positions is not None and settings["doa_deg"] is not None:
        geometry = Bearing(old.manifold(), settings["doa_deg"])
    look = LookDirection(old.steering, geometry, positions)
    return Saved(old.weights[:, np.newaxis], settings, look)


def _check_band(path: Path, old: applied.Applied, band: Band | None) -> None:
    """Refuse weights that were made with other sub-bands, or with taps."""
    if old.settings["taps"] or (band and band.rig.taps):
        raise InputError(f"{path}: weights for `taps` cannot be reused; give `train` instead")
    then = np.zeros(0) if old.frequency_hz is None else old.frequency_hz
    now = band.frequencies_hz if band else np.zeros(0)
    if then.shape != now.shape or not np.allclose(then, now, 1e-12):
        kind = f"{len(then)} sub-bands from {then[0]:g} to {then[-1]:g} Hz" if then.size else ""
        raise InputError(
            f"{path}: its weights are for {kind or 'narrowband IQ'}; use them at the same sample "
            "rate, with the same `frequency_hz`, `band_hz`, and `frame_ms` or `subbands`"
        )
