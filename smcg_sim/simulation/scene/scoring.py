"""The SINR along a trace, and sums over runs in one fixed order."""

from typing import NamedTuple

import numpy as np

from smcg_sim.core.numeric import Indices, Mask, Real
from smcg_sim.engine.compiler.kernel import Kernel
from smcg_sim.engine.compiler.layout import Packed
from smcg_sim.engine.compiler.llvm import RUNS
from smcg_sim.engine.compiler.operators import window
from smcg_sim.engine.lane_vectors import LaneVectors, lanes_of, put_in_lane
from smcg_sim.engine.protocol import Buffers, Trace, Vectors
from smcg_sim.simulation.scene.sinr import sinr

BLOCK_RUNS = 8  # fixed, because it decides the order in which sums are rounded


class Scoring(NamedTuple):
    """The inputs from which the SINR over a block is computed."""

    sources: Vectors  # (run or 1, snapshot or 1, source, element): the true √P·a
    is_moving: bool
    paths: int  # the desired signal's, which come first
    noise_power: float


def sinr_along(trace: Trace, scoring: Scoring, at: Indices, room: Buffers) -> Real:
    """Return the SINR after the block's snapshots `at`, (run, index), and 0 once diverged."""
    runs, length = trace.updated.shape
    weights = trace.weights
    sources = scoring.sources
    scene = sources.size, scoring.paths, scoring.noise_power
    values = room.get("sinr", (-(-runs // RUNS), RUNS, len(at)))
    if isinstance(weights, LaneVectors):
        _sinr_in_lanes(weights.lanes, lanes_of(sources), *scene, at, values)
    elif isinstance(sources, LaneVectors) and scoring.is_moving:
        held = room.get("held weights", (1, *sources.lanes.shape[3:]))
        counts = room.get("counts", (RUNS,), np.int64)
        _sinr_gathered(
            weights.packed, trace.updated, held, counts, sources.lanes, *scene, at, values
        )
    else:
        _sinr_by_run(weights.packed, trace.updated, sources.packed, *scene, at, values)
    values = room.get("sinr", (runs, len(at)))  # the same buffer, without the padding lanes
    if min(trace.survived.tolist()) < length:
        values[at >= trace.survived[:, np.newaxis]] = 0
    return values


@Kernel
def _sinr_in_lanes(
    weights: Packed, sources: Packed, m: int, paths: int, noise: float, at: Indices, values: Packed
) -> None:
    """Fill `values` with the SINR, for runs in lanes, which update at every snapshot."""
    for g in range(len(values)):
        w = window(weights[g], m)
        A = sources[min(g, len(sources) - 1)]
        scores = values[g]
        for j in range(len(at)):
            scores[j] = sinr(w[at[j] + 1], window(A[min(at[j], len(A) - 1)], m), paths, noise)


@Kernel
def _sinr_gathered(
    weights: Packed,
    updated: Mask,
    held: Packed,
    counts: Indices,
    sources: Packed,
    m: int,
    paths: int,
    noise: float,
    at: Indices,
    values: Packed,
) -> None:
    """Fill `values` with the SINR for moving sources, by copying each run's weights to its lane."""
    for g in range(len(values)):
        A, scores, j = sources[min(g, len(sources) - 1)], values[g], 0
        counts[:] = 0
        for i in range(at[-1] + 1):
            for lane in range(RUNS):
                run = min(g * RUNS + lane, len(updated) - 1)
                if updated[run, i] or i == 0:
                    counts[lane] += updated[run, i]
                    put_in_lane(window(weights[run], m)[counts[lane]], held[0], lane)
            if i == at[j]:
                scores[j] = sinr(window(held, m)[0], window(A[i], m), paths, noise)
                j = j + 1


@Kernel
def _sinr_by_run(
    weights: Packed,
    updated: Mask,
    sources: Packed,
    m: int,
    paths: int,
    noise: float,
    at: Indices,
    values: Packed,
) -> None:
    moving = sources.shape[1] > 1
    for run in range(len(updated)):
        w = window(weights[run], m)
        A = sources[min(run, len(sources) - 1)]
        scores = values[run // RUNS, run % RUNS]
        value = 0.0
        seen = 0
        updates = 0
        scored = -1
        for j in range(len(at)):
            while seen <= at[j]:
                updates += updated[run, np.uint64(seen)]
                seen += 1
            if updates != scored or moving:  # otherwise the SINR is as it was
                value = sinr(w[updates], window(A[at[j] if moving else 0], m), paths, noise)
                scored = updates
            scores[j] = value


@Kernel
def add_by_block(values: Real, first_run: int, sums: Packed, row: int, first: int) -> None:
    """Add `values`, (run, index), to sums[block, row, first:], one run after another."""
    for run in range(len(values)):
        total = sums[(first_run + run) // BLOCK_RUNS, row, first:]
        for j in range(values.shape[1]):
            total[j] += values[run, j]


@Kernel
def add_terms(
    level: Packed, updated: Mask, bound: Packed, first_run: int, sums: Packed, row: int, first: int
) -> None:
    """Add the level, its square, the updates and the bound to four rows, like `add_by_block`."""
    for run in range(len(level)):
        block = sums[(first_run + run) // BLOCK_RUNS]
        levels, squares = block[row, first:], block[row + 1, first:]
        for j in range(level.shape[1]):
            levels[j] += level[run, j]
            squares[j] += level[run, j] * level[run, j]
        updates, bounds = block[row + 2, first:], block[row + 3, first:]
        for j in range(level.shape[1]):
            updates[j] += updated[run, j]
            bounds[j] += bound[run, j]


@Kernel
def add_along(values: Packed, first: int, totals: Packed) -> None:
    """Add values[run, first:] to totals[run] in order, so that block lengths change no bits."""
    for j in range(first, values.shape[1]):
        for run in range(len(values)):
            totals[run] += values[run, j]
