"""Runs `smcg-sim bench` on each suite, and writes leaderboards.md and the README's figure.

Name suites first to renew only their boards. Any further arguments, such as --runs 20, go to the
command. Its files stay in results/SUITE, so a second start resumes.
"""

import csv
import re
import subprocess
import sys
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from llvmlite.binding import get_host_cpu_name

import smcg_sim
from smcg_sim.figures.tables import Row, Table
from smcg_sim.simulation import bundled
from smcg_sim.simulation.bench.leaderboard import COLUMNS, scene_columns
from smcg_sim.simulation.bench.ranking import plot_leaderboard

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "leaderboards.md"
SUITES = {
    "robust-2": "Many arrays and mismatches, with angles, powers and scale drawn in each run.",
    "robust-1": "Six kinds of mismatch, at SNRs from −10 to 30 dB, after 30 and 1000 snapshots.",
    "convergence-1": "Nine interferers on 16 elements, after 100, 300 and 3000 snapshots.",
    "tracking-1": "Interferers that enter, leave and move.",
    "wideband-1": "Tapped delay lines and power inversion, after 200 and 1000 snapshots. "
    "[Wideband scenes](wideband.md) says what it shows, and why a shortfall can be negative.",
}
FEWER_RUNS = {"tracking-1": ("--runs", "20")}  # a short memory makes its solutions many
HEAD = """\
# Leaderboards

This page ranks the built-in algorithms on each suite. The shortfall is the optimum SINR minus the
algorithm's SINR, so lower is better. Tuned settings are fitted, on other random data than those
scored here. So are the weights of the control, which never reads the data.

`python docs/leaderboards.py` makes the page from `smcg-sim bench SUITE`. The times, in ns per
snapshot, are from one core of a {processor} processor.
[Comparing algorithms](comparing.md) describes the suites and the columns.

![The mean and worst shortfall of each algorithm on robust-2](../results/figures/leaderboard.png)
"""


def leaderboard(suite: str, arguments: list[str]) -> list[Row]:
    folder = ROOT / "results" / suite
    options = "-o", str(folder), *FEWER_RUNS.get(suite, ())
    subprocess.run(
        [sys.executable, "-m", "smcg_sim", "bench", suite, *options, *arguments], check=True
    )
    rows: list[Row] = list(
        csv.DictReader((folder / "leaderboard.csv").read_text("utf-8").splitlines())
    )
    for row in rows:
        for key, text in row.items():
            with suppress(ValueError):
                row[key] = float(text)
    return rows


def section(suite: str, rows: list[Row]) -> str:
    scenes = scene_columns(file.stem for file in bundled.suites()[suite])
    runs = smcg_sim.load(next((ROOT / "results" / suite).glob("results/*/das.h5"))).runs
    parts = [
        f"## {suite}\n\n{SUITES[suite]} Each cell has {runs} runs.\n",
        f"{Table(COLUMNS, rows).render('markdown')}\n",
        "The mean shortfall in each scene, in dB:\n",
        f"{Table([COLUMNS[0], *scenes], rows).render('markdown')}\n",
    ]
    return "\n".join(parts)


def draw(rows: list[Row]) -> None:
    figure = ROOT / "results" / "figures" / "leaderboard.png"
    figure.unlink(missing_ok=True)  # or it would be kept as someone else's
    label = "Shortfall from the optimum SINR on robust-2 (dB)"
    plot_leaderboard(rows, "ranking", figure, xlabel=label)


def main() -> None:
    named = list(takewhile(SUITES.__contains__, sys.argv[1:]))
    suites, arguments = named or list(SUITES), sys.argv[1 + len(named) :]
    boards = [leaderboard(suite, arguments) for suite in suites]
    _, *old = re.split(r"\n(?=## )", PAGE.read_text("utf-8"))
    sections = {text.split()[1]: text for text in old}
    sections |= {suite: section(suite, rows) for suite, rows in zip(suites, boards, strict=True)}
    head = HEAD.format(processor=get_host_cpu_name())
    PAGE.write_text("\n".join([head, *(sections[suite] for suite in SUITES)]), "utf-8")
    if "robust-2" in suites:
        draw(boards[suites.index("robust-2")])


if __name__ == "__main__":
    main()
