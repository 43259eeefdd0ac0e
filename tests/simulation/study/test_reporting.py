"""report_at, average and the metrics."""

import math

import numpy as np
import pytest
from helpers import ANYWHERE, assert_identical, scene
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim import InputError, run
from smcg_sim.plugin import Metric
from smcg_sim.simulation.study.metrics import METRICS

pytestmark = pytest.mark.quick
CHANGING = [
    {"doa_deg": 40, "inr_db": 20, "deg_per_snapshot": 0.01},
    {"doa_deg": 130, "inr_db": 20, "start": 100},
]


def test_report_at_picks_from_the_full_traces():
    settings = scene(["rls", "sm-cg"], snapshots=700, interferers=CHANGING, metrics=["mse", "ber"])
    full = run(settings)
    picked = run(settings | {"report_at": {"start": 1, "stop": 601, "step": 100}}, "out.h5")
    assert picked.snapshot.tolist() == list(range(1, 602, 100))
    for name in ("sinr_db", "bound", "update_rate", "optimum_sinr_db", "scene", "mse_db", "ber"):
        assert_array_equal(getattr(picked, name), getattr(full, name)[..., ::100], name)
    for k, row in enumerate(picked.summary()):
        assert row["sinr_db"] == pytest.approx(full.sinr_db[k, 600])
        assert row["optimum_sinr_db"] == pytest.approx(full.optimum_sinr_db[600])
        assert row["mse_db"] == pytest.approx(full.mse_db[k, 600])
        assert row["update_rate"] == full.summary()[k]["update_rate"]
    assert_identical(smcg_sim.load("out.h5"), picked)
    assert_identical(run("out.h5", "out.h5", runs=30), run(picked, runs=30))


def test_a_batch_methods_reported_output_has_fresh_weights():
    settings = scene([{"type": "smi", "every": 1}], metrics=["mse"])
    assert_allclose(run(settings | {"report_at": 150}).mse_db[0, 0], run(settings).mse_db[0, 149])


def test_the_average_in_db_is_the_mean_of_the_runs_decibels():
    result = run(scene(["das", "rls"], average="db", report_at=[50, 200]))
    runs = np.array([smcg_sim.replay(result, k).sinr_db[:, [49, 199]] for k in range(12)])
    assert_allclose(result.sinr_db, runs.mean(axis=0))
    half = 2.200985 * runs.std(axis=0, ddof=1) / 12**0.5
    assert_allclose(result.sinr_high_db - result.sinr_db, half, 1e-4)
    assert_allclose([row["sinr_db"] for row in result.summary()], result.sinr_db[:, -1])
    assert_allclose(result.difference("das", "rls").mean_db, -np.diff(result.sinr_db[:, -1])[0])


@pytest.mark.parametrize("training", ["received", "signal-free"])
@pytest.mark.parametrize(("modulation", "bits"), [("bpsk", 1), ("qpsk", 2)])
def test_delay_and_sum_has_its_closed_forms(modulation, bits, training):
    settings = scene([{"type": "das", "gain": 2}], count=0, snr=3, runs=100, snapshots=2000)
    result = run(
        settings | {"modulation": modulation, "training": training, "metrics": ["mse", "ber"]}
    )
    snr = 10**0.3
    assert np.mean(10 ** (result.mse_db / 10)) == pytest.approx(1 / snr, rel=0.01)
    assert result.ber.mean() == pytest.approx(math.erfc((snr / bits) ** 0.5) / 2, rel=0.05)


def test_a_common_phase_error_costs_no_bits():
    plain = scene(["das"], count=0, snr=20, modulation="qpsk", metrics=["ber"])
    assert not run(plain | {"mismatch": {"phase_deg": 100}}).ber.any()


def test_a_metric_of_ones_own_is_stored_and_read_without_its_plugin():
    @smcg_sim.register
    class Gain(Metric):
        in_db = True
        type: str = "white-noise-gain"

        def measure(self, x):
            return abs(np.vecdot(x.weights, x.desired)) ** 2 / np.vecdot(x.weights, x.weights).real

    result = run(scene(["rls"], count=0, snr=7, metrics=["white-noise-gain"]), "out.h5")
    METRICS.pop("white-noise-gain")
    assert_allclose(smcg_sim.load("out.h5").white_noise_gain_db, result.sinr_db - 7, atol=1e-9)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"report_at": [10, 201]}, "only 200 snapshots"),
        ({"report_at": [0]}, "at least 1"),
        ({"report_at": []}, "too few"),
        ({"report_at": {"start": 1, "stop": 9, "step": 0.5}}, "whole number"),
        ({"report_at": {"start": 1, "stop": 1e9, "step": 1}}, "limit"),
        ({"metrics": ["ber"], "modulation": "gaussian"}, "bpsk or qpsk"),
        ({"metrics": ["mse", "mse"]}, "twice"),
        ({"metrics": ["mes"]}, "did you mean mse"),
        ({"metrics": ["ber"], "sweep": {"ber": {"set": "seed", "values": [1]}}}, "use this name"),
        ({"desired": {"snr_db": 0, "look_deg": 80, "pointing_error_deg": 1}}, "keep one"),
    ],
)
def test_what_cannot_be_reported_is_refused(more, cause):
    with pytest.raises(InputError, match=cause):
        run(scene(["das"], **more))


def test_a_curve_that_still_rises_has_no_steady_state():
    settings = scene([{"type": "smi", "loading": 0, "every": 1}], count=2, runs=200)
    rising, level = (run(settings | {"snapshots": count}).summary()[0] for count in (40, 3000))
    assert (rising["steady"], rising["converged_after"]) == (False, [None])
    assert level["steady"] and level["converged_after"][0] > 40


def test_an_interval_covers_the_truth_or_comes_with_a_warning(caplog):
    interferers = [{"count": 3, "inr_db": 40, "doa_deg": ANYWHERE}]
    settings = {"runs": 100, "snapshots": 1, "desired": {"snr_db": 10}, "interferers": interferers}
    settings["algorithms"] = ["das"]
    truth, misled = run(settings, runs=50_000).sinr_db[0, 0], 0
    for seed in range(1, 61):
        caplog.clear()
        result = run(settings | {"seed": seed})
        covers = result.sinr_low_db[0, 0] <= truth <= result.sinr_high_db[0, 0]
        misled += not covers and "average: db" not in caplog.text
    assert misled <= 3
    caplog.clear()
    run(scene(["rls", "sm-cg", "smi"], runs=100, snapshots=1000))
    assert "dominated by a few runs" not in caplog.text


def test_initial_loading_means_the_same_for_smi_and_rls():
    both = [{"type": "smi", "every": 1}, {"type": "rls", "forgetting": 1}]
    result = run(scene(both), overrides={"algorithms[*].initial_loading": 30})
    assert_allclose(*result.sinr_db, atol=1e-8)
    assert_allclose(result.sinr_db[1], run(scene([both[1] | {"loading": 3}])).sinr_db[0], atol=1e-9)
