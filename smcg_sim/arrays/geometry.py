"""Array geometries. Lengths are in wavelengths."""

from abc import abstractmethod
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from smcg_sim.arrays.field_of_view import FieldOfView
from smcg_sim.arrays.manifold import Manifold, cosine_pattern
from smcg_sim.arrays.steering import Positions, towards
from smcg_sim.core import limits
from smcg_sim.core.numeric import Indices, Real
from smcg_sim.core.settings import OneOf, Settings, problem

Elements = Annotated[int, Field(ge=2, le=limits.ELEMENTS, description="number of elements, m")]
Spacing = Annotated[float, Field(gt=0, le=1e6, description="distance between neighbours")]
Coordinate = Annotated[float, Field(ge=-1e9, le=1e9)]
Azimuth = Annotated[float, Field(ge=-360, le=360)]
Elevation = Annotated[float, Field(ge=-90, le=90)]
Coordinates = Annotated[list[Coordinate], Field(min_length=1, max_length=3)]


def in_space(points: list[list[float]]) -> Positions:
    return np.array([[*point, 0, 0][:3] for point in points], dtype=float)


class Element(Settings):
    """The elements' pattern, which the algorithms know."""

    cosine: float = Field(ge=0, le=100, description="n in the amplitude pattern cosⁿ")
    facing_deg: tuple[Azimuth, Elevation] | None = Field(
        None, description="[azimuth, elevation] that all face; left out, the array's shape decides"
    )


class Array(Settings):
    type: str
    element: Element | None = Field(None, description="left out, the elements are isotropic")

    @abstractmethod
    def coordinates(self) -> Positions:
        """Return the elements' positions, (m, 3)."""

    def is_on_axis(self) -> bool:
        """Return whether the array lies along x, and so cannot distinguish θ from −θ."""
        positions = self.coordinates()
        return FieldOfView(positions).axis == "x" and not positions[0, 1:].any()

    def aperture(self) -> float:
        """Return the diameter of the smallest sphere about the centre that holds the elements."""
        positions = self.coordinates()
        return 2 * float(np.linalg.norm(positions - positions.mean(axis=0), axis=1).max())

    def facing(self) -> Real:
        """Return the unit normals, (m or 1, 3): broadside for a line along x, and otherwise up."""
        return np.array([[0.0, 1.0, 0.0] if self.is_on_axis() else [0.0, 0.0, 1.0]])

    def manifold(self) -> Manifold:
        """Return the nominal responses."""
        positions = self.coordinates()
        positions.flags.writeable = False  # the methods share this array
        if self.element is None:
            return Manifold(positions)
        angles = self.element.facing_deg
        facing = self.facing() if angles is None else towards(*angles)[np.newaxis]
        return Manifold(positions).then(partial(cosine_pattern, facing, self.element.cosine))


class Linear(Array):
    """A uniform linear array along the x axis, starting at the origin."""

    type: str = "linear"
    elements: Elements = 16
    spacing: Spacing = 0.5

    def coordinates(self) -> Positions:
        return np.outer(np.arange(self.elements), [self.spacing, 0.0, 0.0])


class Circular(Array):
    """A circle in the xy plane about the origin, numbered anticlockwise from the x axis."""

    type: str = "circular"
    elements: Elements = 16
    radius: float | None = Field(
        None, gt=0, le=1e6, description="left out, neighbours are 0.5 apart"
    )

    def coordinates(self) -> Positions:
        angles = 2 * np.pi * np.arange(self.elements) / self.elements
        radius = self.radius or 0.25 / np.sin(np.pi / self.elements)
        return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])

    def facing(self) -> Real:
        """Return the elements' unit normals, which point outwards."""
        return towards(360 * np.arange(self.elements) / self.elements, 0.0)


class Rectangular(Array):
    """A rectangular grid in the xy plane, numbered row by row. Each row runs along x."""

    type: str = "rectangular"
    rows: int = Field(4, ge=1, description="number of rows")
    columns: int = Field(4, ge=1, description="elements in a row")
    spacing: Spacing = 0.5

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if not 2 <= self.rows * self.columns <= limits.ELEMENTS:
            raise problem(
                ("rows",),
                f"rows × columns must be from 2 to the limit of {limits.ELEMENTS}; change one "
                "of them",
            )
        return self

    def coordinates(self) -> Positions:
        y, x = np.divmod(np.arange(self.rows * self.columns), self.columns)
        return self.spacing * np.column_stack([x, y, 0 * x])


class Listed(Array):
    type: str = "positions"
    positions: list[Coordinates] = Field(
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


def distance_ranks(positions: Positions) -> Indices:
    """Return k for each pair of elements at the k-th smallest distance, and 0 on the diagonal."""
    distances = np.linalg.norm(positions[:, np.newaxis] - positions, axis=-1)
    np.fill_diagonal(distances, -1)
    ordered = np.unique(distances)
    # Distances count as the same if they differ only as rounded coordinates would.
    ranks = np.cumsum(np.diff(ordered, prepend=-1) > 1e-3 * abs(ordered))
    return ranks[np.searchsorted(ordered, distances)]
