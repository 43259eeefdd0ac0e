"""The compiled algorithms against their twins, and the properties that their recursions promise."""

import numpy as np
import pytest
import twins
from helpers import EVERY, SELECTIVE, gaussian, received
from numpy.testing import assert_allclose, assert_array_equal

from smcg_sim import Beamformer, beamform
from smcg_sim.algorithms.registry import ANY_ALGORITHM
from smcg_sim.engine.driver import block_of
from smcg_sim.engine.numpy import NumpyFilter
from smcg_sim.engine.records import Setup
from smcg_sim.engine.simd import SimdFilter

LOADED = {"loading": 100}
RATE, PIDB = {"bound": {"type": "rate"}}, {"bound": {"type": "pidb"}}
FIXED = {"bound": {"type": "fixed", "value": 1.2}}
CASES = [
    {"type": "sg"},
    {"type": "sg", "step": 1e-4},
    {"type": "sg", "relative_step": 0.6},
    {"type": "ap"},
    {"type": "ap", "order": 9},
    {"type": "rls", **LOADED},
    {"type": "rls", "forgetting": 0.95, **LOADED},
    {"type": "cg", **LOADED},
    {"type": "das"},
    {"type": "smi", "loading": 3, "every": 7},
    *({"type": name, **bound} for name in ("sm-sg", "sm-ap") for bound in (RATE, PIDB)),
    *({"type": name, **LOADED, **bound} for name in SELECTIVE[2:] for bound in (RATE, PIDB)),
    {"type": "sm-cg", **LOADED, "bound": {"type": "pdb"}, "lambda_rule": "printed"},
    {"type": "sm-cg", **LOADED, **FIXED, "eta": 0.2},
    {"type": "ds-cg", **LOADED, **FIXED},
    {"type": "sm-cg-auto", "bound": {"type": "rate", "target": 0.07, "step": 0.07}},
]


@pytest.mark.parametrize(("m", "gain", "norm"), [(5, 1, 1), (8, 1, 1), (16, 0.9, 1.2), (21, 1, 1)])
@pytest.mark.parametrize("settings", CASES, ids=str)
def test_matches_its_twin(settings, m, gain, norm):
    snapshots, a = received(m, 200, inr=20, seed=m)
    settings, a = settings | {"gain": gain}, norm * a
    output, bound, weights = twins.run(snapshots, a, settings)
    ours = beamform(snapshots, a, settings, noise_power=0.1)
    assert_allclose(ours.output, output, atol=1e-7)
    assert_allclose(ours.bound, bound, atol=1e-7)
    assert_allclose(ours.weights, weights, atol=1e-7)


def test_sm_cg_auto_matches_its_twin_on_gaussian_symbols():
    snapshots, a = received(8, 400, inr=20)
    snapshots += 2 * gaussian(np.random.default_rng(1), 400, 1) * a
    output = beamform(snapshots, a, "sm-cg-auto").output
    assert_allclose(output, twins.run(snapshots, a, CASES[-1])[0], atol=1e-7)


@pytest.mark.parametrize("name", EVERY)
def test_the_same_source_runs_uncompiled(name):
    snapshots, a = received(6, 100, inr=20)
    setup = Setup(a, 0.1, np.mean(abs(snapshots[0]) ** 2))
    plain = NumpyFilter(ANY_ALGORITHM.choose(name), [setup]).advance(block_of(snapshots))
    compiled = beamform(snapshots, a, name, noise_power=0.1)
    assert_allclose(compiled.output, plain.output[0], atol=1e-8)
    assert_array_equal(compiled.updated, plain.updated[0])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", EVERY)
def test_keeps_the_constraint_for_any_steering_vector(name, seed):
    rng = np.random.default_rng(seed)
    m, gain = int(rng.integers(2, 40)), rng.uniform(0.1, 10)
    a = rng.uniform(0.1, 10) * gaussian(rng, m)
    beamformer = Beamformer(a, {"type": name, "gain": gain})
    for block in np.split(received(m, 600, seed=seed)[0], 30):
        assert np.vdot(beamformer.process(block).weights, a) == pytest.approx(gain, rel=1e-12)


@pytest.mark.parametrize("m", [3, 16, 19])
@pytest.mark.parametrize("name", ["cg", "ds-cg", "sm-cg"])
def test_g_is_the_residual(name, m):
    snapshots, a = received(m, 1000, seed=m)
    simd = SimdFilter(ANY_ALGORITHM.choose(name), [Setup(a, 0.1, None)])
    for block in np.split(snapshots, 20):
        simd.advance(block_of(block))
        s = simd.inspect()
        assert_allclose(s.g, a - s.R @ s.v, atol=1e-11)
    assert s.v.any()


@pytest.mark.parametrize(
    "settings",
    [
        {"type": "sm-sg"},
        {"type": "sm-ap", "regularization": 1e-15},
        {"type": "sm-rls", "lambda_min": 0, "lambda_max": 1e9},
    ],
    ids=str,
)
def test_an_unclipped_update_lands_on_the_bound(settings):
    snapshots, a = received(11, 150)
    beamformer, updates = Beamformer(a, settings | PIDB, noise_power=0.1), 0
    for r in snapshots:
        out = beamformer.process([r])
        assert out.updated[0] == (abs(out.output[0]) > out.bound[0])
        if out.updated[0]:
            updates += 1
            assert abs(np.vdot(out.weights, r)) == pytest.approx(out.bound[0], rel=1e-8)
    assert updates > 10


def test_the_rate_bound_makes_the_promised_number_of_updates():
    out = beamform(*received(16, 5001), "sm-cg")
    promised = 5000 * 0.05 + np.log(out.bound[-1] / out.bound[0]) / 0.05
    assert out.updated[:-1].sum() == pytest.approx(promised, abs=1e-6)


@pytest.mark.parametrize("name", EVERY)
def test_a_silent_snapshot_changes_nothing(name):
    snapshots, a = received(7, 300)
    gaps = np.insert(snapshots, [0] * 3 + [100] * 9000 + [201], 0, axis=0)
    plain, paused = beamform(snapshots, a, name), beamform(gaps, a, name)
    assert_array_equal(paused.output[gaps.any(axis=1)], plain.output)
    assert paused.updated.sum() == plain.updated.sum()


@pytest.mark.parametrize("name", ["sg", "sm-sg", "ap", "sm-ap"])
def test_no_step_is_taken_along_the_steering_vector(name):
    _, a = received(7, 1)
    out = beamform(gaussian(np.random.default_rng(0), 50, 1) * a, a, name)
    assert_allclose(out.weights, a, atol=1e-15)


@pytest.mark.parametrize("name", ["cg", "ds-cg", "sm-cg"])
def test_a_direction_that_has_vanished_restarts(name):
    snapshots, a = received(4, 3000, look=90)
    simd = SimdFilter(
        ANY_ALGORITHM.choose({"type": name, "loading": 3}), [Setup(a.real + 0j, 0.1, None)]
    )
    simd.advance(block_of(a.real[np.newaxis] + 0j))  # along a, so that g is along p
    assert abs(simd.inspect().p).max() < 1e-15
    trace = simd.advance(block_of(snapshots))
    assert np.mean(abs(trace.output[0, -500:]) ** 2) < 1.3  # the jammers are gone


@pytest.mark.parametrize("factor", [1e-6, 3e4, 2.0**-20, 2.0**15])
@pytest.mark.parametrize("name", EVERY)
def test_defaults_follow_the_scale_of_the_data(name, factor):
    # The cg recursion magnifies the rounding of the scaled data, which a power of two avoids.
    rounded = np.log2(factor) % 1 > 0
    snapshots, a = received(9, 100 if name == "cg" and rounded else 1000, inr=20)
    scaled = beamform(factor * snapshots, a, name)
    assert_allclose(scaled.output / factor, beamform(snapshots, a, name).output, atol=1e-8)


def test_given_values_are_in_the_units_of_the_data():
    snapshots, a = received(9, 300, inr=20)

    def run(unit):
        bound = {"type": "fixed", "value": 1.2 * unit}
        settings = {"type": "sm-cg", "loading": 100 * unit**2, "bound": bound}
        return beamform(unit * snapshots, a, settings).output / unit

    assert_allclose(run(1e3), run(1), atol=1e-8)


def test_smi_with_forgetting_inverts_the_weighted_covariance():
    X, a = received(6, 300)
    weights = 0.98 ** np.arange(300)[::-1]
    v = np.linalg.solve((X.T * weights) @ X.conj() / weights.sum() + 10 * 0.1 * np.eye(6), a)
    w = beamform(X, a, {"type": "smi", "forgetting": 0.98}, noise_power=0.1).weights
    assert_allclose(w, v / np.vdot(a, v), atol=1e-10)
