"""How figures look, and how they are saved."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smcg_sim.errors import InputError
from smcg_sim.files import check_writable, replacing

FORMATS = (".png", ".pdf", ".svg")

# Okabe and Ito's colours and some of Paul Tol's. Markers and dashes tell curves apart without them.
COLOURS = [
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#332288",
    "#777777",
    "#882255",
    "#999933",
]
MARKERS = ["o", "s", "^", "v", "D", "P", "X", "<", "*", ">", "h"]
DASHES = ["-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2))]
OPTIMUM: Any = {"color": "black", "linewidth": 1.0, "linestyle": (0, (1, 1.2))}
GUIDE: Any = {"color": "0.35", "linewidth": 0.7, "linestyle": (0, (4, 3)), "zorder": 1.8}

SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "axes.grid": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.9,
    "text.parse_math": False,  # labels are the user's text
    "text.usetex": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
    "savefig.dpi": 200,
}


def curve(k: int, points: int) -> dict[str, Any]:
    """The k-th style. A long curve gets a few markers, staggered against the other curves'."""
    colour, gap = COLOURS[k % len(COLOURS)], points // 6 if points > 20 else 1
    return {
        "color": colour,
        "linestyle": DASHES[k % len(DASHES)],
        "marker": MARKERS[k % len(MARKERS)],
        "markerfacecolor": "white" if k % 2 else colour,
        "markevery": (int(gap * ((0.3 + 0.382 * k) % 1)), gap),
    }


def legend(axes: Axes, title: str | None = None) -> None:
    """Beside the axes, so that it hides nothing. Lines carry their text as `gid`, since a label
    that starts with _ would be dropped."""
    lines = [line for line in axes.lines if line.get_gid()]
    place: Any = {
        "loc": "upper left",
        "bbox_to_anchor": (1.01, 1.02),
        "ncols": -(-len(lines) // 18),
    }
    box = axes.legend(
        lines, ["-"] * len(lines), title=title, title_fontsize=8, alignment="left", **place
    )
    for text, line in zip(box.get_texts(), lines, strict=True):
        text.set_text(textwrap.fill(str(line.get_gid()), 40))
        line.set_gid(None)


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(FORMATS)}")
    check_writable(path)


@contextmanager
def drawing(
    *paths: Path, rows: int = 1, columns: int = 1, height: float = 3.8
) -> Iterator[list[Axes]]:
    """Gives the axes of a figure two journal columns wide, and saves it afterwards."""
    with matplotlib.rc_context(SETTINGS):
        figure = Figure(figsize=(7.2 * columns, height * rows), layout="constrained")
        yield list(figure.subplots(rows, columns, squeeze=False).flat)
        for path in paths:
            with replacing(path) as file:
                figure.savefig(file, format=path.suffix[1:].lower())
