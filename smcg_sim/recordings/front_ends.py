"""The front ends, which turn samples into narrowband streams: none, an STFT, or taps.

Each also knows the look direction in its streams, and builds the stage that runs on them.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import convolve1d

from smcg_sim.algorithms.base import NOT_ON_TAPS
from smcg_sim.algorithms.baselines import Das
from smcg_sim.arrays import taps
from smcg_sim.core import limits
from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.engine.loop import is_plugin
from smcg_sim.engine.trial import lacking
from smcg_sim.recordings.audio.across_bins import AcrossBins, Bins
from smcg_sim.recordings.audio.masked import MAX_CHANNELS, Masked
from smcg_sim.recordings.band import Band
from smcg_sim.recordings.look import LookDirection, aimed, reference_element
from smcg_sim.recordings.options import BeamOptions
from smcg_sim.recordings.stages import (
    Bank,
    Combined,
    Frozen,
    InBasis,
    Segmented,
    Smoothed,
    Stage,
    quiescent,
)
from smcg_sim.recordings.stft import Analysis, Samples, Stft, Synthesis

PROBES = 8  # the bins in which the output is checked for a cancelled source
PLOTTED = Stft(128, is_real=False)  # the frequencies at which the weights of taps are stored
Transform = Callable[[Samples], Samples]  # it may keep a state from one block to the next


class FrontEnd:
    """The narrowband front end, which treats the samples as one stream of snapshots."""

    hop, delay = 1, 0  # in samples: from one snapshot to the next, and the output's lag
    band: Band | None = None

    def __init__(self, look: LookDirection, beam: BeamOptions) -> None:
        self.look, self.beam = look, beam  # the look direction at the carrier
        self.looks = [look]  # in each stream
        self.adaptive = slice(0, 1)  # the streams that the algorithms run on

    def analysis(self) -> Transform:
        """Return a new transform from samples, (N, m), to snapshots, (stream, snapshot, size)."""
        return self._as_stream

    def symbol_analysis(self) -> Transform:
        """Return a transform from the desired signal, (N, 1), to its value in each snapshot."""
        return self.analysis()

    def synthesis(self) -> Transform:
        """Return a transform from outputs, (algorithm, stream, snapshot), to (algorithm, N)."""
        return self._only_stream

    def stage(self, algorithms: Sequence[Algorithm], live: Mask) -> Stage:
        """Return a new stage that runs these algorithms on the live channels."""
        for algorithm in algorithms:
            if isinstance(algorithm, AcrossBins):
                raise InputError(
                    f"{algorithm.label} works across the bins of an STFT; use it on real samples, "
                    "or on IQ with `subbands`"
                )
        return self._adapting(algorithms, live)

    def probes(self) -> list[tuple[int, slice, LookDirection]]:
        """Return the stream, its m entries and its look for each check of signal cancellation."""
        return [(0, slice(None), self.look)]

    def per_channel(self, weights: Complex) -> Complex:
        """Return a stage's weights as (algorithm, m), or if wideband (algorithm, frequency, m)."""
        return weights[:, 0]

    @property
    def steering(self) -> Complex:
        """The steering vector that goes with `per_channel`: (m,), or (frequency, m)."""
        return self.look.steering

    def _adapting(self, algorithms: Sequence[Algorithm], live: Mask) -> Stage:
        looks, beam = self.looks[self.adaptive], self.beam
        if beam.smooths:
            return Smoothed(looks, algorithms, beam, live)
        return Bank(looks, algorithms, beam.noise_power, live)

    @staticmethod
    def _as_stream(samples: Samples) -> Samples:
        return samples[np.newaxis]

    @staticmethod
    def _only_stream(outputs: Samples) -> Samples:
        return outputs[:, 0]


class Wideband(FrontEnd):
    """The base class of the two wideband front ends."""

    band: Band
    stft: Stft  # whose `bins` are the frequencies of the stored weights and the spectrograms
    bins: slice

    @cached_property
    def frequencies_hz(self) -> Real:
        return self.band.carrier_hz + self.band.rate_hz * self.stft.frequencies[self.bins]

    @cached_property
    def _about_reference(self) -> Band:
        return self.band.about(reference_element(self.band.rig, self.beam, len(self.look.steering)))

    def _look_at(self, frequency_hz: float) -> LookDirection:
        if self.look.geometry is None:
            return self.look
        geometry = aimed(self._about_reference.manifold_at(frequency_hz), self.beam)
        return LookDirection(geometry.steering(), geometry)


class Subbands(Wideband):
    """A stream for each bin of an STFT, within the band. Other bins are left out of the output."""

    def __init__(self, look: LookDirection, beam: BeamOptions, band: Band) -> None:
        super().__init__(look, beam)
        self.band, self.stft, self.bins = band, band.stft, band.bins
        self.hop, self.delay = self.stft.hop, self.stft.overlap
        self.looks = list(map(self._look_at, self.frequencies_hz))
        # The bins at 0 and at half the rate are real, and hold almost nothing. They stay fixed.
        is_fixed = np.isin(self.stft.frequencies[self.bins], [0, 0.5]) & band.is_real
        self.adaptive = slice(int(is_fixed[0]), len(self.looks) - int(is_fixed[-1]))

    def steer(self, steering: Complex) -> None:
        """Replace the steering vectors, (bin, m), and keep the geometry."""
        self.looks = [
            look._replace(steering=a) for look, a in zip(self.looks, steering, strict=True)
        ]

    def analysis(self) -> Transform:
        return Analysis(self.stft, self.bins)

    def synthesis(self) -> Transform:
        return Synthesis(self.stft, self.bins)

    def stage(self, algorithms: Sequence[Algorithm], live: Mask) -> Stage:
        gains, adaptive = [algorithm.gain for algorithm in algorithms], self.adaptive
        fixed, rows = quiescent(self.looks, gains, live), list(range(len(algorithms)))
        ends = slice(adaptive.start), slice(adaptive.stop, None)
        parts: list[tuple[list[int], slice, Stage]] = [(rows, x, Frozen(fixed[:, x])) for x in ends]
        in_each_bin = []
        for k, algorithm in enumerate(algorithms):
            if isinstance(algorithm, AcrossBins):
                parts.append(([k], adaptive, self._across_bins(algorithm, live)))
            elif type(algorithm) is Das and not self.beam.smooths:  # it needs no compiled kernel
                parts.append(([k], adaptive, Frozen(fixed[[k], adaptive])))
            else:
                in_each_bin.append(k)
        if in_each_bin:
            stage = self._adapting([algorithms[k] for k in in_each_bin], live)
            parts.append((in_each_bin, adaptive, stage))
        return Combined(parts, fixed.shape)

    def _across_bins(self, method: AcrossBins, live: Mask) -> Stage:
        if self.beam.smooths:
            raise InputError(
                f"{method.label} needs the whole array; leave out `subarray` and "
                "`forward_backward`, or name another `algorithm`, such as rls"
            )
        bins = self.known(live, method)
        stage = Segmented(method, bins)
        if method.adapts:
            return stage
        no_frames = np.empty((len(bins.steering), 0, live.sum()), complex)
        stage.weights[0][:, live] = method.gain * method.weights(no_frames, bins)
        return Frozen(stage.weights)

    def known(self, live: Mask, method: AcrossBins) -> Bins:
        """Return what a method may know of the adaptive bins, or refuse one that cannot run."""
        if self.look.geometry is None:
            raise InputError(f"{method.label} needs a look direction; give `azimuth_deg`")
        if isinstance(method, Masked) and live.sum() > MAX_CHANNELS:
            raise InputError(
                f"{method.label} has a limit of {MAX_CHANNELS} channels; choose fewer with "
                "`use_channels`, or name another `algorithm`, such as superdirective"
            )
        frequencies = self.frequencies_hz[self.adaptive] / self.band.reference_hz
        return Bins(self.steering[self.adaptive][:, live], frequencies, *self.look.geometry, live)

    def probes(self) -> list[tuple[int, slice, LookDirection]]:
        streams = np.arange(len(self.looks))[self.adaptive]
        parts = np.array_split(streams, min(PROBES, len(streams)))
        return [(k, slice(None), self.looks[k]) for k in (int(x[len(x) // 2]) for x in parts)]

    def per_channel(self, weights: Complex) -> Complex:
        return weights

    @property
    def steering(self) -> Complex:
        return np.array([look.steering for look in self.looks])


class DelayLine:
    """Filters each channel, and stacks the last few results as one snapshot."""

    def __init__(self, filters: Real, count: int) -> None:
        self.filters, self.count = filters, count  # the filters are (lag, m)
        self._held = np.zeros((len(filters) + count - 2, filters.shape[1]), complex)
        self._has_started = False

    def __call__(self, samples: Samples) -> Complex:
        rows = np.concatenate([self._held, samples])
        self._held = rows[len(samples) :].copy()
        # Each sum has a fixed order, so its bits do not depend on the blocks.
        columns = [convolve1d(x, h) for x, h in zip(rows.T, self.filters.T, strict=True)]
        filtered = np.stack(columns, axis=1)[(len(self.filters) - 1) // 2 :]
        lagged = [filtered[k : k + len(samples)] for k in reversed(range(self.count))]
        snapshots = np.hstack(lagged)
        if not self._has_started:
            # The filters' faint pre-ringing would make the algorithms underestimate the power.
            at_centre = rows[self.count - 1 + len(self.filters) // 2 :][: len(samples)]
            is_started = np.logical_or.accumulate(at_centre.any(axis=1))
            snapshots[~is_started], self._has_started = 0, bool(is_started.any())
        return snapshots[np.newaxis]


class Taps(Wideband):
    """One stream of m·J entries from a tapped delay line.

    With a look direction it is presteered, and keeps Frost's constraints. With none, the steering
    vector stands at the centre tap, which gives power inversion.
    """

    stft, bins = PLOTTED, slice(None)

    def __init__(self, look: LookDirection, beam: BeamOptions, band: Band) -> None:
        super().__init__(look, beam)
        self.band, self.count, m = band, band.rig.taps or 1, len(look.steering)
        if m * self.count > limits.ELEMENTS:
            raise InputError(
                f"{m} channels × {self.count} taps is over the limit of {limits.ELEMENTS}; "
                "lower `taps`, or give `subbands`"
            )
        self.filters = np.ones((1, m))
        if look.geometry:
            manifold, look_deg = look.geometry
            positions, elevation = np.asarray(manifold.positions), manifold.look_elevation_deg
            width, sign = band.rate_hz / band.carrier_hz, manifold.sign
            delays = taps.presteering_delays(positions, width, look_deg, elevation, sign=sign)
            if (reference := reference_element(band.rig, beam, m)) is not None:
                delays -= delays[reference]
            self.filters = taps.presteering_filters(delays)
        self.delay = len(self.filters) // 2 + (self.count - 1) // 2

    def analysis(self) -> Transform:
        return DelayLine(self.filters, self.count)

    def symbol_analysis(self) -> Transform:
        return DelayLine(np.eye(2 * self.delay + 1)[:, [self.delay]], 1)

    def _adapting(self, algorithms: Sequence[Algorithm], live: Mask) -> Stage:
        if self.beam.smooths:
            raise InputError(
                "`subarray` and `forward_backward` do not work with `taps`; use `subbands`"
            )
        a, entries, noise = self.look.steering, np.tile(live, self.count), self.beam.noise_power
        trial = LookDirection(a).setup(live, noise or 1.0, 1.0)
        for algorithm in algorithms:
            if algorithm.needs_geometry or (is_plugin(algorithm) and lacking(algorithm, trial)):
                raise InputError(f"{algorithm.label} {NOT_ON_TAPS}")
        if self.look.geometry is None:
            look = self.look._replace(steering=taps.on_centre_tap(a, self.count))
            return Bank([look], algorithms, noise, entries)
        reduced, steering = taps.frost_basis(a[live], self.count)
        basis = np.zeros((len(entries), len(steering)), complex)
        basis[entries] = reduced
        every = np.ones(len(steering), bool)
        return InBasis(basis, Bank([LookDirection(steering)], algorithms, noise, every))

    def probes(self) -> list[tuple[int, slice, LookDirection]]:
        m, centre = len(self.look.steering), (self.count - 1) // 2
        return [(0, slice(centre * m, (centre + 1) * m), LookDirection(self.look.steering))]

    def per_channel(self, weights: Complex) -> Complex:
        def conjugate_response(count: int) -> Complex:
            return np.exp(2j * np.pi * np.outer(self.stft.frequencies, taps.tap_lags(count)))

        by_tap = conjugate_response(self.count) @ weights.reshape(len(weights), self.count, -1)
        return by_tap * (conjugate_response(len(self.filters)) @ self.filters)

    @property
    def steering(self) -> Complex:
        return np.array([self._look_at(hz).steering for hz in self.frequencies_hz])


def front_end(look: LookDirection, beam: BeamOptions, band: Band | None) -> FrontEnd:
    """Return the front end for a band, or for narrowband IQ if there is none."""
    if band is None:
        return FrontEnd(look, beam)
    return (Taps if band.rig.taps else Subbands)(look, beam, band)
