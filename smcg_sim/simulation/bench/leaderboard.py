"""The ranking that `bench` gives, and the files that it writes."""

import os
import platform
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smcg_sim.core.files import write_output
from smcg_sim.core.public import as_public
from smcg_sim.figures.markup import markdown
from smcg_sim.figures.tables import Column, Row, Table, interval_column, number_column, text_column
from smcg_sim.simulation.api import Result
from smcg_sim.simulation.bench.search import CANDIDATES, ROUNDS
from smcg_sim.simulation.bench.standing import Standing, scene_key

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
        self.suite, self.rows = suite, [rows[standing.label] for standing in self._standings]
        self.results = {
            standing.label: {
                scene: as_public(Result, data) for scene, data in standing.results.items()
            }
            for standing in self._standings
        }
        self._scene_columns = scene_columns(standings[0].results)
        self.table = Table([*COLUMNS, *self._scene_columns], self.rows)

    @cached_property
    def cells(self) -> list[Row]:
        return [cell for standing in self._standings for cell in standing.cells()]

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()

    def plot(self, view: str = "ranking", output: Any = None, **options: Any) -> "Figure":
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
