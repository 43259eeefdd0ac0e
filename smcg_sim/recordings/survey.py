"""Makes a first pass over a recording, for its covariance and each channel's level and health.

It also tells a receiver's DC offset from a carrier at 0 Hz. A null on an offset would use up a
degree of freedom and raise the noise, so the channels' mean is removed, unless it may be a source.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from smcg_sim.algorithms.robust_auto.subspace import MAIN_BEAM
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.recordings.directions import subspace_of
from smcg_sim.recordings.formats.reader import Recording
from smcg_sim.recordings.look import LookDirection
from smcg_sim.recordings.moments import moments
from smcg_sim.recordings.spectra import falling_eigenpairs, share_in

DEAD = 0.03  # a channel is dead below this share of the typical amplitude
FEWEST_FOR_MEAN = 10  # snapshots for each channel; with fewer, chance gives a large mean
CHANCE = 30.0  # a mean is significant if its square is this many times its variance
SAME = 0.98  # a mean with this share of its energy along a source's response is its carrier
PLANE_WAVE = 0.9  # the share that any direction must explain, where none is looked at
AUDIBLE = 1e-3  # of a real channel's variance; a mean with a smaller square stays


@dataclass(frozen=True, eq=False)
class Survey:
    """The statistics of a recording. Vectors are (element,), and matrices (element, element)."""

    recording: Recording  # without its DC offset, if the rig says so
    covariance: Complex  # E[r·rᴴ] of that recording, in which gaps of zeros count
    offset: Complex  # each channel's mean, without the gaps and before any is taken off
    variance: Real
    live: Mask
    centred_covariance: Complex  # about `offset`, without the gaps
    count: int  # of snapshots, without the gaps

    def centred(self) -> "Survey":
        """Return the survey of the recording with each channel's mean taken off."""
        recording = replace(self.recording, offset=self.offset)
        covariance = self.centred_covariance * self.count / recording.snapshots
        return replace(self, recording=recording, covariance=covariance)


def refuse_non_finite(snapshots: Complex, first: int, place: str, advice: str = "") -> None:
    """Raise an error at the first NaN or infinite sample of a block that starts at `first`."""
    is_suspect = not np.isfinite(np.vdot(snapshots, snapshots))  # the quickest pass over them
    if is_suspect and not np.isfinite(snapshots).all():
        snapshot, channel = np.argwhere(~np.isfinite(snapshots))[0]
        kind = "NaN or missing" if np.isnan(snapshots[snapshot, channel]) else "infinite"
        raise InputError(
            f"{place}: the sample at snapshot {first + snapshot}, "
            f"channel {channel} (both counted from 0) is {kind}; "
            f"{advice}cut such snapshots out, or set them to zero, which the algorithms skip"
        )


def alive(
    amplitude: Real,
    steering: Complex | None,
    share: float | Real = DEAD,
    steady: Real | None = None,
) -> Mask:
    """Return which channels are live, from the amplitude of their variation, (..., m).

    A live channel has at least `share` of the typical amplitude, which is the upper quartile but
    never the largest. `steady` gives amplitudes without glitches for that purpose. Channels that
    the steering vector expects to be loud are scaled down, and those where it is zero are ignored.
    """
    m = amplitude.shape[-1]
    gain = np.ones(m) if steering is None else abs(steering)
    gain = np.where(gain > 0, np.maximum(gain / gain[gain > 0].min(), 1), np.inf)
    levels = np.sort((amplitude if steady is None else steady) / gain, axis=-1)
    typical = levels[..., [min(m * 3 // 4, m - 2)]]
    return (amplitude >= share * typical) & (
        (amplitude > 0) | ~amplitude.any(axis=-1, keepdims=True)
    )


def named(channels: Mask, order: list[int] | None = None) -> str:
    """Return "channels 1, 3 (counted from 0)" for a message. `order` gives the files' numbers."""
    indices = [order[k] if order else k for k in np.flatnonzero(channels)]
    noun = "channels" if len(indices) > 1 else "channel"
    return f"{noun} {', '.join(map(str, indices))} (counted from 0)"


def left_out(dead: Mask, order: list[int] | None = None) -> str:
    """Return the words of a notice about dead channels."""
    start = "A dead channel is" if dead.sum() == 1 else "Dead channels are"
    return f"{start} left out: {named(dead, order)}"


def survey(recording: Recording, steering: Complex | None = None) -> Survey:
    """Read the recording once and return its statistics. A bad sample raises an error."""
    name = recording.name
    mean, centred, count, is_complex = moments(_finite_blocks(recording))
    if not count:
        raise InputError(f"{name}: every sample is zero; check the capture")
    with np.errstate(all="ignore"):
        covariance = centred + np.outer(mean, mean.conj())
    if not 1e-150 < covariance.diagonal().real.max() < 1e150:
        raise InputError(
            f"{name}: its samples are too large or too small to be data; "
            "check the type and byte order"
        )
    if not (is_complex or recording.is_real):
        raise InputError(
            f"{name}: its samples are stored as complex, but are real only. If they are audio or "
            "the like, save their real part; if they are IQ, check that Q was recorded"
        )

    variance = np.maximum(centred.diagonal().real, 0)
    used = recording.used
    live = used.copy()
    live[used] = alive(np.sqrt(variance[used]), None if steering is None else steering[used])
    if (used & ~live).any():
        log.warning("%s.", left_out(used & ~live, recording.order))
    if recording.rig.remove_dc and not variance.any():
        raise InputError(f"{name}: its samples are constant; leave out `remove_dc`")
    covariance *= count / recording.snapshots
    result = Survey(recording, covariance, mean, variance, live, centred, count)
    return result.centred() if recording.rig.remove_dc else result


def _finite_blocks(recording: Recording) -> Iterator[Complex]:
    advice = "check `dtype` and `header_bytes`, " if recording.rig.dtype else ""
    for first, block in recording.blocks():
        refuse_non_finite(block, recording.start + first, recording.name, advice)
        yield block


def survey_towards(look: LookDirection, recording: Recording) -> Survey:
    """Return the survey for a beam. A DC offset is removed, unless the user has decided that."""
    surveyed = survey(recording, look.steering if look.is_known else None)
    if "remove_dc" in recording.rig.model_fields_set or not _has_offset(surveyed, look):
        return surveyed
    largest = abs(surveyed.offset[surveyed.live]).max()
    log.info("A DC offset of up to %.4g is taken off the channels.", largest)
    return surveyed.centred()


def _has_offset(surveyed: Survey, look: LookDirection) -> bool:
    """Return whether the mean matters, and cannot be the desired source's carrier."""
    if surveyed.recording.is_real:
        return bool((abs(surveyed.offset) ** 2 > AUDIBLE * surveyed.variance).any())
    live, count = surveyed.live, surveyed.count
    mean = surveyed.offset[live]
    covariance = surveyed.centred_covariance[np.ix_(live, live)]
    if not (look.is_known and 1 < len(mean) <= count / FEWEST_FOR_MEAN and covariance.any()):
        return False
    values, vectors = falling_eigenpairs(covariance)
    if count * np.mean(abs(mean @ vectors.conj()) ** 2 / values) < CHANCE:
        return False

    source = look.source_in(covariance, count, live)
    from_look, from_source = _along(mean, np.array([look.steering[live], source.response]))
    # With no other source in the main beam, the mean may be the signal on an uncalibrated array.
    is_carrier = max(from_look, from_source) > SAME if source.level > 1 else from_look > MAIN_BEAM
    if is_carrier:
        log.info(
            "The channels' mean is kept, because it looks like a carrier at 0 Hz from the look "
            "direction. If it is a DC offset, give `remove_dc=True`."
        )
    return not is_carrier


def covariance_and_mean(surveyed: Survey, manifold: Complex) -> tuple[Complex, Complex]:
    """Return the live channels' covariance for a scan of `manifold`, and the mean that it includes.

    A mean that is no plane wave is a DC offset, and is taken off. It stays if there is no other
    source, since a carrier at 0 Hz looks the same on an uncalibrated array.
    """
    recording, live = surveyed.recording, surveyed.live
    mean = surveyed.offset[live]
    whole = surveyed.covariance[np.ix_(live, live)]
    centred = surveyed.centred_covariance[np.ix_(live, live)]
    is_short = recording.snapshots < FEWEST_FOR_MEAN * len(mean)
    if recording.rig.remove_dc or is_short or not mean.any():
        return whole, 0 * mean
    is_wave = _along(mean, manifold).max() >= PLANE_WAVE
    if not is_wave and centred.any() and subspace_of(centred, recording.snapshots).ranks():
        return centred, 0 * mean
    return whole, mean


def _along(mean: Complex, responses: Complex) -> Real:
    """Return the share of the mean's energy that lies along each of the responses."""
    return share_in(mean[:, np.newaxis] / np.linalg.norm(mean), responses)
