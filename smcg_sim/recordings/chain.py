"""Takes samples through a front end and a stage, and back to output samples."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from smcg_sim.algorithms.registry import divergence_hint
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.numeric import Complex, Mask
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.recordings.audio.across_bins import Segments, need_segments
from smcg_sim.recordings.front_ends import FrontEnd
from smcg_sim.recordings.overlap import overlapped
from smcg_sim.recordings.stages import Frozen, Stage, StageOutput
from smcg_sim.recordings.stft import Samples
from smcg_sim.recordings.survey import left_out, named
from smcg_sim.recordings.watch import WINDOW, CancellationWatch, ChannelWatch

MAX_NOTICES = 10
WIDEBAND_WINDOW = 4096  # samples in which to judge the channels, since audio varies slowly


class Chain:
    """Runs algorithms on blocks of samples, and restarts them when a channel dies or recovers.

    The outputs of all blocks together are aligned with the samples. Behind a wideband front end
    they come late, and `finish` gives the rest. Fixed `weights` take the algorithms' place.
    """

    def __init__(
        self,
        front: FrontEnd,
        live: Mask,
        algorithms: Sequence[Algorithm],
        watch: CancellationWatch,
        weights: Complex | None = None,
    ) -> None:
        self.front, self.live, self.algorithms, self.watch = front, live, algorithms, watch
        self._analysis = front.analysis()
        self._symbols = front.symbol_analysis()
        self._synthesis = front.synthesis()
        self.seen = self.restarts = self._snapshots = self._started = 0
        self._made = -front.delay  # the index of the next output sample
        self.stage: Stage = self._new_stage() if weights is None else Frozen(weights)
        # The sample, from 1, at which each algorithm diverged, or 0.
        self.failed_at = np.array(np.isnan(self.stage.weights).any(axis=(1, 2)), np.int64)
        self.segments = Segments() if need_segments(algorithms) else None
        self._can_restart = weights is None and not front.beam.smooths
        steering = front.look.steering if front.look.is_known else np.ones(len(live), complex)
        self._channels = ChannelWatch(live, steering, WIDEBAND_WINDOW if front.band else WINDOW)
        self._lost = ~live  # the channels that need no further warning

    def _new_stage(self) -> Stage:
        if not self.front.look.steering[self.live].any():
            raise InputError(
                f"the steering vector is zero on all but the dead {named(~self.live)}; give another"
            )
        self._started = self._snapshots
        return self.front.stage(self.algorithms, self.live)

    @property
    def weights(self) -> Complex:
        """The stage's, and NaN for an algorithm that has diverged."""
        return np.where(self.failed_at[:, np.newaxis, np.newaxis], np.nan, self.stage.weights)

    def process(self, samples: Samples, symbols: Samples | None = None) -> StageOutput:
        """Run finite samples, (N, m). The output is (algorithm, sample); the rest is by stream."""
        return self._process(samples, symbols, self._channels.changes(samples))

    def process_each(self, blocks: Iterable[Samples]) -> Iterator[StageOutput]:
        """Yield what `process` gives for each block. The algorithms run on a second thread."""
        watched = ((block, None, self._channels.changes(block)) for block in blocks)
        return overlapped(lambda arguments: self._process(*arguments), watched)

    def _process(
        self, samples: Samples, symbols: Samples | None, changes: list[tuple[int, Mask]]
    ) -> StageOutput:
        parts = []
        first = 0
        if not self._can_restart:
            self._warn_of_dead_channels(changes)
            changes = []
        for stop, live in [*changes, (len(samples), None)]:
            known = None if symbols is None else symbols[first:stop]
            self.seen += stop - first
            parts.append(self._run(samples[first:stop], known, ends_segment=live is not None))
            if live is not None:
                self._report(live)
                first = stop
                self.live = live
                self.stage = self._new_stage()
        return StageOutput.joined(parts)

    def finish(self) -> StageOutput:
        """Return the rest of the output, as if zeros followed the samples."""
        silence = np.zeros((self.front.delay + self.front.hop - 1, len(self.live)))
        if not self.segments:  # the sudden end is unlike the scene, so nothing adapts to it
            self.stage = Frozen(self.weights)
        return self._run(silence, None, ends_segment=True)

    def _run(self, samples: Samples, symbols: Samples | None, ends_segment: bool) -> StageOutput:
        snapshots = self._analysis(samples)
        known = None if symbols is None else self._symbols(symbols[:, np.newaxis])[..., 0]
        if self.segments:
            segments = self.segments.add(snapshots)
            if ends_segment:
                segments += self.segments.rest()
            parts = [self._adapt(segment, None) for segment in segments]
        else:
            parts = [self._adapt(snapshots, known)] if snapshots.shape[1] else []
        nothing = StageOutput.of(np.zeros((len(self.failed_at), len(snapshots), 0), complex))
        outputs = StageOutput.joined(parts or [nothing])
        y = self._synthesis(outputs.output)
        first = self._made
        self._made += y.shape[1]
        return outputs._replace(output=y[:, max(-first, 0) : max(self.seen - first, 0)])

    def _adapt(self, snapshots: Complex, symbols: Complex | None) -> StageOutput:
        outputs = self.stage.process(snapshots, symbols)
        for k in np.flatnonzero(self.failed_at):  # it stays so after a restart
            outputs.output[k], outputs.updated[k], outputs.bound[k] = np.nan, False, np.nan
        for k in np.flatnonzero(self.stage.failed_at.any(axis=1) & (self.failed_at == 0)):
            self._fail(int(k))
        self.watch.add(snapshots, outputs.output, self.live)
        self._snapshots += snapshots.shape[1]
        return outputs

    def _report(self, live: Mask) -> None:
        self.restarts += 1
        if self.restarts <= MAX_NOTICES:
            state = "Every channel is live again" if live.all() else left_out(~live)
            more = " Further changes are not reported." if self.restarts == MAX_NOTICES else ""
            log.warning("%s. The algorithms restart after snapshot %d.%s", state, self.seen, more)

    def _warn_of_dead_channels(self, changes: list[tuple[int, Mask]]) -> None:
        """Warn once for each channel that dies where the weights cannot do without it."""
        for stop, live in changes:
            if (dead := ~live & ~self._lost).any():
                self._lost = self._lost | dead
                log.warning(
                    "No signal on %s after snapshot %d. Fixed weights and smoothing need every "
                    "channel, so the nulls are lost from there. Process the rest separately, with "
                    "`snapshots`.",
                    named(dead),
                    self.seen + stop,
                )

    def _fail(self, k: int) -> None:
        """Record and report the first stream in which an algorithm has diverged."""
        algorithm = self.algorithms[k]
        failed_at = self.stage.failed_at[k]
        before = self._started + failed_at[failed_at > 0].min() - 1
        self.failed_at[k] = max(before * self.front.hop - self.front.delay, 0) + 1
        where = f" in {np.count_nonzero(failed_at)} of {len(failed_at)} sub-bands, first"
        log.warning(
            "%s diverged%s at snapshot %d, and gives NaN from there. %s",
            algorithm.label,
            where if len(failed_at) > 1 else "",
            self.failed_at[k],
            divergence_hint(algorithm),
        )
