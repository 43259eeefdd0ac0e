"""With one run in each SIMD lane, a run's numbers do not depend on the other runs."""

import numpy as np
import pytest
from helpers import command, gaussian, received, saved, scene
from llvmlite import ir
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim.algorithms.registry import ANY_ALGORITHM
from smcg_sim.engine.compiler.llvm import RUNS, align_stack
from smcg_sim.engine.driver import block_of
from smcg_sim.engine.lane_vectors import LaneVectors, arranged
from smcg_sim.engine.lanes import LanesFilter
from smcg_sim.engine.numpy import NumpyFilter
from smcg_sim.engine.protocol import Buffers, SnapshotBlock, Vectors
from smcg_sim.engine.records import Setup
from smcg_sim.plugin import Algorithm, abs2, conj, constrain, norm2, outer, project, solve
from smcg_sim.simulation.scene.signals import Signals
from smcg_sim.simulation.study.source import SnapshotSource, driver_for
from smcg_sim.simulation.study.study import Study


class Smooth(Algorithm):
    type: str = "smooth"

    def init(self, setup):
        return {"R": np.eye(setup.elements), "q": np.zeros(setup.elements), "level": 1.0}

    @staticmethod
    def update(s, x):
        s.level = min(0.9 * s.level + 0.1 * abs(x.y) ** 1.5, 50) + np.exp(-abs2(x.y))
        s.R = 0.7 * s.R + outer(x.r) / s.level - 1e-3 * outer(s.a)
        s.q = solve(s.R, x.r, max(np.sqrt(s.level), 2.0)) + 1e-4 * s.R[0, -1] * (s.R @ s.a)
        s.w -= 0.1 * conj(x.y) * project(s, s.q)


class Moody(Algorithm):
    """Its runs branch apart after snapshot `calm`, and its counters then differ."""

    type: str = "moody"
    calm: int = 0

    def init(self, setup):
        return {"large": 0}

    @staticmethod
    def update(s, x):
        if x.number > s.calm and x.y.real > 0:
            s.large += 1
        s.w -= 0.05 / (1 + s.large % 3) / norm2(x.r) * conj(x.y) * x.r
        constrain(s)


def outputs(algorithm, snapshots, a, cuts=(70,)):
    filter_, runs, parts = (
        LanesFilter(algorithm, [Setup(a, 0.1, None)] * len(snapshots)),
        len(snapshots),
        [],
    )
    for part in np.split(snapshots, cuts, axis=1):
        block = SnapshotBlock(
            slice(0, runs), part.shape[1], Vectors(len(a), array=part), None, Buffers()
        )
        trace = filter_.advance(block)
        parts.append(
            np.where(np.arange(block.length) < trace.survived[:, None], trace.output, np.nan)
        )
    return np.concatenate(parts, axis=1), filter_.splits


def runs_of(m, count, runs=11):
    return np.array([received(m, count, inr=20, seed=k)[0] for k in range(runs)]), received(m, 1)[1]


CASES = [*map(ANY_ALGORITHM.choose, ["sg", "ap", "rls", "cg"]), Smooth(), Moody(calm=80)]


@pytest.mark.parametrize("m", [2, 5, 10, 17])
@pytest.mark.parametrize("algorithm", CASES, ids=lambda algorithm: algorithm.type)
def test_lanes_give_what_numpy_gives(algorithm, m):
    snapshots, a = runs_of(m, 100, runs=3)
    for r, ours in zip(snapshots, outputs(algorithm, snapshots, a)[0], strict=True):
        plain = NumpyFilter(algorithm, [Setup(a, 0.1, None)]).advance(block_of(r))
        assert_allclose(ours, plain.output[0], atol=1e-8)


@pytest.mark.parametrize(
    ("algorithm", "splits"),
    [
        (ANY_ALGORITHM.choose({"type": "rls", "forgetting": 0.8}), False),  # it reaches the floor
        (ANY_ALGORITHM.choose({"type": "cg", "forgetting": 0.8}), False),
        (ANY_ALGORITHM.choose({"type": "sg", "step": 0.015}), True),  # the loud runs diverge
        (Moody(calm=80), True),
    ],
    ids=lambda case: getattr(case, "type", ""),
)
def test_a_run_is_the_same_to_the_bit_in_any_company(algorithm, splits):
    snapshots, a = runs_of(5, 600)
    snapshots *= np.geomspace(5, 0.3, len(snapshots))[:, None, None]
    together, count = outputs(algorithm, snapshots, a, cuts=(70, 300))
    assert bool(count) == splits and np.isfinite(together[-1]).all()
    for r, ours in zip(snapshots, together, strict=True):
        assert_array_equal(outputs(algorithm, r[np.newaxis], a)[0][0], ours)


def test_a_plugin_gets_lanes_unless_its_runs_branch_apart():
    smcg_sim.register(Smooth), smcg_sim.register(Moody)
    point = Study.of(scene(["smooth", "moody", "rls", "sm-rls"])).scenario
    filters = driver_for(SnapshotSource(point, range(3))).filters
    assert [isinstance(filter_, LanesFilter) for filter_ in filters] == [True, False, True, False]


@pytest.mark.parametrize("m", [1, 7, 8, 10, 19])
def test_the_two_layouts_hold_the_same_vectors(m):
    vectors = gaussian(np.random.default_rng(m), 11, 3, m)
    both = LaneVectors(m, 11, arranged(vectors, RUNS), Buffers(), "packed")
    assert_array_equal(both.packed, arranged(vectors, 1))


def test_four_lanes_give_the_numbers_of_eight():
    moving = [{"count": 2, "inr_db": 20, "doa_deg": {"uniform": [0, 60]}, "deg_per_snapshot": 0.1}]
    settings = scene(["rls"], array={"elements": 5}, interferers=moving, modulation="qpsk")
    narrow = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "+sse2"}
    command("run", saved(settings), "-o", "out.h5", environment=narrow)
    for name in ("sinr_db", "optimum_sinr_db", "run_sinr_db"):
        assert_allclose(
            *(getattr(x, name) for x in (smcg_sim.load("out.h5"), smcg_sim.run(settings)))
        )


MOVING = [{"count": 3, "inr_db": 20, "doa_deg": {"uniform": [0, 60]}, "deg_per_snapshot": 0.1}]


@pytest.mark.parametrize("m", [5, 16, 66])
def test_every_run_is_scored_against_its_own_moving_sources(m):
    settings = scene(["sm-cg", "smi"], array={"elements": m}, interferers=MOVING, runs=11)
    result = smcg_sim.run(settings | {"report_at": [1, 40, 41, 200]})
    for k in range(11):
        run = smcg_sim.replay(result, k)
        a = np.exp(-1j * np.pi * np.outer(np.cos(np.radians(run.doa_deg[-1])), np.arange(m)))
        w = run.weights[:, -1]
        powers = abs(w.conj() @ a.T) ** 2 / m * [1, 10, 10, 10]
        sinr = powers[:, 0] / (powers[:, 1:].sum(axis=1) + 0.1 * (abs(w) ** 2).sum(axis=1))
        assert_allclose(result.run_sinr_db[:, k], 10 * np.log10(sinr), atol=1e-9)


def test_a_moving_scene_gives_the_same_bits_however_it_is_cut(monkeypatch):
    settings = scene(["rls", "sm-cg"], interferers=MOVING, snapshots=30)
    whole = smcg_sim.run(settings)
    monkeypatch.setattr(Signals, "_chunk_shape", lambda *_: (8, 1))
    assert_array_equal(smcg_sim.run(settings).sums, whole.sums)


def test_the_stack_alignment_reaches_llvm():
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "kernel")
    align_stack(function)
    assert "alignstack(64)" in str(function)


def test_one_run_takes_no_longer_chunks_than_a_full_group():
    point = Study.of(scene(["rls"], snapshots=100_000)).scenario
    one, group = (next(iter(SnapshotSource(point, range(runs)))) for runs in (1, RUNS))
    assert one.block.length == group.block.length < point.snapshots
