"""What a result may and may not depend on, and how it reports trouble."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import EVERY, assert_identical, saved, scene
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim import InputError, Scenario, run
from smcg_sim.core.numeric import decibels, linear

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("workers", [2, 5])
def test_the_number_of_workers_changes_nothing(workers):
    settings = scene(EVERY, runs=137)
    assert_identical(run(settings, workers=workers), run(settings, workers=1))


def test_an_algorithm_is_not_affected_by_the_others():
    together = run(scene(EVERY))
    for k, name in enumerate(EVERY):
        alone = run(scene([name]))
        for dataset in ("sinr_db", "bound", "update_rate", "run_sinr_db"):
            assert_array_equal(getattr(alone, dataset)[0], getattr(together, dataset)[k])


def test_a_longer_run_starts_as_the_shorter_one_did():
    short, long = (run(scene(EVERY, snapshots=count)) for count in (1111, 2500))
    assert_array_equal(long.sinr_db[:, :1111], short.sinr_db)


def test_the_seed_changes_the_draws():
    assert (run(scene(["rls"], seed=1)).run_sinr_db != run(scene(["rls"])).run_sinr_db).all()


def test_every_form_of_a_scenario_gives_the_same_result():
    settings = scene(["sm-cg"])
    result = run(settings, "first.h5")
    for given in (saved(settings), Scenario(**settings), result, "first.h5"):
        assert_identical(run(given), result)
    assert_identical(smcg_sim.load("first.h5"), result)


def test_nothing_is_written_unless_asked(tmp_path):
    run(scene(["das"]))
    assert not list(tmp_path.iterdir())


def test_a_sweep_point_is_that_scenario_with_the_same_draws():
    sweep = {
        "power": {"set": ["desired.snr_db", "interferers[*].inr_db"], "values": [0, 20]},
        "m": {"set": "array.elements", "values": {"start": 4, "stop": 12, "step": 4}},
        "target": {"set": 'algorithms["sm-cg"].bound.target', "values": [0.1, 0.2]},
    }
    swept = run(scene(["rls", "sm-cg"], sweep=sweep))
    algorithms = ["rls", {"type": "sm-cg", "bound": {"type": "rate", "target": 0.2}}]
    single = run(scene(algorithms, snr=20, inr=20, array={"elements": 8}))
    assert swept.sinr_db.shape == (2, 3, 2, 2, 200)
    assert_array_equal(swept.sinr_db[1, 1, 1], single.sinr_db)
    assert_array_equal(
        smcg_sim.replay(swept, 3, at={"power": 20, "m": 8, "target": 0.2}).weights,
        smcg_sim.replay(single, 3).weights,
    )
    with pytest.raises(InputError, match=r'`at={"power": 0, "m": 4, "target": 0\.1}`'):
        smcg_sim.replay(swept)


def test_replays_add_up_to_the_result():
    result = run(scene(["rls", "sm-cg"]))
    runs = [smcg_sim.replay(result, number) for number in range(result.runs)]
    sinr = linear(np.array([one.sinr_db for one in runs]))
    assert_allclose(result.sinr_db, decibels(sinr.mean(axis=0)))
    assert_allclose(result.run_sinr_db, decibels(sinr[..., -20:].mean(axis=-1)).T)
    assert_allclose(result.update_rate, np.mean([one.updated for one in runs], axis=0))
    assert_allclose(result.bound, np.mean([one.bound for one in runs], axis=0))
    assert_array_equal(result.run_updates.T, [one.updated.sum(axis=1) for one in runs])
    assert smcg_sim.replay(result, "worst", algorithm="sm-cg").run == result.run_sinr_db[1].argmin()


def test_beamform_runs_the_same_step_as_the_simulation():
    settings = {"type": "sm-cg", "loading": 100, "bound": "pidb"}
    one = smcg_sim.replay(run(scene([settings])), 5)
    out = smcg_sim.beamform(one.snapshots, np.full(16, 0.25), settings, noise_power=0.1)
    assert_allclose(out.output, one.output[0], atol=1e-9)


def test_diverged_runs_count_as_zero_and_are_reported(cli):
    outcome = cli(
        "run", saved(scene([{"type": "sg", "step": 2.2e-3}, "rls"], runs=30, snapshots=600))
    )
    result = smcg_sim.load("results/study.h5")
    failed = result.run_failed_at[0] > 0
    assert 0 < failed.sum() < 30 and not result.run_failed_at[1].any()
    assert (
        f"diverged in {failed.sum()} of 30 runs" in outcome.stderr
        and "lower `step`" in outcome.stderr
    )
    assert "failed runs" in outcome.stdout
    last = [linear(smcg_sim.replay(result, n).sinr_db[0, -1]) for n in np.flatnonzero(~failed)]
    assert result.sinr_db[0, -1] == pytest.approx(decibels(sum(last) / 30))
    assert not np.isnan(result.sinr_db).any()


def test_a_result_in_which_every_run_failed_can_be_shown_and_drawn(cli):
    cli("run", saved(scene([{"type": "sg", "step": 10}])), "-o", "bad.h5")
    assert smcg_sim.load("bad.h5").sinr_db[0, -1] == -np.inf
    assert "-inf" in cli("show", "bad.h5", "--percentiles", "50").stdout
    cli("plot", "bad.h5", "-o", "bad.svg")
    assert "12 runs diverged" in Path("bad.svg").read_text("utf-8")


@pytest.mark.parametrize(("snr", "warning"), [(20, "updates on"), (0, "has stalled"), (10, None)])
def test_a_bound_that_does_not_suit_is_warned_of(caplog, snr, warning):
    run(scene([{"type": "sm-cg", "bound": "pidb"}], snr=snr, snapshots=3000))
    found = [message for message in caplog.messages if message.startswith("sm-cg")]
    assert [warning in message for message in found] == [True] * bool(warning)


def test_an_executor_has_a_bounded_number_of_blocks_in_flight():
    class Watched(ThreadPoolExecutor):
        futures, most = (), 0

        def submit(self, *arguments):
            self.futures += (super().submit(*arguments),)
            self.most = max(self.most, sum(not future.done() for future in self.futures))
            return self.futures[-1]

    settings = scene(["rls"], runs=400, snapshots=8000)
    with Watched(1) as executor:
        assert_identical(run(settings, executor=executor, workers=2), run(settings))
    assert len(executor.futures) > 12 and executor.most <= 6
