"""Reference figures: recorded ones, and those of other implementations and of theory.

The recorded ones show any change in a method's numbers or in the random draws. After a change that
is meant, renew them for the types that it touches:

    SMCG_RENEW=robust-auto,sm-cg-auto pytest -n0 tests/algorithms/test_reference.py -k recorded

`SMCG_RENEW=draws` renews the signals, but stored results replay only while those stay the same.
"""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import phased_array
import pytest
from helpers import CONFIGS, line_steering, real_data, scene
from numpy.testing import assert_allclose
from ruamel.yaml import YAML
from scipy.io import loadmat
from scipy.stats import beta

import smcg_sim
from smcg_sim.algorithms.registry import BUILT_IN
from smcg_sim.core.numeric import decibels
from smcg_sim.core.settings import name_of

pytestmark = pytest.mark.quick
RECORDED = Path(__file__).with_name("reference_figures.json")
SCENARIOS = YAML(typ="safe", pure=True).load(RECORDED.with_name("reference_scenarios.yaml"))

# From two earlier implementations of the same recursions. With 9 interferers: SINR at 300 and at
# 3000, and percent updates. For Fig. 9: SINR at 3000, 3100 and 6000, and percent updates.
REFERENCE = {
    "SG": (3.7, 8.3, 100, 8.2, -0.7, 7.0, 100),
    "SM-SG": (5.6, 7.8, 8.1, 7.6, 2.2, 6.1, 8.7),
    "AP": (4.7, 8.3, 100, 8.3, -0.3, 7.4, 100),
    "SM-AP": (5.9, 7.7, 8.1, 7.8, 2.7, 6.5, 7.9),
    "RLS": (8.6, 9.4, 100, 9.4, 8.3, 9.2, 100),
    "SM-RLS": (7.2, 8.9, 5.3, 9.1, 6.2, 8.6, 3.5),
    "CG": (8.6, 9.4, 100, 9.5, 7.9, 9.3, 100),
    "DS-CG": (8.6, 9.4, 9.3, 9.4, 7.4, 9.1, 6.6),
    "SM-CG": (8.1, 9.3, 4.6, 9.3, 6.5, 8.9, 3.4),
}
SAMPLE_INVERSION = {"type": "rls", "forgetting": 1, "loading": 1e-6}


@cache
def present_figures():
    """Return lists of numbers by algorithm type, or "draws", and then by what they are."""
    figures = {"draws": {}}
    for name, scenario in SCENARIOS.items():
        result = smcg_sim.run(scenario)
        run = smcg_sim.replay(result, 2, at={axis: x[0] for axis, x in result.sweep.items()})
        figures["draws"] |= {
            f"{name}: last snapshot": run.snapshots[-1].view(float),
            f"{name}: angles": run.doa_deg[len(run.doa_deg) // 2],
            f"{name}: optimum": result.constrained_optimum_sinr_db[..., -1],
        }
        middle = len(result.snapshot) // 3
        for k, settings in enumerate(result.scenario["algorithms"]):
            values = {
                "SINR": result.sinr_db[..., k, [middle, -1]],
                "SINR of run 2": result.run_sinr_db[..., k, 2],
                "updates": result.run_updates[..., k, :].sum(axis=-1),
                **{metric: means[..., k, -1] for metric, means in result.metrics.items()},
            }
            figures.setdefault(settings["type"], {}).update(
                {f"{name}, {settings['label']}: {key}": x for key, x in values.items()}
            )
    return {
        kind: {key: np.ravel(x).tolist() for key, x in of.items()} for kind, of in figures.items()
    }


@pytest.mark.parametrize("kind", ["draws", *map(name_of, BUILT_IN)])
def test_recorded_figures(kind):
    recorded, present = json.loads(RECORDED.read_text()), present_figures()[kind]
    if kind in os.environ.get("SMCG_RENEW", "").split(","):
        RECORDED.write_text(json.dumps(recorded | {kind: present}, indent=1) + "\n")
        pytest.skip("renewed")
    assert present.keys() == recorded[kind].keys()
    tolerance = 1e-11 if kind == "draws" else 1e-6
    for key, values in present.items():
        assert_allclose(values, recorded[kind][key], tolerance, tolerance, err_msg=key)


@cache
def stationary():
    changes = {"algorithms[*].bound": "pidb"}
    return smcg_sim.run(CONFIGS / "fig6_convergence.yaml", overrides=changes)


@cache
def dynamic():
    return smcg_sim.run(CONFIGS / "fig9_dynamic.yaml")


@pytest.mark.parametrize("label", REFERENCE)
def test_stationary_figures(label):
    result, k = stationary(), stationary().index(label)
    assert_allclose(result.sinr_db[k, [299, 2999]], REFERENCE[label][:2], atol=0.3)
    assert 100 * result.update_rate[k].mean() == pytest.approx(REFERENCE[label][2], rel=0.1)


@pytest.mark.parametrize("label", REFERENCE)
def test_dynamic_figures(label):
    result, k = dynamic(), dynamic().index(label)
    before, just_after, last, percent = REFERENCE[label][3:]
    assert result.sinr_db.shape == (9, 6000) and result.runs == 500
    assert_allclose(result.sinr_db[k, [2999, 5999]], [before, last], atol=0.3)
    assert result.sinr_db[k, 3099] == pytest.approx(just_after, abs=0.7)
    assert 100 * result.update_rate[k].mean() == pytest.approx(percent, rel=0.1)


def test_optimum_figures():
    assert_allclose(stationary().optimum_sinr_db[[299, 2999]], 9.7, atol=0.3)
    assert_allclose(dynamic().optimum_sinr_db[[3099, 5999]], 9.6, atol=0.3)


def test_the_two_rules_for_lambda_agree():
    rules = [
        {"type": "sm-cg", "label": x, "lambda_rule": x, "bound": "pidb"}
        for x in ("derived", "printed")
    ]
    result = smcg_sim.run(scene(rules, runs=200, snapshots=3000))
    assert 0 < abs(result.difference("derived", "printed").mean_db) < 0.1


def van_trees(snr, **changes):
    algorithms = [SAMPLE_INVERSION, {"type": "smi", "loading": 0}]
    fixed = {"sweep": {}, "snapshots": 100, "desired.snr_db": snr, "algorithms": algorithms}
    return smcg_sim.run(CONFIGS / "van_trees.yaml", overrides=fixed | changes)


@pytest.mark.parametrize("training", ["signal-free", "received"])
def test_reed_mallett_and_brennans_law(training):
    result, m = van_trees(0, training=training, runs=8000), 10
    optimum = 10 ** (result.optimum_sinr_db[0] / 10)
    present = optimum if training == "received" else 0
    for K in (20, 40, 100):
        share = beta(K - m + 2, m - 1).expect(lambda rho: rho / (1 + present * (1 - rho)))
        assert_allclose(result.sinr_db[:, K - 1], decibels(share * optimum), atol=0.1)


@pytest.mark.parametrize("snr", [0, 20])
def test_van_trees_example(snr):
    result = van_trees(snr, runs=1, constraints={"derivatives": 2})
    assert_allclose(result.optimum_sinr_db, snr + 9.647, atol=1e-3)
    assert_allclose(result.constrained_optimum_sinr_db, snr + 9.325, atol=1e-3)


@pytest.mark.parametrize(
    "array",
    [
        {"elements": 9, "spacing": 0.4},
        {"type": "circular", "elements": 7},
        {"type": "rectangular", "rows": 2, "columns": 5},
        {"positions": np.random.default_rng(0).uniform(0, 2, (6, 3)).tolist()},
    ],
    ids=["linear", "circular", "rectangular", "positions"],
)
def test_steering_smi_and_lcmv_agree_with_an_outside_package(array):
    def one_run(**more):
        desired = {"doa_deg": 70, "elevation_deg": 20, "snr_db": 10}
        algorithms = ["das", {"type": "smi", "loading": 2}]
        settings = scene(algorithms, count=2, runs=1, array=array, desired=desired, **more)
        return smcg_sim.replay(smcg_sim.run(settings), 0)

    run = one_run()
    (x, y, z), X, k, root = run.positions.T, run.snapshots, 2 * np.pi, len(run.positions) ** 0.5
    geometry, look = phased_array.ArrayGeometry(x=x, y=y, z=z), (90 - 20, 70)  # from z, then from x
    assert_allclose(
        run.weights[0, -1] * root, phased_array.steering_vector(k, x, y, *look, z), atol=1e-12
    )
    theirs = phased_array.adaptive_weights_smi(geometry, k, *look, X.conj(), 2 * 0.1)
    assert_allclose(run.weights[1, -1] / root, theirs, atol=1e-9)

    run = one_run(constraints={"nulls_deg": [120, [30, 10]]})
    R = X.T @ X.conj() / len(X) + 2 * 0.1 * np.eye(len(x))
    theirs = phased_array.null_steering_lcmv(
        geometry, k, [(*look, 1), (90, 120, 0), (80, 30, 0)], R
    )
    assert_allclose(run.weights[1, -1] / root, theirs, atol=1e-9)


@pytest.mark.parametrize(("doa", "power"), [(126.9553, 0.365608), (36.0253, 0.132279)])
def test_mvdr_power_on_a_sonar_recording(doa, power):
    X, a = loadmat(real_data("submarine.mat"))["X"].T, line_steering(6, doa, 0.169173) * np.sqrt(6)
    w = smcg_sim.beamform(X, a, SAMPLE_INVERSION).weights
    assert np.mean(abs(X @ w.conj()) ** 2) == pytest.approx(power, abs=5e-6)
