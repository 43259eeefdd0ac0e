"""Accumulates the spectrograms that are stored with a wideband output."""

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Real
from smcg_sim.engine.stacked import squared
from smcg_sim.recordings.stft import Analysis, Samples, Stft


class Spectrogram:
    """The mean power of some signals in each bin and window. `window` has their last samples."""

    def __init__(self, stft: Stft, bins: slice, window: NDArray[np.int64], signals: int) -> None:
        self._stft, self._analysis, self._window = stft, Analysis(stft, bins), window
        self._sums = np.zeros((signals, len(window), len(stft.frequencies[bins])))
        self._counts, self._frames = np.zeros(len(window)), 0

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
