"""Array geometries. Lengths are in wavelengths."""

from abc import abstractmethod
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from smcg_sim.scenario import limits
from smcg_sim.settings import OneOf, Settings, problem
from smcg_sim.signals.steering import Positions

Elements = Annotated[int, Field(ge=2, le=limits.ELEMENTS, description="number of elements, m")]
Spacing = Annotated[float, Field(gt=0, le=1e6, description="distance between neighbours")]
Coordinate = Annotated[float, Field(ge=-1e9, le=1e9)]
Point = Annotated[list[Coordinate], Field(min_length=1, max_length=3)]


def in_space(points: list[list[float]]) -> Positions:
    return np.array([[*point, 0, 0][:3] for point in points], dtype=float)


class Array(Settings):
    type: str

    @abstractmethod
    def coordinates(self) -> Positions:
        """(m, 3)"""

    def is_on_axis(self) -> bool:
        """Whether it lies along x, and so cannot tell θ from −θ."""
        return not self.coordinates()[:, 1:].any()


class Linear(Array):
    """Along the x axis, from the origin."""

    type: str = "linear"
    elements: Elements = 16
    spacing: Spacing = 0.5

    def coordinates(self) -> Positions:
        return np.outer(np.arange(self.elements), [self.spacing, 0.0, 0.0])


class Circular(Array):
    """In the xy plane about the origin, anticlockwise from the x axis."""

    type: str = "circular"
    elements: Elements = 16
    radius: float | None = Field(
        None, gt=0, le=1e6, description="left out, neighbours are 0.5 apart"
    )

    def coordinates(self) -> Positions:
        angles = 2 * np.pi * np.arange(self.elements) / self.elements
        radius = self.radius or 0.25 / np.sin(np.pi / self.elements)
        return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


class Rectangular(Array):
    """In the xy plane, row by row. Each row runs along x."""

    type: str = "rectangular"
    rows: int = Field(4, ge=1, description="number of rows")
    columns: int = Field(4, ge=1, description="elements in a row")
    spacing: Spacing = 0.5

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if not 2 <= self.rows * self.columns <= limits.ELEMENTS:
            raise problem(
                ("rows",), f"make rows × columns from 2 to the limit of {limits.ELEMENTS}"
            )
        return self

    def coordinates(self) -> Positions:
        y, x = np.divmod(np.arange(self.rows * self.columns), self.columns)
        return self.spacing * np.column_stack([x, y, 0 * x])


class Listed(Array):
    type: str = "positions"
    positions: list[Point] = Field(
        min_length=2,
        max_length=limits.ELEMENTS,
        description="x, [x, y] or [x, y, z] for each element",
    )

    @classmethod
    def _read(cls, key: str, value: Any) -> Any:
        value = super()._read(key, value)
        if key == "positions" and isinstance(value, list):
            return [point if isinstance(point, list) else [point] for point in value]
        return value

    def coordinates(self) -> Positions:
        return in_space(self.positions)


ARRAYS: dict[str, type[Array]] = {
    "linear": Linear,
    "circular": Circular,
    "rectangular": Rectangular,
    "positions": Listed,
}
ANY_ARRAY = OneOf("array", ARRAYS, default="linear")
