"""Covariance reconstruction from the maximum entropy power spectrum."""

import numpy as np

from smcg_sim.algorithms.integrals import Integrating, SplitSpectrum
from smcg_sim.core.numeric import Complex
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import normalised, solve_definite, times, unit, with_gain


class Meps(Integrating):
    """w ∝ C⁻¹b, with the spectrum p = 1/|dᴴR⁻¹e₁|².

    C is ∫ p·ddᴴ outside the signal's sector. The estimate b is that integral inside it, times a.
    Use it as you would `reconstruction`, on a calibrated array. It needs no eigenvectors.

    Mohammadzadeh, Nascimento, de Lamare and Kukrer, "Maximum entropy-based interference-plus-noise
    covariance matrix reconstruction for robust adaptive beamforming", 2020.
    """

    type: str = "meps"

    def weights(self, data: Data) -> Complex:
        R, a = normalised(data)
        u = unit(solve_definite(R, np.eye(data.elements, dtype=complex)[0]))
        spectrum = SplitSpectrum(data, u.conj()[:, np.newaxis], self)
        b = unit(times(spectrum.inside(), a))
        return with_gain(solve_definite(spectrum.outside(), b), b, data, self.gain)
