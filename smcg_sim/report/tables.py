"""Rows of figures as aligned text, CSV, JSON, LaTeX or Markdown."""

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

Row = dict[str, Any]

LATEX = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "∞": r"$\infty$",
    "−": "$-$",
    "°": r"$^\circ$",
    "×": r"$\times$",
    "²": "$^2$",
    "√": r"$\surd$",
    "ς": r"$\varsigma$",
    "ϱ": r"$\varrho$",
    "ℓ": r"$\ell$",
    "µ": r"$\mu$",
    "λ": r"$\lambda$",
    "Λ": r"$\Lambda$",
    "ο": "o",
    "₀": "$_0$",
    "₁": "$_1$",
}
LATEX |= {
    letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$"
    for letter in "αβγδεζηθικμνξπρστυφχψω"
}
LATEX |= {letter: f"$\\{unicodedata.name(letter).split()[-1].title()}$" for letter in "ΓΔΘΞΠΣΥΦΨΩ"}


class Column(NamedTuple):
    heading: str
    cell: Callable[[Row], str]
    left: bool = False


class Table(NamedTuple):
    """People get the columns, rounded. Programs get the rows, in full."""

    columns: Sequence[Column]
    rows: Sequence[Row]

    def render(self, form: str) -> str:
        writers = {
            "table": _text,
            "csv": _csv,
            "json": _json,
            "latex": _latex,
            "markdown": _markdown,
        }
        return writers[form](self)

    def cells(self) -> list[list[str]]:
        headings = [column.heading for column in self.columns]
        return [headings, *([column.cell(row) for column in self.columns] for row in self.rows)]


def number(value: float | None, form: str = ".2f") -> str:
    return "-" if value is None or math.isnan(value) else f"{value:{form}}"


def figure(heading: str, key: str, form: str = ".2f") -> Column:
    return Column(heading, lambda row: number(row[key], form))


def words(heading: str, key: str) -> Column:
    return Column(heading, lambda row: str(row[key]), left=True)


def span(heading: str, low: str, high: str) -> Column:
    return Column(
        heading, lambda row: "-" if math.isnan(row[low]) else f"{row[low]:.2f} to {row[high]:.2f}"
    )


def _text(table: Table) -> str:
    cells = table.cells()
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    pads = [str.ljust if column.left else str.rjust for column in table.columns]
    return "\n".join(
        "  ".join(
            pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True)
        ).rstrip()
        for line in cells
    )


def _csv(table: Table) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, list):
            return " ".join("never" if item is None else str(item) for item in value)
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
            return f"'{value}"  # or a spreadsheet would run it as a formula
        return value

    text = io.StringIO()
    lines = [list(table.rows[0]), *(map(cell, row.values()) for row in table.rows)]
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue().removesuffix("\n")


def _json(table: Table) -> str:
    def cell(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(
        [{key: cell(value) for key, value in row.items()} for row in table.rows], indent=2
    )


def _latex(table: Table) -> str:
    escapes = str.maketrans(LATEX)
    lines = [
        " & ".join(cell.translate(escapes) for cell in line) + r" \\" for line in table.cells()
    ]
    alignment = "".join("l" if column.left else "r" for column in table.columns)
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\hline",
            lines[0],
            r"\hline",
            *lines[1:],
            r"\hline",
            r"\end{tabular}",
        ]
    )


def _markdown(table: Table) -> str:
    cells = [[re.sub(r"([|*\\])", r"\\\1", cell) for cell in line] for line in table.cells()]
    cells.insert(1, ["---" if column.left else "--:" for column in table.columns])
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
