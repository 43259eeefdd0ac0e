"""Interference covariance reconstruction, with an estimate of the steering vector."""

import numpy as np

from smcg_sim.algorithms.integrals import Integrating, SplitSpectrum
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import (
    adjoint,
    eigen,
    inner,
    inverse_factor,
    normalised,
    secular_root,
    squared,
    times,
    with_gain,
)


class Reconstruction(Integrating):
    """w ∝ C⁻¹b, where C = ∫ ddᴴ/(dᴴR⁻¹d) over the directions outside the signal's sector.

    The estimate b minimises bᴴR⁻¹b under aᴴb = ‖a‖² and bᴴCb ≤ aᴴCa. C holds no signal, so the
    SINR stays near the optimum at any SNR. Use it on a calibrated array: it puts its nulls where
    the nominal geometry says that the interferers are.

    Gu and Leshem, "Robust adaptive beamforming based on interference covariance matrix
    reconstruction and steering vector estimation", 2012.
    """

    type: str = "reconstruction"

    def weights(self, data: Data) -> Complex:
        R, a = normalised(data)
        whitening = inverse_factor(R)
        C = SplitSpectrum(data, whitening, self).outside()

        # b ∝ (R⁻¹ + μC)⁻¹a. In the basis V, C is I and R⁻¹ is diagonal.
        F = adjoint(inverse_factor(C))
        G = whitening @ F
        values, U = eigen(adjoint(G) @ G)
        V = F @ U
        z = times(adjoint(V), a)
        limit = inner(a, times(C, a)).real

        def slack(S1: Real, S2: Real, S3: Real) -> tuple[Real, Real]:
            return np.log(limit * S1**2 / S2), 2 * (S3 / S2 - S2 / S1)

        mu = secular_root(slack, squared(z), values, np.sqrt(values[:, :1] * values[:, -1:]))
        b = times(V, z / (values + mu))
        return with_gain(times(F, times(adjoint(F), b)), b, data, self.gain)
