"""Linear constraints besides the look direction's."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, Tag, ValidationInfo

from smcg_sim.scenario import limits
from smcg_sim.scenario.distributions import Finite, Number, written
from smcg_sim.scenario.sources import check_azimuth, check_elevation
from smcg_sim.settings import Settings
from smcg_sim.signals.constraints import constrained_basis
from smcg_sim.signals.steering import Positions


def _direction(null: Any) -> tuple[float, float]:
    return null if isinstance(null, tuple) else (null, 0.0)


def _check(null: Any, info: ValidationInfo) -> Any:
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

    def __bool__(self) -> bool:
        return bool(self.nulls_deg or self.derivatives)

    def basis(
        self, positions: Positions, doa_deg: float, elevation_deg: float
    ) -> NDArray[np.complex128]:
        nulls = list(map(_direction, self.nulls_deg))
        return constrained_basis(positions, (doa_deg, elevation_deg), self.derivatives, nulls)
