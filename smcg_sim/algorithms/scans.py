"""The two sums over many directions that scanning methods spend their time on."""

import numpy as np

from smcg_sim.core.numeric import Complex, Real
from smcg_sim.engine.stacked import Array, adjoint, mean_eigenvalue, times


def covariance_of(D: Complex, powers: Real) -> Complex:
    """Return Σ p·ddᴴ, (run, m, m), over the rows d of D, for powers of (run, row)."""
    return (D.mT * powers[..., np.newaxis, :]) @ D.conj()


class Scan:
    """Sums over the rows d of `responses`, (direction, m), on any array."""

    def __init__(self, responses: Complex) -> None:
        self.responses = np.asfortranarray(responses)  # BLAS is twice as fast on long columns

    def covariance(self, powers: Real) -> Complex:
        """Return Σ p·ddᴴ, (run, m, m), for powers of (run, direction)."""
        return covariance_of(self.responses, powers)

    def quadratic(self, M: Array) -> Real:
        """Return dᴴMd, (run, direction), for a Hermitian M of (run, m, m)."""
        return np.vecdot(self.responses, self.responses @ M.mT).real

    def power(self, F: Complex) -> Real:
        """Return ‖Fd‖², (run, direction), for F of (run, row, m). It is kept above zero."""
        if F.shape[1] == 1:
            parts = times(self.responses, F[:, 0]).view(float)
            parts *= parts  # in place, as fresh memory would cost more than the arithmetic
            return parts[:, ::2] + parts[:, 1::2] + 1e-30
        M = adjoint(F) @ F
        return np.maximum(self.quadratic(M), 1e-14 * mean_eigenvalue(M))


class CoarrayScan(Scan):
    """The same in far fewer operations on a regular array, where most entries of ddᴴ repeat.

    `lag` numbers the m² entries, with one number for those that are equal or conjugate. `side` is
    1 or −1 for the two kinds of a conjugate pair, and 0 for a real entry.
    """

    def __init__(self, responses: Complex, lag: Array, side: Real) -> None:
        super().__init__(responses)
        kept = np.flatnonzero(side >= 0)
        self.order = kept[lag[kept].argsort(kind="stable")]
        self.starts = np.searchsorted(lag[self.order], np.arange(lag.max() + 1))
        first = self.order[self.starts]
        row, column = np.divmod(first, responses.shape[1])
        self.entries = np.ascontiguousarray(responses[:, row] * responses[:, column].conj())
        self.copies, self.places = 1 + side[first], lag + len(first) * (side < 0)

    def covariance(self, powers: Real) -> Complex:
        sums = times(self.entries.view(float).T, powers).view(complex)
        both = np.concatenate([sums, sums.conj()], axis=-1)
        return both.take(self.places, axis=-1).reshape(-1, *2 * self.responses.shape[1:])

    def quadratic(self, M: Array) -> Real:
        sums = np.add.reduceat(M.reshape(len(M), -1).take(self.order, -1), self.starts, axis=-1)
        return times(self.entries.view(float), (self.copies * sums).view(float))


def scan_of(responses: Complex) -> Scan:
    """Return the fastest scan for these responses, (direction, m)."""
    # Two entries of ddᴴ count as the same if they are equal in a sum with irregular weights.
    count, m = responses.shape
    total = covariance_of(responses, np.sin(np.arange(count) ** 2) * m / np.sqrt(count))
    signature = ((total + adjoint(total)) / 2).ravel().round(11)
    distinct, lag = np.unique(signature.real + 1j * abs(signature.imag), return_inverse=True)
    is_regular = len(distinct) <= 2 * m
    return CoarrayScan(responses, lag, np.sign(signature.imag)) if is_regular else Scan(responses)
