"""Figures and tables of reported snapshots, metrics, batch methods and styles, and from Python."""

import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import CONFIGS, command, scene
from numpy.testing import assert_allclose

import smcg_sim
from smcg_sim.algorithms.registry import ALGORITHMS
from smcg_sim.core.plugins import load_plugin
from smcg_sim.figures.styles import BY_TYPE
from smcg_sim.plugin import Field, Metric, register
from smcg_sim.simulation.study.study import Study

SWEEP = {"snr_db": {"set": "desired.snr_db", "values": [-5, 0]}}
SPARSE = {"report_at": [20, 50, 150], "metrics": ["mse", "ber"], "average": "db"}


@pytest.fixture(scope="module")
def sparse():
    return smcg_sim.run(scene(["rls", "smi"], sweep=SWEEP, runs=40, **SPARSE))


def points_in(path):
    return {row["label"]: row for row in csv.DictReader(Path(path).read_text().splitlines())}


@pytest.mark.parametrize(("view", "key"), [("sinr", "sinr_db"), ("mse", "mse_db"), ("BER", "ber")])
def test_reported_snapshots_and_metrics_are_drawn_as_they_are(sparse, view, key):
    (axes,) = sparse.plot(view=view, at={"snr_db": 0}).axes
    assert_allclose(axes.lines[1].get_xydata().T, [[20, 50, 150], getattr(sparse, key)[1, 1]])
    assert [line.get_label() for line in axes.lines[:2]] == ["rls (100%)", "smi"]
    assert axes.get_yscale() == ("log" if key == "ber" else "linear")
    (axes,) = sparse.plot(view=view).axes
    assert_allclose(axes.lines[0].get_ydata(), getattr(sparse, key)[:, 0, -1])
    assert "Steady" not in axes.get_ylabel()


def test_their_tables(sparse):
    table = sparse.table()
    headings = table.cells()[0]
    assert {"SINR at 150 (dB)", "MSE (dB)", "BER"} <= set(headings)
    assert "converges after" not in headings and "averaged in dB" in repr(table)
    assert table.rows == sparse.summary()
    across = sparse.table(across="snapshot", view="mse", at={"snr_db": 0})
    assert [row["snapshot=50"] for row in across.rows] == sparse.mse_db[1, :, 1].tolist()
    assert f"*{sparse.mse_db[1, :, 1].min():.2f}" in across.render()


def test_long_traces_are_averaged_as_the_runs_were():
    result = smcg_sim.run(scene(["rls"], snapshots=2000, average="db", runs=2))
    drawn = result.plot().axes[0].lines[0].get_ydata()
    assert_allclose(drawn, result.sinr_db.reshape(-1, 2).mean(axis=1))


def test_the_summary_says_when_there_is_no_steady_state(cli):
    slow = {"type": "sg", "step": 3e-5}
    result = smcg_sim.run(scene([slow, "das"], runs=100), "out.h5")
    shown = cli("show", "out.h5")
    assert ["still changing" in line for line in shown.stdout.splitlines()[2:]] == [True, False]
    assert "No steady state for sg:" in shown.stderr
    assert result.plot(view="distribution").axes[0].get_xlabel() == "Final SINR (dB)"


def test_a_plugins_metric_has_a_view_and_a_number_called_bound_has_none():
    @register
    class WeightNorm(Metric):
        type: str = "weight-norm"

        def measure(self, x):
            return np.linalg.norm(x.weights, axis=-1)

    @register
    class Capped(ALGORITHMS["das"]):
        type: str = "capped"
        bound: float = Field(2.0)

        @staticmethod
        def update(s, x):
            s.w = s.bound * s.a

    result = smcg_sim.run(scene(["capped"], metrics=["weight-norm"], runs=2))
    assert_allclose(result.plot(view="weight-norm").axes[0].lines[0].get_ydata(), 1)
    assert result.table().cells()[1][-1] == "1"
    with pytest.raises(smcg_sim.InputError, match="has a bound"):
        result.plot(view="bound")


def test_cost_comes_from_the_file_and_leaves_nobody_out():
    for name in ("ccm_sg", "projection"):
        load_plugin(CONFIGS / f"{name}.py")
    settings = scene(["sm-cg", "smi", "ccm-sg", "projection"], report_at=[200], runs=2)
    result = smcg_sim.run(settings, "out.h5")
    counts = {row["algorithm"]: row for row in result.operations().rows}
    assert counts["smi"]["update_rate"] == 0.1  # as `every` has it, not 1 in 200
    assert "projection" in result.operations().notes[0]
    result.plot(view="cost", output="a.csv")
    costs = [float(row["x"]) for row in points_in("a.csv").values()]
    assert_allclose(costs, [row["total_multiplications"] for row in counts.values()])
    assert np.isnan(costs).tolist() == [False, False, False, True]

    said = command("plot", "out.h5", "--view", "cost", "-o", "a.csv").stderr
    assert "ccm-sg, projection" in said and "--plugin" in said
    alone = points_in("a.csv")
    assert_allclose([float(row["x"]) for row in alone.values()], [*costs[:2], np.nan, np.nan])
    assert_allclose([float(row["y"]) for row in alone.values()], result.sinr_db[:, -1])


def test_a_scenarios_styles_change_the_look_and_not_the_study(cli, caplog):
    styles = {"rls": {"label": "$R$", "color": "navy", "marker": "D", "hollow": False}, "sgg": {}}
    plain, styled = scene(["rls", "sg"]), scene(["rls", "sg"], styles=styles)
    assert Study.of(plain).identity == Study.of(styled).identity
    result = smcg_sim.run(styled, "out.h5")
    first, second = result.plot(rates=False).axes[0].lines[:2]
    assert [getattr(first, f"get_{key}")() for key in ("label", "mfc", "marker")] == [
        "$R$",
        "navy",
        "D",
    ]
    assert second.get_color() == BY_TYPE["sg"]["color"] and "did you mean sg?" in caplog.text
    assert "\n$R$ &" in cli("show", "out.h5", "--format", "latex").stdout
    assert json.loads(cli("show", "out.h5", "--format", "json").stdout)[0]["algorithm"] == "rls"
    cli("replay", "out.h5", "--restyle", "sg={color: '#123456'}", "-o", "a.svg")
    assert all(colour in Path("a.svg").read_text("utf-8") for colour in ("#000080", "#123456"))
    with pytest.raises(smcg_sim.InputError, match=r"styles\.rls\.marker: .* write one of"):
        Study.of(plain | {"styles": {"rls": {"marker": "circle"}}})


def test_restyling_a_finished_study_computes_no_run(monkeypatch):
    smcg_sim.run(scene(["rls"]), "out.h5")
    monkeypatch.delattr("smcg_sim.simulation.study.runner.Runner.run_each")
    smcg_sim.run(scene(["rls"], styles={"rls": {"color": "navy"}}), "out.h5")
    for figure in (smcg_sim.plot("out.h5"), smcg_sim.replay("out.h5").plot()):
        assert figure.axes[0].lines[0].get_color() == "navy"
    assert not Path("out.1.h5").exists()


def test_a_notebook_shows_the_table_and_the_figure(sparse):
    page = ElementTree.fromstring(f"<div>{sparse._repr_html_()}</div>")
    assert [[cell.text for cell in row] for row in page.iter("tr")] == sparse.table().cells()
    assert sparse.plot()._repr_png_()[1:4] == b"PNG"


def test_a_replay_draws_its_beampatterns(sparse):
    run = smcg_sim.replay(sparse, at={"snr_db": 0})
    x, y = run.plot(snapshot=50, only="rls").axes[0].lines[0].get_data()
    assert_allclose(y, run.beampattern(x, 50)[0])


@pytest.mark.parametrize(
    "call",
    [
        lambda result: result.plot(3),
        lambda result: result.plot(only=[["rls"]]),
        lambda result: result.table(percentiles="high"),
        lambda result: result.table(across=["snr_db"]),
        lambda result: result.table().render("word"),
        lambda result: result.percentiles("5"),
        lambda result: result.difference(0, 1),
        lambda result: smcg_sim.replay(result, at={"snr_db": 0}).plot(snapshot="last"),
        lambda result: smcg_sim.replay(result, at={"snr_db": 0}).beampattern("all"),
        lambda result: smcg_sim.replay(result, at={"snr_db": 0}).beampattern([0], 2.5),
    ],
)
def test_a_wrong_type_is_an_input_error(sparse, call):
    with pytest.raises(smcg_sim.InputError):
        call(sparse)
