"""Diagonal loading in multiples of the noise power, for batch methods."""

import numpy as np

from smcg_sim.algorithms.eigenspace import count_sources
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import conditioned, eigenpairs, loaded, mean_eigenvalue, total


def noise_share(data: Data) -> Real:
    """Return σ² over the data's power per element, (run, 1).

    An unknown σ² is the mean of the eigenvalues that do not count as sources.
    """
    if data.noise_power is not None:
        return data.noise_power[:, np.newaxis] / mean_eigenvalue(data.covariance)
    values = data.once(eigenpairs)[0]
    is_noise = np.arange(data.elements, 0, -1) > count_sources(values, data.effective_count)
    return total(values * is_noise) / total(is_noise)


def with_loading(R: Complex, loading: float, data: Data) -> Complex:
    """Return R + loading·σ²I, conditioned, for R of (run, m, m) in the data's units."""
    return conditioned(loaded(R, 1 / mean_eigenvalue(data.covariance), loading * noise_share(data)))
