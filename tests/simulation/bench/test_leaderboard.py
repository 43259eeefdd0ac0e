import csv
import itertools
import json
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import COMMAND, CONFIGS, capped, command, scene

import smcg_sim
from smcg_sim import InputError
from smcg_sim.bench import bench
from smcg_sim.engine import solver
from smcg_sim.plugin import Batch, register
from smcg_sim.simulation import bundled
from smcg_sim.simulation.bench import costs
from smcg_sim.simulation.bench.control import LABEL as CONTROL
from smcg_sim.simulation.bench.costs import costs_in, timed_points
from smcg_sim.simulation.bench.search import ROUNDS
from smcg_sim.simulation.study import memory
from smcg_sim.simulation.study.executors import Threads
from smcg_sim.simulation.study.study import Study


@pytest.fixture
def suite():
    Path("mine").mkdir()
    sweep = {"snr_db": {"set": "desired.snr_db", "values": [0, 10]}}
    for seed, (name, count) in enumerate({"few": 2, "many": 4}.items()):
        each = scene(["das"], count, seed=seed, sweep=sweep, array={"elements": 8}, average="db")
        Path("mine", f"{name}.yaml").write_text(json.dumps(each | {"report_at": [20, 200]}))
    return "mine"


def rows_in(folder):
    """Without the times, which alone may differ."""
    lines = Path(folder, "leaderboard.csv").read_text("utf-8").splitlines()
    return [row | {"ns_per_snapshot": None} for row in csv.DictReader(lines)]


def simulated(monkeypatch):
    """Returns a list that gets the types of the algorithms in each task from now on."""
    submit, tasks = Threads.submit, []

    def watched(pool, point, *rest):
        tasks.append({algorithm.type for algorithm in point.algorithms})
        return submit(pool, point, *rest)

    monkeypatch.setattr(Threads, "submit", watched)
    return tasks


def by_label(board):
    return {row["algorithm"]: row for row in board.rows}


def test_the_suites_are_listed(cli):
    assert [line.split()[0] for line in cli("bench").stdout.splitlines()] == [*bundled.suites()]


def test_a_row_is_what_plain_runs_of_the_suite_give():
    board = bench("robust-1", algorithms=["shrinkage", "das"], runs=4)
    overrides = {"algorithms": ["shrinkage"]}
    names = [file.stem for file in bundled.suites()["robust-1"]]
    results = [smcg_sim.run(f, runs=4, overrides=overrides) for f in bundled.suites()["robust-1"]]
    shortfalls = np.array([each.optimum_sinr_db - each.sinr_db[:, 0] for each in results])
    first, last = (by_label(board)[label] for label in ("shrinkage", "das"))
    assert shortfalls.size == 60 == len(board.cells) / 3
    assert first["mean_shortfall_db"] == pytest.approx(shortfalls.mean())
    assert first["worst_shortfall_db"] == pytest.approx(shortfalls.max())
    assert first["scene_pointing_db"] == pytest.approx(shortfalls[names.index("pointing")].mean())
    assert all(name in repr(board) for name in names)
    assert first["update_rate"] == pytest.approx(
        0.1
    )  # as in use, though it is scored on two solutions
    assert np.isnan(first["multiplications"])
    assert (last["algorithm"], last["update_rate"], last["multiplications"]) == ("das", 0, 10)
    assert first["ns_per_snapshot"] > 0 and not list(Path().iterdir())


@pytest.mark.parametrize("more", [{"report_at": [20, 50]}, {"average": "db"}])
def test_the_interval_covers_the_mean(more, monkeypatch):
    free = {"prior_knowledge": [], "ns_per_snapshot": 1, "multiplications": [1, 1]}
    monkeypatch.setattr("smcg_sim.simulation.bench.suites.costs_in", lambda points: free)
    monkeypatch.setattr("smcg_sim.simulation.bench.control.RUNS", 10)

    def row(seed, runs):
        each = scene(["das"], 3, seed=seed, snapshots=50, array={"elements": 8}, **more)
        Path("one.yaml").write_text(json.dumps(each))
        board = bench("one.yaml", algorithms=["sm-cg-auto"], runs=runs, workers=1)
        return next(row for row in board.rows if row["algorithm"] != CONTROL)

    truth, rows = row(0, 5000)["mean_shortfall_db"], [row(seed, 40) for seed in range(1, 61)]
    assert sum(each["mean_low_db"] < truth < each["mean_high_db"] for each in rows) >= 53
    spread = np.std([each["mean_shortfall_db"] for each in rows])
    assert np.mean([each["mean_high_db"] - each["mean_low_db"] for each in rows]) < 8 * spread


@pytest.mark.parametrize(
    ("algorithm", "known"),
    [
        ("rls", []),
        ({"type": "rls", "initial_loading": 10}, ["noise power"]),
        ({"type": "sm-cg", "bound": "pdb"}, ["noise power"]),
        ("smi", ["noise power"]),
        ({"type": "smi", "loading": 0}, []),
        ("meps", ["geometry"]),
        ("robust-auto", ["geometry"]),
        ("eigenspace", []),
        ({"type": "eigenspace", "rank": 3}, ["number of sources"]),
        ("mswf", []),
    ],
)
def test_a_methods_prior_knowledge(algorithm, known):
    study = Study.of(scene([algorithm], 2, snapshots=50, array={"elements": 8}))
    assert costs_in(timed_points([study], 0))["prior_knowledge"] == known


def test_a_plugin_joins_a_finished_leaderboard_and_nothing_else_is_computed(
    suite, cli, monkeypatch
):
    arguments = "bench", suite, "-o", "out", "--algorithm", "rls", "--algorithm", "das"
    cli(*arguments)
    before, computed = Path("out/leaderboard.csv").read_text(), simulated(monkeypatch)
    printed = cli(*arguments, "--plugin", CONFIGS / "projection.py").stdout
    assert set.union(*computed) == {"projection"}
    assert set(before.splitlines()) < set(Path("out/leaderboard.csv").read_text().splitlines())
    rows = {row["algorithm"]: row for row in rows_in("out")}
    assert rows.keys() == {CONTROL, "das", "rls", "rls tuned", "projection", "projection tuned"}
    assert all(label in printed and label in Path("out/report.md").read_text() for label in rows)
    means = {label: float(row["mean_shortfall_db"]) for label, row in rows.items()}
    assert list(means.values()) == sorted(means.values())
    assert means["projection tuned"] < means["projection"] - 1
    assert smcg_sim.load("out/results/few/rls.h5").algorithm == ["rls", "rls tuned"]
    assert all(Path("out", f"{name}.png").stat().st_size > 5000 for name in ("ranking", "time"))


def test_the_same_numbers_through_a_kill_a_full_disk_and_a_cluster(suite, cli):
    distributed = pytest.importorskip("distributed")
    arguments = "bench", suite, "--algorithm", "sm-rls", "--algorithm", "mswf", "--runs", "25"
    cli(*arguments, "-o", "whole", "--workers", 1)

    with subprocess.Popen([*COMMAND, *arguments, "-o", "out"], stderr=subprocess.DEVNULL) as first:
        while not Path("out/journal.json").exists() and first.poll() is None:
            time.sleep(0.01)
        first.kill()
    assert not Path("out/leaderboard.csv").exists()

    full = command(*arguments, "-o", "out", status=1, preexec_fn=capped("FSIZE", 4000))
    assert "could not be written" in full.stderr
    where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, processes=False, **where) as cluster:
        cli(*arguments, "-o", "out", "--scheduler", cluster.scheduler_address)
    assert rows_in("out") == rows_in("whole")


def test_a_method_that_diverges_stays_on_the_board(suite, caplog):
    board = bench(suite, "out", algorithms=[{"type": "sg", "step": 1}], runs=2)
    assert [row["failed_runs"] for row in board.rows] == [0, 0, 8]
    assert board.rows[2]["mean_shortfall_db"] == np.inf and "sg diverged" in caplog.text
    assert board.plot("time", width=88).get_figwidth() == pytest.approx(88 / 25.4)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"suite": "robust"}, "did you mean robust-2"),
        ({"suite": ""}, "no suite"),
        ({"suite": "."}, "0 .yaml files"),
        ({"suite": None}, "a name or a path"),
        ({"output": 1}, "by its path"),
        ({"force": "yes"}, "True or False"),
        ({"algorithms": ["rsl"]}, "did you mean rls"),
        ({"algorithms": [{"type": "rls", "forgetting": 2}]}, "rls.forgetting"),
        ({"algorithms": ["rls", "rls"]}, "two algorithms"),
        ({"algorithms": []}, "1 to 100"),
        ({"algorithms": ["rls"] * 101}, "1 to 100"),
        ({"algorithms": 3}, "a list"),
        ({"algorithms": [3]}, "type: NAME"),
        ({"runs": 10**9}, "limit"),
    ],
)
def test_bad_input_is_refused_before_any_work(wrong, cause):
    with pytest.raises(InputError, match=cause):
        bench(**{"suite": "robust-1", "output": "out"} | wrong)
    assert not Path("out").exists()


def test_more_runs_carry_on_and_fewer_lose_nothing(suite, caplog, monkeypatch):
    monkeypatch.setattr("smcg_sim.simulation.bench.leaderboard.Leaderboard.write", lambda *_: None)
    caplog.set_level("WARNING", "smcg_sim")
    algorithms = ["das", {"type": "das", "label": "twice", "gain": 2}, "shrinkage"]  # none is tuned
    bench(suite, "out", algorithms=algorithms, runs=5)
    grown, whole = (bench(suite, each, algorithms=algorithms, runs=15) for each in ("out", None))
    assert grown.cells == whole.cells and not caplog.text
    bench(suite, "out", algorithms=algorithms, runs=2)
    assert [smcg_sim.load(path).runs for path in Path("out").rglob("*.1.h5")] == [15] * 8
    assert len(caplog.records) == 4 and "5 more warnings" in caplog.text


TRAINED = """
from typing import ClassVar
from smcg_sim.plugin import Algorithm
from smcg_sim.plugin import register

@register
class Lms(Algorithm):
    compiled = False
    tunable: ClassVar = {"taps": (1, 3)}
    type: str = "my-lms"
    taps: int = 1

    @staticmethod
    def update(s, x):
        s.w = s.w + STEP / s.taps * (x.symbol - x.y).conjugate() * x.r / (x.r.conj() @ x.r)
"""


def test_an_edited_plugin_is_tuned_and_run_again(suite, cli, monkeypatch):
    monkeypatch.setattr("smcg_sim.simulation.bench.leaderboard.Leaderboard.plot", lambda *_: None)
    settings = []
    for step in ("0.01", "1.9"):
        Path("lms.py").write_text(TRAINED.replace("STEP", step))
        cli("bench", suite, "-o", "out", "--plugin", "lms.py", "--algorithm", "my-lms", "--runs", 2)
        (row,) = (row for row in rows_in("out") if row["tuned_settings"])
        settings.append(row["tuned_settings"])
        assert (row["told"], row["multiplications"]) == ("symbols", "nan")
    assert settings == ["unchanged", "taps 3"]


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("smcg_sim.simulation.bench.leaderboard.Leaderboard.plot", lambda *_: None)


def swept_suite(path):
    sweep = {"memory": {"set": path, "values": [0.8, 0.999]}}
    Path("swept.yaml").write_text(json.dumps(scene(["rls"], 2, runs=4, sweep=sweep)))
    return "swept.yaml"


@pytest.mark.parametrize("algorithm", ["0", "-1", "rls", "*"])
def test_a_suites_sweep_reaches_the_tuned_row(algorithm):
    file = swept_suite(f"algorithms[{algorithm}].forgetting")
    result = bench(file, algorithms=["rls"]).results["rls tuned"]["swept"]
    loading = result.scenario["algorithms"][1]["loading"]
    alone = smcg_sim.run(file, overrides={"algorithms[0].loading": loading})
    assert np.array_equal(result.run_sinr_db[:, 1], alone.run_sinr_db[:, 0])
    assert np.array_equal(result.run_sinr_db[:, 0], smcg_sim.run(file).run_sinr_db[:, 0])
    assert (result.run_sinr_db[0, 1] < result.run_sinr_db[1, 1] - 1).all()


def test_a_sweep_that_an_algorithm_cannot_follow_is_refused_with_its_name():
    with pytest.raises(InputError, match=r"(?s)has no key forgetting.*with das as"):
        bench(swept_suite("algorithms[0].forgetting"), algorithms=["rls", "das"])


def test_force_computes_only_those_named_and_keeps_the_others_work(suite, no_figures, monkeypatch):
    both = bench(suite, "out", algorithms=["sg", "rls"], runs=2)
    computed = simulated(monkeypatch)
    bench(suite, "out", algorithms=["sg"], runs=2, force=True)
    # The search and the result, at both points of both scenes.
    assert computed == [{"sg"}] * 4 * (ROUNDS + 1) + [{"control"}] * 4
    computed.clear()
    assert bench(suite, "out", algorithms=["sg", "rls"], runs=2).cells == both.cells
    assert computed == []


def test_entrants_share_their_snapshots_and_keep_their_own_numbers(suite, no_figures, monkeypatch):
    names = ["rls", "sm-sg", "worst-case", "eigenspace", "robust-auto"]
    alone = {name: bench(suite, algorithms=[name], runs=11).results[name] for name in names}
    computed = simulated(monkeypatch)
    together = bench(suite, algorithms=names, runs=11).results
    assert computed[0] == set(names) - {"robust-auto"}  # it has nothing to tune
    assert computed[4 * ROUNDS :] == [set(names)] * 4 + [{"control"}] * 4
    for name, scene_name in itertools.product(names, ["few", "many"]):
        assert together[name][scene_name].scenario == alone[name][scene_name].scenario
        for key in ("sums", "run_sinr_db", "run_updates"):
            ours, theirs = (getattr(each[name][scene_name], key) for each in (together, alone))
            np.testing.assert_array_equal(ours, theirs)


def test_entrants_that_have_come_unequally_far_carry_on(suite, no_figures):
    names = ["das", "shrinkage", {"type": "das", "label": "twice", "gain": 2}]  # none is tuned
    bench(suite, "out", algorithms=names[:2], runs=5)
    grown, whole = (bench(suite, folder, algorithms=names, runs=13) for folder in ("out", None))
    assert grown.cells == whole.cells


def test_entrants_that_do_not_fit_together_run_in_groups(suite, no_figures, monkeypatch):
    names = ["das", "shrinkage", {"type": "das", "label": "twice", "gain": 2}]
    whole = bench(suite, algorithms=names, runs=3)
    monkeypatch.setattr(memory, "fits_easily", lambda points: len(points[0].algorithms) < 3)
    computed = simulated(monkeypatch)
    assert bench(suite, algorithms=names, runs=3).cells == whole.cells
    assert computed[:4] == [{"das"}] * 2 + [{"shrinkage", "das"}] * 2


def test_a_suite_has_every_yaml_file_in_its_folder_but_hidden_ones(suite):
    Path(suite, "few.yaml").rename(Path(suite, "few.YML"))
    Path(suite, "._many.yaml").write_bytes(b"\0\5\26\7")
    assert list(bench(suite, algorithms=["das"], runs=2).results["das"]) == ["few", "many"]
    Path(suite, "many.yml").write_text("")
    with pytest.raises(InputError, match="two scenarios called many"):
        bench(suite)


# Each plug-in reads its scale in a way that no look at its class would find.
SCALED = """
import importlib, pathlib
from typing import ClassVar
import numpy as np
from smcg_sim.plugin import Batch
from smcg_sim.plugin import register

AT_IMPORT = float(pathlib.Path("data/scale.txt").read_text())
NEIGHBOUR = importlib.import_module("neighbour")

@register
class Scaled(Batch):
    tunable: ClassVar = {"level": (1e-3, 1e3)}
    type: str = "scaled"
    level: float = 1.0

    def weights(self, data):
        a = data.steering
        w = np.linalg.solve(data.covariance + self.level * SCALE * np.eye(len(a)), a)
        return w / np.vdot(a, w)
"""


@pytest.mark.parametrize(
    "scale", ["AT_IMPORT", "getattr(NEIGHBOUR, 'sca' + 'le')()", "np.loadtxt('data/scale.txt')"]
)
@pytest.mark.parametrize("name", ["bench", "tune"])
def test_old_numbers_are_never_given_for_an_edited_plugin(
    cli, no_figures, monkeypatch, name, scale
):
    Path("data").mkdir()
    Path("scaled.py").write_text(SCALED.replace("SCALE", scale))
    given = scene(["scaled"], 2, runs=2, snapshots=30, report_at=30, array={"elements": 4})
    Path("one.yaml").write_text(json.dumps(given))
    words = [name, "one.yaml", "--plugin", "scaled.py", "--workers", 1]

    def answer(value, output, status=0):
        Path("data/scale.txt").write_text(f"{value}")
        Path("neighbour.py").write_text(f"def scale():\n    return {value * ('BOUR' in scale)}\n")
        if name == "tune":
            return cli(*words, "-o", output, status=status).stdout
        cli(*words, "-o", output, "--algorithm", "scaled")
        return rows_in(output)

    def full_disk(*arguments):
        raise smcg_sim.RunError("the disk is full")

    with monkeypatch.context() as patch:  # `tune` keeps its journal only if it is stopped
        patch.setattr("smcg_sim.simulation.bench.tuning._write", full_disk)
        answer(1, "used", status=1)
    assert answer(100, "used") == answer(100, "fresh") != answer(1, "unedited")


def loaded_inverse(data):
    a = data.steering
    w = np.linalg.solve(data.covariance + 30 * data.noise_power * np.eye(len(a)), a)
    return w / np.vdot(a, w)


@pytest.fixture
def solutions():
    """Registers the plug-in `counted`. Holds the snapshot of each solution that it makes."""
    counts = []

    @register
    class Counted(Batch):
        type: str = "counted"

        def weights(self, data):
            counts.append(data.count)
            return loaded_inverse(data)

    return counts


def test_a_method_that_is_never_due_scores_as_delay_and_sum(suite, solutions):
    lazy = {"type": "counted", "label": "lazy", "every": 1_000_000}
    rows = by_label(bench(suite, algorithms=["counted", lazy, "das"], runs=3))
    assert rows["lazy"]["mean_shortfall_db"] == pytest.approx(rows["das"]["mean_shortfall_db"])
    assert rows["counted"]["mean_shortfall_db"] < rows["lazy"]["mean_shortfall_db"] - 3
    assert rows["lazy"]["update_rate"] == 0


@pytest.mark.parametrize("name", ["shrinkage", "smi", "robust-auto"])
@pytest.mark.parametrize("every", [7, 64])
def test_a_periodic_method_is_scored_as_in_service(name, every):
    method = {"type": name, "every": every}
    given = scene([method], 2, runs=3, array={"elements": 8})
    in_service = smcg_sim.run(given)
    Path("one.yaml").write_text(json.dumps(given | {"report_at": [20, 131, 200]}))
    board = bench("one.yaml", algorithms=[method])
    scored = board.results[name]["one"]
    assert scored.sinr_db[0] == pytest.approx(in_service.sinr_db[0, [19, 130, 199]], abs=1e-6)
    rate = in_service.run_updates.mean() / 200
    assert by_label(board)[name]["update_rate"] == pytest.approx(rate)
    assert not smcg_sim.replay(scored).changed


@pytest.mark.parametrize("every", [10, 40])
def test_every_due_solution_is_charged(suite, solutions, monkeypatch, every):
    clock = SimpleNamespace(perf_counter=lambda: 1e-6 * len(solutions))  # a solution takes 1 µs
    monkeypatch.setattr(costs, "time", clock)
    monkeypatch.setattr(solver, "time", clock)
    board = bench(suite, algorithms=[{"type": "counted", "every": every}], runs=3)
    assert by_label(board)["counted"]["ns_per_snapshot"] == pytest.approx(1000 / every)


@pytest.mark.parametrize("runs", [2, 5])
def test_a_quick_trial_makes_at_most_three_times_the_solutions_that_it_scores(solutions, runs):
    bench("robust-1", algorithms=["counted"], runs=runs)
    assert 60 * runs <= len(solutions) <= 3 * 60 * runs


def test_the_number_of_sources_is_declared_and_not_read_from_a_description():
    @register
    class Wordy(Batch):
        type: str = "wordy"
        sources_of_error: int = 3

        def weights(self, data):
            return data.steering

    @register
    class Declared(Wordy):
        source_count_key = "order"
        type: str = "declared"
        order: int = 3

    for name, known in {"wordy": [], "declared": ["number of sources"]}.items():
        points = timed_points([Study.of(scene([name], snapshots=20))], 0)
        assert costs_in(points)["prior_knowledge"] == known


@pytest.fixture
def fixed_nulls():
    @register
    class FixedNulls(Batch):
        type: str = "fixed-nulls"

        def weights(self, data):
            nulls = data.manifold(np.array([60.0, 40.0]))
            loaded = np.eye(len(data.steering)) + 1e4 * nulls.T @ nulls.conj()
            return np.linalg.solve(loaded, data.steering)

    return "fixed-nulls"


def test_the_control_is_as_strong_as_nulls_at_the_known_angles(fixed_nulls):
    rows = by_label(bench("robust-1", algorithms=[fixed_nulls], runs=100))
    assert rows[CONTROL]["mean_shortfall_db"] <= rows[fixed_nulls]["mean_shortfall_db"]
    assert rows[CONTROL]["scene_exact_db"] < 0.01 and rows[CONTROL]["scene_pointing_db"] < 0.01
    assert (rows[CONTROL]["update_rate"], rows[CONTROL]["told"]) == (0, "the scene")


@pytest.mark.parametrize(
    "more",
    [
        {"desired": {"snr_db": 10, "doa_deg": {"uniform": [85, 140]}}},
        {"interferers": [{"doa_deg": [60, 40], "inr_db": 45, "start": 100}]},
        {"interferers": [{"doa_deg": [60, 40], "inr_db": 45, "start": 100}], "report_at": 150},
    ],
)
def test_the_control_follows_a_drawn_look_direction_and_a_change_of_scene(more):
    fixed = {"interferers": [{"doa_deg": [60, 40], "inr_db": 30}], "array": {"elements": 8}}
    Path("one.yaml").write_text(json.dumps(scene(["das"]) | fixed | more))
    rows = by_label(bench("one.yaml", algorithms=["das"]))
    assert rows[CONTROL]["mean_shortfall_db"] < 0.05 and rows["das"]["mean_shortfall_db"] > 5


def test_the_control_cannot_memorise_drawn_interferers(suite):
    rows = by_label(bench(suite, "out", algorithms=["das"], runs=300))
    assert 3 < rows[CONTROL]["mean_shortfall_db"] <= rows["das"]["mean_shortfall_db"]
    assert smcg_sim.load("out/results/few/no-data_control.h5").summary()
    assert {"scene_few_db", "scene_many_db"} <= rows_in("out")[0].keys()
