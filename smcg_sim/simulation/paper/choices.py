"""The paper's experiments with tuned rivals, and with other choices where it leaves one open."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from smcg_sim.algorithms.ap import Ap
from smcg_sim.algorithms.base import Loaded
from smcg_sim.algorithms.sg import Sg
from smcg_sim.simulation.bench.cache import StudyCache
from smcg_sim.simulation.bench.ranges import ParameterValues, declared
from smcg_sim.simulation.bench.search import ROUNDS, Search, mean_over_cells, search
from smcg_sim.simulation.bench.tuning import with_values
from smcg_sim.simulation.paper.claims import EARLY, PAIRS
from smcg_sim.simulation.results.result import Result
from smcg_sim.simulation.scene.scene import scenes_in
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.study import Study

RIVALS = list(PAIRS.values())
SELECTIVE = ["SM-RLS", "DS-CG", "SM-CG"]  # those with a loading, which the paper does not give
TUNING_RUNS = 20  # at most a tenth of the experiment's, and half as many at each point of a sweep
CHECK_RUNS = 100  # for each other choice
DUEL_SNR_DB = 15
GAUSSIAN = {"modulation": "gaussian"}
STEPS = ROUNDS * (3 * len(RIVALS) + 2 * len(SELECTIVE) + 4)  # of the progress bar


class Choices:
    """Runs the variants of the paper's experiments, which are keyed by their figure's number."""

    def __init__(self, studies: Mapping[int, Study], folder: Path, work: StudyCache) -> None:
        self.folder, self.work = folder, work
        self.bundled = {n: study.scenario for n, study in studies.items()}
        self.values = {n: self._best(self.bundled[n], RIVALS, early=n != 8) for n in (6, 8, 9)}
        self.tuned = {n: with_values(self.bundled[n], best) for n, best in self.values.items()}

    def with_tuned_rivals(self) -> dict[int, Result]:
        return {n: self._run(f"fig{n}_tuned", tuned) for n, tuned in self.tuned.items()}

    def others(self) -> dict[str, dict[int, Result]]:
        """Return, for each other choice by name, the results of the experiments that it changes."""
        results: dict[str, dict[int, Result]] = {}
        for n, scenario in (self.bundled | self.tuned).items():
            for name, changed in self._variants(n, scenario):
                stem = f"fig{n}_{name.lower().replace(' ', '_')}"
                results.setdefault(name, {})[n] = self._run(stem, changed, CHECK_RUNS)
        return results

    def duels(self) -> dict[str, Result]:
        """Return, by modulation, SM-CG and RLS in Fig. 6's scene, tuned for the steady state."""
        algorithms = [{"type": label, "label": label} for label in ("SM-CG", "RLS")]
        results = {}
        for name in ("BPSK", "Gaussian"):
            changes = {"algorithms": algorithms, "desired.snr_db": DUEL_SNR_DB, "modulation": name}
            scenario = _with(self.bundled[6], changes)
            tuned = with_values(scenario, self._best(scenario, ["SM-CG", "RLS"], early=False))
            results[name] = self._run(f"sm_cg_and_rls_{name.lower()}", tuned, CHECK_RUNS)
        return results

    def _variants(self, n: int, scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
        yield "Gaussian symbols", _with(scenario, GAUSSIAN)
        if n != 8:
            loadings = {
                algorithm.label: {"loading": 1.0}
                for algorithm in scenario.algorithms
                if isinstance(algorithm, Loaded)
                and algorithm.loading in (None, 100)
                and algorithm.label not in RIVALS
            }
            yield "loading 1", with_values(scenario, loadings)
        if n in (6, 9):
            steps = {
                algorithm.label: {"step": 2 * algorithm.step}
                for algorithm in scenario.algorithms
                if isinstance(algorithm, Sg | Ap) and algorithm.step
            }
            yield "doubled steps", with_values(scenario, steps)
            best = self._best(scenario, SELECTIVE, early=True)
            yield "every algorithm tuned", with_values(scenario, best)
        if n == 9:
            pdb = {"type": "pdb", "scale": 21, "smoothing": 0.9}  # as in Fig. 5
            yield "PDB", _with(scenario, {"algorithms[*].bound": pdb})

    def _best(
        self, scenario: Scenario, labels: list[str], early: bool
    ) -> dict[str, ParameterValues]:
        """Tune these algorithms for the final SINR, and return the settings by label.

        With `early`, the SINR early in the last scene counts as much.
        """
        moments = [scenario.snapshots]
        if early:
            moments.insert(0, scenes_in(scenario)[-1].start + EARLY)
        study = Study.of(_with(scenario, {"report_at": moments}))
        runs = max(min(TUNING_RUNS, scenario.runs // 10) // (2 if scenario.sweep else 1), 1)
        searches = {
            algorithm.label: Search([study], k, declared([scenario], k))
            for k, algorithm in enumerate(scenario.algorithms)
            if algorithm.label in labels
        }
        found = search(searches, runs, mean_over_cells, self.work)
        return {label: best.values for label, best in found.items()}

    def _run(self, name: str, scenario: Scenario, max_runs: int | None = None) -> Result:
        study = Study.of(
            scenario, {"name": name, "runs": min(scenario.runs, max_runs or scenario.runs)}
        )
        ((_, result),) = self.work.results([[self.work.job(study, self.folder / f"{name}.h5")]])
        return result


def _with(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    return Study.of(scenario, overrides).scenario
