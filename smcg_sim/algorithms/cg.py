"""Conjugate gradient with one iteration on Rv = a per update, and its data-selective form.

The residual g = a − Rv holds throughout. While R changes, t is the residual of the old v.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.base import Loaded, Order, SetMembership
from smcg_sim.algorithms.steps import loading_for_power, loading_to_add, slide
from smcg_sim.engine.algorithm import Forgetting, Ranges
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import Vector, abs2, anywhere, dot, outer

UNDERFLOW = 1e-250


def absorb(s: State, r: Vector, c: float, rp: complex, rv: complex) -> None:
    """Set R ← R + c·rrᴴ, carrying z = Rp and t along. rp is rᴴp, and rv is rᴴv."""
    s.R += c * outer(r)
    s.z += c * rp * r
    s.t -= c * rv * r


def follow_power(s: State, r: Vector) -> None:
    """Add any loading that louder data need. v then has the wrong scale, so it restarts."""
    loading = loading_for_power(s, r)
    if anywhere(loading > 0):
        add_loading(s, loading)
        kept = 1.0 * (loading == 0)  # a run in another lane may need no restart
        s.v = kept * s.v
        s.g = kept * s.g + (1 - kept) * s.a
        s.p = kept * s.p + (1 - kept) * s.a


def add_loading(s: State, loading: float) -> None:
    for j in range(len(s.v)):
        s.R[j, j] += loading


def forget_and_absorb(s: State, r: Vector) -> None:
    """Set R ← λR + rrᴴ."""
    follow_power(s, r)
    s.R *= s.forgetting
    s.t = s.forgetting * s.g + (1 - s.forgetting) * s.a
    loading = loading_to_add(s, r)
    if anywhere(loading > 0):
        add_loading(s, loading)
        s.t -= loading * s.v
    s.z = s.R @ s.p
    absorb(s, r, 1.0, dot(r, s.p), dot(r, s.v))


def cg_step(s: State, numerator: complex) -> None:
    """Step along p by α = numerator / pᴴRp."""
    pz = dot(s.p, s.z).real
    inverse = 1 / pz if pz > UNDERFLOW else 0.0  # a direction that has vanished restarts from g
    alpha = numerator * inverse
    s.v += alpha * s.p  # (10)
    s.g = s.t - alpha * s.z  # (11)
    s.p = s.g - dot(s.z, s.g) * inverse * s.p  # (15), (16)
    s.w = s.gain / dot(s.a, s.v) * s.v  # (9)


class CgFamily(Loaded):
    def init(self, setup: Setup) -> FieldValues:
        a, R = setup.steering, self.first_diagonal(setup) * np.eye(setup.elements)
        return super().init(setup) | {"R": R, "v": 0 * a, "g": a, "p": a, "z": 0 * a, "t": 0 * a}


class Cg(CgFamily):
    tunable: ClassVar[Ranges] = {"forgetting": (0.9, 1), "loading": (1e-2, 1e5)}

    type: str = "cg"
    forgetting: Forgetting = 0.999
    eta: float = Field(0.5, ge=0, le=0.5, description="η")

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        forget_and_absorb(s, x.r)
        cg_step(s, dot(s.p, s.t - s.eta * s.g))


class DsCg(CgFamily, SetMembership):
    """Data-selective CG, rebuilt from its parameters and cost, since the paper only cites it."""

    tunable: ClassVar[Ranges] = {
        "forgetting": (0.9, 1),
        "loading": (1e-2, 1e5),
        "bound.target": (0.01, 0.5),
    }

    type: str = "ds-cg"
    forgetting: Forgetting = 0.999
    eta: float = Field(0.8, gt=0, le=1, description="η")
    order: Order = 3

    def init(self, setup: Setup) -> FieldValues:
        return super().init(setup) | {"X": [np.zeros(setup.elements)] * self.order, "newest": 0}

    @staticmethod
    def observe(s: State, x: Snapshot) -> None:
        slide(s, x)

    @staticmethod
    def check(s: State, x: Snapshot) -> bool:
        limit = x.delta * x.delta
        for j in range(len(s.X)):
            if abs2(x.y if j == s.newest else dot(s.w, s.X[j])) > limit:
                return True
        return False

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        forget_and_absorb(s, x.r)
        cg_step(s, s.eta * dot(s.p, s.g))
