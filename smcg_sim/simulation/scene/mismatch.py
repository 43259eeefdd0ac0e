"""How the true steering vectors differ from the presumed ones."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, Tag, ValidationInfo, field_validator, model_validator

from smcg_sim.arrays.geometry import Coordinates, distance_ranks
from smcg_sim.arrays.manifold import Wave
from smcg_sim.core import limits
from smcg_sim.core.numeric import Complex
from smcg_sim.core.settings import PLUGIN_HINT, OneOf, Settings, known, problem
from smcg_sim.simulation.scene.distributions import (
    Angle,
    Errors,
    Form,
    Normal,
    NormalForm,
    Number,
    Uniform,
    UniformForm,
    Values,
    extremes,
    within,
    written,
)
from smcg_sim.simulation.scene.sources import Decibels

Displacements = Annotated[
    Number | Annotated[list[Coordinates], Tag("<list>")] | UniformForm | NormalForm,
    written("{normal: deviation}, {uniform: [low, high]}, or one [x, y, z] for each element"),
]


def one_for_each(values: Form, count: int | None, what: str) -> Form:
    if isinstance(values, list) and count is not None and len(values) != count:
        raise ValueError(f"it lists {len(values)} values; write one for each of the {count} {what}")
    return values


def one_for_each_element(values: Form, info: ValidationInfo) -> Form:
    array = known(info, "array")
    return one_for_each(values, len(array.coordinates()) if array else None, "elements")


class Coupling(Settings):
    """Mutual coupling, with a coefficient for each of the smallest distances between elements."""

    magnitude: Annotated[Values, within(0, 10, "magnitudes")] = Field(
        description="magnitude of each coefficient, as in magnitude: [0.3, 0.1]"
    )
    phase_deg: Values = Field(0.0, description="phase of each coefficient")
    count: int = Field(
        1, ge=1, le=limits.ELEMENTS, description="number of coefficients; a list's length sets it"
    )

    @classmethod
    def _complete(cls, data: dict[str, Any]) -> dict[str, Any]:
        lists = [value for value in data.values() if isinstance(value, list)]
        return {"count": len(lists[0])} | data if lists else data

    @model_validator(mode="after")
    def _fits_the_array(self, info: ValidationInfo) -> Self:
        for key in ("magnitude", "phase_deg"):
            if isinstance(values := getattr(self, key), list) and len(values) != self.count:
                raise problem((key,), f"write one value for each of the {self.count} coefficients")
        if (array := known(info, "array")) and self.count > (
            most := distance_ranks(array.coordinates()).max()
        ):
            raise problem(
                ("magnitude",),
                f"the array has only {most} distances between its elements; write at most {most} "
                "values",
            )
        return self


class Perturbation(Settings):
    """A change to the true responses. Subclasses add parameters as fields, and give `apply`."""

    type: str

    def apply(self, response: Complex, wave: Wave, rng: np.random.Generator) -> Complex:
        """Return one run's changed responses, (source, m).

        `rng` starts in the same state at every call within a run.
        """
        raise NotImplementedError


PERTURBATIONS: dict[str, type[Perturbation]] = {}
ANY_PERTURBATION = OneOf("perturbation", PERTURBATIONS, hint=PLUGIN_HINT)


class Scattering(Settings):
    """Copies of the desired signal that arrive from near its direction."""

    paths: int = Field(4, ge=0, le=100, description="paths besides the direct one")
    offset_deg: Errors = Field(
        default_factory=lambda: Normal(normal=2), description="azimuth from the direct path"
    )
    phase_deg: Errors = Field(
        default_factory=lambda: Uniform(uniform=(0, 360)),
        description="phase relative to the direct path",
    )
    power_db: Decibels = Field(0.0, description="power of each path relative to the direct path")
    coherent: bool = Field(True, description="with false, each path carries its own symbols")

    @field_validator("offset_deg", "phase_deg")
    @classmethod
    def _one_for_each_path(cls, values: Form, info: ValidationInfo) -> Form:
        return one_for_each(values, info.data.get("paths"), "paths")


class Mismatch(Settings):
    gain_db: Errors = Field(0.0, description="each element's gain error")
    phase_deg: Errors = Field(0.0, description="each element's phase error")
    position: Displacements = Field(
        0.0, description="each element's error along each axis, in wavelengths"
    )
    scattering: Scattering | None = Field(
        None, description="local scattering of the desired signal"
    )
    wavefront_deg: Errors = Field(
        0.0, description="the desired signal's phase error from each element to the next"
    )
    steering_error: Angle = Field(
        0.0, description="‖e‖/‖a‖ of an error e of random direction in the desired signal's vector"
    )
    coupling: Coupling | None = Field(None, description="mutual coupling between the elements")
    perturbations: list[Annotated[Perturbation, ANY_PERTURBATION]] = Field(
        [], max_length=limits.PERTURBATIONS, description="plug-ins, which act last and in order"
    )

    @field_validator("wavefront_deg")
    @classmethod
    def _one_for_each_step(cls, steps: Form, info: ValidationInfo) -> Form:
        m = len(array.coordinates()) if (array := known(info, "array")) else None
        if m and isinstance(steps, list) and len(steps) != m:  # the first may be left out
            return one_for_each(steps, m - 1, "steps between elements")
        return steps

    @field_validator("steering_error")
    @classmethod
    def _is_a_norm(cls, size: Form) -> Form:
        if extremes(size)[0] < 0:
            raise ValueError("it is a ratio of norms; write 0 or more, such as 0.3")
        return size

    @field_validator("gain_db", "phase_deg", "position")
    @classmethod
    def _one_for_each_element(cls, values: Form, info: ValidationInfo) -> Form:
        return one_for_each_element(values, info)

    @field_validator("gain_db")
    @classmethod
    def _finite_gain(cls, gain: Form) -> Form:
        low, high = extremes(gain)
        if low < -400 or high > 100:
            raise ValueError("write gains from -400 to 100 dB, or a deviation of at most 20 dB")
        return gain
