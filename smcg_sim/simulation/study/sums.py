"""The sums over runs: what a task gives, and how tasks are added in a fixed order."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Real, decibels
from smcg_sim.simulation.results.result import Result
from smcg_sim.simulation.results.statistics import interval
from smcg_sim.simulation.scene.scene import ALL, scenes_in
from smcg_sim.simulation.scene.scoring import BLOCK_RUNS
from smcg_sim.simulation.study.scenario import Scenario

RUN_DATASETS = ("run_sinr_db", "run_updates", "run_failed_at")
STRETCH = 2**19  # how many sums are converted to traces at a time
TERMS = 4  # summed for each algorithm and snapshot: SINR, SINR², updates and δ. Metrics follow.
OPTIMA = 2  # the last rows of the sums: the best SINR, and the best under the constraints


class RunSums(NamedTuple):
    sums: Real  # (block, row, snapshot): each algorithm's rows, then two optima
    sinr_db: Real  # (algorithm, run), as the next two are
    updates: NDArray[np.int64]
    failed_at: NDArray[np.int64]
    files: Sequence[str] = ()  # that plug-ins have read

    @property
    def per_run(self) -> tuple[Real, NDArray[np.int64], NDArray[np.int64]]:
        return self.sinr_db, self.updates, self.failed_at

    def part(self, algorithms: slice = ALL, runs: slice = ALL) -> Self:
        """Return it with views of some algorithms' or runs' own figures. `sums` stay whole."""
        at = algorithms, runs
        return self._replace(
            sinr_db=self.sinr_db[at], updates=self.updates[at], failed_at=self.failed_at[at]
        )


def row_count(scenario: Scenario) -> int:
    return (TERMS + len(scenario.metrics)) * len(scenario.algorithms) + OPTIMA


def empty_blocks(scenario: Scenario, blocks: int, runs: int) -> RunSums:
    count = len(scenario.algorithms)
    sums = np.zeros((blocks, row_count(scenario), scenario.reported))
    updates, failed_at = np.zeros((2, count, runs), np.int64)
    return RunSums(sums, np.zeros((count, runs)), updates, failed_at)


class Accumulator(NamedTuple):
    """The sums over a point's finished runs, and each run's summary.

    Adding returns a new accumulator, so an interrupt never leaves one half updated. An incomplete
    last block is summed separately, so that adding runs later gives the same bits as one study.
    """

    done: int
    whole: Real  # the sums over whole blocks
    rest: Real  # the sums over the runs after the last whole block
    run_sinr_db: Real  # with room for every run; only the first `done` count
    run_updates: NDArray[np.int64]
    run_failed_at: NDArray[np.int64]

    @classmethod
    def empty(cls, point: Scenario) -> Self:
        blocks = empty_blocks(point, 0, point.runs)
        zeros = np.broadcast_to(0.0, blocks.sums.shape[1:])
        return cls(0, zeros, zeros, *blocks.per_run)

    @classmethod
    def restored(cls, point: Scenario, whole: Real, rest: Real, *per_run: np.ndarray) -> Self:
        """Rebuild an accumulator from the arrays that `stored` returned."""
        done, rest = per_run[0].shape[-1], np.broadcast_to(rest, whole.shape)
        shapes = {whole.shape, *(values.shape for values in per_run)}
        if shapes != {(row_count(point), point.reported), (len(point.algorithms), done)}:
            raise ValueError("the sums do not fit the scenario")
        if done == point.runs:
            return cls(done, whole, rest, *per_run)
        room = cls.empty(point)[3:]
        for target, values in zip(room, per_run, strict=True):
            target[:, :done] = values
        return cls(done, whole, rest, *room)

    def stored(self) -> dict[str, np.ndarray]:
        rest = self.rest if self.done % BLOCK_RUNS else np.zeros(())
        return {"whole": self.whole, "rest": rest, **self.per_run()}

    def per_run(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name)[:, : self.done] for name in RUN_DATASETS}

    @property
    def unfinished(self) -> Real | None:
        """The sums of the last block, if more runs belong to it."""
        return self.rest if self.done % BLOCK_RUNS else None

    def plus(self, blocks: RunSums) -> Self:
        done = self.done + blocks.updates.shape[-1]
        for target, values in zip(self[3:], blocks.per_run, strict=True):
            target[:, self.done : done] = values
        whole = self.whole.copy()
        sums = blocks.sums
        rest = np.broadcast_to(0.0, self.whole.shape)
        if done % BLOCK_RUNS:  # a view would keep all of a task's blocks in memory
            sums, rest = sums[:-1], sums[-1].copy() if len(sums) > 1 else sums[-1]
        for block in sums:
            whole += block
        return self._replace(done=done, whole=whole, rest=rest)

    def datasets(self, point: Scenario) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        """Yield the result's arrays in slices of their last axis, so that none is held twice."""
        yield slice(0, self.done), self.per_run()
        failed_at = [np.sort(at[at > 0]) for at in self.run_failed_at]
        stops = [scene.stop for scene in scenes_in(point)]
        length = STRETCH // len(self.whole)
        for first in range(0, point.reported, length):
            at = slice(first, min(first + length, point.reported))
            numbers = point.report_at[at] if point.report_at else np.arange(at.start, at.stop) + 1
            failures = np.array([row.searchsorted(numbers, "right") for row in failed_at])
            whole, rest = self.whole[:, at], self.rest[:, at]
            yield at, {"sums": np.vstack([whole, rest]), "scene": np.searchsorted(stops, numbers)}
            yield at, self._traces(point, whole + rest, self.done - failures)

    def _traces(self, point: Scenario, sums: Real, survivors: np.ndarray) -> dict[str, np.ndarray]:
        rows = sums[:-2].reshape(len(point.algorithms), -1, sums.shape[-1]).swapaxes(0, 1)
        total, squares, updates, bound = rows[:TERMS]
        in_db: Callable[[Real], Real] = np.asarray if point.average == "db" else decibels
        mean, low, high = map(in_db, interval(total, squares, self.done))
        with np.errstate(invalid="ignore"):
            bound, *means = np.array([bound, *rows[TERMS:]]) / survivors
        metrics = {
            metric.dataset: decibels(values) if metric.in_db else values
            for metric, values in zip(point.metrics, means, strict=True)
        }
        return metrics | {
            "sinr_db": mean,
            "sinr_low_db": low,
            "sinr_high_db": high,
            "update_rate": updates / self.done,
            "bound": bound,
            "optimum_sinr_db": in_db(sums[-2] / self.done),
            "constrained_optimum_sinr_db": in_db(sums[-1] / self.done),
        }


def arrays_of(
    accumulators: list[Accumulator], points: list[Scenario], shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """Return a result's arrays by name, for a sweep of this shape."""
    arrays: dict[str, np.ndarray] = {}
    for index, accumulator, point in zip(np.ndindex(shape), accumulators, points, strict=True):
        for at, datasets in accumulator.datasets(point):
            for name, values in datasets.items():
                if name not in arrays:
                    length = point.runs if name in RUN_DATASETS else point.reported
                    arrays[name] = np.empty((*shape, *values.shape[:-1], length), values.dtype)
                arrays[name][index][..., at] = values
    return arrays


def accumulators_of(result: Result, points: list[Scenario]) -> list[Accumulator]:
    indices = np.ndindex(result.scene.shape[:-1])
    return [
        Accumulator.restored(
            point,
            *np.split(result.sums[index], 2),
            *(getattr(result, n)[index] for n in RUN_DATASETS),
        )
        for point, index in zip(points, indices, strict=True)
    ]
