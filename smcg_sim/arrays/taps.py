"""Tapped delay lines: presteering, and Frost's constraints.

With J taps, a snapshot is r = [x(n); x(n − 1); …; x(n − J + 1)], where x holds the m elements.
Time is in samples, at a rate that equals the bandwidth B.

Frost, "An algorithm for linearly constrained adaptive array processing", 1972.
"""

import numpy as np
from numpy.typing import ArrayLike

from smcg_sim.arrays.constraints import constrained_basis
from smcg_sim.arrays.steering import Positions, path_lengths
from smcg_sim.core.numeric import Complex, Real

FILTER_DELAY = 32  # samples, which the presteering filters add to the longest of their delays
KAISER_SHAPE = 8.0  # the filters' error is then under −70 dB in the middle 90% of the band


def tap_lags(taps: int) -> Real:
    """Return each tap's delay from the centre tap, whose index is (J − 1) // 2."""
    return np.arange(taps, dtype=float) - (taps - 1) // 2


def on_centre_tap(vector: Complex, taps: int) -> Complex:
    """Return the vector of m·J entries that has `vector`, (m,), at the centre tap and is else 0."""
    return np.outer(tap_lags(taps) == 0, vector).ravel()


def frost_basis(steering: Complex, taps: int) -> tuple[Complex, Complex]:
    """Return T, (m·J, m·J − J + 1), and the steering vector for an algorithm that runs on Tᴴr.

    `steering` is the look direction's response at the carrier, (m,). After presteering, the weights
    Tu then pass that direction with no distortion, and delay it to the centre tap.
    """
    # The constraint on each tap concerns only that tap's weights.
    Q = constrained_basis(steering[:, np.newaxis], np.ones(1, complex), ["the look direction"])
    T = np.column_stack([on_centre_tap(Q[:, 0], taps), np.kron(np.eye(taps), Q[:, 1:])])
    return T, np.linalg.norm(steering) * np.eye(1, T.shape[1], dtype=complex)[0]


def presteering_delays(
    positions: Positions,
    bandwidth: float,
    doa_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    distance: float = np.inf,
    sign: int = 1,
) -> Real:
    """Return the delays, (..., m), that align a wave's envelope with that at the array's centre.

    Lengths are in wavelengths at the carrier, `bandwidth` is B/fc, and `sign` is the manifold's.
    The delays act on the baseband, so the wave keeps its steering vector.
    """
    offsets = positions - positions.mean(axis=0)
    nearer = path_lengths(offsets, doa_deg, elevation_deg)
    if np.isfinite(distance):
        nearer = distance - np.sqrt(distance**2 - 2 * distance * nearer + (offsets**2).sum(axis=1))
    return -sign * bandwidth * nearer


def presteering_filters(delays: Real) -> Real:
    """Return a windowed sinc for each of these delays, (2L + 1, m). All add a delay of L to it."""
    half = FILTER_DELAY + int(np.ceil(abs(delays).max()))
    t = np.arange(-half, half + 1)[:, np.newaxis] - delays
    inside = np.maximum(1 - (t / FILTER_DELAY) ** 2, 0)
    return np.sinc(t) * (inside > 0) * np.i0(KAISER_SHAPE * np.sqrt(inside)) / np.i0(KAISER_SHAPE)
