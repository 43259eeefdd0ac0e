"""One run of a result again, with everything that the averages leave out."""

from collections.abc import Mapping
from numbers import Integral, Real
from os import PathLike
from typing import Any, Literal

import numpy as np

from smcg_sim.backends.simd.compiler import compile_notice
from smcg_sim.backends.simd.scoring import sinr_along
from smcg_sim.errors import InputError, log
from smcg_sim.results.points import single_point
from smcg_sim.results.replayed import Replay
from smcg_sim.results.result import Result
from smcg_sim.results.statistics import Array, decibels
from smcg_sim.results.store import load
from smcg_sim.simulation import memory
from smcg_sim.simulation.blas import one_blas_thread
from smcg_sim.simulation.block import steady_span
from smcg_sim.simulation.lanes import driver_for
from smcg_sim.simulation.runner import verify_plugins
from smcg_sim.simulation.source import SnapshotSource
from smcg_sim.simulation.study import Study

RANKS = {"worst": 0.0, "median": 0.5, "best": 1.0}
MAX_WEIGHTS = 2 * 10**8


def replay(
    result: Result | str | PathLike[str],
    run: int | Literal["worst", "median", "best"] = "worst",
    *,
    algorithm: str | None = None,
    at: Mapping[str, float] | None = None,
) -> Replay:
    """Run one run of a result, or of its file, again.

    run: its number from 0, or its rank by the steady state of `algorithm` (by default the first).
    at: the sweep point, as in {"snr_db": 10}.
    """
    _check_types(run, algorithm, at)
    result = result if isinstance(result, Result) else load(result)
    study, index = Study.of(result), single_point(result, at or {})
    point = study.points[int(np.ravel_multi_index(index, study.scenario.shape)) if index else 0]
    number = _run_number(
        result.run_sinr_db[index][result.index(algorithm) if algorithm else 0], run
    )
    source = SnapshotSource(point, range(number, number + 1))
    if len(point.algorithms) * point.snapshots * source.elements > MAX_WEIGHTS:
        raise InputError(
            f"a replay holds at most {MAX_WEIGHTS:,} weights; "
            "run fewer snapshots or algorithms first"
        )
    memory.require(
        memory.of_replay(point), "this replay", "Run fewer snapshots or algorithms first"
    )
    with compile_notice(), one_blas_thread:
        verify_plugins(study)
        snapshots, weights, output, updated, bound, sinr = _traces(source)
    reported = sinr[:, np.array(point.report_at) - 1] if point.report_at else sinr
    steady = decibels(reported[:, steady_span(point)].mean(axis=1))
    if not np.allclose(steady, result.run_sinr_db[index][:, number], rtol=0, atol=1e-3):
        log.warning(
            "This replay differs from the stored run: smcg-sim or a plug-in has changed since then."
        )
    scene, indices = source.scene, np.arange(point.snapshots)
    shown = np.r_[0, scene.paths : len(scene.start)]  # scattered paths are not listed
    present = (scene.start <= indices[:, np.newaxis]) & (indices[:, np.newaxis] < scene.stop)
    return Replay(
        run=number,
        algorithm=result.algorithm,
        doa_deg=np.where(present[:, shown], scene.angles(shown, indices)[0], np.nan),
        elevation_deg=scene.elevation[0, shown],
        look_deg=scene.look[0],
        positions=scene.true_positions[0],
        gains=scene.gains[0],
        snapshots=snapshots,
        weights=weights if source.basis is None else weights @ source.basis[0].T,
        output=output,
        updated=updated,
        bound=bound,
        sinr_db=decibels(sinr),
        scenario=result.scenario,
    )


def _check_types(run: object, algorithm: object, at: object) -> None:
    if not isinstance(run, Integral | str):
        raise InputError(f"run is a whole number, or worst, median or best; not {run!r:.60}")
    if not isinstance(algorithm, str | None):
        raise InputError(f'algorithm is a label, as in "rls"; not {algorithm!r:.60}')
    if at is not None and not (
        isinstance(at, Mapping) and all(isinstance(value, Real) for value in at.values())
    ):
        raise InputError('at is a dict with a number for each sweep axis, as in {"snr_db": 10}')


def _traces(source: SnapshotSource) -> tuple[Any, ...]:
    algorithms, count = source.scenario.algorithms, source.scenario.snapshots
    shape, snapshots = (len(algorithms), count), np.zeros((count, source.elements), complex)
    weights, output = (
        np.full((*shape, source.size), np.nan, complex),
        np.full(shape, np.nan, complex),
    )
    updated, bound, sinr = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape)
    driver = driver_for(source)
    for block, span, received, scoring, _ in source:
        snapshots[span], every = received.array[0], np.arange(block.length)
        for k, trace in driver.advance(block):
            updated[k, span], bound[k, span] = trace.updated[0], trace.bound[0]
            sinr[k, span] = sinr_along(trace, scoring, every, block.buffers)[0]
            alive = trace.survived[0]
            output[k, span][:alive] = trace.output[0, :alive]
            weights[k, span][:alive] = trace.weights_after(trace.updated[:, :alive].cumsum(1))[0]
    return snapshots, weights, output, updated, bound, sinr


def _run_number(steady_db: Array, run: int | str) -> int:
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
