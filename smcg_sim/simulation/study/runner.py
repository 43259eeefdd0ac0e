"""Runs a study to its end, resuming from any saved runs."""

import math
import os
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, wait
from contextlib import AbstractContextManager, ExitStack, nullcontext
from numbers import Real
from pathlib import Path
from typing import Any

import loky
import numpy as np

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.errors import InputError, InUse, log
from smcg_sim.core.files import as_path, check_writable, exclusive
from smcg_sim.core.hdf5 import is_hdf5
from smcg_sim.core.reads import earlier_work, watched
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.engine.compiler.kernel import compile_notice
from smcg_sim.simulation.results.diagnosis import warnings_for
from smcg_sim.simulation.results.result import ResultData
from smcg_sim.simulation.results.store import load
from smcg_sim.simulation.study import memory
from smcg_sim.simulation.study.cluster import MIN_SLOTS, Remote
from smcg_sim.simulation.study.executors import (
    Pool,
    Processes,
    Threads,
    holds_the_gil,
    python_seconds,
)
from smcg_sim.simulation.study.groups import Group, Running, Task, groups_of
from smcg_sim.simulation.study.memory import task_runs
from smcg_sim.simulation.study.precompile import helped
from smcg_sim.simulation.study.resume import Job
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.study import ScenarioLike, Study

MAX_WORKERS = 100_000
TICK = 0.1  # seconds between checks of the pool and the checkpoint, while waiting for a task
TASKS_EACH = 8  # for each worker, if there are enough runs, so that the workers finish together


@watched()
def run(
    scenario: ScenarioLike,
    output: str | os.PathLike[str] | None = None,
    *,
    runs: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    force: bool = False,
    progress: bool = False,
) -> ResultData:
    """Simulate a scenario: a path, a dict, a Scenario, or a result or its file to run again.

    output: where to write the result. Progress is saved beside it, and runs that are already
        there are not repeated. A different result there is moved aside, unless `force`.
    overrides: values by path, as in {"desired.snr_db": 20}.
    workers: threads or processes to use, by default one for each core; with an executor, how
        many it has.
    executor: a concurrent.futures executor to use in their place, such as dask's.
    """
    if overrides is not None and not (
        isinstance(overrides, Mapping) and all(isinstance(path, str) for path in overrides)
    ):
        raise InputError('overrides is a dict of values by path, as in {"desired.snr_db": 20}')
    for name, flag in {"force": force, "progress": progress}.items():
        if not isinstance(flag, int | np.integer | np.bool_ | None):
            raise InputError(f"{name} is True or False, not {flag!r:.60}")
    path = None if output is None else as_path(output, "the output")
    study = study_to_run(
        scenario, {**(overrides or {}), **({} if runs is None else {"runs": runs})}
    )
    try:
        return Runner(workers, executor, progress).run(study, path, force)
    except InUse as error:  # on Windows, the caller may have the old result open
        log.warning("%s", error)
        return load(error.new_file)


def study_to_run(scenario: ScenarioLike, overrides: Mapping[str, Any]) -> Study:
    """Return the study. A result that is run again is no input, as it may be added to."""
    if isinstance(scenario, str | os.PathLike):
        scenario = as_path(scenario, "a scenario")
        if is_hdf5(scenario):
            with earlier_work():
                return Study.of(scenario, overrides)
    return Study.of(scenario, overrides)


class Runner:
    """Runs studies. With `diagnose`, it warns about algorithms that diverge or stall."""

    def __init__(
        self, workers: int | None, executor: Executor | None, progress: bool, diagnose: bool = True
    ) -> None:
        count: Any = 1 if workers is None else workers
        if not isinstance(count, Real) or not 1 <= float(count) <= MAX_WORKERS or count % 1:
            raise InputError(
                f"workers is {workers!r:.60}; give a whole number of at least 1 and at most "
                f"{MAX_WORKERS:,}, or leave it out to use every core"
            )
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise InputError(
                f"executor is {executor!r:.60}; give a concurrent.futures executor, such as a dask "
                "client's get_executor(pure=False)"
            )
        self.executor, self.show_progress, self.diagnose = executor, progress, diagnose
        self.workers = int(workers or max(loky.cpu_count(), MIN_SLOTS * (executor is not None)))

    def compiling(self, algorithms: list[Algorithm], elements: int) -> AbstractContextManager[None]:
        """Return a block in which a second core helps to compile these algorithms, if need be."""
        return helped(algorithms, elements, self.workers if self.executor is None else 1)

    def run(self, study: Study, output: Path | None, force: bool) -> ResultData:
        """Return the study's result, and write it to `output`."""
        first = study.points[0]
        with compile_notice(), one_blas_thread, self.compiling(first.algorithms, first.entries):
            verify_plugins(study)
            if output:
                check_writable(output)
            with exclusive(output) if output else nullcontext():
                ((_, result),) = self.run_each([[Job(study, output, force)]])
        if self.diagnose:
            for warning in warnings_for(result, study.scenario.algorithms):
                log.warning(warning)
        return result

    def run_each(
        self, scenes: Iterable[list[Job]]
    ) -> Generator[tuple[Job, ResultData], None, None]:
        """Yield each job with its result. All share the workers.

        The jobs of a scene differ only in their algorithms, and share its snapshots. Their plug-ins
        must have been verified, as the plan needs to know what those keep in memory.
        """
        with compile_notice(), one_blas_thread:
            groups: dict[tuple[str, ...], list[Group]] = {}  # a pool checks one set of plug-ins
            for jobs in scenes:
                unfinished = []
                for job in jobs:
                    if result := job.stored():
                        yield job, result
                    else:
                        unfinished.append(job)
                for group in groups_of(unfinished):
                    hashes = tuple(plugin["hash"] for plugin in group.jobs[0].study.plugins)
                    groups.setdefault(hashes, []).append(group)
            for alike in groups.values():
                yield from self._compute(alike)

    def _pool(self, plan: memory.Plan, points: list[Scenario], share: float) -> Pool:
        if self.executor is not None:
            return Remote(self.executor)
        if plan.processes:
            tasks = sum(math.ceil(point.runs / task_runs(point, share)) for point in points)
            if tasks > 1:
                seconds = sum(point.runs * python_seconds(point) for point in points)
                return Processes(min(plan.workers, tasks), points[0], seconds)
        return Threads(plan.workers)

    def _compute(self, groups: list[Group]) -> Iterator[tuple[Job, ResultData]]:
        """Run the groups on one pool. Only those whose tasks are in hand take memory."""
        points, remote = [p for group in groups for p in group.points], self.executor is not None
        processes = not remote and any(holds_the_gil(a) for p in points for a in p.algorithms)
        plan = min(
            memory.plan_for(group.points, self.workers, processes, remote, group.is_resumed)
            for group in groups
        )
        runs = sum(point.runs for point in points)
        share = runs / TASKS_EACH / plan.workers if plan.workers > 1 else math.inf
        pool, waiting, is_finished = self._pool(plan, points, share), deque[Running](), False

        def tasks() -> Iterator[Task]:
            for group in groups:
                waiting.append(running := Running(group, self.show_progress, begun))
                yield from running.tasks(share)

        with ExitStack() as begun:
            try:
                for _ in _execute(pool, memory.in_flight(plan.workers, remote), tasks()):
                    pool.watch()
                    while waiting and waiting[0].is_finished:
                        yield from waiting.popleft().finish(pool.provenance())
                    for running in waiting:
                        running.tick()
                is_finished = True
            finally:
                pool.close(is_finished)


def _execute(pool: Pool, in_flight: int, tasks: Iterator[Task]) -> Iterator[None]:
    """Submit the tasks, and add their sums in order. Yield after each, and at every tick."""
    pending: deque[tuple[Task, Future[Any]]] = deque()

    def collect_down_to(count: int) -> Iterator[None]:
        while len(pending) > count:
            while not wait([pending[0][1]], TICK).done:
                yield
            # A name for the future would keep its sums in memory.
            pending[0][0].add(pool.collect(pending.popleft()[1]))
            yield

    for task in tasks:
        pending.append((task, pool.submit(task.point, task.runs, task.sums)))
        yield from collect_down_to(in_flight - 1)
    yield from collect_down_to(0)
    yield  # saved runs may have left no task


def verify_plugins(study: Study) -> None:
    """Refuse a study whose plug-ins cannot be recorded in a result, or fail their trial."""
    if study.plugins:
        study.try_plugins()
