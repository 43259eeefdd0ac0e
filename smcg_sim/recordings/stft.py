"""The short-time Fourier transform and its inverse, on samples that come in blocks.

Any split into blocks gives the same bits.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from smcg_sim.core.numeric import Complex, Real

Samples = NDArray[Any]  # of doubles, which are real or complex


@dataclass(frozen=True)
class Stft:
    """Hann frames of at least 4 samples, which overlap by 75%.

    White noise has the same power in a bin as in a sample.
    """

    length: int
    is_real: bool

    @property
    def hop(self) -> int:
        return self.length // 4

    @property
    def overlap(self) -> int:
        return self.length - self.hop

    @property
    def frequencies(self) -> Real:
        """(bin,), ascending, in cycles per sample. IQ's are the centres of equal sub-bands."""
        if self.is_real:
            return np.arange(self.length // 2 + 1) / self.length
        return (np.arange(self.length) + 0.5) / self.length - 0.5

    @cached_property
    def window(self) -> Samples:
        """(length,). For IQ it also shifts the lowest sub-band to the first bin."""
        n = np.arange(self.length)
        hann = np.sin(np.pi * n / self.length) ** 2
        hann /= np.linalg.norm(hann)
        return hann if self.is_real else hann * np.exp(-2j * np.pi * self.frequencies[0] * n)

    @cached_property
    def inverse_window(self) -> Samples:
        phase = np.arange(self.length) % self.hop
        return self.window.conj() / np.bincount(phase, abs(self.window) ** 2)[phase]


class Analysis:
    """Turns blocks of samples into frames. The first frame ends after one hop."""

    def __init__(self, stft: Stft, bins: slice = slice(None)) -> None:
        self.stft, self.bins = stft, bins
        self._held: Samples | None = None  # (m, sample)

    def __call__(self, samples: Samples) -> Complex:
        """Return the frames, (bin, frame, m), that these samples, (N, m), complete."""
        stft = self.stft
        m = samples.shape[1]
        held = np.zeros((m, stft.overlap)) if self._held is None else self._held
        rows = np.empty((m, held.shape[1] + len(samples)), stft.window.dtype)
        np.concatenate([held, samples.T], axis=1, out=rows)
        count = (rows.shape[1] - stft.overlap) // stft.hop
        self._held = rows[:, count * stft.hop :].copy()
        if not count:
            return np.empty((len(stft.frequencies[self.bins]), 0, m), complex)
        frames = sliding_window_view(rows, stft.length, axis=1)[:, :: stft.hop] * stft.window
        return (scipy.fft.rfft if stft.is_real else scipy.fft.fft)(frames).T[self.bins]


class Synthesis:
    """Turns frames back into samples, which lag those of `Analysis` by the overlap."""

    def __init__(self, stft: Stft, bins: slice = slice(None)) -> None:
        self.stft, self.bins = stft, bins  # the other bins are zero
        self._tail: Samples | None = None  # (signal, hop count, hop): sums that are not complete

    def __call__(self, spectra: Complex) -> Samples:
        """Return a hop of samples for each frame: (signal, bin, frame) -> (signal, sample)."""
        stft = self.stft
        signals, _, count = spectra.shape
        inverse = scipy.fft.irfft if stft.is_real else scipy.fft.ifft
        whole = np.zeros((signals, count, len(stft.frequencies)), complex)
        whole[..., self.bins] = spectra.mT
        frames = inverse(whole, stft.length) * stft.inverse_window
        reach = (stft.length - 1) // stft.hop  # how many later hops a frame adds to
        sums = np.zeros((signals, count + reach, stft.hop), frames.dtype)
        if self._tail is not None:
            sums[:, :reach] = self._tail
        for k in range(reach, -1, -1):  # each sample adds its oldest frame first
            part = frames[..., k * stft.hop : (k + 1) * stft.hop]
            sums[:, k : k + count, : part.shape[-1]] += part
        self._tail = sums[:, count:].copy()
        return sums[:, :count].reshape(signals, count * stft.hop)
