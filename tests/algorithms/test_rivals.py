"""The twins and the uses of `taper`, `general-rank`, `cma` and the methods built on MUSIC."""

import batch_twins
import numpy as np
import pytest
from helpers import gaussian, line_steering, scene
from numpy.testing import assert_allclose
from test_batch_methods import LINE, SOURCES, assert_parallel, data_of, drawn, sinr_db

import smcg_sim
from smcg_sim.algorithms.music import cosines_of, find_directions
from smcg_sim.algorithms.registry import ANY_ALGORITHM
from smcg_sim.algorithms.taper import Taper
from smcg_sim.arrays.geometry import Circular, Rectangular
from smcg_sim.arrays.manifold import Manifold


def solved(settings, X, **changes):
    data = data_of(X, **changes)
    data.noise_power = np.ones(len(X))
    return ANY_ALGORITHM.choose(settings).weights(data)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("taper", {}),
        ("taper", {"width_deg": 7, "loading": 0.5}),
        ("general-rank", {}),
        ("general-rank", {"radius": 0.2, "loading": 3, "spread_deg": 6}),
        ("cma", {}),
        ("cma", {"iterations": 1}),
        ("music-nulls", {"rank": 3}),
        ("self-calibration", {"rank": 3}),
        ("self-calibration", {"rank": 3, "gain_error": 0.3, "coupling": 0.02}),
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(2))
def test_matches_its_twin(name, keys, seed):
    errors = 0.05 * gaussian(np.random.default_rng(seed), 10) * (name == "self-calibration")
    X = drawn(SOURCES * (1 + errors), 1, 100, seed=seed)
    twin = getattr(batch_twins, name.replace("-", "_"))(X[0], line_steering(10, 87), **keys)
    assert_parallel(solved({"type": name, **keys}, X)[0], twin)


def shortfalls(algorithms, **more):
    settings = scene(algorithms, runs=16, snapshots=300, report_at=[300], average="db")
    common = {"snr_reference": "element", "modulation": "gaussian", "array": {"elements": 10}}
    interferers = [{"doa_deg": [40.3, 61.2, 130.4], "inr_db": 30}]
    desired = {"doa_deg": 88, "look_deg": 90, "snr_db": 20}
    settings |= common | {"desired": desired, "interferers": interferers} | more
    return [row["below_optimum_db"] for row in smcg_sim.run(settings).summary()]


@pytest.mark.parametrize(
    "mismatch",
    [
        {"gain_db": {"normal": 1}, "phase_deg": {"normal": 10}},
        {"coupling": {"magnitude": [0.3, 0.1], "phase_deg": [40, -70]}},
    ],
    ids=str,
)
def test_self_calibration_undoes_errors_that_misplace_the_nulls_of_music(mismatch):
    calibrated, plain = shortfalls(["self-calibration", "music-nulls"], mismatch=mismatch)
    assert calibrated < 0.5 and plain > 5


def test_cma_needs_a_constant_modulus_and_no_calibration():
    mismatch = {"phase_deg": {"normal": 10}}
    assert shortfalls(["cma"], mismatch=mismatch, modulation="qpsk")[0] < 0.6
    assert shortfalls(["cma"], mismatch=mismatch)[0] > 10


def test_a_tapered_null_still_holds_an_interferer_that_has_moved():
    X, moved = drawn(SOURCES[1:], 10, 200), line_steering(10, [87, 60.7, 39.3]) * [[3], [60], [60]]
    plain, wide = (solved({"type": "taper", "width_deg": width}, X) for width in (0, 3))
    assert sinr_db(wide, moved) > sinr_db(plain, moved) + 3


def test_a_taper_leaves_out_a_dead_channel():
    X, live = drawn(SOURCES, 1, 100), np.arange(10) != 3
    data = data_of(X[..., live], LINE[live])
    expected = Taper().weights(data)
    data.manifold = Manifold(LINE).in_basis(np.eye(10)[:, live])
    assert_allclose(Taper().weights(data), expected, atol=1e-8)


@pytest.mark.parametrize(
    "positions",
    [
        LINE,
        LINE @ np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2)[0],
        Circular(elements=9).coordinates(),
        Rectangular(rows=4, columns=4).coordinates(),
        Rectangular(rows=4, columns=4).coordinates()[:, ::-1],
        np.random.default_rng(0).uniform(0, 2, (12, 3)),
    ],
    ids=["line", "tilted line", "circle", "rectangle", "upright rectangle", "cloud"],
)
def test_music_finds_exact_responses_on_any_array(positions):
    manifold = Manifold(positions)
    A = manifold([89.5, 93, 200.2, 311], [0, 2, 47, 88.5])[
        : 3 + (np.linalg.matrix_rank(positions) > 1)
    ]
    cosines, basis = cosines_of(manifold), np.linalg.qr(A.T)[0].T
    found = cosines.responses(find_directions(cosines, basis[np.newaxis], np.array([90.0])))[0]
    assert_allclose(abs(A.conj() @ found.T).max(axis=1), 1, atol=1e-8)


@pytest.mark.parametrize("name", ["reconstruction", "meps", "music-nulls", "self-calibration"])
def test_directions_that_no_element_hears_do_no_harm(name):
    array = {"elements": 10, "element": {"cosine": 1.5}}
    assert shortfalls([name], array=array)[0] < 1.5
