"""Saves a study's progress, and finds the saved runs that a study can resume from.

Runs are found in checkpoints and in finished results. A checkpoint is not HDF5, so that no reader
can mistake it for a result.
"""

import json
import re
import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NoReturn

import numpy as np

from smcg_sim.core.errors import InputError, InUse, RunError, Unreadable, log
from smcg_sim.core.files import beside, moved_aside, raise_unless_damage, remove, replacing
from smcg_sim.core.reads import earlier_work
from smcg_sim.simulation.results.result import ResultData
from smcg_sim.simulation.results.store import documents_of, load, save
from smcg_sim.simulation.study.study import Study
from smcg_sim.simulation.study.sums import PER_RUN, Accumulator, accumulators_of

INTERVAL, LONGEST_INTERVAL = 1.0, 30.0  # seconds between saves
SHARE = 0.03  # the fraction of the time that saving may take, within those intervals


class EarlierResults:
    """The study's finished results at `output`, or moved aside from there. `force` ignores them."""

    def __init__(self, study: Study, output: Path, force: bool) -> None:
        found = {}
        if not force:
            with _skipping_damage():
                found[output] = _runs_in(output, study)
            for path in moved_aside(output):
                with suppress(InputError):
                    found[path] = _runs_in(path, study)
        # Sums cannot be split, so a result with more runs than the study is of no use.
        self.runs = {path: n for path, n in found.items() if 0 < n <= study.scenario.runs}

    @earlier_work()
    def load(self, path: Path) -> ResultData | None:
        """Return the result at one of the paths in `runs`. A damaged one is removed from `runs`."""
        with _skipping_damage():
            return load(path)
        del self.runs[path]
        return None

    def longest(self) -> ResultData | None:
        """Return the undamaged result with the most runs."""
        paths = sorted(self.runs, key=self.runs.__getitem__, reverse=True)
        return next(filter(None, map(self.load, paths)), None)


def _runs_in(path: Path, study: Study) -> int:
    """Return how many runs of this study a result's file holds."""
    with earlier_work():
        scenario, provenance = documents_of(path)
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


class Progress:
    """The finished runs of each sweep point, with a checkpoint file beside `output` if given.

    As a context manager, it saves the checkpoint after an error, and removes it after success.
    Each study and number of runs has its own file, so that none overwrites another's.
    """

    def __init__(
        self, study: Study, output: Path | None, earlier: ResultData | None = None, studies: int = 1
    ) -> None:
        """studies: how many run side by side. The more there are, the later they begin saving."""
        self.study, self.output = study, output
        if earlier:
            self.accumulators = accumulators_of(earlier, study.points)
        else:
            self.accumulators = list(map(Accumulator.empty, study.points))
        self._obsolete: list[Path] = []  # checkpoints that the finished result replaces
        self._spare: Path | None = None  # the latest save, if the checkpoint was open elsewhere
        if output:
            stem = f"{output.name}.{study.identity[:8]}"
            self._path = output.with_name(f"{stem}.{study.scenario.runs}.partial")
            self._obsolete.append(self._path)
            for path in beside(output, rf"{re.escape(stem)}(\.\d+)+\.partial"):
                self._restore(path)
        self._saved, self._due = self.done, time.monotonic() + studies * INTERVAL

    @property
    def done(self) -> int:
        """The number of finished runs, over all points."""
        return sum(accumulator.done for accumulator in self.accumulators)

    @property
    def remaining(self) -> list[int]:
        """The number of runs that each point still needs."""
        return [self.study.scenario.runs - accumulator.done for accumulator in self.accumulators]

    def __enter__(self) -> None:
        pass

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error:
            with suppress(RunError, MemoryError):
                self._save()
        else:
            for path in self._obsolete:
                remove(path)

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self._save()

    @earlier_work()
    def _save(self) -> None:
        began, done = time.monotonic(), self.done
        if not self.output or done == self._saved:
            return
        try:
            with replacing(self._path, like=self.output) as file:
                self._write(file)
        except InUse as error:  # a study can resume from the numbered file just as well
            if self._spare and self._spare != error.new_file:
                remove(self._spare)
            self._spare = error.new_file
            self._obsolete.append(error.new_file)
        self._saved, cost = done, time.monotonic() - began
        self._due = began + cost + min(max(INTERVAL, cost / SHARE), LONGEST_INTERVAL)

    def _write(self, file: BinaryIO) -> None:
        arrays: dict[str, Any] = {
            f"{name}_{p}": values
            for p, accumulator in enumerate(self.accumulators)
            if accumulator.done
            for name, values in accumulator.stored().items()
        }
        np.savez(file, plugin_files=json.dumps(self.study.files.digests), **arrays)

    @earlier_work()
    def _restore(self, path: Path) -> None:
        """Take each point from a checkpoint, if it has more finished runs there."""
        try:
            with path.open("rb") as stream, np.load(stream) as arrays:
                is_valid = self.study.files.accept(json.loads(str(arrays["plugin_files"])))
                places = range(len(self.accumulators) if is_valid else 0)
                counts = [self._restore_point(arrays, p) for p in places]
        except Exception as error:
            raise_unless_damage(path, error)
            aside = path.with_suffix(".damaged")
            log.warning("The saved progress in %s is damaged, and is now %s.", path, aside)
            with suppress(OSError):
                path.replace(aside)
            return
        if max(counts, default=0) <= self.study.scenario.runs:
            self._obsolete.append(path)
        else:
            log.info("%s has more runs than are asked for now, and is kept.", path)

    def _restore_point(self, arrays: Mapping[str, np.ndarray], p: int) -> int:
        """Restore the p-th point if possible. Return its number of runs in the checkpoint."""
        if f"whole_{p}" not in arrays:
            return 0
        current, point = self.accumulators[p], self.study.points[p]
        per_run = [arrays[f"{name}_{p}"] for name in PER_RUN]
        done = per_run[0].shape[-1]
        if current.done < done <= point.runs:
            whole, rest = arrays[f"whole_{p}"], arrays[f"rest_{p}"]
            shapes = {values.shape for values in per_run}
            if whole.shape != current.whole.shape or shapes != {(len(point.algorithms), done)}:
                raise ValueError
            rest = np.broadcast_to(rest, whole.shape)
            self.accumulators[p] = Accumulator.restored(point, whole, rest, *per_run)
        return done


if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(name: str, total: int, unit: str, shown: bool, done: int = 0) -> "tqdm[NoReturn]":
    with warnings.catch_warnings(action="ignore"):  # tqdm warns if a notebook has no widgets
        from tqdm.autonotebook import tqdm
    # A notebook's stream is no terminal either, but it replaces the original one.
    is_redirected = sys.stderr is sys.__stderr__ and not (sys.stderr and sys.stderr.isatty())
    return tqdm(desc=name, total=total, initial=done, unit=unit, disable=is_redirected or not shown)


class Job:
    """A study and any file for its result, which the caller has locked."""

    def __init__(self, study: Study, output: Path | None = None, force: bool = False) -> None:
        self.study, self.output, self.force = study, output, force
        self.earlier = EarlierResults(study, output, force) if output else None

    @property
    def is_resumed(self) -> bool:
        """Whether an earlier result holds some of its runs."""
        return bool(self.earlier and self.earlier.runs)

    def stored(self) -> ResultData | None:
        """Return the result, if the file holds it already."""
        scenario, output, earlier = self.study.scenario, self.output, self.earlier
        if not (output and earlier and earlier.runs.get(output) == scenario.runs):
            return None
        if result := earlier.load(output):
            log.info("%s holds this result already. `force` computes it again.", output)
            if (settings := scenario.filled()) != result.scenario:  # only styles can differ
                save(result := replace(result, scenario=settings), output, keep_old=False)
        return result

    @contextmanager
    def begun(self, studies: int) -> Iterator[Progress]:
        """Yield the runs that are done. An error in this block saves them as a checkpoint."""
        longest = self.earlier.longest() if self.earlier else None
        progress = Progress(self.study, self.output, longest, studies)
        if progress.done:
            log.info("Carrying on: %d of %d runs are done.", progress.done, self.study.runs)
        with progress:
            yield progress

    def finish(self, progress: Progress, provenance: dict[str, Any]) -> ResultData:
        """Return the result of all the runs, and write it."""
        result = self.study.result(progress.accumulators)
        result.provenance.update(provenance)
        progress.accumulators = accumulators_of(result, self.study.points)  # views, to free memory
        if self.output and self.earlier:
            result.provenance["identity"] = self.study.identity
            result.provenance["plugin_files"] = dict(self.study.files.digests)
            save(result, self.output, keep_old=not (self.force or self.output in self.earlier.runs))
        return result
