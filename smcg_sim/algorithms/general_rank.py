"""Worst-case optimisation for a signal whose covariance has any rank."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.eigenspace import with_loading
from smcg_sim.algorithms.sectors import covariance_of, positions_of, view_of
from smcg_sim.core.numeric import Complex
from smcg_sim.engine.algorithm import Batch, Ranges
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import adjoint, eigh, inverse_factor, times, unit, with_gain


class GeneralRank(Batch):
    """w is the principal eigenvector of (R + loading·σ²I)⁻¹(Rₛ − radius·‖Rₛ‖·I).

    Rₛ is the presumed covariance of the signal. w has the best SINR in the worst case, over errors
    of bounded Frobenius norm in both R and Rₛ. Use it for a signal that is scattered or that
    fluctuates. With no spread, Rₛ is aaᴴ and it needs no geometry.

    Shahbazpanahi, Gershman, Luo and Wong, "Robust adaptive beamforming for general-rank signal
    models", 2003.
    """

    vectorized = per_run_setup = True
    tunable: ClassVar[Ranges] = {"radius": (0.02, 0.98), "loading": (1e-2, 1e4)}

    type: str = "general-rank"
    radius: float = Field(
        0.3, ge=0, lt=1, description="the largest error in Rₛ, over its largest eigenvalue"
    )
    loading: float = Field(
        30.0, ge=0, le=1e30, description="the largest error in R, in multiples of the noise power"
    )
    spread_deg: float = Field(
        0.0, ge=0, le=45, description="the signal is presumed to be spread evenly over ± this angle"
    )

    @property
    def needs_geometry(self) -> bool:  # type: ignore[override]
        return self.spread_deg > 0

    def signal_responses(self, data: Data) -> Complex:
        """Return rows d, (run, row, m), such that Rₛ = Σ ddᴴ."""
        if not self.spread_deg:
            return data.steering[:, np.newaxis]
        positions = positions_of(data.manifold)
        elevation = data.manifold.look_elevation_deg
        cycles = np.linalg.norm(np.ptp(positions, axis=0)) * np.radians(self.spread_deg)
        nodes, shares = np.polynomial.legendre.leggauss(min(8 + int(4 * cycles), 512))
        across, up = np.outer([0, 1] if view_of(data.manifold).axis == "z" else [1, 0], nodes)
        D = data.manifold(
            data.look_deg[:, np.newaxis] + self.spread_deg * across,
            elevation + self.spread_deg * up,
        )
        return D * np.sqrt(shares)[:, np.newaxis]

    def weights(self, data: Data) -> Complex:
        D = self.signal_responses(data)
        largest = np.linalg.eigvalsh(D @ adjoint(D))[:, -1:]
        Rs = covariance_of(D, 1 / largest)
        F = inverse_factor(with_loading(data.covariance, self.loading, data))
        U = eigh(F @ (Rs - self.radius * np.eye(data.elements)) @ adjoint(F))[1]
        return with_gain(times(adjoint(F), U[..., -1].copy()), unit(data.steering), data, self.gain)
