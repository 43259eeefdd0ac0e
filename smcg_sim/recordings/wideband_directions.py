"""Finds wideband sources, from the covariance and the frames of each bin of an STFT.

The candidates are the peaks of MUSIC, normalised in each bin. In a room most of them are echoes
or side lobes. A candidate is a source if it fits some bins' subspaces as a plane wave does, or if
it is the loudest direction in a fair share of the frames.

The constants are fitted. docs/scan.md gives the results on scenes that were not used for that.
"""

from collections.abc import Callable, Iterable

import numpy as np

from smcg_sim.core.numeric import Complex, Indices, Mask, Real
from smcg_sim.recordings import spectra
from smcg_sim.recordings.directions import MODEL_ERROR, Eigenvectors

FEWEST_BINS, SHARE_OF_BINS = 3, 0.04  # the bins that must fit a plane wave; a tone fills three
LOUDEST_SHARE = 0.1  # of the frames, each weighted by its lead over the next direction
CLEAR_LEAD = 6.0  # standard deviations of noise, under which a frame has no loudest direction
FEWEST_FRAMES, CHANCE = 4, 0.003  # a count and a share of frames that diffuse sound may still lead

Responses = Callable[[int], Complex]  # from a bin to its responses, (direction, m)


class BinSubspaces:
    """The eigenvectors of each bin's covariance, (bin, m, m), from this many independent frames."""

    def __init__(self, covariances: Complex, frames: int) -> None:
        self.covariances, m = covariances, covariances.shape[-1]
        self.subspaces = [
            Eigenvectors(np.ones(m), *spectra.falling_eigenpairs(R), frames) for R in covariances
        ]
        self.ranks = np.array([max(each.ranks(), default=0) for each in self.subspaces])

    def misfit(self, k: int, responses: Complex, rank: int) -> Real:
        """Return each response's share in the noise subspace of bin k."""
        return spectra.share_in(self.subspaces[k].vectors[:, rank:], responses)

    def spectra(self, responses: Responses) -> tuple[Real, Real, Real]:
        """Return the mean spectra of Capon and MUSIC, and each bin's mean misfit."""
        (capon, music), mean_misfit = np.zeros((2, len(responses(0)))), np.zeros(len(self.ranks))
        for k, rank in enumerate(self.ranks):
            D = responses(k)
            capon += spectra.capon_spectrum(self.covariances[k], D)
            mean_misfit[k] = self.misfit(k, D, rank).mean()
            # Reverberation hides the gap after all but the strongest source.
            values, m = self.subspaces[k].values, D.shape[1]
            wider = max(rank, np.sum(values[: m // 2] > 4 * values[-1]), 1)
            height = 1 / (self.misfit(k, D, wider) + MODEL_ERROR)
            music += max(rank > 0, spectra.FLOOR) * height / height.max()
        return capon / len(mean_misfit), music / len(mean_misfit), mean_misfit

    def are_plane_waves(self, A: Complex, mean_misfit: Real) -> Mask:
        """Return which candidates, (bin, candidate, m), fit closely. Earlier ones have priority."""
        misfits = np.array([self.misfit(k, A[k], rank) for k, rank in enumerate(self.ranks)])
        fits = misfits < MODEL_ERROR * mean_misfit[:, np.newaxis]
        # A diffuse field's subspace holds nearly every direction, so a fit there says nothing.
        fits &= (2 * mean_misfit > 1 - self.ranks / A.shape[-1])[:, np.newaxis]
        # A fit also says nothing in a bin where an earlier candidate has a grating lobe there.
        fits &= (correlations(A) < correlations(A).mean(axis=0) + 0.5).all(axis=2)
        fits &= fits.cumsum(axis=1) <= self.ranks[:, np.newaxis]
        fewest = max(min(FEWEST_BINS, len(A)), SHARE_OF_BINS * np.count_nonzero(self.ranks))
        return fits.sum(axis=0) >= fewest

    def powers(self, A: Complex) -> Real:
        """Return the mean power over the bins of sources with the responses A, (bin, source, m)."""
        (_, count, m), noise = A.shape, np.array([each.values[-1] for each in self.subspaces])
        excess = self.covariances - noise[:, np.newaxis, np.newaxis] * np.eye(m)
        separating = np.linalg.solve(A.conj() @ A.mT + 1e-6 * np.eye(count), A.conj())
        # At low frequencies least squares cannot separate them. Delay and sum bounds each one.
        powers = [np.vecdot(W, W @ excess).real for W in (separating, A.conj() / m)]
        return np.min(powers, axis=0).mean(axis=0)


def correlations(A: Complex) -> Real:
    """Return |aᴴb|²/m² of each candidate with each earlier one, (bin, candidate, candidate)."""
    return np.tril(abs(A @ A.conj().mT / A.shape[-1]) ** 2, -1)


def are_distinct(A: Complex) -> Mask:
    """Return which candidates differ from all earlier ones. A source's peak can split in two."""
    return (correlations(A).mean(axis=0) < 1 - MODEL_ERROR).all(axis=1)


def are_often_loudest(A: Complex, frames: Iterable[Complex]) -> Mask:
    """Return which candidates, (bin, candidate, m), lead in enough frames, each (bin, frame, m)."""
    (bins, count, _), leads = A.shape, np.zeros(A.shape[1])
    least, seen = CLEAR_LEAD / np.sqrt(bins), 0
    for X in frames:
        beams = abs(X @ A.conj().mT) ** 2 / np.maximum(np.vecdot(X, X).real, 1e-300)[..., None]
        # Noise gives each beam a mean of 1, so a source also has to lead that.
        power = np.pad(beams.mean(axis=0), [(0, 0), (0, 2)], constant_values=1)
        second, first = np.sort(power, axis=1)[:, -2:].T
        lead = np.where(first - second > least, first - second, 0)
        leads += np.bincount(power.argmax(axis=1), lead, count + 2)[:count]
        seen += len(lead)
    by_chance = least * (FEWEST_FRAMES + CHANCE * seen)
    return leads > max(LOUDEST_SHARE * leads.sum(), by_chance)


def prominent_peaks(spectrum: Real, circular: bool) -> Indices:
    """Return the places of the local maxima, first those that rise most over their surroundings."""
    from scipy.signal import peak_prominences

    places, count = spectra.peaks(spectrum, circular), len(spectrum) - 1
    padded = np.pad(spectrum, count, "wrap" if circular else "reflect")
    return places[np.argsort(-peak_prominences(padded, places + count)[0], kind="stable")]
