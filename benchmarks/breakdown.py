"""Where the time of some jobs goes on one core, beside the least that their arithmetic could take.

Each kernel call, and each stretch of Python between two, counts with its best time over the rounds.
A floor is a part's multiply-adds at the core's peak rate, as if nothing else took any time.
"""

import tempfile
import time
from collections import Counter
from typing import Any
from unittest.mock import patch

from harness import FIG9, fastest, heading, one_core, scenario

# isort: split
import numpy as np
from kernels import c_compilers, peak_probe

import smcg_sim
from smcg_sim.engine.compiler.kernel import Kernel
from smcg_sim.simulation.study.study import Study

ROUNDS = 15
LANES, SELECTIVE = "Algorithms in the lanes", "Selective algorithms, with their SINR"
PARTS = {
    "receive": "Signals",
    "steer": "Steering vectors",
    "optima": "The optimum",
    "_sinr_in_lanes": "SINR in the lanes",
    "_sinr_by_run": SELECTIVE,
    "_sinr_gathered": SELECTIVE,
    "_transpose": SELECTIVE,
}
# For a snapshot: passes over half a matrix, and passes over a vector with a complex factor.
PASSES = {"sg": (0, 6), "ap": (0, 14), "rls": (1, 5), "cg": (1, 12)}
NOISE_SERIES, SINE_AND_COSINE = 18, 14  # the polynomials' multiply-adds


def part_of(kernel: Kernel) -> str:
    if "STATE" in kernel.bindings:
        return LANES if kernel.bindings["STATE"].runs > 1 else SELECTIVE
    return PARTS.get(kernel.function.__name__, "Sums over runs")


def timed(point: Any) -> tuple[list[str], Any]:
    """The parts in the order in which they ran, and their times."""
    kernels, marks, call = [], [], Kernel.__call__

    def watched(kernel: Kernel, *arguments: Any) -> Any:
        kernels.append(kernel)
        marks.append(time.perf_counter())
        result = call(kernel, *arguments)
        marks.append(time.perf_counter())
        return result

    with patch.object(Kernel, "__call__", watched):
        began = time.perf_counter()
        smcg_sim.run(point, workers=1)
        times = np.diff([began, *marks, time.perf_counter()])
    return ["Python", *(name for own in kernels for name in (part_of(own), "Python"))], times


def multiply_adds(point: Any) -> dict[str, float]:
    """Real ones, for a run and a snapshot."""
    m, numbers = point.array.elements, np.arange(1, point.snapshots + 1)
    K = sum(group.count * (numbers > group.start) for group in point.interferers)
    passes = [PASSES[own.type] for own in point.algorithms if own.type in PASSES]
    counts = {
        LANES: sum(6 * m * m * matrix + 4 * m * vector for matrix, vector in passes),
        "SINR in the lanes": len(passes) * m * (4 * (K + 1) + 2),
        "Signals": m * (NOISE_SERIES + 2 * (K + 1)),
    }
    if any(group.deg_per_snapshot for group in point.interferers):
        counts["Steering vectors"] = (K + 1) * (4 * m + 2 * SINE_AND_COSINE)
        counts["The optimum"] = 2 * m * K * (K + 4) + 2 * K**3 / 3  # BᴴB, Bᴴa, Bc and LDLᴴ
    return {part: float(np.mean(count)) for part, count in counts.items()}


def break_down(title: str, point: Any, spin: Any) -> None:
    timed(point)  # so that nothing is compiled below
    best, peak, totals = np.inf, 0.0, Counter[str]()
    for _ in range(ROUNDS):
        parts, times = timed(point)
        best, peak = np.minimum(best, times), max(peak, spin() / fastest({"": spin}, 50)[""])
    for part, seconds in zip(parts, best, strict=True):
        totals[part] += seconds / point.runs / point.snapshots * 1e9
    floors = {part: 2 * count / peak * 1e9 for part, count in multiply_adds(point).items()}
    print(f"{title}: {totals.total():.0f} ns, at a peak of {peak / 1e9:.0f} Gflop/s")
    for part, ns in (pair for pair in totals.most_common() if pair[1] >= 1):
        floor = f"floor {floors[part]:.0f}" if part in floors else ""
        print(f"  {part:<40}{ns:>6.0f} ns{ns / totals.total():>6.0%}  {floor}", flush=True)


def main() -> None:
    heading("The time for each run and snapshot")
    if not (compilers := c_compilers()):
        raise SystemExit("The peak rate needs a C compiler; install gcc or clang.")
    moving = {"runs": 200, "algorithms": ["rls"], "interferers[*].deg_per_snapshot": 1e-4}
    jobs = {
        "Fig. 9": (FIG9, {}),
        "The whole job": (scenario(["rls", "cg", "sm-cg"]), {}),
        "sg, ap, rls and cg at m = 10": (scenario(list(PASSES), 10), {}),
        "Fig. 9 with rls alone and moving interferers": (FIG9, moving),
    }
    with one_core(), tempfile.TemporaryDirectory() as folder:
        spin = peak_probe(compilers[0], folder)
        for title, job in jobs.items():
            break_down(title, Study.of(*job).scenario, spin)


if __name__ == "__main__":
    main()
