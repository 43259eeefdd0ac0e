"""Blocks of runs: the unit of work, wherever it executes."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import decibels
from smcg_sim.core.reads import watched
from smcg_sim.core.usercode import is_built_in
from smcg_sim.engine.needs import needs_of
from smcg_sim.engine.protocol import Buffers
from smcg_sim.simulation.results.statistics import last_tenth
from smcg_sim.simulation.scene.scene import scenes_in
from smcg_sim.simulation.scene.scoring import BLOCK_RUNS, add_along, add_by_block, add_terms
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
    sums_so_far: NDArray[np.float64] | None = None,
    stop: threading.Event | None = None,
) -> RunSums:
    """Run every algorithm over some runs. The first block is added to any `sums_so_far`.

    A failed run adds nothing from its failure on.
    """
    while True:
        keeping = [needs_of(each).snapshots for each in scenario.algorithms]
        try:
            with watched() as opened:
                blocks = _simulate(scenario, runs, sums_so_far, stop)
            has_plugins = not all(map(is_built_in, scenario.parts()))
            return blocks._replace(files=data_files(opened) if has_plugins else ())
        except InputError:  # begin again if a method has asked for snapshots that were not kept
            if keeping == [needs_of(each).snapshots for each in scenario.algorithms]:
                raise


def _simulate(
    scenario: Scenario,
    runs: range,
    sums_so_far: NDArray[np.float64] | None,
    stop: threading.Event | None,
) -> RunSums:
    begun = runs.start % BLOCK_RUNS
    blocks = empty_blocks(scenario, -(-(begun + len(runs)) // BLOCK_RUNS), len(runs))
    if sums_so_far is not None:
        blocks.sums[0] = sums_so_far
    width, steady = side_by_side(scenario), steady_span(scenario)
    buffers = vars(_own).setdefault("buffers", Buffers())
    for first in range(0, len(runs), width):
        columns: Any = [values[:, first : first + width] for values in blocks.per_run]
        part = RunSums(blocks.sums, *columns)
        _add_runs(
            SnapshotSource(scenario, runs[first : first + width], buffers),
            part,
            begun + first,
            stop,
        )
    return blocks._replace(sinr_db=decibels(blocks.sinr_db / (steady.stop - steady.start)))


def _add_runs(
    source: SnapshotSource, blocks: RunSums, offset: int, stop: threading.Event | None
) -> None:
    """`blocks.sinr_db` gets sums of linear SINR. The first run is `offset` runs into `sums`."""
    scenario, sums = source.scenario, blocks.sums

    def check() -> None:
        if stop and stop.is_set():
            raise InterruptedError

    driver, rows = driver_for(source, bool(scenario.metrics), check), TERMS + len(scenario.metrics)
    reported, steady = np.array(scenario.report_at or (), np.int64) - 1, steady_span(scenario).start
    averaged = decibels if scenario.average == "db" else np.asarray
    bands, updates = scenario.subbands, np.zeros_like(driver.failed_at)
    for chunk in source:
        block, span, runs = chunk.block, chunk.span, chunk.runs
        run = offset + runs.start
        first, at = span.start, np.arange(block.length)
        if scenario.report_at:
            first, last = np.searchsorted(reported, (span.start, span.stop)).tolist()
            at = reported[first:last] - span.start
        optimum = chunk.optimum[..., at] if chunk.optimum.shape[-1] > 1 else chunk.optimum
        optima = block.buffers.get("optima", (OPTIMA, runs.stop - runs.start, len(at)))
        optima[:] = averaged(optimum)
        for row, values in enumerate(optima, start=sums.shape[1] - OPTIMA):
            add_by_block(values, run, sums, row, first)
        for k, trace in driver.advance(block):
            check()
            updates[k, block.runs] += trace.updates
            if not at.size:
                continue
            sinr = sinr_of_runs(trace, chunk, at)
            terms = trace.updated, trace.bound
            if scenario.report_at:
                terms = trace.updated.take(at, axis=1), trace.bound.take(at, axis=1)
            updated, bound = (means_of_runs(term, trace, bands, at) for term in terms)
            add_terms(averaged(sinr), updated, bound, run, sums, rows * k, first)
            if first + len(at) > steady:
                add_along(sinr, max(steady - first, 0), blocks.sinr_db[k, runs])
            if scenario.metrics:
                for row, values in enumerate(measures(source, chunk, k, trace, at), start=TERMS):
                    means = means_of_runs(values, trace, bands, at)
                    add_by_block(means, run, sums, rows * k + row, first)
    blocks.updates[:] = updates.reshape(len(updates), -1, bands).mean(axis=-1).round()
    blocks.failed_at[:] = first_failures(driver.failed_at, bands)
