"""The batch methods' `weights`, called directly."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from helpers import gaussian, line_steering
from numpy.testing import assert_allclose, assert_array_equal

from smcg_sim.algorithms.avf import Avf
from smcg_sim.algorithms.cma import Cma
from smcg_sim.algorithms.eigenspace import Eigenspace
from smcg_sim.algorithms.general_rank import GeneralRank
from smcg_sim.algorithms.meps import Meps
from smcg_sim.algorithms.mswf import Mswf
from smcg_sim.algorithms.music import MusicNulls
from smcg_sim.algorithms.reconstruction import Reconstruction
from smcg_sim.algorithms.registry import ANY_ALGORITHM
from smcg_sim.algorithms.robust_auto.method import RobustAuto
from smcg_sim.algorithms.self_calibration import SelfCalibration
from smcg_sim.algorithms.shrinkage import Shrinkage
from smcg_sim.algorithms.taper import Taper
from smcg_sim.algorithms.worst_case import WorstCase
from smcg_sim.arrays.geometry import Circular, Linear, Rectangular
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.arrays.steering import steering
from smcg_sim.core.errors import InputError
from smcg_sim.engine.algorithm import Batch
from smcg_sim.engine.batch import BatchFilter
from smcg_sim.engine.driver import block_of
from smcg_sim.engine.protocol import Vectors
from smcg_sim.engine.records import Data, Setup

METHODS = [WorstCase, Eigenspace, Shrinkage, Reconstruction, Meps, Mswf, Avf, RobustAuto]
METHODS += [Taper, GeneralRank, Cma, MusicNulls, SelfCalibration]
LINE = Linear(elements=10).coordinates()


def data_of(X, positions=LINE, look=(87, 0), norm=1):
    """X is (run, snapshot, element). The look azimuth may be one for each run."""
    manifold = Manifold(positions, look[1]).in_basis(norm * np.eye(len(positions)))
    count, fourth = X.shape[1], ((abs(X) ** 2).sum(axis=2) ** 2).mean(axis=1)
    R = X.mT @ X.conj() / count
    looks = np.full(len(X), look[0], float)
    return Data(R, fourth, count, count, manifold(looks, look[1]), looks, None, manifold, lambda: X)


def drawn(A, runs, count, noise=1, seed=0, kind=None):
    """The symbols are Gaussian, or of constant modulus for the method that needs that."""
    rng = np.random.default_rng(seed)
    symbols = gaussian(rng, runs, count, len(A))
    symbols = np.sign(symbols) if kind is Cma else symbols
    return symbols @ A + noise * gaussian(rng, runs, count, A.shape[1])


def sinr_db(w, A):
    gains = abs(w.conj() @ A.T) ** 2
    return 10 * np.log10(np.mean(gains[:, 0] / (gains[:, 1:].sum(1) + (abs(w) ** 2).sum(1))))


SOURCES = line_steering(10, [85, 60, 40]) * np.sqrt(10) * [[3], [20], [20]]


def exact_case():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 6)).view(complex) @ SOURCES + rng.normal(size=(30, 20)).view(complex)
    return data_of(X[np.newaxis])


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        (WorstCase(), 11.1747),
        (ANY_ALGORITHM.choose("robust-capon"), 11.1747),
        (Eigenspace(rank=3), 11.1735),
        (Eigenspace(), 11.1735),
        (Shrinkage(), 10.5262),
        (Reconstruction(step_deg=0.5), 18.9146),
        (Meps(step_deg=0.5), 18.8831),
        (Mswf(), -7.5778),
        (Mswf(rank=50), -9.1483),  # at full rank it is unloaded smi
        (Avf(), 11.3288),
    ],
)
def test_one_case_from_an_independent_build(method, expected):
    assert sinr_db(method.weights(exact_case()), SOURCES) == pytest.approx(expected, abs=0.001)


def assert_parallel(w, expected):
    assert_allclose(w / w[0], expected / expected[0], atol=2e-4)


@pytest.mark.parametrize("radius", [0.1, 0.55, 0.9])
def test_worst_case_solves_its_cone_program(radius):
    data, w = exact_case(), cp.Variable(10, complex=True)
    root, gain = np.linalg.cholesky(data.covariance[0]).conj().T, data.steering[0].conj() @ w
    safe = [cp.real(gain) >= 1 + radius * cp.norm(w), cp.imag(gain) == 0]
    cp.Problem(cp.Minimize(cp.norm(root @ w)), safe).solve(solver=cp.CLARABEL)
    assert_parallel(WorstCase(radius=radius).weights(data)[0], w.value)


@pytest.mark.parametrize("binds", [True, False])
def test_reconstruction_solves_its_quadratic_program(binds):
    data = exact_case() if binds else data_of(drawn(0 * SOURCES, 1, 1000, seed=23))
    angles, a, inverse = np.arange(361) / 2, data.steering[0], np.linalg.inv(data.covariance[0])
    D = line_steering(10, angles[abs(angles - data.look_deg) > 5])
    C = sum(np.outer(d, d.conj()) / np.vdot(d, inverse @ d).real for d in D)
    b, limit = cp.Variable(10, complex=True), np.sqrt(np.vdot(a, C @ a).real)
    cost, leak = (cp.norm(np.linalg.cholesky(M).conj().T @ b) for M in (inverse, C))
    problem = cp.Problem(cp.Minimize(cost), [a.conj() @ b == 1, leak <= limit])
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    assert (leak.value > 0.999 * limit) == binds
    assert_parallel(Reconstruction(step_deg=0.5).weights(data)[0], np.linalg.solve(C, b.value))


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize(("m", "runs"), [(10, 1700), (5, 9)])  # NumPy reuses large temporaries
def test_a_runs_weights_do_not_depend_on_the_others(kind, m, runs):
    rng, positions = np.random.default_rng(1), Linear(elements=m).coordinates()
    symbols = np.exp(2j * np.pi * rng.random((runs, 24, 3))) * 10 ** rng.uniform(
        -2, 1, (runs, 1, 3)
    )
    X = symbols @ (SOURCES[:, :m] * (1 + 0.1 * gaussian(rng, m))) + gaussian(rng, runs, 24, m)
    looks = rng.uniform(80, 90, runs)
    together = kind().weights(data_of(X, positions, (looks, 0)))
    for some in ([0], [1], [2], [3], [4], [8], [7, 2], [1, 3, 4, 5, 6]):
        alone = kind().weights(data_of(X[some], positions, (looks[some], 0)))
        assert_array_equal(alone, together[some])


@pytest.mark.parametrize("kind", [Reconstruction, Meps, Taper, MusicNulls, SelfCalibration])
def test_on_a_plane_too_a_runs_weights_do_not_depend_on_the_others(kind):
    rng, positions = np.random.default_rng(2), Rectangular(rows=3, columns=4).coordinates()
    looks = rng.uniform(80, 100, 300)
    A = steering(positions, np.add.outer(looks, [1, 70, 190]), rng.uniform(0, 50, (300, 3)))
    X = gaussian(rng, 300, 40, 3) * 10 ** rng.uniform(-1, 3, (300, 1, 3)) @ A
    X += gaussian(rng, *X.shape)
    together = kind().weights(data_of(X, positions, (looks, 0)))
    for some in (*([run] for run in range(12)), [7, 2], [1, 3, 4, 5, 6]):
        alone = kind().weights(data_of(X[some], positions, (looks[some], 0)))
        assert_array_equal(alone, together[some])


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize("m", [1, 2, 3])
def test_the_smallest_arrays(kind, m):
    data = data_of(drawn(SOURCES[:1, :m], 2, 500, kind=kind), LINE[:m], (85, 0))
    assert sinr_db(kind().weights(data), SOURCES[:1, :m]) > 10 * np.log10(9 * m) - 1


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize(("scale", "norm"), [(1e-60, 1), (1e60, 1e-8), (3, 1e8)])
def test_the_scales_of_the_data_and_of_a_do_not_matter(kind, scale, norm):
    X = drawn(SOURCES, 3, 40)
    scaled = kind(gain=2).weights(data_of(scale * X, norm=norm))
    assert_allclose(scaled * norm / 2, kind().weights(data_of(X)), atol=1e-7)


@pytest.mark.parametrize("kind", METHODS)
def test_the_signal_passes_with_the_gain_asked_for(kind):
    A = line_steering(10, [87.2, 60]) * 10  # between two points of the grid
    w = kind(gain=3).weights(data_of(drawn(A, 3, 5000, kind=kind), look=(87.2, 0)))
    assert_allclose(w.conj() @ A[0], 30, rtol=0.02)


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize("noise", [1, 0])
@pytest.mark.parametrize("count", [1, 2, 5, 9, 10, 50])
@pytest.mark.parametrize("angles", [[87], [60], [87, 60, 40]], ids=str)
def test_a_singular_covariance_gives_finite_weights(kind, noise, count, angles):
    w = kind().weights(data_of(drawn(30 * line_steering(10, angles), 20, count, noise)))
    assert np.linalg.norm(w, axis=1).max() < 1e6  # beyond that a run counts as diverged


@pytest.mark.parametrize("kind", METHODS)
def test_data_exactly_orthogonal_to_a_leave_delay_and_sum(kind):
    data = data_of(np.tile([1, -1 + 0j], (1, 8, 1)), LINE[:2], (90, 0))
    data.steering = np.ones((1, 2), complex)
    assert_allclose(kind().weights(data), [[0.5, 0.5]], atol=0.02)


ARRAYS = {  # positions, then the look direction and two interferers as (azimuth, elevation)
    "circle": (Circular(elements=12).coordinates(), [(200, 0), (20, 0), (160, 0)]),
    "circle, across 0°": (Circular(elements=12).coordinates(), [(1, 0), (300, 0), (90, 0)]),
    "plane, looking up": (Rectangular().coordinates(), [(50, 30), (200, 0), (310, 30)]),
    "line along y": (LINE[:, [1, 0, 2]], [(20, 0), (-30, 0), (130, 0)]),
    "line along z": (LINE[:, ::-1], [(0, 10), (70, 40), (0, -30)]),
    "negated line": (-LINE, [(70, 0), (110, 0), (40, 0)]),
    "line, from behind": (LINE, [(250, 0), (70, 0), (40, 0)]),
    "line, looking up": (LINE, [(50, 40), (100, 0), (10, 0)]),
    "grating lobes": (2 * LINE, [(70, 0), (90, 0), (50, 0)]),
}


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize("name", ARRAYS)
def test_every_kind_of_array(kind, name):
    positions, directions = ARRAYS[name]
    A = steering(positions, *np.transpose(directions)) * [[10], [100], [100]]
    optimum = sinr_db(np.linalg.solve(A.T @ A.conj() + np.eye(A.shape[1]), A[0])[np.newaxis], A)
    method, loss = kind(), 1.5
    if kind in (Reconstruction, Meps) and name.startswith(("circle", "plane")):
        # The beam is wider than their default sector, and their model of the noise is not white.
        method, loss = kind(sector_deg=15), 3
    w = method.weights(data_of(drawn(A, 3, 10000, kind=kind), positions, directions[0]))
    assert sinr_db(w, A) > optimum - loss


@pytest.mark.parametrize("kind", METHODS)
def test_only_the_scanning_methods_need_the_geometry(kind):
    data = data_of(drawn(SOURCES, 1, 30, kind=kind)) if kind is Cma else exact_case()
    data.look_deg, data.manifold = None, Manifold()
    solve = partial(kind().weights, data)
    if kind in (Reconstruction, Meps, Taper, MusicNulls, SelfCalibration):
        with pytest.raises(InputError, match="geometry"):
            solve()
    else:
        assert sinr_db(solve(), SOURCES) > (-8 if kind is Mswf else 10)


@pytest.mark.parametrize(("opts_in", "calls"), [(True, [3, 1]), (False, [2, 1, 1])])
def test_runs_share_a_call_as_far_as_the_method_allows(opts_in, calls):
    sizes = []

    class Steered(Batch):
        vectorized, per_run_setup = True, opts_in
        type: str = "steered"

        def weights(self, data):
            sizes.append(runs := len(data.covariance))
            assert data.steering.shape == ((runs, 10) if opts_in else (10,))
            assert_allclose(data.manifold(data.look_deg), data.steering)
            return np.ones((runs, 1)) * data.steering * np.reshape(data.noise_power, (-1, 1))

    one, other = (Manifold(LINE) for _ in range(2))
    cases = [(80, one), (70, one), (60, other)]
    setups = [Setup(manifold(look), look, None, look, manifold) for look, manifold in cases]
    setups.insert(2, setups[0])
    X = drawn(SOURCES, 4, 10)
    block = block_of(X[0])._replace(runs=slice(0, 4), snapshots=Vectors(10, array=X))
    w = BatchFilter(Steered(), setups).advance(block).last_weights()
    assert_allclose(w, [setup.steering * setup.noise_power for setup in setups])
    assert sorted(sizes, reverse=True) == calls
