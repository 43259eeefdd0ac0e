"""Settings that are either fixed or drawn anew in every run."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Annotated, TypeVar

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, field_validator

from smcg_sim.core.numeric import Real
from smcg_sim.core.settings import Settings
from smcg_sim.simulation.scene import streams
from smcg_sim.simulation.scene.streams import Keys

# Each has its own stream, so that drawing one never shifts another. Results depend on the order.
Purpose = IntEnum(
    "Purpose",
    "NOISE SYMBOLS DOA ELEVATION POINTING GAIN PHASE POSITION PATH_OFFSET PATH_PHASE "
    "WAVEFRONT ERROR_SIZE ERROR_DIRECTION RANGE POWER COPY SCALE INTERFERER_POINTING "
    "COUPLING_MAGNITUDE COUPLING_PHASE PERTURBATION NOISE_GAIN NOISE_COVARIANCE BURSTS "
    "BAND SPECTRUM REDUCED_NOISE",
)

Finite = Annotated[float, Field(ge=-1e6, le=1e6)]


class Uniform(Settings):
    uniform: tuple[Finite, Finite] = Field(description="[lowest, highest]")

    @field_validator("uniform")
    @classmethod
    def _ordered(cls, ends: tuple[float, float]) -> tuple[float, float]:
        if ends[0] > ends[1]:
            raise ValueError(f"the lowest value comes first; write [{ends[1]:g}, {ends[0]:g}]")
        return ends


class Guarded(Uniform):
    guard: float = Field(
        0.0, ge=0, description="smallest angle from the desired source, in degrees"
    )

    def gaps(self, desired: Real) -> tuple[Real, Real]:
        """Return the start and width of each interval that the guard excludes, in rising order."""
        guard = min(self.guard, 180)
        centres = np.add.outer(360 * np.arange(-2, 3), desired)
        low, high = np.clip([centres - guard, centres + guard], *self.uniform)
        return low, high - low

    def angles(self, share: Real, desired: Real) -> Real:
        """Spread numbers from [0, 1) evenly over the angles that the guard leaves."""
        low, high = self.uniform
        starts, widths = self.gaps(desired)
        angles = low + share * (high - low - widths.sum(axis=0))
        for start, width in zip(starts, widths, strict=True):
            angles = angles + width * (angles >= start)
        return angles


class Normal(Settings):
    normal: Finite = Field(ge=0, description="standard deviation, about a mean of zero")


Drawn = float | list[float] | Uniform | Normal  # a setting in any of its forms
Form = TypeVar("Form", bound=Drawn)


def _form(value: object) -> str:
    if isinstance(value, list | tuple):
        return "<list>"
    if isinstance(value, Normal) or (isinstance(value, Mapping) and "normal" in value):
        return "<normal>"
    return "<uniform>" if isinstance(value, Uniform | Mapping) else "<number>"


def written(forms: str) -> Discriminator:
    """Choose a union's member by the form of the value, so that errors concern only that form."""
    return Discriminator(
        _form, custom_error_type="explained", custom_error_message=f"write {forms}"
    )


Number = Annotated[Finite, Tag("<number>")]
Numbers = Annotated[list[Finite], Field(min_length=1), Tag("<list>")]
UniformForm = Annotated[Uniform, Tag("<uniform>")]
NormalForm = Annotated[Normal, Tag("<normal>")]

Angle = Annotated[Number | UniformForm, written("a number or {uniform: [low, high]}")]
Angles = Annotated[
    Number | Numbers | Annotated[Guarded, Tag("<uniform>")],
    written("a number, a list, or {uniform: [low, high], guard: degrees}"),
]
Values = Annotated[
    Number | Numbers | UniformForm, written("a number, a list or {uniform: [low, high]}")
]
Error = Annotated[
    Number | UniformForm | NormalForm,
    written("a number, {uniform: [low, high]} or {normal: deviation}"),
]
Errors = Annotated[
    Number | Numbers | UniformForm | NormalForm,
    written("a number, a list, {uniform: ...} or {normal: ...}"),
]


def extremes(setting: Drawn) -> tuple[float, float]:
    """Return a setting's least and greatest values. A normal one's are at five deviations."""
    if isinstance(setting, Normal):
        return -5 * setting.normal, 5 * setting.normal
    values = setting.uniform if isinstance(setting, Uniform) else np.atleast_1d(setting)
    return float(min(values)), float(max(values))


def within(low: float, high: float, what: str) -> AfterValidator:
    """Return a check that every value of a setting lies in this range."""

    def check(setting: Form) -> Form:
        least, most = extremes(setting)
        if least < low or most > high:
            raise ValueError(
                f"this is out of range; write {what} of at least {low:g} and at most {high:g}"
            )
        return setting

    return AfterValidator(check)


def drawn(
    setting: Drawn | Real, keys: Keys, count: int, *labels: int, desired: Real | None = None
) -> Real:
    """Return `count` values of a setting for the runs with these keys, (run or 1, count).

    The labels choose the stream. A guard keeps its distance from the azimuths `desired`.
    """
    if not isinstance(setting, Uniform | Normal):
        return np.full((1, count), setting, float)
    keys = streams.substream(keys, *labels)
    if isinstance(setting, Normal):
        return setting.normal * streams.normal(keys, count)
    if isinstance(setting, Guarded) and desired is not None:
        return setting.angles(streams.uniform(keys, count), desired)
    low, high = setting.uniform
    return low + (high - low) * streams.uniform(keys, count)


def generators(keys: Keys, *labels: int) -> list[np.random.Generator]:
    """Return a NumPy generator for each key, for plug-ins."""
    return [np.random.default_rng(key) for key in streams.substream(keys, *labels).tolist()]
