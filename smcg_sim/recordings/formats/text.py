"""Reads tables of numbers from text: CSV, with any usual separator and either decimal mark."""

import csv
import json
import math
import re
import reprlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path
from statistics import mode
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError, log
from smcg_sim.recordings import limits
from smcg_sim.recordings.formats.lazy import ALL, Contents, LazyArray, cropped
from smcg_sim.recordings.formats.storage import check_count, mapped, spooled

SUFFIXES = ".csv", ".tsv", ".txt"
BATCH_CHARACTERS = 2**20
SEPARATORS = ";", "\t", "|", ",", " "  # of two that fit equally well, the first is taken
SPELLINGS = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", "\x1a": None, "\ufeff": None})
MISSING = {"", "-", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None"}
MAX_CELL_CHARACTERS = 200
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand in some countries
Line = tuple[int, str]  # its number, and its text


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells, without quotes or surrounding spaces."""
    line = line.translate(SPELLINGS)
    cells = line.split(separator.strip(" ") or None)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end, which spreadsheets add."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def number(cell: str, decimal: str, kind: type = complex) -> complex:
    """Return a cell's value, or NaN if it is marked as missing."""
    if cell in MISSING:
        return math.nan
    if len(cell) <= MAX_CELL_CHARACTERS and "_" not in cell and (decimal == "." or "." not in cell):
        text = cell.replace(decimal, ".")
        if kind is complex:  # 1 + 2i, 1+-2i and (1+2j) are all in use
            text = re.sub(r" *([-+]) *", r"\1", re.sub(r"\*?[iI](?=\)?$)", "j", text))
        try:
            return kind(text.replace("+-", "-"))  # type: ignore[no-any-return]
        except ValueError:
            pass
    raise ValueError(
        f"{reprlib.repr(cell)} is not a number like the others; write a plain number, with "
        f"{decimal!r} as its decimal mark and no unit or thousands separator, or remove the line"
    )


def is_number(cell: str) -> bool:
    try:
        number(cell, "," if "," in cell else ".")
    except ValueError:
        return False
    return cell not in MISSING and cell.lower() not in ("i", "j")  # i and j head columns


def decimal_mark(path: Path, separator: str, rows: dict[int, list[str]], used: list[int]) -> str:
    """Return "." or ",". Raise an error if the mark might be a thousands separator."""
    cells = [(count, row[k]) for count, row in rows.items() for k in used if k < len(row)]
    marked = [(count, cell) for count, cell in cells if "," in cell or "." in cell]
    for _, cell in marked:
        if not GROUPED.fullmatch(cell):
            return "." if cell.rfind(".") > cell.rfind(",") else ","
    if marked and ("," in marked[0][1] or separator == ";"):
        raise InputError(
            f"{path}:{marked[0][0]}: {marked[0][1]} could have a decimal mark or a thousands "
            "separator; save the numbers without thousands separators, or with more decimals"
        )
    return "."


class TableLayout(NamedTuple):
    separator: str
    decimal: str
    first: int  # the number of the first line of data
    header: list[str]
    width: int
    kinds: dict[int, type]  # float or complex, for each column that has numbers


def is_text(start: bytes) -> bool:
    """Return whether a file's first bytes are lines of numbers, as raw samples never are."""
    plain = re.fullmatch(rb"[\t\r\n -~]*", start) and b"\n" in start
    return bool(plain) and len(re.findall(rb"[-+.,;\d\s]", start)) > 0.7 * len(start)


def contents(path: Path, closing: ExitStack) -> Contents:
    """Return the table, as one variable for each column if it has a header.

    The numbers are parsed once, into a temporary binary file.
    """
    with path.open("rb") as file:
        encoding = json.detect_encoding(file.read(4))  # UTF-8, 16 or 32, with or without a mark
    with path.open(encoding=encoding, errors="replace") as stream:
        batches = _batches(path, stream)
        start = next(batches, [])
        layout = _layout(path, start[: limits.HEADER_LINES + 300])
        dtype = np.dtype(complex if complex in layout.kinds.values() else float)
        blocks = (_parsed(path, batch, layout, dtype) for batch in chain([start], batches))
        spool = spooled((block.tobytes() for block in blocks), closing)
    width = len(layout.kinds)
    rows = spool.stat().st_size // dtype.itemsize // (width + 1)
    table = mapped(spool, 0, dtype, (rows, width + 1))
    lines = _column(table, width, float)
    if not layout.header:
        return Contents("CSV", {"table": cropped(table, 1, slice(width))}, lines=lines)
    check_count(path, width, "named columns")
    variables = {}
    seen = Counter[str]()
    for k, (place, kind) in enumerate(layout.kinds.items()):
        name = "".join(layout.header[place : place + 1]) or "index"
        variables[f"{name}.{seen[name]}" if seen[name] else name] = _column(table, k, kind)
        seen[name] += 1
    return Contents("CSV", variables, columns=True, lines=lines)


def _column(table: LazyArray, k: int, kind: type) -> LazyArray:
    def read(index: tuple[slice, ...]) -> NDArray:
        values = table.read((index[0], slice(k, k + 1)))[ALL, 0]
        return values if kind is complex else values.real

    return LazyArray(table.shape[:1], np.dtype(kind), read)


def _batches(path: Path, stream: IO[str]) -> Iterator[list[Line]]:
    """Yield the lines that are not blank, in batches of about BATCH_CHARACTERS."""
    batch, size = [], 0
    for count, line in enumerate(iter(lambda: stream.readline(limits.LINE_CHARACTERS), ""), 1):
        if len(line) == limits.LINE_CHARACTERS:
            raise InputError(
                f"{path}:{count}: the line is over the limit of {limits.LINE_CHARACTERS:,} "
                "characters; write one snapshot on each line"
            )
        if line.strip(' \t\n,;"\x1a\xa0\ufeff'):
            batch.append((count, line.rstrip("\n")))
            size += len(line)
        if size > BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    yield batch


def _is_comment(line: str) -> bool:
    """Return whether a line is a comment. A spreadsheet's #N/A or #DIV/0! does not start one."""
    return bool(re.match(r"\s*(#(?![A-Z]+[/!?]|#+[,;\t])|%|//|```)", line))


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:100] if cell]
    return 2 * sum(map(is_number, filled)) > len(filled)


def _layout(path: Path, lines: list[Line]) -> TableLayout:
    """Infer the table's layout from its first lines. Later lines have to agree with it."""
    body = [line for _, line in lines if not _is_comment(line)][-20:]

    def merit(separator: str) -> tuple[int, float]:
        cells = [cell for line in body for cell in split(line[:2000], separator) if cell]
        found = sum(map(is_number, cells))
        has_split = len(cells) > len(body)
        return found > 0, found / len(cells) if has_split else 0

    separator = max(SEPARATORS, key=merit)
    rows = {count: split(line, separator) for count, line in lines if not _is_comment(line)}
    numeric = {count: cells for count, cells in rows.items() if _is_data(cells)}
    if not numeric or min(numeric) > lines[: limits.HEADER_LINES + 1][-1][0]:
        raise InputError(
            f"{path}: no row of numbers is in its first {limits.HEADER_LINES} lines; "
            "write one snapshot on each line"
        )
    first = min(numeric)
    counted = [cell for cell in numeric[first] if cell]
    is_numbering = len(counted) > 1 and counted == list(map(str, range(len(counted))))
    if is_numbering and len(numeric) > 1:
        log.info("%s:%d: this line is taken for the columns' numbers.", path, first)
        del numeric[first]
        first = min(numeric)
    width = mode(map(len, numeric.values()))
    filled = mode(len(trimmed(cells)) for cells in numeric.values())
    data = [cells for cells in numeric.values() if len(cells) == width]
    above = [
        trimmed(split(line.lstrip("#%/ "), separator)) for count, line in lines if count < first
    ]
    fitting = [cells for cells in above if filled <= len(cells) <= width]
    # A row of units may lie under the names, and has fewer different words.
    header = max(
        (cells for cells in reversed(fitting) if sum(map(bool, cells)) > 1),
        key=lambda cells: len(set(cells)),
        default=[],
    )
    kinds = _kinds(zip(*data, strict=True))
    _refuse_empty_columns(path, header or max(above, key=len, default=[]), kinds)
    skipped = [str(k) for k in range(max(kinds, default=0)) if k not in kinds]
    if skipped and not header:
        log.info(
            "%s: column %s (counted from 0) has no numbers, and is left out.",
            path,
            ", ".join(skipped),
        )
    decimal = decimal_mark(path, separator, numeric, list(kinds))
    return TableLayout(separator, decimal, first, header, width, kinds)


def _refuse_empty_columns(path: Path, header: list[str], kinds: dict[int, type]) -> None:
    """Refuse an empty column that is named like a filled one, as it is a missing channel."""
    stems = [re.sub(r"\d+", "0", name) for name in header]
    filled = {stem for k, stem in enumerate(stems) if k in kinds and re.search(r"\D0", stem)}
    for k, name in enumerate(header):
        if k not in kinds and stems[k] in filled:
            raise InputError(f"{path}: column {name} has no numbers; fill it, with 0 if it is dead")


def _kinds(columns: Iterable[tuple[str, ...]]) -> dict[int, type]:
    """Return float or complex for each column that has numbers, by its index."""
    numeric = {k: cells for k, cells in enumerate(columns) if any(map(is_number, cells))}
    imaginary = {k for k, cells in numeric.items() if re.search(r"[ijIJ]\b", " ".join(cells))}
    # Among complex columns, one of plain zeros is a dead channel.
    return {
        k: complex if k in imaginary or (imaginary and set(cells) - {""} == {"0"}) else float
        for k, cells in numeric.items()
    }


def _parsed(path: Path, batch: list[Line], layout: TableLayout, dtype: np.dtype) -> NDArray:
    """Return a row for each line of data: its numbers, and then the number of the line."""
    lines = [(count, line) for count, line in batch if count >= layout.first]
    if lines and layout.decimal == "." and len(layout.kinds) == layout.width:
        with suppress(ValueError):  # the plain case, at the speed of C
            text = [line for _, line in lines]
            separator = layout.separator.strip(" ") or None
            values = np.loadtxt(text, dtype, comments=None, delimiter=separator, ndmin=2)
            if values.shape == (len(lines), layout.width):
                return np.column_stack([values, [count for count, _ in lines]])
    rows = []
    for count, line in lines:
        try:
            cells = split(line, layout.separator)
            if not _is_comment(line) and trimmed(cells) != layout.header:
                rows.append([*_row(cells, layout), count])
        except ValueError as error:
            raise InputError(f"{path}:{count}: {error}") from None
    return np.array(rows, dtype)


def _row(cells: list[str], layout: TableLayout) -> list[complex]:
    if len(cells) <= max(layout.kinds) or any(cells[layout.width :]):
        raise ValueError(
            f"this line has {len(cells)} cells, and the others have {layout.width}; "
            "complete it or remove it"
        )
    return [number(cells[k], layout.decimal, kind) for k, kind in layout.kinds.items()]
