"""Output SINR. Each row of A is a steering vector times its √P.

The first `paths` rows are the desired signal's. Incoherent scattering makes them more than one.
The part of a wideband signal that is uncorrelated with its waveform is among the other rows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.engine.vectors import Vector, Window, abs2, dot, norm2, solve_in_place

TINY = 1e-300  # so that weights of zero have an SINR of zero


def sinr(w: Vector, A: Window, paths: int, noise_power: float) -> float:
    """Return the output SINR, wᴴRₛw / (Σ Pₖ|wᴴaₖ|² + σ²‖w‖²)."""
    wanted = abs2(dot(w, A[0]))
    unwanted = noise_power * norm2(w) + TINY
    for k in range(1, paths):
        wanted += abs2(dot(w, A[k]))
    for k in range(paths, len(A)):
        unwanted += abs2(dot(w, A[k]))
    return wanted / unwanted


def optimum_of_one_path(a: Vector, B: Window, noise_power: float, G: Window, c: Vector) -> float:
    """Return `optimum_sinr` for one path, in the vector language. G and c are scratch space."""
    for j in range(len(B)):
        for k in range(j):
            G[j, k] = dot(B[j], B[k])
        power = norm2(B[j])
        G[j, j] = power + max(1e-14 * power, noise_power)
        c[j] = dot(B[j], a)
    solve_in_place(G, c, 0.0)
    return norm2(a - c @ B) / noise_power + norm2(c)


def _fit(S: Complex, rows: Complex, noise_power: float) -> tuple[Complex, Complex]:
    """Return the c that minimises ‖S − Bc‖²/σ² + ‖c‖², and S − Bc, which is σ²R⁻¹S.

    The columns of B are these rows, and R = BBᴴ + σ²I.
    """
    BH = rows.conj()
    if BH.shape[-2] > BH.shape[-1]:  # m columns can make the same BBᴴ
        BH = np.asarray(np.linalg.qr(BH, mode="r"))
    B = BH.conj().mT
    gram = BH @ B
    # Past 130 dB the noise would be lost in rounding, and coincident sources would be singular.
    diagonal = np.einsum("...kk->...k", gram)
    diagonal += np.maximum(noise_power, 1e-14 * diagonal.real)
    c = np.asarray(np.linalg.solve(gram, BH @ S), complex)
    return c, S - B @ c


def optimum_sinr(A: Complex, paths: int, noise_power: float) -> Real:
    """Return the largest eigenvalue of SᴴR⁻¹S, for the signal's vectors S and R = BBᴴ + σ²I.

    A is (..., source, m). For one path it is the least value of ‖a₀ − Bc‖²/σ² + ‖c‖², so an error
    in c counts only by its square.
    """
    signal = A[..., :paths, :]
    if paths > A.shape[-1]:  # m columns can make the same SSᴴ, and so the same eigenvalue
        signal = np.asarray(np.linalg.qr(signal, mode="r"))
    c, rest = _fit(signal.mT, A[..., paths:, :], noise_power)
    quadratic = rest.conj().mT @ rest / noise_power + c.conj().mT @ c
    if paths == 1:
        return quadratic[..., 0, 0].real
    return np.asarray(np.linalg.eigvalsh(quadratic)[..., -1], float)


def mean_over_bands(values: NDArray[Any], bands: int) -> NDArray[Any]:
    """Return each run's mean, from values whose first axis holds the bands of each run in turn."""
    if bands == 1:
        return values
    # A running sum has one order of rounding, whatever the shape.
    return values.reshape(-1, bands, *values.shape[1:]).cumsum(axis=1)[:, -1] / bands


def sinr_over_bands(gains: Complex, unwanted: Real, bands: int) -> Real:
    """Return the SINR of the bands' joint output. Gains that differ between them are distortion.

    gains: each band's wᴴa on the signal's paths, (stream, ..., path). unwanted: its other power.
    """
    mean = mean_over_bands(gains, bands)
    error = gains - mean.repeat(bands, axis=0)
    unwanted = mean_over_bands(unwanted + np.vecdot(error, error).real, bands)
    return np.vecdot(mean, mean).real / (unwanted + TINY)


def _sinr_of(w: Complex, A: Complex, paths: int, noise_power: float, bands: int) -> Real:
    gains = np.vecdot(w[..., np.newaxis, :], A)
    others = gains[..., paths:]
    unwanted = np.vecdot(others, others) + noise_power * np.vecdot(w, w)
    return sinr_over_bands(gains[..., :paths], unwanted.real, bands)


def optimum_over_bands(
    A: Complex, paths: int, noise_power: float, bands: int, steering: Complex | None = None
) -> Real:
    """Return the best SINR of the bands' joint output, (run, snapshot).

    A is (stream, snapshot, source, m). With `steering`, (stream, m), all bands must have the same
    gain on it. The best weights are a Wiener filter for the mix c of the paths that suits it best.
    """
    S, others = A[..., :paths, :].mT, A[..., paths:, :]
    V = _fit(S, others, noise_power)[1] / noise_power  # R⁻¹S, with no signal in R
    W = V @ np.linalg.inv(np.eye(paths) + S.conj().mT @ V)  # for each path
    if steering is not None:
        a = steering[:, np.newaxis, :, np.newaxis]
        v = _fit(a, others, noise_power)[1] / noise_power
        least = 1e-14 * (a.conj().mT @ v).real  # a strong signal leaves only rounding errors
        v = v - W @ (S.conj().mT @ v)  # R⁻¹a, with the signal in R
        gains = a.conj().mT @ W
        cost = 1 / np.maximum((a.conj().mT @ v).real, least)
        common = mean_over_bands(cost * gains, bands) / mean_over_bands(cost, bands)
        W = W + v @ (cost * (common.repeat(bands, axis=0) - gains))
    c = np.linalg.eigh(mean_over_bands(S.conj().mT @ W, bands))[1][..., -1:]
    return _sinr_of((W @ c.repeat(bands, axis=0))[..., 0], A, paths, noise_power, bands)


def power_inversion_sinr(
    A: Complex, paths: int, noise_power: float, bands: int, reference: Complex, is_sent: Mask
) -> Real:
    """Return the SINR of w = R⁻¹e/(eᴴR⁻¹e), (run, snapshot). The shapes are as above.

    R is the covariance of the noise and of the sources that `is_sent` marks.
    """
    e = reference[:, np.newaxis, :, np.newaxis]
    w = _fit(e, A[..., is_sent, :], noise_power)[1]
    return _sinr_of((w / (e.conj().mT @ w).real)[..., 0], A, paths, noise_power, bands)


def optimal_weights(signal: Complex, others: Complex, steering: Complex) -> tuple[Complex, Real]:
    """Return the weights with the best SINR, (..., m), and that SINR, from the true covariances.

    For a signal with the true vector a, wᴴa is ‖a‖, with the phase that `steering` has on a.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(others))
    values, vectors = np.linalg.eigh(whitening @ signal @ whitening.conj().mT)
    w = (whitening.conj().mT @ vectors[..., -1:])[..., 0]
    response = (signal @ w[..., np.newaxis])[..., 0]
    phase = np.exp(1j * np.angle(np.vecdot(response, steering)))
    gain = np.sqrt(np.einsum("...kk", signal).real / np.vecdot(w, response).real)
    return w * (phase * gain)[..., np.newaxis], values[..., -1]
