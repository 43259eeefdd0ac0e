"""The multistage Wiener filter."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.core.numeric import Complex
from smcg_sim.engine.algorithm import Batch, Ranges
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import FLOOR, TINY, on_each, unit, with_gain
from smcg_sim.engine.vectors import Window, dot, norm2

W, NEW, POWER, CROSS = range(4)  # the places of w, a new filter, and each stage's correlations


def stages(R: Window, T: Window, x: Window, _: float) -> None:
    """Turn x[W] from the unit vector a into the weights. `v @ R` is Rv.

    Each stage's filter T[k] is the part of R·T[k − 1] that is new, so TᴴRT is tridiagonal. The
    backward recursion then solves it, with one scalar Wiener filter for each stage.
    """
    T[0] = x[W]
    for k in range(len(T)):
        x[NEW] = T[k] @ R
        x[POWER, k] = dot(T[k], x[NEW]).real + FLOOR
        if k + 1 < len(T):
            for j in range(2 * k + 2):  # once leaves too much rounding beside a strong interferer
                x[NEW] = x[NEW] - dot(T[j % (k + 1)], x[NEW]) * T[j % (k + 1)]
            size = np.sqrt(norm2(x[NEW])) + TINY
            x[CROSS, k] = size * (size > FLOOR)  # or the subspace has stopped growing
            T[k + 1] = x[CROSS, k].real / size / size * x[NEW]
    x[W] = T[len(T) - 1]
    error = x[POWER, len(T) - 1].real
    for k in range(len(T) - 2, -1, -1):
        gain = x[CROSS, k].real / error
        x[W] = T[k] - gain * x[W]
        error = x[POWER, k].real - gain * x[CROSS, k].real


class Mswf(Batch):
    """w ∝ T(TᴴRT)⁻¹Tᴴa, where T spans a, Ra, …, R^(rank − 1)a.

    It adapts in few dimensions, so use it on a large array with few snapshots. It does not
    tolerate a steering error at a high SNR. It needs no geometry.

    Goldstein, Reed and Scharf, "A multistage representation of the Wiener filter based on
    orthogonal projections", 1998.
    """

    vectorized = per_run_setup = True
    tunable: ClassVar[Ranges] = {"rank": (1, 16)}
    dimension_keys = ("rank",)

    type: str = "mswf"
    rank: int = Field(
        4, ge=1, le=10**6, description="dimensions of the subspace, including a; limited to m"
    )

    def weights(self, data: Data) -> Complex:
        R = data.covariance
        a = unit(data.steering)
        rank = min(self.rank, data.elements)
        return with_gain(on_each(stages, R, a, rows=rank).vector, a, data, self.gain)
