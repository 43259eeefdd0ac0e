"""Parses YAML or JSON into plain data, and records the line of every key.

Scalars stay text, and the settings decide what they mean, so `045` is 45 as an angle and "045" as a
label. Only the parser's events are used: no tag is constructed, and the size limits are checked
while reading.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import YAML, YAMLError, events

from smcg_sim.core import limits
from smcg_sim.core.errors import InputError
from smcg_sim.core.paths import Location

ODD_SPACES = dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " ") | dict.fromkeys(
    map(ord, "\u200b\ufeff\x1a")
)
NULLS = ("", "~", "null", "Null", "NULL")


class Problem(NamedTuple):
    line: int
    location: Location
    text: str


class Parsed(NamedTuple):
    data: Any
    lines: dict[Location, int]
    problems: list[Problem]


class YamlError(Exception):
    """Text that cannot be parsed beyond some line."""

    def __init__(self, line: int, text: str) -> None:
        self.line, self.text = line, text


def load(path: Path) -> Parsed:
    """Parse a file. Raise an InputError with the path and the line if that fails."""
    try:
        return parse(_read_text(path))
    except YamlError as error:
        raise InputError(f"{path}:{error.line}: {error.text}") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; `smcg-sim init` lists scenarios to start from"
        ) from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(
            f"{path}: it is over the limit of {limits.FILE_BYTES // 1024} KB; is it a scenario?"
        )
    return raw.decode(json.detect_encoding(raw), "replace")  # UTF-8, 16 or 32


def parse(text: str) -> Parsed:
    """Return the data, each key's line, and any duplicate keys. Raise YamlError on bad syntax."""
    text = re.sub(r"\r\n?", "\n", text).translate(ODD_SPACES)
    if not text.lstrip().startswith("{"):  # JSON may be indented with tabs
        tabbed = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
        if tabbed:
            raise YamlError(
                text.count("\n", 0, tabbed.start()) + 1,
                "YAML cannot be indented with tabs; use spaces",
            )
    text = text.replace("\t", " ")
    try:
        return _Builder(YAML(typ="safe", pure=True).parse(text)).document()
    except (YAMLError, ValueError, OverflowError, AssertionError) as error:  # odd escapes too
        raise _syntax_error(error, text) from None


def _syntax_error(error: Any, text: str) -> YamlError:
    if hasattr(error, "character"):
        line = text.count("\n", 0, error.position) + 1
        return YamlError(
            line, "this has a control character, so it may not be text; save it as UTF-8"
        )
    context = getattr(error, "context", None) or ""
    cause = getattr(error, "problem", None) or error
    opened = re.search("flow|quoted|simple key", context)
    mark = getattr(error, "context_mark" if opened else "problem_mark", None)
    advice = "check the indentation, and that a space follows each colon"
    if opened and opened[0] != "simple key":
        advice = 'close each bracket and quote, and put text with brackets in quotes: "a[*].b"'
    elif "cannot start any token" in str(cause):
        advice = "put that text in quotes, or start a comment with #"
    return YamlError(mark.line + 1 if mark else 1, f"{cause}; {advice}")


class _Builder:
    """Builds plain data from the parser's events."""

    def __init__(self, stream: Iterator[Any]) -> None:
        self.stream = stream
        self.lines: dict[Location, int] = {}
        self.problems: list[Problem] = []
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its height
        self.values = 0
        self.deepest = 0

    def document(self) -> Parsed:
        data = None
        for event in self.stream:
            if isinstance(event, events.DocumentStartEvent):
                value = self.node(next(self.stream), ())
                if data is not None and value is not None:
                    raise YamlError(
                        event.start_mark.line + 1,
                        "a second document starts here; keep one in a file",
                    )
                data = data if value is None else value
        return Parsed(data, self.lines, self.problems)

    def node(self, event: Any, here: Location) -> Any:
        """Return the value that starts with this event, at the location `here`."""
        line = event.start_mark.line + 1
        self.lines.setdefault(here, line)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise YamlError(
                    line,
                    f"no finished anchor &{event.anchor} comes before this; "
                    "quote text that starts with *",
                )
            value, size, height = self.anchors[event.anchor]
            self.count(line, size, len(here) + height)
            return value
        if event.tag and not re.fullmatch(
            r"!|tag:yaml.org,2002:(str|int|float|bool|null|seq|map)", str(event.tag)
        ):
            raise YamlError(
                line, f"a scenario is only data, and takes no tag such as {event.tag}; remove it"
            )
        values, deepest, self.deepest = self.values, self.deepest, 0
        self.count(line, 1, len(here))
        if isinstance(event, events.ScalarEvent):
            if "\N{REPLACEMENT CHARACTER}" in event.value:
                raise YamlError(line, "a character here is not UTF-8; save the file as UTF-8")
            # JSON spells some characters as two escapes, which the parser leaves apart.
            text = event.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
            value = None if not event.style and text in NULLS else text
        elif isinstance(event, events.SequenceStartEvent):
            value = [self.node(item, (*here, index)) for index, item in enumerate(self.children())]
        else:
            value = self.mapping(here)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - values, self.deepest - len(here)
        self.deepest = max(deepest, self.deepest)
        return value

    def count(self, line: int, values: int, depth: int) -> None:
        """Count values at some depth, and raise an error past the limits on size and nesting."""
        self.values += values
        self.deepest = max(self.deepest, depth)
        if depth > limits.NESTING:
            raise YamlError(
                line, f"this is nested deeper than the limit of {limits.NESTING} levels; flatten it"
            )
        if self.values > limits.VALUES:
            raise YamlError(
                line,
                f"with its aliases expanded, the file is over the limit of {limits.VALUES:,} "
                "values; use fewer",
            )

    def children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.stream), events.CollectionEndEvent):
            yield event

    def mapping(self, here: Location) -> dict[str, Any]:
        written: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self.children():
            line = event.start_mark.line + 1
            if not isinstance(event, events.ScalarEvent):
                raise YamlError(line, "a key must be a plain name; look for a doubled bracket")
            key = event.value.encode(errors="replace").decode()
            if key in written:
                first = self.lines[*here, key]
                self.problems.append(
                    Problem(line, (*here, key), f"duplicate key, also on line {first}; keep one")
                )
            self.lines.setdefault((*here, key), line)
            value = self.node(next(self.stream), (*here, key))
            if key != "<<":
                written.setdefault(key, value)
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise YamlError(line, "<< merges keys with values; write <<: *anchor")
                merged = source | merged
        return merged | written
