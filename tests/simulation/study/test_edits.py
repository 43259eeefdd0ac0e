"""Nothing that was saved or compiled is used again after a change to a plug-in or its data."""

import functools
import importlib
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import CONFIGS, assert_identical, command, received, saved, scene
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim import register, run
from smcg_sim.bench import bench
from smcg_sim.core.plugins import load_plugin
from smcg_sim.plugin import Algorithm, Batch, Field, Metric, conj, project
from smcg_sim.simulation.study import executors
from smcg_sim.simulation.study.runner import Runner
from smcg_sim.simulation.study.study import Study

SMALL = scene(["mine"], count=1, runs=20, snapshots=20, array={"elements": 4})
PLUGIN = """\
import os
import numpy as np
import pandas as pd
import tapers
from smcg_sim.plugin import *

def local():
    return {middle}

@register
class Mine(Batch):
    type: str = "mine"
    _private = {middle}
    _imported = np.loadtxt("middle.txt")

    def model_middle(self):
        return {middle}

    def weights(self, data):
        middle = {route}
        return np.array([1, middle, middle, 1]) * data.steering
"""
IN_CODE = {
    "self.model_middle()": "def model_middle(self):\n        return 1",
    "self._private": "_private = 1",
    "globals()['local']()": "def local():\n    return 1",
}
ELSEWHERE = [
    "self._imported",
    "getattr(tapers, 'middle')()",
    "getattr(tapers, 'MIDDLE')",
    "pd.read_table('middle.txt', header=None).iloc[0, 0]",
    "float(os.environ['MIDDLE'])",
]


def load(route, middle, monkeypatch, suffix=""):
    """Load the plug-in. Only what `route` reads gets the value `middle`; all else stays 1."""
    source = PLUGIN.format(middle=1, route=route + suffix)
    if route in IN_CODE:
        source = source.replace(IN_CODE[route], IN_CODE[route][:-1] + str(middle))
    in_file, in_module = "txt" in route or "_imported" in route, "tapers" in route
    Path("mine.py").write_text(source)
    Path("middle.txt").write_text(str(middle if in_file else 1))
    value = middle if in_module else 1
    Path("tapers.py").write_text(f"MIDDLE = {value}\ndef middle():\n    return {value}\n")
    monkeypatch.setenv("MIDDLE", str(middle))
    load_plugin(Path("mine.py"))


def tapered(middle, settings=SMALL):
    """The right result, from a class that has no other way to its value."""

    @register
    class Fixed(Batch):
        type: str = "fixed"

        def weights(self, data):
            return np.array([1, middle, middle, 1]) * data.steering

    return run(settings | {"algorithms": ["fixed"]})


@pytest.mark.parametrize("route", [*IN_CODE, *ELSEWHERE])
def test_a_finished_result_is_reused_only_while_nothing_changes(route, monkeypatch, caplog):
    caplog.set_level("INFO")
    for middle, is_reused in (1, False), (3, False), (3, True):
        load(route, middle, monkeypatch)
        caplog.clear()
        assert_array_equal(run(SMALL, "out.h5").sinr_db, tapered(middle).sinr_db)
        assert ("holds this result already" in caplog.text) == is_reused


@pytest.mark.parametrize("route", [*IN_CODE, *ELSEWHERE[:3]])
def test_an_edit_is_seen_even_if_the_check_run_does_not_show_it(route, monkeypatch):
    identities = set()
    for middle in 1, 3:
        load(route, middle, monkeypatch, " if data.count > 1000 else 1")
        identities.add(Study.of(SMALL).identity)
    assert len(identities) == 2


@pytest.mark.parametrize("earlier", ["fewer runs", "saved progress"])
def test_a_study_does_not_carry_on_from_runs_with_other_data(earlier, monkeypatch):
    def stopping(point, runs, *rest, simulate=executors.simulate):
        if runs.start:
            raise KeyboardInterrupt
        return simulate(point, runs, *rest)

    load(ELSEWHERE[3], 1, monkeypatch)
    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(executors, "simulate", stopping)
        run(SMALL, "out.h5", runs=8 if earlier == "fewer runs" else 20, workers=1)
    assert len(list(Path().glob("out.h5*"))) == 1
    Path("middle.txt").write_text("3")
    assert_array_equal(run(SMALL, "out.h5").run_sinr_db, tapered(3).run_sinr_db)


def test_data_that_matter_only_late_in_one_point_of_a_sweep(monkeypatch):
    late = " if data.count == 20 and data.noise_power < 0.5 else 1"
    settings = SMALL | {"sweep": {"snr_db": {"set": "desired.snr_db", "values": [-10, 10]}}}
    for middle in 1, 3:
        load(ELSEWHERE[3], middle, monkeypatch, late)
        result = run(settings, "out.h5")
    assert_array_equal(result.sinr_db[1, 0, -1], tapered(3, settings).sinr_db[1, 0, -1])


def test_a_metric_that_reads_a_file():
    @register
    class Level(Metric):
        type: str = "level"

        def measure(self, x):
            return np.full(x.output.shape, float(Path("level.txt").read_text()))

    for level in 1, 2:
        Path("level.txt").write_text(str(level))
        result = run(SMALL | {"algorithms": ["das"], "metrics": ["level"]}, "out.h5")
        assert (result.metrics["level"] == level).all()


def test_a_replay_runs_the_plugin_as_it_is_now_and_says_so(monkeypatch, caplog):
    load(ELSEWHERE[3], 1, monkeypatch)
    result = run(SMALL)
    Path("middle.txt").write_text("3")
    assert_allclose(smcg_sim.replay(result, 5).sinr_db[0, -1], tapered(3).run_sinr_db[0, 5])
    assert "differs" in caplog.text


def register_tunable():
    @register
    class Mine(Batch):
        tunable = {"middle": (0.1, 10.0)}  # noqa: RUF012
        type: str = "mine"
        middle: float = Field(1.0, gt=0)

        def weights(self, data):
            middle = self.middle * float(Path("scale.txt").read_text())
            return np.array([1, middle, middle, 1]) * data.steering


ONE_JAMMER = SMALL | {"runs": 4, "interferers": [{"doa_deg": [40], "inr_db": 30}]}


def test_bench_computes_a_plugin_again_after_its_data_change():
    def shortfalls(output):
        rows = bench(saved(ONE_JAMMER, "one.yaml"), output, algorithms=["mine"], workers=1).rows
        return {row["algorithm"]: row["mean_shortfall_db"] for row in rows}

    register_tunable()
    Path("scale.txt").write_text("1")
    before = shortfalls("out")
    Path("scale.txt").write_text("3")
    assert shortfalls("out") == shortfalls(None) != before


def test_tune_does_not_carry_on_from_candidates_with_other_data(monkeypatch):
    def stopping(self, *arguments, calls=[], run=Runner.run_each):  # noqa: B006
        if len(calls) == 2:
            raise KeyboardInterrupt
        calls.append(self)
        return run(self, *arguments)

    register_tunable()
    Path("scale.txt").write_text("1")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Runner, "run_each", stopping)
        smcg_sim.tune(ONE_JAMMER, "tuned.yaml", workers=1)
    Path("scale.txt").write_text("3")
    resumed, afresh = (smcg_sim.tune(ONE_JAMMER, path, workers=1) for path in ("tuned.yaml", None))
    assert resumed.table.rows == afresh.table.rows


class Box:
    __slots__ = ("step",)


@pytest.mark.parametrize("holder", ["namespace", "slots", "cache", "partial", "file", "lock"])
def test_a_notebooks_setting_outside_the_class(holder, caplog):
    def with_step(step):
        namespace, box, lock = SimpleNamespace(step=step), Box(), threading.Lock()
        box.step = step
        Path("step.txt").write_text(str(step))
        read = {
            "namespace": lambda: namespace.step,
            "slots": lambda: box.step,
            "cache": functools.cache(lambda: step),
            "partial": functools.partial(float, step),
            "file": lambda: float(np.loadtxt("step.txt")),
            "lock": lambda: lock and step,
        }[holder]

        @register
        class Mine(Algorithm):
            compiled = False
            type: str = "mine"

            def init(self, setup):
                return {"mu": read()}

            @staticmethod
            def update(s, x):
                s.w -= s.mu * conj(x.y) * project(s, x.r)

        caplog.clear()
        return run(scene(["mine"], runs=2, snapshots=20), "out.h5")

    caplog.set_level("INFO")
    with_step(1e-4)
    expected = run(scene([{"type": "sg", "step": 3e-4}], runs=2, snapshots=20))
    assert_allclose(with_step(3e-4).sinr_db, expected.sinr_db, atol=1e-9)
    with_step(3e-4)
    assert "holds this result already" in caplog.text


SCRIPT = """\
import logging, smcg_sim
from smcg_sim.plugin import *
logging.basicConfig(level="INFO")
@register
class Mine(Batch):
    type: str = "mine"
    _middle = {middle}
    def weights(self, data):
        return [1, self._middle, self._middle, 1] * data.steering
smcg_sim.run({settings}, "out.h5", runs={runs}, workers=1)
"""


def test_a_script_keeps_its_runs_through_an_edit_that_is_not_to_its_plugin():
    for middle, runs, notice in (1, 9, ""), (3, 9, "already existed"), (3, 20, "9 of 20"):
        Path("study.py").write_text(SCRIPT.format(middle=middle, settings=SMALL, runs=runs))
        done = subprocess.run([sys.executable, "study.py"], capture_output=True, text=True)
        assert done.returncode == 0 and notice in done.stderr, done.stderr
    assert_identical(smcg_sim.load("out.h5"), tapered(3))


# The step takes effect only after the trial, which would notice a stale kernel.
COMPILED = """\
import numpy as np
from smcg_sim.plugin import *
{imports}
@register
class Mine(Algorithm):
    type: str = "mine"
    @staticmethod
    def update(s, x):
        if x.number > 70:
            s.w -= {step} * conj(x.y) * project(s, x.r)
"""


def late_sg(step):
    snapshots, a = received(4, 90, inr=10)
    w = a
    for r in snapshots[70:]:
        w = w - step * np.vdot(r, w) * (r - np.vdot(a, r) * a)
    return w


def beamformed():
    return smcg_sim.beamform(*received(4, 90, inr=10), "mine").weights


@pytest.mark.parametrize(
    ("module", "step"),
    [
        ("steps.py", "steps.TABLE[0]"),
        ("steps.py", "steps.step()"),
        ("steps.py", "steps.vectorized(1.0)"),
        ("tabnanny.py", "tabnanny.step()"),  # the name of a standard module
        ("site-packages/steps.py", "steps.step()"),
    ],
)
def test_data_read_at_import_are_never_stale_in_machine_code(module, step, monkeypatch):
    Path("site-packages").mkdir()
    monkeypatch.syspath_prepend(Path("site-packages").resolve())
    Path(module).write_text(
        "import numba, numpy as np\nTABLE = np.loadtxt('step.txt', ndmin=1)\n"
        "def step(): return TABLE[0]\n"
        "@numba.vectorize(['f8(f8)'])\ndef vectorized(x): return x * TABLE[0]\n"
    )
    Path("mine.py").write_text(COMPILED.format(imports=f"import {Path(module).stem}", step=step))
    importlib.invalidate_caches()
    for value in 0.01, 0.03:
        Path("step.txt").write_text(str(value))
        load_plugin(Path("mine.py"))
        try:
            assert_allclose(beamformed(), late_sg(value), atol=1e-12)
        finally:
            sys.modules.pop(Path(module).stem, None)


def test_a_large_table_that_is_changed_in_place_and_then_restored():
    names = {"TABLE": np.full(200_000, 0.01)}
    exec(COMPILED.format(imports="", step="TABLE[x.number]"), names)
    assert_allclose(beamformed(), late_sg(0.01), atol=1e-12)
    names["TABLE"][:] = 0.03
    assert_allclose(beamformed(), late_sg(0.03), atol=1e-12)
    names["TABLE"] = np.full(200_000, 0.01)
    assert_allclose(beamformed(), late_sg(0.01), atol=1e-12)


def test_a_kernels_name_does_not_depend_on_what_was_compiled_before(tmp_path):
    def compiles(*algorithms):
        arguments = "run", saved(scene(list(algorithms))), "--plugin", CONFIGS / "ccm_sg.py"
        environment = {"NUMBA_CACHE_DIR": os.fspath(tmp_path / "cache")}
        return command(*arguments, environment=environment).stderr.count("Compiling")

    assert compiles("sm-sg", "ccm-sg") == 1
    assert compiles("ccm-sg", "sm-sg") == compiles("sm-sg") == 0
