"""A study on its way from the runs that are saved for it to its result's file.

Runs are found in finished results and in checkpoints. A checkpoint is not HDF5, so that no reader
can mistake it for a result.
"""

import json
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, NoReturn

import numpy as np

from smcg_sim.core.errors import InputError, RunError, Unreadable, log
from smcg_sim.core.files import beside, moved_aside, raise_unless_damage, remove
from smcg_sim.core.numeric import Real
from smcg_sim.core.reads import earlier_work
from smcg_sim.simulation.results import file
from smcg_sim.simulation.results.result import Result
from smcg_sim.simulation.study.memory import task_runs
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.store import Store
from smcg_sim.simulation.study.study import Study
from smcg_sim.simulation.study.sums import Accumulator, RunSums, accumulators_of

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(name: str, total: int, unit: str, shown: bool, done: int = 0) -> "tqdm[NoReturn]":
    with warnings.catch_warnings(action="ignore"):  # tqdm warns if a notebook has no widgets
        from tqdm.autonotebook import tqdm
    # A notebook's stream is no terminal either, but it replaces the original one.
    is_redirected = sys.stderr is sys.__stderr__ and not (sys.stderr and sys.stderr.isatty())
    return tqdm(desc=name, total=total, initial=done, unit=unit, disable=is_redirected or not shown)


class Task(NamedTuple):
    """Some runs of one sweep point, and what takes their sums."""

    point: Scenario
    runs: range
    sums: Real | None  # of the unfinished block that its first runs complete
    add: Callable[[RunSums], None]


def tasks_from(
    point: Scenario, done: int, size: int, sums: Real | None, add: Callable[[RunSums], None]
) -> Iterator[Task]:
    """Yield tasks for a point's runs after the first `done`. They end at multiples of `size`."""
    while done < point.runs:
        stop = min(done - done % size + size, point.runs)
        yield Task(point, range(done, stop), sums, add)
        done, sums = stop, None


class Job:
    """A study and any file for its result, which the caller has locked.

    With `force`, finished results are not used, and the one at `output` is replaced.
    """

    def __init__(self, study: Study, output: Path | None = None, force: bool = False) -> None:
        self.study, self.output, self.force = study, output, force
        self.points = study.points
        self.earlier = {} if force or not output else _earlier_results(study, output)
        self.accumulators: list[Accumulator] = []  # for each point, once it is begun
        self.checkpoint: Store | None = None
        self._obsolete: list[Path] = []  # other checkpoints that the result replaces

    @property
    def jobs(self) -> list["Job"]:
        return [self]

    @property
    def done(self) -> int:
        """The number of finished runs, over all points."""
        return sum(accumulator.done for accumulator in self.accumulators)

    def stored(self) -> Result | None:
        """Return the result, if the output holds it already."""
        if not self.output or self.earlier.get(self.output) != self.study.scenario.runs:
            return None
        if result := self._load(self.output):
            log.info("%s holds this result already. `force` computes it again.", self.output)
            if (settings := self.study.settings) != result.scenario:  # only styles can differ
                result = replace(result, scenario=settings)
                file.save(result, self.output, keep_old=False)
        return result

    @contextmanager
    def begun(self, progress: bool, side_by_side: int) -> Iterator[None]:
        """Take up the saved runs. An error in this block saves the finished ones as a checkpoint.

        The more jobs run `side_by_side`, the later each begins to save.
        """
        self.accumulators = self._from_results()
        if self.output:
            # Each study and number of runs has its own file, so that none overwrites another's.
            stem = f"{self.output.name}.{self.study.identity[:8]}"
            path = self.output.with_name(f"{stem}.{self.study.scenario.runs}.partial")
            self.checkpoint = Store(path, self._write_checkpoint, self.output, side_by_side)
            for found in beside(self.output, rf"{re.escape(stem)}(\.\d+)+\.partial"):
                self._restore(found)
        if self.done:
            log.info("Carrying on: %d of %d runs are done.", self.done, self.study.runs)
        try:
            name, total = self.study.scenario.name, self.study.runs
            with progress_bar(name, total, "run", progress, self.done) as self._bar:
                yield
        except BaseException:
            if self.checkpoint:
                with suppress(RunError, MemoryError):
                    self.checkpoint.save()
            raise

    def tasks(self, share: float) -> Iterator[Task]:
        """Return the remaining tasks, of about `share` runs at most."""
        parts = []
        for place, (point, so_far) in enumerate(zip(self.points, self.accumulators, strict=True)):
            size = task_runs(point, share)
            add = partial(self.add, place)
            parts.append(tasks_from(point, so_far.done, size, so_far.unfinished, add))
        return chain.from_iterable(parts)

    def add(self, place: int, blocks: RunSums) -> None:
        """Add the next runs of the sweep point at this place."""
        self.study.files.add(blocks.files)
        self.accumulators[place] = self.accumulators[place].plus(blocks)
        if self.checkpoint:
            self.checkpoint.has_news = True

    def tick(self) -> None:
        """Show the progress, and save it if that is due."""
        self._bar.update(self.done - self._bar.n)
        if self.checkpoint:
            self.checkpoint.save_if_due()

    def finish(self, worker_software: Sequence[dict[str, str]]) -> Result:
        """Return the result of all the runs, and write it."""
        self._bar.update(self.done - self._bar.n)
        self._bar.close()
        result = self.study.result(self.accumulators)
        self.accumulators = accumulators_of(result, self.points)  # views, to free memory
        if worker_software:
            result.provenance["worker_software"] = list(worker_software)
        if self.output and self.checkpoint:
            result.provenance["identity"] = self.study.identity
            result.provenance["plugin_files"] = dict(self.study.files.digests)
            file.save(result, self.output, keep_old=not (self.force or self.output in self.earlier))
            self.checkpoint.discard()
            for path in self._obsolete:
                remove(path)
        self.accumulators = []
        return result

    def _from_results(self) -> list[Accumulator]:
        """Return the runs of the undamaged result that has the most, or none."""
        for path in sorted(self.earlier, key=self.earlier.__getitem__, reverse=True):
            if result := self._load(path):
                return accumulators_of(result, self.points)
        return list(map(Accumulator.empty, self.points))

    def _load(self, path: Path) -> Result | None:
        """Return one of the earlier results. A damaged one is forgotten."""
        with earlier_work(), _skipping_damage():
            return file.load(path)
        del self.earlier[path]
        return None

    def _write_checkpoint(self, target: BinaryIO) -> None:
        arrays: dict[str, Any] = {"plugin_files": json.dumps(self.study.files.digests)}
        for place, accumulator in enumerate(self.accumulators):
            if accumulator.done:
                arrays |= {f"{name}_{place}": x for name, x in accumulator.stored().items()}
        np.savez(target, **arrays)

    def _restore(self, path: Path) -> None:
        """Take each point from a checkpoint, if it has more finished runs there."""
        most = 0
        try:
            with earlier_work(), path.open("rb") as stream, np.load(stream) as arrays:
                if self.study.files.accept(json.loads(str(arrays["plugin_files"]))):
                    most = max(self._restore_point(arrays, k) for k in range(len(self.points)))
        except Exception as error:
            raise_unless_damage(path, error)
            aside = path.with_suffix(".damaged")
            log.warning("The saved progress in %s is damaged, and is now %s.", path, aside)
            with suppress(OSError):
                path.replace(aside)
            return
        if most <= self.study.scenario.runs:
            self._obsolete.append(path)
        else:
            log.info("%s has more runs than are asked for now, and is kept.", path)

    def _restore_point(self, arrays: Mapping[str, np.ndarray], place: int) -> int:
        """Restore one point if possible. Return its number of runs in the checkpoint."""
        if f"whole_{place}" not in arrays:
            return 0
        point, done = self.points[place], arrays[f"run_updates_{place}"].shape[-1]
        if self.accumulators[place].done < done <= point.runs:
            stored = (arrays[f"{name}_{place}"] for name in Accumulator._fields[1:])
            self.accumulators[place] = Accumulator.restored(point, *stored)
        return done


def _earlier_results(study: Study, output: Path) -> dict[Path, int]:
    """Return the runs in each of the study's results, at `output` or moved aside from there."""
    found = {}
    with _skipping_damage():
        found[output] = _runs_in(output, study)
    for path in moved_aside(output):
        with suppress(InputError):
            found[path] = _runs_in(path, study)
    # Sums cannot be split, so a result with more runs than the study is of no use.
    return {path: runs for path, runs in found.items() if 0 < runs <= study.scenario.runs}


def _runs_in(path: Path, study: Study) -> int:
    with earlier_work():
        scenario, provenance = file.documents_of(path)
    is_same = provenance.get("identity") == study.identity
    return scenario["runs"] if is_same and study.files.accept(provenance["plugin_files"]) else 0


@contextmanager
def _skipping_damage() -> Iterator[None]:
    """Ignore a file that is absent, damaged or not a result, but not one that is unreadable."""
    try:
        yield
    except Unreadable:
        raise
    except InputError:
        pass
