"""sm-cg-auto with its defaults, beside default and best-tuned rls and the paper's sm-cg."""

import logging
from itertools import product
from typing import Any

from harness import FIG9, ROOT, fastest, heading, one_core, report, scenario

# isort: split
import numpy as np

import smcg_sim
from smcg_sim.engine.driver import block_of, start
from smcg_sim.simulation.study.source import first_snapshots
from smcg_sim.simulation.study.study import Study

RUNS = 100
PAPERS = {"type": "sm-cg", "bound": "pidb", "lambda_rule": "printed"}
TUNINGS = [
    {
        "type": "rls",
        "label": f"{forgetting} {loading}",
        "forgetting": forgetting,
        "loading": loading,
    }
    for forgetting, loading in product((0.99, 0.995, 0.998, 0.999, 1), (1, 100, 1e3, 1e4, 1e5))
]
ALGORITHMS = ["sm-cg-auto", "rls", PAPERS, *TUNINGS]
HEADER = " optimum   auto    rls best rls  sm-cg auto - rls  updates  time"


def time_against_rls(settings: Any) -> float:
    """Of the algorithms alone on one stream, over a whole run from its first snapshot."""
    point = Study.of(settings, {"algorithms": ALGORITHMS[:2]}).scenario
    setup, snapshots, _ = first_snapshots(point, point.snapshots)
    block = block_of(snapshots)
    jobs = {x.label: lambda x=x: start(x, [setup]).advance(block) for x in point.algorithms}
    with one_core():
        auto, rls = fastest(jobs, 20).values()
    return auto / rls


def row(name: str, settings: Any) -> tuple[float, float, float, float]:
    """Returns the lead over default rls and over the best, the update rate and the time's ratio."""
    rows = smcg_sim.run(settings, runs=RUNS, overrides={"algorithms": ALGORITHMS}).summary()
    auto, rls, papers, *tuned = (entry["sinr_db"] for entry in rows)
    rate, time = rows[0]["update_rate"], time_against_rls(settings)
    print(
        f"{name:<26}{rows[0]['optimum_sinr_db']:8.2f}{auto:7.2f}{rls:7.2f}{max(tuned):9.2f}"
        f"{papers:7.2f}{auto - rls:+11.2f}{rate:9.1%}{time:6.2f}",
        flush=True,
    )
    return auto - rls, auto - max(tuned), rate, time


def cell(snr: float, inr: float, count: int, elements: int = 16, **more: Any) -> dict[str, Any]:
    settings = scenario(["rls"], elements, desired={"snr_db": snr}, **more)
    settings["interferers"][0] |= {"inr_db": inr, "count": count}
    return settings


def main() -> None:
    heading("sm-cg-auto: steady-state SINR in dB, and its time over rls's")
    logging.getLogger("smcg_sim").setLevel(logging.ERROR)  # the paper's sm-cg stalls in many cells
    print(f"{'SNR, INR, interferers':<26}{HEADER}")
    grid = {
        key: row(str(key), cell(*key)) for key in product((0, 10, 20, 30), (10, 30, 50), (0, 3, 9))
    }
    print()
    moving = row("moving jammers", ROOT / "configs" / "moving_jammers.yaml")
    row("fig9", FIG9)
    for snr in (0, 10, 30):
        for m in (4, 8, 32, 64):
            row(f"m = {m}, SNR {snr}", cell(snr, 30, m // 2, m))
        for modulation in ("qpsk", "gaussian"):
            row(f"{modulation}, SNR {snr}", cell(snr, 30, 9, modulation=modulation))
    print()
    lead, _, rate, time = np.transpose(list(grid.values()))
    report("Least lead over default rls (dB)", lead.min(), "", at_least=-0.3)
    for count in (0, 3, 9):
        least = min(own[0] for (snr, _, n), own in grid.items() if (snr, n) == (30, count))
        report(f"The same at SNR 30 dB with {count} interferers", least, "", at_least=2)
    report("Highest update rate (%)", 100 * rate.max(), "", at_most=10)
    report(
        "Highest time over rls's", time.max(), f"the median is {np.median(time):.2f}", at_most=0.5
    )
    report("Moving jammers: lead over the best rls (dB)", moving[1], "", at_least=-1)


if __name__ == "__main__":
    main()
