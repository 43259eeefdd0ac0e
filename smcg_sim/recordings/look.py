"""The look direction: its steering vector, and the geometry around it where that is known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smcg_sim.algorithms.robust_auto.method import examine
from smcg_sim.algorithms.robust_auto.subspace import find_signal
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.arrays.steering import Positions
from smcg_sim.core import limits
from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Mask
from smcg_sim.engine.records import Data, Setup
from smcg_sim.recordings.band import Band
from smcg_sim.recordings.options import BeamOptions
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
    reference: int | None = None  # with a geometry: the element that the output is aligned with
    is_inversion: bool = False  # whether `steering` only selects a reference channel

    @property
    def is_known(self) -> bool:
        """Saved weights may come with no look direction. Then `steering` is NaN."""
        return not np.isnan(self.steering).any()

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
        setup = self.setup(live)
        a = setup.steering[np.newaxis]
        looks = None if setup.look_deg is None else np.array([setup.look_deg])
        data = Data(covariance[np.newaxis], None, count, count, a, looks, None, setup.manifold)
        channels, R, _, prior = examine(data)
        response, error, level = find_signal(R, prior)
        scale = np.where(channels.on_data[0] > 0, channels.on_data[0], 1)
        rank = int(np.sum(R.values >= level))
        return SourceEstimate(R.vectors[0] @ response[0] / scale, error.item(), level.item(), rank)


def is_inversion(look_deg: float | None, has_vector: bool, reference_channel: int | None) -> bool:
    """Return whether these options ask for power inversion: a reference, and no direction."""
    return look_deg is None and not has_vector and reference_channel is not None


def look_at(
    rig: Rig, beam: BeamOptions, m: int, band: Band | None, measured: Complex | None
) -> LookDirection:
    """Return the look direction at the carrier: the measured vector, or the array's response."""
    if beam.weights and beam.look_deg is None and measured is None:
        return LookDirection(np.full(m, np.nan, complex))
    reference = _reference_element(rig, beam, m)
    if is_inversion(beam.look_deg, measured is not None, beam.reference_channel):
        return LookDirection(np.eye(m, dtype=complex)[reference], is_inversion=True)
    if measured is not None:
        positions = beam.sign * rig.positions(m) if "array" in rig.model_fields_set else None
        return LookDirection(in_phase(measured, reference), None, positions)
    assert beam.look_deg is not None
    if band and band.is_real and beam.doa_deg is not None:
        raise InputError(
            "an angle with the paper's sign is for IQ, and these samples are real; give "
            "`azimuth_deg`"
        )
    rig.check_azimuth("`azimuth_deg`" if beam.doa_deg is None else "the angle", beam.look_deg, m)
    geometry = aimed(band.about(reference).manifold if band else rig.manifold(m), beam)
    positions = beam.sign * np.asarray(geometry.manifold.positions)
    return LookDirection(in_phase(geometry.steering(), reference), geometry, positions, reference)


def aimed(manifold: Manifold, beam: BeamOptions) -> Bearing:
    """Return the geometry for the beam's look direction, in the sign convention of its option."""
    assert beam.look_deg is not None
    return Bearing(
        replace(manifold, look_elevation_deg=beam.elevation_deg, sign=beam.sign), beam.look_deg
    )


def _reference_element(rig: Rig, beam: BeamOptions, m: int) -> int | None:
    """Return the element that has the beam's reference channel, if it names one."""
    order = rig.use_channels or list(range(m))
    channel = beam.reference_channel
    if channel is not None and (channel not in order or channel in rig.drop_channels):
        raise InputError(
            f"`reference_channel={channel}` is not among the {m} channels in use; channels are "
            "counted from 0"
        )
    return None if channel is None else order.index(channel)


def in_phase(a: Complex, element: int | None) -> Complex:
    """Return the steering vector with zero phase at this element, if there is one."""
    return a if element is None else a * np.exp(-1j * np.angle(a[element]))


def checked_steering(a: Complex, place: str) -> Complex:
    """Return a steering vector as (m,), or raise an error that starts with `place`."""
    if a.size != max(a.shape, default=0) or not 2 <= a.size <= limits.ELEMENTS:
        raise InputError(
            f"{place} has the shape {a.shape}; give one vector of 2 to {limits.ELEMENTS} elements"
        )
    if not np.isfinite(a).all() or not a.any():
        raise InputError(
            f"{place} is all zero, or has an entry that is not finite; "
            "give the look direction's response"
        )
    return a.flatten()
