"""A data-selective CG beamformer that tunes itself. It is not in the paper.

Each update minimises wᴴ(S + ℓI)w + (the power of the skipped snapshots) under the constraint.
S sums the selected rrᴴ. The others add only to u, their power's gradient, in O(m), and κS stands
in for their curvature. The constants were fitted on the grid in benchmarks/auto_grid.py.
"""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.base import ANY_BOUND, SetMembership
from smcg_sim.algorithms.bounds import RateBound
from smcg_sim.algorithms.steps import constrain, project
from smcg_sim.engine.algorithm import Bound, Forgetting, Ranges
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import abs2, conj, dot, norm2, outer

LOADING = 30.0  # ℓ, in multiples of the output's power
CHANGE = 2.5  # a factor in the output's power that marks a new scene
SPIKY = 6.0  # the mean of ‖Πr‖⁴ over its squared mean; steady Gaussian sources give at most 2
ITERATIONS = 24
TOLERANCE = 1e-3  # stop once the cost cannot fall by more than this share
TOLERANCE_GROWTH = 4.0  # that share's growth with each iteration: the next update carries on


def holds_a_burst(s: State, x: Snapshot) -> bool:
    """Return whether a few loud snapshots, which are over and cannot be nulled, dominate S."""
    if s.fourth * s.selected <= SPIKY * s.trace**2:
        return False
    s.z = s.S @ s.w  # on an ordinary selected snapshot, |y|² is at most about δ² + power
    return dot(s.w, s.z).real > 2 * s.selected * (x.delta * x.delta + s.power)


def minimise(s: State, kappa: float, loading: float) -> None:
    """Run conjugate gradient on w, within the null space of aᴴ."""
    s.z = s.S @ s.w + loading * s.w + s.u
    enough = TOLERANCE * loading * abs(dot(s.w, s.z).real)
    s.g = -project(s, s.z)
    s.p, gg = s.g, norm2(s.g)
    for _ in range(ITERATIONS):
        if gg <= enough:
            break
        s.Sp = s.S @ s.p
        s.z = (1 + kappa) * s.Sp + loading * s.p
        curvature = dot(s.p, s.z).real
        if curvature <= 0:
            break
        alpha = gg / curvature
        s.w += alpha * s.p
        s.u += alpha * kappa * s.Sp
        s.g -= alpha * project(s, s.z)
        previous, gg = gg, norm2(s.g)
        s.p = s.g + gg / previous * s.p
        enough *= TOLERANCE_GROWTH
    constrain(s)


class SmCgAuto(SetMembership):
    tunable: ClassVar[Ranges] = {"forgetting": (0.9, 1), "bound.target": (0.01, 0.5)}

    type: str = "sm-cg-auto"
    forgetting: Forgetting = Field(0.998, description="forgetting factor for each update")
    bound: Annotated[Bound, ANY_BOUND] = Field(
        default_factory=lambda: RateBound(target=0.07, step=0.07), description="how δ is set"
    )

    def init(self, setup: Setup) -> FieldValues:
        vectors = dict.fromkeys(("u", "g", "p", "z", "Sp"), np.zeros(setup.elements))
        numbers = {"power": 0.0, "kurtosis": 1.0, "selected": 0.0, "skipped": 0.0, "level": 0.0}
        moments = {"trace": 0.0, "fourth": 0.0}
        return {"S": np.zeros((setup.elements,) * 2), **vectors, **numbers, **moments}

    @staticmethod
    def observe(s: State, x: Snapshot) -> None:
        y2 = abs2(x.y)
        s.power += max(0.05, 1 / x.number) * (y2 - s.power)
        s.kurtosis += 0.02 * ((y2 / s.power if y2 < 6 * s.power else 6.0) ** 2 - s.kurtosis)
        # With a constant modulus the large outputs suffice. With Gaussian symbols, all count.
        weight = min(3 * (s.kurtosis - 1.3), 1.0)
        if weight > 0 and y2 <= x.delta * x.delta:
            s.u += weight * conj(x.y) * x.r
            s.skipped += weight
            s.level += weight / s.skipped * (s.power - s.level)

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        f = 0.0 if holds_a_burst(s, x) else s.forgetting
        aside = norm2(x.r) - abs2(dot(s.a, x.r)) / s.a_norm2  # ‖Πr‖²: the signal may come and go
        s.trace, s.fourth = f * s.trace + aside, f * s.fourth + aside * aside
        s.S, s.selected = f * s.S + outer(x.r), f * s.selected + 1
        if not 1 / CHANGE < s.power / s.level < CHANGE:  # u belongs to an earlier scene
            f = 0.0
        s.u, s.skipped = f * s.u, f * s.skipped
        kappa = s.skipped / s.selected
        minimise(s, kappa, LOADING * (1 + kappa / 2) * s.power * s.a_norm2 / s.gain**2)
