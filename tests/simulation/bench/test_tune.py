import json
import logging
import tracemalloc
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from helpers import CONFIGS, saved, scene

import smcg_sim
from smcg_sim import InputError, RunError
from smcg_sim.bench import tune
from smcg_sim.plugin import Batch, register
from smcg_sim.simulation.bench import ranges, search
from smcg_sim.simulation.study import memory
from smcg_sim.simulation.study.runner import Runner
from smcg_sim.simulation.study.study import Study


def small(algorithms, **more):
    return scene(algorithms, count=3, array={"elements": 8}) | more


@pytest.mark.quick
def test_sg_comes_from_a_step_far_too_small_to_a_fine_sweeps_best(cli):
    steps = {"set": "algorithms[0].step", "values": np.geomspace(1e-6, 1e-2, 81).tolist()}
    sweep = smcg_sim.run(small(["sg"], runs=50, snapshots=500, sweep={"step": steps})).summary()
    best = max(sweep, key=lambda row: row["sinr_db"])
    start = small([{"type": "sg", "step": best["step"] / 1000}], runs=50, snapshots=500)
    assert smcg_sim.run(start).summary()[0]["sinr_db"] < best["sinr_db"] - 3
    assert "edge" not in cli("tune", saved(start)).stderr
    assert smcg_sim.run("study_tuned.yaml").summary()[0]["sinr_db"] > best["sinr_db"] - 0.2
    assert sorted(path.name for path in Path().iterdir()) == ["study.json", "study_tuned.yaml"]


def test_it_tunes_on_other_draws_and_changes_only_the_tuned_keys():
    given = small([{"type": "rls", "label": "R", "gain": 2}, "das"], seed=7, name="mine")
    tuning = tune(given, "out.yaml", runs=5)
    before = tuning.table.rows[0]["before_db"]
    assert before != pytest.approx(smcg_sim.run(given, runs=5).summary()[0]["sinr_db"], abs=1e-3)
    elsewhere = smcg_sim.run(tuning.scenario, runs=5, overrides={"seed": 7 + search.TUNING_SEED})
    assert elsewhere.summary()[0]["sinr_db"] == pytest.approx(tuning.table.rows[0]["after_db"])
    expected = Study.of(given).scenario.filled() | {"name": "mine_tuned"}
    expected["algorithms"][0] |= tuning.values["R"]
    assert Study.of("out.yaml").scenario.filled() == tuning.scenario.filled() == expected


def test_the_edge_of_a_range_gets_a_warning_unless_nothing_lies_beyond(caplog):
    tuning = tune(small(["sg"]), parameters={"step": (1e-9, 1e-7)})
    assert tuning.values == {"sg": {"step": 1e-7}}  # though its own default does better
    assert "edge of its range" in caplog.text
    caplog.clear()
    tuning = tune(
        small(["smi", "rls"], training="signal-free"), parameters={"forgetting": (0.5, 1)}
    )
    assert tuning.values["rls"]["forgetting"] > 0.99 and not caplog.text
    rls = tuning.scenario.algorithms[1].model_copy(update={"forgetting": 1.0})
    assert search._edge_warning(rls, ranges.Parameter("forgetting", 0.5, 1, False)) is None


def test_settings_that_diverge_are_never_chosen(caplog):
    tuning = tune(small([{"type": "sg", "step": 1e-4}]), parameters={"step": (0.5, 1)})
    assert tuning.values == {"sg": {}}
    assert ["every setting" in record.message for record in caplog.records] == [True]


def test_a_plugins_whole_number_is_found(cli):
    given = small(["projection"], snr_reference="element", report_at=30, snapshots=30)
    given["interferers"] = [{"doa_deg": [40, 60, 120], "inr_db": 30}]
    cli("tune", saved(given), "--plugin", CONFIGS / "projection.py", "-o", "out.json")
    rank = json.loads(Path("out.json").read_text())["algorithms"][0]["rank"]
    assert isinstance(rank, int) and rank >= 4  # its default leaves out one of the four sources
    before, after = (smcg_sim.run(own).summary()[0]["sinr_db"] for own in (given, "out.json"))
    assert after > before + 3


def test_only_ranges_that_apply_are_searched():
    algorithms = [
        {"type": "sm-cg", "bound": "pidb"},
        {"type": "rls", "initial_loading": 10},
        "ds-cg",
        "shrinkage",
    ]
    sweep = {"f": {"set": "algorithms[ds-cg].forgetting", "values": [0.99, 0.999]}}

    def searched(**more):
        scenario = Study.of(small(algorithms, sweep=sweep, **more)).scenario
        return [[own.path for own in ranges.declared([scenario], k)] for k in range(4)]

    still = [["loading"], ["forgetting", "initial_loading"], ["loading", "bound.target"], []]
    assert searched() == still
    assert searched(desired={"snr_db": 0, "deg_per_snapshot": 0.01})[3] == ["forgetting"]
    tuning = tune(small(algorithms, sweep=sweep), runs=2)
    assert smcg_sim.run(tuning.scenario, runs=2).sinr_db.shape == (2, 4, 200)


@pytest.mark.parametrize(
    "parameter",
    [
        ranges.Parameter("step", 1e-9, 1, False),
        ranges.Parameter("forgetting", 0.9, 1, False),
        ranges.Parameter("eta", -2, 0.5, False),
        ranges.Parameter("gain", 1000, 1001, False),
    ],
)
def test_a_scale_covers_its_range_evenly(parameter):
    shares = np.linspace(0, 1, 30)
    assert [parameter.share(parameter.value(x)) for x in shares] == pytest.approx(shares, abs=0.01)


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [
        ("step=1:0.1", "is empty"),
        ("step=1:1", "is empty"),
        ("step=0.1", "PATH=LOW:HIGH"),
        ("1:2", "PATH=LOW:HIGH"),
        ("step=0.1:inf", "two numbers"),
        ("step=nan:1", "two numbers"),
        ("step=-1:1", "as far as -1"),
        ("algorithms[0].stp=0.1:1", "did you mean step"),
        ("algorithms[5].step=0.1:1", "no item 5"),
        ("algorithms[0]=0.1:1", "name a key"),
        ("lambda_rule=0:1", "not a number"),
        ("bound=0:1", "not a number"),
        ("label=0:1", "not a number"),
        ("desired.snr_db=0:10", "not a setting of an algorithm"),
        ("eta=0:0.5", "the sweep sets it"),
    ],
)
def test_a_bad_parameter_is_refused_before_any_work(cli, monkeypatch, parameter, cause):
    monkeypatch.delattr(Runner, "run_each")
    sweep = {"eta": {"set": "algorithms[1].eta", "values": [0.1]}}
    file = saved(small(["sg", "sm-cg"], sweep=sweep))
    assert cause in cli("tune", file, "--parameter", parameter, status=2).stderr


@pytest.mark.parametrize(
    ("ranges", "cause"),
    [({"evry": (1, 2)}, "did you mean every"), ({"every": 3}, "two numbers"), ([], "as a dict")],
)
def test_a_plugins_bad_declaration_is_refused(ranges, cause):
    @register
    class Mine(Batch):
        tunable: ClassVar = ranges
        type: str = "mine"

        def weights(self, data):
            return data.steering

    with pytest.raises(InputError, match=cause):
        tune(small(["mine"]))


@pytest.mark.parametrize(
    "wrong",
    [
        {"scenario": 3},
        {"scenario": small(["das"])},
        {"output": 3},
        {"parameters": ["step"]},
        {"parameters": {1: (1, 2)}},
        {"parameters": {"step": "1:2"}},
        {"overrides": "runs=3"},
        {"runs": 0},
        {"runs": "many"},
        {"workers": "two"},
        {"workers": 0},
        {"executor": "tcp://"},
    ],
)
def test_wrong_arguments(wrong):
    with pytest.raises(InputError):
        tune(**{"scenario": small(["sg"])} | wrong)


def test_it_carries_on_after_a_stop_with_the_same_answer(monkeypatch, caplog):
    given, run, calls = small(["rls", "sm-sg"], runs=25), Runner.run_each, []

    def stopping(self, *arguments):
        calls.append(self)
        if len(calls) == 3:
            raise RunError("the disk is full")
        return run(self, *arguments)

    whole = tune(given, workers=1)
    monkeypatch.setattr(Runner, "run_each", stopping)
    with pytest.raises(RunError):
        tune(given, "out.yaml", workers=2)
    assert not Path("out.yaml").exists()
    with caplog.at_level(logging.INFO, "smcg_sim"):
        resumed = tune(given, "out.yaml", workers=3)
    assert resumed.table.rows == whole.table.rows and "Carrying on" in caplog.text
    assert len(calls) == search.ROUNDS + 1


def test_nothing_at_the_output_is_lost(cli):
    file = saved(small(["sg"], runs=2))
    assert "is an input" in cli("tune", file, "-o", file, status=2).stderr
    Path("out.yaml").write_text("mine")
    for _ in range(2):
        cli("tune", file, "-o", "out.yaml")
    assert [path.read_text() for path in Path().glob("out.*.yaml")] == ["mine"]


def test_a_swept_motion_makes_a_batch_methods_memory_worth_tuning():
    sweep = {"speed": {"set": "interferers[0].deg_per_snapshot", "values": [0, 0.1]}}
    scenario = Study.of(small(["shrinkage"], sweep=sweep)).scenario
    assert [parameter.path for parameter in ranges.declared([scenario], 0)] == ["forgetting"]


def test_a_search_with_a_grid_for_each_run_stays_within_memory(monkeypatch):
    """All 18 candidates at once would hold 0.5 GB of grids."""
    drawn = {"snr_db": 10, "pointing_error_deg": {"normal": 1}}
    given = scene(["meps"], 1, runs=8, snapshots=20, report_at=20, desired=drawn)
    given["array"] = {"type": "rectangular", "rows": 8, "columns": 8}
    monkeypatch.setattr(search, "ROUNDS", 1)
    at_once = tune(given, workers=1)
    monkeypatch.setenv("SMCG_MEMORY_GB", "0.34")
    tracemalloc.start()
    try:
        in_groups = tune(given, workers=1)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert in_groups.table.rows == at_once.table.rows
    assert peak < 0.34e9 - memory.COMPILER - memory.SOLVERS
