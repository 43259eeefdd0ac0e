"""Tests a scene's plug-ins, to catch mistakes that would silently give wrong numbers."""

from collections.abc import Callable

import numpy as np

from smcg_sim.core.numeric import Complex
from smcg_sim.core.usercode import at_function
from smcg_sim.simulation.scene import streams
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.scene.settings import SceneSettings
from smcg_sim.simulation.scene.waveforms import plugin_symbols

SAMPLES, MOST_RUNS = 10**6, 400  # to estimate the mean power; many runs average out slow fading
POWER_TOLERANCE = 1.25  # a factor


def try_scene(settings: SceneSettings) -> None:
    """Refuse a plug-in that does not repeat its answer, or whose samples do not have power 1."""
    noise, m, count = settings.noise, len(settings.array.coordinates()), settings.snapshots

    def keys(size: int) -> streams.Keys:
        return streams.run_keys(settings.seed, range(int(np.clip(SAMPLES // size, 1, MOST_RUNS))))

    for waveform in settings.waveforms():
        _check_samples(waveform.symbols, lambda w=waveform: plugin_symbols(keys(count), w, count))  # type: ignore[misc]
    if noise.draws_itself:
        _check_samples(noise.draw, lambda: noise.samples(keys(count * m), (count, m)))
    first, second = (Scene(settings, range(1)) for _ in range(2))
    if not noise.is_white:
        _check_repeatable(noise.covariance, first.noise_shape, second.noise_shape)
    for perturbation in settings.mismatch.perturbations:
        mismatch = settings.mismatch.model_copy(update={"perturbations": [perturbation]})
        alone = Scene(settings.model_copy(update={"mismatch": mismatch}), range(1))
        twice = (alone.responses(alone.present(0), [0]) for _ in range(2))
        _check_repeatable(perturbation.apply, *twice)


def _check_repeatable(
    function: Callable[..., object], first: np.ndarray, second: np.ndarray
) -> None:
    if not np.array_equal(first, second):
        cause = f"{function.__name__} gives two answers for the same run"
        raise at_function(function, f"{cause}; take all random numbers from rng")


def _check_samples(function: Callable[..., object], draw: Callable[[], Complex]) -> None:
    _check_repeatable(function, samples := draw(), draw())
    powers = np.mean(abs(samples.reshape(len(samples), -1)) ** 2, axis=1)
    # With few runs the mean is uncertain, so allow four standard errors.
    power, margin = powers.mean(), 4 * powers.std() / np.sqrt(len(powers))
    if not 1 / POWER_TOLERANCE - margin < power < POWER_TOLERANCE + margin:
        raise at_function(
            function,
            f"these samples have a mean power of {power:.3g}, so the SINR would be wrong; "
            "scale them to a mean power of 1",
        )
