"""What users stored with a release opens, whole, in this one.

The files in tests/format_1 and tests/format_2 were written by releases of those formats, and never
change. Beside a result, NAME.csv or NAME.txt is what that release's `show` printed, and plugin.py
is the plug-in that every_algorithm.h5 used. In taken_name.h5, the same plug-in had the name of one
of today's built-in algorithms.
"""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import ROOT, received, scene
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim.bench import bench
from smcg_sim.core import hdf5
from smcg_sim.core.plugins import load_plugin
from smcg_sim.recordings import applied
from smcg_sim.simulation.results import statistics
from smcg_sim.simulation.results.migrate import migrate
from smcg_sim.simulation.results.result import datasets_with
from smcg_sim.simulation.study.study import Study

pytestmark = pytest.mark.quick
FORMATS = {number: ROOT / "tests" / f"format_{number}" for number in (1, 2)}
REWRITTEN = {"robust-auto", "sm-cg-auto"}  # these have changed since, and may give other numbers
each_format = pytest.mark.parametrize("version", FORMATS)


def rows_in(text):
    return list(csv.DictReader(text.splitlines()))


@each_format
@pytest.mark.parametrize("name", ["result", "every_algorithm", "taken_name"])
def test_a_result_opens_whole(version, name):
    result = smcg_sim.load(path := FORMATS[version] / f"{name}.h5")
    with h5py.File(path) as file:
        assert file["format_version"][()] == version
        for dataset in datasets_with(result.metrics):
            assert_array_equal(getattr(result, dataset), file[dataset])
        stored = hdf5.document(file, "scenario")
    for old, new in zip(stored["algorithms"], result.scenario["algorithms"], strict=True):
        assert all(new[key] == value for key, value in old.items() if key != "type")


@each_format
@pytest.mark.parametrize("name", ["every_algorithm", "taken_name"])
def test_it_shows_the_same_figures_and_plots_without_its_plugin(cli, monkeypatch, version, name):
    # The releases found Student's t for these three runs by quadrature, right to seven digits.
    monkeypatch.setattr(statistics, "student_t", {3: 4.302652915438951}.get)
    path = FORMATS[version] / f"{name}.h5"
    then = rows_in(path.with_suffix(".csv").read_text())
    now = rows_in(cli("show", path, "--format", "csv").stdout)
    spreads = np.ptp(smcg_sim.load(path).run_sinr_db, axis=-1).ravel()
    for old, new, spread in zip(then, now, spreads, strict=True):
        assert new["algorithm"] == old["algorithm"]
        if spread == 0:  # the interval has no width, and what was printed is rounding error
            old["sinr_low_db"] = old["sinr_high_db"] = old["sinr_db"]
        for key in old.keys() - {"algorithm", "converged_after", "steady"}:
            assert float(new[key]) == pytest.approx(float(old[key]), rel=1e-12), key
    cli("plot", path, "-o", "a.csv")
    if smcg_sim.load(path).sweep:
        drawn = [float(row["das"]) for row in rows_in(Path("a.csv").read_text())]
        assert_allclose(drawn, [float(row["sinr_db"]) for row in then if row["algorithm"] == "das"])


@pytest.mark.parametrize(("version", "name"), [(1, "result"), (1, "applied"), (2, "applied")])
def test_it_prints_what_it_printed(cli, version, name):
    path = FORMATS[version] / f"{name}.h5"
    assert cli("show", path).stdout == path.with_suffix(".txt").read_text("utf-8")
    cli("plot", path, "-o", "a.svg")
    label = path.with_suffix(".txt").read_text("utf-8").splitlines()[2].split()[name == "result"]
    assert label in Path("a.svg").read_text("utf-8")


@each_format
def test_a_migrated_scenario_is_what_this_release_would_store(version):
    load_plugin(FORMATS[version] / "plugin.py")
    for name in ("result", "every_algorithm"):
        result = smcg_sim.load(FORMATS[version] / f"{name}.h5")
        assert Study.of(result).scenario.filled() == result.scenario


def test_a_file_of_this_release_needs_no_change():
    sweep = {"memory": {"set": "algorithms[*].forgetting", "values": [0.9, 1]}}
    result = smcg_sim.run(scene(["rls", "smi", "robust-capon"], runs=1, sweep=sweep))
    documents = result.scenario, result.provenance
    assert json.dumps(migrate(*documents)) == json.dumps(documents)


@each_format
@pytest.mark.parametrize("name", ["result", "every_algorithm"])
def test_it_replays_and_runs_again_with_the_same_numbers(cli, version, name):
    """The sweep of algorithms[*].forgetting must not reach smi, which had no such key."""
    load_plugin(FORMATS[version] / "plugin.py")
    old = smcg_sim.load(path := FORMATS[version] / f"{name}.h5")
    ((axis, values),) = old.sweep.items()
    said = cli("replay", path, "--at", f"{axis}={values[0]}", "-o", "run.h5").stderr
    with h5py.File("run.h5") as file:
        changed = hdf5.document(file, "replay")["changed"]
    assert set(changed) <= REWRITTEN and said.count("today's method") == len(changed)
    again, same = smcg_sim.run(old), [label not in REWRITTEN for label in old.algorithm]
    for dataset in ("sinr_db", "run_updates", "bound", *old.metrics):
        new, stored = (getattr(result, dataset)[:, same] for result in (again, old))
        assert_allclose(new, stored, 1e-6, 1e-6, err_msg=dataset)


def test_a_replay_says_which_method_has_changed(caplog):
    result = smcg_sim.run(scene(["das", "rls"], runs=2))
    assert smcg_sim.replay(result, 1).changed == [] and not caplog.text
    result.run_sinr_db[1] += 2  # as another version of rls would have stored
    run = smcg_sim.replay(result, 1)
    now, then = result.run_sinr_db[1, 1] - 2, result.run_sinr_db[1, 1]
    (message,) = caplog.messages
    assert message.startswith("rls was computed with today's method")
    assert f"{now:.3f} dB now, and {then:.3f} dB in the result" in message
    names = [line.get_label() for line in run.plot().axes[0].lines[:2]]
    assert run.changed == ["rls"] and names == ["das", "rls (today's method)"]


@pytest.mark.parametrize(
    ("version", "name", "in_file", "at"),
    [(1, "worst-case", "leaky", ["--at", "step=0.3"]), (2, "robust-capon", "loaded", [])],
)
def test_a_plugin_is_never_taken_for_the_built_in_of_its_name(cli, version, name, in_file, at):
    path = FORMATS[version] / "taken_name.h5"
    result = smcg_sim.load(path)
    assert result.algorithm == ["das", name]
    assert [settings["type"] for settings in result.scenario["algorithms"]] == ["das", f"my-{name}"]
    said = cli("plot", path, *at, "--view", "cost", "-o", "cost.csv").stderr
    assert "plug-in is not loaded" in said
    assert np.isnan(
        [float(row["x"]) for row in rows_in(Path("cost.csv").read_text())]
    ).tolist() == [
        False,
        True,
    ]
    assert f'type: str = "my-{name}"' in cli("replay", path, *at, status=2).stderr
    assert f"no algorithm called my-{name}" in cli("run", path, status=2).stderr
    source = (FORMATS[version] / "plugin.py").read_text()
    Path("mine.py").write_text(source.replace(in_file, f"my-{name}").replace("weight-norm", "das"))
    assert "today's" not in cli("replay", path, *at, "--plugin", "mine.py").stderr


@each_format
def test_an_output_of_apply_has_todays_keys(version):
    old = applied.load(path := FORMATS[version] / "applied.h5")
    with h5py.File(path) as file:
        assert_array_equal(old.weights, file["weights_real"][()] + 1j * file["weights_imag"][()])
    assert (old.settings["use_channels"], old.settings["conjugate"]) == ([], [])
    assert (old.settings["doa_deg"], old.settings["azimuth_deg"]) == (80, None)


def test_a_type_that_is_now_an_alias_keeps_its_label_and_settings():
    expected = Study.of(scene(["robust-capon"])).scenario.filled()["algorithms"][0]
    assert applied.load(FORMATS[2] / "applied.h5").settings["algorithms"][0] == expected
    assert expected["label"] == "robust-capon"


def test_results_of_two_formats_with_one_scene_are_not_said_to_differ(caplog):
    old = smcg_sim.load(FORMATS[1] / "result.h5")
    old.plot(smcg_sim.run(old, overrides={"algorithms": ["das"]}))
    assert not caplog.text


def test_a_tuned_scenario_runs_with_its_fitted_values():
    result = smcg_sim.run(FORMATS[2] / "tuned.yaml")
    assert result.algorithm == ["robust-capon", "smi", "robust-auto"]
    capon, smi, _ = result.scenario["algorithms"]
    header = (FORMATS[2] / "tuned.yaml").read_text()
    assert f"radius {capon['radius']:g}\n" in header and f"loading {smi['loading']:g}\n" in header


def test_a_bench_folder_is_used_again_and_loses_nothing(monkeypatch):
    monkeypatch.setattr("smcg_sim.simulation.bench.leaderboard.Leaderboard.plot", lambda *_: None)
    old = FORMATS[2] / "board"
    shutil.copytree(old, "board")
    board = bench(FORMATS[2] / "scene.yaml", "board", algorithms=["robust-capon"])
    rows = [row for row in board.rows if row["type"] != "control"]
    for then, now in zip(rows_in((old / "leaderboard.csv").read_text()), rows, strict=True):
        assert [then[key] for key in ("algorithm", "tuned_settings")] == [
            now[key] for key in ("algorithm", "tuned_settings")
        ]
        assert now["mean_shortfall_db"] == pytest.approx(float(then["mean_shortfall_db"]))
    for name in ("report.md", "leaderboard.csv", "results/scene/robust-capon.h5"):
        assert Path("board", name.replace(".", ".1.")).read_bytes() == (old / name).read_bytes()
    entries = json.loads((old / "journal.json").read_text())
    assert entries.keys() < json.loads(Path("board/journal.json").read_text()).keys()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("applied_rig", {"use_channels": [3, 1, 0, 2], "conjugate": [1]}),
        ("applied_steering", {}),
        ("applied_weights", {}),
    ],
)
def test_an_output_of_apply_with_a_rig_or_no_geometry_opens_and_its_weights_serve(
    cli, name, options
):
    old = applied.load(path := FORMATS[2] / f"{name}.h5").in_memory()
    assert cli("show", path).stdout == path.with_suffix(".txt").read_text("utf-8")
    cli("plot", path, "-o", "a.csv")
    with h5py.File(path) as file:
        assert_array_equal(old.output, file["output_real"][()] + 1j * file["output_imag"][()])
    snapshots = received(4, 100)[0]
    assert_array_equal(smcg_sim.apply(snapshots, weights=path, **options).weights, old.weights)


@pytest.mark.parametrize("name", ["applied_subbands", "applied_taps", "applied_audio"])
def test_a_wideband_output_opens_whole(cli, name):
    old = applied.load(path := FORMATS[2] / f"{name}.h5")
    assert cli("show", path).stdout == path.with_suffix(".txt").read_text("utf-8")
    cli("plot", path, "-o", "a.csv")
    with h5py.File(path) as file:
        assert_array_equal(old.frequency_hz, file["frequency"])
        for key in file.keys() - {"format_version", "settings", "provenance"}:
            field, _, part = key.rpartition("_")
            if part in ("real", "imag"):
                assert_array_equal(getattr(getattr(old, field), part), file[key])
            elif not file[key].is_scale:
                assert_array_equal(getattr(old, key), file[key])


def test_a_wideband_result_and_its_training_set_are_made_again_the_same():
    old = smcg_sim.load(FORMATS[2] / "wideband.h5")
    assert_allclose(smcg_sim.run(old).sinr_db, old.sinr_db, rtol=1e-9)
    smcg_sim.export(old, "new.h5")
    with h5py.File(FORMATS[2] / "training_set.h5") as then, h5py.File("new.h5") as now:
        for key in then.keys() - {"training_set", "provenance"}:
            assert_allclose(now[key], then[key], rtol=1e-9, atol=1e-9, err_msg=key)
