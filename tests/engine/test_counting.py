import json

import numpy as np
import pytest
from helpers import EVERY, received, saved, scene
from numpy.testing import assert_allclose

from smcg_sim.engine.records import Setup
from smcg_sim.plugin import Algorithm, conj, dot, outer
from smcg_sim.simulation.paper import complexity
from smcg_sim.simulation.study.operations import count_operations

pytestmark = pytest.mark.quick


class Toy(Algorithm):
    type: str = "toy"

    def init(self, setup):
        return {"q": setup.steering, "H": np.eye(setup.elements), "t": 1.0}

    @staticmethod
    def update(s, x):
        s.q = s.q - conj(x.y) * x.r  # m additions and m multiplications


def counted(m, extra):
    class Longer(Toy):
        @staticmethod
        def update(s, x):
            Toy.update(s, x)
            extra(s, x)

    snapshots, a = received(m, 20)
    return count_operations(Longer(), Setup(a, 0.1, None), snapshots)


@pytest.mark.parametrize("m", [3, 16])
@pytest.mark.parametrize(
    ("extra", "more"),
    [
        (lambda s, x: None, lambda m: (0, 0)),
        (lambda s, x: x.y * s.t, lambda m: (0, 1)),
        (lambda s, x: np.sqrt(s.t) / x.y + 1, lambda m: (1, 2)),
        (lambda s, x: dot(s.q, x.r).real * s.q[0], lambda m: (m - 1, m + 1)),
        (lambda s, x: s.H @ x.r, lambda m: (m * (m - 1), m * m)),
        (lambda s, x: s.H + s.t * outer(x.r), lambda m: (m * m, m * m + m)),
    ],
)
def test_a_toy_has_its_known_counts(m, extra, more):
    operations = counted(m, extra)
    assert operations.check == (m - 1, m)  # y = wᴴr
    assert operations.update == tuple(m + count for count in more(m))


def test_measured_counts_against_table_2():
    measured, printed = complexity.measured(), complexity.printed()
    assert complexity.polynomials(measured["SM-CG"])[-1, 0] == 2
    assert (measured["RLS"][:, 2:] < printed["RLS"][:, 2:]).all()
    for counts in measured.values():
        assert_allclose(np.vander(complexity.SIZES, 3) @ complexity.polynomials(counts).T, counts)
        assert complexity.are_exact(counts) == [True] * 4
    assert complexity.polynomials(measured["SM-CG"])[-1].tolist() == [2, 17, 36]
    assert complexity.are_exact(np.c_[complexity.SIZES**3, complexity.SIZES]) == [False, True]


def test_polynomials_are_spelt_out():
    assert (
        complexity.polynomial_text([2 + 1 / 64, -1, 5 - 1 / 64]) == "(2 + 1/64)m² − m + (5 − 1/64)"
    )
    assert complexity.polynomial_text([0, 11, -1]) == "11m − 1"


def test_ops_totals_at_the_measured_rate(cli):
    rows = json.loads(cli("ops", saved(scene(EVERY)), "--format", "json").stdout)
    assert [row["algorithm"] for row in rows] == EVERY
    for row in rows:
        check, update = row["check_multiplications"], row["update_multiplications"]
        assert row["total_multiplications"] == pytest.approx(check + row["update_rate"] * update)
        assert check >= 16 and (update > 0) == (row["algorithm"] != "das")
