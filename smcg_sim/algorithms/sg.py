"""Constrained stochastic gradient (Frost), and its set-membership form: w ← w − μy*Πr."""

from typing import ClassVar

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from smcg_sim.algorithms.base import SetMembership
from smcg_sim.algorithms.steps import PARALLEL, constrain, project
from smcg_sim.engine.algorithm import Algorithm, Ranges
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import abs2, conj, norm2

RELATIVE_STEP = 0.05


def gradient_step(s: State, x: Snapshot, mu: float) -> None:
    s.w -= mu * conj(x.y) * s.q
    constrain(s)


def step_size(s: State, x: Snapshot, power: float) -> float:
    """Return μ for a snapshot with ‖r‖² = power. The limit of 1/‖r‖² keeps a relative μ stable."""
    s.energy += power
    return s.step if s.step > 0 else min(s.relative_step * x.number / s.energy, 1 / power)


class Gradient(Algorithm):
    """A stochastic gradient algorithm, whose step is fixed or follows the data's power."""

    tunable: ClassVar[Ranges] = {"step": (1e-9, 1)}
    scale_free: ClassVar[dict[str, Ranges]] = {"step": {"relative_step": (1e-4, 2)}}

    step: float | None = Field(None, gt=0, description="μ; left out, it follows the data's power")
    relative_step: float = Field(RELATIVE_STEP, gt=0, le=10, description="μ times the mean of ‖r‖²")

    @field_validator("relative_step")
    @classmethod
    def _one_step(cls, value: float, info: ValidationInfo) -> float:
        if value != RELATIVE_STEP and info.data.get("step") is not None:
            raise ValueError("it takes the place of step; keep one of the two")
        return value

    def init(self, setup: Setup) -> FieldValues:
        return {"step": self.step or 0.0, "energy": 0.0}


class Sg(Gradient):
    type: str = "sg"

    def init(self, setup: Setup) -> FieldValues:
        return {"q": np.zeros(setup.elements)} | super().init(setup)

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        power = norm2(x.r)
        mu = step_size(s, x, power)
        s.q = project(s, x.r)
        if norm2(s.q) > PARALLEL * power:
            gradient_step(s, x, mu)


class SmSg(SetMembership):
    tunable: ClassVar[Ranges] = {"bound.target": (0.01, 0.5)}

    type: str = "sm-sg"

    def init(self, setup: Setup) -> FieldValues:
        return {"q": np.zeros(setup.elements)}

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        s.q = project(s, x.r)
        projected = norm2(s.q)
        if projected > PARALLEL * norm2(x.r):
            gradient_step(s, x, (1 - x.delta / np.sqrt(abs2(x.y))) / projected)  # lands on |y| = δ
