"""Beamformers that train on the desired source's symbols d, and make the output y follow γd.

They do not use the steering vector. Their estimate v starts at zero, so the weights are inversely
proportional to the data's scale.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.rls import RlsFamily, load_inverse
from smcg_sim.algorithms.sg import Gradient, step_size
from smcg_sim.algorithms.steps import loading_for_power, loading_to_add
from smcg_sim.engine.algorithm import Algorithm, Forgetting, Ranges
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import anywhere, conj, dot, norm2, outer


def error(s: State, x: Snapshot) -> complex:
    """Return e* = (γd − vᴴr)*, with v from before this snapshot."""
    return s.gain * conj(x.symbol) - dot(x.r, s.v)


class Lms(Gradient):
    """Least mean squares: w ← w + μe*r. It is slow where the interferers are strong.

    Widrow and Hoff, "Adaptive switching circuits", 1960.
    """

    reads_symbols = True

    type: str = "lms"

    def init(self, setup: Setup) -> FieldValues:
        return super().init(setup) | {"v": np.zeros(setup.elements)}

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        s.v += step_size(s, x, norm2(x.r)) * error(s, x) * x.r
        s.w = s.v


class Nlms(Algorithm):
    """Normalised least mean squares: w ← w + μe*r/‖r‖².

    Nagumo and Noda, "A learning method for system identification", 1967.
    """

    reads_symbols = True
    tunable: ClassVar[Ranges] = {"step": (1e-3, 1.5)}

    type: str = "nlms"
    step: float = Field(0.2, gt=0, lt=2, description="μ")

    def init(self, setup: Setup) -> FieldValues:
        return {"v": np.zeros(setup.elements)}

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        s.v += s.step / norm2(x.r) * error(s, x) * x.r
        s.w = s.v


class TrainedRls(RlsFamily):
    """Recursive least squares: w = Pz, where P⁻¹ sums rrᴴ and z sums γd*r, both with forgetting.

    Haykin, "Adaptive Filter Theory".
    """

    reads_symbols = True
    tunable: ClassVar[Ranges] = {"forgetting": (0.9, 1), "loading": (1e-2, 1e5)}

    type: str = "trained-rls"
    forgetting: Forgetting = 0.999

    def loading_over_power(self, setup: Setup) -> float | None:
        """Return a light default loading, since training cannot cancel the signal."""
        return (self.relative_loading or 1e-4) if self.follows_data else None

    def init(self, setup: Setup) -> FieldValues:
        return super().init(setup) | {"v": np.zeros(setup.elements)}

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        loading = loading_for_power(s, x.r) + loading_to_add(s, x.r)
        if anywhere(loading > 0):
            load_inverse(s, loading)
        s.k = s.P @ x.r
        weight = 1 / (s.forgetting + dot(x.r, s.k).real)
        s.v += weight * error(s, x) * s.k
        s.w = s.v
        s.P = (s.P - weight * outer(s.k)) / s.forgetting
