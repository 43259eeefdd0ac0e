"""The front ends, which turn samples into narrowband streams: none, an STFT, or taps.

Each also knows the look direction in its streams, and builds the stage that runs on them.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from smcg_sim.algorithms.base import NOT_ON_TAPS
from smcg_sim.algorithms.baselines import Das
from smcg_sim.algorithms.robust_auto.subspace import MAIN_BEAM
from smcg_sim.arrays import taps
from smcg_sim.core import limits
from smcg_sim.core.errors import InputError
from smcg_sim.core.memory import COMPLEX, require
from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.engine.loop import is_plugin
from smcg_sim.engine.needs import footprint_of
from smcg_sim.engine.trial import lacking
from smcg_sim.recordings.audio.across_bins import SEGMENT, AcrossBins, Bins, Segments, need_segments
from smcg_sim.recordings.audio.masked import MAX_CHANNELS, Masked, covariances, learned_steering
from smcg_sim.recordings.band import Band, Feed, band_of
from smcg_sim.recordings.limits import WINDOWS
from smcg_sim.recordings.look import LookDirection, aimed, in_phase, look_at
from smcg_sim.recordings.options import BeamOptions
from smcg_sim.recordings.rig import Rig
from smcg_sim.recordings.spectra import share_in
from smcg_sim.recordings.stages import (
    Bank,
    Combined,
    Frozen,
    InBasis,
    Segmented,
    Share,
    Smoothed,
    Stage,
    quiescent,
)
from smcg_sim.recordings.stft import Analysis, Samples, Stft, Synthesis

PROBES = 8  # the bins in which the output is checked for a cancelled source
SEGMENT_COPIES = 4  # held by a method across bins; fitted to the peak of weighted-mpdr
PLOTTED = Stft(128, is_real=False)  # the frequencies at which the weights of taps are stored
Transform = Callable[[Samples], Samples]  # it may keep a state from one block to the next


class Probe(NamedTuple):
    """A place where the output is checked for a cancelled source."""

    stream: int
    entries: slice  # the m entries of a snapshot that `look` applies to
    look: LookDirection


class FrontEnd:
    """The narrowband front end, which treats the samples as one stream of snapshots."""

    hop = 1  # samples from one snapshot to the next
    delay = 0  # samples by which the output lags
    adaptive = slice(0, 1)  # the streams that the algorithms run on
    can_learn_steering = False
    # If wideband, the weights and the spectrograms are stored at these bins of this transform.
    stft: Stft | None = None
    bins = slice(None)
    frequencies_hz: Real | None = None

    def __init__(self, look: LookDirection, beam: BeamOptions, rig: Rig, band: Band | None) -> None:
        self.look = look  # at the carrier
        self.beam, self.rig, self.band = beam, rig, band
        self.is_real = bool(band and band.is_real)

    @property
    def looks(self) -> list[LookDirection]:
        """The look direction in each stream."""
        return [self.look]

    def steer(self, steering: Complex) -> None:
        """Use this steering vector in place of the array's response, and keep the geometry."""
        response = self.look.steering
        if len(response) != len(steering):
            raise InputError(
                f"the array has {len(response)} elements and the steering vector {len(steering)}; "
                "make them agree"
            )
        if share_in(response[:, np.newaxis] / np.sqrt(len(response)), steering) < MAIN_BEAM:
            raise InputError(
                "the steering vector is outside the array's main beam at that angle; check the "
                "spacing and the sign (`azimuth_deg` for ordinary IQ, `look_deg` for the paper's), "
                "or give the vector alone"
            )
        self.look = self.look._replace(steering=in_phase(steering, self.look.reference))

    def learn_steering(self, blocks: Iterable[Samples], live: Mask) -> None:
        """Steer by the source's response in these samples, if `can_learn_steering`."""
        raise NotImplementedError

    def require_memory(self, algorithms: Sequence[Algorithm], live: Mask, samples: int) -> None:
        """Refuse to run the algorithms on so many samples if that cannot fit. One stream fits."""

    def check(self, algorithms: Sequence[Algorithm], live: Mask, samples: int) -> None:
        """Refuse now what would be refused later, so that no long file is read in vain."""
        if self.beam.learn_steering and not self.can_learn_steering:
            raise InputError(
                "`learn_steering` needs `azimuth_deg`, and real samples or `subbands`; add those, "
                "or leave it out"
            )
        self.require_memory(algorithms, live, samples)
        self.stage(algorithms, live)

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

    def probes(self) -> list[Probe]:
        return [Probe(0, slice(None), self.look)]

    def per_channel(self, weights: Complex) -> Complex:
        """Return a stage's weights as (algorithm, m), or if wideband (algorithm, frequency, m)."""
        return weights[:, 0]

    @property
    def steering(self) -> Complex:
        """The steering vector that goes with `per_channel`: (m,), or (frequency, m)."""
        return self.look.steering

    def _adapting(self, algorithms: Sequence[Algorithm], live: Mask) -> Stage:
        looks = self.looks[self.adaptive]
        if self.beam.smooths:
            return Smoothed(looks, algorithms, self.beam, live)
        return Bank(looks, algorithms, self.beam.noise_power, live)

    @staticmethod
    def _as_stream(samples: Samples) -> Samples:
        return samples[np.newaxis]

    @staticmethod
    def _only_stream(outputs: Samples) -> Samples:
        return outputs[:, 0]


class Wideband(FrontEnd):
    """The base class of the two wideband front ends."""

    band: Band
    stft: Stft
    frequencies_hz: Real

    def steer(self, steering: Complex) -> None:
        raise InputError(
            "wideband `steering` needs sub-bands, and a finite, non-zero vector for each: "
            f"{self.steering.shape}. Give the one that `apply` returns, or leave it out"
        )

    def _looks_by_frequency(self) -> list[LookDirection]:
        if self.look.geometry is None:
            return [self.look] * len(self.frequencies_hz)
        band = self.band.about(self.look.reference)
        bearings = (aimed(band.manifold_at(hz), self.beam) for hz in self.frequencies_hz)
        return [LookDirection(bearing.steering(), bearing) for bearing in bearings]


class Subbands(Wideband):
    """A stream for each bin of an STFT, within the band. Other bins are left out of the output."""

    def __init__(self, look: LookDirection, beam: BeamOptions, rig: Rig, band: Band) -> None:
        super().__init__(look, beam, rig, band)
        self.stft, self.bins, self.frequencies_hz = band.stft, band.bins, band.frequencies_hz
        self.hop = self.stft.hop
        self.delay = self.stft.overlap
        self.can_learn_steering = look.geometry is not None
        self._looks = self._looks_by_frequency()
        # The bins at 0 and at half the rate are real, and hold almost nothing. They stay fixed.
        is_fixed = np.isin(self.stft.frequencies[self.bins], [0, 0.5]) & band.is_real
        self.adaptive = slice(int(is_fixed[0]), len(self.looks) - int(is_fixed[-1]))

    @property
    def looks(self) -> list[LookDirection]:
        return self._looks

    def steer(self, steering: Complex) -> None:
        """Replace the steering vectors, (bin, m), and keep the geometry."""
        fits = steering.shape == self.steering.shape
        if not (fits and np.isfinite(steering).all() and steering.any(axis=1).all()):
            super().steer(steering)  # which refuses it
        self._looks = [
            look._replace(steering=a) for look, a in zip(self.looks, steering, strict=True)
        ]

    def learn_steering(self, blocks: Iterable[Samples], live: Mask) -> None:
        """Steer each bin by the response of the target that `masked` finds in all the samples."""
        bins = self._known(live, Masked())
        analysis, segments = self.analysis(), Segments()
        target = np.zeros_like(bins.diffuse)
        for block in blocks:
            for spectra in segments.add(analysis(block[:, live])[self.adaptive]):
                target += covariances(spectra, bins)[0]
        for spectra in segments.rest():
            target += covariances(spectra, bins)[0]
        steering = self.steering
        steering[self.adaptive, live] = learned_steering(target, bins)
        self.steer(steering)

    def require_memory(self, algorithms: Sequence[Algorithm], live: Mask, samples: int) -> None:
        frames = samples // self.hop
        setup = self.looks[len(self.looks) // 2].setup(live)
        m = setup.elements
        history = footprint_of(algorithms, setup, frames).history
        kept = min(2 * history, len(algorithms) * frames * m)  # it is cut when it has doubled
        if need_segments(algorithms):
            kept += SEGMENT_COPIES * min(frames, SEGMENT) * m
        # Each algorithm has a matrix, some vectors and a spectrogram.
        per_bin = kept + len(algorithms) * (m * m + 4 * m + min(frames, WINDOWS))
        require(
            COMPLEX * len(self.looks) * per_bin,
            "this beamformer",
            "Lower `frame_ms` or `subbands`, narrow `band_hz`, use fewer channels or algorithms",
        )

    def analysis(self) -> Transform:
        return Analysis(self.stft, self.bins)

    def synthesis(self) -> Transform:
        return Synthesis(self.stft, self.bins)

    def stage(self, algorithms: Sequence[Algorithm], live: Mask) -> Stage:
        adaptive = self.adaptive
        fixed = quiescent(self.looks, [algorithm.gain for algorithm in algorithms], live)
        ends = slice(adaptive.start), slice(adaptive.stop, None)
        parts = [Share(list(range(len(algorithms))), end, Frozen(fixed[:, end])) for end in ends]
        in_each_bin = []
        for k, algorithm in enumerate(algorithms):
            if isinstance(algorithm, AcrossBins):
                parts.append(Share([k], adaptive, self._across_bins(algorithm, live)))
            elif type(algorithm) is Das and not self.beam.smooths:  # it needs no compiled kernel
                parts.append(Share([k], adaptive, Frozen(fixed[[k], adaptive])))
            else:
                in_each_bin.append(k)
        if in_each_bin:
            stage = self._adapting([algorithms[k] for k in in_each_bin], live)
            parts.append(Share(in_each_bin, adaptive, stage))
        return Combined(parts, fixed.shape)

    def _across_bins(self, method: AcrossBins, live: Mask) -> Stage:
        if self.beam.smooths:
            raise InputError(
                f"{method.label} needs the whole array; leave out `subarray` and "
                "`forward_backward`, or name another `algorithm`, such as rls"
            )
        bins = self._known(live, method)
        stage = Segmented(method, bins)
        if method.adapts:
            return stage
        no_frames = np.empty((len(bins.steering), 0, live.sum()), complex)
        stage.weights[0][:, live] = method.gain * method.weights(no_frames, bins)
        return Frozen(stage.weights)

    def _known(self, live: Mask, method: AcrossBins) -> Bins:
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

    def probes(self) -> list[Probe]:
        streams = np.arange(len(self.looks))[self.adaptive]
        parts = np.array_split(streams, min(PROBES, len(streams)))
        middles = [int(part[len(part) // 2]) for part in parts]
        return [Probe(k, slice(None), self.looks[k]) for k in middles]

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
            snapshots[~is_started] = 0
            self._has_started = bool(is_started.any())
        return snapshots[np.newaxis]


class Taps(Wideband):
    """One stream of m·J entries from a tapped delay line.

    With a look direction it is presteered, and keeps Frost's constraints. With none, the steering
    vector stands at the centre tap, which gives power inversion.
    """

    stft = PLOTTED

    def __init__(self, look: LookDirection, beam: BeamOptions, rig: Rig, band: Band) -> None:
        super().__init__(look, beam, rig, band)
        self.frequencies_hz = band.carrier_hz + band.rate_hz * self.stft.frequencies
        self.count = rig.taps or 1
        m = len(look.steering)
        if m * self.count > limits.ELEMENTS:
            raise InputError(
                f"{m} channels × {self.count} taps is over the limit of {limits.ELEMENTS}; "
                "lower `taps`, or give `subbands`"
            )
        self.filters = np.ones((1, m))
        if look.geometry:
            manifold, look_deg = look.geometry
            positions = np.asarray(manifold.positions)
            width = band.rate_hz / band.carrier_hz
            delays = taps.presteering_delays(
                positions, width, look_deg, beam.elevation_deg, sign=beam.sign
            )
            if look.reference is not None:
                delays -= delays[look.reference]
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
        a = self.look.steering
        entries = np.tile(live, self.count)
        noise = self.beam.noise_power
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

    def probes(self) -> list[Probe]:
        m = len(self.look.steering)
        centre = (self.count - 1) // 2
        return [Probe(0, slice(centre * m, (centre + 1) * m), LookDirection(self.look.steering))]

    def per_channel(self, weights: Complex) -> Complex:
        def conjugate_response(count: int) -> Complex:
            return np.exp(2j * np.pi * np.outer(self.stft.frequencies, taps.tap_lags(count)))

        by_tap = conjugate_response(self.count) @ weights.reshape(len(weights), self.count, -1)
        return by_tap * (conjugate_response(len(self.filters)) @ self.filters)

    @property
    def steering(self) -> Complex:
        return np.array([look.steering for look in self._looks_by_frequency()])


def set_up(feed: Feed, beam: BeamOptions, measured: Complex | None = None) -> FrontEnd:
    """Return the front end for these samples, aimed by the options or by a measured vector.

    It reads no sample, so it serves a file and a live stream alike.
    """
    band = band_of(feed, needs_array=beam.look_deg is not None)
    rig = band.rig if band else feed.rig
    look = look_at(rig, beam, feed.channels, band, measured)
    if band is None:
        return FrontEnd(look, beam, rig, band)
    return (Taps if rig.taps else Subbands)(look, beam, rig, band)
