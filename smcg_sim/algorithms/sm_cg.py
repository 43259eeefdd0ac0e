"""SM-CG: Table I of Wang and de Lamare, "Set-Membership Constrained Conjugate Gradient
Beamforming Algorithms". The numbers in brackets are its equations."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.base import Clipped
from smcg_sim.algorithms.cg import CgFamily, absorb, cg_step, follow_power
from smcg_sim.engine.algorithm import Ranges
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import abs2, conj, dot


def sign(z: complex) -> complex:
    return z / np.sqrt(abs2(z)) if abs2(z) > 0 else 0j


def data_weight(s: State, delta: float, pg: complex, rp: complex, rv: complex) -> float:
    """Return λ₁ of (14), clipped. It uses R(i−1), since the paper's R(i) itself needs λ₁."""
    pRp, pa = dot(s.p, s.z).real, dot(s.p, s.a)
    step, vrrp = (1 - s.eta) * conj(pg), conj(rv) * rp
    tau1 = delta * (dot(s.v, s.a) * pRp + step * pa)
    tau2 = vrrp * pa if s.printed else delta * vrrp * pa
    tau3 = conj(rv) * pRp + step * conj(rp)
    tau4 = vrrp * conj(rp)
    first, second = sign(tau1 - tau2), sign(tau3 - tau4)
    if not s.printed:
        first, second = conj(first), conj(second)
    denominator = tau2 * first - tau4 * second
    if abs2(denominator) == 0:
        return s.lambda_max
    lambda1 = ((tau1 * first - tau3 * second) / denominator).real
    return min(max(lambda1, s.lambda_min), s.lambda_max)


class SmCg(CgFamily, Clipped):
    tunable: ClassVar[Ranges] = {"loading": (1e-2, 1e5), "bound.target": (0.01, 0.5)}

    type: str = "sm-cg"
    eta: float = Field(0.5, ge=0, le=0.5, description="η")
    lambda_rule: Literal["derived", "printed"] = Field(
        "derived", description="(14) as the paper's appendix derives it, or as it is printed"
    )

    def init(self, setup: Setup) -> FieldValues:
        return super().init(setup) | {"printed": self.lambda_rule == "printed"}

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        follow_power(s, x.r)
        s.z, s.t = s.R @ s.p, s.g
        pg, rp, rv = dot(s.p, s.g), dot(x.r, s.p), dot(x.r, s.v)
        lambda1 = data_weight(s, x.delta / s.gain, pg, rp, rv)
        absorb(s, x.r, lambda1, rp, rv)
        cg_step(s, (1 - s.eta) * pg - lambda1 * conj(rp) * rv)  # (13)
