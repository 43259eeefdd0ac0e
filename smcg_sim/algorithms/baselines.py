"""The two beamformers that adaptive ones are measured against."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.base import Loadable
from smcg_sim.engine.algorithm import Algorithm, Forgetting, Periodic, Ranges
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import dot, norm2, outer, solve


class Das(Algorithm):
    """Delay and sum: the weights stay as they start."""

    type: str = "das"

    @staticmethod
    def check(s: State, x: Snapshot) -> bool:
        return False


class Smi(Loadable, Periodic):
    """Sample matrix inversion: w ∝ (S/K + loading·σ²I)⁻¹a, where S sums K outer products."""

    usual_loading = 10.0
    tunable: ClassVar[Ranges] = {"loading": (1e-2, 1e4), "forgetting": (0.9, 1)}

    type: str = "smi"
    loading: float = Field(
        10.0, ge=0, description="diagonal loading, in multiples of the noise power"
    )
    forgetting: Forgetting = 1.0

    def init(self, setup: Setup) -> FieldValues:
        m, diagonal = setup.elements, self.first_diagonal(setup) or 0.0
        loading = 0.0 if diagonal else self.loading
        # Where the noise is unknown, it is taken as 20 dB under the data.
        share = 0.0 if setup.noise_power else 0.01 * loading / m
        return super().init(setup) | {
            "S": diagonal * np.eye(m),
            "v": np.zeros(m),
            "trace": 0.0,
            "total": 0.0,
            "loading": loading * (setup.noise_power or 0.0),
            "share": max(share, 1e-14),  # of the trace; it keeps S solvable without full rank
        }

    @staticmethod
    def observe(s: State, x: Snapshot) -> None:
        if s.forgetting < 1:
            s.S *= s.forgetting
            s.trace, s.total = s.forgetting * s.trace, s.forgetting * s.total
        s.S += outer(x.r)
        s.trace, s.total = s.trace + norm2(x.r), s.total + 1

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        s.v = solve(s.S, s.a, max(s.total * s.loading, s.share * s.trace))
        s.w = s.gain / dot(s.a, s.v) * s.v
