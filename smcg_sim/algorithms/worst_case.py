"""Worst-case optimisation over a sphere, which is also the robust Capon beamformer."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.core.numeric import Complex, Real
from smcg_sim.engine.algorithm import Batch, Ranges
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import (
    at,
    coordinates,
    eigenpairs,
    secular_root,
    squared,
    times,
    unit,
    with_gain,
)


class WorstCase(Batch):
    """w ∝ (R + ℓI)⁻¹a, where ℓ solves ‖ℓ(R + ℓI)⁻¹a‖ = radius·‖a‖.

    It keeps the gain on every vector within that distance of a. Use it when you can bound the
    steering error but know nothing of its kind. It needs no geometry.

    Vorobyov, Gershman and Luo, "Robust adaptive beamforming using worst-case performance
    optimization: a solution to the signal mismatch problem", 2003. The same weights are in Li,
    Stoica and Wang, "On robust Capon beamforming and diagonal loading", 2003.
    """

    vectorized = per_run_setup = True
    tunable: ClassVar[Ranges] = {"radius": (0.02, 0.95)}

    type: str = "worst-case"
    radius: float = Field(
        0.55, gt=0, lt=1, description="the largest steering error, divided by ‖a‖"
    )

    def weights(self, data: Data) -> Complex:
        values, U = data.once(eigenpairs)
        z = coordinates(U, unit(data.steering))

        def distance(S1: Real, S2: Real, S3: Real) -> tuple[Real, Real]:
            return np.log(S2) - 2 * np.log(self.radius), 2 * (1 - S3 / S2)

        # ℓ is near the eigenvalue under which radius² of a's energy lies.
        shares = squared(z)
        near = (shares.cumsum(axis=-1) > self.radius**2).argmax(axis=-1, keepdims=True)
        loading = secular_root(distance, shares, values, at(values, near))
        v = z / (values + loading)
        return with_gain(times(U, v), times(U, values * v), data, self.gain)
