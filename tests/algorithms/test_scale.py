"""No built-in method loses by the scale of the data alone."""

import numpy as np
import pytest
from helpers import gaussian, line_steering, scene
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

import smcg_sim
from smcg_sim.algorithms.registry import ANY_ALGORITHM, BUILT_IN
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core.settings import name_of
from smcg_sim.engine.driver import block_of, start
from smcg_sim.engine.lanes import always_updates
from smcg_sim.engine.protocol import Vectors
from smcg_sim.engine.records import Setup
from smcg_sim.simulation.study.study import Study
from smcg_sim.simulation.study.tasks import simulate

RELATIVE = [
    {"type": "sg", "relative_step": 0.3},
    {"type": "sm-cg", "relative_loading": 0.01},
    {"type": "rls", "relative_loading": 50},
    {"type": "rls", "initial_loading": 10},
]


@pytest.mark.parametrize("settings", [*map(name_of, BUILT_IN), *RELATIVE], ids=str)
def test_runs_that_differ_only_in_scale_get_parallel_weights(settings):
    """Powers of two keep rounding out of it. The first and last runs share one setup."""
    rng, scales = np.random.default_rng(0), 2.0 ** np.array([0, -40, 7, 40, 0])
    symbols = gaussian(rng, 200, 3)
    X = symbols * [10, 50, 50] @ line_steering(8, [82, 35, 125]) + gaussian(rng, 200, 8)
    manifold, power = Manifold(np.outer(range(8), [0.5, 0, 0])), np.mean(abs(X[0]) ** 2)
    setups = [Setup(manifold(80), c * c, c * c * power, 80.0, manifold) for c in scales[:-1]]
    block = block_of(X)._replace(
        runs=slice(0, 5),
        snapshots=Vectors(8, array=np.multiply.outer(scales, X)),
        symbols=np.tile(symbols[:, 0], (5, 1)),
    )
    trace = start(ANY_ALGORITHM.choose(settings), [*setups, setups[0]]).advance(block)
    assert (trace.survived == 200).all()
    w = trace.last_weights()
    w = w / np.linalg.norm(w, axis=1, keepdims=True)
    assert_allclose(w, w[[0] * 5], atol=1e-9)


@pytest.mark.parametrize(
    "name", [name_of(kind) for kind in BUILT_IN if always_updates(kind())], ids=str
)
def test_a_run_whose_power_rises_does_not_change_those_in_the_other_lanes(name):
    """With one strong source, some runs begin quietly and then raise their loading."""
    settings = scene([name], 1, runs=25, snapshots=60, modulation="gaussian", scale_db=20)
    (point,) = Study.of(settings).points
    whole, shifted = (simulate(point, range(first, 25)).sinr_db for first in (0, 1))
    assert_array_equal(whole[:, 1:], shifted)


def test_a_relative_loading_follows_the_data_in_a_simulation():
    settings = scene([{"type": "rls", "relative_loading": 2, "forgetting": 1}], snapshots=1)
    one = smcg_sim.replay(smcg_sim.run(settings), 0)
    r, a = one.snapshots[0], line_steering(16, 90)
    v = np.linalg.solve(np.outer(r, r.conj()) + 2 * np.mean(abs(r) ** 2) * np.eye(16), a)
    assert_allclose(one.weights[0, -1], v / np.vdot(a, v), atol=1e-10)


def test_a_drawn_scale_changes_no_sinr():
    """Both scenes draw their scale, so both give the algorithms a recording's setup."""
    algorithms = ["sg", "rls", "sm-rls", "smi", "lms", "nlms", "trained-rls", "worst-case"]
    usual, drawn = (
        smcg_sim.run(scene(algorithms, count=2, scale_db={"uniform": limits}))
        for limits in ([0, 0.1], [-100, 100])
    )
    assert_allclose(drawn.sinr_db, usual.sinr_db, atol=1e-6)


def test_stored_settings_still_follow_the_data():
    stored = ANY_ALGORITHM.choose(ANY_ALGORITHM.choose("rls").filled())
    assert stored.first_diagonal(Setup(np.ones(2), 1.0, 1e6)) == 4e6


@pytest.mark.parametrize(
    ("settings", "known", "unknown"),
    [
        ("sg", {"step"}, {"relative_step"}),
        ({"type": "lms", "relative_step": 0.1}, {"relative_step"}, {"relative_step"}),
        ("cg", {"forgetting", "loading"}, {"forgetting", "relative_loading"}),
        ({"type": "sm-rls", "loading": 3}, *[{"loading", "bound.target"}] * 2),
        ({"type": "rls", "initial_loading": 3}, *[{"initial_loading", "forgetting"}] * 2),
        ("smi", *[{"loading", "forgetting"}] * 2),
    ],
)
def test_the_keys_to_tune_follow_the_scale_where_it_is_unknown(settings, known, unknown):
    algorithm = ANY_ALGORITHM.choose(settings)
    assert algorithm.tuning_ranges(knows_scale=True).keys() == known
    assert algorithm.tuning_ranges(knows_scale=False).keys() == unknown


@pytest.mark.parametrize(
    "settings",
    [
        {"type": "sg", "step": 1e-3, "relative_step": 0.1},
        {"type": "rls", "loading": 3, "relative_loading": 1},
        {"type": "cg", "initial_loading": 3, "relative_loading": 1},
    ],
    ids=str,
)
def test_two_keys_for_one_value_are_refused(settings):
    with pytest.raises(ValidationError, match="keep one of the two"):
        ANY_ALGORITHM.choose(settings)


@pytest.mark.parametrize("name", ["mvdr", "Capon"])
def test_the_usual_names_of_sample_matrix_inversion(name):
    result = smcg_sim.run(scene([name, "smi"], snapshots=30))
    assert_allclose(*result.sinr_db)
