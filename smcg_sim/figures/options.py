"""The options of figures and tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field

from smcg_sim.core.documents import Document, validate
from smcg_sim.core.errors import InputError, suggest
from smcg_sim.core.settings import Settings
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


def _distinct(limits: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    if limits[0] is not None and limits[0] == limits[1]:
        raise ValueError("the two ends are the same; write a lower and a higher one")
    return limits


Limits = Annotated[tuple[float | None, float | None], AfterValidator(_distinct)]


class Options(Settings):
    """The keyword arguments of a function, validated in the same way as a scenario."""

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Return the validated options. One that is None keeps its default."""
        given = {key: value for key, value in options.items() if value is not None}
        if isinstance(given.get("legend"), bool):
            given["legend"] = "auto" if given["legend"] else "none"
        if isinstance(given.get("only"), str):
            given["only"] = [given["only"]]
        return validate(cls, Document(given, ""), {})


class Selection(Options):
    """Which algorithms are shown, and how."""

    only: list[str] = Field([])
    restyle: dict[str, Style] = Field({})

    @classmethod
    def _read(cls, key: str, value: Any) -> Any:
        return value if key == "only" else super()._read(key, value)  # a label may be "1e-3"

    def styles(self) -> dict[str, dict[str, Any]]:
        return {label: style.given() for label, style in self.restyle.items()}


class Layout(Options):
    """The options of any figure."""

    width: float | None = Field(None, ge=40, le=600, description="of the whole figure, in mm")
    height: float | None = Field(None, ge=30, le=600, description="of the whole figure, in mm")
    title: str | None = Field(None, max_length=200)
    xlabel: str | None = Field(None, max_length=200)
    ylabel: str | None = Field(None, max_length=200)
    xlim: Limits = (None, None)
    ylim: Limits = (None, None)
    logx: bool | None = None
    logy: bool | None = None
    legend: Place = "auto"
    style: Path | None = Field(None, description="a matplotlib style file, or a style's name")


class AlgorithmLayout(Layout, Selection):
    """The options of any figure that shows algorithms."""

    broadside: bool = False


class PlotOptions(AlgorithmLayout):
    view: str = "sinr"
    at: dict[str, float] = Field({})
    bands: bool = True
    optimum: bool = True
    rates: bool = True


class PatternOptions(AlgorithmLayout):
    snapshot: int | None = None


def indices_of(labels: list[str], chosen: Sequence[str]) -> list[int]:
    """Return the indices of the chosen labels, or of all labels if none is chosen."""
    for label in chosen:
        if label not in labels:
            raise InputError(f"no algorithm is labelled {label}; {suggest(label, labels)}")
    return [labels.index(label) for label in chosen or labels]
