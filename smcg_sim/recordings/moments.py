"""Accumulates the mean and the covariance of snapshots that come in blocks."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from smcg_sim.core.numeric import Complex, Mask
from smcg_sim.recordings.overlap import overlapped

CACHED_SAMPLES, FEWEST_ROWS = 2**14, 1024  # of a part; a wide array needs long products


class Moments(NamedTuple):
    mean: Complex  # (m,)
    covariance: Complex  # (m, m), about the mean
    snapshots: int
    has_imaginary_part: bool

    def of(self, channels: Mask) -> "Moments":
        """Return the moments of these channels only."""
        covariance = self.covariance[np.ix_(channels, channels)]
        return self._replace(mean=self.mean[channels], covariance=covariance)


def is_nonzero(block: Complex) -> Mask:
    """Return which snapshots of (N, m) are no gap. The first channel mostly settles that."""
    first = block[:, 0] != 0
    return first if first.all() else np.asarray(block.any(axis=1))


def _of_block(block: Complex) -> Moments:
    """Return the moments of one block, taking it in parts that stay in the processor's cache."""
    rows = block if (is_data := is_nonzero(block)).all() else block[is_data]
    count, m = rows.shape
    # Sums are taken about a sample, so that a large offset does not swamp the rest.
    origin = rows[:1].sum(axis=0)
    step = max(CACHED_SAMPLES // m, FEWEST_ROWS)
    width = len(origin.view(float))
    total, S = np.zeros(width), np.zeros((width, width))
    origins = np.tile(origin, (step, 1))
    with np.errstate(all="ignore"):  # the caller refuses samples that are too large
        for part in np.split(rows, range(step, count, step)):
            # As a symmetric product of real and imaginary parts, Σ rrᴴ takes half the arithmetic.
            parts = np.subtract(part, origins[: len(part)], order="C").view(float)
            total += np.ones(len(parts)) @ parts
            S += parts.T @ parts
        if width > m:
            S = S[::2, ::2] + S[1::2, 1::2] + 1j * (S[1::2, ::2] - S[::2, 1::2])
        shift = total.view(rows.dtype) / count
        covariance = S / count - np.outer(shift, shift.conj()) + 0j
    is_complex = bool(rows[:step].imag.any() or rows.imag.any())
    return Moments(origin + shift, covariance, count, is_complex)


def _pooled(first: Moments, second: Moments) -> Moments:
    """Return the moments of two blocks together."""
    if not (first.snapshots and second.snapshots):
        return first if first.snapshots else second
    count = first.snapshots + second.snapshots
    gap = second.mean - first.mean
    share = second.snapshots / count
    with np.errstate(all="ignore"):
        between = share * np.outer(gap, gap.conj())
        covariance = (1 - share) * (first.covariance + between) + share * second.covariance
    is_complex = first.has_imaginary_part or second.has_imaginary_part
    return Moments(first.mean + share * gap, covariance, count, is_complex)


def moments(blocks: Iterable[Complex]) -> Moments:
    """Return the moments of blocks of shape (N, m), skipping all-zero snapshots as gaps."""
    return reduce(_pooled, overlapped(_of_block, blocks, threads=2))
