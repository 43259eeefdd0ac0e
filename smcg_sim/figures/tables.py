"""Rows of numbers as aligned text, CSV, JSON, LaTeX, Markdown or HTML."""

import csv
import html
import io
import json
import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

from smcg_sim.core.errors import InputError, suggest
from smcg_sim.figures.markup import latex, markdown

Row = dict[str, Any]

CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")  # a label from a file's name may have one


class Column(NamedTuple):
    heading: str
    cell: Callable[[Row], str]
    left: bool = False
    best: Callable[[Row], bool] | None = None  # which cells to mark


class Table(NamedTuple):
    """A table. Formats for reading show the rounded `columns`; CSV and JSON hold all of `rows`."""

    columns: Sequence[Column]
    rows: Sequence[Row]
    notes: Sequence[str] = ()  # what a reader must know; the commands print them as notices

    def render(self, form: str = "table") -> str:
        """Return the table as table (aligned text), csv, json, latex, markdown or html."""
        if str(form) not in WRITERS:
            raise InputError(f"there is no format {form}; {suggest(form, WRITERS)}")
        return WRITERS[form](self)

    def cells(self, escape: Callable[[str], str] = str, mark: str = "{}") -> list[list[str]]:
        """Return the headings and each row's cells, escaped, with the best ones in `mark`."""

        def cell(column: Column, row: Row) -> str:
            text = escape(CONTROL.sub(" ", column.cell(row)))
            return mark.format(text) if column.best and column.best(row) else text

        headings = [escape(column.heading) for column in self.columns]
        return [headings, *([cell(column, row) for column in self.columns] for row in self.rows)]

    def __repr__(self) -> str:
        return "\n".join([_text(self), *self.notes])

    def _repr_html_(self) -> str:
        return _html(self) + "".join(f"\n<p>{html.escape(note)}</p>" for note in self.notes)


def number(value: float | None, form: str = ".2f") -> str:
    return "-" if value is None or math.isnan(value) else f"{value:{form}}"


def number_column(heading: str, key: str, form: str = ".2f") -> Column:
    return Column(heading, lambda row: number(row[key], form))


def text_column(heading: str, key: str) -> Column:
    return Column(heading, lambda row: str(row[key]), left=True)


def interval_column(heading: str, low: str, high: str) -> Column:
    return Column(
        heading, lambda row: "-" if math.isnan(row[low]) else f"{row[low]:.2f} to {row[high]:.2f}"
    )


def _text(table: Table) -> str:
    cells = table.cells(mark="*{}")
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
    def cell(value: object) -> object:
        if isinstance(value, list):
            return " ".join("never" if item is None else str(item) for item in value)
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{value}"  # or a spreadsheet would run it as a formula
        return value

    text = io.StringIO()
    lines = [list(table.rows[0]), *(map(cell, row.values()) for row in table.rows)]
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue().removesuffix("\n")


def _json(table: Table) -> str:
    def cell(value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(
        [{key: cell(value) for key, value in row.items()} for row in table.rows], indent=2
    )


def _latex(table: Table) -> str:
    @cache  # a label that cannot be set is then reported once
    def escape(cell: str) -> str:
        return latex(re.sub(r"(?:^|(?<= ))-(?=\d|inf)", "−", cell) if _is_number(cell) else cell)

    headings, *rows = (" & ".join(line) + r" \\" for line in table.cells(escape, r"\textbf{{{}}}"))
    alignment = "".join("l" if column.left else "r" for column in table.columns)
    body = "\n".join([r"\hline", headings, r"\hline", *rows, r"\hline"])
    return f"\\begin{{tabular}}{{{alignment}}}\n{body}\n\\end{{tabular}}"


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"([-+.\d%e ]|inf|to)+", cell))


def _markdown(table: Table) -> str:
    cells = table.cells(markdown, "**{}**")
    cells.insert(1, ["---" if column.left else "--:" for column in table.columns])
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _html(table: Table) -> str:
    sides = ["left" if column.left else "right" for column in table.columns]

    def line(tag: str, cells: list[str]) -> str:
        pairs = zip(sides, cells, strict=True)
        inner = (f'<{tag} style="text-align: {side}">{cell}</{tag}>' for side, cell in pairs)
        return f"<tr>{''.join(inner)}</tr>"

    headings, *rows = table.cells(html.escape, "<b>{}</b>")
    body = "\n".join(line("td", row) for row in rows)
    return f"<table>\n<thead>{line('th', headings)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


WRITERS = {
    "table": _text,
    "csv": _csv,
    "json": _json,
    "latex": _latex,
    "markdown": _markdown,
    "html": _html,
}
ALGORITHM = text_column("algorithm", "algorithm")
UPDATES = number_column("updates", "update_rate", ".1%")
