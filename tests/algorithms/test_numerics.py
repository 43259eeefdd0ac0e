"""Every algorithm stays finite and keeps its constraint under hard conditions.

These drive the kernels directly, since `beamform` would leave a dead channel out.
"""

import os
from functools import lru_cache

import numpy as np
import pytest
from helpers import EVERY, gaussian, line_steering, received

import smcg_sim
from smcg_sim.algorithms.registry import ALGORITHMS, ANY_ALGORITHM
from smcg_sim.engine.driver import block_of
from smcg_sim.engine.records import Setup
from smcg_sim.engine.simd import SimdFilter

MILLION, POOL = 1_000_000, 20_000
PATIENT = "SMCG_LONG_TESTS" in os.environ  # a million snapshots of 256 elements take many minutes

# name -> elements, jammers, INR and snapshots. The look direction is 80°.
CONDITIONS = {
    "usual": (16, (35, 125), 30, MILLION),
    "INR 80 dB": (16, (35, 60, 125), 80, MILLION),
    "more sources than elements": (4, range(10, 180, 19), 40, MILLION),
    "interferer at the look angle": (8, (80, 125), 50, MILLION),
    "2 elements": (2, (35,), 80, MILLION),
    "256 elements": (256, (35, 125), 80, MILLION if PATIENT else 4000),
    "dead channel": (8, (35, 125), 30, MILLION),
    "long silences": (8, (35, 125), 30, MILLION),
}
# Within 5 dB of the optimum, which is just under 10 dB. Delay and sum stays under these.
FLOORS_DB = {"usual": 5, "long silences": 5}


@lru_cache(maxsize=1)
def pool(condition):
    m, jammers, inr, count = CONDITIONS[condition]
    snapshots, a = received(m, min(POOL, count), tuple(jammers), inr)
    if condition == "dead channel":
        snapshots[:, 3] = 0
    if condition == "long silences":
        snapshots[1000:19_000] = 0
    return block_of(snapshots), a


def outcome(settings, block, a, count):
    """The worst drift from the constraint, and the last weights."""
    simd, worst = SimdFilter(ANY_ALGORITHM.choose(settings), [Setup(a, 0.1, None)]), 0
    for _ in range(count // block.length):
        trace = simd.advance(block)
        assert trace.survived[0] == block.length
        assert np.isfinite(trace.output).all()
        weights = trace.weights_after(np.arange(trace.updates[0], -1, -97)[np.newaxis])[0]
        worst = max(worst, abs(weights.conj() @ a - 1).max())
    return worst, weights[0]


def sinr_db(w, condition):
    m, jammers, inr, _ = CONDITIONS[condition]
    A = line_steering(m, [80, *jammers])
    if condition == "dead channel":
        A[:, 3] = 0
    gains = abs(A @ w.conj()) ** 2
    unwanted = 10 ** ((inr - 10) / 10) * gains[1:].sum() + 0.1 * np.vdot(w, w).real
    return 10 * np.log10(gains[0] / unwanted)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("condition", CONDITIONS)
def test_stays_finite_and_on_its_constraint(condition, name):
    forgets = "forgetting" in ALGORITHMS[name].model_fields
    for settings in [name, {"type": name, "forgetting": 0.9}][: 1 + forgets]:
        drift, w = outcome(settings, *pool(condition), CONDITIONS[condition][-1])
        assert drift < 1e-9
        if settings == name != "das" and condition in FLOORS_DB:
            assert sinr_db(w, condition) > FLOORS_DB[condition]


@pytest.mark.parametrize("name", EVERY)
def test_survives_data_with_no_noise(name):
    A = line_steering(6, [80, 30])
    snapshots = gaussian(np.random.default_rng(0), POOL, 2) @ A
    assert outcome(name, block_of(snapshots), A[0], 5 * POOL)[0] < 1e-9


@pytest.mark.parametrize("name", ["rls", "sm-rls", "trained-rls"])
@pytest.mark.parametrize("level", [1e-6, 1e-12, 1e-30])
def test_a_near_silent_start_does_not_spoil_the_inverse(name, level):
    rng, A = np.random.default_rng(0), np.sqrt(6) * line_steering(6, [90, 60])
    signals = gaussian(rng, 2000, 2) * [1, 10]
    X, fade = signals @ A + 0.1 * gaussian(rng, 2000, 6), np.where(np.arange(2000) < 3, level, 1)
    out = smcg_sim.beamform(X * fade[:, np.newaxis], A[0], name, symbols=signals[:, 0] * fade)
    assert np.mean(abs(out.output - signals[:, 0])[200:] ** 2) < 0.01
