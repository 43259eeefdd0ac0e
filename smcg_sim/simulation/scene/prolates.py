"""Splits a source with a flat spectrum into a few uncorrelated components.

Its covariance is the mean of a(f)a(f)ᴴ over its band. That equals Σ bₖbₖᴴ, where bₖ are the
coefficients of a(f) in any orthonormal functions of f. Each entry of a(f) is a bounded delay, so
the prolate spheroidal functions need the fewest.

Slepian and Pollak, "Prolate spheroidal wave functions, Fourier analysis and uncertainty I", 1961.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.numeric import Real


class Components(NamedTuple):
    """The coefficients are `weights` @ a(`nodes`). The first is the mean of a(f)."""

    nodes: Real  # (node,): frequencies from the source's centre, over its width
    shares: Real  # (node,): the weights of a mean over the band
    weights: Real  # (component, node)


@lru_cache(1024)
def components(longest_delay: float, tolerance: float) -> Components:
    """Return enough components to lose at most the share `tolerance` of any delay's power.

    `longest_delay` is in samples, at a rate that equals the source's width.
    """
    c = np.pi * longest_delay
    if c * c <= tolerance:
        return Components(np.zeros(1), np.ones(1), np.ones((1, 1)))
    with one_blas_thread:  # so that the cached bits do not depend on the caller's threads
        return _from_prolates(c, tolerance)


def _from_prolates(c: float, tolerance: float) -> Components:
    x, shares = np.polynomial.legendre.leggauss(2 * int(c / 2 + 2.5 * c ** (1 / 3) + 2))
    k, flat = np.arange(len(x)), np.sqrt(shares / 2)
    legendre = flat[:, np.newaxis] * np.polynomial.legendre.legvander(x, k[-1]) * np.sqrt(2 * k + 1)
    # Their differential equation has distinct eigenvalues, so every machine finds the same vectors.
    prolates = np.linalg.eigh(legendre * (k * (k + 1)) @ legendre.T + np.diag((c * x) ** 2))[1]
    prolates = prolates * np.sign(prolates[len(x) // 2])
    powers = abs(flat * np.exp(1j * c * x) @ prolates) ** 2  # the longest delay needs the most
    kept = prolates[:, : np.count_nonzero(powers[::-1].cumsum() > tolerance)]
    # This reflection makes the first function the constant.
    mirror = flat @ kept / np.linalg.norm(flat @ kept) + np.eye(1, kept.shape[1])[0]
    reflection = np.outer(mirror, mirror) / mirror[0] - np.eye(len(mirror))
    return Components(x / 2, shares / 2, reflection @ kept.T * flat)
