"""Each algorithm's colour, line and marker: by its type, never its position, or as a user sets."""

import re
import zlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal

from pydantic import Field, field_validator

from smcg_sim.core.settings import Settings, canonical

LineStyle = dict[str, Any]  # keywords for Axes.plot
Dashes = str | tuple[int, tuple[float, ...]]

SOLID, DASHED, DASH_DOT, DOTTED = "-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (2, 1.2))
DASHES: list[Dashes] = [SOLID, DASHED, DASH_DOT, DOTTED]

COLOURS = "#0072B2", "#D55E00"  # Okabe and Ito's blue and red, for curves that are not algorithms
OPTIMUM: LineStyle = {"color": "black", "linewidth": 1.0, "linestyle": (0, (1, 1.2))}
GUIDE: LineStyle = {"color": "0.35", "linewidth": 0.7, "linestyle": (0, (4, 3)), "zorder": 1.8}
FEW_MARKERS: LineStyle = {"markevery": 1}  # drawing thins the markers of a long curve that has it
DashName = Literal["solid", "dashed", "dashdot", "dotted", "none", "-", "--", "-.", ":"]
MARKERS = (*"os^v<>DdPXph*x+.", "none")


def line_style(colour: str, line: Dashes, marker: str, fill: str = "full") -> LineStyle:
    face = "white" if fill == "open" else colour
    return {
        "color": colour,
        "linestyle": line,
        "marker": marker,
        "markerfacecolor": face,
        "markerfacecoloralt": "white",
        "fillstyle": "full" if fill == "open" else fill,
    }


# No two share a marker and its fill, so they differ in grey. A set-membership algorithm has its
# parent's marker, filled. The colours are Okabe and Ito's and Paul Tol's, and some darker ones.
BY_TYPE = {
    "sg": line_style("#E69F00", DASHED, "v", "open"),
    "sm-sg": line_style("#8C510A", DASH_DOT, "v"),
    "ap": line_style("#CC79A7", DASHED, "^", "open"),
    "sm-ap": line_style("#882255", DASH_DOT, "^"),
    "rls": line_style("#56B4E9", DASHED, "s", "open"),
    "sm-rls": line_style("#0072B2", DASH_DOT, "s"),
    "cg": line_style("#009E73", DASHED, "o", "open"),
    "ds-cg": line_style("#332288", DOTTED, "D", "open"),
    "sm-cg": line_style("#D55E00", SOLID, "o"),
    "sm-cg-auto": line_style("#117733", SOLID, "D"),
    "lms": line_style("#B8860B", DOTTED, "h", "open"),
    "nlms": line_style("#A0522D", DASHED, "h"),
    "trained-rls": line_style("#4B0082", DASHED, "H"),
    "das": line_style("#777777", DOTTED, "X", "open"),
    "smi": line_style("#999933", DASH_DOT, "P", "open"),
    "mvdr": line_style("#666600", DASH_DOT, "3"),
    "capon": line_style("#6B8E23", DASH_DOT, "4"),
    "worst-case": line_style("#0077BB", DASHED, "<", "open"),
    "robust-capon": line_style("#33BBEE", DASH_DOT, "<"),
    "eigenspace": line_style("#AA4499", DOTTED, ">", "open"),
    "shrinkage": line_style("#DDAA33", SOLID, ">"),
    "reconstruction": line_style("#009988", SOLID, "P"),
    "meps": line_style("#5E3C99", DASH_DOT, "X"),
    "mswf": line_style("#CC6677", DOTTED, "d", "open"),
    "avf": line_style("#225555", DASHED, "d"),
    "taper": line_style("#EE7733", DASH_DOT, "H", "open"),
    "general-rank": line_style("#4477AA", DOTTED, "8", "open"),
    "cma": line_style("#AA3377", DASHED, "2"),
    "music-nulls": line_style("#44AA99", DASHED, "|"),
    "self-calibration": line_style("#004488", SOLID, "8"),
    "robust-auto": line_style("#CC3311", SOLID, "*"),
}
# These are for plug-ins, and for the second and later algorithms of the same type.
SPARE_COLOURS = [
    *("#222222", "#EE3377", "#66A61E", "#7B3FE4", "#00A5B5", "#A6761D"),
    *("#1F4E9E", "#B2182B", "#1B7837", "#C51BC5", "#8DA0CB"),
]
SPARE_MARKERS = [
    *(("p", "full"), ("x", "full"), ("o", "left"), ("*", "open"), ("+", "full"), ("s", "bottom")),
    *(("p", "open"), ("1", "full"), ("D", "right"), ("^", "left"), ("v", "right")),
]
# In each round of the markers, each has another colour and other dashes.
SPARES = [
    line_style(SPARE_COLOURS[k - round_], DASHES[(k + round_) % len(DASHES)], *marker)
    for round_ in range(len(SPARE_COLOURS))
    for k, marker in enumerate(SPARE_MARKERS)
]


def line_styles_of(algorithms: Sequence[Mapping[str, Any]]) -> list[LineStyle]:
    """Return a style for each algorithm of a figure, from its `type` and `label`.

    The one that is labelled as its type, or else the first of that type, gets the type's style.
    Each other gets a spare style that depends on its label, or the next if that one is taken.
    """
    types = [settings["type"] for settings in algorithms]
    labels = [settings.get("label") or settings["type"] for settings in algorithms]
    owners: dict[str, int] = {}
    for k in sorted(range(len(types)), key=lambda k: canonical(labels[k]) != types[k]):
        owners.setdefault(types[k], k)
    found: dict[int, LineStyle] = {}
    for name, k in sorted(owners.items()):
        found[k] = BY_TYPE.get(name) or _spare(name, found.values())
    for k, label in enumerate(labels):
        found[k] = found.get(k) or _spare(label, found.values())
    return [dict(found[k]) for k in range(len(types))]


def _spare(name: str, taken: Collection[LineStyle]) -> LineStyle:
    """Return the first free style, from a place in the first round that the name decides."""
    start = zlib.crc32(name.encode()) % len(SPARE_MARKERS)
    choices = SPARES[start : len(SPARE_MARKERS)] + SPARES
    return next((style for style in choices if style not in taken), choices[0])


def restyled(default: LineStyle, style: Mapping[str, Any]) -> LineStyle:
    """Return a line style with the changes of one entry of a scenario's `styles`."""
    given = {key: value for key, value in style.items() if value is not None and key != "label"}
    hollow = given.pop("hollow", default["markerfacecolor"] == "white")
    new = default | given
    if "marker" in given or style.get("hollow") is not None:
        new["fillstyle"] = "full"
    return new | {"markerfacecolor": "white" if hollow else new["color"]}


def style_of(styles: Mapping[str, Any], label: str) -> dict[str, Any]:
    """Return what a scenario's `styles` sets for this label."""
    return {key: value for key, value in styles.get(label, {}).items() if value is not None}


class Style(Settings):
    label: str | None = Field(
        None, min_length=1, max_length=100, description="the name in figures and tables"
    )
    color: str | None = Field(None, description='a name such as navy, or "#0072B2" in quotes')
    linestyle: DashName | None = Field(None, description="the dashes")
    linewidth: float | None = Field(None, gt=0, le=10, description="in points")
    marker: str | None = Field(None, description=f"as in matplotlib: {' '.join(MARKERS)}")
    hollow: bool | None = Field(None, description="whether the marker is white inside")

    @field_validator("label")
    @classmethod
    def _printable(cls, label: str | None) -> str | None:
        if label is not None and not (label := " ".join(label.split())).isprintable():
            raise ValueError("it has a character that cannot be printed; remove that character")
        return label

    @field_validator("color", mode="before")
    @classmethod
    def _is_a_colour(cls, colour: object) -> object:
        if colour is None or re.fullmatch(r"#[0-9a-fA-F]{6}", str(colour)):
            return colour
        from matplotlib.colors import is_color_like

        if not is_color_like(str(colour)):
            raise ValueError(
                f'{colour} is not a known colour; write a name such as navy, or "#0072B2"'
            )
        return str(colour)

    @field_validator("marker")
    @classmethod
    def _is_a_marker(cls, marker: str | None) -> str | None:
        if marker is not None and marker not in MARKERS:
            raise ValueError(f"{marker} is not a known marker; write one of: {' '.join(MARKERS)}")
        return marker
