"""Linear constraints besides the look direction's, or in its place."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field, Tag, ValidationInfo, field_validator

from smcg_sim.arrays.constraints import constrained_basis
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.arrays.steering import steering_series
from smcg_sim.core import limits
from smcg_sim.core.numeric import Complex
from smcg_sim.core.settings import Settings, known
from smcg_sim.simulation.scene.distributions import Finite, Number, written
from smcg_sim.simulation.scene.sources import check_azimuth, check_elevation

Direction = float | tuple[float, float]


def _direction(null: Direction) -> tuple[float, float]:
    return null if isinstance(null, tuple) else (null, 0.0)


def _check(null: Direction, info: ValidationInfo) -> Direction:
    check_azimuth(_direction(null)[0], info)
    check_elevation(_direction(null)[1])
    return null


Null = Annotated[
    Number | Annotated[tuple[Finite, Finite], Tag("<list>")],
    written("an azimuth, or [azimuth, elevation]"),
    AfterValidator(_check),
]


class Constraints(Settings):
    nulls_deg: list[Null] = Field(
        [], max_length=limits.ELEMENTS, description="directions of fixed nulls"
    )
    derivatives: int = Field(
        0, ge=0, le=8, description="how many derivatives in azimuth keep their quiescent values"
    )

    reference_element: int | None = Field(
        None, ge=0, description="power inversion: this element, from 0, replaces the look direction"
    )

    @field_validator("reference_element")
    @classmethod
    def _is_an_element(cls, index: int | None, info: ValidationInfo) -> int | None:
        if index is not None and info.data.get("derivatives"):
            raise ValueError("power inversion has no look direction; leave out derivatives")
        if index and (array := known(info, "array")) and index >= (m := len(array.coordinates())):
            raise ValueError(f"the array has {m} elements; write an index from 0 to {m - 1}")
        return index

    def __bool__(self) -> bool:
        """Return whether there is more than one constraint, so that the algorithms run on Tᴴr."""
        return bool(self.nulls_deg or self.derivatives)

    def basis(
        self, manifold: Manifold, doa_deg: float, elevation_deg: float, distance: float
    ) -> Complex:
        """Return T for this look direction and range, (m, size). See `constrained_basis`."""
        look = (doa_deg, elevation_deg)
        nulls = list(map(_direction, self.nulls_deg))
        assert manifold.positions is not None
        # The derivatives are those of the plane wave's phase, under the look direction's response.
        series = np.array(steering_series(manifold.positions, *look, self.derivatives))
        if manifold.parts or np.isfinite(distance):
            series *= manifold(*look, distance) / series[0]
        names = [f"the look direction {doa_deg:g}°"]
        if self.reference_element is not None:
            series = np.eye(1, series.shape[1], self.reference_element, complex)
            names = ["the reference element"]
        C = np.transpose([*series, *(manifold(*null) for null in nulls)])
        f = np.concatenate([series.conj() @ series[0], np.zeros(len(nulls), complex)])
        names += [f"derivative {order + 1}" for order in range(self.derivatives)]
        names += [f"the null at {doa:g}°" for doa, _ in nulls]
        return constrained_basis(C, f, names)
