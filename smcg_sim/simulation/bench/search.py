"""The search for one algorithm's best settings.

Each round lays a lattice over a box about the best so far, and the next box is smaller. A round's
candidates are the algorithms of one scenario, so they share its snapshots and its random draws.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np

from smcg_sim.core import limits, paths
from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Real
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.simulation.bench.cache import StudyCache
from smcg_sim.simulation.bench.cells import cells_of
from smcg_sim.simulation.bench.ranges import Parameter, ParameterValues, changed
from smcg_sim.simulation.results.result import Result
from smcg_sim.simulation.results.statistics import mean_db
from smcg_sim.simulation.study import memory
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.study import Study

ROUNDS, CANDIDATES = 4, 17  # the same effort for every algorithm
STRIDES = np.array([1, 4, 7, 6, 3, 5])  # modulo 17, these spread the points over any two axes
EDGE = 0.02  # of a range
TUNING_SEED = 2**127 + 0x5EED  # added to the scenario's, so that tuning has separate draws

Key = TypeVar("Key")
Measure = Callable[[Result], list[float]]  # each algorithm's figure in dB; higher is better
# The algorithm with new values, by its repr without them: a sweep may set some of its other keys.
# Points that are alike share one object, whose code is then looked into once.
Candidate = dict[str, Algorithm]


def tuning_seed(scenario: Scenario) -> int:
    return (scenario.seed + TUNING_SEED) % 2**128


def summary_figure(result: Result) -> list[float]:
    figures = mean_db(result.run_sinr_db, result.average)[0]
    return _unless_failed(result, figures.reshape(-1, len(result.algorithm)).mean(axis=0))


def mean_over_cells(result: Result) -> list[float]:
    return _unless_failed(result, cells_of(result).sinr_db.mean(axis=1))


def _unless_failed(result: Result, figures: Real) -> list[float]:
    """Return the figures, with −∞ where any run diverged. A linear mean would hide that."""
    failed = result.run_failed_at.any(axis=-1).reshape(-1, len(figures)).any(axis=0)
    return list(np.where(failed | np.isnan(figures), -np.inf, figures).tolist())


class Best(NamedTuple):
    """The outcome of a search."""

    values: ParameterValues  # none if the settings were best as they stood
    before_db: float  # both on the tuning's own draws
    after_db: float
    warnings: list[str]


class Search:
    """The search for the k-th algorithm's best setting, for all these studies together.

    Its present settings compete too, unless `within_ranges` is set and they are outside the ranges.
    """

    def __init__(
        self, studies: list[Study], k: int, parameters: list[Parameter], within_ranges: bool = False
    ) -> None:
        self.studies, self.k, self.parameters = studies, k, parameters
        self.algorithm = studies[0].scenario.algorithms[k]
        self._most_at_once = 1  # candidates that are known to fit in memory together
        self.tried = list[ParameterValues]()
        self.figures = list[float]()
        # The present settings are tried first. These are the first of `tried` that can be the
        # centre of a box, and the winner.
        self._first_inside = int(not all(_in_range(self.algorithm, p) for p in parameters))
        self._first_allowed = self._first_inside if within_ranges else 0
        scenarios = (each for study in studies for each in (study.scenario, *study.points))
        self._variants = {repr(each.algorithms[k]): each.algorithms[k] for each in scenarios}

    def _leader(self, first: int) -> int:
        return first + int(np.argmax(self.figures[first:]))

    def candidates(self, number: int) -> list[Candidate]:
        """Return the new candidates of a round. Their figures must be added before the next."""
        count = len(self.parameters)
        centre = np.full(len(self.parameters), 0.5)
        if self.figures[self._first_inside :]:
            best = changed(self.algorithm, self.tried[self._leader(self._first_inside)])
            centre = np.array([p.share(value_of(best, p) or 0) for p in self.parameters])
        width = math.prod([min(2.2 / CANDIDATES ** (1 / count), 0.65)] * number)
        steps = np.outer(np.arange(CANDIDATES), STRIDES[:count]) + number * np.arange(count)
        lattice = [
            {p.path: p.value(x) for p, x in zip(self.parameters, shares, strict=True)}
            for shares in (centre + width * (steps % CANDIDATES / (CANDIDATES - 1) - 0.5)).tolist()
        ]
        new = []
        for values in (ParameterValues(), *lattice):
            label = f"candidate {self.k}.{len(self.tried)}"
            if values not in self.tried and (found := _candidate(self._variants, values, label)):
                self.tried.append(values)
                new.append(found)
        return new

    def trials(self, candidates: list[Candidate], runs: int) -> list[list[Study]]:
        """Return a study of each scene with these candidates, or with parts of them that fit."""

        def fits(part: list[Candidate]) -> bool:
            if len(part) > self._most_at_once and all(map(_fits, self._trial(part, runs))):
                self._most_at_once = len(part)
            return len(part) <= self._most_at_once

        return [self._trial(part, runs) for part in memory.in_parts(candidates, fits)]

    def _trial(self, candidates: list[Candidate], runs: int) -> list[Study]:
        def with_candidates(scenario: Scenario) -> Scenario:
            key = repr(scenario.algorithms[self.k])
            algorithms = [candidate[key] for candidate in candidates]
            changes = {"algorithms": algorithms, "seed": tuning_seed(scenario), "runs": runs}
            return scenario.model_copy(update=changes | {"metrics": []})

        return [
            Study(with_candidates(study.scenario), list(map(with_candidates, study.points)))
            for study in self.studies
        ]

    def best(self) -> Best:
        """Return the outcome, after the last round."""
        before, label = self.figures[0], self.algorithm.label
        if max(self.figures[self._first_allowed :], default=-np.inf) == -np.inf:
            text = "diverged with every setting that was tried, and is left as it is"
            return Best({}, before, before, [f"{label} {text}; try other ranges."])
        n = self._leader(self._first_allowed)
        winner = changed(self.algorithm, self.tried[n])
        edges = [_edge_warning(winner, p) for p in self.parameters if _in_range(winner, p)]
        return Best(self.tried[n], before, self.figures[n], list(filter(None, edges)))


def search(
    searches: Mapping[Key, Search], runs: int, measure: Measure, cache: StudyCache
) -> dict[Key, Best]:
    """Run searches on the same scenes. They go through the rounds together, to share snapshots."""
    for number in range(ROUNDS):
        trials = [
            (each, trial)
            for each in searches.values()
            for trial in each.trials(each.candidates(number), runs)
        ]
        figures = cache.figures([trial for _, trial in trials], measure) if trials else []
        for (each, _), by_scene in zip(trials, figures, strict=True):
            each.figures += np.mean(by_scene, axis=0).tolist()
        cache.bar.update(len(searches))
    return {key: each.best() for key, each in searches.items()}


def value_of(algorithm: Algorithm, parameter: Parameter) -> float | None:
    value = paths.value_at(algorithm.filled(), paths.parse(parameter.path))
    return value if isinstance(value, int | float) else None


def _in_range(algorithm: Algorithm, parameter: Parameter) -> bool:
    value = value_of(algorithm, parameter)
    return value is not None and parameter.low <= value <= parameter.high


def _candidate(
    variants: dict[str, Algorithm], values: ParameterValues, label: str
) -> Candidate | None:
    """Return the algorithm with these values, or None if they are not valid together."""
    with suppress(InputError):
        return {key: changed(old, {**values, "label": label}) for key, old in variants.items()}
    return None


def _fits(study: Study) -> bool:
    """Whether a study is within the limits, and leaves half the memory for further workers."""
    scenario = study.scenario
    cells = len(study.points) * len(scenario.algorithms) * max(scenario.runs, scenario.reported)
    return cells <= limits.RESULT_CELLS and memory.fits_easily(study.points)


def _edge_warning(algorithm: Algorithm, parameter: Parameter) -> str | None:
    value = value_of(algorithm, parameter) or 0
    if EDGE < (share := parameter.share(value)) < 1 - EDGE:
        return None
    end, outwards = (parameter.low, -1) if share < 0.5 else (parameter.high, 1)
    beyond = end + outwards * (1 if parameter.whole else 1e-9 * (abs(end) or 1))
    try:
        changed(algorithm, {parameter.path: beyond})
    except InputError:
        return None  # nothing lies beyond, as with a forgetting factor of 1
    return (
        f"{algorithm.label}: the best {parameter.path}, {value:g}, lies at the edge of its range, "
        f"{parameter.low:g} to {parameter.high:g}. A wider range may do better."
    )
