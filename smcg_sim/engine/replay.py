"""One run of a result again, with everything that the averages leave out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smcg_sim.algorithms.compiled import Trace
from smcg_sim.engine.block import TERMS, simulate
from smcg_sim.engine.feed import Chunk, Feed
from smcg_sim.engine.study import Study
from smcg_sim.errors import InputError, log, suggest
from smcg_sim.kernels.compiler import compile_notice
from smcg_sim.kernels.layout import unpack
from smcg_sim.results.result import Result
from smcg_sim.results.statistics import decibels
from smcg_sim.signals.steering import steering

Real, Complex = NDArray[np.float64], NDArray[np.complex128]
RANKS = {"worst": 0.0, "median": 0.5, "best": 1.0}
MOST_WEIGHTS = 2 * 10**8


@dataclass(frozen=True, eq=False)
class Replay:
    """Source 0 is the desired one. From a failure on, an algorithm's weights and output are NaN."""

    run: int
    algorithm: list[str]
    doa_deg: Real  # (snapshot, source); NaN while a source is absent
    elevation_deg: Real  # (source,)
    look_deg: Real  # the presumed azimuth and elevation
    positions: Real  # (m, 3), with this run's errors
    gains: Complex  # (m,), each element's in this run
    snapshots: Complex  # (snapshot, m), as the algorithms were trained on them
    weights: Complex  # (algorithm, snapshot, m), after each snapshot
    output: Complex  # (algorithm, snapshot), as the rest are
    updated: NDArray[np.bool_]
    bound: Real
    sinr_db: Real

    def beampattern(self, doa_deg: ArrayLike, snapshot: int | None = None) -> Real:
        """|wᴴa(θ)|² in dB on the true array, at the look's elevation: (algorithm, angle)."""
        count = len(self.snapshots)
        if snapshot is not None and not 1 <= snapshot <= count:
            raise InputError(f"there is no snapshot {snapshot}; give one from 1 to {count}")
        a = self.gains * steering(self.positions, doa_deg, self.look_deg[1])
        return decibels(abs(self.weights[:, (snapshot or count) - 1].conj() @ a.T) ** 2)


def replay(
    result: Result,
    run: int | Literal["worst", "median", "best"] = "worst",
    *,
    algorithm: str | None = None,
    at: Mapping[str, float] | None = None,
) -> Replay:
    """Run one run of a result again.

    run: its number from 0, or its rank by the steady state of `algorithm` (by default the first).
    at: the sweep point, as in {"snr_db": 10}.
    """
    study, index = Study.of(result), _point_index(result, at or {})
    point = study.points[int(np.ravel_multi_index(index, study.scenario.shape)) if index else 0]
    number = _run_number(
        result.run_sinr_db[index][result.index(algorithm) if algorithm else 0], run
    )
    runs = range(number, number + 1)
    feed = Feed(point, runs)
    shape = len(point.algorithms), point.snapshots
    if np.prod(shape) * feed.elements > MOST_WEIGHTS:
        raise InputError(
            f"a replay holds at most {MOST_WEIGHTS:,} weights; run fewer snapshots or algorithms first"
        )
    snapshots = np.concatenate([unpack(chunk.received, feed.elements) for chunk in feed])
    weights, output = np.full((*shape, feed.size), np.nan, complex), np.full(shape, np.nan, complex)

    def watch(k: int, chunk: Chunk, trace: Trace, count: int) -> None:
        span = slice(chunk.span.start, chunk.span.start + count)
        weights[k, span] = unpack(trace.weights[trace.updated[:count].cumsum()], feed.size)
        output[k, span] = trace.output[:count]

    with compile_notice():
        block = simulate(point, runs, watch=watch)
    if not np.allclose(
        block.sinr_db[:, 0], result.run_sinr_db[index][:, number], rtol=0, atol=1e-3
    ):
        log.warning(
            "This replay differs from the stored run: smcg-sim or a plug-in has changed since then."
        )
    sinr, _, updated, bound = block.sums[:-2].reshape(-1, TERMS, point.snapshots).swapaxes(0, 1)
    world, indices = feed.world, np.arange(point.snapshots)
    present = (world.start <= indices[:, np.newaxis]) & (indices[:, np.newaxis] < world.stop)
    return Replay(
        run=number,
        algorithm=result.algorithm,
        doa_deg=np.where(present, world.angles(slice(None), indices)[0], np.nan),
        elevation_deg=world.elevation[0],
        look_deg=world.look[0],
        positions=world.true_positions[0],
        gains=world.gains[0],
        snapshots=snapshots,
        weights=weights if feed.basis is None else weights @ feed.basis[0].T,
        output=output,
        updated=updated > 0,
        bound=bound,
        sinr_db=decibels(sinr),
    )


def _point_index(result: Result, at: Mapping[str, float]) -> tuple[int, ...]:
    for name in at.keys() - result.sweep.keys():
        raise InputError(
            f"the result has no sweep axis {name}; "
            + (suggest(name, result.sweep) if result.sweep else "leave it out")
        )
    index = []
    for name, values in result.sweep.items():
        matches = np.flatnonzero(np.isclose(values, at.get(name, np.nan), rtol=1e-6, atol=0))
        if not matches.size:
            choices = ", ".join(f"{value:g}" for value in values)
            raise InputError(
                f"choose the sweep's point, as in --at {name}={values[0]:g}; {name} is one of {choices}"
            )
        index.append(int(matches[0]))
    return tuple(index)


def _run_number(steady_db: Real, run: int | str) -> int:
    if run in RANKS:
        return int(
            np.argsort(steady_db, kind="stable")[round(RANKS[str(run)] * (len(steady_db) - 1))]
        )
    if not str(run).isdecimal() or int(run) >= len(steady_db):
        raise InputError(
            f"there is no run {run}; give a number from 0 to {len(steady_db) - 1}, or worst, median or best"
        )
    return int(run)
