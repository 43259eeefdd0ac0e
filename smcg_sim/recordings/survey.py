"""Makes a first pass over a recording, for its covariance and each channel's level and health."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from smcg_sim.core.errors import InputError, log
from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.recordings.formats.reader import Recording
from smcg_sim.recordings.moments import moments

DEAD = 0.03  # a channel is dead below this share of the typical amplitude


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
    plural = "s" * (len(indices) > 1)
    return f"channel{plural} {', '.join(map(str, indices))} (counted from 0)"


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

    variance, used = np.maximum(centred.diagonal().real, 0), recording.used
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
