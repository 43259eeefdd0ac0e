"""Steering vectors. Azimuth θ is measured from the x axis, and elevation from the xy plane."""

from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from smcg_sim.core.numeric import Complex, Real

Positions = Real  # (..., m, 3), in wavelengths


def path_lengths(positions: Positions, doa_deg: ArrayLike, elevation_deg: ArrayLike) -> Real:
    """p·u for each element: (..., m), in wavelengths."""
    theta, phi = (np.radians(angle)[..., np.newaxis] for angle in (doa_deg, elevation_deg))
    x, y, z = (positions[..., axis] for axis in range(3))
    return x * (np.cos(phi) * np.cos(theta)) + y * (np.cos(phi) * np.sin(theta)) + z * np.sin(phi)


def steering(positions: Positions, doa_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complex:
    """a = exp(−2πj·p·u)/√m, which has unit norm: (..., m)."""
    m = positions.shape[-2]
    return np.exp(-2j * np.pi * path_lengths(positions, doa_deg, elevation_deg)) / np.sqrt(m)


def towards(doa_deg: ArrayLike, elevation_deg: ArrayLike) -> Real:
    """Return the unit vectors u that point at these directions, (..., 3)."""
    return path_lengths(np.eye(3), doa_deg, elevation_deg)


def spherical(
    positions: Positions, doa_deg: ArrayLike, elevation_deg: ArrayLike, distance: ArrayLike
) -> Complex:
    """Return (ρ/d)·exp(2πj(d − ρ))/√m, (..., m), for sources at the distance ρ from the centre.

    d is each element's distance from the source. At the centre, the phase is a plane wave's.
    """
    centre = positions.mean(axis=-2, keepdims=True)
    rho = np.asarray(distance)[..., np.newaxis]
    offsets = positions - centre
    excess = (offsets**2).sum(axis=-1) - 2 * rho * path_lengths(offsets, doa_deg, elevation_deg)
    d = np.sqrt(rho**2 + excess)
    cycles = excess / (d + rho) - path_lengths(centre, doa_deg, elevation_deg)  # d − ρ is first
    return rho / d * np.exp(2j * np.pi * cycles) / np.sqrt(positions.shape[-2])


def steering_series(
    positions: Positions, doa_deg: float, elevation_deg: float, order: int
) -> list[Complex]:
    """The Taylor coefficients of a in azimuth, with phases taken about the array's centre."""
    centred = positions - positions.mean(axis=0)
    # Each derivative of a sinusoid is the sinusoid a quarter turn on. The z term is constant.
    flat = centred * [1, 1, 0]
    slopes = [
        -2j * np.pi * path_lengths(flat, doa_deg + 90 * k, elevation_deg) / factorial(k - 1)
        for k in range(1, order + 1)
    ]
    series = [steering(positions, doa_deg, elevation_deg)]
    for n in range(1, order + 1):  # from a′ = (exponent)′·a
        series.append(np.sum([slopes[k] * series[n - 1 - k] for k in range(n)], axis=0) / n)
    return series
