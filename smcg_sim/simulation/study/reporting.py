"""What a scenario reports: at which snapshots, and which metrics."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from smcg_sim.core import limits
from smcg_sim.core.settings import known
from smcg_sim.simulation.results.datasets import RESERVED, RESERVED_FOR_METRICS
from smcg_sim.simulation.scene.waveforms import name_of_modulation
from smcg_sim.simulation.study.metrics import ANY_METRIC, Metric
from smcg_sim.simulation.study.sweep import Range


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
    names, desired = [metric.dataset for metric in metrics], info.data.get("desired")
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
