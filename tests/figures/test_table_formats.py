"""Tables for a paper."""

import json
import random
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import scene

import smcg_sim
from smcg_sim.figures import markup
from smcg_sim.figures.tables import Column, Table, text_column

SWEEP = {
    "snr_db": {"set": "desired.snr_db", "values": [0, 20]},
    "m": {"set": "array.elements", "values": [12, 16]},
}
HOSTILE = [
    *(
        "ℓ₂ ≤ 1 → x",
        "[1] *",
        "*",
        "$5_a%",
        "$5 or $6",
        "a--b !` ?`",
        "Müller–Łukasz ǖ í ά",
        "中文 🙂",
    ),
    *(r"$\lambda_1 \le 0.9$", r"$\hat{\mathbf{R}}^{-1}$", "$x^2^3$", "$x'^2'$", "$a}{b$", "$a&b$"),
    *(r"$\input{x}$", r"\end{tabular}", r"$\frac{1}$", r"$\text{é 中}$", r"$\left(a$", "^^M", "\\"),
]


def table_of(labels):
    bold = Column("best", lambda row: row["label"], best=lambda row: True)
    return Table([text_column("label", "label"), bold], [{"label": label} for label in labels])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_any_label_compiles_with_no_package():
    rng = random.Random(0)
    commands = [f"\\{name}" for name in sorted(markup.FORMULA_COMMANDS)]
    wrappers = [f"\\{name}" for name in (*markup.WITH_ARGUMENT, "frac", "text", "mathbb")]
    pieces = [*"{}{}^_^_'ab1 $%~é≤中", *commands[::9], *wrappers]
    characters = [*map(chr, [*range(0x500), *range(0x1D00, 0x2300), *range(0x1D400, 0x1D440)])]
    labels = [
        *HOSTILE,
        *(f"a{mark} θ{mark}{mark} ${mark}$ $a{mark}$ x{mark * 300}" for mark in markup.ACCENTS),
        *(f"{character}a" for character in markup.CHARACTERS),
        *(f"${command}{{a}}{{b}}^2$ $x^{command}$ $\\hat{command}$" for command in commands),
        *("".join(characters[n : n + 8]) for n in range(0, len(characters), 8)),
        *(f"${''.join(rng.choices(pieces, k=rng.randint(1, 6)))}$" for _ in range(1500)),
    ]
    tables = (table_of(labels[n : n + 40]).render("latex") for n in range(0, len(labels), 40))
    body = "\n\n".join(tables)
    assert body.isascii()
    Path("a.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-interaction=batchmode", "a.tex"], capture_output=True)
    log = Path("a.log").read_text(errors="replace")
    assert done.returncode == 0, log[log.find("\n!") :][:1000]
    assert "Missing character" not in log


@pytest.mark.parametrize(
    ("label", "written"),
    [
        ("ℓ₂ ≤ 1 → x", r"$\ell$\textsubscript{2} $\le$ 1 $\to$ x"),
        (r"$\lambda_1 = 2$ a_b", r"$\lambda_{1} = 2$ a\_b"),
        (r"$\mathbb C^m_\text{λ}$", r"$\mathbf{C}^{m}_\mathrm{\lambda }$"),
        ("50% & up", r"50\% \& up"),
        ("$5 or $6", r"\$5 or \$6"),
        ("café", r"caf\'e"),
        ("cafe\u0301", r"caf\'e"),
        ("Nguyễn", r"Nguy$\tilde{\mbox{\^e}}$n"),
        ("Việt", r"Vi$\hat{\mbox{\d{e}}}$t"),
        ("θ\u0302", r"$\hat{\mbox{$\theta$}}$"),
    ],
)
def test_latex_keeps_a_labels_meaning(label, written, caplog):
    assert markup.latex(label) == written and not caplog.text


def test_what_latex_cannot_set_is_reported(caplog):
    assert markup.latex("中") == "{[}U+4E2D]" and "U+4E2D" in caplog.text
    assert markup.latex(r"$\foo$") == r"\$\textbackslash{}foo\$" and "set as text" in caplog.text


@pytest.mark.parametrize("formula", [r"\input{x}", "a}{b", "x^2^3", "^^M", "a&b", "5%", r"a\\b"])
def test_a_formula_that_could_do_harm_is_text(formula):
    assert markup.latex(f"${formula}$").startswith(r"\$")


def test_markdown_and_html_keep_labels_as_text():
    table = table_of(["a|b <i>*", "_x_ snr_db $5", r"$|w|_2$"])
    assert [line.split(" | ")[0] for line in table.render("markdown").splitlines()[2:]] == [
        r"| a\|b \<i>\*",
        r"| \_x\_ snr_db \$5",
        r"| $\vert w\vert _2$",
    ]
    assert ElementTree.fromstring(table.render("html")).find(".//td").text == "a|b <i>*"


def test_a_sweep_across_the_columns_marks_the_best_of_each(cli):
    result = smcg_sim.run(scene(["sg", "rls", "sm-cg"], sweep=SWEEP), "out.h5")

    def shown(*options):
        return cli("show", "out.h5", "--across", "snr_db", *options).stdout

    sinr = np.reshape([row["sinr_db"] for row in result.summary()], (2, 2, 3))
    rows = json.loads(shown("--format", "json"))
    assert [(row["m"], row["algorithm"]) for row in rows[2:4]] == [(12, "sm-cg"), (16, "sg")]
    assert [row["snr_db=20"] for row in rows] == sinr[1].ravel().tolist()
    for form, mark in (("markdown", "**"), ("latex", r"\textbf{"), ("table", "*")):
        text = shown("--format", form).replace("$-$", "-")
        assert all(f"{mark}{best:.2f}" in text for best in sinr.max(axis=-1).flat)
        assert text.count(mark) == 4 * (1 + (form == "markdown"))
    rates = shown("--view", "updates", "--at", "m=16", "--only", "rls", "--only", "sm-cg")
    assert [line.count("*") for line in rates.splitlines()[2:]] == [0, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--across", "snr"], "did you mean snr_db"),
        (["--across", "snapshot"], "report_at"),
        (["--across", "m", "--against", "rls"], "leave out"),
        (["--across", "m", "--view", "ber"], "metrics: [ber]"),
        (["--view", "updates"], "--across AXIS"),
    ],
)
def test_a_table_that_cannot_be_made_is_refused(cli, options, message):
    smcg_sim.run(scene(["rls"], sweep=SWEEP, runs=2), "out.h5")
    assert message in cli("show", "out.h5", *options, status=2).stderr
