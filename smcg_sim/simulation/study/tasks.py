"""Blocks of runs: the unit of work, wherever it executes."""

import math
import threading
from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Indices, Real, decibels
from smcg_sim.core.reads import watched
from smcg_sim.core.usercode import is_built_in
from smcg_sim.engine.needs import needs_of
from smcg_sim.engine.protocol import Buffers
from smcg_sim.simulation.results.statistics import last_tenth
from smcg_sim.simulation.scene.scene import scenes_in
from smcg_sim.simulation.scene.scoring import BLOCK_RUNS, add_along, add_by_block, add_terms
from smcg_sim.simulation.scene.signals import Chunk
from smcg_sim.simulation.study.measures import first_failures, means_of_runs, measures, sinr_of_runs
from smcg_sim.simulation.study.memory import side_by_side
from smcg_sim.simulation.study.plugin_files import data_files
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import SnapshotSource, driver_for
from smcg_sim.simulation.study.sums import OPTIMA, TERMS, RunSums, empty_blocks

_own = threading.local()  # a worker keeps its buffers, as fresh pages are slow to touch


def steady_span(scenario: Scenario) -> slice:
    """Of the reported snapshots, those that make the summary figure."""
    count = scenario.reported
    return slice(count - 1, count) if scenario.report_at else last_tenth(scenes_in(scenario)[-1])


def simulate(
    scenario: Scenario,
    runs: range,
    sums_so_far: Real | None = None,
    stop: threading.Event | None = None,
) -> RunSums:
    """Run every algorithm over some runs. The first block is added to any `sums_so_far`.

    A failed run adds nothing from its failure on. Setting `stop` raises InterruptedError.
    """

    def check() -> None:
        if stop and stop.is_set():
            raise InterruptedError

    kept = [needs_of(each).snapshots for each in scenario.algorithms]
    try:
        with watched() as opened:
            blocks = _simulate(scenario, runs, sums_so_far, check)
    except InputError:
        if kept == [needs_of(each).snapshots for each in scenario.algorithms]:
            raise
        return simulate(scenario, runs, sums_so_far, stop)  # a method needs its snapshots after all
    has_plugins = not all(map(is_built_in, scenario.parts()))
    return blocks._replace(files=data_files(opened)) if has_plugins else blocks


def _simulate(
    scenario: Scenario, runs: range, sums_so_far: Real | None, check: Callable[[], None]
) -> RunSums:
    begun = runs.start % BLOCK_RUNS  # how many runs the first block has already
    blocks = empty_blocks(scenario, math.ceil((begun + len(runs)) / BLOCK_RUNS), len(runs))
    if sums_so_far is not None:
        blocks.sums[0] = sums_so_far
    buffers = vars(_own).setdefault("buffers", Buffers())
    width = side_by_side(scenario)
    for first in range(0, len(runs), width):
        some = slice(first, first + width)
        source = SnapshotSource(scenario, runs[some], buffers)
        _add_runs(source, blocks.part(runs=some), begun + first, check)
    steady = steady_span(scenario)
    return blocks._replace(sinr_db=decibels(blocks.sinr_db / (steady.stop - steady.start)))


def _add_runs(
    source: SnapshotSource, blocks: RunSums, offset: int, check: Callable[[], None]
) -> None:
    """Take the source's runs through every algorithm, a chunk at a time, and add up their scores.

    `blocks.sinr_db` gets sums of linear SINR. The first run is `offset` runs into `blocks.sums`.
    """
    scenario, sums, bands = source.scenario, blocks.sums, source.scenario.subbands
    driver = driver_for(source, with_output=bool(scenario.metrics), check=check)
    rows = TERMS + len(scenario.metrics)  # for each algorithm
    steady = steady_span(scenario).start
    averaged = decibels if scenario.average == "db" else np.asarray
    updates = np.zeros_like(driver.failed_at)
    for chunk in source:
        run = offset + chunk.runs.start
        at, column = _reported(scenario, chunk.span)
        for row, optimum in enumerate(_optima(chunk, at, averaged), start=sums.shape[1] - OPTIMA):
            add_by_block(optimum, run, sums, row, column)
        for k, trace in driver.advance(chunk.block):
            check()
            updates[k, chunk.block.runs] += trace.updates
            if not at.size:
                continue
            sinr = sinr_of_runs(trace, chunk, at)
            updated, bound = trace.updated, trace.bound
            if scenario.report_at:
                updated = updated.take(at, axis=1)
                bound = bound.take(at, axis=1)
            updated, bound = (means_of_runs(term, trace, bands, at) for term in (updated, bound))
            add_terms(averaged(sinr), updated, bound, run, sums, rows * k, column)
            if column + len(at) > steady:
                add_along(sinr, max(steady - column, 0), blocks.sinr_db[k, chunk.runs])
            if scenario.metrics:
                for row, values in enumerate(measures(source, chunk, k, trace, at), start=TERMS):
                    means = means_of_runs(values, trace, bands, at)
                    add_by_block(means, run, sums, rows * k + row, column)
    blocks.updates[:] = updates.reshape(len(updates), -1, bands).mean(axis=-1).round()
    blocks.failed_at[:] = first_failures(driver.failed_at, bands)


def _reported(scenario: Scenario, span: slice) -> tuple[Indices, int]:
    """Return a chunk's reported snapshots, by their places in it, and the first one's column."""
    if not scenario.report_at:
        return np.arange(span.stop - span.start), span.start
    first, stop = (bisect_right(scenario.report_at, end) for end in (span.start, span.stop))
    return np.array(scenario.report_at[first:stop], np.intp) - 1 - span.start, first


def _optima(chunk: Chunk, at: Indices, averaged: Callable[[Real], Real]) -> Real:
    """Return the chunk's two optima at these snapshots, as they are averaged: (2, run, index)."""
    is_constant = chunk.optimum.shape[-1] == 1
    optima = chunk.block.buffers.get(
        "optima", (OPTIMA, chunk.runs.stop - chunk.runs.start, len(at))
    )
    optima[:] = averaged(chunk.optimum if is_constant else chunk.optimum[..., at])
    return optima
