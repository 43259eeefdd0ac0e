"""Blocks of runs: the unit of work, wherever it executes."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcg_sim.algorithms.batch import Batch
from smcg_sim.backends.batch import reads_snapshots
from smcg_sim.backends.loop import is_compiled
from smcg_sim.backends.protocol import Buffers
from smcg_sim.backends.simd.scoring import (
    BLOCK_RUNS,
    add_along,
    add_by_block,
    add_terms,
    sinr_along,
)
from smcg_sim.results.statistics import decibels
from smcg_sim.results.summary import last_tenth
from smcg_sim.scenario.model import Scenario
from smcg_sim.simulation.lanes import driver_for
from smcg_sim.simulation.measures import measures
from smcg_sim.simulation.scene import scenes_in
from smcg_sim.simulation.source import SnapshotSource
from smcg_sim.usercode import is_built_in

TERMS = 4  # summed for each algorithm and snapshot: SINR, SINR², updates and δ. Metrics follow.
SMALL_ARRAY = 128  # up to this size a task's runs go side by side and share their setting-up
TASK_SNAPSHOTS = 32_000  # of one run from each block: enough to hide a task's setting-up
MAX_KEPT_SAMPLES = 2**22  # for methods that read the snapshots, over the runs that go side by side


_own = threading.local()  # a worker keeps its buffers, as fresh pages are slow to touch


class Blocks(NamedTuple):
    sums: NDArray[np.float64]  # (block, row, snapshot): each algorithm's rows, then two optima
    sinr_db: NDArray[np.float64]  # (algorithm, run), as the next two are
    updates: NDArray[np.int64]
    failed_at: NDArray[np.int64]


def task_runs(scenario: Scenario, share: float = math.inf) -> int:
    """Whole blocks: enough to hide their setting-up, and if it can be, at most `share` runs."""
    m, sources = len(scenario.array.coordinates()), sum(own.count for own in scenario.interferers)
    batch = [own for own in scenario.algorithms if isinstance(own, Batch)]
    slow = not all(map(is_compiled, scenario.algorithms)) or not all(
        own.vectorized for own in batch
    )
    if slow:
        return BLOCK_RUNS
    weight = max(m / 32, sources / 32, 1) ** 2  # of a run, in time and in memory
    blocks = max(int(min(TASK_SNAPSHOTS // scenario.snapshots, 64) / weight), 1)
    if not all(map(is_built_in, batch)):  # its last bits may depend on the company that a run has
        return BLOCK_RUNS * min(blocks, 8)
    least = 8 if batch else blocks // 4  # smaller tasks would cost more than a worker gains
    return BLOCK_RUNS * max(int(min(blocks, max(share / BLOCK_RUNS, least))), 1)


def side_by_side(scenario: Scenario) -> int:
    """How many runs hold their states at once."""
    m = len(scenario.array.coordinates())
    kept = sum(
        min(own.history or scenario.snapshots, scenario.snapshots) * m
        for own in scenario.algorithms
        if isinstance(own, Batch) and reads_snapshots(own)
    )
    return max(MAX_KEPT_SAMPLES // max(kept, 1), 1) if m <= SMALL_ARRAY else 1


def empty_blocks(scenario: Scenario, blocks: int, runs: int) -> Blocks:
    count, rows = len(scenario.algorithms), TERMS + len(scenario.metrics)
    sums = np.zeros((blocks, rows * count + 2, scenario.reported))
    return Blocks(sums, np.zeros((count, runs)), *np.zeros((2, count, runs), np.int64))


def steady_span(scenario: Scenario) -> slice:
    """Of the reported snapshots, those that make the summary figure."""
    count = scenario.reported
    return slice(count - 1, count) if scenario.report_at else last_tenth(scenes_in(scenario)[-1])


def simulate(
    scenario: Scenario,
    runs: range,
    sums_so_far: NDArray[np.float64] | None = None,
    stop: threading.Event | None = None,
) -> Blocks:
    """Run every algorithm over some runs. The first block may carry on `sums_so_far`.

    A failed run adds nothing from its failure on.
    """
    begun = runs.start % BLOCK_RUNS
    blocks = empty_blocks(scenario, -(-(begun + len(runs)) // BLOCK_RUNS), len(runs))
    if sums_so_far is not None:
        blocks.sums[0] = sums_so_far
    width, steady = side_by_side(scenario), steady_span(scenario)
    buffers = vars(_own).setdefault("buffers", Buffers())
    for first in range(0, len(runs), width):
        own: Any = [values[:, first : first + width] for values in blocks[1:]]
        part = Blocks(blocks.sums, *own)
        _add_runs(
            SnapshotSource(scenario, runs[first : first + width], buffers),
            part,
            begun + first,
            stop,
        )
    return blocks._replace(sinr_db=decibels(blocks.sinr_db / (steady.stop - steady.start)))


def _add_runs(
    source: SnapshotSource, blocks: Blocks, offset: int, stop: threading.Event | None
) -> None:
    """`blocks.sinr_db` gets sums of linear SINR. The first run is `offset` runs into `sums`."""
    scenario, sums = source.scenario, blocks.sums
    driver, rows = driver_for(source), TERMS + len(scenario.metrics)
    reported, steady = np.array(scenario.report_at or (), np.int64) - 1, steady_span(scenario).start
    averaged = decibels if scenario.average == "db" else np.asarray
    for chunk in source:
        block, span, run = chunk.block, chunk.span, offset + chunk.block.runs.start
        first, at = span.start, np.arange(block.length)
        if scenario.report_at:
            first, last = np.searchsorted(reported, (span.start, span.stop)).tolist()
            at = reported[first:last] - span.start
        optimum = chunk.optimum[..., at] if chunk.optimum.shape[-1] > 1 else chunk.optimum
        optima = block.buffers.get("optima", (2, block.shape[0], len(at)))
        optima[:] = averaged(optimum)
        for row, values in enumerate(optima, start=sums.shape[1] - 2):
            add_by_block(values, run, sums, row, first)
        for k, trace in driver.advance(block):
            if stop and stop.is_set():
                raise InterruptedError
            blocks.updates[k, block.runs] += trace.updates
            if not at.size:
                continue
            sinr = sinr_along(trace, chunk.scoring, at, block.buffers)
            terms = trace.updated, trace.bound
            if scenario.report_at:
                terms = trace.updated.take(at, axis=1), trace.bound.take(at, axis=1)
            add_terms(averaged(sinr), *terms, run, sums, rows * k, first)
            if first + len(at) > steady:
                add_along(sinr, max(steady - first, 0), blocks.sinr_db[k, block.runs])
            if scenario.metrics:
                for row, values in enumerate(measures(source, chunk, k, trace, at), start=TERMS):
                    add_by_block(values, run, sums, rows * k + row, first)
    blocks.failed_at[:] = driver.failed_at
