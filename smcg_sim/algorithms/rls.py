"""Constrained recursive least squares, and its set-membership form: P = R⁻¹ and w = γPa/(aᴴPa)."""

from typing import ClassVar

import numpy as np

from smcg_sim.algorithms.base import Clipped, Loaded
from smcg_sim.algorithms.steps import loading_for_power, loading_to_add
from smcg_sim.engine.algorithm import Forgetting, Ranges
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import Vector, abs2, anywhere, dot, outer

REFRESH = 64  # v = Pa is carried by an O(m) recursion, and made anew after this many updates
SWAMPING = 1e6  # a loading so many times P⁻¹ takes its place


def absorb(s: State, r: Vector, f: float, weight: float) -> None:
    """Set P ← (P − weight·kkᴴ)/f for k = Pr, and the weights that go with it."""
    s.v = (s.v - weight * dot(r, s.v) * s.k) / f
    s.w = s.gain / dot(s.a, s.v) * s.v
    s.P = (s.P - weight * outer(s.k)) / f  # last, so that it overlaps the divisions above
    s.age += 1
    if s.age >= REFRESH:
        s.v, s.age = s.P @ s.a, 0


def load_inverse(s: State, loading: float) -> None:
    """Set P ← (P⁻¹ + loading·I)⁻¹, one element of the diagonal at a time. P⁻¹v stays fixed."""
    swamps = 1.0 * (loading * s.P[0, 0].real > SWAMPING)
    if anywhere(swamps > 0):  # after a near-silent start, the steps would leave only rounding
        for j in range(len(s.k)):
            for i in range(len(s.k)):
                s.P[i, j] = (1 - swamps) * s.P[i, j] + swamps * (i == j) / (loading + (1 - swamps))
        s.v, loading = (1 - swamps) * s.v, (1 - swamps) * loading
    for j in range(len(s.k)):
        for i in range(len(s.k)):
            s.k[i] = s.P[i, j]
        pivot = 1 / loading + s.k[j].real
        factor = s.v[j] / pivot
        s.v -= factor * s.k
        s.P -= outer(s.k) / pivot


def add_loading(s: State, loading: float) -> None:
    """Add any loading to P⁻¹, and make v = Pa anew."""
    if anywhere(loading > 0):
        load_inverse(s, loading)
        s.v += (loading > 0) * (s.P @ s.a - s.v)  # a run in another lane may need none


class RlsFamily(Loaded):
    def init(self, setup: Setup) -> FieldValues:
        a, P = setup.steering, np.eye(setup.elements) / self.first_diagonal(setup)
        return super().init(setup) | {"P": P, "v": P @ a, "k": 0 * a, "age": 0}


class Rls(RlsFamily):
    tunable: ClassVar[Ranges] = {"forgetting": (0.9, 1), "loading": (1e-2, 1e5)}

    type: str = "rls"
    forgetting: Forgetting = 0.999

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        add_loading(s, loading_for_power(s, x.r) + loading_to_add(s, x.r))
        s.k = s.P @ x.r
        absorb(s, x.r, s.forgetting, 1 / (s.forgetting + dot(x.r, s.k).real))


class SmRls(RlsFamily, Clipped):
    tunable: ClassVar[Ranges] = {"loading": (1e-2, 1e5), "bound.target": (0.01, 0.5)}

    type: str = "sm-rls"

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        add_loading(s, loading_for_power(s, x.r))
        s.k = s.P @ x.r
        rk = dot(x.r, s.k).real
        G = rk - abs2(dot(s.a, s.k)) / dot(s.a, s.v).real
        lambda1 = (np.sqrt(abs2(x.y)) / x.delta - 1) / G  # lands on |y| = δ
        lambda1 = max(lambda1, s.lambda_min) if lambda1 < s.lambda_max else s.lambda_max
        absorb(s, x.r, 1.0, lambda1 / (1 + lambda1 * rk))
