"""Constrained affine projection, and its set-membership form: w ← w − Q(QᴴQ + ε‖r‖²I)⁻¹e.

X holds the last L snapshots, and Q = ΠX. Places not yet filled are zero and have no effect.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.base import Order, SetMembership
from smcg_sim.algorithms.steps import PARALLEL, constrain, project, slide
from smcg_sim.engine.algorithm import Algorithm, Ranges
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import abs2, conj, dot, norm2, solve


def refresh_column(s: State, j: int) -> None:
    """Bring column j of Q, and its row and column of G = QᴴQ, up to date with X."""
    s.Q[j] = project(s, s.X[j])
    for k in range(len(s.Q)):
        product = dot(s.Q[j], s.Q[k])
        s.G[j, k], s.G[k, j] = product, conj(product)


def projection_step(s: State, x: Snapshot) -> None:
    power = norm2(x.r)
    if s.G[s.newest, s.newest].real > PARALLEL * power:
        s.w -= solve(s.G, s.e, s.regularization * power) @ s.Q
        constrain(s)


class AffineProjection(Algorithm):
    order: Order = 3
    regularization: float = Field(0.01, gt=0, description="ε, relative to ‖r‖²")

    def init(self, setup: Setup) -> FieldValues:
        window, L = [np.zeros(setup.elements)] * self.order, self.order
        return {"X": window, "newest": 0, "Q": window, "G": np.zeros((L, L)), "e": np.zeros(L)}

    @staticmethod
    def observe(s: State, x: Snapshot) -> None:
        slide(s, x)


class Ap(AffineProjection):
    tunable: ClassVar[Ranges] = {"step": (1e-4, 1)}

    type: str = "ap"
    step: float = Field(0.015, gt=0, description="μ")

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        refresh_column(s, s.newest)
        for j in range(len(s.X)):
            s.e[j] = s.step * dot(s.X[j], s.w)
        projection_step(s, x)


class SmAp(AffineProjection, SetMembership):
    tunable: ClassVar[Ranges] = {"bound.target": (0.01, 0.5)}

    type: str = "sm-ap"

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        for j in range(len(s.X)):
            refresh_column(s, j)
            s.e[j] = 0
        s.e[s.newest] = (1 - x.delta / np.sqrt(abs2(x.y))) * conj(x.y)
        projection_step(s, x)
