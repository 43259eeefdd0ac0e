"""Finds the sources in a covariance, by weighted subspace fitting.

Plane waves are fitted jointly to the eigenvectors that stand above the noise. Coherent sources
share an eigenvector, so there may be more waves than eigenvectors. A receiver's faults also raise
eigenvalues, so there may be fewer. Each row of a manifold is the response to one direction.

The constants are fitted. docs/scan.md gives the results on scenes that were not used for that.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc

from smcg_sim.core.numeric import Complex, Indices, Mask, Real
from smcg_sim.recordings import limits
from smcg_sim.recordings.spectra import FLOOR, falling_eigenpairs, peaks, share_in

MAX_ECHOES = 4  # the most coherent sources that it finds in addition

MARGIN = 1.3  # the factor by which an eigenvalue must exceed what noise would give
CLEAR_GAP = 10.0  # a ratio of two eigenvalues that separates them, however uneven the noise is
ARTEFACTS = 1e-3  # of the largest eigenvalue: the level of a receiver's images and distortion
MODEL_ERROR = 0.01  # the share of a response's power that is wrong even on a calibrated array
WEAKEST_ECHO = 0.05  # of its source's power; coupling between elements looks like weaker ones
FALSE_ECHO = 1e-3  # the chance that random calibration errors are taken for an echo
STRONG = 0.05  # of the strongest source's power; a weaker source has to fit better
STRONG_MISFIT, WEAK_MISFIT = 0.6, 0.2  # upper limits, as shares of an arbitrary vector's misfit
STARTS, SWEEPS = 3, 30  # starting points and passes of the search


class Eigenvectors(NamedTuple):
    """The eigenvectors of a covariance, after each channel is divided by its noise amplitude."""

    noise_amplitude: Real  # (channel,), up to a common factor
    values: Real  # the largest first
    vectors: Complex
    snapshots: int

    def ranks(self) -> list[int]:
        """Return the sizes that the signal subspace may have, in rising order.

        Its last eigenvalue is too large for white noise, and is followed by a gap that is wider
        than all later eigenvalues span. Coloured noise gives no such gap.
        """
        values = self.values[: self.snapshots]  # with few snapshots, the others are zero
        if len(values) == 1:
            return [1]
        later = np.arange(len(values) - 1, 0, -1)
        noise = np.cumsum(values[:0:-1])[::-1] / later
        freedom = max(len(self.values), self.snapshots) - np.arange(len(later))
        spread = (1 + 2 * np.sqrt((later + 1) / freedom) + 4 / np.sqrt(later * freedom)) ** 2
        is_large = values[:-1] > MARGIN * spread * noise
        is_large[min(self.snapshots // 2, limits.SOURCES) :] = False

        margin = MARGIN * np.minimum(1 + np.sqrt(ARTEFACTS * values[0] / values[:-1]), 2.3)
        span = values[1:] / values[-1]
        span[-1] = 3  # one eigenvalue does not show how uneven the noise is
        gap = np.minimum(margin * span, CLEAR_GAP)
        found = np.flatnonzero(is_large & (values[:-1] > gap * values[1:])) + 1
        return sorted({1, *found.tolist()}) if is_large.any() else []

    def whitened(self, manifold: Complex) -> Complex:
        """Return the responses on the scale of the eigenvectors, with unit norm."""
        scaled = manifold / self.noise_amplitude
        return scaled / np.linalg.norm(scaled, axis=-1, keepdims=True)

    def weighted(self, rank: int) -> Complex:
        """Return the first eigenvectors, scaled down where noise makes them uncertain."""
        values, noise = self.values[:rank], self.values[rank:].mean()
        excess = np.maximum(values - noise, FLOOR * noise)
        error = (len(self.values) - rank) / self.snapshots * (values / excess) * (noise / excess)
        return self.vectors[:, :rank] / np.sqrt(1 + error / MODEL_ERROR)


class Sources(NamedTuple):
    places: Indices  # rows of the manifold
    misfit: Real  # the share of each source's measured response that no wave explains
    rank: int = 1  # of the signal subspace
    are_coherent: bool = False  # whether some of them share an eigenvector


def subspace_of(covariance: Complex, snapshots: int) -> Eigenvectors:
    """Estimate each channel's noise and the signal subspace in turn, as factor analysis does."""
    m, rank = len(covariance), 0
    subspace = Eigenvectors(np.ones(m), *falling_eigenpairs(covariance), snapshots)
    for _ in range(4 if snapshots >= 10 * m else 0):
        # With a rank of 0, this is the part of each channel that the others cannot predict.
        shares = abs(subspace.vectors[:, rank:]) ** 2 + FLOOR
        noise = shares.sum(axis=1) / (shares @ (1 / subspace.values[rank:]))
        amplitude = subspace.noise_amplitude * np.sqrt(noise)
        whitened = covariance / np.outer(amplitude, amplitude)
        subspace = Eigenvectors(amplitude, *falling_eigenpairs(whitened), snapshots)
        rank = max(subspace.ranks(), default=0)
    return subspace


def find_sources(
    covariance: Complex, snapshots: int, manifold: Complex, count: int | None = None
) -> tuple[Eigenvectors, Sources]:
    """Return `count` sources, or as many as the data show, and the subspace that gave them."""
    m = len(covariance)
    subspace = subspace_of(covariance, snapshots)
    found = _sources_in(subspace, manifold, count)
    # Too many sources leave each channel's noise undetermined (Ledermann's bound). Then equal
    # noise is assumed, if that fits as well as a calibrated array does.
    plain = Eigenvectors(np.ones(m), *falling_eigenpairs(covariance), snapshots)
    rank = count or max(plain.ranks(), default=0)
    if (m - rank) ** 2 < m + rank:
        other = _sources_in(plain, manifold, count)
        if len(other.places) >= len(found.places) and (other.misfit < MODEL_ERROR).all():
            return plain, other
    return subspace, found


def _sources_in(subspace: Eigenvectors, manifold: Complex, count: int | None) -> Sources:
    """Return `count` sources, or else those of the smallest signal subspace that has the most."""
    manifold = subspace.whitened(manifold)
    if count:
        places = _Fit(subspace.weighted(count), manifold).grown([], count)
        misfit, _ = _misfits(subspace, count, manifold[places])
        return Sources(np.array(places), misfit, count, count > max(subspace.ranks(), default=0))
    best, places = Sources(np.zeros(0, np.intp), np.zeros(0)), []
    for rank in subspace.ranks():
        fit = _Fit(subspace.weighted(rank), manifold)
        places = fit.grown(places, rank)
        waves = fit.with_echoes(places)
        misfit, is_source = _misfits(subspace, rank, manifold[waves])
        if is_source.sum() > len(best.places):
            best = Sources(np.array(waves)[is_source], misfit[is_source], rank, len(waves) > rank)
    return best


def aliases(manifold: Complex, place: int, misfit: float, circular: bool) -> Indices:
    """Return the other directions whose response cannot be distinguished from that at `place`."""
    likeness = share_in(manifold[[place]].T / np.linalg.norm(manifold[place]), manifold)
    lobes = peaks(likeness, circular)
    tolerance = max(_grid_error(manifold), np.clip(misfit, 0.001, 0.05))
    others = lobes[likeness[lobes] > 1 - tolerance]
    return np.sort(np.delete(others, np.argsort(abs(others - place))[:1]))


class _Fit:
    """Waves that span a signal subspace, found by alternating projection."""

    def __init__(self, signal: Complex, manifold: Complex) -> None:
        self.signal, self.manifold = signal, manifold
        self._signal_overlap = manifold @ signal.conj()
        self._overlap = cache(lambda place: manifold @ manifold[place].conj())

    def unexplained(self, places: list[int]) -> Complex:
        basis = np.linalg.qr(self.manifold[places].T).Q
        return self.signal - basis @ (basis.conj().T @ self.signal)

    def residual(self, places: list[int]) -> float:
        return float(_power(self.unexplained(places)).sum())

    def gains(self, places: list[int]) -> Real:
        """Return how far one more wave, at each row of the manifold, would lower the residual."""
        if not places:
            return _power(self._signal_overlap)
        basis, triangle = np.linalg.qr(self.manifold[places].T)
        overlap = np.transpose(list(map(self._overlap, places))) @ np.linalg.pinv(triangle).conj()
        explained = self._signal_overlap - overlap @ (basis.T @ self.signal.conj())
        return _power(explained) / np.maximum(1 - _power(overlap), 1e-6)

    def grown(self, places: list[int], count: int) -> list[int]:
        """Add waves up to `count`, and move each in turn to its best place until none moves."""
        while len(places) < count:
            places = [*places, int(self.gains(places).argmax())]
        for _ in range(SWEEPS):
            before, places = places, self._pairs_moved(places)
            for _ in range(count):
                places = [*places[1:], int(self.gains(places[1:]).argmax())]
            if places == before:
                break
        return places

    def _pairs_moved(self, places: list[int]) -> list[int]:
        """Move the waves within one beam apart or together, which single moves do too slowly."""
        last = len(self.manifold) - 1
        for low, high in pairwise(np.argsort(places).tolist()):
            if abs(self._overlap(places[low])[places[high]]) > 0.5:
                trials = [places]
                for step in (sign * 2**k for k in range(9) for sign in (1, -1)):
                    trial = list(places)
                    trial[low], trial[high] = places[low] - step, places[high] + step
                    if 0 <= trial[low] < trial[high] <= last:
                        trials.append(trial)
                places = min(trials, key=self.residual)
        return places

    def with_echoes(self, places: list[int]) -> list[int]:
        """Add waves where they lower the residual by more than chance would: an F test."""
        m, rank = self.signal.shape
        tolerance = max(WEAKEST_ECHO, 2 * _grid_error(self.manifold))

        def freedom(waves: int) -> float:  # in complex numbers, of which an angle is half
            return m - waves - (waves - rank + 1) / 2

        best = places
        for count in range(rank + 1, rank + MAX_ECHOES + 1):
            if np.linalg.norm(self.unexplained(best), 2) ** 2 < tolerance or freedom(count) < 1:
                break
            gains = self.gains(places)
            starts = {int(gains.argmax()), *peaks(gains, circular=False)[:STARTS].tolist()}
            trials = [self.grown([*places, start], count) for start in sorted(starts)]
            places = min(trials, key=self.residual)
            before, after, added = self.residual(best), self.residual(places), count - len(best)
            if before - after < added * tolerance:
                continue
            chance = betainc(freedom(count), freedom(len(best)) - freedom(count), after / before)
            if chance * m**added < FALSE_ECHO:  # each wave has about m beams to choose from
                best = places
        return best


def _misfits(subspace: Eigenvectors, rank: int, responses: Complex) -> tuple[Real, Mask]:
    """Return each wave's misfit, and whether it is a source. The strongest always is.

    The misfit compares two parts of the signal vector that holds the most of the wave: what no
    wave explains, and what only this one explains.
    """
    vectors, separating = subspace.vectors[:, :rank], np.linalg.pinv(responses.T)
    amounts = separating @ vectors
    measured = amounts.conj() @ vectors.T
    unexplained = _power(measured - measured @ separating.T @ responses)
    unique = _power(amounts) ** 2 / _power(separating)
    misfit = unexplained / (unexplained + unique)
    power = abs(amounts) ** 2 @ subspace.values[:rank]
    arbitrary = 1 - 1 / (len(vectors) - len(responses) + 1)
    allowed = np.where(power > STRONG * power.max(), STRONG_MISFIT, WEAK_MISFIT) * arbitrary
    return misfit, (misfit < allowed) | (power == power.max())


def _grid_error(manifold: Complex) -> float:
    """Return the misfit of a wave that comes from halfway between two neighbouring rows."""
    norms = np.linalg.norm(manifold, axis=1)
    overlap = abs(np.vecdot(manifold[1:], manifold[:-1])) / (norms[1:] * norms[:-1])
    return float(1 - overlap.min()) / 2


def _power(rows: NDArray) -> Real:
    return np.vecdot(rows, rows).real
