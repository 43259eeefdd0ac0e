"""The signal model, seen through replays of single runs."""

import numpy as np
import pytest
from helpers import EVERY, line_steering, scene
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import smcg_sim
from smcg_sim import InputError
from smcg_sim.arrays.steering import steering, steering_series
from smcg_sim.core.numeric import decibels
from smcg_sim.simulation.scene import streams
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.study.study import Study


def one_run(algorithms=("das",), run=0, **more):
    result = smcg_sim.run(scene(list(algorithms), runs=run + 1) | more)
    return result, smcg_sim.replay(result, run)


def drawn_scene(runs, **more):
    return Scene(Study.of(scene(["das"]) | more).scenario, range(runs))


def noise(m=5, count=200_000, **more):
    quiet = {"interferers": [], "training": "signal-free", "array": {"elements": m}}
    return one_run(snapshots=count, **quiet | more)[1].snapshots


def test_noise_is_circular_gaussian():
    n = noise().ravel() / np.sqrt(0.1)
    for part in (n.real, n.imag):
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > 1e-3
    assert stats.kstest(abs(n) ** 2, "expon").pvalue > 1e-3
    assert stats.kstest(np.angle(n), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    assert abs(np.mean(n**2)) < 5e-3
    assert np.mean(abs(n) ** 2 > 8) == pytest.approx(np.exp(-8), rel=0.2)


def test_noise_is_white_in_space_in_time_and_across_runs_and_seeds():
    first = noise()
    columns = np.hstack([first, np.roll(first, 1, axis=0), noise(run=1), noise(seed=1)])
    assert_allclose(columns.T @ columns.conj() / len(columns) / 0.1, np.eye(20), atol=0.01)


def test_the_fast_logarithm_and_normals_match_the_library_functions():
    x = np.geomspace(1e-13, 1, 10_000, endpoint=False)
    assert_allclose(streams.logarithm(x), np.log(x), atol=2e-12)
    bits = streams.words(streams.run_keys(0, range(1)), 10_000)
    radius = np.sqrt(-np.log(((bits >> 24) + 0.5) / 2**40))
    phase = 2 * np.pi * ((bits & 2**24 - 1) / 2**24 - 0.5)
    real, imaginary = streams.complex_normal(bits)
    assert_allclose(real + 1j * imaginary, radius * np.exp(1j * phase), atol=1e-9)


@pytest.mark.parametrize(("reference", "power"), [("array", 0.1), ("element", 0.02)])
def test_snr_references(reference, power):
    assert np.mean(abs(noise(snr_reference=reference)) ** 2) == pytest.approx(power, rel=0.01)


@pytest.mark.parametrize(
    ("modulation", "square", "fourth"), [("bpsk", 1, 1), ("qpsk", 0, 1), ("gaussian", 0, 2)]
)
def test_symbols(modulation, square, fourth):
    jammer = {"doa_deg": 60, "inr_db": 150, "modulation": "bpsk"}  # orthogonal to the desired one
    more = {"desired": {"snr_db": 150}, "interferers": [jammer], "modulation": modulation}
    r = one_run(snapshots=50_000, **more)[1].snapshots
    s, other = (r @ line_steering(16, [90, 60]).conj().T).T
    moments = [s, abs(s) ** 2, s**2, s * other, s * np.roll(s, 1).conj()]
    assert_allclose(np.mean(moments, axis=1), [0, 1, square, 0, 0], atol=0.02)
    assert np.mean(abs(s) ** 4) == pytest.approx(fourth, rel=0.03)
    assert_allclose(other**2, 1, atol=1e-6)


def test_a_source_is_present_after_its_start_and_until_its_stop():
    jammer = {"doa_deg": 60, "inr_db": 60, "start": 20, "stop": 50}
    result, run = one_run(interferers=[jammer])
    heard = abs(run.snapshots @ line_steering(16, 60).conj()) > 100
    assert_array_equal(result.snapshot[heard], range(21, 51))
    assert_array_equal(result.scene, [0] * 20 + [1] * 30 + [2] * 150)


@pytest.mark.parametrize(("look", "span"), [(90, 180), (5, 360)])
def test_drawn_angles_are_uniform_outside_the_guard(look, span):
    jammers = [{"count": 5, "inr_db": 0, "doa_deg": {"uniform": [0, span], "guard": 20}}]
    more = {"array": "circular", "desired": {"doa_deg": look, "snr_db": 0}, "interferers": jammers}
    beyond = (drawn_scene(2000, **more).doa[:, 1:].ravel() - look - 20) % span
    assert beyond.max() <= span - 40
    assert stats.kstest(beyond / (span - 40), "uniform").pvalue > 1e-3


def test_geometries():
    def positions(**array):
        return drawn_scene(1, array=array).positions

    assert_allclose(positions(elements=3, spacing=0.3)[:, 0], [0, 0.3, 0.6])
    assert_allclose(positions(type="circular", elements=4, radius=2)[1], [0, 2, 0], atol=1e-15)
    assert_allclose(np.linalg.norm(np.diff(positions(type="circular"), axis=0), axis=1), 0.5)
    assert_allclose(positions(type="rectangular", rows=2, columns=3)[5], [1, 0.5, 0])
    assert_allclose(positions(positions=[0, [1, 2], [3, 4, 5]]), [[0, 0, 0], [1, 2, 0], [3, 4, 5]])


def test_sinr_and_the_optimum_use_the_true_steering_vectors():
    mismatch = {
        "gain_db": {"normal": 1},
        "phase_deg": {"uniform": [-5, 5]},
        "position": {"normal": 0.02},
    }
    jammers = [
        {"doa_deg": 40, "inr_db": 30, "deg_per_snapshot": 0.1},
        {"doa_deg": 130, "inr_db": 20},
    ]
    desired = {"doa_deg": 80, "snr_db": 10, "pointing_error_deg": 2}
    result, run = one_run(["rls", "sm-cg"], desired=desired, interferers=jammers, mismatch=mismatch)
    assert_allclose(run.weights.conj() @ line_steering(16, 82), 1)
    for i in (0, 77, 199):
        assert_allclose(run.doa_deg[i], [80, 40 + 0.1 * i, 130])
        a, *others = run.gains * steering(run.positions, run.doa_deg[i])
        R = 0.1 * np.eye(16) + sum(
            p * np.outer(b, b.conj()) for p, b in zip((100, 10), others, strict=True)
        )
        assert result.optimum_sinr_db[i] == pytest.approx(
            decibels(np.vdot(a, np.linalg.solve(R, a)).real)
        )
        for k, w in enumerate(run.weights[:, i]):
            sinr = abs(np.vdot(w, a)) ** 2 / np.vdot(w, R @ w).real
            assert result.sinr_db[k, i] == pytest.approx(decibels(sinr))


def test_snapshots_follow_a_moving_source_on_the_true_array():
    desired = {"doa_deg": 30, "snr_db": 150, "deg_per_snapshot": 0.02}
    errors = {"phase_deg": list(range(16)), "gain_db": 6}
    run = one_run(desired=desired, interferers=[], mismatch=errors, snapshots=3000)[1]
    a = (
        line_steering(16, 30 + 0.02 * np.arange(3000))
        * 10**0.3
        * np.exp(1j * np.radians(range(16)))
    )
    assert_allclose((run.snapshots / a) ** 2, 1, atol=1e-5)


def test_drawn_errors_have_their_stated_spread():
    mismatch = {
        "gain_db": {"normal": 0.5},
        "phase_deg": {"normal": 3},
        "position": {"normal": 0.01},
    }
    drawn = drawn_scene(
        3000, mismatch=mismatch, desired={"snr_db": 0, "pointing_error_deg": {"normal": 2}}
    )
    errors = [20 * np.log10(abs(drawn.gains)), np.angle(drawn.gains, deg=True)]
    errors += [drawn.true_positions - drawn.positions, drawn.look[:, 0] - 90]
    assert_allclose([np.sqrt(np.mean(e**2)) for e in errors], [0.5, 3, 0.01, 2], rtol=0.04)


def test_scattered_paths_add_coherently_and_keep_the_snr():
    paths = {"paths": 2, "offset_deg": [-3, 5], "phase_deg": [90, 180], "power_db": -6}
    result, _ = one_run(interferers=[], mismatch={"scattering": paths})
    a = [1, 10**-0.3 * 1j, -(10**-0.3)] @ line_steering(16, [90, 87, 95])
    kept = abs(np.vdot(line_steering(16, 90), a)) ** 2 / np.vdot(a, a).real
    assert_allclose(result.sinr_db, 10 + decibels(kept))
    assert_allclose(result.optimum_sinr_db, 10)


def test_steering_series_is_the_taylor_series():
    positions = np.random.default_rng(0).normal(size=(5, 3))
    positions -= positions.mean(axis=0)
    series = steering_series(positions, 40, 10, 4)
    approximation = sum(term * np.radians(0.1) ** n for n, term in enumerate(series))
    assert_allclose(approximation, steering(positions, 40.1, 10), atol=1e-10)


def test_every_algorithm_meets_every_constraint():
    result, run = one_run(EVERY, constraints={"nulls_deg": [40, 120], "derivatives": 2})
    conjugates, a = run.weights[:, -1].conj(), line_steering(16, 90)
    assert_allclose(conjugates @ line_steering(16, [90, 40, 120]).T, [[1, 0, 0]] * 12, atol=1e-10)
    for order in (1, 2):
        c = (np.arange(16) - 7.5) ** order * a
        assert_allclose(conjugates @ c, np.vdot(a, c), atol=1e-9)
    assert (result.sinr_db <= result.constrained_optimum_sinr_db + 1e-9).all()
    assert (result.constrained_optimum_sinr_db < result.optimum_sinr_db).all()


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"constraints": {"nulls_deg": [90]}}, "contradicts the look direction"),
        ({"constraints": {"nulls_deg": [40, 40]}}, "dependent on the null at 40"),
        ({"constraints": {"nulls_deg": [0, 180]}}, "dependent on the null at 0"),
        ({"constraints": {"nulls_deg": [0]}, "array": {"spacing": 1}}, "contradicts"),
        (
            {"constraints": {"nulls_deg": [40], "derivatives": 2}, "array": {"elements": 3}},
            "more than the 3",
        ),
        ({"constraints": {"derivatives": 1}, "desired": {"doa_deg": 0, "snr_db": 0}}, "is zero"),
    ],
)
def test_impossible_constraints_are_refused(more, cause):
    with pytest.raises(InputError, match=cause):
        smcg_sim.run(scene(["das"]) | more)


@pytest.mark.parametrize("seed", [0, 7, 2**40, 2**128 - 1])
def test_a_runs_key_is_numpys_spawned_seed(seed):
    runs = range(19_999_990, 20_000_000)
    spawned = (np.random.SeedSequence(seed, spawn_key=(run,)) for run in runs)
    assert streams.run_keys(seed, runs).tolist() == [s.generate_state(1, "u8")[0] for s in spawned]
