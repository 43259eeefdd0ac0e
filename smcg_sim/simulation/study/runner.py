"""Runs a study to its end: its job gives tasks, a pool executes them, and the job adds the sums."""

import math
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import Annotated, Any, Protocol

import loky
from pydantic import Field

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.calls import FileName, Flag, Overrides, Unchecked, expecting, public
from smcg_sim.core.errors import InputError, InUse, log
from smcg_sim.core.files import as_path, check_writable, exclusive
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.engine.compiler.kernel import compile_notice
from smcg_sim.simulation.results.diagnosis import warnings_for
from smcg_sim.simulation.results.file import load
from smcg_sim.simulation.results.result import Result
from smcg_sim.simulation.study import memory
from smcg_sim.simulation.study.cluster import MIN_SLOTS, Remote
from smcg_sim.simulation.study.executors import Pool, Processes, Threads, wants_processes
from smcg_sim.simulation.study.job import Job, Task
from smcg_sim.simulation.study.precompile import helped
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.study import Runs, ScenarioLike, Study

TICK = 0.1  # seconds between checks of the pool and the checkpoint, while waiting for a task
TASKS_EACH = 8  # for each worker, if there are enough runs, so that the workers finish together

Workers = Annotated[
    Annotated[int, Field(ge=1, le=100_000)] | None,
    expecting("a whole number of at least 1 and at most 100,000, or None to use every core"),
]
AnyExecutor = Unchecked[Executor | None]  # or a dask client


@public
def run(
    scenario: ScenarioLike,
    output: FileName | None = None,
    *,
    runs: Runs = None,
    overrides: Overrides = None,
    workers: Workers = None,
    executor: AnyExecutor = None,
    force: Flag = False,
    progress: Flag = False,
) -> Result:
    """Simulate a scenario: a path, a dict, a Scenario, or a result or its file to run again.

    output: where to write the result. Progress is saved beside it, and runs that are already
        there are not repeated. A different result there is moved aside, unless `force`.
    overrides: values by path, as in {"desired.snr_db": 20}.
    workers: threads or processes to use, by default one for each core; with an executor, how
        many it has.
    executor: a concurrent.futures executor to use in their place, such as dask's.
    """
    path = None if output is None else as_path(output, "the output")
    study = Study.to_run(scenario, overrides, runs)
    try:
        return Runner(workers, executor).run(study, path, force, progress)
    except InUse as error:  # on Windows, the caller may have the old result open
        log.warning("%s", error)
        return load(error.new_file)


class Team(Protocol):
    """Jobs that get their runs from the same tasks. A `Job` by itself is one."""

    points: list[Scenario]

    @property
    def jobs(self) -> list[Job]: ...

    def tasks(self, share: float) -> Iterator[Task]: ...


class Runner:
    """Runs studies on the workers of this machine, or on an executor."""

    def __init__(self, workers: int | None, executor: Executor | None = None) -> None:
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise InputError(
                f"executor is {executor!r:.60}; give a concurrent.futures executor, such as a dask "
                "client's get_executor(pure=False)"
            )
        self.executor = executor
        self.workers = workers or max(loky.cpu_count(), 1 if executor is None else MIN_SLOTS)

    def compiling(self, algorithms: list[Algorithm], elements: int) -> AbstractContextManager[None]:
        """Return a block in which a second core helps to compile these algorithms, if need be."""
        return helped(algorithms, elements, self.workers if self.executor is None else 1)

    def run(self, study: Study, output: Path | None, force: bool, progress: bool) -> Result:
        """Return the study's result, write it to `output`, and warn of algorithms in trouble."""
        first = study.points[0]
        with compile_notice(), one_blas_thread, self.compiling(first.algorithms, first.entries):
            study.try_plugins()
            if output:
                check_writable(output)
            with exclusive(output) if output else nullcontext():
                job = Job(study, output, force)
                result = job.stored() or dict(self.run_each([job], progress))[job]
        for warning in warnings_for(result, study.scenario.algorithms):
            log.warning(warning)
        return result

    def run_each(
        self, teams: Sequence[Team], progress: bool = False
    ) -> Generator[tuple[Job, Result], None, None]:
        """Yield each job with its result. Only the teams whose tasks are in hand take memory.

        All share one pool, and so must have the same plug-ins. Those must have had their trial.
        """
        points = [point for team in teams for point in team.points]
        plan = self._plan(teams, points)
        runs = sum(point.runs for point in points)
        share = runs / TASKS_EACH / plan.workers if plan.workers > 1 else math.inf
        in_flight = memory.in_flight(plan.workers, remote=self.executor is not None)
        waiting = deque[Job]()

        def tasks() -> Iterator[Task]:
            for team in teams:
                for job in team.jobs:
                    begun.enter_context(job.begun(progress, len(team.jobs)))
                    waiting.append(job)
                yield from team.tasks(share)

        # After an error the pool is closed first, and then each job saves its runs.
        with ExitStack() as begun, self._pool(plan, points, share) as pool:
            for _ in _execute(pool, in_flight, tasks()):
                pool.watch()
                while waiting and waiting[0].done == waiting[0].study.runs:
                    job = waiting.popleft()
                    yield job, job.finish(pool.other_software)
                for job in waiting:
                    job.tick()

    def _plan(self, teams: Sequence[Team], points: list[Scenario]) -> memory.Plan:
        is_remote = self.executor is not None
        processes = not is_remote and wants_processes(points)
        plans = []
        for team in teams:
            is_resumed = any(job.earlier for job in team.jobs)
            plans.append(
                memory.plan_for(team.points, self.workers, processes, is_remote, is_resumed)
            )
        return min(plans)

    def _pool(self, plan: memory.Plan, points: list[Scenario], share: float) -> Pool:
        if self.executor is not None:
            return Remote(self.executor)
        if plan.processes:
            tasks = sum(math.ceil(point.runs / memory.task_runs(point, share)) for point in points)
            if tasks > 1:
                return Processes(min(plan.workers, tasks), points[0])
        return Threads(plan.workers)


def _execute(pool: Pool, in_flight: int, tasks: Iterator[Task]) -> Iterator[None]:
    """Submit the tasks, and add their sums in order. Yield after each, and at every tick."""
    pending: deque[tuple[Task, Future[Any]]] = deque()

    def add_oldest() -> Iterator[None]:
        task, future = pending.popleft()
        while not wait([future], TICK).done:
            yield
        task.add(pool.collect(future))

    for task in tasks:
        pending.append((task, pool.submit(task.point, task.runs, task.sums)))
        if len(pending) == in_flight:
            yield from add_oldest()
            yield
    while pending:
        yield from add_oldest()
        yield
    yield  # saved runs may have left no task
