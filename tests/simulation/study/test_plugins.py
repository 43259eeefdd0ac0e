import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import CONFIGS, assert_identical, command, received, saved, scene
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim.core.plugins import load_plugin
from smcg_sim.plugin import SetMembership, abs2, conj, constrain, norm2, project

EXAMPLE = CONFIGS / "ccm_sg.py"
SMALL = """\
import numpy as np
from smcg_sim.plugin import *

@register
class Mine(Algorithm):
    type: str = "mine"

    def init(self, setup):
        return {"q": 0 * setup.steering, "short": np.ones(3), "single": [1], "total": 0.0}

    @staticmethod
    def update(s, x):
        s.q = project(s, x.r)
        s.w -= 1e-4 * conj(x.y) * s.q
"""
OBSERVE = "\n    @staticmethod\n    def observe(s, x):\n        if x.number > 100:"
LAST_LINE = "s.w -= 1e-4 * conj(x.y) * s.q"


def test_the_example_is_the_constant_modulus_recursion():
    load_plugin(EXAMPLE)
    snapshots, a = received(6, 300)
    w = a
    for r in snapshots:
        y = np.vdot(w, r)
        error = (abs(y) ** 2 - 1) / max(abs(y) ** 2, 1)
        w = w - 0.05 / np.vdot(r, r) * error * y.conj() * (r - np.vdot(a, r) * a)
    assert_allclose(smcg_sim.beamform(snapshots, a, "ccm-sg").weights, w, atol=1e-10)


def test_the_example_gets_sweeps_counts_validation_and_provenance(cli):
    sweep = {"step": {"set": "algorithms[*].step", "values": [0.01, 0.1]}}
    given = saved(scene(["ccm-sg", "das"], snapshots=2000, sweep=sweep)), "--plugin", EXAMPLE
    cli("run", *given, "-o", "out.h5")
    result = smcg_sim.load("out.h5")
    assert (result.difference("ccm-sg", "das").low_db > 3).all()
    assert result.sinr_db[0, 0, 50] < result.sinr_db[1, 0, 50]
    (record,) = result.provenance["plugins"]
    assert (record["file"], record["sha256"]) == (
        "ccm_sg.py",
        hashlib.sha256(EXAMPLE.read_bytes()).hexdigest(),
    )
    counts = json.loads(cli("ops", *given, "--format", "json").stdout)[0]
    assert 6 * 16 <= counts["update_multiplications"] < 7 * 16
    assert "at most 1" in cli("run", *given, "--set", "algorithms[0].step=2", status=2).stderr


def test_a_result_is_shown_without_its_plugin_but_not_run_again(cli):
    cli("run", saved(scene(["ccm-sg"])), "--plugin", EXAMPLE, "-o", "out.h5")
    assert "ccm-sg" in command("show", "out.h5").stdout
    assert "--plugin" in command("run", "out.h5", status=2).stderr


@pytest.mark.parametrize("bound", ["rate", "pidb"])
def test_a_registered_class_takes_any_bound(bound):
    @smcg_sim.register
    class Copy(SetMembership):
        type: str = "copy"

        def init(self, setup):
            return {"q": np.zeros(setup.elements)}

        @staticmethod
        def update(s, x):
            s.q = project(s, x.r)
            s.w -= (1 - x.delta / abs2(x.y) ** 0.5) / norm2(s.q) * conj(x.y) * s.q
            constrain(s)

    result = smcg_sim.run(scene([{"type": name, "bound": bound} for name in ("copy", "sm-sg")]))
    assert_allclose(*result.sinr_db, atol=1e-9)
    assert_array_equal(*result.run_updates)


def test_an_edit_to_a_helper_file_is_seen_by_the_cache_and_the_saved_runs():
    Path("mine.py").write_text("from mu import step\n" + SMALL.replace("1e-4", "step()"))
    name = saved(scene(["mine"]))
    for step in (1e-4, 3e-4):
        Path("mu.py").write_text(f"def step():\n    return {step}\n")
        assert "Carrying" not in command("run", name, "--plugin", "mine.py", "-o", "out.h5").stderr
        expected = smcg_sim.run(scene([{"type": "sg", "step": step}]))
        assert_allclose(smcg_sim.load("out.h5").sinr_db, expected.sinr_db, atol=1e-9)
    more = command("run", name, "--plugin", "mine.py", "-o", "out.h5", "--runs", 25).stderr
    assert "Carrying on: 12 of 25" in more and "Compiling" not in more
    load_plugin(Path("mine.py"))
    assert_identical(smcg_sim.load("out.h5"), smcg_sim.run(name, runs=25))


def test_two_files_cannot_register_one_name(cli):
    for name in "first.py", "second.py":
        Path(name).write_text(SMALL)
    plugins = "--plugin", "first.py", "--plugin", "second.py"
    message = cli("run", saved(scene(["mine"])), *plugins, status=2).stderr
    assert "second.py and first.py both register mine" in message


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (LAST_LINE, "s.w -= (", 14, "SyntaxError"),
        (LAST_LINE, "s.w -= mu * s.q", 14, "'mu' is not defined"),
        (LAST_LINE, "s.w -= s.qq", 14, "did you mean q"),
        (LAST_LINE, "s.total = x.y", 14, "start it as 0j"),
        (LAST_LINE, "s.w -= s.q / x.r.size", 14, "cannot be compiled"),
        (LAST_LINE, "s.w -= 1e-4 * np.vdot(x.r, s.w) * s.q", 14, "cannot be compiled"),
        (LAST_LINE, "if x.number > 100: old = 1 * s.w; s.w -= s.q; s.w = old", 14, "s.old"),
        (LAST_LINE, "if x.number == 150: s.q[x.number] = 1", 14, "run 0, at snapshot 150"),
        (LAST_LINE, "if x.number == 150: s.q[0] = TABLE[x.number]\nTABLE = np.ones(9)", 14, "150"),
        (LAST_LINE, "if x.number == 150: s.short += x.r", 14, "different lengths"),
        (LAST_LINE, "if x.number == 150: s.w = project(s, s.short)", 14, "different lengths"),
        (LAST_LINE, "if x.number == 150: s.w += s.single", 14, "different lengths"),
        (LAST_LINE, "if x.number == 150: raise ValueError('mine')", 14, "ValueError: mine"),
        (LAST_LINE, f"pass{OBSERVE} s.w = s.a", 17, "only update"),
        (LAST_LINE, f"pass{OBSERVE} s.w[0] = 1", 17, "only update"),
        (LAST_LINE, f"pass{OBSERVE} constrain(s)", 17, "only update"),
        (LAST_LINE, "s.w = np.linalg.eigh(outer(x.r))[1][:, 0]", 14, "compiled = False"),
        ("np.ones(3)", "np.ones((16, 3))", 8, "compiled = False"),
        (LAST_LINE, "s.w -= 1e-4 * np.random.rand() * s.q", 11, "two answers"),
        (LAST_LINE, "outer(s.q) / x.y", 14, "take .real"),
        (LAST_LINE, "pass\n    @staticmethod\n    def check(s, x): x.y", 16, "returned nothing"),
        (LAST_LINE, "pass\n    @staticmethod\n    def chek(s, x): pass", 4, "did you mean check"),
        ("    @staticmethod\n    def update(s,", "    def update(self, s,", 11, "static method"),
        ("0.0}", '"none"}', 8, "must be a number"),
        ("setup.steering", "setup.m", 9, "AttributeError"),
        ('"mine"', '"rls"', 4, "rls is a built-in name"),
        ('"mine"', '"Worst_Case"', 4, "worst-case is a built-in name"),
        ('"mine"', '"mine"; window: object = np.hamming', 4, "the parameter window of Mine"),
        (LAST_LINE, "s.w -= f(3) * s.q\ndef f(n): return n and f(n - 1)", 15, "f calls itself"),
        (LAST_LINE, "if x.number < 99: mu = 1e-4\n        s.w -= mu * s.q", 15, "snapshot 99"),
        (LAST_LINE, "pass\n@register\nclass Other(Mine): pass", 15, "place of its base class"),
        ("def update", "def updat", 4, "never adapt"),
    ],
)
def test_a_mistake_gets_a_short_message_at_its_line(cli, old, new, line, cause):
    Path("mine.py").write_text(SMALL.replace(old, new))
    message = cli("run", saved(scene(["mine"])), "--plugin", "mine.py", status=2).stderr
    assert f"mine.py:{line}: " in message and cause in message
    assert len(message.rpartition("run/s]")[2].splitlines()) <= 5
    assert "compiled = False" in message or "cannot be compiled" not in message
    assert not list(Path().glob("results/*"))
