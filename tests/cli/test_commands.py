"""What the commands print and draw."""

import csv
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from helpers import CONFIGS, line_steering, received, saved, scene
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim.simulation.reports import views
from smcg_sim.simulation.reports.curves import plot

pytestmark = pytest.mark.quick
LABELS = ["SM-CG λ=0.9", "$5_a%", "=A1", "_x"]
Y_LABELS = {"sinr": views.SINR.label, "updates": views.UPDATES.label, "bound": views.BOUND.label}
SWEEP = {"snr_db": {"set": "desired.snr_db", "values": [0, 10]}}


def texts_in(svg):
    return ["".join(node.itertext()) for node in ElementTree.parse(svg).findall(".//{*}text")]


@pytest.fixture
def result():
    settings = scene(
        [{"type": "sm-cg", "label": label, "eta": k / 10} for k, label in enumerate(LABELS)]
    )
    settings["interferers"].append({"doa_deg": 50, "inr_db": 30, "start": 100})
    return smcg_sim.run(settings, "out.h5")


def test_run_prints_its_table_alone_on_standard_output(cli):
    outcome = cli("run", saved(scene(["rls", "sm-cg"]), "étude à deux.json"))
    assert outcome.stdout == cli("show", "results/étude à deux.h5").stdout
    assert len(outcome.stdout.splitlines()) == 4 and "12/12" in outcome.stderr


def test_labels_stay_text_in_every_format(result, cli):
    def shown(form):
        return cli("show", "out.h5", "--format", form).stdout

    assert [row["algorithm"] for row in json.loads(shown("json"))] == LABELS
    rows = list(csv.DictReader(io.StringIO(shown("csv"))))
    assert [row["algorithm"] for row in rows] == [*LABELS[:2], "'=A1", "_x"]
    assert float(rows[0]["sinr_db"]) == result.summary()[0]["sinr_db"]
    assert r"SM-CG $\lambda$=0.9 &" in shown("latex") and r"\$5\_a\% &" in shown("latex")
    cli("plot", "out.h5", "-o", "out.svg")
    for label, row in zip(LABELS, result.summary(), strict=True):
        assert f"{label} ({row['update_rate']:.1%})" in texts_in("out.svg")


def test_show_adds_percentiles_and_paired_differences(result, cli):
    options = "--percentiles", "5,95", "--against", "=A1", "--format", "json"
    row = json.loads(cli("show", "out.h5", *options).stdout)[0]
    assert [row["percentile_5_db"], row["percentile_95_db"]] == list(result.percentiles([5, 95])[0])
    ends = tuple(row[f"difference{end}_db"] for end in ("", "_low", "_high"))
    assert ends == result.difference(LABELS[0], "=A1")
    assert "did you mean =A1" in cli("show", "out.h5", "--against", "=A", status=2).stderr


def test_plot_writes_each_format_and_view(result, cli):
    cli("plot", "out.h5", "-o", "a.png", "-o", "a.pdf", "-o", "a.svg")
    assert Path("a.png").read_bytes()[1:4] == b"PNG" and Path("a.pdf").read_bytes()[1:4] == b"PDF"
    assert {"Output SINR (dB)", "Optimum (MVDR)", "Scene change"} <= set(texts_in("a.svg"))
    for view, label in Y_LABELS.items():
        cli("plot", "out.h5", "--view", view, "-o", "b.svg")
        assert label in texts_in("b.svg")
    assert ".png, .pdf, .svg" in cli("plot", "out.h5", "-o", "a.jpg", status=2).stderr


def test_the_curves_are_the_results(result):
    (axes,) = plot(result).axes
    expected = [*result.sinr_db, result.optimum_sinr_db]
    assert_allclose([line.get_ydata() for line in axes.lines[:5]], expected)
    assert len(axes.collections) == 4  # the confidence bands


@pytest.mark.parametrize("view", Y_LABELS)
def test_a_sweep_is_drawn_against_its_setting_unless_a_point_is_chosen(cli, view):
    sweep = SWEEP | {"m": {"set": "array.elements", "values": [4, 8]}}
    smcg_sim.run(scene(["rls", "sm-cg"], sweep=sweep), "out.h5")
    for at, expected in [
        ([], {"Input SNR (dB)", "m = 4", "m = 8"}),
        (["--at", "snr_db=10"], {"Elements", "snr_db = 10"}),
        (["--at", "snr_db=10", "--at", "m=8"], {"Snapshot"}),
    ]:
        cli("plot", "out.h5", "--view", view, *at, "-o", "a.svg")
        assert expected <= set(texts_in("a.svg"))


def test_replay_prints_angles_and_writes_the_pattern_and_the_data(result, cli):
    printed = cli("replay", "out.h5", "--snapshot", 150, "-o", "a.svg", "-o", "a.h5").stdout
    run = smcg_sim.replay("out.h5")
    assert (
        f"Run {result.run_sinr_db[0].argmin()}," in printed
        and f"{run.doa_deg[0, 1]:.2f}" in printed
    )
    assert {"Desired source", "Interferer"} <= set(texts_in("a.svg"))
    with h5py.File("a.h5") as file:
        assert_array_equal(file["weights_imag"], run.weights.imag)
    response = abs(run.weights[:, 149].conj() @ line_steering(16, [90, 50]).T)
    assert_allclose(run.beampattern([90, 50], 150), 20 * np.log10(response), atol=1e-9)
    assert "`replay` wrote this" in cli("plot", "a.h5", status=2).stderr
    assert "from 0 to 11" in cli("replay", "out.h5", "--run", 12, status=2).stderr


def test_a_recordings_plot_shows_where_the_sources_are(cli):
    np.save("data.npy", received(8, 2000, jammers=[35])[0])
    cli("apply", "data.npy", "--doa-deg", 60, "-o", "out.h5")
    cli("plot", "out.h5", "-o", "a.svg")
    expected = {"Capon spectrum (peak at 35.0°)", "Look direction (60.0°)", "Output power (dB)"}
    assert expected <= set(texts_in("a.svg"))


def test_init_lists_and_copies_but_never_overwrites(cli):
    assert len(cli("init").stdout.splitlines()) == len(
        [*CONFIGS.glob("*.yaml"), *CONFIGS.glob("*.py"), "talk", "capture"]
    )
    cli("init", "mismatch")
    assert Path("mismatch.yaml").read_bytes() == (CONFIGS / "mismatch.yaml").read_bytes()
    Path("mismatch.yaml").write_text("mine")
    cli("init", "mismatch", status=2)
    assert Path("mismatch.yaml").read_text() == "mine"
    assert "did you mean mismatch" in cli("init", "mismach", status=2).stderr


@pytest.mark.parametrize(
    "name",
    [
        "van_trees",
        "mismatch",
        "moving_jammers",
        "strong_jammers",
        "circular_array",
        "taps",
        "subbands",
        "power_inversion",
    ],
)
def test_the_bundled_studies_run(name):
    result = smcg_sim.run(CONFIGS / f"{name}.yaml", runs=4)
    assert not result.run_failed_at.any()
    assert (result.sinr_db <= result.optimum_sinr_db[..., np.newaxis, :] + 1e-9).all()


def test_textbook_names_are_understood():
    result = smcg_sim.run(scene(["smi", "mvdr", "capon", "lms"]))
    assert_array_equal(result.sinr_db[1:3], result.sinr_db[[0, 0]])
    assert result.sinr_db[3, -1] > result.sinr_db[3, 0]


def test_a_sweep_of_snapshots_is_pointed_to_report_at(cli):
    name = saved(scene(["das"], sweep={"n": {"set": "snapshots", "values": [10, 100]}}))
    assert "report_at: [10, 100, 1000]" in cli("run", name, status=2).stderr


def test_help_imports_nothing_heavy():
    script = "import sys, smcg_sim.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "numba", "h5py", "pydantic", "matplotlib"} & set(loaded)


def test_showing_a_result_imports_neither_numba_nor_matplotlib(result):
    script = (
        "import sys, smcg_sim, smcg_sim.cli.main as cli; smcg_sim.load('out.h5').table(); "
        "cli.main(['show', 'out.h5'], standalone_mode=False); print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "h5py" in loaded and not {"numba", "matplotlib"} & loaded


def test_the_public_functions_and_a_result_can_be_sent_to_another_process(result):
    for name in ("run", "load", "replay", "scan", "apply"):
        assert pickle.loads(pickle.dumps(getattr(smcg_sim, name))) is getattr(smcg_sim, name)
    assert pickle.loads(pickle.dumps(result)).table().rows == result.summary()


def test_a_missing_extra_names_its_install_command(result, cli, monkeypatch):
    for package in ("xarray", "distributed"):
        monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(smcg_sim.InputError, match=r'pip install "\.\[xarray\]"'):
        result.to_xarray()
    outcome = cli("run", "out.h5", "--scheduler", "tcp://127.0.0.1:0", status=2)
    assert 'pip install ".[dask]"' in outcome.stderr
