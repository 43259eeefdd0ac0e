"""What the array's geometry adds: each source's nominal response, and how well that fits."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval, polyvander

from smcg_sim.algorithms.robust_auto.subspace import (
    CLEAR,
    EVIDENCE,
    MAIN_BEAM,
    UNKNOWN_ERROR,
    Eigenbasis,
    Prior,
    evidence,
    find_signal,
)
from smcg_sim.algorithms.sectors import (
    CUBIC,
    Grid,
    covariance_of,
    grid_of,
    squared_norm,
    view_of,
)
from smcg_sim.core.numeric import Complex, Mask
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import (
    FLOOR,
    Real,
    Stack,
    adjoint,
    at,
    inner,
    solve_definite,
    squared,
    times,
    total,
    unit,
)

# These constants are fitted.
SAME = 0.95  # a direction with |dᴴb|² above this is the signal's, whatever its angle
EXPLAINED = 0.2  # a has a source of its own if it has this share of chance in the noise subspace


class CaponSpectrum(NamedTuple):
    """The Capon spectrum is 1/q, in multiples of the noise power. Arrays are (run, direction)."""

    grid: Grid
    q: Real

    def peaks(self) -> Mask:
        left, right = self.q.take(self.grid.left, axis=1), self.q.take(self.grid.right, axis=1)
        return (self.q < left) & (self.q <= right)

    def nearness(self, b: Complex) -> Real:
        """Return |dᴴb|² for each response d of the grid, (run, direction)."""
        return squared(times(self.grid.scan.responses, b.conj()))

    def responses_at(self, peaks: Stack, F: Complex) -> Complex:
        """Return the responses (run, peak, m) where q = ‖Fd‖² is least, within a step of the peaks.

        A strong source's peak is far narrower than a step, so Newton's method places it.
        """
        cubics, t = self.grid.cubics[peaks], np.zeros(peaks.shape)
        images = (cubics.reshape(len(F), -1, F.shape[-1]) @ F.mT).reshape(cubics.shape)
        slope = polyder(squared_norm(images))
        for _ in range(3):
            first, second = (polyval(t, c, tensor=False) for c in (slope, polyder(slope)))
            t = np.clip(t - first / np.maximum(second, FLOOR), -1, 1)
        return times(cubics.mT, polyvander(t, CUBIC - 1) + 0j)


def from_geometry(R: Eigenbasis, blind: Prior, data: Data, sector_deg: float, taper: Real) -> Prior:
    """Return weights that pass the signal's peak and null the rest, or else `blind`.

    `blind` is kept where the peaks do not fit the data. `taper` multiplies each channel of the
    nominal responses, (run, m).
    """
    m, taper = data.elements, taper / np.sqrt(np.mean(taper**2, axis=-1, keepdims=True))
    tapers = taper[:, np.newaxis] * taper[..., np.newaxis]
    grid = grid_of(data, view_of(data.manifold).step_deg)
    F = adjoint(R.vectors / np.sqrt(R.values[:, np.newaxis])) * taper[:, np.newaxis]
    spectrum = CaponSpectrum(grid, np.maximum(grid.scan.power(F), FLOOR))

    a = unit(data.steering)
    b, _, level = find_signal(R, blind)
    b = times(R.vectors, b)
    outside = grid.sector(data.look_deg, sector_deg).outside
    signal, is_seen, elsewhere = split(spectrum, outside, R, a, b, level)
    others = spectrum.peaks() & (np.arange(len(grid.angles)) != np.where(is_seen, signal, -1))
    highest = np.where(others, spectrum.q, np.inf).argsort(axis=-1, kind="stable")[:, : m - 1]
    peaks, found = np.hstack([signal, highest]), np.hstack([is_seen, at(others, highest)])
    E = unit(spectrum.responses_at(peaks, F) * taper[:, np.newaxis])
    shares = squared(E.conj() @ R.vectors)

    fits, error = calibration(R, shares, found)
    if not grid.axis:  # the scan covers few elevations, so its best fit says little of the rest
        error = np.full_like(error, UNKNOWN_ERROR)
    powers = found * (1 / (times(shares, 1 / R.values) + FLOOR) - 1)
    # The spectrum between the peaks covers sources that move or spread. Near the look direction it
    # is mostly the signal's own skirt, so a fitted factor fades it out.
    spread = elsewhere * (1 / spectrum.q - 1) * (1 - spectrum.nearness(a)) ** 4
    C = grid.scan.covariance(spread * (m / len(grid.angles))) * tapers
    nulled = found & at(elsewhere, peaks)
    C += covariance_of(E, powers * nulled) + np.eye(m)
    d = np.where(is_seen, E[:, 0], times(R.vectors, blind.response))
    modelled = Prior(R.coordinates(solve_definite(C, d)), R.coordinates(d), error)
    # These weights may lose a source in the main beam only if the peaks account for it.
    kept = find_signal(R, modelled)
    is_lost = (level > CLEAR) & ((kept.level == 1) | (kept.error > 1 - MAIN_BEAM))
    fits &= ~is_lost | (inner(b, solve_definite(C + covariance_of(E, powers), b)).real < 0.03)
    # A peak that fits poorly may still find a source where the look direction has missed it.
    guess = np.where(level < CLEAR, R.coordinates(d), blind.response)
    return Prior(
        *(np.where(fits, *both) for both in zip(modelled, Prior(guess, guess), strict=True))
    )


def split(
    spectrum: CaponSpectrum, outside: Mask, R: Eigenbasis, a: Complex, b: Complex, level: Real
) -> tuple[Stack, Mask, Mask]:
    """Return the index of the signal's peak, whether it has one, and the other directions.

    b and `level` are the signal's response and level, as the covariance alone gives them.
    """
    nearness, q = spectrum.nearness(a), spectrum.q
    in_beam, noise = nearness > MAIN_BEAM, ~R.is_source
    # The signal is sought beyond the main beam only if no source lies in the look direction.
    is_explained = total(squared(R.coordinates(a)) * noise) < EXPLAINED * total(noise) / a.shape[-1]
    sector = ~outside & (in_beam | ~is_explained)
    # A peak far stronger than the signal, and unlike it, hides a signal that has no peak.
    match = spectrum.nearness(b)
    is_like = (match > 0.7 * squared(inner(b, a))) | (CLEAR * level * q > 1) | (level == 1)
    candidates = spectrum.peaks() & (sector | in_beam) & (q < 1 - MAIN_BEAM) & is_like
    signal = (candidates * match).argmax(axis=-1, keepdims=True)
    is_seen = at(candidates, signal)
    centre = np.where(is_seen, spectrum.grid.scan.responses[signal[:, 0]], a)
    # A low peak, from a weak source or a poor calibration, is less sure of its direction.
    near = np.maximum(nearness, spectrum.nearness(centre)) > SAME - np.minimum(q, 0.2)
    return signal, is_seen, ~sector & ~near


def calibration(R: Eigenbasis, shares: Real, found: Mask) -> tuple[Mask, Real]:
    """Return whether the peaks fit better than chance, and the error of the best interferer.

    A true response lies in the sources' subspace, so what a nominal one has outside it is error.
    Uneven noise counts as sources too, so the subspace is cut where the evidence is the strongest.
    `shares` is each peak's energy along each eigenvector, (run, peak, m), with the signal's first.
    """
    m = shares.shape[-1]
    n, misfit = np.arange(1, m), np.maximum(shares.cumsum(axis=-1)[..., :-1], FLOOR)
    tries = m / np.sqrt(misfit) / np.e  # the scan had about so many chances of so close a fit
    each = np.maximum(evidence(misfit, n / m, m) - np.log(tries), 0)
    support = (each * found[..., np.newaxis]).sum(axis=1) * R.is_source[:, 1:]
    cut = support.argmax(axis=-1, keepdims=True)
    outside = at(misfit[:, 1:], cut[..., np.newaxis])[..., 0]
    least = outside.min(axis=-1, keepdims=True, where=found[:, 1:], initial=1)
    # The misfit is scaled up to all m dimensions, and half of it is put down to sampling.
    return at(support, cut) > EVIDENCE, np.minimum(least * m / n[cut] / 2, 1)
