"""`bench`: every algorithm on a suite of scenarios, with its defaults and tuned."""

import os
import platform
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from smcg_sim.algorithms.registry import ALGORITHMS
from smcg_sim.core import paths
from smcg_sim.core.calls import FileName, Flag, Unchecked, expecting, public
from smcg_sim.core.errors import InputError, log, suggest
from smcg_sim.core.files import as_path, check_writable, safe_name, storable_name
from smcg_sim.core.settings import name_of
from smcg_sim.engine.algorithm import Algorithm, Batch, can_skip_solutions, with_schedule
from smcg_sim.engine.loop import is_plugin
from smcg_sim.simulation import bundled
from smcg_sim.simulation.bench import control, ranges
from smcg_sim.simulation.bench.cache import StudyCache
from smcg_sim.simulation.bench.costs import costs_in, timed_points, update_rate
from smcg_sim.simulation.bench.leaderboard import Leaderboard, Standing
from smcg_sim.simulation.bench.search import ROUNDS, Best, Search, mean_over_cells, search
from smcg_sim.simulation.results.result import Result
from smcg_sim.simulation.study.job import Job
from smcg_sim.simulation.study.runner import AnyExecutor, Workers
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.study import Runs, Study

TUNING_RUNS = 180  # for each candidate, divided among the suite's points in multiples of ten
MAX_SCENARIOS = MAX_ENTRANTS = 100

Listed = Unchecked[str | Mapping[str, Any] | Algorithm]
Entrants = Annotated[str | Sequence[Listed] | None, expecting('a list, as in ["rls", "smi"]')]


class Entrant(NamedTuple):
    algorithm: Algorithm
    studies: dict[str, Study]  # by scene, with this algorithm alone
    tuning_studies: list[Study]
    parameters: list[ranges.Parameter]


@public
def bench(
    suite: FileName,
    output: FileName | None = None,
    *,
    algorithms: Entrants = None,
    runs: Runs = None,
    workers: Workers = None,
    executor: AnyExecutor = None,
    force: Flag = False,
    progress: Flag = False,
) -> Leaderboard:
    """Rank algorithms by their shortfall from the optimum, with their defaults and tuned.

    suite: a bundled suite's name, or your own folder of scenarios, or one scenario's file.
    output: a folder for leaderboard.csv, the report and the result files. What is there already
        is not computed again.
    algorithms: as a scenario lists them. Left out, they are all that are registered. A control
        that never reads the data is always ranked too.
    The other keywords are those of `run`.
    """
    name, files = scenarios_of(suite)
    folder = None if output is None else as_path(output, "the output")
    entrants = _entrants(files, algorithms, {} if runs is None else {"runs": runs})
    cache = StudyCache(folder and folder / "journal.json", workers, executor, force)
    if folder:
        check_writable(folder / "leaderboard.csv")
    for entrant in entrants:
        for study in entrant.studies.values():
            study.try_plugins()
    steps = len(files) + sum(len(files) + ROUNDS * bool(entrant.parameters) for entrant in entrants)
    elements = min(study.points[0].entries for study in entrants[0].studies.values())
    compiling = cache.runner.compiling([entrant.algorithm for entrant in entrants], elements)
    with cache.begun(name, steps, progress), compiling:
        # Plug-ins go first, so that a fault in one shows soon. The others share their snapshots.
        teams = [[entrant] for entrant in entrants if is_plugin(entrant.algorithm)]
        teams.append([entrant for entrant in entrants if not is_plugin(entrant.algorithm)])
        standings = [row for team in filter(None, teams) for row in _standings(team, folder, cache)]
        standings.append(_control(entrants[0].studies, folder, cache))
        board = Leaderboard(name, standings)
        if folder:
            board.write(folder)
    for standing in standings:
        if standing.failed_runs:
            log.warning("%s diverged in %d of its runs.", standing.label, standing.failed_runs)
    return board


def scenarios_of(suite: object) -> tuple[str, list[Path]]:
    """Return a suite's name and its scenario files."""
    if not isinstance(suite, str | os.PathLike):
        raise InputError(f"suite is a name or a path, not a {type(suite).__name__}")
    known, path = bundled.suites(), as_path(suite, "a suite")
    if isinstance(suite, str) and suite in known:
        return suite, known[suite]
    if not (os.fspath(suite) and os.path.exists(path)):
        raise InputError(f"there is no suite called {suite}; {suggest(suite, known)}")
    files = sorted(filter(_is_scenario, path.iterdir())) if path.is_dir() else [path]
    if not 1 <= len(files) <= MAX_SCENARIOS:
        raise InputError(f"{path} has {len(files)} .yaml files; a suite has 1 to {MAX_SCENARIOS}")
    scenes = Counter(safe_name(file.stem).lower() for file in files)
    if repeated := [scene for scene, count in scenes.items() if count > 1]:
        raise InputError(f"{path} has two scenarios called {repeated[0]}; rename one of the files")
    return safe_name(path.resolve().name if path.is_dir() else path.stem), files


def _is_scenario(file: Path) -> bool:
    return file.suffix.lower() in (".yaml", ".yml") and not file.name.startswith(".")


def _suitable(files: list[Path]) -> list[str]:
    """Return the registered algorithms, without those that need a geometry that a scene lacks."""
    names = list(dict.fromkeys(map(name_of, ALGORITHMS.values())))  # without aliases
    algorithms = list(map(ranges.algorithm_of, names))
    probe = next(algorithm for algorithm in algorithms if not algorithm.needs_geometry)
    if all(point.gives_geometry for file in files for point in _alone(file, probe, {}).points):
        return names
    left_out = [name for name, each in zip(names, algorithms, strict=True) if each.needs_geometry]
    log.info(
        "Left out, as taps and power inversion give them no geometry: %s.", ", ".join(left_out)
    )
    return [name for name in names if name not in left_out]


def _entrants(files: list[Path], listed: Entrants, overrides: dict[str, Any]) -> list[Entrant]:
    if listed is None:
        listed = _suitable(files)
    listed = [listed] if isinstance(listed, str) else listed
    if not 1 <= len(listed) <= MAX_ENTRANTS:
        raise InputError(f"there are {len(listed)} algorithms; give 1 to {MAX_ENTRANTS}")
    entrants, taken = [], {_stem(control.LABEL)}
    for settings in listed:
        algorithm = ranges.algorithm_of(settings)
        if (names := {_stem(algorithm.label), _stem(f"{algorithm.label} tuned")}) & taken:
            raise InputError(
                f"two algorithms are called {algorithm.label}, or would have the same result file, "
                f"{_stem(algorithm.label)}.h5; give one another label"
            )
        taken |= names
        algorithm = with_schedule(algorithm, keep=True)
        studies = {safe_name(file.stem): _alone(file, algorithm, overrides) for file in files}
        tuning = list(studies.values())
        if isinstance(algorithm, Batch) and not can_skip_solutions(algorithm):
            # All its solutions for each candidate would take too long.
            quick = with_schedule(algorithm, keep=False)
            tuning = [_alone(file, quick, overrides) for file in files]
        parameters = ranges.declared([study.scenario for study in tuning], 0)
        entrants.append(Entrant(algorithm, studies, tuning, parameters))
    return entrants


def _alone(file: Path, algorithm: Algorithm, overrides: dict[str, Any]) -> Study:
    """Read a suite's scenario, with this algorithm in place of those that it lists."""
    overrides = overrides | {"algorithms": [algorithm.given()]}
    try:
        return Study.of(file, overrides)
    except InputError as error:
        Study.of(file, overrides | {"sweep": {}})  # raises if the fault is not in the sweep
        raise InputError(
            f"{error}\nThis is with {algorithm.label} as the scenario's only algorithm. A suite's "
            "sweep must suit each algorithm that is ranked; choose them with `algorithms`"
        ) from None


def _stem(label: str) -> str:
    """Return the name of an algorithm's result file, without its suffix."""
    return storable_name(re.sub(r"[^\w.+-]+", "_", label.lower())[:40])


def _with_row(scenario: Scenario, tuned: Algorithm) -> Study:
    """Add the tuned row to an entrant's scenario, and sweep in it what is swept in the first."""
    data, tree = scenario.given(), scenario.filled()
    data["algorithms"].append(tuned.given())
    for axis in data.get("sweep", {}).values():
        places = paths.swept_by(axis["set"], tree)
        if mirrored := [("algorithms", 1, *at[2:]) for at in places if at[0] == "algorithms"]:
            axis["set"] = list(map(paths.spell, places + mirrored))
    return Study.of(data)


def _standings(team: list[Entrant], folder: Path | None, cache: StudyCache) -> list[Standing]:
    """Tune and run some algorithms together. Return their rows with the defaults, and tuned."""
    cache.bar.set_postfix_str("tuning")
    points = sum(len(study.points) for study in team[0].studies.values())
    runs = 10 * max(TUNING_RUNS // points // 10, 1)
    runs = min(runs, *(study.scenario.runs for study in team[0].studies.values()))
    searches = {
        n: Search(entrant.tuning_studies, 0, entrant.parameters)
        for n, entrant in enumerate(team)
        if entrant.parameters
    }
    best = search(searches, runs, mean_over_cells, cache)
    studies = [
        _with_tuned_row(entrant, best[n]) if n in best else entrant.studies
        for n, entrant in enumerate(team)
    ]
    standings = []
    for n, results in enumerate(_results(studies, folder, cache)):
        standings.append(default := _standing(studies[n], results, 0, cache))
        if n in best:
            tuned = _standing(studies[n], results, 1, cache) if best[n].values else default
            standings.append(tuned._replace(k=1, best=best[n]))
    return standings


def _with_tuned_row(entrant: Entrant, best: Best) -> dict[str, Study]:
    algorithm = entrant.algorithm
    tuned = ranges.changed(algorithm, {**best.values, "label": f"{algorithm.label} tuned"})
    return {scene: _with_row(study.scenario, tuned) for scene, study in entrant.studies.items()}


def _control(scenes: dict[str, Study], folder: Path | None, cache: StudyCache) -> Standing:
    """Fit and run the control, on the scenes of any entrant."""
    cache.bar.set_postfix_str(control.LABEL)
    studies = {scene: control.control_study(study) for scene, study in scenes.items()}
    standing = _standing(studies, _results([studies], folder, cache)[0], 0, cache)
    return standing._replace(costs={**standing.costs, "prior_knowledge": ["the scene"]})


def _results(
    team: list[dict[str, Study]], folder: Path | None, cache: StudyCache
) -> list[dict[str, Result]]:
    """Run each entrant's scenes. Entrants have separate files, so adding one changes no other."""

    def job(scene: str, study: Study) -> Job:
        name = f"{_stem(study.scenario.algorithms[0].label)}.h5"
        return cache.job(study, folder and folder / "results" / scene / name)

    cache.bar.set_postfix_str("running")
    jobs = {scene: [job(scene, each[scene]) for each in team] for scene in team[0]}
    results = {}
    for finished, result in cache.results(list(jobs.values())):
        results[finished] = result
        cache.bar.update()
    return [{scene: results[jobs[scene][n]] for scene in jobs} for n in range(len(team))]


def _standing(
    studies: dict[str, Study], results: dict[str, Result], k: int, cache: StudyCache
) -> Standing:
    """Time the k-th algorithm of these studies, and return its row."""
    cache.bar.set_postfix_str("timing")
    points = timed_points(list(studies.values()), k)
    identities = [(study.identity, study.files.digests) for study in studies.values()]
    key = identities, k, [point.runs for point in points], platform.node()
    costs = cache.remembered(key, lambda: costs_in(points))
    return Standing(results, k, None, costs, update_rate(studies, results, k))
