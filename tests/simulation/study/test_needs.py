"""What a method needs follows from what it declares or reads, and not from the names in it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pytest
from helpers import assert_identical, received, scene
from numpy.testing import assert_allclose, assert_array_equal

from smcg_sim import Beamformer, InputError, beamform, register, run
from smcg_sim.algorithms.registry import ALGORITHMS
from smcg_sim.engine import solver
from smcg_sim.engine.needs import needs_of
from smcg_sim.plugin import Algorithm, Batch, Field, conj, norm2, project
from smcg_sim.simulation.bench.ranges import changes_in_time
from smcg_sim.simulation.reports.views import summary_notes
from smcg_sim.simulation.results.migrate import migrate
from smcg_sim.simulation.study.study import Study


@pytest.mark.parametrize("is_compiled", [True, False])
def test_a_field_called_symbol_is_no_training(is_compiled):
    @register
    class Deciding(Algorithm):
        compiled = is_compiled
        type: str = "deciding"

        def init(self, setup):
            return {"symbol": 0j}

        @staticmethod
        def update(s, x):
            s.symbol = x.y
            s.w -= 1e-4 * conj(s.symbol) * project(s, x.r)

    snapshots, a = received(4, 100)
    expected = beamform(snapshots, a, {"type": "sg", "step": 1e-4}).weights
    assert_allclose(beamform(snapshots, a, "deciding").weights, expected, atol=1e-12)
    assert needs_of(Deciding()).symbols is (False if is_compiled else None)


def by_name(x):
    return x.symbol


def by_getattr(x):
    return getattr(x, "symbol")  # noqa: B009


@pytest.mark.parametrize(("is_compiled", "sent"), [(True, by_name), (False, by_getattr)])
def test_symbols_that_are_first_read_after_the_trial(is_compiled, sent):
    @register
    class Late(Algorithm):
        compiled = is_compiled
        type: str = "late"

        @staticmethod
        def update(s, x):
            if x.number > 100:
                s.w += 0.5 / norm2(x.r) * conj(sent(x) - x.y) * x.r

    with pytest.raises(InputError, match=r"late reads x\.symbol, and a recording has no symbols"):
        beamform(*received(4, 200), "late")
    assert needs_of(Late()).symbols
    desired = {"snr_db": 60, "pointing_error_deg": 20}
    result = run(scene(["late"], count=0, desired=desired, metrics=["mse"]))
    assert result.mse_db[0, 99] > -3 and result.mse_db[0, -1] < -40


def from_snapshots(start, is_vectorized=False):
    """Register a method that works from `start` on, once from the snapshots and once without."""

    @register
    class Summed(Batch):
        vectorized = is_vectorized
        type: str = "summed"

        def column(self, data):
            return data.covariance[..., 0]

        def weights(self, data):
            late = self.column(data) if data.count >= start else 0 * data.covariance[..., 0]
            return data.steering + 1e-3 * late

    @register
    class Reading(Summed):
        type: str = "reading"

        def column(self, data):
            try:
                r = getattr(data, "snap" + "shots")
            except InputError:
                return 0 * data.covariance[..., 0]
            return (r * r[..., :1].conj()).mean(axis=-2)

    return Reading


@pytest.mark.parametrize("is_vectorized", [False, True])
@pytest.mark.parametrize("start", [1, 150])
def test_snapshots_are_there_however_and_whenever_they_are_first_read(start, is_vectorized):
    from_snapshots(start, is_vectorized)
    result = run(scene(["reading", "summed"]), workers=1)
    assert_allclose(*result.sinr_db, atol=1e-9)
    assert_identical(run(scene(["reading", "summed"]), workers=1), result)


def test_a_stream_keeps_its_start_for_a_late_reader_and_then_asks_for_a_history(monkeypatch):
    def weights(name):
        beamformer = Beamformer(a, name)
        return [beamformer.process(part) for part in np.split(snapshots, 10)][-1].weights

    snapshots, a = received(4, 1000)
    monkeypatch.setattr(solver, "MAX_UNREAD_SAMPLES", 4 * 500)
    from_snapshots(400)
    assert_allclose(weights("reading"), weights("summed"), atol=1e-12)
    kind = from_snapshots(900)
    with pytest.raises(InputError, match="history = N"):
        weights("reading")
    kind.history = 1000
    assert_allclose(weights("reading"), weights("summed"), atol=1e-12)


def test_snapshots_are_kept_for_a_reader_and_not_for_a_name():
    @register
    class Naming(Batch):
        type: str = "naming"
        snapshots: int = 2

        def weights(self, data):
            return self.snapshots * data.steering

    reading = from_snapshots(2)
    run(scene(["naming"], runs=2))
    Study.of(scene(["reading"], report_at=[200])).try_plugins()
    assert needs_of(reading()).snapshots and not needs_of(Naming()).snapshots


def test_a_missing_noise_power_is_found_whatever_the_error_says():
    @register
    class Asserting(Batch):
        type: str = "asserting"

        def weights(self, data):
            assert data.noise_power, "unknown"
            return data.steering

    with pytest.raises(InputError, match=r"asserting cannot run here: .*unknown"):
        Beamformer(np.ones(4), "asserting")


def test_the_note_on_every_is_for_periodic_methods_only():
    @register
    class Skipping(Algorithm):
        compiled = False
        type: str = "skipping"
        every: int = 100

        @staticmethod
        def check(s, x):
            return x.number % s.every == 0

        @staticmethod
        def update(s, x):
            pass

    def noted(result):
        (note,) = [note for note in summary_notes(result, result.summary()) if "`every`" in note]
        return note.rpartition(": ")[2]

    result = run(scene(["skipping", "smi", "mswf"], report_at=[50, 200]))
    assert noted(result) == "smi, mswf."
    older = run(scene(["skipping", "smi", "rls"], report_at=[50, 200], metrics=["mse"]))
    del ALGORITHMS["skipping"], older.provenance["periodic"]
    _, provenance = migrate(older.scenario, older.provenance)
    assert noted(replace(older, provenance=provenance)) == "smi."


def windowed(annotation, default):
    class Windowed(Batch):
        type: str = "windowed"
        window: annotation = default

        def weights(self, data):
            return data.steering

    register(Windowed)


@pytest.mark.parametrize(
    ("annotation", "default"),
    [(Callable, np.hamming), (Callable[[int], Any] | None, None), (Any, [np.ones(3)])],
)
def test_a_parameter_that_a_result_cannot_store_is_named(annotation, default):
    with pytest.raises(InputError, match="the parameter window of Windowed"):
        windowed(annotation, default)


def test_a_function_that_is_given_for_a_parameter_is_named():
    windowed(Any, None)
    with pytest.raises(InputError, match="window"):
        run(scene([{"type": "windowed", "window": np.hamming}]))


def test_a_batch_method_cannot_take_a_built_in_name():
    before = run(scene(["eigenspace"], runs=1))
    with pytest.raises(InputError, match="eigenspace is a built-in name"):

        @register
        class Mine(Batch):
            type: str = "eigenspace"

            def weights(self, data):
                return data.steering

    assert_array_equal(run(scene(["eigenspace"], runs=1)).sinr_db, before.sinr_db)


def test_a_plugins_keys_mean_nothing_to_the_runner_or_to_a_path():
    @register
    class Named(Batch):
        type: str = "named"
        sector_deg: tuple[float, float] = (60, 120)
        step_deg: str = "fine"
        doa_deg: list[float] = Field([10.0])
        count: int = 1
        noise: str = "none"
        start: int = 0

        def weights(self, data):
            return data.steering

    sweep = {"begin": {"set": "algorithms[0].start", "values": [0, 5]}}
    changes = {"doa_deg": [20, 30], "noise": "sensor"}
    overrides = {f"algorithms[0].{key}": value for key, value in changes.items()}
    result = run(scene([{"type": "named", "count": 7}, "das"], sweep=sweep), overrides=overrides)
    assert_allclose(result.sinr_db[:, 0], result.sinr_db[:, 1], atol=1e-9)
    assert result.scenario["algorithms"][0].items() >= (changes | {"count": 7}).items()
    assert not changes_in_time(Study.of(result).scenario)
