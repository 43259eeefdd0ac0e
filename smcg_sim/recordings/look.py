"""The look direction: its steering vector, and the geometry around it where that is known."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smcg_sim.algorithms.robust_auto.method import examine
from smcg_sim.algorithms.robust_auto.subspace import find_signal
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.arrays.steering import Positions
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.numeric import Complex, Mask
from smcg_sim.engine.records import Data, Setup
from smcg_sim.recordings.band import Band
from smcg_sim.recordings.formats.measured import read_table, read_vector
from smcg_sim.recordings.formats.reader import Recording
from smcg_sim.recordings.options import BeamOptions, checked_steering
from smcg_sim.recordings.rig import Rig


class Bearing(NamedTuple):
    manifold: Manifold
    look_deg: float

    def steering(self) -> Complex:
        """Return the look direction's response, with a mean square entry of 1."""
        a = self.manifold(self.look_deg, self.manifold.look_elevation_deg)
        if not a.any():
            raise InputError(
                "every element faces away from the look direction; check the angles, or set the "
                "array's element.facing_deg"
            )
        return a / np.sqrt(np.mean(abs(a) ** 2))


class SourceEstimate(NamedTuple):
    """The source in the look direction, as `robust-auto` estimates it."""

    response: Complex
    error: float  # of the steering vector, squared and relative
    level: float  # its power over the noise's, or 1 if it is too weak to show
    rank: int  # 1 if it is the strongest source, 2 if it is the next, and so on


class LookDirection(NamedTuple):
    """The presumed steering vector, (m,), and the geometry behind it if that is known."""

    steering: Complex
    geometry: Bearing | None = None
    positions: Positions | None = None  # times the phase's sign, as the output file has them
    is_inversion: bool = False  # whether `steering` only selects a reference channel

    def setup(
        self, live: Mask, noise_power: float | None = None, data_power: float | None = None
    ) -> Setup:
        """Return what an algorithm on these channels knows before the first snapshot."""
        setup = Setup(self.steering[live], noise_power, data_power, is_inversion=self.is_inversion)
        if self.geometry is None:
            return setup
        manifold, look_deg = self.geometry
        # The live channels' responses, on the scale of the steering vector.
        size = np.linalg.norm(self.steering) / np.linalg.norm(
            manifold(look_deg, manifold.look_elevation_deg)
        )
        basis = np.eye(len(live))[:, live] * size
        return setup._replace(look_deg=look_deg, manifold=manifold.in_basis(basis))

    def source_in(self, covariance: Complex, count: int, live: Mask) -> SourceEstimate:
        """Estimate the source from the live channels' covariance over `count` snapshots."""
        a, _, _, look_deg, manifold, *_ = self.setup(live)
        looks = None if look_deg is None else np.array([look_deg])
        data = Data(
            covariance[np.newaxis], None, count, count, a[np.newaxis], looks, None, manifold
        )
        channels, R, _, prior = examine(data)
        response, error, level = find_signal(R, prior)
        scale = np.where(channels.on_data[0] > 0, channels.on_data[0], 1)
        rank = int(np.sum(R.values >= level))
        return SourceEstimate(R.vectors[0] @ response[0] / scale, error.item(), level.item(), rank)


def measured(rig: Rig, beam: BeamOptions) -> Complex | None:
    """Return the steering vector from the rig's file or table, (channel,), if it names one."""
    ways = [beam.doa_deg, beam.azimuth_deg, rig.steering]
    if (count := len(ways) - ways.count(None)) > 1 or (
        not count and beam.reference_channel is None
    ):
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


def look_at(
    recording: Recording, beam: BeamOptions, a: Complex | None, band: Band | None
) -> LookDirection:
    """Return the look direction, at the carrier. Its scale gives the output in a sensor's units."""
    rig, m = band.rig if band else recording.rig, recording.channels
    if a is not None:
        a = checked_steering(recording.arranged(a, "the steering vector"), "the steering vector")
        scale = 1 / np.sqrt(np.mean(abs(a) ** 2))
        if not np.isclose(scale, 1):
            log.info(
                "The steering vector is multiplied by %.4g, "
                "so that the output is in one sensor's units.",
                scale,
            )
        has_array = "array" in rig.model_fields_set
        a = in_phase(a * scale, reference_element(rig, beam, m))
        return LookDirection(a, None, beam.sign * rig.positions(m) if has_array else None)
    look, array = nominal_look(rig, beam, m, band), rig.sized(m)
    if look.geometry is None:
        log.info(
            "Power inversion: the output power is minimised, with channel %d as the reference.",
            beam.reference_channel,
        )
        return look
    details = [f"{key} {value}" for key, value in array if key != "positions" and value is not None]
    if rig.frequency_hz:
        details.append(f"in metres, at a wavelength of {rig.wave_speed / rig.frequency_hz:.4g} m")
    if band and band.is_real:
        details.append(f"in metres, at {rig.wave_speed:g} m/s")
    if rig.use_channels:
        details.append(f"with the channels {rig.use_channels} as its elements")
    log.info("Steering to %g° with the array: %s.", beam.look_deg, ", ".join(details))
    return look


def nominal_look(rig: Rig, beam: BeamOptions, m: int, band: Band | None) -> LookDirection:
    """Return the array's response to the beam's angle. With no angle, set up power inversion."""
    reference = reference_element(rig, beam, m)
    if beam.look_deg is None:
        return LookDirection(np.eye(m, dtype=complex)[reference], is_inversion=True)
    if band and band.is_real and beam.sign > 0:
        raise InputError(
            "`doa_deg` has the paper's sign, which is for IQ, and these samples are real; give "
            "`azimuth_deg`"
        )
    rig.check_azimuth("`doa_deg`" if beam.sign > 0 else "`azimuth_deg`", beam.look_deg, m)
    geometry = aimed(band.about(reference).manifold if band else rig.manifold(m), beam)
    positions = beam.sign * np.asarray(geometry.manifold.positions)
    return LookDirection(in_phase(geometry.steering(), reference), geometry, positions)


def aimed(manifold: Manifold, beam: BeamOptions) -> Bearing:
    """Return the geometry for the beam's look direction, in the sign convention of its option."""
    assert beam.look_deg is not None
    return Bearing(
        replace(manifold, look_elevation_deg=beam.elevation_deg, sign=beam.sign), beam.look_deg
    )


def reference_element(rig: Rig, beam: BeamOptions, m: int) -> int | None:
    """Return the element that has the beam's reference channel, if it names one."""
    order, channel = rig.use_channels or list(range(m)), beam.reference_channel
    if channel is not None and (channel not in order or channel in rig.drop_channels):
        raise InputError(
            f"`reference_channel={channel}` is not among the {m} channels in use; channels are "
            "counted from 0"
        )
    return None if channel is None else order.index(channel)


def in_phase(a: Complex, element: int | None) -> Complex:
    """Return the steering vector with zero phase at this element, if there is one."""
    return a if element is None else a * np.exp(-1j * np.angle(a[element]))
