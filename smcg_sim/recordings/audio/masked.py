"""The default for real samples: a Wiener filter from masks that a spatial mixture model gives.

Each point of the spectrogram belongs to the look direction, to one of two rivals, or to diffuse
sound. A class's covariance starts from the geometry, and then learns the room's reflections.

Ito, Araki and Nakatani, "Complex angular central Gaussian mixture model for directional statistics
in mask-based microphone array signal processing", 2016.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from smcg_sim.core.numeric import Complex, Indices, Mask, Real
from smcg_sim.engine.stacked import (
    TINY,
    Stack,
    adjoint,
    energy,
    inner,
    inverse_factor,
    loaded,
    mean_eigenvalue,
    solve,
    squared,
    times,
    total,
)
from smcg_sim.recordings.audio.across_bins import AcrossBins, Bins, output_of

MAX_CHANNELS = 64
GROUP_ENTRIES = 2**18  # bins × m² that are fitted together, which bounds the memory
# These constants are fitted.
RIVALS, SEARCHED_BINS = 2, 96
POINTING_DEG, APART_DEG = 12.5, 17.5  # the most to the target, and the least to a rival
ITERATIONS = 7
REVERBERANT = 0.2  # the diffuse part of a direction's first covariance
MEMORY = 0.03  # the share of its first covariance that a class keeps
NEIGHBOURS, SHARPNESS = 256, 1.2  # a class's prior is its mean over so many bins, to this power
DIFFUSE_KEPT = 0.35  # the share of diffuse sound that counts as the target's
RESTORED = 0.25  # the share, in dB, of the target's loss in a bin that is made up again
DECAY = 0.92  # of a room's power in one frame, at the slowest
PAUSES = 0.2  # the share of the frames that count as the target's pauses
IN_PAUSES, OVER_TARGET = (0.15, 0.28), (0.03, 0.09)  # evidence of a rival: from none to sure
WORTHWHILE = 0.004, 0.01  # the power removed, over that kept, across which the filter fades in


class Masked(AcrossBins):
    """Keeps the talker in the look direction, reflections included, and removes other sources.

    It is delay and sum where it finds no other source.
    """

    type: str = "masked"

    def weights(self, spectra: Complex, bins: Bins) -> Complex:
        d, (target, whole) = bins.delay_and_sum, covariances(spectra, bins)
        # In this basis the components are uncorrelated, and the target has a share of each.
        whitening = inverse_factor(_loaded(whole, 1e-6))
        scaled = target / mean_eigenvalue(whole)[..., np.newaxis]
        shares, vectors = np.linalg.eigh(whitening @ scaled @ adjoint(whitening))
        shares, basis = shares.clip(1e-4, 1 - 1e-4), adjoint(whitening) @ vectors
        parts = solve(basis, d)  # delay and sum, as a sum of those components

        def wiener(gains: Real, restored: float) -> Complex:
            """Return the weights for these gains, with some of the target's lost level restored."""
            powers = squared(parts) * shares * gains
            w: Complex = times(basis, gains * parts)
            w *= (total(powers) / total(powers * gains)) ** restored
            return w

        plain = wiener(shares, 1)
        kept, removed = (squared(output_of(w, spectra)) for w in (plain, plain - d))
        # The masks leak, which draws each share towards a half.
        sharpened = shares**2 / (shares**2 + (1 - shares) ** 2)
        return d + rival_evidence(kept, removed) * (wiener(sharpened, RESTORED) - d)


def learned_steering(target: Complex, bins: Bins) -> Complex:
    """Return the target's response, relative to its part of delay and sum's output, (bin, m)."""
    cross = times(target, bins.delay_and_sum)
    power = inner(bins.delay_and_sum, cross).real
    return np.where(power > 0, cross / (power + TINY), bins.steering)


def rival_evidence(kept: Real, removed: Real) -> float:
    """Return from 0 to 1 how sure it is that the filter removes more than the target's echoes.

    Both are powers, (bin, frame). Echoes die away in the target's pauses, and never far exceed it.
    """
    if not (is_nonzero := removed.any(axis=0)).any():
        return 0.0
    # A few loud bins may have an echo that is louder than the target, so they count less.
    evened = 1 / np.sqrt(kept.mean(axis=1) + removed.mean(axis=1) + TINY)
    target, rest = _envelope((evened @ kept)[is_nonzero]), (evened @ removed)[is_nonzero]
    over_target = np.maximum(rest - target, 0).sum() / rest.sum()

    target, rest = _envelope(kept.sum(axis=0)[is_nonzero]), removed.sum(axis=0)[is_nonzero]
    is_pause = target <= np.quantile(target, PAUSES)
    in_pauses = np.mean((rest / rest.mean() - target / target.mean())[is_pause])
    signs = np.interp(in_pauses, IN_PAUSES, [0, 1]), np.interp(over_target, OVER_TARGET, [0, 1])
    return float(max(signs) * np.interp(rest.sum() / (kept.sum() + TINY), WORTHWHILE, [0, 1]))


def _envelope(power: Real) -> Real:
    """Return the highest of each frame's power and the decayed powers before it."""
    decay = np.log(DECAY) * np.arange(len(power))
    return np.exp(np.maximum.accumulate(np.log(power + TINY) - decay) + decay)


def covariances(spectra: Complex, bins: Bins) -> tuple[Complex, Complex]:
    """Return the sums of xxᴴ over the target's points and over all, each (bin, m, m)."""
    (count, _, m), frames = spectra.shape, spectra[:, ::2]  # they overlap enough to skip half
    power = energy(frames)
    z = (frames * (1 / np.sqrt(power + TINY))).astype(np.complex64)
    rays = [bins.responses[:, k] for k in _directions(z, power.sum(axis=(1, 2)), bins)]
    sums = np.empty((2, count, m, m), complex)
    for group in np.array_split(np.arange(count), -(-count * m * m // GROUP_ENTRIES)):
        diffuse = bins.diffuse[group]
        first = [_loaded(_outer(a[group]), 0) + REVERBERANT * diffuse for a in rays]
        outers = _packed(_outer(z[group]))
        masks = _masks(outers, np.stack([*first, diffuse], axis=1))
        shares = np.stack([masks[:, 0] + DIFFUSE_KEPT * masks[:, -1], masks.sum(axis=1)], axis=1)
        weighted = (shares * power[group].mT) @ outers  # in double precision
        sums[:, group] = _unpacked(weighted, m).swapaxes(0, 1)
    return sums[0], sums[1]


def _directions(z: Stack, power: Real, bins: Bins) -> list[int]:
    """Return the target's and the rivals' places on the grid. Each adds most to the others' fit."""
    strongest: Indices = np.sort(np.argsort(-power, kind="stable")[: 4 * SEARCHED_BINS])
    searched = strongest[:: -(-len(strongest) // SEARCHED_BINS)]
    fit = squared(z[searched, ::2].conj() @ bins.responses[searched].mT)
    # Neighbouring bins have the same source, but not the same grating lobes.
    fit = np.concatenate([half.sum(axis=0) for half in np.array_split(fit, 2)])

    def best_addition(to: list[int], allowed: Mask) -> int:
        explained = np.maximum(fit, fit[:, to].max(axis=1, keepdims=True)).sum(axis=0)
        return int(np.argmax(explained * allowed))

    def rivals_of(target: int) -> list[int]:
        found, is_apart = [target], np.minimum(*bins.separation_deg[[0, target]]) > APART_DEG
        for _ in range(RIVALS):
            found.append(best_addition(found, is_apart))
        return found[1:]

    target = best_addition(rivals_of(0), bins.separation_deg[0] < POINTING_DEG)
    return [target, *rivals_of(target)]


def _masks(outers: Stack, first: Complex) -> Stack:
    """Fit the mixture by expectation maximisation, and return the masks, (bin, class, frame).

    outers: zzᴴ for the unit vectors z, packed. first: the covariances, (bin, class, m, m).
    """
    m, prior = first.shape[-1], np.float32(1)
    B = first = _loaded(first, 1e-3)
    width = max(min(NEIGHBOURS, len(B) // 2), 1)
    for iteration in range(ITERATIONS + 1):
        F = inverse_factor(B)
        q = np.maximum(_packed(adjoint(F) @ F) @ outers.mT, 1e-4)  # zᴴB⁻¹z
        log_determinant = -2 * total(np.log(F.diagonal(0, -2, -1).real))
        fit = -m * np.log(q) - log_determinant.astype(q.dtype)
        masks = prior * np.exp(np.maximum(fit - fit.max(axis=1, keepdims=True), -50))
        masks /= masks.sum(axis=1, keepdims=True)
        if iteration < ITERATIONS:
            prior = (uniform_filter1d(masks, width, axis=0) + 1e-3) ** SHARPNESS
            B = (1 - MEMORY) * _loaded(_unpacked((masks / q) @ outers, m), 1e-4) + MEMORY * first
    return masks


def _outer(x: Stack) -> Stack:
    return x[..., np.newaxis] * x[..., np.newaxis, :].conj()


def _loaded(M: Stack, loading: float) -> Complex:
    """Return M with a mean eigenvalue of 1, plus loading·I, for any leading axes."""
    stack = np.ascontiguousarray(M, complex).reshape(-1, *M.shape[-2:])
    return loaded(stack, 1 / mean_eigenvalue(stack), loading).reshape(M.shape)


def _packed(M: Stack) -> Stack:
    """Return Hermitian matrices as m² real numbers each, whose dot product is tr(AB)."""
    return (M.real + M.imag).reshape(*M.shape[:-2], -1).astype(np.float32, copy=False)


def _unpacked(values: Stack, m: int) -> Complex:
    M = values.reshape(*values.shape[:-1], m, m).astype(float)
    return (M + M.mT) / 2 + 0.5j * (M - M.mT)
