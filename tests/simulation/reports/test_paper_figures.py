"""Figures for a paper: their size, type, styles and numbers."""

import csv
import errno
import os
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from helpers import CONFIGS, ROOT, scene
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import smcg_sim
from smcg_sim.algorithms.registry import ALGORITHMS
from smcg_sim.figures.styles import BY_TYPE, line_styles_of
from smcg_sim.simulation.reports.curves import plot

NINE = ["sg", "sm-sg", "ap", "sm-ap", "rls", "sm-rls", "cg", "ds-cg", "sm-cg"]
SWEEP = {"snr_db": {"set": "desired.snr_db", "values": [0, 10]}}


@pytest.fixture(scope="module")
def nine():
    return smcg_sim.run(scene(NINE))


def curves(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def in_grey(line):
    return line.get_marker(), line.get_fillstyle(), line.get_markerfacecolor() == "white"


def look(line):
    return line.get_color(), line.get_linestyle(), *in_grey(line)


def columns(path):
    names, *rows = csv.reader(Path(path).read_text().splitlines())
    return dict(zip(names, np.array(rows, float).T, strict=True))


@pytest.mark.parametrize("view", ["sinr", "updates", "bound", "distribution", "cost"])
def test_a_column_wide_figure_is_exact_and_all_its_text_is_in_it(nine, view):
    with matplotlib.rc_context({"savefig.bbox": "tight", "pdf.fonttype": 3}):  # the user's own
        figure = plot(nine, view=view, width=88)
        figure.savefig("a.pdf")
    pdf = Path("a.pdf").read_bytes()
    assert float(re.search(rb"MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(88 / 25.4 * 72)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert min(text.get_size() for text in figure.findobj(Text) if text.get_text()) >= 8
    figure.draw_without_rendering()
    used, (axes,) = figure.get_tightbbox(), figure.axes
    assert (used.min >= 0).all() and (used.max <= figure.get_size_inches()).all()
    assert axes.get_position().width > 0.75
    if view != "cost":
        assert figure.legends[0].get_window_extent().y1 < axes.xaxis.get_tightbbox().y0


def test_an_algorithm_keeps_its_look_and_differs_in_grey(nine):
    whole = curves(plot(nine, rates=False))
    assert len({in_grey(whole[name]) for name in NINE}) == 9
    other = smcg_sim.run(scene([{"type": "sm-cg", "label": "Ours"}, "rls"], sweep=SWEEP))
    for figure, label in (
        (plot(nine, only="sm-cg", view="bound", rates=False), "sm-cg"),
        (plot(other, rates=False), "Ours"),
    ):
        assert look(curves(figure)[label]) == look(whole["sm-cg"])


def test_every_built_in_type_has_a_look_and_others_get_one_by_name():
    assert ALGORITHMS.keys() <= BY_TYPE.keys()
    assert len(
        {(each["marker"], each["markerfacecolor"] == "white") for each in BY_TYPE.values()}
    ) == len(BY_TYPE)
    several = [{"type": "rls", "label": f"RLS {n}"} for n in range(8)]
    found = line_styles_of([*several, {"type": "rls", "label": "RLS"}])
    assert found[-1] == BY_TYPE["rls"] and len({each["color"] for each in found}) == 9
    assert line_styles_of([*several, {"type": "mine"}])[-1] == line_styles_of([{"type": "mine"}])[0]


@pytest.mark.parametrize(("count", "keys"), [(11, ()), (44, ("linestyle",)), (121, ("color",))])
def test_many_algorithms_of_one_type_stay_apart(count, keys):
    found = line_styles_of([{"type": "mine", "label": f"mine {n}"} for n in range(count)])
    looks = {
        (each["marker"], each["markerfacecolor"] == "white", *(each[key] for key in keys))
        for each in found
    }
    assert len(looks) == count


def test_labels_may_hold_mathematics_and_a_stray_dollar_stays(nine):
    texts = {"sg": r"$\lambda_1 \le 1$ for $5", "ap": "$5 or $6", "rls": r"_x $\nonsense$"}
    restyle = {label: {"label": text} for label, text in texts.items()}
    figure = plot(nine, only=list(texts), restyle=restyle, rates=False, title="$_$", output="a.pdf")
    assert [text.get_text() for text in figure.legends[0].get_texts()[:3]] == [
        r"$\lambda_1 \leq 1$ for \$5",
        r"\$5 or \$6",
        r"_x \$\nonsense\$",
    ]


def test_the_options(nine):
    Path("my.mplstyle").write_text("font.family: STIXGeneral\nsavefig.bbox: tight\n")
    options = {"xlim": (2, 100), "ylim": (None, 12), "title": "T", "logx": True, "legend": "none"}
    (axes,) = plot(nine, bands=False, optimum=False, style="my.mplstyle", **options).axes
    assert (axes.get_xlim(), axes.get_ylim()[1], axes.get_xscale()) == ((2, 100), 12, "log")
    assert axes.get_title() == "T" and axes.title.get_fontfamily() == ["STIXGeneral"]
    assert len(axes.lines) == 9 and not axes.collections
    assert axes.get_legend() is None and not axes.figure.legends
    assert all(2 <= x <= 100 for line in axes.lines for x in line.get_xdata()[line.get_markevery()])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 8.8}, "at least 40"),
        ({"width": "wide"}, "write a number"),
        ({"widht": 88}, "did you mean width"),
        ({"ylim": 5}, "write a list"),
        ({"ylim": (1, 1)}, "the same"),
        ({"logy": True}, "not positive"),
        ({"logx": True, "xlim": (0, 9)}, "positive ends"),
        ({"view": "cots"}, "did you mean cost"),
        ({"view": 3.5}, "no view"),
        ({"at": 3}, "keys with values"),
        ({"at": {"m": 4}}, "no sweep axis m"),
        ({"style": "none.mplstyle"}, "no style file"),
        ({"restyle": {"rls": {"color": "reed"}}}, "not a known colour"),
        ({"restyle": {"rsl": {}}}, "did you mean rls"),
        ({"broadside": True}, "no angle"),
        ({"ax": "left"}, "matplotlib Axes"),
        ({"output": 3}, "path"),
    ],
)
def test_a_bad_option_is_refused(nine, options, message):
    with pytest.raises(smcg_sim.InputError, match=message):
        plot(nine, **options)


def test_panels_share_a_legend_only_if_it_is_the_same():
    sweep = SWEEP | {"m": {"set": "array.elements", "values": [12, 16]}}
    result = smcg_sim.run(scene(["rls", "sm-cg"], sweep=sweep))
    shared, separate = (plot(result, width=181, rates=rates) for rates in (False, True))
    assert len(shared.legends) == 1 and not any(axes.get_legend() for axes in shared.axes)
    assert not separate.legends
    for axes in separate.axes:
        assert axes.get_legend().get_window_extent().y1 < axes.xaxis.get_tightbbox().y0


def test_a_figure_that_is_too_small_for_its_text_is_reported_once(nine, caplog):
    plot(nine, width=88, output="a.png")
    assert not caplog.text
    plot(nine, width=40, height=30, output="a.png")
    assert caplog.text.count("too small for its text") == 1


def test_a_dip_is_not_clipped_but_the_first_climb_squashes_nothing():
    (axes,) = plot(smcg_sim.run(CONFIGS / "fig5_bounds.yaml", runs=10)).axes
    assert axes.get_ylim()[0] > 0 > axes.lines[0].get_ydata()[0]
    result = smcg_sim.run(CONFIGS / "fig4_dscg.yaml", runs=10)
    (axes,) = plot(result).axes
    assert axes.get_ylim()[0] < min(line.get_ydata()[20:].min() for line in axes.lines) < -2


def test_a_new_method_is_laid_over_a_finished_study(cli):
    old = smcg_sim.run(scene(["rls", "sg"], name="old", sweep=SWEEP), "old.h5")
    new = smcg_sim.run(scene(["sm-cg", "rls"], name="new", sweep=SWEEP), "new.h5")
    assert cli("plot", "old.h5", "new.h5", "--no-bands", "-o", "a.csv").stderr == ""
    found = columns("a.csv")
    assert list(found) == ["x", "rls", "sg", "sm-cg", "Optimum_MVDR"]
    assert_allclose(found["sg"], [row["sinr_db"] for row in old.summary()[1::2]])
    assert_allclose(found["sm-cg"], [row["sinr_db"] for row in new.summary()[::2]])

    smcg_sim.run(scene(["rls"], name="loud", inr=40), "loud.h5")
    assert "--at snr_db=0" in cli("plot", "old.h5", "loud.h5", status=2).stderr
    said = cli("plot", "old.h5", "loud.h5", "--at", "snr_db=10", "-o", "a.csv").stderr
    assert said == "The scenarios of old and loud differ: interferers[0].inr_db is 30 and 40.\n"
    assert {"rls_old", "rls_loud"} <= columns("a.csv").keys()


def test_the_csv_holds_the_numbers_of_traces_and_distributions(nine):
    plot(nine, output="a.csv")
    found = columns("a.csv")
    assert_allclose(
        [found[name] for name in ("x", "rls", "rls_low", "Optimum_MVDR")],
        [nine.snapshot, nine.sinr_db[4], nine.sinr_low_db[4], nine.optimum_sinr_db],
    )
    plot(nine, view="distribution", output="a.csv")
    found = columns("a.csv")
    assert_allclose(found["rls_x"][1:], np.sort(nine.run_sinr_db[4]))
    assert_allclose(found["rls"], np.linspace(0, 100, 13))


def test_the_csv_leaves_out_the_users_own_curves(nine):
    axes = Figure().subplots()
    axes.plot([0, 200], [0, 0], label="Theory")
    plot(nine, ax=axes, only="rls", bands=False, output="a.csv")
    assert list(columns("a.csv")) == ["x", "rls", "Optimum_MVDR"]


def test_a_scan_shows_every_channel():
    noise = np.random.default_rng(0).normal(size=(500, 48)).view(complex)
    level = smcg_sim.scan(noise).plot().axes[1].lines[0]
    assert len(level.get_xdata()) == 24 and level.get_markevery() is None


def test_angles_from_broadside(cli):
    sweep = {"doa": {"set": "interferers[0].doa_deg", "values": [30, 70]}}
    settings = scene(["rls"], sweep=sweep, interferers=[{"doa_deg": 30, "inr_db": 30}])
    result = smcg_sim.run(settings, "out.h5")
    plot(result, broadside=True, output="a.csv")
    assert_allclose(columns("a.csv")["x"], [20, 60])
    assert_allclose(columns("a.csv")["rls"], [row["sinr_db"] for row in result.summary()[::-1]])
    assert "60.00" in cli("replay", "out.h5", "--at", "doa=30", "--broadside", "-o", "a.csv").stdout
    found = columns("a.csv")
    expected = smcg_sim.replay(result, at={"doa": 30}).beampattern(90 - found["x"])[0]
    assert_allclose(found["rls"], expected, atol=1e-4)
    assert (found["x"][0], found["x"][-1]) == (-90, 90)


def test_it_draws_into_a_users_axes(nine):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    left.plot([0, 200], [0, 0], label="Theory")
    assert plot(nine, ax=left, only="rls", optimum=False) is figure and not right.lines
    assert [text.get_text() for text in left.get_legend().get_texts()] == ["Theory", "rls (100%)"]


@pytest.mark.parametrize("view", ["sinr", "updates", "bound", "distribution", "cost"])
def test_a_file_of_format_1_is_drawn(cli, view):
    cli("plot", ROOT / "tests" / "format_1" / "result.h5", "--view", view, "-o", "a.svg")
    assert "SM-CG λ=0.9" in Path("a.svg").read_text("utf-8")


@pytest.mark.parametrize("name", ["a.png", "a.pdf", "a.svg", "a.csv"])
@pytest.mark.parametrize("command", ["plot", "replay"])
def test_a_full_disk_leaves_the_old_figure_whole(cli, monkeypatch, command, name):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    smcg_sim.run(scene(["rls"], runs=2), "out.h5")
    Path(name).write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space" in cli(command, "out.h5", "-o", name, status=1).stderr
    assert Path(name).read_text() == "old" and sorted(os.listdir()) == [name, "out.h5"]
