"""Validates a document as a scenario, and expands its sweep into points."""

import itertools
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from smcg_sim.core.documents import Document, details, strictly, validate
from smcg_sim.core.paths import Draft, Location, as_list, spell
from smcg_sim.simulation.study.scenario import Scenario


def read(source: Document, overrides: Mapping[str, Any]) -> tuple[Scenario, list[Scenario]]:
    """Return the scenario, and one scenario for each point of its sweep."""
    scenario = validate(Scenario, source, overrides)
    points = _points(scenario, source) if scenario.sweep else [scenario]
    if source.problems:
        raise source.refuse(source.problems)
    return scenario, points


def _points(scenario: Scenario, source: Document) -> list[Scenario]:
    no_sweep: dict[str, Any] = {"sweep": {}}
    given, filled = scenario.given() | no_sweep, scenario.filled() | no_sweep
    points, reported = [], set()
    for values in itertools.product(*(axis.numbers() for axis in scenario.sweep.values())):
        draft, setters = Draft(given, filled), dict[Location, str]()
        for (name, axis), value in zip(scenario.sweep.items(), values, strict=True):
            for location in (
                found for path in as_list(axis.set) for found in draft.set(path, value)
            ):
                if location in source.overridden:
                    text = f"the sweep sets this; use --set 'sweep.{name}.values=[...]'"
                    raise source.refuse([*source.problems, source.problem(location, text)])
                if setters.setdefault(location, name) != name:
                    text = (
                        f"the axis {setters[location]} sets {spell(location)} too; keep one of them"
                    )
                    raise source.refuse(
                        [*source.problems, source.problem(("sweep", name, "set"), text)]
                    )
        try:
            points.append(strictly(Scenario, draft.given))
        except ValidationError as error:
            at = ", ".join(
                f"{name} = {value:g}" for name, value in zip(scenario.sweep, values, strict=True)
            )
            for location, text in details(error):
                if location not in reported:
                    reported.add(location)
                    axis_name = setters.get(location, next(iter(scenario.sweep)))
                    source.problems.append(
                        source.problem(
                            ("sweep", axis_name, "values"), f"at {at}, {spell(location)}: {text}"
                        )
                    )
    return points
