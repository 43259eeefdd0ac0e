"""A scenario made ready to run: its sweep's points, and what identifies its numbers."""

import itertools
import json
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any, Self, cast

import numpy as np
from pydantic import ValidationError

from smcg_sim.core import hdf5
from smcg_sim.core.calls import Overrides, Unchecked
from smcg_sim.core.documents import Document, details, strictly, validate
from smcg_sim.core.errors import InputError
from smcg_sim.core.files import as_path
from smcg_sim.core.fingerprint import digest, source_digest
from smcg_sim.core.paths import Draft, Location, as_list, spell, swept_by
from smcg_sim.core.plugins import PluginRecord, plugins_among
from smcg_sim.core.reads import earlier_work
from smcg_sim.core.yaml_text import Problem
from smcg_sim.engine.algorithm import Periodic
from smcg_sim.simulation.results.file import load
from smcg_sim.simulation.results.result import Provenance, Result, StoredScenario
from smcg_sim.simulation.study.check_run import check_run, rounded, try_plugins
from smcg_sim.simulation.study.plugin_files import PluginFiles, named_by
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.sums import Accumulator, arrays_of

ScenarioLike = Unchecked[str | PathLike[str] | Mapping[str, Any] | Scenario | Result]
Runs = Unchecked[int | str | None]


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
    def of(cls, given: ScenarioLike, overrides: Overrides = None, runs: Runs = None) -> Self:
        """Validate a scenario with these changes, and expand its sweep."""
        source, changes = _document(given), dict(overrides or {})
        if runs is not None:
            changes["runs"] = runs
        scenario = validate(Scenario, source, changes)
        points = _points(scenario, source) if scenario.sweep else [scenario]
        if source.problems:
            raise source.refuse(source.problems)
        return cls(scenario, points)

    @classmethod
    def to_run(cls, given: ScenarioLike, overrides: Overrides, runs: Runs) -> Self:
        """Return what `of` does. A result that is run again is no input, as it may be added to."""
        is_result = isinstance(given, str | PathLike) and hdf5.is_hdf5(as_path(given, "a scenario"))
        with earlier_work() if is_result else nullcontext():
            return cls.of(given, overrides, runs)

    @property
    def settings(self) -> StoredScenario:
        return cast(StoredScenario, self.scenario.filled())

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
        checks = []
        if hashes:
            self.try_plugins()
            with self.files.noticed(named_by(self.scenario.parts())):
                checks = [digest(rounded(check_run(point))) for point in self.points]
        return digest(settings, code_digest(), hashes, checks)

    def try_plugins(self) -> None:
        """Give any plug-ins their trial: with the geometry and without, if the sweep has both."""
        if not self.plugins:
            return
        samples = {point.gives_geometry: point for point in reversed(self.points)}
        with self.files.noticed():
            for point in samples.values():
                try_plugins(point)

    def result(self, accumulators: list[Accumulator]) -> Result:
        scenario = self.scenario
        provenance = Provenance(
            software=hdf5.software_versions(),
            plugins=self.plugins,
            periodic=[each.label for each in scenario.algorithms if isinstance(each, Periodic)],
            metrics=[metric.dataset for metric in scenario.metrics],
        )
        arrays = arrays_of(accumulators, self.points, scenario.shape)
        metrics = {name: arrays.pop(name) for name in provenance["metrics"]}
        sweep = {name: np.array(axis.numbers()) for name, axis in scenario.sweep.items()}
        return Result(self.settings, provenance, sweep, **arrays, metrics=metrics)


def _document(given: ScenarioLike) -> Document:
    match given:
        case str() | PathLike():
            path = as_path(given, "a scenario")
            if hdf5.is_hdf5(path):
                return Document(load(path).scenario, str(path))
            return Document.from_file(path)
        case Result():
            return Document(given.scenario)
        case Scenario():
            return Document(given.given())
        case Mapping():
            return Document(dict(given))
    raise InputError(
        f"a scenario is a path, a dict, a Scenario or a Result, not a {type(given).__name__}"
    )


def _points(scenario: Scenario, source: Document) -> list[Scenario]:
    """Return the scenario at each point of its sweep, and add any problems to the source's."""
    given, filled = scenario.given(), scenario.filled()
    given["sweep"] = filled["sweep"] = {}
    setters = _setters(scenario, source)
    points, problems = [], dict[Location, Problem]()
    for numbers in itertools.product(*(axis.numbers() for axis in scenario.sweep.values())):
        draft = Draft(given, filled)
        values = dict(zip(scenario.sweep, numbers, strict=True))
        for name, axis in scenario.sweep.items():
            for path in as_list(axis.set):
                draft.set(path, values[name])
        try:
            points.append(strictly(Scenario, draft.given))
        except ValidationError as error:
            at = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            for location, text in details(error):
                name = setters.get(location, next(iter(values)))
                cause = f"at {at}, {spell(location)}: {text}"
                problems.setdefault(location, source.problem(("sweep", name, "values"), cause))
    source.problems += problems.values()
    return points


def _setters(scenario: Scenario, source: Document) -> dict[Location, str]:
    """Return the sweep axis that sets each location. Refuse one that is set in another way too."""
    tree: dict[str, Any] = scenario.filled() | {"sweep": {}}
    setters: dict[Location, str] = {}
    for name, axis in scenario.sweep.items():
        for location in swept_by(axis.set, tree):
            if location in source.overridden:
                text = f"the sweep sets this; set sweep.{name}.values in its place"
                source.problems.append(source.problem(location, text))
            elif setters.setdefault(location, name) != name:
                text = f"the axis {setters[location]} sets {spell(location)} too; keep one of them"
                source.problems.append(source.problem(("sweep", name, "set"), text))
    if source.problems:
        raise source.refuse(source.problems)
    return setters
