"""A scenario made ready to run: its sweep's points, and what identifies its numbers."""

import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from smcg_sim.core import hdf5
from smcg_sim.core.documents import Document, details, strictly, validate
from smcg_sim.core.errors import InputError
from smcg_sim.core.fingerprint import digest, source_digest
from smcg_sim.core.paths import Draft, Location, as_list, spell
from smcg_sim.core.plugins import PluginRecord, plugins_among
from smcg_sim.engine.algorithm import Periodic
from smcg_sim.simulation.results.result import ResultData
from smcg_sim.simulation.results.store import load
from smcg_sim.simulation.study.check_run import check_run, rounded, try_plugins
from smcg_sim.simulation.study.plugin_files import PluginFiles, named_by
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.sums import Accumulator, arrays_of

ScenarioLike = str | PathLike[str] | Mapping[str, Any] | Scenario | ResultData


def code_digest() -> str:
    """Return a digest of every source file that can change a number."""
    shared = "core", "arrays", "engine", "algorithms"
    return source_digest(*shared, "simulation/scene", "simulation/results", "simulation/study")


@dataclass(frozen=True)
class Study:
    """A validated scenario, and a scenario for each point of its sweep."""

    scenario: Scenario
    points: list[Scenario]
    files: PluginFiles = field(default_factory=PluginFiles)

    @classmethod
    def of(cls, given: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Self:
        if isinstance(given, str | PathLike):
            path = Path(given)
            source = (
                Document(load(path).scenario, str(path))
                if hdf5.is_hdf5(path)
                else Document.from_file(path)
            )
        elif isinstance(given, ResultData):
            source = Document(given.scenario)
        elif isinstance(given, Scenario | Mapping):
            source = Document(given.given() if isinstance(given, Scenario) else dict(given))
        else:
            raise InputError(
                "a scenario is a path, a dict, a Scenario or a Result, "
                f"not a {type(given).__name__}"
            )
        return cls(*read(source, overrides or {}))

    @property
    def runs(self) -> int:
        """The number of runs over all points."""
        return len(self.points) * self.scenario.runs

    @cached_property
    def plugins(self) -> list[PluginRecord]:
        return plugins_among(self.scenario.parts())

    @cached_property
    def identity(self) -> str:
        """The key under which runs are saved. It leaves out the number of runs, and the styles.

        A plug-in may read or look up anything as it runs. So besides its code, the key holds what
        it gives now in one run of each point.
        """
        hashes = [plugin["hash"] for plugin in self.plugins]
        settings = json.dumps(self.scenario.filled() | {"runs": 0, "styles": {}})
        self.try_plugins()
        with self.files.noticed(named_by(self.scenario.parts())):
            checks = [digest(rounded(check_run(point))) for point in self.points if hashes]
        return digest(settings, code_digest(), hashes, checks)

    def try_plugins(self) -> None:
        """Give the plug-ins their trial: with the geometry and without, if the sweep has both."""
        with self.files.noticed():
            for gives_geometry in dict.fromkeys(point.gives_geometry for point in self.points):
                try_plugins(next(p for p in self.points if p.gives_geometry == gives_geometry))

    def result(self, accumulators: list[Accumulator]) -> ResultData:
        arrays = arrays_of(accumulators, self.points, self.scenario.shape)
        provenance = {
            "software": hdf5.software_versions(),
            "plugins": self.plugins,
            "periodic": [
                algorithm.label
                for algorithm in self.scenario.algorithms
                if isinstance(algorithm, Periodic)
            ],
            "metrics": (names := [metric.dataset for metric in self.scenario.metrics]),
        }
        metrics = {name: arrays.pop(name) for name in names}
        sweep = {name: np.array(axis.numbers()) for name, axis in self.scenario.sweep.items()}
        return ResultData(self.scenario.filled(), provenance, sweep, **arrays, metrics=metrics)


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
                    text = f"the sweep sets this; set sweep.{name}.values in its place"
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
