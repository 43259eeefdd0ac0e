"""The scenario: all that decides a result. It is only data, and never names code to run."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from smcg_sim.algorithms.base import NOT_ON_TAPS
from smcg_sim.algorithms.registry import ANY_ALGORITHM
from smcg_sim.core import limits
from smcg_sim.core.settings import Settings, known, problem, problems
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.figures.styles import Style
from smcg_sim.simulation.results.result import RESERVED, RESERVED_FOR_METRICS
from smcg_sim.simulation.scene.settings import SceneSettings
from smcg_sim.simulation.scene.waveforms import name_of_modulation
from smcg_sim.simulation.study.metrics import ANY_METRIC, Metric
from smcg_sim.simulation.study.sweep import Range, SweepAxis

NO_LOOK_DIRECTION = (
    "cannot work with power inversion: it needs a look direction, and reference_element takes the "
    "place of that. Use a method that needs no geometry, such as rls"
)


def _listed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Range.model_validate(value).numbers()
    return [value] if isinstance(value, int | float) else value


def _within_the_run(numbers: list[int] | None, info: ValidationInfo) -> list[int] | None:
    if numbers and (snapshots := known(info, "snapshots")) and max(numbers) > snapshots:
        raise ValueError(
            f"there are only {snapshots} snapshots; leave out {max(numbers)}, "
            f"or write snapshots: {max(numbers)}"
        )
    return numbers and sorted(set(numbers))


def _measurable(metrics: list[Metric], info: ValidationInfo) -> list[Metric]:
    names = [metric.dataset for metric in metrics]
    desired = info.data.get("desired")
    for metric in metrics:
        if names.count(metric.dataset) > 1:
            raise ValueError(f"{metric.type} is listed twice; keep one")
        if metric.dataset in RESERVED | RESERVED_FOR_METRICS:
            raise ValueError(f"results use the name {metric.dataset}; give the metric another type")
        modulation = desired and (desired.modulation or info.data.get("modulation"))
        modulation = modulation and name_of_modulation(modulation)
        if modulation and metric.modulations and modulation not in metric.modulations:
            raise ValueError(
                f"{metric.type} cannot be measured on {modulation} symbols; give the desired "
                f"source the modulation {' or '.join(metric.modulations)}"
            )
    return metrics


Numbers = Annotated[
    list[Annotated[int, Field(ge=1)]], Field(min_length=1, max_length=limits.SWEEP_POINTS)
]
ReportAt = Annotated[
    Numbers | None,
    BeforeValidator(_listed, json_schema_input_type=Numbers | Range | int | None),
    AfterValidator(_within_the_run),
]
Metrics = Annotated[
    list[Annotated[Metric, ANY_METRIC]],
    Field(max_length=limits.METRICS),
    AfterValidator(_measurable),
]


class Scenario(SceneSettings):
    """A validated scenario: a scene, the algorithms to run on it, and what to report."""

    name: str = Field(
        "scenario", min_length=1, max_length=200, description="left out, the file's stem"
    )
    algorithms: list[Annotated[Algorithm, ANY_ALGORITHM]] = Field(
        min_length=1, max_length=limits.ALGORITHMS, description="as in algorithms: [rls, sm-cg]"
    )
    report_at: ReportAt = Field(None, description="the only snapshots to report; left out, all")
    metrics: Metrics = Field([], description="besides SINR, as in metrics: [mse, ber]")
    average: Literal["linear", "db"] = Field("linear", description="how the runs' SINR is averaged")
    styles: dict[str, Style] = Field(
        {}, max_length=limits.ALGORITHMS, description="how algorithms are shown, by label"
    )
    sweep: dict[str, SweepAxis] = Field(
        {}, max_length=limits.SWEEP_AXES, description="axes by name, which form a grid"
    )

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the sweep."""
        return tuple(len(axis.numbers()) for axis in self.sweep.values())

    @property
    def reported(self) -> int:
        """How many snapshots a result holds."""
        return len(self.report_at) if self.report_at else self.snapshots

    def parts(self) -> list[Settings]:
        """Return every part that may be a plug-in."""
        bounds = (vars(algorithm).get("bound") for algorithm in self.algorithms)
        chosen = [bound for bound in bounds if isinstance(bound, Settings)]
        return [*self.algorithms, *chosen, *self.metrics, *self.scene_parts()]

    def refusal_of(self, algorithm: Algorithm) -> str:
        """Return why a method that needs the geometry cannot run here."""
        return f"{algorithm.label} {NOT_ON_TAPS if self.taps > 1 else NO_LOOK_DIRECTION}"

    @field_validator("name")
    @classmethod
    def _is_a_file_name(cls, name: str) -> str:
        if re.search(r"[/\\]|^[A-Za-z]:", name):
            raise ValueError(
                "write a name with no folder in it; `output` chooses where the result goes"
            )
        if hidden := [character for character in name if not character.isprintable()]:
            raise ValueError(f"the character U+{ord(hidden[0]):04X} cannot be printed; remove it")
        if (size := len(name.encode())) > 200:
            raise ValueError(f"it takes {size} bytes in UTF-8, and the limit is 200; shorten it")
        return name

    @field_validator("sweep")
    @classmethod
    def _axes_have_usable_names(
        cls, sweep: dict[str, SweepAxis], info: ValidationInfo
    ) -> dict[str, SweepAxis]:
        found = [
            ((name,), "write a name of ASCII letters, digits and _, which starts with a letter")
            for name in sweep
            if not re.fullmatch(r"[A-Za-z]\w{0,60}", name, re.ASCII)
        ]
        found += [
            ((name,), f"results use this name; write another, such as input_{name}")
            for name in sweep
            if name in RESERVED
            or name in [metric.dataset for metric in info.data.get("metrics", ())]
        ]
        if found:
            raise problems(found)
        return sweep

    @model_validator(mode="after")
    def _has_what_the_algorithms_need(self) -> Self:
        found = [
            (("algorithms", k), self.refusal_of(algorithm))
            for k, algorithm in enumerate(self.algorithms)
            if algorithm.needs_geometry and not self.gives_geometry
        ]
        if found:
            raise problems(found)
        return self

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        points = math.prod(self.shape)
        if points > limits.SWEEP_POINTS:
            raise problem(
                ("sweep",),
                f"{points} points are over the limit of {limits.SWEEP_POINTS}; write fewer values",
            )
        longer = "runs" if self.runs > self.reported else "snapshots"
        if points * len(self.algorithms) * max(self.runs, self.reported) > limits.RESULT_CELLS:
            raise problem(
                (longer,),
                f"the result would be too large: sweep points × algorithms × {longer} is over the "
                f"limit of {limits.RESULT_CELLS:,}; lower one of them, or split the study",
            )
        return self
