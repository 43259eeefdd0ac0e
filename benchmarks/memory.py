"""The memory that a study is said to need, against the peak that it takes under that cap."""

import json
import subprocess
import sys
import tempfile
from typing import Any

from harness import heading, report, scenario

# The child sets its own cap, so that this stands just where the estimate is checked.
MEASURE = """
import json, os, resource, sys
from pathlib import Path
import smcg_sim
from smcg_sim.plugin import Batch
from smcg_sim.simulation.study import executors, memory

@smcg_sim.register
class Keeper(Batch):
    type: str = "keeper"

    def weights(self, data):
        return (data.snapshots.T @ data.snapshots.conj())[0]

def size(name, process="self"):
    status = Path(f"/proc/{process}/status").read_text()
    return 1024 * int(status.partition(f"{name}:")[2].split()[0])

def capped(points, workers, in_processes, remote, resumed, plan_for=memory.plan_for):
    global before, needed
    chosen = plan_for(points, workers, in_processes, remote, resumed)
    needed = memory.estimate(points, resumed).peak(workers, chosen.processes)
    before, cap = size("VmRSS"), int(size("VmData") + needed)
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    os.environ["SMCG_MEMORY_GB"] = "1000"  # from here on the cap decides, and no later estimate
    return chosen

memory.plan_for, executors.WORTHWHILE = capped, 0
smcg_sim.run(json.loads(sys.argv[1]), "out.h5", workers=int(sys.argv[2]))
pool = executors.Processes.latest
apart = sum(size("VmHWM", number) for number in pool._processes) if pool else 0
print(needed, size("VmHWM") - before + apart)
"""
SWEEP = {"snr_db": {"set": "desired.snr_db", "values": {"start": 1, "stop": 100, "step": 1}}}
MOVING = [{"count": 300, "inr_db": 10, "doa_deg": {"uniform": [0, 180]}, "deg_per_snapshot": 0.1}]
SCATTERED = {"metrics": ["mse"], "mismatch": {"scattering": {"paths": 100, "coherent": False}}}
LARGE = [{"type": "rls", "label": f"rls {k}"} for k in range(8)]
PLANAR = {"type": "rectangular", "rows": 8, "columns": 8}
DRAWN = {"desired": {"snr_db": 10, "pointing_error_deg": {"normal": 1}}, "array": PLANAR}
SCANS = ["meps", "reconstruction", "robust-auto"]
FINE = [{"type": "reconstruction", "step_deg": 0.1}]
CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "long runs": (1, scenario(["das"], 2, runs=3, snapshots=2_000_000)),
    "long runs in flight": (2, scenario(["das"], 2, runs=70, snapshots=1_000_000)),
    "metrics": (1, scenario(["das"], 2, runs=1, snapshots=1_000_000, metrics=["mse", "ber"])),
    "report_at": (1, scenario(["das"], 2, runs=1, snapshots=5_000_000, report_at=[5_000_000])),
    "many runs": (1, scenario(["das"], 2, runs=3_000_000, snapshots=1, interferers=[])),
    "a sweep": (2, scenario(["das", "sg"], 2, runs=2, snapshots=10_000, sweep=SWEEP)),
    "a large array": (2, scenario(LARGE, 1024, runs=11, snapshots=2)),
    "moving sources": (1, scenario(["das"], 128, runs=10, snapshots=16, interferers=MOVING)),
    "scattered paths": (1, scenario(["das"], 2, runs=8, snapshots=9000, **SCATTERED)),
    "kept snapshots": (1, scenario(["keeper"], 64, runs=1, snapshots=300_000, report_at=[300_000])),
    "stacked solutions": (1, scenario(["robust-auto"], 128, runs=8, snapshots=20)),
    "a grid for each run": (1, scenario(SCANS, runs=32, snapshots=10, **DRAWN)),
    "a fine grid": (1, scenario(FINE, runs=128, snapshots=10, array={"type": "circular"})),
    "processes": (2, scenario(["worst-case"], 128, runs=20, snapshots=200, report_at=[200])),
}


def main() -> None:
    heading("The memory that a study is said to need, over what it takes")
    for name in sys.argv[1:] or CASES:
        workers, settings = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            arguments = sys.executable, "-c", MEASURE, json.dumps(settings), str(workers)
            needed, taken = map(float, subprocess.check_output(arguments, cwd=folder).split())
        detail = f"{needed / 1e6:.0f} and {taken / 1e6:.0f} MB"
        report(name.capitalize(), needed / taken, detail, at_least=1)


if __name__ == "__main__":
    main()
