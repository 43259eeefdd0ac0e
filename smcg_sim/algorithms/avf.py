"""The auxiliary-vector filter."""

from typing import ClassVar

from pydantic import Field

from smcg_sim.core.numeric import Complex
from smcg_sim.engine.algorithm import Batch, Ranges
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import FLOOR, TINY, on_each, unit, with_gain
from smcg_sim.engine.vectors import Window, dot, norm2

W, A, G, RW, RG = range(5)  # the places of w, a, g, Rw and Rg


def descend(R: Window, _: Window, x: Window, iterations: float) -> None:
    """Turn x[W] from the unit vector a into the weights. `v @ R` is Rv."""
    x[A] = x[W]
    x[RW] = x[W] @ R
    for _iteration in range(int(iterations)):
        x[G] = x[RW] - dot(x[A], x[RW]) * x[A]
        x[RG] = x[G] @ R
        size = norm2(x[G])  # which is gᴴRw
        step = size * (size > FLOOR**2) / (dot(x[G], x[RG]).real + FLOOR * size + TINY)
        x[W] = x[W] - step * x[G]
        x[RW] = x[RW] - step * x[RG]


class Avf(Batch):
    """From delay and sum, repeat g = ΠRw and w ← w − (gᴴRw/gᴴRg)·g.

    The sequence tends to the sample MVDR weights, and stopping early acts as loading does. Use it
    with few snapshots, or to avoid an inversion. It needs no geometry.

    Pados and Karystinos, "An iterative algorithm for the computation of the MVDR filter", 2001.
    """

    vectorized = per_run_setup = True
    tunable: ClassVar[Ranges] = {"iterations": (1, 200)}

    type: str = "avf"
    iterations: int = Field(8, ge=1, le=10**4, description="number of auxiliary vectors")

    def weights(self, data: Data) -> Complex:
        R, a = data.covariance, unit(data.steering)
        return with_gain(on_each(descend, R, a, self.iterations).vector, a, data, self.gain)
