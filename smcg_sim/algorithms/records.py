"""What algorithms and bounds are told. Both records may gain fields, so read them by name."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcg_sim.kernels.primitives import Vector


class Setup(NamedTuple):
    """What is known before the first snapshot."""

    steering: NDArray[np.complex128]  # the presumed a, of any norm
    noise_power: float | None  # σ² per element; None on recorded data unless the caller knows it
    data_power: float | None  # ‖r‖²/m of the first non-zero snapshot; None in a simulation

    @property
    def elements(self) -> int:
        return len(self.steering)


class Snapshot(NamedTuple):
    r: Vector
    y: complex  # wᴴr, with the weights from before this snapshot
    delta: float  # the bound δ; NaN for an algorithm with none
    number: int  # from 1; all-zero snapshots are not counted
