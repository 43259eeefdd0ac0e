"""How an algorithm is shown. It does not affect any number."""

import re
from typing import Literal

from pydantic import Field, field_validator

from smcg_sim.core.settings import Settings

DashName = Literal["solid", "dashed", "dashdot", "dotted", "none", "-", "--", "-.", ":"]
MARKERS = (*"os^v<>DdPXph*x+.", "none")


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
