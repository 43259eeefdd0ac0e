"""`tune`: a scenario with the best settings for each of its algorithms."""

import io
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from ruamel.yaml import YAML

from smcg_sim.core.calls import FileName, Flag, Overrides, Unchecked, expecting, public
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.files import as_path, check_writable, replacing
from smcg_sim.core.reads import earlier_work
from smcg_sim.figures.tables import Table, number_column, text_column
from smcg_sim.simulation.bench import ranges
from smcg_sim.simulation.bench.cache import StudyCache
from smcg_sim.simulation.bench.search import ROUNDS, Search, search, summary_figure
from smcg_sim.simulation.study.runner import AnyExecutor, Workers
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.study import Runs, ScenarioLike, Study

RUNS = 100  # for each candidate, unless the scenario has fewer

Searched = Annotated[
    Mapping[str, Unchecked[tuple[float, float]]] | None,
    expecting('a dict of ranges, as in {"step": (1e-6, 1)}'),
]


@dataclass(frozen=True, repr=False)
class Tuning:
    """The tuned scenario, the fitted values by label, and the table that `tune` prints."""

    scenario: Scenario  # ready for `run`
    values: dict[str, ranges.ParameterValues]  # what was changed, by label and then by path
    table: Table  # each algorithm's figure before and after, on the tuning's own draws

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


@public
def tune(
    scenario: ScenarioLike,
    output: FileName | None = None,
    *,
    parameters: Searched = None,
    runs: Runs = None,
    overrides: Overrides = None,
    workers: Workers = None,
    executor: AnyExecutor = None,
    force: Flag = False,
    progress: Flag = False,
) -> Tuning:
    """Search each algorithm's settings for the best summary figure, on other random draws.

    output: where to write the tuned scenario. Progress is saved beside it.
    parameters: the only ranges to search, by path, as in {"algorithms[0].step": (1e-6, 1e-2)}.
        Left out, they are those that each algorithm declares as `tunable`.
    runs: for each candidate. The tuned scenario keeps its own number.
    The other keywords are those of `run`.
    """
    path = None if output is None else as_path(output, "the output")
    study = Study.of(scenario, overrides)
    given, count = study.scenario, min(study.scenario.runs, RUNS)
    if runs is not None:
        count = Study.of(given, runs=runs).scenario.runs
    if parameters:
        searched = ranges.requested(given, parameters)
    else:
        searched = [ranges.declared([given], k) for k in range(len(given.algorithms))]
    if not any(searched):
        raise InputError(
            "no algorithm here has a parameter to tune; give one and its range in `parameters`, "
            "or declare `tunable` in a plug-in"
        )
    if path:
        check_writable(path)
    study.try_plugins()  # which also shows what they keep in memory
    cache = StudyCache(
        path and path.with_name(f"{path.name}.tuning.json"), workers, executor, force
    )
    with cache.begun(given.name, ROUNDS * sum(map(bool, searched)), progress):
        searches = {
            k: Search([study], k, searched_ranges, within_ranges=bool(parameters))
            for k, searched_ranges in enumerate(searched)
            if searched_ranges
        }
        found = search(searches, count, summary_figure, cache)
        values = {given.algorithms[k].label: best.values for k, best in found.items()}
        tuned = with_values(given, values)
        tuned = Study.of(tuned.given() | {"name": f"{given.name[:48]}_tuned"}).scenario
        if path:
            _write(tuned, values, count, path, force)
        if cache.journal:
            cache.journal.discard()
    for warning in (text for best in found.values() for text in best.warnings):
        log.warning("%s", warning)
    rows = [
        {"algorithm": label, "settings": describe(best.values)}
        | {"before_db": best.before_db, "after_db": best.after_db}
        for label, best in zip(values, found.values(), strict=True)
    ]
    columns = [text_column("algorithm", "algorithm"), text_column("tuned settings", "settings")]
    columns += [
        number_column("SINR before (dB)", "before_db"),
        number_column("after (dB)", "after_db"),
    ]
    note = f"Both figures are from the {count} tuning runs. The scenario's own draws are others."
    return Tuning(tuned, values, Table(columns, rows, [note]))


def with_values(scenario: Scenario, values: Mapping[str, ranges.ParameterValues]) -> Scenario:
    algorithms = [ranges.changed(old, values.get(old.label, {})) for old in scenario.algorithms]
    return scenario.model_copy(update={"algorithms": algorithms})


def describe(values: ranges.ParameterValues) -> str:
    """Return tuned values as text, such as "step 0.01"."""
    return ", ".join(f"{path} {value:.8g}" for path, value in values.items()) or "unchanged"


def _write(
    scenario: Scenario,
    values: Mapping[str, ranges.ParameterValues],
    runs: int,
    path: Path,
    force: bool,
) -> None:
    if path.suffix.lower() == ".json":
        text = json.dumps(scenario.given(), indent=2, ensure_ascii=False)
    else:
        stream, yaml = io.StringIO(), YAML(typ="safe", pure=True)
        stream.write(f"# Fitted by `smcg-sim tune`, on {runs} runs with other draws than these:\n")
        stream.writelines(f"#   {label}: {describe(new)}\n" for label, new in values.items())
        yaml.width, yaml.representer.sort_base_mapping_type_on_output = 100, False
        yaml.dump(scenario.given(), stream)
        text = stream.getvalue()
    content = f"{text.rstrip()}\n".encode()
    with earlier_work():
        is_same = os.access(path, os.R_OK) and path.read_bytes() == content
    with replacing(path, keep_old=not (force or is_same)) as file:
        file.write(content)
