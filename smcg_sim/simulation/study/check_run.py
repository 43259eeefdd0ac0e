"""Runs plug-ins to find out what they compute now, which their code alone cannot show."""

from collections.abc import Callable
from functools import partial

import numpy as np

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.errors import InputError
from smcg_sim.core.fingerprint import once_for_each
from smcg_sim.core.memory import require
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.core.usercode import at_function, is_built_in
from smcg_sim.engine.algorithm import with_schedule
from smcg_sim.engine.compiler.kernel import compile_notice
from smcg_sim.engine.driver import block_of
from smcg_sim.engine.loop import is_plugin
from smcg_sim.engine.trial import SNAPSHOTS, lacking, verify
from smcg_sim.simulation.scene import streams
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.scene.settings import SceneSettings
from smcg_sim.simulation.scene.waveforms import plugin_symbols
from smcg_sim.simulation.study import memory
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import first_snapshots
from smcg_sim.simulation.study.tasks import simulate

STRETCHES = 100  # a run's traces are summed over this many intervals
DIGITS = 7  # significant digits that are compared; later ones may differ between processors
SAMPLES, MOST_RUNS = 10**6, 400  # to estimate the mean power; many runs average out slow fading
POWER_TOLERANCE = 1.25  # a factor


def try_plugins(point: Scenario) -> None:
    """Test each plug-in on the first snapshots of the first run."""
    if not all(map(is_built_in, point.scene_parts())):
        try_scene(point)
    if plugins := list(filter(is_plugin, point.algorithms)):
        setup, snapshots, symbols = first_snapshots(point, SNAPSHOTS)
        block = block_of(snapshots, symbols)._replace(first_run=0)
        for algorithm in plugins:
            tried = with_schedule(algorithm, keep=False)  # the trial sets the schedule
            if not point.gives_geometry and lacking(tried, setup):
                raise InputError(point.refusal_of(algorithm))
            verify(tried, setup, block)


@once_for_each
def check_run(point: Scenario) -> Real:
    """Return the plug-ins' SINR, updates, bound and metrics in the first run: (trace, stretch).

    It is empty if there is no plug-in. The plug-ins must have passed their trial.
    """
    measured = not all(map(is_built_in, [*point.metrics, *point.scene_parts()]))
    algorithms = [algorithm for algorithm in point.algorithms if measured or is_plugin(algorithm)]
    if not algorithms:
        return np.zeros((0, 0))
    single = point.model_copy(update={"algorithms": algorithms, "runs": 1})
    needed = memory.estimate([single]).peak(1)
    require(needed, "one run of this study", "Report fewer snapshots with `report_at`")
    with compile_notice(), one_blas_thread:
        (traces,) = simulate(single, range(1)).sums
    starts = np.arange(0, point.reported, -(-point.reported // STRETCHES))
    return np.add.reduceat(traces, starts, axis=1)


def rounded(figures: Real) -> str:
    return " ".join(f"{figure:.{DIGITS}g}" for figure in figures.flat)


def agree(first: Real, second: Real) -> bool:
    tolerance = 10.0 ** (1 - DIGITS)
    return first.shape == second.shape and np.allclose(first, second, tolerance, 0, equal_nan=True)


def try_scene(settings: SceneSettings) -> None:
    """Refuse a plug-in that does not repeat its answer, or whose samples do not have power 1."""
    noise = settings.noise
    m = len(settings.array.coordinates())
    count = settings.snapshots

    def keys(size: int) -> streams.Keys:
        return streams.run_keys(settings.seed, range(int(np.clip(SAMPLES // size, 1, MOST_RUNS))))

    for waveform in settings.waveforms():
        _check_samples(waveform.symbols, partial(plugin_symbols, keys(count), waveform, count))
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
    power = powers.mean()
    margin = 4 * powers.std() / np.sqrt(len(powers))
    if not 1 / POWER_TOLERANCE - margin < power < POWER_TOLERANCE + margin:
        raise at_function(
            function,
            f"these samples have a mean power of {power:.3g}, so the SINR would be wrong; "
            "scale them to a mean power of 1",
        )
