"""What the engine adds to a batch plug-in's own work, and its memory."""

import json
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from harness import ROOT, fastest, heading, one_core, peak_megabytes, report, scenario

# isort: split
import numpy as np

import smcg_sim
from smcg_sim.algorithms.registry import ALGORITHMS
from smcg_sim.core.plugins import load_plugin
from smcg_sim.plugin import Data

EXAMPLE = ROOT / "configs" / "projection.py"  # it has one eigh


def overhead() -> None:
    load_plugin(EXAMPLE)
    job, method = scenario(["projection"], 10, runs=96), ALGORITHMS["projection"]()
    X = smcg_sim.replay(smcg_sim.run(job, workers=1)).snapshots
    told: Any = np.full(10, 10**-0.5, complex), 90.0, 0.1, None
    data = [Data(X[:n].T @ X[:n].conj() / n, 0, n, n, *told) for n in range(10, len(X) + 1, 10)]

    def bare() -> None:
        for own in data * job["runs"]:
            method.weights(own)

    whole, own = fastest({"job": partial(smcg_sim.run, job, workers=1), "": bare}, 7).values()
    detail = f"{whole:.2f} and {own:.2f} s"
    report("The whole job, over its `weights` calls", whole / own, detail, at_most=1.3)


def memory(folder: str) -> None:
    def peak(runs: int, snapshots: int) -> float:
        job = scenario(["projection"], 10, runs=runs, snapshots=snapshots)
        Path(folder, "job.json").write_text(json.dumps(job))
        options = "--plugin", EXAMPLE, "-o", f"{folder}/out.h5", "--force", "--workers", 1
        return peak_megabytes("run", f"{folder}/job.json", *options)

    usual = peak(48, 3000)
    for name, more in (("runs", peak(480, 3000)), ("snapshots", peak(48, 30_000))):
        detail = f"{more:.0f} and {usual:.0f} MB"
        report(f"Peak memory with 10 times the {name}", more / usual, detail, at_most=1.1)


def main() -> None:
    heading("A batch plug-in, m = 10")
    with one_core(), tempfile.TemporaryDirectory() as folder:
        overhead()
        memory(folder)


if __name__ == "__main__":
    main()
