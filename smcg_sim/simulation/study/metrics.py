"""Metrics besides SINR: a number for each run and snapshot, of which results hold the mean."""

from typing import ClassVar, NamedTuple

import numpy as np

from smcg_sim.core.numeric import Complex, Real
from smcg_sim.core.settings import PLUGIN_HINT, OneOf, Settings, canonical


class Outcome(NamedTuple):
    """What an algorithm did, and the truth. Arrays are (run, snapshot) or (run, snapshot, m)."""

    output: Complex  # y, with the weights from before the snapshot
    old_weights: Complex
    weights: Complex  # after the snapshot
    symbol: Complex  # the desired source's
    desired: Complex  # its true steering vector a₀; under scattering, with any coherent paths
    gain: float  # γ
    noise_power: float | Real  # σ²; (run, 1) if the SNR is drawn
    modulation: str  # the desired source's
    interferers: Complex  # (run, snapshot, source, m): the true √P·a of those that are present
    noise_covariance: Complex | Real  # (run, 1, m, m)


class Metric(Settings):
    """Subclasses add parameters as fields, and give `measure` in ordinary NumPy."""

    in_db: ClassVar[bool] = False  # whether the mean is a power, to be given in dB
    modulations: ClassVar[tuple[str, ...]] = ()  # the modulations that it supports; empty means all

    type: str

    def measure(self, x: Outcome) -> Real:
        """Return the metric as real numbers, (run, snapshot)."""
        raise NotImplementedError

    @property
    def dataset(self) -> str:
        """The name of this metric's dataset in a result."""
        name = "".join(c if c.isalnum() else "_" for c in canonical(self.type))
        return f"{name.removesuffix('_db')}_db" if self.in_db else name


class Mse(Metric):
    """The mean squared error, |y/γ − s|²."""

    in_db: ClassVar[bool] = True
    type: str = "mse"

    def measure(self, x: Outcome) -> Real:
        return np.square(abs(x.output / x.gain - x.symbol))


class Ber(Metric):
    """The bit error rate, with decisions made on y divided by its true gain wᴴa₀."""

    modulations: ClassVar[tuple[str, ...]] = ("bpsk", "qpsk")
    type: str = "ber"

    def measure(self, x: Outcome) -> Real:
        z = x.output * np.vecdot(x.desired, x.old_weights)  # the conjugate gain undoes the phase
        # Where the output is zero, the decision is a guess.
        in_phase = (1 - np.sign(z.real * x.symbol.real)) / 2
        quadrature = (1 - np.sign(z.imag * x.symbol.imag)) / 2
        return in_phase if x.modulation == "bpsk" else (in_phase + quadrature) / 2


METRICS: dict[str, type[Metric]] = {"mse": Mse, "ber": Ber}
ANY_METRIC = OneOf("metric", METRICS, hint=PLUGIN_HINT)
