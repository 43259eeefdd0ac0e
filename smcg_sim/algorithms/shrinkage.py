"""Diagonal loading that is worked out from the data."""

import numpy as np

from smcg_sim.core.numeric import Complex
from smcg_sim.engine.algorithm import Batch
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import (
    FLOOR,
    energy,
    loaded,
    mean_eigenvalue,
    solve_definite,
    with_gain,
)


class Shrinkage(Batch):
    """w ∝ ((1 − α/ν)R + αI)⁻¹a: the mix of R and νI with the least expected squared error.

    Use it with few snapshots. The loading fades as they grow in number, and the tolerance of a
    steering error with it. It has no parameter and needs no geometry.

    Li, Du and Stoica, "Fully automatic computation of diagonal loading levels for robust adaptive
    beamforming", 2008.
    """

    vectorized = per_run_setup = True

    type: str = "shrinkage"

    def weights(self, data: Data) -> Complex:
        R, a, K = data.covariance, data.steering, data.effective_count
        nu = mean_eigenvalue(R)
        size = energy(R.reshape(len(R), -1)) / nu / nu  # ‖R‖²/ν², and so ‖R − νI‖²/ν² + m
        rho = (data.fourth_moment[:, np.newaxis] / nu / nu - size) / K
        alpha = np.clip(rho / np.maximum(size - data.elements, FLOOR), FLOOR, 1)  # α/ν
        return with_gain(solve_definite(loaded(R, (1 - alpha) / nu, alpha), a), a, data, self.gain)
