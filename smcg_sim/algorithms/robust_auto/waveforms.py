"""Separates sources by their waveforms, which needs no geometry: independent component analysis.

It works on one run. Signals have unit power, and are the rows of an array: (signal, snapshot).
"""

import numpy as np

from smcg_sim.algorithms.robust_auto.subspace import MAIN_BEAM, OUTLIER
from smcg_sim.core.numeric import Complex
from smcg_sim.engine.stacked import (
    FLOOR,
    TINY,
    Real,
    Stack,
    adjoint,
    eigen,
    solve,
    squared,
    times,
    total,
    unit,
)

ROTATIONS, REFINEMENTS = 12, 8
SCORE_TERMS = 4  # enough to vanish on the three rings of 16-QAM


def mean(x: Stack) -> Stack:
    return x.mean(axis=-1, keepdims=True)


def correlation_time(Y: Complex) -> Real:
    """How many snapshots of each signal's |y|² count as one. Oversampled signals have many.

    A Gaussian's |y|² has the autocorrelation |ρ|². A steady carrier's has none, whatever its ρ.
    """
    power = squared(Y)
    spectra = squared(np.fft.fft([Y, power - mean(power)], 2 * Y.shape[1]))
    sums = np.fft.ifft(spectra)[..., : Y.shape[1]]
    rho, of_power = sums[..., 1:] / (sums[..., :1].real + TINY)
    both = np.minimum(squared(rho), of_power.real)
    return 1 + 2 * total(both * np.logical_and.accumulate(both > 0, axis=-1))


def non_gaussianity(Y: Complex) -> Real:
    """The evidence against a Gaussian for each signal, where over 1 is more than a search finds."""
    count = Y.shape[1] / correlation_time(Y)
    spread = np.maximum(mean(squared(Y) ** 2) - 1, FLOOR) / (1 + squared(mean(Y * Y)))  # of |y|²
    evidence = count * (spread - 1 - np.log(spread)) / 2
    # One large sample can raise the spread by chance, and none can lower it.
    evidence = np.where(
        spread > 1, np.minimum(evidence, np.sqrt(count * abs(spread - 1))), evidence
    )
    return evidence[:, 0] / (9 + 3 * len(Y))  # fitted


def rotation(Z: Complex, first: Complex) -> Complex:
    """The unitary W that makes the rows of WZ independent, for white Z, from a guess at one row.

    This is FastICA on the kurtosis, with the term for signals that are not circular.
    """
    pseudo = Z.conj() @ adjoint(Z) / Z.shape[1]
    W = np.linalg.qr(np.column_stack([first, np.eye(len(Z))[::-1]]))[0].T
    for _ in range(ROTATIONS):
        Y = W @ Z
        step = (Y * squared(Y)) @ adjoint(Z) / Z.shape[1] - 2 * W - mean(Y * Y) * W.conj() @ pseudo
        kurtosis = np.vecdot(W, step).real[:, np.newaxis]
        left, _, right = np.linalg.svd(np.sign(kurtosis) * step + 0.05 * W)  # Gaussian rows stay
        W = left @ right
    return W


def score(Y: Complex) -> tuple[Complex, Real, Complex]:
    """Fit each signal's score function φ by least squares. Returns φ(y), E ∂φ/∂y and E ∂φ/∂y*.

    The terms are y* and y/(1 + |y|²)ᵏ. A Gaussian has φ(y) = y. Pham and Garat, "Blind separation
    of mixture of independent sources through a quasi-maximum likelihood approach", 1997.
    """
    y, k = Y[:, np.newaxis], np.arange(SCORE_TERMS)[:, np.newaxis]
    t = 1 / (1 + squared(y))
    powers = np.concatenate([t**exponent for exponent in range(SCORE_TERMS)], axis=1)
    terms = np.concatenate([powers * y, y.conj()], axis=1)
    slopes = np.pad((powers * (1 - k * (1 - t))).mean(axis=-1), [(0, 0), (0, 1)])
    twists = np.pad((-k * powers * (t * y * y)).mean(axis=-1), [(0, 0), (0, 1)], constant_values=1)
    gram = terms.conj() @ terms.mT / Y.shape[1] + 1e-10 * np.eye(SCORE_TERMS + 1)
    c = solve(gram, slopes + 0j)[:, np.newaxis]
    return times(terms.mT, c[:, 0]), times(c, slopes).real, times(c, twists)


def refine(Y: Complex) -> tuple[Complex, Real]:
    """Newton's steps on each signal's own likelihood, which free it from the others' sampling.

    Returns E, such that the rows of EY are the signals, and the precision of each entry of E.
    A row that is Gaussian, or that has gone over to another signal, has a precision of 0.
    """
    E: Stack = np.eye(len(Y), dtype=complex)
    count = Y.shape[1]
    precision = np.zeros(E.shape)
    hopeful = non_gaussianity(Y) > 0.3
    if not hopeful.any():
        return E, precision
    for _ in range(REFINEMENTS):
        signals = E[hopeful] @ Y
        phi, slope, twist = score(signals)
        curvature = slope - 1 + abs(twist * mean(Y * Y).T) + 1e-3
        E[hopeful] = unit(E[hopeful] - (phi @ adjoint(Y) / count - E[hopeful]) / curvature)
    precision[hopeful] = (count * (slope - 1)) ** 2 / (
        squared(phi - signals) @ squared(Y).T + FLOOR
    )
    precision[hopeful] /= correlation_time(signals)
    is_found = (non_gaussianity(E @ Y) > 1) & (squared(E.diagonal()) > 0.5)
    E /= E.diagonal().copy()[:, np.newaxis]
    return E, precision * is_found[:, np.newaxis]


def separate(X: Complex, w: Complex, a: Complex, level: float) -> Complex:
    """Take out of w whatever the waveforms show it to leak, and leave the rest of it alone.

    X is (coordinate, snapshot) in the sources' subspace, and w and a have those coordinates. The
    look direction a chooses the signal among the sources that have about `level` times the
    largest eigenvalue, or more.
    """
    if not 1 < len(X) < X.shape[1] / 4:
        return w
    values, U = eigen(X @ adjoint(X) / X.shape[1])
    colouring, whitening = U * np.sqrt(values), adjoint(U / np.sqrt(values))
    W = rotation(whitening @ X, w.conj() @ colouring)
    E, precision = refine(W @ whitening @ X)
    is_separate = precision.sum(axis=1) > 0
    if not is_separate.any():
        return w
    mixing = colouring @ adjoint(W)
    gains = w.conj() @ mixing

    # Gaussian sources cannot be told apart, so their mixture in the output is one candidate.
    candidates = np.where(is_separate[:, np.newaxis], np.eye(len(w)), unit(gains * ~is_separate))
    responses = candidates.conj() @ mixing.T
    power = squared(responses).sum(axis=1) + TINY
    nearness = squared(responses @ a.conj()) / power
    # A mixture was chosen to be near a, so its nearness says less.
    merit = nearness / np.where(is_separate, 1, min(np.sum(~is_separate), 2))
    i = (merit * np.minimum(2 * power / (level * values[-1]), 1)).argmax()
    if nearness[i] < MAIN_BEAM:
        return w

    # A leak shows in the signal's waveform. As the sources are uncorrelated, it also shows in the
    # interferer's, though no more precisely than their sample correlation.
    signal = candidates[i]
    direct, mirrored = precision[i], precision @ squared(signal)
    mirrored = mirrored / (1 + mirrored / X.shape[1])
    wanted = (direct * E[i] - mirrored * (E.conj() @ signal)) / (direct + mirrored + TINY)
    gain = np.vdot(signal, gains)
    leak = (gains - gain * wanted) * (signal == 0)
    variances = squared(leak) * (direct + mirrored) / (squared(gain) + FLOOR)
    sure = 1 - (OUTLIER / 2 / np.maximum(variances, OUTLIER / 2)) ** 2
    return w - ((sure * leak) @ W @ whitening).conj()
