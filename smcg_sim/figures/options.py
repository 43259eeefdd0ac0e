"""The options of figures and tables."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator

from smcg_sim.core.documents import Document, parse_value, validate
from smcg_sim.core.errors import InputError, suggest
from smcg_sim.core.settings import Settings, as_numbers, option
from smcg_sim.figures.styles import Style

Place = Literal[
    "auto",
    "right",
    "below",
    "none",
    "best",
    "upper-left",
    "upper-right",
    "lower-left",
    "lower-right",
]


def _ends(given: object) -> object:
    if not isinstance(given, str):
        return given
    ends = [as_numbers(end) if end.strip() else None for end in re.split("[,:]", given)]
    if len(ends) != 2 or any(isinstance(end, str) for end in ends):
        raise ValueError("write two ends with a comma between them, as in -5,20")
    return ends


def _distinct(limits: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    if limits[0] is not None and limits[0] == limits[1]:
        raise ValueError("the two ends are the same; write a lower and a higher one")
    return limits


def _point(given: object) -> object:
    """Read a command's texts, AXIS=VALUE."""
    if not isinstance(given, list):
        return given
    point = {}
    for text in given:
        name, _, value = str(text).partition("=")
        point[name.strip()] = as_numbers(value)
    if any(isinstance(value, str) for value in point.values()):
        raise ValueError('write a sweep axis and one of its values, as in `at={"snr_db": 10}`')
    return point


def _styles(given: object) -> object:
    """Read a command's texts, LABEL=STYLE."""
    if not isinstance(given, list):
        return given
    styles = {}
    for text in given:
        if not (match := re.fullmatch(r"(.+?)=\s*(\{.*\})\s*", str(text), re.DOTALL)):
            raise ValueError("write a label and a style, as in 'rls={color: navy}'")
        styles[match[1].strip()] = parse_value(match[2], text)
    return styles


Limits = Annotated[
    tuple[float | None, float | None], BeforeValidator(_ends), AfterValidator(_distinct)
]


class Keywords(Settings):
    """The keyword arguments of a function, validated in the same way as a scenario."""

    @classmethod
    def of(cls, **options: object) -> Self:
        """Return the validated options. One that is None keeps its default."""
        given = {key: value for key, value in options.items() if value is not None}
        if isinstance(given.get("legend"), bool):
            given["legend"] = "auto" if given["legend"] else "none"
        if isinstance(given.get("only"), str):
            given["only"] = [given["only"]]
        return validate(cls, Document(given, ""), {})


class Selection(Keywords):
    """What is shown."""

    at: Annotated[dict[str, float], BeforeValidator(_point)] = option(
        {}, "AXIS=VALUE", "Fix an axis of the sweep.", repeated=True
    )
    only: list[str] = option(
        [], "LABEL", "Show this algorithm. Repeat it for several.", repeated=True
    )
    restyle: Annotated[dict[str, Style], BeforeValidator(_styles)] = option(
        {},
        "LABEL=STYLE",
        "Change how an algorithm is shown, as in 'rls={color: navy, label: RLS}'.",
        repeated=True,
    )

    @classmethod
    def _read(cls, key: str, value: Any) -> Any:
        return value if key == "only" else super()._read(key, value)  # a label may be "1e-3"

    def styles(self) -> dict[str, dict[str, Any]]:
        return {label: style.given() for label, style in self.restyle.items()}


class Layout(Keywords):
    """The figure's layout."""

    width: float | None = option(
        None, "MM", "The exact width: 88 for an IEEE column.", ge=40, le=600
    )
    height: float | None = option(None, "MM", "[default: what the legend needs]", ge=30, le=600)
    title: str | None = option(
        None, "TEXT", "The title. It may hold $mathematics$.", max_length=200
    )
    xlabel: str | None = option(None, "TEXT", "The x axis' label.", max_length=200)
    ylabel: str | None = option(None, "TEXT", "The y axis' label.", max_length=200)
    xlim: Limits = option((None, None), "LOW,HIGH", "The x axis' limits. Either may be empty.")
    ylim: Limits = option((None, None), "LOW,HIGH", "The y axis' limits.")
    logx: bool | None = option(None, "", "A logarithmic x axis.")
    logy: bool | None = option(None, "", "A logarithmic y axis.")
    legend: Place = option("auto", "PLACE", f"One of: {', '.join(get_args(Place))}.")
    style: Path | None = option(None, "FILE", "A matplotlib style file, or its name.")


class AlgorithmLayout(Layout, Selection):
    """Angles."""

    broadside: bool = option(False, "", "Show angles from broadside: 90° minus the azimuth.")


class PlotOptions(AlgorithmLayout):
    """The curves."""

    view: str = option(
        "sinr",
        "NAME",
        "What to draw: sinr, updates, bound, mse, ber, cost, distribution, or a metric's name.  "
        "[default: sinr]",
    )
    bands: bool = option(True, "", "Draw the 95% confidence intervals.")
    optimum: bool = option(True, "", "Draw the optimum SINR.")
    rates: bool = option(True, "", "Give the update rates in the legend.")


class PatternOptions(AlgorithmLayout):
    """The beampattern."""

    snapshot: int | None = option(
        None, "N", "The snapshot to show, counted from 1.  [default: the last]"
    )


def indices_of(labels: list[str], chosen: Sequence[str]) -> list[int]:
    """Return the indices of the chosen labels, or of all labels if none is chosen."""
    for label in chosen:
        if label not in labels:
            raise InputError(f"no algorithm is labelled {label}; {suggest(label, labels)}")
    return [labels.index(label) for label in chosen or labels]
