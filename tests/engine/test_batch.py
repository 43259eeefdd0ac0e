"""Batch plug-ins: what they are told, and what they get from the engine."""

import copy
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from helpers import CONFIGS, assert_identical, line_steering, received, saved, scene
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim import Beamformer, InputError, beamform, register, run
from smcg_sim.core.plugins import load_plugin
from smcg_sim.plugin import Batch


class Inverse(Batch):
    type: str = "inverse"
    loading: float = 0.0

    def weights(self, data):
        R = data.covariance + self.loading * (data.noise_power or 1) * np.eye(len(data.steering))
        v = np.linalg.solve(R, data.steering)
        return v / np.vecdot(data.steering, v)[..., np.newaxis]


class Stacked(Inverse):
    vectorized = True
    type: str = "stacked"


@pytest.fixture(autouse=True)
def registered(isolated):
    register(Inverse), register(Stacked)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"report_at": [7, 33, 200]},
        {
            "constraints": {"derivatives": 1},
            "desired": {"snr_db": 0, "pointing_error_deg": {"normal": 1}},
        },
    ],
    ids=str,
)
def test_a_loaded_inverse_is_smi(more):
    algorithms = [{"type": name, "loading": 10} for name in ("smi", "inverse", "stacked")]
    result = run(scene(algorithms, **more))
    assert_allclose(result.sinr_db[1:], result.sinr_db[[0, 0]], atol=1e-8)
    assert (result.run_updates == len(more.get("report_at", range(20)))).all()


def test_unloaded_smi_follows_reed_mallett_and_brennan():
    m = 10
    known = {"modulation": "gaussian", "training": "signal-free", "array": {"elements": m}}
    settings = scene(["inverse", "smi"], count=2, runs=2000, snapshots=2 * m, **known)
    result = run(settings | {"report_at": [2 * m]}, overrides={"algorithms[*].every": 7})
    loss_db = -10 * np.log10((2 * m - m + 2) / (2 * m + 1))
    assert result.summary()[0]["below_optimum_db"] == pytest.approx(loss_db, abs=0.1)
    assert result.snapshot.tolist() == [20] and (result.run_updates == 1).all()


@pytest.mark.parametrize(("forgetting", "kept"), [(1, None), (0.9, 25)])
def test_what_a_method_is_told(forgetting, kept):
    told = []

    @register
    class Spy(Batch):
        history = kept
        type: str = "spy"

        def weights(self, data):
            told.append(copy.deepcopy((data, data.snapshots)))
            arrays = data.covariance, data.snapshots, data.steering, data.manifold.positions
            assert not any(array.flags.writeable for array in arrays)
            return 3 * data.steering

    desired = {"doa_deg": {"uniform": [70, 75]}, "look_deg": 87, "snr_db": 10}
    errors = {"desired": desired, "mismatch": {"phase_deg": {"normal": 20}}}
    spy = {"type": "spy", "every": 700, "forgetting": forgetting}
    one = smcg_sim.replay(run(scene([spy], runs=3, snapshots=2100, **errors)), 2)
    for count, (data, snapshots) in zip((700, 1400, 2100), told[-3:], strict=True):
        X, share = one.snapshots[:count], forgetting ** np.arange(count)[::-1]
        assert_array_equal(snapshots, X[-(kept or count) :])
        assert_allclose(data.covariance, (X.T * share) @ X.conj() / share.sum(), atol=1e-9)
        assert_allclose(data.fourth_moment, np.average(np.vecdot(X, X).real ** 2, weights=share))
        assert_allclose(data.effective_count, share.sum() ** 2 / (share**2).sum())
        assert (data.count, data.look_deg, data.noise_power) == (count, 87, 0.1)
        assert_allclose(data.steering, line_steering(16, 87))
        assert_allclose(data.manifold([20, 87]), line_steering(16, [20, 87]))
    assert_allclose(one.weights[0, -1], 3 * line_steering(16, 87))  # as they were returned


def test_any_split_of_a_stream_gives_the_same_output():
    @register
    class Recent(Batch):
        history = 30
        type: str = "recent"

        def weights(self, data):
            v = np.linalg.solve(data.snapshots.T @ data.snapshots.conj(), data.manifold(80))
            return v / np.vdot(data.steering, v)

    snapshots, a = received(5, 5000)
    snapshots[100:133] = 0
    whole = beamform(snapshots, 2 * a, "recent", array={"elements": 5}, look_deg=80)
    assert np.vdot(whole.weights, 2 * a) == pytest.approx(1) and whole.updated.sum() == 496
    beamformer, outputs = Beamformer(2 * a, "recent", look_deg=80), []
    for block in np.split(snapshots, [1, 10, 11, 105, 120, 4000]):
        outputs.append((beamformer := copy.deepcopy(beamformer)).process(block).output)
    assert_array_equal(np.concatenate(outputs), whole.output)
    with pytest.raises(InputError, match=r"(?s)recent cannot run here.*geometry"):
        Beamformer(a, "recent")


def test_it_resumes_and_runs_in_other_processes_with_the_same_bits():
    load_plugin(CONFIGS / "projection.py")
    sweep = {"rank": {"set": "algorithms[0].rank", "values": [2, 10]}}
    settings = scene(["projection"], runs=21, sweep=sweep)
    whole = run(settings, workers=1)
    run(settings, "out.h5", runs=5)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert_identical(run(settings, "out.h5", executor=executor), whole)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("fault", "line", "cause"),
    [("1 / 0", 8, "ZeroDivisionError"), ("w = w[..., 1:]", 9, "shape"), ("R *= 2", 8, "read-only")],
)
def test_a_fault_names_its_line_run_and_snapshot(cli, fault, line, cause, vectorized):
    settings = scene(["das"], runs=100, snapshots=100)
    r = smcg_sim.replay(run(settings), 77).snapshots[:90, 0]
    Path("mine.py").write_text(f"""from smcg_sim.plugin import *
@register
class Mine(Batch):
    vectorized, type = {vectorized}, "mine"; __annotations__ = {{"type": str}}
    def weights(self, data):
        R = data.covariance
        w = 0 * R[..., 0] + data.steering
        if (abs(R[..., 0, 0] - {np.mean(abs(r) ** 2)}) < 1e-9).any(): {fault}
        return w
""")
    arguments = "run", saved(settings | {"algorithms": ["mine"]}), "--plugin", "mine.py"
    message = cli(*arguments, status=2).stderr
    assert f"mine.py:{line}: " in message and cause in message
    assert "in run 77, at snapshot 90" in message
    assert f"Carrying on: {64 if vectorized else 72} of 100" in cli(*arguments, status=2).stderr


def test_a_vectorized_method_that_mixes_its_runs_is_refused():
    @register
    class Mixing(Stacked):
        type: str = "mixing"

        def weights(self, data):
            R = data.covariance + data.covariance.real.max() * np.eye(len(data.steering))
            return np.linalg.solve(R, data.steering)

    with pytest.raises(InputError, match="depend on the other runs"):
        run(scene(["mixing"]))


def test_weights_that_are_not_finite_count_as_divergence(caplog):
    @register
    class Fragile(Batch):
        type: str = "fragile"

        def weights(self, data):
            return data.steering / (data.count < 50 or data.covariance[0, 1].imag > 0)

    result = run(scene(["fragile"], snapshots=50))
    assert set(result.run_failed_at[0]) == {0, 50} and "diverged" in caplog.text
    assert np.isfinite(result.sinr_db).all()
