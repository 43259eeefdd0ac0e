"""Chooses which of an algorithm's settings are tuned, over what range and on what scale."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError

from smcg_sim.algorithms.registry import ANY_ALGORITHM
from smcg_sim.core import paths
from smcg_sim.core.documents import details
from smcg_sim.core.errors import InputError, suggest
from smcg_sim.core.settings import Settings
from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.simulation.study.scenario import Scenario

MAX_PARAMETERS = 6  # of one algorithm
MAX_MAGNITUDE = 1e100
LONGEST_MEMORY = 1e5  # snapshots; λ = 1 is given this memory on the scale of log(1 − λ)
ParameterValues = dict[str, float]  # by path within an algorithm


class Parameter(NamedTuple):
    path: str
    low: float
    high: float
    whole: bool

    @property
    def _is_memory(self) -> bool:
        return self.path.endswith(("forgetting", "smoothing")) and 0 <= self.low < self.high <= 1

    def _scaled(self, value: float) -> float:
        if self._is_memory:
            return -math.log(1 - value + 1 / LONGEST_MEMORY)
        return math.log(value) if self.low > 0 else value

    def share(self, value: float) -> float:
        """Return where a value lies in the range, from 0 to 1."""
        low, high, value = map(self._scaled, (self.low, self.high, value))
        return (value - low) / (high - low)

    def value(self, share: float) -> float:
        """Return the value at this share of the range, rounded to a few digits."""
        if not 0 < share < 1:
            return self.low if share <= 0 else self.high
        x = (1 - share) * self._scaled(self.low) + share * self._scaled(self.high)
        if self._is_memory:
            value = round(1 - float(f"{math.exp(-x) - 1 / LONGEST_MEMORY:.1e}"), 12)
        else:
            value = math.exp(x) if self.low > 0 else x
            digits = 2 - math.floor(math.log10(min(abs(value) or 1, self.high - self.low)))
            value = round(value) if self.whole else round(value, digits)
        return min(max(value, self.low), self.high)


def changed(algorithm: Algorithm, values: Mapping[str, Any]) -> Algorithm:
    draft = paths.Draft(algorithm.given(), algorithm.filled())
    for path, value in values.items():
        draft.set(path, value)
    return algorithm_of(draft.given)


def algorithm_of(settings: Any) -> Algorithm:
    try:
        return ANY_ALGORITHM.choose(settings)
    except ValidationError as error:
        location, text = details(error)[0]
        name = settings.get("type") if isinstance(settings, Mapping) else settings
        where = "" if location == ("type",) else f"{paths.spell((str(name), *location))}: "
        raise InputError(where + text) from None


def declared(scenarios: list[Scenario], k: int) -> list[Parameter]:
    """Return the k-th algorithm's declared ranges that apply, and that no sweep sets."""
    algorithm = scenarios[0].algorithms[k]
    if not isinstance(algorithm.tunable, Mapping):
        raise InputError(f'{algorithm.label}: write tunable as a dict, as in {{"step": (1e-6, 1)}}')
    ranges = algorithm.tuning_ranges(all(scenario.scale_db is None for scenario in scenarios))
    if isinstance(algorithm, Batch) and any(map(changes_in_time, scenarios)):
        ranges.setdefault("forgetting", (0.9, 1))
    for key in ranges.keys() & algorithm.dimension_keys:
        low, high = ranges[key]
        ranges[key] = low, max(high, *(min(high * each.taps, each.entries) for each in scenarios))
    swept = {location for scenario in scenarios for location in _swept(scenario)}
    found = []
    for path, ends in ranges.items():
        first, *rest = location = paths.parse(str(path))
        if first not in (keys := type(algorithm).model_fields):
            raise InputError(f"{algorithm.label}: tunable names {first}; {suggest(first, keys)}")
        applies = not rest or hasattr(getattr(algorithm, str(first)), str(rest[0]))
        if applies and ("algorithms", k, *location) not in swept:
            found.append(_parameter(algorithm, path, ends))
    return _within_limit(algorithm, found)


def requested(scenario: Scenario, ranges: Mapping[str, Any]) -> list[list[Parameter]]:
    """Return each algorithm's parameters. A bare key, such as step, applies to all that have it."""
    found: list[dict[str, Parameter]] = [{} for _ in scenario.algorithms]
    for path, ends in ranges.items():
        section = paths.parse(path)[0]
        if section != "algorithms" and section in Scenario.model_fields:
            raise InputError(
                f"{path} cannot be tuned, as it is not a setting of an algorithm; sweep it, or "
                "write a path such as algorithms[0].step"
            )
        full = path if section == "algorithms" else f"algorithms[*].{path}"
        for location in paths.locate(scenario.filled(), full):
            if len(location) < 3:
                raise InputError(f"{path} cannot be tuned; name a key, as in algorithms[0].step")
            if location in _swept(scenario):
                raise InputError(f"{path} cannot be tuned, as the sweep sets it; keep one of them")
            k, key = int(location[1]), paths.spell(location[2:])
            found[k][key] = _parameter(scenario.algorithms[k], key, ends)
    return [
        _within_limit(algorithm, list(by_key.values()))
        for algorithm, by_key in zip(scenario.algorithms, found, strict=True)
    ]


def _parameter(algorithm: Algorithm, path: str, ends: Any) -> Parameter:
    name = f"{algorithm.label}: {path}"
    if not (
        isinstance(ends, tuple | list)
        and len(ends) == 2
        and all(isinstance(end, Real) and abs(float(end)) <= MAX_MAGNITUDE for end in ends)
    ):
        raise InputError(f"{name}: a range is two numbers within ±{MAX_MAGNITUDE:g}, low and high")
    low, high = map(float, ends)
    if low >= high:
        raise InputError(f"{name}: the range {low:g} to {high:g} is empty; write the low end first")
    (location,) = paths.locate(algorithm.filled(), path)
    owner: Any = algorithm
    for step in location[:-1]:
        owner = getattr(owner, str(step)) if isinstance(owner, Settings) else owner[step]
    field = isinstance(owner, Settings) and type(owner).model_fields[str(location[-1])]
    kinds = _kinds(field.annotation) if field else {type(owner[location[-1]])}
    if not kinds & {int, float}:
        raise InputError(f"{name} cannot be tuned, as it is not a number; choose a numeric setting")
    for end in (low, high):
        try:
            changed(algorithm, {path: end})
        except InputError as error:
            raise InputError(f"{name} cannot be searched as far as {end:g}. {error}") from None
    if float in kinds:
        return Parameter(path, low, high, whole=False)
    return Parameter(path, int(low), int(high), whole=True)


def _kinds(annotation: Any) -> set[Any]:
    """Return the classes in a union, through any Annotated."""
    if isinstance(annotation, type):
        return {annotation}
    is_list = getattr(annotation, "__origin__", None) in (list, tuple, dict)
    return set() if is_list else set().union(*map(_kinds, get_args(annotation)))


def _within_limit(algorithm: Algorithm, parameters: list[Parameter]) -> list[Parameter]:
    if len(parameters) > MAX_PARAMETERS:
        raise InputError(
            f"{algorithm.label} has {len(parameters)} parameters to tune, over the limit of "
            f"{MAX_PARAMETERS}; tune fewer at a time"
        )
    return parameters


def _swept(scenario: Scenario) -> set[paths.Location]:
    tree, axes = scenario.filled(), scenario.sweep.values()
    return {at for axis in axes for at in paths.swept_by(axis.set, tree)}


def changes_in_time(scenario: Scenario) -> bool:
    """Return whether any source moves, enters or leaves."""
    groups = scenario.interferers
    swept = any(
        at[0] in ("desired", "interferers")
        and at[-1] in ("deg_per_snapshot", "sweep_period", "start", "stop")
        for at in _swept(scenario)
    )
    return scenario.has_motion or swept or any(group.start or group.stop for group in groups)
