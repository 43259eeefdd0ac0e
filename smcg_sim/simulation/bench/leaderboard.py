"""The ranking that `bench` gives, its rows, and the files that it writes."""

import os
import platform
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smcg_sim.core.files import write_output
from smcg_sim.core.numeric import linear
from smcg_sim.figures.markup import markdown
from smcg_sim.figures.tables import Column, Row, Table, interval_column, number_column, text_column
from smcg_sim.simulation.bench.cells import cells_of
from smcg_sim.simulation.bench.costs import Costs
from smcg_sim.simulation.bench.search import CANDIDATES, ROUNDS, Best
from smcg_sim.simulation.bench.tuning import describe
from smcg_sim.simulation.results.result import Result
from smcg_sim.simulation.results.statistics import is_heavy_tailed


def scene_key(scene: str) -> str:
    """Return the key of a scene's mean shortfall in a leaderboard's rows."""
    return f"scene_{scene}_db"


class Standing(NamedTuple):
    """An algorithm's results and costs, with its defaults or tuned."""

    results: dict[str, Result]  # by scene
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
        rate = self.update_rate
        check, update = self.costs["multiplications"]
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


if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from smcg_sim.figures.drawing import Output

COLUMNS = [
    text_column("algorithm", "algorithm"),
    number_column("mean shortfall (dB)", "mean_shortfall_db"),
    interval_column("95% interval", "mean_low_db", "mean_high_db"),
    number_column("worst (dB)", "worst_shortfall_db", ".1f"),
    number_column("updates", "update_rate", ".1%"),
    number_column("ns", "ns_per_snapshot", ".0f"),
    number_column("multiplications", "multiplications", ".0f"),
    Column("prior knowledge", lambda row: row["told"] or "-", left=True),
    text_column("tuned settings", "tuned_settings"),
]

REPORT = """\
# Leaderboard of {suite}

Made by smcg-sim on {machine}, with {runs} runs in each of {cells} cells. A shortfall is the optimum
SINR less the algorithm's. Times and multiplications are for one snapshot. A tuned row has one
fitted setting for the whole suite: the best of at most {candidates}, found on other random draws.
The control never reads the data: its weights are fitted to each scene, on those other draws.

{table}

![Mean and worst shortfall](ranking.png)

In the next two, a thin line joins an algorithm's defaults to its tuned settings.

![Quality against time](time.png)

![Quality against multiplications](multiplications.png)

## Mean shortfall in each scene, in dB

cells.csv has every cell, and the result files are under results/.

{scenes}

## Warnings

{warnings}
"""


def scene_columns(scenes: Iterable[str]) -> list[Column]:
    """Return a column for the mean shortfall in each scene."""
    return [number_column(scene, scene_key(scene)) for scene in scenes]


class Leaderboard:
    """`rows` are those of leaderboard.csv, best first, and `cells` are those of cells.csv.

    `results` has each row's Result for each scene, as in results["rls tuned"]["pointing"].
    """

    def __init__(self, suite: str, standings: list[Standing]) -> None:
        rows = {standing.label: standing.row() for standing in standings}
        self._standings = sorted(
            standings, key=lambda s: (rows[s.label]["mean_shortfall_db"], s.label)
        )
        self.suite = suite
        self.rows = [rows[standing.label] for standing in self._standings]
        self.results = {standing.label: standing.results for standing in self._standings}
        self._scene_columns = scene_columns(standings[0].results)
        self.table = Table([*COLUMNS, *self._scene_columns], self.rows)

    @cached_property
    def cells(self) -> list[Row]:
        return [cell for standing in self._standings for cell in standing.cells()]

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()

    def plot(self, view: str = "ranking", output: "Output" = None, **options: Any) -> "Figure":
        """Plot the ranking, or quality against time or multiplications.

        It takes `ax`, and the layout keywords of a result's plot, such as `width` and `title`.
        """
        from smcg_sim.simulation.bench.ranking import plot_leaderboard

        return plot_leaderboard(self.rows, view, output, **options)

    def write(self, folder: Path) -> None:
        """Write the figures, the tables and the report. leaderboard.csv comes last."""
        for view in ("ranking", "time", "multiplications"):
            self.plot(view, [folder / f"{view}.{suffix}" for suffix in ("png", "pdf")])
        write_output(folder / "cells.csv", Table([], self.cells).render("csv"))
        write_output(folder / "report.md", self._report())
        write_output(folder / "leaderboard.tex", Table(COLUMNS[:7], self.rows).render("latex"))
        write_output(folder / "leaderboard.csv", self.table.render("csv"))

    def _report(self) -> str:
        scenes = self._standings[0].results
        return REPORT.format(
            suite=markdown(self.suite),
            machine=f"{platform.machine()} with {os.cpu_count()} cores",
            runs=" or ".join(map(str, sorted({result.runs for result in scenes.values()}))),
            cells=len(self.cells) // len(self.rows),
            candidates=ROUNDS * CANDIDATES + 1,
            table=Table(COLUMNS, self.rows).render("markdown"),
            scenes=Table([COLUMNS[0], *self._scene_columns], self.rows).render("markdown"),
            warnings="\n".join(f"- {text}" for text in self._warnings()) or "None.",
        )

    def _warnings(self) -> list[str]:
        """Return the report's warnings, as Markdown."""
        found = [
            text for standing in self._standings if standing.best for text in standing.best.warnings
        ]
        found += [
            f"{standing.label} diverged in {standing.failed_runs} of its runs, "
            "which count as SINR 0."
            for standing in self._standings
            if standing.failed_runs
        ]
        found = list(map(markdown, found))
        if dominated := [
            markdown(standing.label) for standing in self._standings if standing.has_heavy_tails
        ]:
            found.append(
                "In some cells the linear mean is dominated by a few runs, so the cell's interval "
                f"is too narrow. This affects {', '.join(dominated)}."
            )
        return found
