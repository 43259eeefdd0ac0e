"""What a second worker gains on algorithms that are Python, and so hold the GIL.

An argument scales the number of runs.
"""

import logging
import sys
from functools import partial
from typing import Any

from harness import ROOT, fastest, heading, report, scenario

# isort: split
import smcg_sim
from smcg_sim.core.plugins import load_plugin
from smcg_sim.simulation.study import executors

SCALE = float(sys.argv[1]) if sys.argv[1:] else 1.0


def studies(settings: dict[str, Any], count: int, workers: int, afresh: bool) -> None:
    if afresh:
        executors.end_processes()
    for seed in range(count):
        overrides = {"seed": seed, "runs": max(round(SCALE * settings["runs"]), 1)}
        smcg_sim.run(settings, overrides=overrides, workers=workers)


def main() -> None:
    logging.disable(logging.WARNING)
    heading("One worker's time over two workers'")
    batch = load_plugin(ROOT / "configs" / "projection.py")
    uncompiled = load_plugin(ROOT / "configs" / "dominant_mode.py")
    built_in = scenario(["worst-case", "robust-auto"], 10, runs=320, snapshots=100)
    for name, settings, count, target in (
        ("A batch plug-in", scenario(batch, runs=4000, snapshots=1000), 1, 1.7),
        ("An uncompiled plug-in", scenario(uncompiled, runs=400, snapshots=1000), 1, 1.7),
        ("20 studies of built-in methods", built_in, 20, None),
    ):
        smcg_sim.run(settings, runs=1)  # so that nothing is compiled below
        job = partial(studies, settings, count)
        jobs = [partial(job, 1, False), partial(job, 2, True), partial(job, 2, False)]
        one, started, kept = fastest(dict(enumerate(jobs)), 2).values()
        for how, two in ("starting processes", started), ("processes kept", kept):
            report(f"{name}, {how}", one / two, f"{one:.1f} and {two:.1f} s", at_least=target)


if __name__ == "__main__":
    main()
