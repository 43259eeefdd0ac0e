"""Plug-ins as a NumPy user writes them give NumPy's answer, and leave other algorithms alone."""

import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, CONFIGS, assert_identical, posix, received, saved, scene
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim import InputError, beamform, register, run
from smcg_sim.engine import trial
from smcg_sim.plugin import Algorithm, Bound, SetMembership, abs2, conj, norm2, project


def test_a_hook_that_writes_to_its_inputs_affects_no_other_algorithm():
    @register
    class Clip(Algorithm):
        type: str = "clip"

        def init(self, setup):
            setup.steering[:] = 1
            return {}

        @staticmethod
        def update(s, x):
            for k in range(len(x.r)):
                x.r[k] = 0.1 * x.r[k] / abs(x.r[k])
            s.w -= 1e-3 * conj(x.y) * project(s, x.r)

    @register
    class Plain(Clip):
        compiled = False
        type: str = "plain"

    result = run(scene(["clip", "plain", "rls"]))
    assert_array_equal(result.sinr_db[2], run(scene(["rls"])).sinr_db[0])
    assert_allclose(result.sinr_db[0], result.sinr_db[1], atol=1e-9)


def test_a_name_keeps_the_old_weights_as_in_numpy(caplog):
    @register
    class Momentum(Algorithm):
        type: str = "momentum"

        def init(self, setup):
            return {"d": np.zeros(setup.elements)}

        @staticmethod
        def update(s, x):
            old = s.w
            s.w = s.w - 0.02 / norm2(x.r) * conj(x.y) * project(s, x.r) + 0.8 * s.d
            s.d = s.w - old

    snapshots, a = received(5, 200)
    w, d = a, 0
    for r in snapshots:
        d = 0.8 * d - 0.02 / np.vdot(r, r) * np.vdot(r, w) * (r - np.vdot(a, r) * a)
        w = w + d
    assert_allclose(beamform(snapshots, a, "momentum").weights, w, atol=1e-12)
    assert "s.w = s.w - 0.02" in caplog.text and "runs as plain Python" in caplog.text


def test_uncompiled_hooks_may_use_anything():
    @register
    class Reduced(Algorithm):
        compiled = False
        type: str = "reduced"
        norm: str = "fro"

        def init(self, setup):
            beams = setup.manifold(setup.look_deg + np.array([0, -45, 45])).T
            return {"T": beams, "seen": []}

        @staticmethod
        def update(s, x):
            s.seen.append(x.r)
            Z = np.array(s.seen) @ s.T.conj()
            R = Z.T @ Z.conj() + np.linalg.norm(s.T, s.norm) * np.eye(3)
            v = s.T @ np.linalg.solve(R, s.T.conj().T @ s.a)
            s.w = v / np.vdot(s.a, v)

    one = smcg_sim.replay(run(scene(["reduced"], runs=2, snapshots=300, array={"elements": 64})), 1)
    T = np.exp(-1j * np.pi * np.outer(range(64), np.cos(np.radians([90, 45, 135])))) / 8
    Z = one.snapshots @ T.conj()
    v = T @ np.linalg.solve(Z.T @ Z.conj() + 3**0.5 * np.eye(3), T.conj().T @ T[:, 0])
    assert_allclose(one.weights[0, -1], v / np.vdot(T[:, 0], v), atol=1e-10)
    with pytest.raises(InputError, match="look_deg are None"):
        smcg_sim.Beamformer(np.ones(4), "reduced")


def test_a_parameter_may_be_called_bound(cli):
    @register
    class Own(Algorithm):
        type: str = "own"
        bound: float = 0.3

        @staticmethod
        def check(s, x):
            return abs2(x.y) > s.bound

        @staticmethod
        def update(s, x):
            s.w -= 1e-4 * conj(x.y) * project(s, x.r)

    cli("run", saved(scene(["own"])), "--set", "algorithms[0].bound=1e9", "-o", "out.h5")
    assert run(scene(["own"])).run_updates.all() and not smcg_sim.load("out.h5").run_updates.any()
    with pytest.raises(InputError, match="bound is taken"):

        @register
        class Clash(SetMembership, Own):
            type: str = "clash"
            bound: float = 0.3


@pytest.mark.parametrize("is_compiled", [True, False])
def test_a_bound_of_ones_own_serves_a_built_in_algorithm(is_compiled):
    @register
    class Shrinking(Bound):
        compiled = is_compiled
        type: str = "shrinking"
        first: float = 5.0

        def init(self, setup, w):
            return {"delta": self.first}

        @staticmethod
        def move(b, r, y):
            b.delta = 1 + 0.9 * (b.delta - 1)

    result = run(scene([{"type": "sm-sg", "bound": {"type": "shrinking", "first": 3}}]))
    assert_allclose(result.bound[0], 1 + 2 * 0.9 ** np.arange(1, 201))
    assert [plugin["name"] for plugin in result.provenance["plugins"]] == ["shrinking"]
    one = smcg_sim.replay(result, 0)
    assert_array_equal(one.updated, abs(one.output) > one.bound)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "gaussian"])
def test_a_trained_algorithm_is_told_the_symbol_that_was_sent(modulation):
    @register
    class Lms(Algorithm):
        type: str = "my-lms"

        @staticmethod
        def update(s, x):
            s.w += 0.5 / norm2(x.r) * conj(x.symbol - x.y) * x.r

    desired = {"snr_db": 60, "pointing_error_deg": 20}
    result = run(
        scene(["my-lms"], count=0, desired=desired, modulation=modulation, metrics=["mse"])
    )
    assert result.mse_db[0, 0] > -3 and result.summary()[0]["mse_db"] < -40
    snapshots, a = received(4, 50)
    with pytest.raises(InputError, match="no symbols"):
        beamform(snapshots, a, "my-lms")
    assert np.isfinite(beamform(snapshots, a, "my-lms", symbols=np.ones(50)).output).all()


def test_the_trial_comes_once_for_each_version_of_the_code(cli, monkeypatch):
    tried, original = [], trial._try
    monkeypatch.setattr("smcg_sim.engine.needs._of_plugins", {})
    monkeypatch.setattr(trial, "_try", lambda *given: tried.append(original(*given)))
    for step in (0.1, 0.2):
        settings = saved(scene([{"type": "ccm-sg", "step": step}]))
        cli("run", settings, "--plugin", CONFIGS / "ccm_sg.py")
    assert len(tried) == 1


def test_algorithms_can_be_replaced_without_loading_their_plugin(cli):
    cli("run", saved(scene(["mine"])), "--set", "algorithms=[rls]", "-o", "out.h5")
    assert_identical(smcg_sim.load("out.h5"), run(scene(["rls"])))


def test_the_three_examples_run_beside_rls(cli):
    plugins = []
    for name in ("ccm_sg", "dominant_mode", "projection"):
        file = Path(cli("init", name).stdout.strip())
        assert len(file.read_text().splitlines()) < 30
        plugins += ["--plugin", file]
    algorithms = ["das", "ccm-sg", "dominant-mode", "projection", "rls"]
    settings = scene(algorithms, count=2, runs=8, snapshots=400, average="db")
    cli("run", saved(settings), *plugins, "-o", "out.h5")
    result = smcg_sim.load("out.h5")
    assert all(result.difference(name, "das").low_db > 0 for name in algorithms[1:])


@posix
def test_an_endless_hook_can_be_interrupted_in_apply():
    loop = "while x.number > 100 and norm2(s.q) > 0: s.w -= 1e-30 * s.q\n        constrain"
    source = (CONFIGS / "ccm_sg.py").read_text().replace("    constrain", f"    {loop}")
    Path("endless.py").write_text(source)
    np.save("data.npy", received(4, 500)[0])
    arguments = "apply data.npy --doa-deg 80 --plugin endless.py --algorithm ccm-sg -o out.h5"
    with subprocess.Popen([*COMMAND, *arguments.split()], stderr=subprocess.PIPE) as process:
        try:
            while not list(Path().glob(".out.h5.*.tmp")):
                assert process.poll() is None
                time.sleep(0.05)
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert b"Interrupted" in process.communicate(timeout=20)[1]
        finally:
            process.kill()
    assert not list(Path().glob("*out.h5*"))
