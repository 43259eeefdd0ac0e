"""Runs several studies of one scene on the same snapshots, with all their algorithms in each task.

A built-in algorithm's numbers do not depend on the others in its scenario, so each study gets the
result that it would have alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from smcg_sim.core.numeric import Real
from smcg_sim.engine.loop import is_plugin
from smcg_sim.simulation.results.result import ResultData
from smcg_sim.simulation.study import memory
from smcg_sim.simulation.study.memory import task_runs
from smcg_sim.simulation.study.resume import Job, Progress, progress_bar
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.sums import OPTIMA, TERMS, RunSums


def joined(points: Sequence[Scenario]) -> Scenario:
    """Return one scenario with the algorithms of these, which must differ in nothing else."""
    algorithms = [algorithm for point in points for algorithm in point.algorithms]
    return points[0].model_copy(update={"algorithms": algorithms}) if points[1:] else points[0]


class Group:
    """Jobs that differ only in their algorithms. Each of `points` has the algorithms of all."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs, self.is_resumed = jobs, any(job.is_resumed for job in jobs)
        self.points = list(map(joined, zip(*(job.study.points for job in jobs), strict=True)))


def groups_of(jobs: list[Job]) -> list[Group]:
    """Group the jobs of a scene as far as memory allows.

    A plug-in algorithm runs alone, as its last bits may depend on the size of its tasks.
    """
    alone = [job for job in jobs if any(map(is_plugin, job.study.scenario.algorithms))]
    others = [job for job in jobs if job not in alone]
    parts = memory.in_parts(others, lambda part: memory.fits_easily(Group(part).points))
    return [Group([job]) for job in alone] + list(map(Group, parts))


class Task(NamedTuple):
    """Some runs of one sweep point, for the studies that need them."""

    members: list[Progress]
    place: int  # of the point in their sweep
    point: Scenario  # with the algorithms of all the members
    runs: range
    sums: Real | None  # of the unfinished block that its first runs complete

    def add(self, blocks: RunSums) -> None:
        """Give each study its algorithms' part of the sums."""
        counts = (len(member.study.scenario.algorithms) for member in self.members)
        for member, part in zip(self.members, _split(blocks, counts, self.point), strict=True):
            member.accumulators[self.place] = member.accumulators[self.place].plus(part)
            member.study.files.add(blocks.files)


def _split(blocks: RunSums, counts: Iterator[int], point: Scenario) -> list[RunSums]:
    """Return the sums of each group of consecutive algorithms, with the scene's optima."""
    *ends, _ = accumulate(counts)
    if not ends:
        return [blocks]
    rows, optima = TERMS + len(point.metrics), blocks.sums[:, -OPTIMA:]
    sums = np.split(blocks.sums[:, :-OPTIMA], [rows * end for end in ends], axis=1)
    per_run = (np.split(values, ends) for values in blocks.per_run)
    return [
        RunSums(np.hstack([part, optima]), *rest)
        for part, *rest in zip(sums, *per_run, strict=True)
    ]


def _joined_sums(sums: Sequence[Real | None]) -> Real | None:
    """Return the sums (row, snapshot) of the joined scenario, from those of its parts."""
    parts = [each for each in sums if each is not None]
    return np.vstack([*(each[:-OPTIMA] for each in parts[:-1]), parts[-1]]) if parts else None


class Running:
    """A group whose runs are being added. If `begun` closes first, they are saved to resume."""

    def __init__(self, group: Group, shows_bar: bool, begun: ExitStack) -> None:
        self.group, self._open = group, begun.enter_context(ExitStack())
        self.members = [self._open.enter_context(job.begun(len(group.jobs))) for job in group.jobs]
        name, self._total = group.points[0].name, sum(job.study.runs for job in group.jobs)
        bar = progress_bar(name, self._total, "run", shows_bar, self._done)
        self._bar = self._open.enter_context(bar)

    @property
    def _done(self) -> int:
        return sum(member.done for member in self.members)

    @property
    def is_finished(self) -> bool:
        return self._done == self._total

    def tasks(self, share: float) -> Iterator[Task]:
        """Yield the remaining tasks, of about `share` runs at most.

        Studies that were resumed share their tasks only if they have come equally far.
        """
        for place, whole in enumerate(self.group.points):
            by_done: dict[int, list[Progress]] = {}
            for member in self.members:
                by_done.setdefault(member.accumulators[place].done, []).append(member)
            for members in by_done.values():
                points = [member.study.points[place] for member in members]
                point = whole if len(by_done) == 1 else joined(points)
                size = task_runs(point, share)
                remaining = [each.accumulators[place].remaining_tasks(size) for each in members]
                for parts in zip(*remaining, strict=True):
                    runs, sums = zip(*parts, strict=True)
                    yield Task(members, place, point, runs[0], _joined_sums(sums))

    def tick(self) -> None:
        """Show the progress, and save it if that is due."""
        self._bar.update(self._done - self._bar.n)
        for member in self.members:
            member.save_if_due()

    def finish(self, provenance: dict[str, Any]) -> list[tuple[Job, ResultData]]:
        """Write each job's result, and return them."""
        with self._open:
            self._bar.update(self._total - self._bar.n)
            self._bar.close()
            jobs = zip(self.group.jobs, self.members, strict=True)
            return [(job, job.finish(member, provenance)) for job, member in jobs]
