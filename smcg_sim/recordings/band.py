"""The frequencies of wideband samples, their sub-bands, and the array's response in each."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy.fft

from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Real
from smcg_sim.recordings import limits
from smcg_sim.recordings.formats.reader import Recording
from smcg_sim.recordings.formats.samples import IQ_ADVICE
from smcg_sim.recordings.rig import Rig
from smcg_sim.recordings.stft import Stft

SPEED_OF_SOUND = 343.0  # m/s, in air at 20 °C
FRAME_MS = 64.0
WIDEST_SPACING = 0.5  # metres; such microphones have grating lobes from 343 Hz up
LEAST_DELAY = 0.01  # samples, across an array of real sensors
MAX_ENTRIES = 2**23  # bins × channels²: the size of one covariance matrix for each bin


@dataclass(frozen=True, eq=False)
class Band:
    """Wideband samples: real ones, or IQ about a carrier."""

    rig: Rig  # with its sample rate and wave speed filled in
    is_real: bool
    carrier_hz: float  # 0 for real samples, and for IQ that has none and needs none
    manifold: Manifold = Manifold()  # noqa: RUF009 (in wavelengths at `reference_hz`)

    def about(self, element: int | None) -> "Band":
        """Return the band with its phases counted from one element, or else the array's centre."""
        positions = np.asarray(self.manifold.positions)
        origin = positions.mean(axis=0) if element is None else positions[element]
        return replace(self, manifold=replace(self.manifold, positions=positions - origin))

    @property
    def rate_hz(self) -> float:
        assert self.rig.sample_rate_hz
        return self.rig.sample_rate_hz

    @property
    def reference_hz(self) -> float:
        return self.carrier_hz or self.rate_hz

    @property
    def crossing(self) -> float:
        """The most samples that a wave takes to cross the array."""
        radius = np.linalg.norm(np.asarray(self.manifold.positions), axis=1).max()
        return float(2 * radius * self.rate_hz / self.reference_hz)

    @property
    def stft(self) -> Stft:
        rig = self.rig
        if rig.subbands:
            return Stft(rig.subbands * (2 if self.is_real else 1), self.is_real)
        hop = round((rig.frame_ms or FRAME_MS) * self.rate_hz / 4000)
        if not 1 <= hop <= limits.FRAME // 4:
            raise InputError(
                f"a frame of {rig.frame_ms or FRAME_MS:g} ms has {4 * hop} samples at "
                f"{self.rate_hz:g} Hz; give a `frame_ms` that makes it 4 to {limits.FRAME} "
                "samples, or give `subbands`"
            )
        return Stft(4 * scipy.fft.next_fast_len(hop, real=True), self.is_real)

    @property
    def bins(self) -> slice:
        """The bins of `stft` that lie within the rig's band."""
        hz = self.stft.frequencies * self.rate_hz
        low, high = self.rig.band_hz or (-np.inf, np.inf)
        first, stop = int(np.sum(hz < low)), int(np.sum(hz <= high))
        ends = 1 if self.is_real else 0  # the real bins at 0 and half the rate do not count
        if max(first, ends) >= min(stop, len(hz) - ends):
            raise InputError(
                f"`band_hz='{low:g}:{high:g}'` holds no sub-band. They run from {hz[0]:g} to "
                f"{hz[-1]:g} Hz{'' if self.is_real else ' about the carrier'}, in steps of "
                f"{hz[1] - hz[0]:g}; give a band that includes at least one of them"
            )
        return slice(first, stop)

    @property
    def frequencies_hz(self) -> Real:
        """(bin,): the wave's frequency in each of `bins`, with any carrier added."""
        return self.carrier_hz + self.rate_hz * self.stft.frequencies[self.bins]

    def manifold_at(self, frequency_hz: float) -> Manifold:
        """Return the responses at one frequency, with the positions in its wavelengths."""
        positions = np.asarray(self.manifold.positions) * (frequency_hz / self.reference_hz)
        return replace(self.manifold, positions=positions)


class Feed(NamedTuple):
    """What is known of the samples before any is read."""

    name: str  # it starts each error
    rig: Rig
    channels: int
    is_real: bool
    rate_hz: float | None = None  # as the source itself states it, and so is the next
    carrier_hz: float | None = None

    @classmethod
    def of(cls, recording: Recording) -> Self:
        return cls(
            recording.name,
            recording.rig,
            recording.channels,
            recording.is_real,
            rate_hz=recording.metadata.sample_rate_hz,
            carrier_hz=next(iter(recording.tunings().values()), None),
        )


def band_of(feed: Feed, needs_array: bool = True) -> Band | None:
    """Return the band of the samples, or None for narrowband IQ."""
    if not (feed.is_real or feed.rig.is_wideband):
        return None
    _check_options(feed)
    name, m = feed.name, feed.channels
    rig = feed.rig.model_copy(update={"sample_rate_hz": feed.rate_hz or feed.rig.sample_rate_hz})
    carrier_hz = 0.0 if feed.is_real else rig.frequency_hz or feed.carrier_hz or 0.0
    band = Band(rig, feed.is_real, carrier_hz)
    if needs_array:
        if feed.is_real:
            band = replace(band, rig=_in_metres(name, rig, m))
            rig = band.rig.model_copy(update={"frequency_hz": band.reference_hz})
        else:
            _check_carrier(name, band)
        band = replace(band, manifold=rig.manifold(m)).about(None)
        _check_size(name, band)
    if not rig.taps and (count := len(band.frequencies_hz)) * m * m > MAX_ENTRIES:
        raise InputError(
            f"{name}: {count} sub-bands × {m}² channels is over the limit of {MAX_ENTRIES}; "
            "narrow `band_hz`, lower `frame_ms` or `subbands`, or choose fewer channels with "
            "`use_channels`"
        )
    return band


def _check_options(feed: Feed) -> None:
    """Refuse the options that do not suit wideband samples of this kind."""
    name, rig = feed.name, feed.rig
    if_iq = f". {IQ_ADVICE}" if feed.is_real else ""
    if feed.rate_hz and rig.sample_rate_hz and not math.isclose(feed.rate_hz, rig.sample_rate_hz):
        raise InputError(
            f"{name}: it states a sample rate of {feed.rate_hz:.12g} Hz, and `sample_rate_hz` is "
            f"{rig.sample_rate_hz:.12g}; leave that out"
        )
    if rig.steering or rig.steering_table:
        raise InputError(
            f"{name}: it is wideband, and a measured steering vector is valid at only one "
            f"frequency; give `array` and an angle{if_iq}"
        )
    if not (feed.rate_hz or rig.sample_rate_hz):
        cause = "its samples are real, and so" if feed.is_real else "it is taken as"
        raise InputError(
            f"{name}: {cause} wideband, but it states no sample rate; give `sample_rate_hz`{if_iq}"
        )
    for key in ("frequency_hz", "taps", "conjugate"):
        if feed.is_real and getattr(rig, key):
            raise InputError(
                f"{name}: its samples are real, and `{key}` is for IQ; leave it out{if_iq}"
            )
    if not (feed.is_real or rig.taps or rig.subbands or rig.frame_ms):
        raise InputError(f"{name}: it is IQ, so `band_hz` needs `subbands`; give that too")


def _in_metres(name: str, rig: Rig, m: int) -> Rig:
    """Return the rig with the wave speed filled in, after checking the array's units."""
    if not rig.has_lengths:
        raise InputError(
            f"{name}: its samples are real, and so wideband; give the array in metres, as in "
            f"`spacing=0.04` or `array='{{type: circular, radius: 0.03}}'`. {IQ_ADVICE}"
        )
    if "wave_speed" in rig.model_fields_set:
        return rig
    positions = rig.sized(m).coordinates()
    distances = np.linalg.norm(positions[:, np.newaxis] - positions, axis=-1)
    if (spacing := np.sort(distances)[:, 1].min()) >= WIDEST_SPACING:
        raise InputError(
            f"{name}: the array's nearest elements are {spacing:g} apart, which does not look like "
            "metres; give its lengths in metres, and not in cm, mm or wavelengths. If they are "
            f"right, give `wave_speed` too: {SPEED_OF_SOUND:g} in air, or about 1500 in water. "
            f"{IQ_ADVICE}"
        )
    return rig.model_copy(update={"wave_speed": SPEED_OF_SOUND})


def _check_carrier(name: str, band: Band) -> None:
    if band.carrier_hz <= 0:
        raise InputError(
            f"{name}: wideband IQ needs its carrier; give `frequency_hz`, and the array in metres"
        )
    if band.rate_hz > 2 * band.carrier_hz:
        raise InputError(
            f"{name}: its sample rate of {band.rate_hz:g} Hz is over twice the carrier of "
            f"{band.carrier_hz:g} Hz, so the band reaches below 0 Hz; give both in Hz"
        )


def _check_size(name: str, band: Band) -> None:
    """Refuse an array that is too large for the front end, or too small for the sample rate."""
    most = limits.TAPS if band.rig.taps else band.stft.length / 4
    if band.crossing > most:
        limit = "with taps" if band.rig.taps else "a quarter of the frame"
        fix = "raise `frame_ms`" if band.is_real else "give more `subbands`"
        raise InputError(
            f"{name}: a wave takes {band.crossing:.3g} samples to cross the array, and the limit "
            f"is {most:g} ({limit}). Check that the array's lengths are in metres, and "
            f"`wave_speed`; if they are right, {fix}"
        )
    if band.is_real and band.crossing < LEAST_DELAY:
        raise InputError(
            f"{name}: a wave crosses the array in {band.crossing:.2g} samples, so its channels "
            "cannot differ; give the array's lengths in metres, and check `wave_speed`"
        )
