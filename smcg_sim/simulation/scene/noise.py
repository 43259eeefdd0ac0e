"""The noise at the elements: its covariance, and how its samples are distributed."""

from functools import cache

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from smcg_sim.arrays.steering import Positions
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.core.settings import PLUGIN_HINT, OneOf, Settings
from smcg_sim.core.usercode import is_built_in, returned_by
from smcg_sim.simulation.scene import streams
from smcg_sim.simulation.scene.distributions import (
    Errors,
    Form,
    Purpose,
    drawn,
    extremes,
    generators,
)
from smcg_sim.simulation.scene.mismatch import one_for_each_element
from smcg_sim.simulation.scene.streams import Keys

LOGITS = np.linspace(-37, 37, 7401)  # of a uniform number of 53 bits


class Noise(Settings):
    """Noise with the covariance σ²·gᵢgⱼ·correlation^|i − j|·Cᵢⱼ.

    Subclasses add parameters as fields, and give `covariance`, `draw` or both.
    """

    type: str = "sensor"
    correlation: float = Field(
        0.0, ge=-0.9999, le=0.9999, description="noise correlation between neighbouring elements"
    )
    gain_db: Errors = Field(0.0, description="gain of the noise at each element")
    degrees_of_freedom: float | None = Field(
        None,
        gt=2,
        le=1e4,
        description="ν of Student's t, for impulsive noise; left out, the noise is Gaussian",
    )

    def covariance(self, positions: Positions, rng: np.random.Generator) -> Complex | Real:
        """Return C for one run, (m, m). It is positive definite, and white noise has C = I."""
        return np.ones((len(positions),) * 2) if self.correlation else np.eye(len(positions))

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Complex:
        """Return a whole run of uncorrelated samples of power 1, with this shape: (snapshot, m)."""
        raise NotImplementedError  # by default they are Gaussian, from the counter-based streams

    @field_validator("gain_db")
    @classmethod
    def _possible_gains(cls, gains: Form, info: ValidationInfo) -> Form:
        if max(map(abs, extremes(gains))) > 60:
            raise ValueError("write gains from -60 to 60 dB, or a deviation of at most 12 dB")
        return one_for_each_element(gains, info)

    @property
    def is_white(self) -> bool:
        return is_built_in(self) and not (self.correlation or self.gain_db)

    @property
    def draws_itself(self) -> bool:
        return type(self).draw is not Noise.draw

    def covariances(self, positions: Positions, keys: Keys) -> Complex | Real:
        """Return the covariance over σ² for the runs with these keys, (run or 1, m, m)."""
        m = len(positions)
        C = self.correlation ** abs(np.subtract.outer(np.arange(m), np.arange(m)))
        if type(self).covariance is not Noise.covariance:
            rngs = generators(keys, Purpose.NOISE_COVARIANCE)
            given = [returned_by(self.covariance, (m, m), positions, rng) for rng in rngs]
            C = np.array(given) * (C if self.correlation else 1)
        gains = 10 ** (drawn(self.gain_db, keys, m, Purpose.NOISE_GAIN) / 20)
        return gains[:, :, np.newaxis] * C * gains[:, np.newaxis]

    def samples(self, keys: Keys, shape: tuple[int, int]) -> Complex:
        """Return a plug-in's samples for the runs with these keys, (run, snapshot, m)."""
        rngs = generators(keys, Purpose.NOISE)
        return np.array([returned_by(self.draw, shape, shape, rng) for rng in rngs])

    def bursts(self, keys: Keys, span: slice) -> Real:
        """Return the factors that make Gaussian snapshots Student's t, (run, snapshot)."""
        if self.degrees_of_freedom is None:
            return np.ones((1, 1))
        indices = np.arange(span.start, span.stop, dtype=np.uint64)
        bits = streams.word(streams.substream(keys, Purpose.BURSTS)[:, np.newaxis], indices)
        share = ((bits >> 12) + 0.5) * 2.0**-52
        place = (np.log(share / (1 - share)) - LOGITS[0]) / (LOGITS[1] - LOGITS[0])
        table = _burst_quantiles(self.degrees_of_freedom)
        k = place.astype(np.intp)
        return table[k] + (place - k) * (table[k + 1] - table[k])


@cache
def _burst_quantiles(degrees: float) -> Real:
    """Return √((ν − 2)/χ²) at LOGITS. Inverting χ² for every snapshot would be too slow."""
    from scipy.special import chdtri, expit, gammaincinv

    lower = 2 * gammaincinv(degrees / 2, expit(LOGITS))
    upper = chdtri(degrees, expit(-LOGITS))
    return np.sqrt((degrees - 2) / np.where(LOGITS < 0, lower, upper))


NOISES: dict[str, type[Noise]] = {"sensor": Noise}
ANY_NOISE = OneOf("noise", NOISES, default="sensor", hint=PLUGIN_HINT)
