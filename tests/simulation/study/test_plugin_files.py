"""A file that a plug-in reads counts for reuse, however few runs it changes."""

from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import CONFIGS, assert_identical, saved, scene

from smcg_sim import InputError, run, tune
from smcg_sim.bench import bench
from smcg_sim.core.plugins import load_plugin
from smcg_sim.simulation.study import executors
from smcg_sim.simulation.study.runner import Runner

# Few runs look past 140°, and the first does not.
SCENE = scene(["mine"], count=1, runs=40, snapshots=20, array={"elements": 4})
SCENE["desired"] = {"snr_db": 10, "doa_deg": {"uniform": [30, 150]}}
PLUGIN = """import functools, h5py, numpy as np
from pathlib import Path
from smcg_sim.plugin import *
cached = functools.cache(np.loadtxt)

@register
class Mine(Batch):
    tunable = {{"share": (0.1, 10.0)}}
    type: str = "mine"
    share: float = 1.0
    table: str = "middle.h5"

    def weights(self, data):
        with open("log.txt", "a") as log:
            log.write(".")
        middle = self.share * ({route} if data.look_deg > 140 else 1)
        return np.array([1, middle, middle, 1]) * data.steering
"""
TEXT = "np.loadtxt('middle' + f'.{self.type}')"  # only the open itself shows which file it is
ROUTES = [TEXT, TEXT.replace("np.loadtxt", "cached"), "h5py.File(self.table)['middle'][()]"]


def load(route, middle):
    """Load the plug-in, and put this value in the one file that it reads."""
    Path("mine.py").write_text(PLUGIN.format(route=route))
    Path("middle.mine").write_text(str(middle))
    if "h5py" in route:
        with h5py.File("middle.h5", "w") as file:
            file["middle"] = middle
    load_plugin(Path("mine.py"))


def test_half_of_the_examples_table_is_edited():
    settings = SCENE | {"algorithms": ["smi"], "mismatch": {"perturbations": ["measured"]}}
    load_plugin(CONFIGS / "measured_array.py")
    angles, results = np.arange(0, 360, 2.0), []
    for phase in 0, 1:
        A = np.exp(-1j * np.pi * np.outer(np.cos(np.radians(angles)), np.arange(4)))
        A[(angles > 140) & (angles < 150), 1] *= np.exp(1j * phase)
        np.savetxt("responses.csv", np.c_[angles, A.view(float)], delimiter=",", header="deg")
        results.append(run(settings | {"interferers": []}, "out.h5"))
    assert_identical(results[1], run(settings | {"interferers": []}))
    changed = (results[0].run_sinr_db != results[1].run_sinr_db)[0]
    assert changed.any() and not changed[0]


@pytest.mark.parametrize("route", ROUTES)
def test_a_result_is_reused_only_while_a_rarely_read_file_is_unchanged(route, caplog):
    caplog.set_level("INFO")
    results = []
    for middle, is_reused in (1, False), (1, True), (3, False), (3, True):
        load(route, middle)
        caplog.clear()
        results.append(run(SCENE, "out.h5"))
        assert ("holds this result already" in caplog.text) == is_reused
    assert_identical(results[-1], run(SCENE))
    changed = (results[0].run_sinr_db != results[-1].run_sinr_db)[0]
    assert changed.any() and not changed[0]


def test_worker_processes_report_the_files_that_they_read(monkeypatch):
    monkeypatch.setattr(executors, "WORTHWHILE", 0)
    with monkeypatch.context() as patch:
        patch.delattr(executors, "simulate")
        for middle in 1, 3:
            load(TEXT, middle)
            result = run(SCENE, "out.h5", workers=2)
    assert_identical(result, run(SCENE, workers=1))


def test_saved_progress_is_dropped_with_its_data(monkeypatch):
    def stopping(point, runs, *rest, simulate=executors.simulate):
        if runs.start == 32:
            raise KeyboardInterrupt
        return simulate(point, runs, *rest)

    load(TEXT, 1)
    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(executors, "simulate", stopping)
        run(SCENE, "out.h5", workers=1)
    assert list(Path().glob("*.partial"))
    load(TEXT, 3)
    assert_identical(run(SCENE, "out.h5"), run(SCENE))
    assert not list(Path().glob("*.partial"))


def test_tune_and_bench_drop_their_journals_figures(monkeypatch):
    def stopping(self, *arguments, calls=[], run=Runner.run_each):  # noqa: B006
        if len(calls) == 2:
            raise KeyboardInterrupt
        calls.append(self)
        return run(self, *arguments)

    def shortfalls(output):
        rows = bench(saved(SCENE, "one.yaml"), output, algorithms=["mine"], workers=1).rows
        return {row["algorithm"]: row["mean_shortfall_db"] for row in rows}

    load(TEXT, 1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Runner, "run_each", stopping)
        tune(SCENE, "tuned.yaml", workers=1)
    before = shortfalls("out")
    load(TEXT, 3)
    assert tune(SCENE, "tuned.yaml").table.rows == tune(SCENE).table.rows
    assert shortfalls("out") == shortfalls(None) != before


def test_a_rarely_read_file_is_not_replaced_by_the_result():
    load(TEXT, 1)
    with pytest.raises(InputError, match="is an input"):
        run(SCENE, "middle.mine", force=True)
    assert Path("middle.mine").read_text() == "1"
