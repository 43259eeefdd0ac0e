"""Labels and names stay text in reports, tables and figures. A real parser reads the Markdown."""

import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import scene

import smcg_sim
from smcg_sim.bench import bench, tune
from smcg_sim.figures import drawing
from smcg_sim.figures.markup import markdown
from smcg_sim.figures.tables import Table, text_column
from smcg_sim.simulation.study.study import Study

markdown_it = pytest.importorskip("markdown_it")
READER = markdown_it.MarkdownIt("commonmark").enable(["table", "strikethrough"])
PLAIN = [
    *("*SG* <img src=x>", "[a](b)", "![a](b)", "`a`", "~~a~~", "_a_ __b__", "a|b", "&lt; &#60;"),
    *("# a", "a #", "> a", "- a", "+ a", "1. a", "2) a", "---", "<!-- a", "a\\", "\\*a\\*", "$5"),
    *(r"$\href{javascript:a}{b}$", "$a`b`$", "$a&lt;b$", "http://a.b", "=A1", "a: {b} #c", "1e3"),
]
FORMULAS = ["$<img src=x>$", "$[a](b)$", "$[a$](b)", "$a*b*c$", r"$\|w\|$", "$a|b$"]


def shown(document):
    """Return each stretch of text as a reader sees it, and the kinds of element that there are."""
    blocks = READER.parse(document)
    inlines = [block.children for block in blocks if block.type == "inline"]
    kinds = {token.type for token in [*blocks, *(token for line in inlines for token in line)]}
    return ["".join(token.content for token in line) for line in inlines], kinds


@pytest.mark.parametrize("place", ["{}", "- {}", "# {}", "| a |\n|---|\n| {} |"])
def test_markdown_shows_a_label_as_typed(place):
    _, expected = shown(place.format("word"))
    for label in PLAIN + FORMULAS:
        texts, kinds = shown(place.format(markdown(label)))
        assert kinds == expected, label
        assert texts[-1] == label or label in FORMULAS


def test_a_formula_keeps_its_meaning_in_markdown():
    assert markdown(r"$\lambda<1$, $w^*$, $\|w\|$") == r"$\lambda\lt 1$, $w^\ast$, $\Vert w\Vert$"
    assert markdown("www.a.b http://a.b") == r"www\.a.b http\://a.b"
    assert [markdown(cell) for cell in ("-", "-1.50", "-inf to 2")] == ["-", "-1.50", "-inf to 2"]


def test_a_name_from_a_file_stays_on_its_line_and_is_no_formula():
    table = Table([text_column("name", "name")], [{"name": "a\n<b>\x1b[2J"}, {"name": " =A1"}])
    assert shown(table.render("markdown"))[0][1] == "a <b> [2J"
    assert table.render().splitlines()[2] == "a <b> [2J"
    assert table.render("csv").endswith("' =A1")


def test_a_leaderboard_keeps_labels_and_file_names_as_text():
    label, suite, name = "*SG* <img src=x> $5", Path("<b>my *suite*"), "=<i>one\n"
    suite.mkdir()
    (suite / f"{name}.yaml").write_text(json.dumps(scene(["das"], runs=2, snapshots=40)))
    board = bench(suite, "out", algorithms=[{"type": "sg", "step": 50, "label": label}])
    texts, kinds = shown(Path("out/report.md").read_text("utf-8"))
    assert not kinds & {"html_inline", "html_block", "em_open", "link_open"}
    diverged = f"{label} diverged in 2 of its runs, which count as SINR 0."
    assert {f"Leaderboard of {suite}", "=<i>one_", label, diverged} <= set(texts)
    cells = list(csv.DictReader(Path("out/cells.csv").read_text("utf-8").splitlines()))
    assert {(cell["algorithm"], cell["scene"]) for cell in cells} >= {(label, "'=<i>one_")}
    for view, text in {"ranking": label, "multiplications": f"{label} tuned"}.items():
        board.plot(view, "a.svg")
        nodes = ElementTree.parse("a.svg").findall(".//{*}text")
        assert text in " ".join("".join(node.itertext()) for node in nodes)


def test_a_tuned_scenario_keeps_its_labels():
    labels = [*PLAIN, "null", "true", "007", "λ"]
    algorithms = [{"type": "das", "label": label} for label in labels]
    tune(scene([*algorithms, {"type": "sg", "label": "a: [b"}], runs=1, snapshots=10), "out.yaml")
    assert [each.label for each in Study.of("out.yaml").scenario.algorithms] == [*labels, "a: [b"]


def test_a_letter_that_the_font_lacks_is_drawn_from_another(monkeypatch, caplog):
    result = smcg_sim.run(scene([{"type": "das", "label": "\N{CIRCLED LATIN CAPITAL LETTER A}"}]))
    monkeypatch.setattr(drawing, "FALLBACK_FONTS", ["No Such Font"])
    result.plot(output="a.png")
    assert "Name a font that has it" in caplog.text
    caplog.clear()
    monkeypatch.setattr(drawing, "FALLBACK_FONTS", ["No Such Font", "STIXGeneral"])
    result.plot(output="a.pdf")
    assert not caplog.text and b"STIXGeneral" in Path("a.pdf").read_bytes()
