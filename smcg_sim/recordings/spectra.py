"""Spatial spectra of a covariance R. Each row of a manifold is one direction's response d."""

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Indices, Real

FLOOR = 1e-12  # of the trace: just enough loading to survive a singular R


def capon_spectrum(covariance: Complex, manifold: Complex) -> Real:
    """Return 1/(dᴴR⁻¹d), (direction,): the output power of the minimum-variance beamformer."""
    loaded = covariance + FLOOR * covariance.trace().real * np.eye(len(covariance))
    return 1 / (manifold.conj() * np.linalg.solve(loaded, manifold.T).T).sum(axis=1).real


def falling_eigenpairs(covariance: Complex) -> tuple[Real, Complex]:
    """Return the eigenvalues, largest first, and the eigenvectors as columns."""
    values, vectors = np.linalg.eigh(covariance)
    return np.maximum(values[::-1], FLOOR * values.sum()), vectors[:, ::-1]


def share_in(subspace: Complex, manifold: Complex) -> Real:
    """Return ‖Uᴴd‖²/‖d‖², (direction,), for a subspace with the orthonormal columns U."""
    return (abs(manifold.conj() @ subspace) ** 2).sum(axis=-1) / (abs(manifold) ** 2).sum(axis=-1)


def music_spectrum(noise_subspace: Complex, manifold: Complex) -> Real:
    """Return ‖d‖²/‖Eᴴd‖², where E spans the noise subspace. It is not a power, but has peaks."""
    return 1 / np.maximum(share_in(noise_subspace, manifold), FLOOR)


def check_smoothing(positions: Real, size: int, forward_backward: bool) -> None:
    """Refuse an array whose subarrays, or whose mirror image, are not all alike."""

    def is_constant(points: Real) -> bool:
        return bool(np.ptp(points, axis=0).max() < 1e-3)  # in wavelengths

    if size > len(positions):
        raise InputError(
            f"`subarray` is larger than the array's {len(positions)} elements; lower it"
        )
    if size < len(positions) and not is_constant(np.diff(positions, axis=0)):
        raise InputError("`subarray` needs a uniform linear array; leave it out")
    if forward_backward and not is_constant(positions + positions[::-1]):
        raise InputError(
            "`forward_backward` needs an array that is symmetric about its centre, as a uniform "
            "linear or rectangular one is; leave it out"
        )


def smoothed(covariance: Complex, size: int, forward_backward: bool) -> Complex:
    """Return the mean covariance of all subarrays of `size` elements, and of any reversals."""
    starts = range(len(covariance) - size + 1)
    mean = np.asarray(sum(covariance[k : k + size, k : k + size] for k in starts)) / len(starts)
    return (mean + mean[::-1, ::-1].conj()) / 2 if forward_backward else mean


def peaks(spectrum: Real, circular: bool) -> Indices:
    """Return the indices of the local maxima, the highest first."""
    padded = np.pad(spectrum, 1, "wrap" if circular else "reflect")
    found = np.flatnonzero((spectrum > padded[:-2]) & (spectrum >= padded[2:]))
    return found[np.argsort(-spectrum[found])]
