"""One short test of each main task. CI also runs these on Windows and on ARM, both emulated.

Compiling is slow there, so the tests share a few algorithms.
"""

import csv
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import assert_identical, line_steering, received, saved, scene
from numpy.testing import assert_allclose

import smcg_sim
from smcg_sim.simulation.study import executors

pytestmark = [pytest.mark.portable, pytest.mark.quick]

# One algorithm for each compiled back end: runs in the lanes, elements in the lanes, and batch.
STUDY = scene(
    ["rls", "sm-cg", "worst-case"], count=3, runs=40, snapshots=100, array={"elements": 8}
)
RECORDED_SINR_DB = [8.533050073, 8.947373674, 8.496064129]  # on x86-64 Linux
FAULTY = """import numpy as np
from smcg_sim.plugin import Batch, register

@register
class Faulty(Batch):
    type: str = "faulty"

    def weights(self, data):
        return np.linalg.solve(data.covariance[:, :3], data.steering)
"""


def test_the_numbers_are_the_recorded_ones():
    assert_allclose(smcg_sim.run(STUDY, workers=1).sinr_db[:, -1], RECORDED_SINR_DB, rtol=1e-8)


def test_an_interrupted_study_resumes_with_the_same_numbers(cli, monkeypatch):
    def interrupted(point, runs, *rest, simulate=executors.simulate):
        if runs.start >= 16:
            raise KeyboardInterrupt
        return simulate(point, runs, *rest)

    name = saved(STUDY)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("smcg_sim.simulation.study.memory.TASK_SNAPSHOTS", 1)  # so a task is 8 runs
        patch.setattr(executors, "simulate", interrupted)
        smcg_sim.run(name, "out.h5", workers=1)
    assert "16 of 40" in cli("run", name, "-o", "out.h5", "--workers", 1).stderr
    assert_identical(smcg_sim.load("out.h5"), smcg_sim.run(name, workers=1))
    assert sorted(os.listdir()) == ["out.h5", name]


def test_a_plugins_error_is_shown_at_its_own_line(cli):
    Path("faulty.py").write_text(FAULTY)
    name = saved(STUDY | {"algorithms": ["faulty"]})
    assert "faulty.py:9: LinAlgError" in cli("run", name, "--plugin", "faulty.py", status=2).stderr


def test_bench_ranks_and_times_the_algorithms(cli):
    name = saved(STUDY | {"runs": 8})
    cli(
        "bench",
        name,
        "--algorithm",
        "worst-case",
        "--algorithm",
        "das",
        "--workers",
        1,
        "-o",
        "board",
    )
    with open("board/leaderboard.csv", encoding="utf-8") as file:
        rows = {row["algorithm"]: row for row in csv.DictReader(file)}
    adaptive, fixed = (float(rows[name]["mean_shortfall_db"]) for name in ("worst-case", "das"))
    assert adaptive < 2 and fixed > 10
    # The CPU-time clocks of Windows tick every 16 ms, and would give 0 here.
    assert all(float(row["ns_per_snapshot"]) > 0 for row in rows.values())


def test_apply_keeps_the_signal_and_removes_the_interferers(cli):
    X, a = received(8, 2000)
    np.save("capture.npy", X)
    cli("apply", "capture.npy", "--doa-deg", 80, "--algorithm", "sm-cg", "-o", "out.h5")
    with h5py.File("out.h5") as file:
        w = file["weights_real"][0] + 1j * file["weights_imag"][0]
    leaks = abs(line_steering(8, [35, 125]) @ w.conj()) / abs(a @ w.conj())
    assert (20 * np.log10(leaks) < -30).all()  # their INR is 30 dB, so they end under the noise
