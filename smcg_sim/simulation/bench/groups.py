"""Runs several studies of one scene on the same snapshots, with all their algorithms in each task.

A built-in algorithm's numbers do not depend on the others in its scenario, so each study gets the
result that it would have alone.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from smcg_sim.core.numeric import Real
from smcg_sim.engine.loop import is_plugin
from smcg_sim.simulation.study import memory
from smcg_sim.simulation.study.job import Job, Task, tasks_from
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.sums import OPTIMA, RunSums


class Group:
    """Jobs that differ only in their algorithms. Each of `points` has the algorithms of all."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs = jobs
        self.points = list(map(_joined, zip(*(job.points for job in jobs), strict=True)))

    def tasks(self, share: float) -> Iterator[Task]:
        """Return the remaining tasks. Resumed jobs share them if they have come equally far."""
        alike: dict[tuple[int, int], list[Job]] = {}
        for place in range(len(self.points)):
            for job in self.jobs:
                alike.setdefault((place, job.accumulators[place].done), []).append(job)
        parts = [self._tasks_at(place, jobs, share) for (place, _), jobs in alike.items()]
        return chain.from_iterable(parts)

    def _tasks_at(self, place: int, jobs: list[Job], share: float) -> Iterator[Task]:
        point = self.points[place]
        if jobs != self.jobs:
            point = _joined([job.points[place] for job in jobs])
        size = memory.task_runs(point, share)
        sums = _joined_sums([job.accumulators[place].unfinished for job in jobs])
        return tasks_from(
            point, jobs[0].accumulators[place].done, size, sums, partial(_add, jobs, place)
        )


def groups_of(jobs: list[Job]) -> list[Group]:
    """Group the jobs of a scene as far as memory allows.

    A plug-in algorithm runs alone, as its last bits may depend on the size of its tasks.
    """
    alone = [job for job in jobs if any(map(is_plugin, job.study.scenario.algorithms))]
    others = [job for job in jobs if job not in alone]
    parts = memory.in_parts(others, lambda part: memory.fits_easily(Group(part).points))
    return [Group([job]) for job in alone] + list(map(Group, parts))


def _joined(points: Sequence[Scenario]) -> Scenario:
    """Return one scenario with the algorithms of these, which must differ in nothing else."""
    algorithms = [algorithm for point in points for algorithm in point.algorithms]
    return points[0].model_copy(update={"algorithms": algorithms}) if points[1:] else points[0]


def _joined_sums(sums: Sequence[Real | None]) -> Real | None:
    """Return the sums (row, snapshot) of the joined scenario, from those of its parts."""
    parts = [each for each in sums if each is not None]
    return np.vstack([*(each[:-OPTIMA] for each in parts[:-1]), parts[-1]]) if parts else None


def _add(jobs: list[Job], place: int, blocks: RunSums) -> None:
    """Give each job its algorithms' part of the sums, with the scene's optima."""
    rows, optima = np.split(blocks.sums, [-OPTIMA], axis=1)
    each = rows.shape[1] // len(blocks.updates)
    first = 0
    for job in jobs:
        stop = first + len(job.study.scenario.algorithms)
        sums = np.hstack([rows[:, each * first : each * stop], optima])
        job.add(place, blocks.part(algorithms=slice(first, stop))._replace(sums=sums))
        first = stop
