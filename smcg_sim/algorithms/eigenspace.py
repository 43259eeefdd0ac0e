"""The eigenspace beamformer, and what eigenvalues tell others: the sources' count and the noise."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.core.numeric import Complex, Indices, Real
from smcg_sim.engine.algorithm import Batch, Ranges
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import (
    conditioned,
    coordinates,
    eigenpairs,
    loaded,
    mean_eigenvalue,
    times,
    total,
    unit,
    with_gain,
)

Rank = Annotated[
    int | None,
    Field(ge=1, le=10**6, description="number of sources; left out, by minimum description length"),
]


def description_lengths(values: Real, count: float) -> Real:
    """Return the description length of each rank, the highest first, from rising eigenvalues.

    Wax and Kailath, "Detection of signals by information theoretic criteria", 1985.
    """
    # With fewer snapshots than elements, the two swap roles: XXᴴ and XᴴX share their eigenvalues.
    m = min(values.shape[-1], round(count))
    K = max(values.shape[-1], count)
    values, noise = values[..., -m:], np.arange(1, m + 1)
    misfit = noise * np.log(values.cumsum(axis=-1) / noise) - np.log(values).cumsum(axis=-1)
    rank = m - noise
    return K * misfit + rank * (2 * m - rank) * np.log(K) / 2


def count_sources(values: Real, count: float) -> Indices:
    """Return the rank of minimum description length, (..., 1), from rising eigenvalues."""
    lengths = description_lengths(values, count)
    return lengths.shape[-1] - 1 - lengths.argmin(axis=-1, keepdims=True)


class Eigenspace(Batch):
    """w ∝ Σ uₖ(uₖᴴa)/λₖ over the largest eigenvalues of R.

    Projecting a on the sources' subspace removes most of any steering error. Use it at a high SNR
    with few sources: a signal too weak to be in that subspace is lost. It needs no geometry.

    Feldman and Griffiths, "A projection approach for robust adaptive beamforming", 1994.
    """

    vectorized = per_run_setup = True
    tunable: ClassVar[Ranges] = {"rank": (1, 16)}
    dimension_keys = ("rank",)
    source_count_key = "rank"

    type: str = "eigenspace"
    rank: Rank = None

    def weights(self, data: Data) -> Complex:
        values, U = data.once(eigenpairs)
        rank = self.rank or np.maximum(count_sources(values, data.effective_count), 1)
        z = coordinates(U, unit(data.steering)) * (np.arange(data.elements, 0, -1) <= rank)
        return with_gain(times(U, z / values), times(U, z), data, self.gain)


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
