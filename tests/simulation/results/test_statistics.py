import numpy as np
import pytest
from helpers import scene
from numpy.testing import assert_allclose
from scipy import stats

import smcg_sim
from smcg_sim.core.numeric import decibels, linear
from smcg_sim.simulation.results.statistics import (
    convergence,
    interval_of,
    mean_db,
    steady_state,
    student_t,
)

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("samples", [2, 3, 10, 500, 10**6])
def test_student_t(samples):
    assert student_t(samples) == pytest.approx(stats.t.ppf(0.975, samples - 1), rel=1e-9)


def test_intervals_cover_a_known_mean():
    """Reed, Mallett and Brennan give SMI's true mean, and delay and sum attains the optimum."""
    m, K, repeats = 4, 12, 400
    algorithms = [{"type": "smi", "loading": 0, "every": K}, "das"]
    settings = scene(algorithms, count=0, runs=30, snapshots=K, array={"elements": m})
    seeds = {"repeat": {"set": "seed", "values": list(range(repeats))}}
    result = smcg_sim.run(settings | {"training": "signal-free", "sweep": seeds})
    loss = decibels((K - m + 2) / (K + 1))
    _, low, high = result.difference("smi", "das")
    trace = result.sinr_low_db[:, 0, -1] - 10, result.sinr_high_db[:, 0, -1] - 10
    rows = result.summary()[::2]
    summary = (np.array([row[key] - 10 for row in rows]) for key in ("sinr_low_db", "sinr_high_db"))
    for below, above in (trace, summary, (low, high)):
        assert 0.92 <= np.mean((below <= loss) & (loss <= above)) <= 0.98


def test_the_interval_covers_a_mean_that_lucky_runs_carry():
    """Levels that are normal in dB have a known mean power."""
    levels_db = np.random.default_rng(0).normal(0, 6, (4000, 50))
    truth_db = 6**2 * np.log(10) / 20
    ours, students = (
        np.mean((low <= truth_db) & (truth_db <= high))
        for _, low, high in (mean_db(levels_db, "linear"), decibels(interval_of(linear(levels_db))))
    )
    assert students < 0.87 and 0.92 <= ours <= 0.98


@pytest.mark.parametrize("average", ["linear", "db"])
def test_equal_runs_have_an_interval_of_no_width(average):
    levels_db = np.linspace(-30, 30, 200)
    for end in mean_db(np.outer(levels_db, np.ones(7)), average):
        assert_allclose(end, levels_db, rtol=0, atol=1e-12)


def test_pairing_narrows_the_interval():
    result = smcg_sim.run(scene(["rls", {"type": "rls", "label": "b", "loading": 110}], runs=50))
    (first, second), (mean, low, high) = result.summary(), result.difference("rls", "b")
    assert mean == pytest.approx(first["sinr_db"] - second["sinr_db"])
    assert 0 < high - low < 0.1 * (first["sinr_high_db"] - first["sinr_low_db"])


def test_percentiles_are_those_of_the_runs():
    result = smcg_sim.run(scene(["rls", "sg"], runs=21))
    assert_allclose(result.percentiles([0, 50, 100]), np.sort(result.run_sinr_db)[:, [0, 10, 20]])
    assert_allclose(result.percentiles(50)[:, 0], np.median(result.run_sinr_db, axis=1))


def test_steady_state_and_convergence_are_per_scene():
    trace = np.array([0.0] * 3 + [8.5] * 2 + [9.5] * 15 + [-5] * 7 + [5] * 11 + [4.5, 5.5])
    first, second = slice(0, 20), slice(20, 40)
    assert steady_state(trace, second) == pytest.approx(decibels(linear(trace[-2:]).mean()))
    assert convergence(trace, second) == 7
    trace[4] = 8
    assert convergence(trace, first) == 5
    trace[-1] = -5
    assert convergence(trace, second) is None


def test_one_run_has_a_mean_but_no_interval():
    result = smcg_sim.run(scene(["rls"], runs=1))
    assert np.isfinite(result.sinr_db).all() and np.isnan(result.sinr_low_db).all()
