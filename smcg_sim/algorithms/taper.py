"""Covariance matrix tapering, which widens the nulls."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from smcg_sim.algorithms.eigenspace import with_loading
from smcg_sim.algorithms.music import cosines_of
from smcg_sim.algorithms.sectors import positions_of
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core.numeric import Complex
from smcg_sim.engine.algorithm import Batch, Ranges
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import adjoint, solve_definite, unit, with_gain


def element_basis(manifold: Manifold) -> Complex:
    """Return B, (element, m), such that the manifold's coordinates are Bᴴ times the elements'.

    Constraints and dead channels leave fewer coordinates than elements.
    """
    cosines = cosines_of(manifold)
    angles = cosines.angles(cosines.points)
    waves = replace(manifold, parts=())(*angles)
    left, _, right = np.linalg.svd(np.linalg.lstsq(waves, manifold(*angles))[0], False)
    return (left @ right).conj()


class Taper(Batch):
    """w ∝ (R∘T + loading·σ²I)⁻¹a, where Tᵢⱼ = sinc(2δ‖pᵢ − pⱼ‖) and δ = sin(width/2).

    T spreads each source over ±δ in direction cosine, so each null becomes a trough. Use it when
    interferers move between solutions. It spreads a strong signal too, and then cancels part of it.

    Guerci, "Theory and application of covariance matrix tapers for robust adaptive beamforming",
    1999. On a line, T is the taper of Mailloux and of Zatman.
    """

    vectorized = per_run_setup = needs_geometry = True
    tunable: ClassVar[Ranges] = {"width_deg": (0.01, 10.0), "loading": (1e-2, 1e4)}

    type: str = "taper"
    width_deg: float = Field(2.0, ge=0, le=90, description="width of a null at broadside")
    loading: float = Field(
        10.0, ge=0, le=1e30, description="diagonal loading, in multiples of the noise power"
    )

    def weights(self, data: Data) -> Complex:
        R = data.covariance
        a = unit(data.steering)
        p = positions_of(data.manifold)
        distances = np.linalg.norm(p[:, np.newaxis] - p, axis=-1)
        T = np.sinc(2 * np.sin(np.radians(self.width_deg / 2)) * distances)
        if len(T) == data.elements:
            R = R * T
        else:
            B = element_basis(data.manifold)
            R = adjoint(B) @ ((B @ R @ adjoint(B)) * T) @ B
        w = solve_definite(with_loading(R, self.loading, data), a)
        return with_gain(w, a, data, self.gain)
