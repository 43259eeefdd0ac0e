"""Random hooks give what their statements give on plain NumPy arrays, or an error at a line."""

import random
from pathlib import Path

import pytest
from helpers import received
from numpy.testing import assert_allclose

from smcg_sim import Beamformer, InputError, plugin
from smcg_sim.core.plugins import load_plugin
from smcg_sim.engine.driver import block_of
from smcg_sim.engine.lanes import LanesFilter
from smcg_sim.engine.numpy import NumpyFilter
from smcg_sim.engine.simd import SimdFilter

# Nothing here runs before snapshot 70, so the trial sees none of it.
SOURCE = """\
import numpy as np
from smcg_sim.plugin import *

def fields(m):
    p, q, c = (np.exp(1j * k * np.arange(n)) for k, n in ((1, m), (2, m), (3, 2)))
    return dict(p=p, q=q, c=c, H=np.eye(m) + 0j, X=[p + 1, q - 1])

def reset_then_use(s, v):
    s.p = 0.5 * s.q
    s.q += 0.1 * v

def use_then_reset(s, v):
    s.q += 0.1 * v
    s.p = 0.5 * s.q

def field(s):
    return s.p

@register
class Generated(Algorithm):
    type: str = "generated"

    def init(self, setup):
        return fields(setup.elements)

    @staticmethod
    def update(s, x):
        if x.number > 70:
            u, v = s.a, s.a
            {}
            s.w = s.a + 1e-3 * (s.p + s.H @ s.q + s.c @ s.X)
"""
FIELDS, PLACES = ["s.p", "s.q"], ["s.p", "s.q", "s.X[0]", "s.X[-1]"]


def statement(rng):
    def vector():
        return rng.choice([*PLACES, "u", "v", "x.r", "field(s)"])

    def expression():
        forms = ["{}", "0.5j * {}", "0.3 * {} - 0.4 * {}", "0.2 * (s.H @ {})", "0.3 * (s.c @ s.X)"]
        return rng.choice(forms).format(vector(), vector())

    safe = [
        f"{rng.choice(PLACES)} = {expression()}",
        f"{rng.choice(PLACES)} -= 0.1 * ({expression()})",
        f"{rng.choice(PLACES)}[{rng.randrange(-5, 5)}] = dot({vector()}, s.a) / 9",
        f"s.H = 0.5 * s.H + 1e-3 * outer({vector()})",
        f"s.H[1, {rng.randrange(5)}] += 0.1j",
        f"use_then_reset(s, {expression()})",
    ]
    aliasing = [
        f"{rng.choice('uv')} = {vector()}",
        f"{', '.join(rng.sample(PLACES, 2))} = {expression()}, {expression()}",
        f"reset_then_use(s, {expression()})",
    ]
    faulty = [f"{rng.choice(FIELDS)} += s.c", "s.p[x.number - 71] = 1", "s.q = s.p @ s.X"]
    return rng.choice(rng.choices([safe, aliasing, faulty], [14, 5, 1])[0])


class Copying(list):
    """The one rule that the language adds to NumPy's: a field or a window stores a copy."""

    def __setitem__(self, k, value):
        super().__setitem__(k, value if value is self[k] else value.copy())

    def __setattr__(self, name, value):
        vars(self)[name] = value if value is vars(self).get(name) else value.copy()


def in_numpy(source, snapshots, a):
    names = {}
    exec(source.replace("@register", ""), names)
    s = Copying()
    vars(s).update(names["fields"](5), a=a, w=a)
    vars(s)["X"] = Copying(s.X)
    for number, r in enumerate(snapshots.copy(), start=1):
        names["Generated"].update(s, plugin.Snapshot(r, 0j, 0.0, number))
    return s.w


def test_generated_hooks():
    (snapshots, a), seen = received(5, 90, inr=0), set()
    for seed in range(16):
        rng = random.Random(seed)
        source = SOURCE.format("\n            ".join(statement(rng) for _ in range(5)))
        Path("generated.py").write_text(source)
        load_plugin(Path("generated.py"))
        beamformer = Beamformer(a, "generated")
        try:
            expected = in_numpy(source, snapshots, a)
        except (ValueError, IndexError) as error:
            line = error.__traceback__.tb_next.tb_next.tb_lineno
            with pytest.raises(InputError, match=f"generated.py:{line}: "):
                beamformer.process(snapshots)
            seen.add("refused")
        else:
            assert_allclose(beamformer.process(snapshots).weights, expected, 1e-9, err_msg=source)
            (filter_,) = beamformer.chain.stage._driver.filters
            seen.add(type(filter_))
            if not isinstance(filter_, NumpyFilter) and "s.H[" not in source:
                lanes = LanesFilter(filter_.algorithm, [plugin.Setup(a, None, None)])
                weights = lanes.advance(block_of(snapshots)).last_weights()[0]
                assert_allclose(weights, expected, 1e-9, err_msg=source)
                seen.add(LanesFilter)
    assert seen == {"refused", NumpyFilter, SimdFilter, LanesFilter}
