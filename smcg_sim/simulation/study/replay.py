"""Repeats one run of a result, and keeps everything that the averages leave out."""

from collections.abc import Mapping
from os import PathLike
from typing import Annotated

import numpy as np

from smcg_sim.algorithms.registry import ALGORITHMS
from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.calls import Number, Unchecked, expecting, public
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.memory import COMPLEX, require
from smcg_sim.core.numeric import Real, decibels, linear
from smcg_sim.engine.compiler.kernel import compile_notice
from smcg_sim.simulation.results.file import load
from smcg_sim.simulation.results.replayed import Replay
from smcg_sim.simulation.results.result import Result, single_point
from smcg_sim.simulation.study import memory
from smcg_sim.simulation.study.measures import sinr_of_runs
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import SnapshotSource, driver_for
from smcg_sim.simulation.study.study import Study
from smcg_sim.simulation.study.tasks import steady_span

RANKS = {"worst": 0.0, "median": 0.5, "best": 1.0}
MAX_WEIGHTS = 2 * 10**8

Run = Annotated[int | str, expecting("a whole number, or worst, median or best")]
At = Annotated[
    Mapping[str, Number] | None,
    expecting('a dict of the sweep axes and values, as in {"snr_db": 10}'),
]


@public
def replay(
    result: Unchecked[Result | str | PathLike[str]],
    run: Run = "worst",
    *,
    algorithm: Annotated[str | None, expecting('a label, as in "rls"')] = None,
    at: At = None,
) -> Replay:
    """Run one run of a result, or of its file, again.

    run: its number from 0, or its rank by the steady state of `algorithm` (by default the first).
    at: the sweep point, as in {"snr_db": 10}.
    """
    result = result if isinstance(result, Result) else load(result)
    _require_plugins(result)
    study = Study.of(result)
    index = single_point(result, at or {})
    point = study.points[int(np.ravel_multi_index(index, study.scenario.shape)) if index else 0]
    number = _run_number(
        result.run_sinr_db[index][result.index(algorithm) if algorithm else 0], run
    )
    source = SnapshotSource(point, range(number, number + 1))
    if len(point.algorithms) * point.snapshots * point.entries * point.subbands > MAX_WEIGHTS:
        raise InputError(
            f"a replay holds at most {MAX_WEIGHTS:,} weights; run the scenario again with fewer "
            "snapshots or algorithms, and replay that"
        )
    require(
        memory.COMPILER + 2 * COMPLEX * _size(point),  # twice, as its file is made in memory
        "this replay",
        "Run the scenario with fewer snapshots or algorithms",
    )
    with compile_notice(), one_blas_thread:
        study.try_plugins()
        traces = _traces(source)
    sinr = linear(traces["sinr_db"])
    reported = sinr[:, np.array(point.report_at) - 1] if point.report_at else sinr
    steady = decibels(reported[:, steady_span(point)].mean(axis=1))
    stored = result.run_sinr_db[index][:, number]
    changed = np.flatnonzero(~np.isclose(steady, stored, rtol=0, atol=1e-3))
    for k in changed:
        log.warning(
            "%s was computed with today's method, which differs from the one that made the result. "
            "Its SINR in this run is %.3f dB now, and %.3f dB in the result.",
            *(result.algorithm[k], steady[k], stored[k]),
        )
    scene = source.scene
    return Replay(
        run=number,
        algorithm=result.algorithm,
        doa_deg=scene.source_angles(np.arange(point.snapshots))[0],
        elevation_deg=scene.elevation[0, scene.sources()],
        look_deg=scene.look[0],
        positions=scene.true_positions[0],
        gains=scene.gains[0],
        **traces,
        scenario=result.scenario,
        changed=[result.algorithm[k] for k in changed],
        _scene=scene,
    )


def _size(point: Scenario) -> int:
    """Return how many values a replay holds."""
    m, algorithms = point.entries * point.subbands, len(point.algorithms)
    weights = algorithms * m * (2 if point.constraints or point.taps > 1 else 1)
    angles = 2 * (1 + sum(group.count for group in point.interferers))
    return point.snapshots * (weights + m + 3 * algorithms * point.subbands + angles)


def _require_plugins(result: Result) -> None:
    """Explain the new name of a plug-in whose old one is now a built-in algorithm's."""
    for plugin in result.provenance["plugins"]:
        if "former_name" in plugin and plugin["name"] not in ALGORITHMS:
            raise InputError(
                f"this result was made with your plug-in {plugin['former_name']}, and that is now "
                f'a built-in name; write  type: str = "{plugin["name"]}"  in the plug-in, and load '
                "it with --plugin FILE or `register`"
            )


def _traces(source: SnapshotSource) -> dict[str, np.ndarray]:
    """Return the run's arrays over the snapshots, by their names in a Replay."""
    point, by_band = source.scenario, source.scene.front_end.by_band
    shape = point.subbands, len(point.algorithms), point.snapshots
    snapshots = np.zeros((point.subbands, point.snapshots, source.elements), complex)
    weights = np.full((*shape, source.size), np.nan, complex)
    output = np.full(shape, np.nan, complex)
    updated, bound, sinr = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape[1:])
    driver = driver_for(source)
    for chunk in source:
        span, every = chunk.span, np.arange(chunk.block.length)
        snapshots[:, span] = chunk.received()
        for k, trace in driver.advance(chunk.block):
            updated[:, k, span], bound[:, k, span] = trace.updated, trace.bound
            sinr[k, span] = sinr_of_runs(trace, chunk, every)[0]
            alive = every < trace.survived[:, np.newaxis]
            output[:, k, span][alive] = trace.output[alive]
            weights[:, k, span][alive] = trace.weights_after(trace.updated.cumsum(axis=1))[alive]
    if source.basis is not None:
        weights = weights @ source.basis.mT[:, np.newaxis]
    traces = {"weights": weights, "output": output, "updated": updated, "bound": bound}
    traces = {name: by_band(values, 3)[0] for name, values in traces.items()}
    return traces | {"snapshots": by_band(snapshots, 2)[0], "sinr_db": decibels(sinr)}


def _run_number(steady_db: Real, run: int | str) -> int:
    if run in RANKS:
        return int(
            np.argsort(steady_db, kind="stable")[round(RANKS[str(run)] * (len(steady_db) - 1))]
        )
    if not str(run).isdecimal() or int(run) >= len(steady_db):
        raise InputError(
            f"there is no run {run}; give a number from 0 to {len(steady_db) - 1}, or worst, "
            "median or best"
        )
    return int(run)
