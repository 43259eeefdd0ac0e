"""What the sources send. Every waveform has a mean power of 1."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np

from smcg_sim.core.numeric import Complex, Indices
from smcg_sim.core.settings import PLUGIN_HINT, OneOf, Settings
from smcg_sim.core.usercode import returned_by
from smcg_sim.simulation.scene.distributions import generators
from smcg_sim.simulation.scene.streams import Keys, complex_normal, sign, word


class Waveform(Settings):
    """Subclasses add parameters as fields, and give `symbols` in ordinary NumPy."""

    type: str

    def symbols(self, count: int, rng: np.random.Generator) -> Complex:
        """Return one source's symbols over a whole run, (count,), with a mean power of 1."""
        raise NotImplementedError


def gaussian(bits: Any) -> Any:
    return complex_normal(bits)[0]


def four_levels(bits: Any) -> Any:
    return 2 * sign(bits) + sign(bits << 1)


class Rails(NamedTuple):
    """A built-in modulation, as one or two real streams. They run on arrays or on SIMD lanes."""

    level: Callable[[Any], Any]  # from 64 random bits
    factors: tuple[complex, ...]  # on each rail


LEVELS = sign, gaussian, four_levels
MODULATIONS = {
    "bpsk": Rails(sign, (1,)),
    "qpsk": Rails(sign, (0.5**0.5, 0.5**0.5 * 1j)),
    "16qam": Rails(four_levels, (0.1**0.5, 0.1**0.5 * 1j)),
    "gaussian": Rails(gaussian, (1, 1j)),
}
WAVEFORMS: dict[str, type[Waveform]] = {}
ANY_WAVEFORM = OneOf("modulation", WAVEFORMS, hint=PLUGIN_HINT, names=tuple(MODULATIONS))
Modulation = Annotated[str | Waveform, ANY_WAVEFORM]


def name_of_modulation(modulation: str | Waveform) -> str:
    return modulation if isinstance(modulation, str) else modulation.type


def built_in_symbols(keys: Keys, modulation: str, indices: Indices) -> Complex:
    """Return the symbols of the streams with these keys at these snapshots, (..., snapshot)."""
    level, factors = MODULATIONS[modulation]
    total = np.zeros((*keys.shape, len(indices)), complex)
    for rail, factor in enumerate(factors):
        bits = word(word(keys[..., np.newaxis], np.array([rail], np.uint64)), indices.astype("u8"))
        total += factor * level(bits)
    return total


def plugin_symbols(keys: Keys, waveform: Waveform, count: int) -> Complex:
    """Return a whole run of symbols for each of these keys, (key, snapshot)."""
    rngs = generators(keys)
    return np.array([returned_by(waveform.symbols, (count,), count, rng) for rng in rngs])
