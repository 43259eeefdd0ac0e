"""The bounds δ on |y| that decide when a set-membership algorithm updates."""

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from smcg_sim.core.errors import InputError
from smcg_sim.engine.algorithm import Bound
from smcg_sim.engine.records import Setup
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import Vector, abs2, dot, norm2


class FixedBound(Bound):
    type: str = "fixed"
    value: float = Field(ge=0, description="δ, in the units of the output")

    def init(self, setup: Setup, w: Vector) -> FieldValues:
        return {"delta": self.value}


class ParameterBound(Bound):
    """The parameter-dependent bound (PDB), which follows the noise in the output."""

    type: str = "pdb"
    scale: float = Field(21.0, gt=0, description="ς")
    smoothing: float = Field(0.9, ge=0, description="ϱ, at most 1")

    @field_validator("smoothing")
    @classmethod
    def _not_swapped(cls, smoothing: float, info: ValidationInfo) -> float:
        if smoothing <= 1:
            return smoothing
        if (scale := info.data.get("scale", np.inf)) <= 1:
            raise ValueError(
                f"the paper prints ς and ϱ swapped; write scale: {smoothing:g}, smoothing: "
                f"{scale:g}"
            )
        raise ValueError(f"{smoothing:g} is out of range; write a value from 0 to 1, such as 0.98")

    def init(self, setup: Setup, w: Vector) -> FieldValues:
        if setup.noise_power is None:
            raise InputError(
                f"the {self.type} bound needs the noise power per element: give `noise_power`, "
                "or use the rate bound"
            )
        scaled_noise = self.scale * setup.noise_power
        level = np.sqrt(scaled_noise * norm2(w))
        return {"delta": level, "level": level, "scaled_noise": scaled_noise}

    @staticmethod
    def move(b: State, r: Vector, y: complex) -> None:
        b.delta = b.smoothing * b.delta + (1 - b.smoothing) * b.level  # (17)

    @staticmethod
    def updated(b: State, w: Vector) -> None:
        b.level = np.sqrt(b.scaled_noise * norm2(w))  # √(ς‖w‖²σ²)


class InterferenceBound(ParameterBound):
    """The parameter- and interference-dependent bound (PIDB), which also follows ν in (22)."""

    type: str = "pidb"
    scale: float = Field(19.0, gt=0, description="ς")
    smoothing: float = Field(0.98, ge=0, description="ϱ, at most 1")
    interference_weight: float = Field(0.001, ge=0, description="ε")

    def init(self, setup: Setup, w: Vector) -> FieldValues:
        return super().init(setup, w) | {"w0": w, "nu": 0.0}

    @staticmethod
    def move(b: State, r: Vector, y: complex) -> None:
        rest = 1 - b.smoothing
        b.nu = b.smoothing * b.nu + rest * abs2(dot(b.w0, r) - y)  # (22)
        interference = np.sqrt(b.interference_weight * b.nu)
        b.delta = b.smoothing * b.delta + rest * (interference + b.level)  # (23)


class RateBound(Bound):
    """δ ← δ·exp(κ(u − τ)), with u = 1 after an update. It is not in the paper."""

    type: str = "rate"
    target: float = Field(0.05, gt=0, lt=1, description="the update rate to approach, τ")
    step: float = Field(0.05, gt=0, le=10, description="κ")

    def init(self, setup: Setup, w: Vector) -> FieldValues:
        down, up = np.exp(self.step * (np.arange(2) - self.target))
        return {"delta": 0.0, "down": down, "up": up, "factor": down}

    @staticmethod
    def move(b: State, r: Vector, y: complex) -> None:
        b.delta = b.delta * b.factor if b.delta > 0 else 0.05 * np.sqrt(abs2(y))
        b.factor = b.down

    @staticmethod
    def updated(b: State, w: Vector) -> None:
        b.factor = b.up


BOUNDS: dict[str, type[Bound]] = {
    "fixed": FixedBound,
    "pdb": ParameterBound,
    "pidb": InterferenceBound,
    "rate": RateBound,
}
