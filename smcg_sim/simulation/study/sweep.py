"""One axis of a sweep."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, ValidationInfo, field_validator, model_validator
from pydantic_core import to_jsonable_python

from smcg_sim.core import limits, paths
from smcg_sim.core.settings import Settings, known, problem


class Range(Settings):
    start: float = Field(description="the first value")
    stop: float = Field(description="the last value, included if a step lands on it")
    step: float = Field(description="the distance between values")

    @model_validator(mode="after")
    def _reaches_stop(self) -> Self:
        if self.step == 0 or (self.stop - self.start) * self.step < 0:
            raise problem(
                ("step",), f"write a step that leads from {self.start:g} to {self.stop:g}"
            )
        if (self.stop - self.start) / self.step >= limits.SWEEP_POINTS:
            raise problem(
                ("step",),
                f"this is over the limit of {limits.SWEEP_POINTS} values; write a larger step",
            )
        return self

    def numbers(self) -> list[float]:
        count = math.floor((self.stop - self.start) / self.step + 1e-9) + 1
        digits = 12 - math.floor(math.log10(abs(self.step)))  # so that 3 × 0.1 is 0.3
        return [round(self.start + k * self.step, digits) + 0.0 for k in range(count)]


Values = Annotated[
    Annotated[list[float], Field(min_length=1, max_length=limits.SWEEP_POINTS), Tag("<list>")]
    | Annotated[Range, Tag("<range>")],
    Discriminator(lambda value: "<range>" if isinstance(value, Mapping | Range) else "<list>"),
]
Paths = Annotated[
    Annotated[str, Tag("<one>")]
    | Annotated[list[str], Field(min_length=1, max_length=limits.SWEPT_PATHS), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<one>"),
]


class SweepAxis(Settings):
    set: Paths = Field(
        description="a path such as desired.snr_db, or a list of paths that move together"
    )
    values: Values = Field(description="a list, or {start, stop, step}")

    @field_validator("set")
    @classmethod
    def _names_numbers(cls, setting: Any, info: ValidationInfo) -> Any:
        for path in paths.as_list(setting):
            section = paths.parse(path)[0]
            if section in ("snapshots", "report_at"):
                raise ValueError(
                    f"{section} cannot be swept, as one run passes every number of snapshots; "
                    "list the numbers under report_at, as in  report_at: [10, 100, 1000]"
                )
            if section in ("runs", "sweep"):
                raise ValueError(f"{section} cannot be swept; run the scenario once for each value")
            sections = known(info, "sections") or ()
            if not sections or any(
                known(info, name) is None for name in sections if section in (name, "*")
            ):
                continue  # that section has errors of its own
            tree = {name: to_jsonable_python(known(info, name)) for name in sections}
            for location in paths.locate(tree, path):
                value = paths.value_at(tree, location)
                if not isinstance(value, int | float | None):
                    raise ValueError(
                        f"{paths.spell(location)} is not a number; sweep a numeric setting"
                    )
        return setting

    @field_validator("values")
    @classmethod
    def _distinct(cls, values: Any) -> Any:
        if isinstance(values, list) and len(set(values)) < len(values):
            raise ValueError("a value is repeated; write each once")
        return values

    def numbers(self) -> list[float]:
        return self.values.numbers() if isinstance(self.values, Range) else self.values
