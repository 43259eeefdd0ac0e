"""The second process that helps to compile."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

from helpers import COMMAND, scene

from smcg_sim.simulation.study import precompile
from smcg_sim.simulation.study.study import Study


def test_a_study_loads_what_it_compiled_in_the_other_order():
    given = scene(["sg", "sm-sg"], 1, runs=8, snapshots=10)
    Path("two.json").write_text(json.dumps(given))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").resolve())}

    def kernels():
        return {path: path.stat().st_mtime_ns for path in Path("cache").rglob("*_adapt_runs*.nbc")}

    work = pickle.dumps((Study.of(given).scenario.algorithms, True))
    helper = [sys.executable, "-m", precompile.__name__]
    subprocess.run(helper, input=work, env=environment, check=True)
    compiled = kernels()
    subprocess.run([*COMMAND, "run", "two.json", "--workers", "1"], env=environment, check=True)
    assert len(compiled) == 2 and kernels() == compiled
