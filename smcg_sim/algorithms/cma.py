"""The least-squares constant modulus algorithm."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.worst_case import WorstCase
from smcg_sim.core.numeric import Complex
from smcg_sim.engine.algorithm import Batch, Ranges
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import conditioned, solve_definite, times, unit, with_gain


class Cma(Batch):
    """Repeat w ← R⁻¹b, where b is the mean of r·y*/|y| over the snapshots, and y = wᴴr.

    It seeks an output of constant modulus, so use it on PSK or FM. It starts from `worst-case`,
    which keeps it from locking on to a stronger interferer. It needs no geometry.

    Agee, "The least-squares CMA: a new technique for rapid correction of constant modulus
    signals", 1986.
    """

    vectorized = per_run_setup = True
    history = 2048
    tunable: ClassVar[Ranges] = {"iterations": (1, 30)}

    type: str = "cma"
    iterations: int = Field(8, ge=1, le=1000, description="passes over the snapshots")

    def weights(self, data: Data) -> Complex:
        X = data.snapshots[:, -round(data.effective_count) :]  # none that are forgotten
        R = conditioned(X.mT @ X.conj())
        w = WorstCase().weights(data)
        for _ in range(self.iterations):
            b = unit(times(X.mT, np.sign(times(X, w.conj())).conj()))
            w = solve_definite(R, b)
        return with_gain(w, b, data, self.gain)
