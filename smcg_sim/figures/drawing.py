"""Draws charts as a figure, with the user's size, scales, titles and legend, and writes it."""

import io
import math
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullFormatter

from smcg_sim.core.errors import InputError, log, suggest
from smcg_sim.core.files import as_path, check_writable, write_output
from smcg_sim.figures.charts import Chart, LegendEntry, as_csv
from smcg_sim.figures.markup import mathtext
from smcg_sim.figures.options import Layout, Limits

Output = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None  # the files to write
RcParams = dict[Any, Any]  # matplotlib's settings, whose key type differs between its versions

FORMATS = (".png", ".pdf", ".svg", ".csv")
MM_PER_INCH = 25.4
MAX_STYLE_BYTES = 10**6
PANEL_INCHES = 7.2
WIDE_PANEL_INCHES = 5.5  # a narrower panel has no room for a legend beside it
MAX_MARKED_POINTS = 20
MARKERS_PER_CURVE = 5
MAX_LEGEND_ROWS = 18

FIGURE_LEGENDS: dict[str, dict[str, Any]] = {
    "right": {"loc": "outside right center"},
    "below": {"loc": "outside lower center"},
}
# matplotlib has "outside" only for a figure's legend. The pad clears the x axis' labels.
PANEL_LEGENDS: dict[str, dict[str, Any]] = {
    "right": {"loc": "center left", "bbox_to_anchor": (1, 0.5)},
    "below": {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2},
}

SETTINGS: RcParams = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.9,
    "svg.fonttype": "none",
    "savefig.dpi": 200,
}
IN_PRINT: RcParams = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "lines.linewidth": 0.9,
    "lines.markeredgewidth": 0.7,
    "legend.handlelength": 2.8,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.3,
    "savefig.dpi": 600,
}
# For the Chinese, Japanese, Korean and other letters that matplotlib's own font lacks.
FALLBACK_FONTS = [
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Droid Sans Fallback"),  # Linux
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),  # Windows
    *("Arial Unicode MS", "Hiragino Sans GB"),  # macOS
]
# These override any style: the size is exact, labels stay text, and no font is Type 3.
FIXED: RcParams = {
    "savefig.bbox": None,
    "text.parse_math": True,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "pdf.use14corefonts": False,
    "ps.fonttype": 42,
}


class StyledFigure(Figure):
    """A figure that keeps its rcParams, since matplotlib reads them again when it saves."""

    settings: RcParams | None = None

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(self.settings):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=130)
        return image.getvalue()


def paths_of(output: Output) -> list[Path]:
    """Return the files to write, after checking their formats and that they can be written."""
    if output is None:
        return []
    paths = []
    for name in output if isinstance(output, list | tuple) else [output]:
        if not isinstance(name, str | os.PathLike):
            raise InputError(
                f"`output` must be a file's path or a list of them, not a {type(name).__name__}"
            )
        if (path := as_path(name)).suffix.lower() not in FORMATS:
            raise InputError(f"{path}: a figure's name must end in {', '.join(FORMATS)}")
        check_writable(path)
        paths.append(path)
    return paths


def render(
    charts: Sequence[Chart],
    paths: Sequence[Path] = (),
    layout: Layout | None = None,
    ax: Axes | None = None,
    *,
    columns: int = 1,
    panel_height: float = 3.8,
) -> Figure:
    """Draw each chart in a panel, write the figure or its numbers to `paths`, and return it.

    A panel is two journal columns wide and `panel_height` inches high, unless the layout gives a
    size. With `ax`, the one chart is drawn there, in the size and the fonts of the user's figure.
    """
    layout = layout or Layout()
    style = _read_style(layout.style) if layout.style else {}
    if ax is None:
        figure = _new_figure(charts, layout, style, columns, panel_height)
    else:
        figure = _draw_into(ax, charts, layout, style)
    for path in paths:
        form = path.suffix[1:].lower()
        write_output(path, as_csv(charts).encode() if form == "csv" else _image(figure, form))
    return figure


def _new_figure(
    charts: Sequence[Chart], layout: Layout, style: RcParams, columns: int, panel_height: float
) -> Figure:
    rows = math.ceil(len(charts) / columns)
    width = layout.width / MM_PER_INCH if layout.width else PANEL_INCHES * columns
    if width / columns < WIDE_PANEL_INCHES:
        panel_height = min(panel_height, 0.7 * width / columns * max(1, panel_height / 3.8))
    settings = SETTINGS | (IN_PRINT if layout.width else {}) | style | FIXED
    families = settings.get("font.family", matplotlib.rcParams["font.family"])
    settings["font.family"] = [*families, *sorted({*FALLBACK_FONTS} & {*get_font_names()})]
    # matplotlib repeats its warnings at each drawing. `_check_text` reports their causes once.
    with (
        matplotlib.rc_context(settings),
        warnings.catch_warnings(record=True, action="always", category=UserWarning) as warned,
    ):
        figure = StyledFigure(figsize=(width, panel_height * rows), layout="constrained")
        figure.settings = settings
        panels = [figure.add_subplot(rows, columns, n + 1) for n in range(len(charts))]
        panel_layout = layout if len(charts) == 1 else layout.model_copy(update={"title": None})
        entries = [_draw(*pair, panel_layout) for pair in zip(panels, charts, strict=True)]
        if layout.title and len(charts) > 1:
            _set_text(figure.suptitle("", fontsize="medium"), layout.title, width)
        place = charts[0].legend_place if layout.legend == "auto" else layout.legend
        texts = {tuple(text for _, text in panel_entries) for panel_entries in entries}
        if len(texts) == 1 and place in ("auto", "right", "below"):  # one legend serves all panels
            extra = _add_legend(figure, entries[0], charts[0].legend_title, place, width)
        else:
            extra = rows * max(
                _add_legend(axes, panel_entries, chart.legend_title, place, width / columns)
                for axes, chart, panel_entries in zip(panels, charts, entries, strict=True)
            )
        height = panel_height * rows + extra
        figure.set_figheight(layout.height / MM_PER_INCH if layout.height else height)
        figure.draw_without_rendering()  # ticks are made late, and must be made with our settings
        for axes, chart in zip(panels, charts, strict=True):
            chart.annotate(axes, layout.legend)
        _check_text(figure, warned)
    return figure


def _draw_into(ax: Axes, charts: Sequence[Chart], layout: Layout, style: RcParams) -> Figure:
    if not isinstance(ax, Axes):
        raise InputError(f"`ax` must be one matplotlib Axes, not a {type(ax).__name__}")
    if layout.width or layout.height:
        raise InputError("`ax` has the size of its own figure; leave out `width` and `height`")
    if len(charts) > 1:
        raise InputError(
            "this figure has several panels, and `ax` can hold only one; choose one point of the "
            "sweep with `at`"
        )
    with matplotlib.rc_context(style):
        earlier = list(zip(*ax.get_legend_handles_labels(), strict=True))
        entries = _draw(ax, charts[0], layout)
        # The user's figure may have no room outside the axes.
        place = "best" if layout.legend == "auto" else layout.legend
        _add_legend(ax, entries, charts[0].legend_title, place, panel_inches(ax), earlier)
        charts[0].annotate(ax, layout.legend)
    return ax.figure.figure  # the axes may lie in a subfigure


def panel_inches(axes: Axes) -> float:
    """Return the width of the figure's column that holds the axes."""
    spec = axes.get_subplotspec()
    columns = spec.get_gridspec().ncols if spec else 1
    return float(axes.figure.bbox.width / axes.figure.dpi / columns)


def _draw(axes: Axes, chart: Chart, layout: Layout) -> list[LegendEntry]:
    """Draw a chart, apply the user's scales, limits and titles, and return its legend's entries."""
    entries = chart.draw(axes, layout.legend)
    _scale(axes, "x", layout.logx, layout.xlim)
    _scale(axes, "y", layout.logy, layout.ylim)
    width = panel_inches(axes) - 0.6
    height = axes.bbox.height / axes.figure.dpi
    title = chart.title if layout.title is None else layout.title
    if title:
        _set_text(axes.title, title, width)
    _set_text(axes.xaxis.label, chart.x.label if layout.xlabel is None else layout.xlabel, width)
    ylabel = chart.y.label if layout.ylabel is None else layout.ylabel
    _set_text(axes.yaxis.label, ylabel, 1.1 * height)
    _space_markers(axes, [line for line, _ in entries if isinstance(line, Line2D)])
    return entries


def _set_text(text: Text, label: str, inches: float) -> None:
    letters = max(10, int(72 * inches / (0.55 * float(text.get_fontsize()))))
    text.set_text(mathtext(label, letters))


def _scale(axes: Axes, name: Literal["x", "y"], log: bool | None, limits: Limits) -> None:
    axis = getattr(axes, f"{name}axis")
    if log:
        curves = [line for line in axes.lines if line.get_transform() == axes.transData]
        values = np.concatenate([[], *(line.get_data()["xy".index(name)] for line in curves)])
        if (values < 0).any() or not (values > 0).any():
            raise InputError(
                f"{axis.get_label_text()} is not positive, so it cannot have a logarithmic axis; "
                f"leave out `log{name}`"
            )
    wanted = "log" if log else "linear"
    if log is not None and axis.get_scale() != wanted:
        getattr(axes, f"set_{name}scale")(wanted)
        axes.autoscale(axis=name)
    if limits != (None, None):
        if axis.get_scale() == "log" and any(end is not None and end <= 0 for end in limits):
            raise InputError(f"the {name} axis is logarithmic; give `{name}lim` positive ends")
        getattr(axes, f"set_{name}lim")(*limits)
    if axis.get_scale() == "log" and isinstance(axis.get_major_locator(), LogLocator):
        low, high = sorted(axis.get_view_interval())
        if low >= 1e-3 and high <= 1e6:  # plain numbers, with no small exponents
            axis.set_major_formatter("{x:g}")
            if high < 300 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_minor_formatter(NullFormatter() if high > 4 * low else "{x:g}")


def _space_markers(axes: Axes, lines: list[Line2D]) -> None:
    """Give each long curve a few markers, spread over the view and staggered between curves.

    This applies to the curves whose style has `markevery`.
    """
    long = [
        line
        for line in lines
        if line.get_markevery() is not None and np.size(line.get_xdata()) > MAX_MARKED_POINTS
    ]
    axes.autoscale_view()
    for n, line in enumerate(long):
        with np.errstate(all="ignore"):
            x, y = (axes.transScale + axes.transLimits).transform(line.get_xydata()).T
        (visible,) = np.nonzero((x >= 0) & (x <= 1) & (y >= 0) & (y <= 1))
        if len(visible) > MAX_MARKED_POINTS:
            shares = (np.arange(MARKERS_PER_CURVE) + (0.3 + 0.382 * n) % 1) / MARKERS_PER_CURVE
            targets = x[visible].min() + np.ptp(x[visible]) * shares
            visible = visible[abs(x[visible] - targets[:, np.newaxis]).argmin(axis=1)]
        line.set_markevery(visible.tolist())


def _add_legend(
    parent: Figure | Axes,
    entries: list[LegendEntry],
    title: str | None,
    place: str,
    width: float,
    earlier: Sequence[LegendEntry] = (),
) -> float:
    """Add a legend to a figure or a panel that is `width` inches wide.

    Return the inches of height that it needs. `earlier` are the entries of the user's own curves.
    """
    outside = FIGURE_LEGENDS if isinstance(parent, Figure) else PANEL_LEGENDS
    artists = [artist for artist, _ in (*earlier, *entries)]

    def legend(letters_per_inch: float, **options: Any) -> tuple[Legend, float, float]:
        # The texts are set afterwards, as matplotlib drops a label that starts with _.
        box = parent.legend(artists, ["-"] * len(artists), title=title, **options)
        for artist, text in entries:
            artist.set_label(mathtext(text, int(width * letters_per_inch)))
        for shown, artist in zip(box.get_texts(), artists, strict=True):
            shown.set_text(artist.get_label())
        extent, dpi = box.get_window_extent(), parent.figure.dpi
        return box, extent.width / dpi, extent.height / dpi

    if not entries:
        return 0
    if place == "right" or (place == "auto" and width >= WIDE_PANEL_INCHES):
        ncols = math.ceil(len(artists) / MAX_LEGEND_ROWS)
        box, wide, high = legend(5.6, ncols=ncols, alignment="left", **outside["right"])
        if place == "right" or wide <= 0.4 * width:
            return max(0, high + 0.3 - parent.bbox.height / parent.figure.dpi)
        box.remove()
    if place in ("auto", "below"):  # in as few rows as fit
        room = width - (0.15 if isinstance(parent, Figure) else 0.7)
        has_lines = any(
            isinstance(each, Line2D) and each.get_linestyle() != "None" for each in artists
        )
        options = outside["below"] | ({} if has_lines else {"handlelength": 1})
        for ncols in range(min(len(artists), int(width / 0.7) or 1), 0, -1):
            box, wide, high = legend(12, ncols=ncols, borderpad=0, **options)
            if wide <= room or ncols == 1:
                return high + 0.1
            box.remove()
    frame = {"frameon": True, "framealpha": 0.9, "edgecolor": "0.8", "fancybox": False}
    box, _, _ = legend(12, loc="best" if place == "none" else place.replace("-", " "), **frame)
    if place == "none":  # the curves keep their labels, for a legend of the user's
        box.remove()
    return 0


def _check_text(figure: Figure, warned: list[warnings.WarningMessage]) -> None:
    """Warn of letters that no font has, and of text that does not fit in the figure."""
    codes = re.findall(r"Glyph (\d+)", " ".join(str(warning.message) for warning in warned))
    if codes:
        log.warning(
            "The font lacks %s. Name a font that has it with `style`, or write an SVG.",
            ", ".join(f"{chr(code)} (U+{code:04X})" for code in sorted(set(map(int, codes)))),
        )
    used = figure.get_tightbbox()
    page = figure.bbox_inches.padded(0.02)
    covered = any(
        box.get_window_extent().overlaps(axes.bbox)
        for box in figure.legends
        for axes in figure.axes
    )
    if covered or not (page.contains(*used.min) and page.contains(*used.max)):
        log.warning("The figure is too small for its text. Make it larger, or move the legend.")


def _read_style(path: Path) -> RcParams:
    library = matplotlib.style.library
    if not path.is_file():
        if str(path) in library:
            return dict(library[str(path)])
        names = [name for name in library if not name.startswith("_")]
        raise InputError(f"there is no style file {path}; for matplotlib's, {suggest(path, names)}")
    try:
        if path.stat().st_size > MAX_STYLE_BYTES:
            raise ValueError("it is over the limit of 1 MB")
        if not (settings := matplotlib.rc_params_from_file(path, True, False)):
            raise ValueError("it sets nothing")
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} is not a matplotlib style file: {error}; write lines such as `font.size: 9`"
        ) from None
    return dict(settings)


def _image(figure: Figure, form: str) -> bytes:
    """Return the figure's file. matplotlib's writers do not all clean up after a failed write."""
    with (
        matplotlib.rc_context(FIXED),
        warnings.catch_warnings(action="ignore", category=UserWarning),  # reported when drawn
    ):
        figure.savefig(image := io.BytesIO(), format=form)
    return image.getvalue()
