"""One row of a leaderboard, from an algorithm's results."""

from typing import Any, NamedTuple

import numpy as np

from smcg_sim.core.numeric import linear
from smcg_sim.figures.tables import Row
from smcg_sim.simulation.bench.cells import cells_of
from smcg_sim.simulation.bench.costs import Costs
from smcg_sim.simulation.bench.search import Best
from smcg_sim.simulation.bench.tuning import describe
from smcg_sim.simulation.results.result import ResultData
from smcg_sim.simulation.results.statistics import is_heavy_tailed


def scene_key(scene: str) -> str:
    """Return the key of a scene's mean shortfall in a leaderboard's rows."""
    return f"scene_{scene}_db"


class Standing(NamedTuple):
    """An algorithm's results and costs, with its defaults or tuned."""

    results: dict[str, ResultData]  # by scene
    k: int  # its index on the results' algorithm axis
    best: Best | None  # if it is tuned
    costs: Costs
    update_rate: float

    @property
    def settings(self) -> dict[str, Any]:
        return dict(next(iter(self.results.values())).scenario["algorithms"][self.k])

    @property
    def label(self) -> str:
        return str(self.settings["label"])

    @property
    def failed_runs(self) -> int:
        failures = (result.run_failed_at[..., self.k, :] for result in self.results.values())
        return int(sum(map(np.count_nonzero, failures)))

    @property
    def has_heavy_tails(self) -> bool:
        return any(
            is_heavy_tailed(linear(result.run_sinr_db[..., self.k, :])).any()
            for result in self.results.values()
            if result.average == "linear"
        )

    def cells(self) -> list[Row]:
        return [
            {"algorithm": self.label, "scene": scene, "cell": name}
            | {"sinr_db": sinr, "shortfall_db": shortfall, "half_interval_db": half_interval}
            for scene, (names, *arrays) in ((s, cells_of(r)) for s, r in self.results.items())
            for name, sinr, shortfall, half_interval in zip(
                names, *(values[self.k].tolist() for values in arrays), strict=True
            )
        ]

    def by_scene(self, key: str) -> dict[str, float]:
        """Return the mean of the value `key` over each scene's cells."""
        cells = self.cells()
        return {s: float(np.mean([c[key] for c in cells if c["scene"] == s])) for s in self.results}

    def row(self) -> Row:
        scenes = self.by_scene("shortfall_db")
        mean = float(np.mean(list(scenes.values())))
        # Cells with the same seed share their draws, so their errors count as fully correlated.
        shared: dict[int, float] = {}
        for scene, half in self.by_scene("half_interval_db").items():
            seed = self.results[scene].scenario["seed"]
            shared[seed] = shared.get(seed, 0) + half / len(self.results)
        half = float(np.linalg.norm(list(shared.values())))
        worst = max(self.cells(), key=lambda cell: cell["shortfall_db"])
        rate, (check, update) = self.update_rate, self.costs["multiplications"]
        return {
            "algorithm": self.label,
            "type": self.settings["type"],
            "mean_shortfall_db": mean,
            "mean_low_db": mean - half,
            "mean_high_db": mean + half,
            "worst_shortfall_db": worst["shortfall_db"],
            "worst_low_db": worst["shortfall_db"] - worst["half_interval_db"],
            "worst_high_db": worst["shortfall_db"] + worst["half_interval_db"],
            "worst_cell": f"{worst['scene']}, {worst['cell']}",
            "update_rate": rate,
            "ns_per_snapshot": self.costs["ns_per_snapshot"],
            "multiplications": check + rate * update,
            "told": ", ".join(self.costs["prior_knowledge"]),
            "failed_runs": self.failed_runs,
            "tuned_settings": describe(self.best.values) if self.best else "",
        } | {scene_key(scene): shortfall for scene, shortfall in scenes.items()}
