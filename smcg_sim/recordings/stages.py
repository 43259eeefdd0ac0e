"""The stages that turn snapshots into outputs. Each takes one or more narrowband streams.

Snapshots are (stream, snapshot, size), and weights (algorithm, stream, size).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.engine.compiler.kernel import Kernel, compile_notice
from smcg_sim.engine.compiler.layout import PAIR, WIDTH, packed_length
from smcg_sim.engine.compiler.llvm import RUNS
from smcg_sim.engine.driver import Driver, block_length, start
from smcg_sim.engine.lane_vectors import LaneVectors
from smcg_sim.engine.lanes import LanesFilter, always_updates
from smcg_sim.engine.loop import is_plugin
from smcg_sim.engine.protocol import Buffers, Filter, SnapshotBlock, Trace, Vectors
from smcg_sim.engine.records import Setup
from smcg_sim.engine.stacked import energy, times
from smcg_sim.engine.trial import lacking, verify
from smcg_sim.recordings.audio.across_bins import AcrossBins, Bins, output_of
from smcg_sim.recordings.formats.reader import BLOCK_SAMPLES
from smcg_sim.recordings.look import Bearing, LookDirection
from smcg_sim.recordings.options import BeamOptions
from smcg_sim.recordings.spectra import check_smoothing

Counts = NDArray[np.int64]
# A block's length when there are many streams, and any block's size in units of `block_length`.
# Both are fitted. With a power of two, the rows would compete for the same lines of the cache.
FRAMES, BLOCKS = 23, 5


class StageOutput(NamedTuple):
    """The output y, the update flag and the bound δ. Each is (algorithm, stream, snapshot)."""

    output: Complex
    updated: Mask
    bound: Real

    @classmethod
    def of(cls, output: Complex) -> Self:
        """Return these outputs, with no update and no bound."""
        return cls(output, np.zeros(output.shape, bool), np.full(output.shape, np.nan))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the outputs of consecutive blocks as one."""
        if len(parts) == 1:
            return parts[0]
        return cls._make(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))


class Stage(Protocol):
    """Turns blocks of snapshots into each algorithm's output."""

    @property
    def weights(self) -> Complex:
        """As they are now, with zeros on the channels that are not in use."""

    @property
    def failed_at(self) -> Counts:
        """(algorithm, stream): the snapshot, from 1, at which it diverged, or 0."""

    def process(self, snapshots: Complex, symbols: Complex | None = None) -> StageOutput:
        """Run finite snapshots. An algorithm that diverges gives NaN from then on."""


def quiescent(looks: Sequence[LookDirection], gains: Sequence[float], live: Mask) -> Complex:
    """Return the weights of delay and sum on the live channels, with each of these gains."""
    a = np.array([look.steering for look in looks]) * live
    return np.multiply.outer(gains, a) / energy(a)


@Kernel
def _fill_lanes(snapshots: Complex, lanes: Real) -> None:
    """Copy (run, snapshot, m) to (group, snapshot, packed, lane). The last run fills its group."""
    runs, count, m = snapshots.shape
    last, groups = np.uint64(runs - 1), np.uint64(len(lanes))  # unsigned indices need no check
    for i in range(count):
        for n in range(m):
            place, source = n // PAIR * 2 * PAIR + n % PAIR, snapshots[:, i, n]
            real, imag = lanes[:, i, place], lanes[:, i, place + PAIR]
            for group in range(groups):
                for lane in range(RUNS):
                    z = source[min(np.uint64(group * RUNS + lane), last)]
                    real[np.uint64(group), lane], imag[np.uint64(group), lane] = z.real, z.imag


@Kernel
def _fill_packed(snapshots: Complex, packed: Real) -> None:
    """Copy (snapshot, m) to (snapshot, packed)."""
    for i in range(len(snapshots)):
        for n in range(snapshots.shape[1]):
            place, z = np.uint64(n // WIDTH * 2 * WIDTH + n % WIDTH), snapshots[i, n]
            packed[i, place], packed[i, place + np.uint64(WIDTH)] = z.real, z.imag


class LanesWithGaps(LanesFilter):
    """A filter in lanes for recorded data, where an all-zero snapshot makes no update."""

    def advance(self, block: SnapshotBlock) -> Trace:
        trace = super().advance(block)
        np.not_equal(trace.output, 0, out=trace.updated)
        return trace

    def _call(self, *arguments: Any) -> Counts:
        progress = super()._call(*arguments)
        weights = arguments[-1][-1]
        groups = np.arange(len(progress))  # the trace counts an update for each snapshot
        weights[groups, progress[:, 0]] = weights[groups, progress[:, 1]]
        return progress


def _backend(algorithm: Algorithm, setups: list[Setup]) -> Filter:
    """Return a filter, with a stream in each SIMD lane if the streams are sure to keep in step."""
    in_step = len(setups) >= RUNS and always_updates(algorithm) and not is_plugin(algorithm)
    if in_step and LanesFilter(algorithm, setups[:1]).is_small():
        return LanesWithGaps(algorithm, setups)
    return start(algorithm, setups)


class Bank:
    """Runs several algorithms on each stream, as the runs of one driver."""

    def __init__(
        self,
        looks: Sequence[LookDirection],
        algorithms: Sequence[Algorithm],
        noise_power: float | None,
        live: Mask,
    ) -> None:
        self.looks, self.algorithms, self.noise_power = looks, algorithms, noise_power
        self.live = live
        self.seen = 0
        self._buffers = Buffers()
        self.weights = quiescent(looks, [algorithm.gain for algorithm in algorithms], live)
        self.failed_at = np.zeros(self.weights.shape[:2], np.int64)
        self._driver: Driver | None = None
        setup = looks[len(looks) // 2].setup(live, noise_power, 1.0)
        with compile_notice():
            for algorithm in algorithms:  # report any fault before the first snapshot
                if error := lacking(algorithm, setup):
                    raise error
                verify(algorithm, setup)

    def process(self, snapshots: Complex, symbols: Complex | None = None) -> StageOutput:
        data = snapshots if self.live.all() else snapshots[..., self.live]
        streams, count, size = data.shape
        room = BLOCKS * block_length(size)
        shape = len(self.algorithms), streams, count
        outputs = StageOutput(np.empty(shape, complex), np.empty(shape, bool), np.empty(shape))
        with compile_notice():
            begin = 0 if self._driver else self._start(data)
            for values, in_silence in zip(outputs, (0, False, np.nan), strict=True):
                values[..., :begin] = in_silence
            length = room if streams == 1 else FRAMES
            step = RUNS * max(room // (RUNS * max(min(length, count), 1)), 1)
            for run in range(0, streams, step):
                for first in range(begin, count, length):
                    runs = slice(run, min(run + step, streams))
                    span = slice(first, min(first + length, count))
                    part = data[runs, span]
                    vectors = self._packed(part) if streams == 1 else self._in_lanes(part)
                    known = None if symbols is None else np.array(symbols[runs, span], complex)
                    block = SnapshotBlock(runs, part.shape[1], vectors, known, self._buffers)
                    self._advance(block, span, outputs)
        if self._driver:
            since_start = self._driver.failed_at
            self.failed_at = np.where(since_start > 0, since_start + self._skipped, 0)
        if self.failed_at.any():
            failed_at = self.failed_at[..., np.newaxis]
            is_lost = (failed_at > 0) & (self.seen + np.arange(1, count + 1) >= failed_at)
            outputs.output[is_lost] = outputs.bound[is_lost] = np.nan
            self.weights[self.failed_at > 0] = np.nan
        self.seen += count
        return outputs

    def _advance(self, block: SnapshotBlock, span: slice, outputs: StageOutput) -> None:
        assert self._driver
        for k, trace in self._driver.advance(block):
            traced = trace.output, trace.updated, trace.bound
            for target, values in zip(outputs, traced, strict=True):
                target[k, block.runs, span] = values
            if span.stop == outputs.output.shape[-1]:
                self.weights[k, block.runs][:, self.live] = trace.last_weights()

    def _packed(self, snapshots: Complex) -> Vectors:
        _, count, m = snapshots.shape
        packed = self._buffers.get("packed snapshots", (1, count, packed_length(m)))
        _fill_packed(snapshots[0], packed[0])  # its padding is never written
        return Vectors(m, array=snapshots, packed=packed)

    def _in_lanes(self, snapshots: Complex) -> Vectors:
        runs, count, m = snapshots.shape
        shape = -(-runs // RUNS), count, packed_length(m, PAIR), RUNS
        lanes = self._buffers.get("snapshots in lanes", shape)  # its padding is never written
        _fill_lanes(snapshots, lanes)
        return LaneVectors(m, runs, lanes, self._buffers, "packed snapshots")

    def _start(self, data: Complex) -> int:
        """Start the algorithms at the first non-zero snapshot, and return its index.

        Their default settings depend on that snapshot's power.
        """
        nonzero = np.flatnonzero(data.any(axis=(0, 2)))
        if not nonzero.size:
            return data.shape[1]
        first = int(nonzero[0])
        powers = np.mean(abs(np.ascontiguousarray(data[:, first])) ** 2, axis=-1)
        setups = [
            look.setup(self.live, self.noise_power, float(power or powers.mean()))
            for look, power in zip(self.looks, powers, strict=True)
        ]
        self._driver = Driver(self.algorithms, setups, _backend)
        self._skipped = self.seen + first
        return first


class Frozen:
    """Applies fixed weights."""

    def __init__(self, weights: Complex) -> None:
        self.weights = weights
        self.failed_at = np.zeros(weights.shape[:2], np.int64)

    def process(self, snapshots: Complex, symbols: Complex | None = None) -> StageOutput:
        # Not by BLAS, whose last bits depend on the number of snapshots.
        return StageOutput.of(np.einsum("ksm,snm->ksn", self.weights.conj(), snapshots))


class Segmented:
    """Runs a method that solves across bins. Each block is one of its segments."""

    def __init__(self, method: AcrossBins, bins: Bins) -> None:
        self.method, self.bins = method, bins
        self.weights = np.zeros((1, len(bins.steering), len(bins.live)), complex)
        self.weights[0][:, bins.live] = method.gain * bins.delay_and_sum
        self.failed_at = np.zeros(self.weights.shape[:2], np.int64)

    def process(self, snapshots: Complex, symbols: Complex | None = None) -> StageOutput:
        live = self.bins.live
        spectra = np.ascontiguousarray(snapshots if live.all() else snapshots[..., live])
        if is_solved := bool(spectra.any()):
            weights = self.method.weights(spectra, self.bins)
            self.weights[0][:, live] = self.method.gain * weights
        outputs = StageOutput.of(output_of(self.weights[0][:, live], spectra)[np.newaxis])
        outputs.updated[..., :1] = is_solved
        return outputs


class Share(NamedTuple):
    """A stage that serves some of the algorithms, on a range of the streams."""

    rows: list[int]
    streams: slice
    stage: Stage


class Combined:
    """Stages that share the algorithms and the streams between them."""

    def __init__(self, parts: list[Share], shape: tuple[int, ...]) -> None:
        self.parts, self.shape = parts, shape

    @property
    def weights(self) -> Complex:
        weights = np.zeros(self.shape, complex)
        for rows, streams, stage in self.parts:
            weights[rows, streams] = stage.weights
        return weights

    @property
    def failed_at(self) -> Counts:
        failed_at = np.zeros(self.shape[:2], np.int64)
        for rows, streams, stage in self.parts:
            failed_at[rows, streams] = stage.failed_at
        return failed_at

    def process(self, snapshots: Complex, symbols: Complex | None = None) -> StageOutput:
        outputs = StageOutput.of(np.empty((*self.shape[:2], snapshots.shape[1]), complex))
        for rows, streams, stage in self.parts:
            part = stage.process(snapshots[streams], None if symbols is None else symbols[streams])
            for target, values in zip(outputs, part, strict=True):
                target[rows, streams] = values
        return outputs


class InBasis:
    """Runs a stage on Tᴴr, for a matrix T whose columns keep several constraints."""

    def __init__(self, basis: Complex, stage: Stage) -> None:
        self.basis, self.stage = basis, stage

    @property
    def weights(self) -> Complex:
        return times(self.basis, self.stage.weights)

    @property
    def failed_at(self) -> Counts:
        return self.stage.failed_at

    def process(self, snapshots: Complex, symbols: Complex | None = None) -> StageOutput:
        return self.stage.process(times(self.basis.conj().T, snapshots), symbols)


class Smoothed:
    """Runs any algorithm with spatial smoothing and forward-backward averaging.

    Each snapshot is fed in once for each subarray, and again reversed and conjugated, so the
    algorithm sees the smoothed covariance. The output and the weights are the first subarray's.
    """

    def __init__(
        self,
        looks: Sequence[LookDirection],
        algorithms: Sequence[Algorithm],
        beam: BeamOptions,
        live: Mask,
    ) -> None:
        self._m = len(live)
        self._backward = beam.forward_backward
        self._size = size = beam.subarray or self._m
        self._views = (self._m - size + 1) * (2 if self._backward else 1)
        subarrays = []
        for look in looks:
            if look.geometry is None or not live.all():
                raise InputError(
                    "`subarray` and `forward_backward` need the geometry of a whole array; give an "
                    "angle and no measured response, and choose live channels with `use_channels`"
                )
            manifold, look_deg = look.geometry
            check_smoothing(np.asarray(manifold.positions), size, self._backward)
            geometry = Bearing(manifold.in_basis(np.eye(self._m, size)), look_deg)
            subarrays.append(LookDirection(look.steering[:size], geometry))
        self._bank = Bank(subarrays, algorithms, beam.noise_power, np.ones(size, bool))

    @property
    def weights(self) -> Complex:
        return np.pad(self._bank.weights, [(0, 0), (0, 0), (0, self._m - self._size)])

    @property
    def failed_at(self) -> Counts:
        return -(-self._bank.failed_at // self._views)

    def process(self, snapshots: Complex, symbols: Complex | None = None) -> StageOutput:
        streams = len(snapshots)
        parts = []
        step = max(BLOCK_SAMPLES // (streams * self._views * self._size), 1)
        for first in range(0, snapshots.shape[1], step):
            views = sliding_window_view(snapshots[:, first : first + step], self._size, axis=-1)
            if self._backward:
                views = np.concatenate([views, views[..., ::-1].conj()], axis=2)
            outputs = self._bank.process(np.array(views).reshape(streams, -1, self._size))
            y, updated, bound = outputs
            updated = np.logical_or.reduceat(updated, range(0, y.shape[-1], self._views), axis=-1)
            kept = np.s_[..., :: self._views]
            parts.append(StageOutput(y[kept].copy(), updated, bound[kept].copy()))
        return StageOutput.joined(parts)
