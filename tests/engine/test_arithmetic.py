"""Scalar arithmetic in a compiled hook gives plain Python's answer, or an error at its line."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import received, scene
from numpy.testing import assert_allclose

from smcg_sim import InputError, beamform, run
from smcg_sim.core.plugins import load_plugin
from smcg_sim.engine.compiler.arithmetic import NotAnInteger
from smcg_sim.engine.compiler.kernel import Kernel

BYTES = np.array([0, 200], np.uint8)
INTEGERS = [0, 1, -1, 2, -3, 7, 31, 62, 63, 64, 70, 2**31, -(2**40), 2**62, 2**63 - 1, -(2**63)]


def with_default(k, base=2):
    return base**k


def maybe(k):
    return k if k != 5 else None


NEVER = ["a ** -1", "a & 2**63"]  # these have no answer in machine integers
EXPRESSIONS = [
    *(f"a {sign} b" for sign in ("+", "-", "*", "//", "%", "**", "<<", ">>", "&", "|", "^")),
    *("-a", "~a", "abs(a)", "a ** 2", "pow(a, b)", "divmod(a, b)[0]", "min(a, b)"),
    *("int(1e9 * a * b)", "round(0.5 * a * b)", "math.floor(a / 0.3)"),
    *NEVER,
    *(
        "with_default(b)",
        "2 ** maybe(b)",
        "(a > 0) << b",
        "BYTES[a % 2] + b % 64",
        "np.power(a, b)",
    ),
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_integers_are_right_or_raise(expression):
    function = eval(f"lambda a, b: {expression}", globals() | {"math": math})
    kernel, right = Kernel(function, checked=True), 0
    for a in INTEGERS:
        for b in INTEGERS:
            try:
                answer = kernel(a, b)
            except NotAnInteger:
                assert not (0 < a < 8 and 0 < b < 8) or expression in NEVER
            else:
                assert answer == function(a, b), (a, b)
                right += 1
    assert right or expression in NEVER


SOURCE = """\
import math
import numpy as np
from smcg_sim.plugin import *

def tanh(z):
    return np.tanh(z.real) + 1j * np.tanh(z.imag)

@register
class Mine(Algorithm):
    type: str = "mine"

    def init(self, setup):
        return {"n": 1}

    @staticmethod
    def update(s, x):
        mu, k, p, q = 1.0, x.number - 70, x.y.real > 0, x.y.imag > 0
        if k > 0:
            STATEMENT
        s.w -= 0.1 * mu / norm2(x.r) * conj(x.y) * project(s, x.r)

@register
class Plain(Mine):
    compiled = False
    type: str = "plain"
"""


def load(statement, source=SOURCE):
    Path("mine.py").write_text(source.replace("STATEMENT", statement))
    load_plugin(Path("mine.py"))


@pytest.mark.parametrize(
    "statement",
    [
        "mu = 2.0 ** -k + 1 / 2 ** (k // 4) + (1 << k % 3) / 8 + abs(tanh(x.y))",
        "mu = (int(p) + int(q) + p * q + (p | q) + 0.5 * (not p)) / 4",
        "mu = abs(1e-200 * x.y / (1e-200 * (x.y + 1j))) / 9 + abs(1e-200 * x.y) * 1e199",
        "mu = 0.0\n            for j in range(2): last = j\n            mu += last",
    ],
)
def test_what_can_be_right_after_the_trial_is(statement):
    load(statement)
    assert_allclose(*run(scene(["mine", "plain"], runs=5)).sinr_db, atol=1e-8)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mu = 2 ** -(k // 30)", r"2\.0 \*\* k"),
        ("mu = 1 / 2 ** k", r"2\.0 \*\* k"),
        ("mu = 1 / (1 << k)", "shift"),
        ("s.n *= 3", "does not fit"),
        ("mu = 1 // (k - 20)", "by zero"),
        ("mu = 1 / (1 + (p + q))", "sum of booleans"),
        ("mu = p * q + q * q", "sum of booleans"),
        ("mu = ~(k > 9)", "write not"),
        ("mu = 1.0 if p is True else 0.5", "write =="),
        ("mu = np.lcm(k, 6)", "another integer"),
    ],
)
def test_what_cannot_is_an_error_at_its_line(statement, cause):
    load(statement)
    with pytest.raises(InputError, match=f"mine.py:19: .*{cause}"):
        run(scene(["mine"], runs=5))
    with pytest.raises(InputError, match=f"mine.py:19: .*{cause}"):
        beamform(*received(4, 200), "mine")


BATCH = """\
from smcg_sim.plugin import *
gather = Batch.observe
@register
class Mine(Batch):
    type: str = "mine"
    def weights(self, data):
        return data.steering
    @staticmethod
    def observe(s, x):
        gather(s, x)
        if x.number > 95: STATEMENT
"""


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("s.fourth = 1 / 2 ** x.number", "power"),
        ("s.S[0, x.number] = 1", "IndexError.*snapshot 96"),
        ("s.fourth = x.r.size", "cannot be compiled"),
    ],
)
def test_a_batch_methods_hooks_are_checked_too(statement, cause):
    load(statement, BATCH)
    with pytest.raises(InputError, match=f"mine.py:11: .*{cause}"):
        run(scene(["mine"]))
