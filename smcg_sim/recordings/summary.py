"""Accumulates what reports need of an output: its powers, its updates and its spectrograms."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Real
from smcg_sim.engine.stacked import squared
from smcg_sim.recordings import limits
from smcg_sim.recordings.applied import Applied, AppliedSettings
from smcg_sim.recordings.chain import Chain
from smcg_sim.recordings.front_ends import FrontEnd
from smcg_sim.recordings.stages import StageOutput
from smcg_sim.recordings.stft import Analysis, Samples, Stft
from smcg_sim.recordings.survey import Survey

SHORTEST_WINDOW = 16  # samples


class Spectrogram:
    """The mean power of some signals in each bin and window. `window` has their last samples."""

    def __init__(self, stft: Stft, bins: slice, window: NDArray[np.int64], signals: int) -> None:
        self._stft, self._window = stft, window
        self._analysis = Analysis(stft, bins)
        self._sums = np.zeros((signals, len(window), len(stft.frequencies[bins])))
        self._counts = np.zeros(len(window))
        self._frames = 0

    def add(self, samples: Samples) -> None:
        """Take the next samples, (N, signal)."""
        with np.errstate(all="ignore"):  # an algorithm may be diverging
            power = squared(self._analysis(samples).T)
        ends = (self._frames + 1 + np.arange(power.shape[1])) * self._stft.hop
        windows = np.searchsorted(self._window[:-1], ends - self._stft.length // 2)
        found, starts, counts = np.unique(windows, return_index=True, return_counts=True)
        if found.size:
            self._sums[:, found] += np.add.reduceat(power, starts, axis=1)
            self._counts[found] += counts
        self._frames += len(ends)

    def finish(self) -> Real:
        """Return the powers, (signal, frequency, window)."""
        self.add(np.zeros((self._stft.length // 2 + self._stft.hop, len(self._sums))))
        return self._sums.mT / np.maximum(self._counts, 1)


class Summary:
    """Listens to a beamformer's input and outputs. The last output is delay and sum's."""

    def __init__(self, front: FrontEnd, surveyed: Survey, settings: AppliedSettings) -> None:
        self._front, self._surveyed, self._settings = front, surveyed, settings
        snapshots, count = settings["snapshots"], len(settings["algorithms"])
        shortest = max(SHORTEST_WINDOW, front.stft.hop if front.stft else 1)
        windows = int(np.clip(snapshots // shortest, 1, limits.WINDOWS))
        self._window = np.arange(1, windows + 1) * snapshots // windows
        self._energy = np.zeros((count + 1, windows))
        self._updates = np.zeros(count, np.int64)
        self._samples = self._chances = 0  # so far: output samples, and chances of an update
        self._before = self._after = None
        if front.stft:
            self._before = Spectrogram(front.stft, front.bins, self._window, 1)
            self._after = Spectrogram(front.stft, front.bins, self._window, count)

    def of_input(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Take each block of the input, and pass it on."""
        first_live = int(np.argmax(self._surveyed.live))
        for block in blocks:
            if self._before:
                self._before.add(block[:, [first_live]])
            yield block

    def add(self, part: StageOutput) -> None:
        """Take the next part of the outputs."""
        start = self._samples
        self._samples += part.output.shape[1]
        if self._samples > start:
            first, last = np.searchsorted(self._window, [start + 1, self._samples])
            pieces = np.split(part.output, self._window[first:last] - start, axis=1)
            energies = [np.vecdot(y, y).real for y in pieces]
            self._energy[:, first : last + 1] += np.transpose(energies)
        updated = part.updated[:-1, self._front.adaptive]
        self._updates += updated.sum(axis=(1, 2))
        self._chances += updated[0].size
        if self._after:
            self._after.add(part.output[:-1].T)

    def finish(self, chain: Chain) -> Applied:
        """Return the sums, with the chain's final state."""
        front = self._front
        positions = front.look.positions
        power = self._energy / np.diff(self._window, prepend=0)
        # Each snapshot of a wideband recording gets its share of the streams' updates.
        updates = np.round(self._updates * (self._samples / max(self._chances, 1)))
        return Applied(
            settings=self._settings,
            window=self._window,
            power=power[:-1],
            das_power=power[-1],
            updates=updates.astype(np.int64),
            failed_at=chain.failed_at[:-1],
            weights=front.per_channel(chain.weights)[:-1],
            covariance=self._surveyed.covariance,
            positions=np.full((len(chain.live), 3), np.nan) if positions is None else positions,
            live=chain.live.astype(np.uint8),
            steering=front.steering,
            frequency_hz=front.frequencies_hz,
            input_spectrogram=self._before.finish()[0] if self._before else None,
            spectrogram=self._after.finish() if self._after else None,
        )
