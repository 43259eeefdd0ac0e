"""Runs the many studies of one comparison, and remembers what they gave."""

import json
import logging
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar

import numpy as np

from smcg_sim.core.errors import InputError, InUse, Unreadable, log
from smcg_sim.core.files import check_writable, exclusive, move_aside, remove, replacing
from smcg_sim.core.fingerprint import digest, source_digest
from smcg_sim.core.reads import earlier_work
from smcg_sim.simulation.results.result import ResultData
from smcg_sim.simulation.study.resume import Job, progress_bar
from smcg_sim.simulation.study.runner import Runner, verify_plugins
from smcg_sim.simulation.study.study import Study

MAX_ALIKE = 3  # warnings of one kind, such as that a result was moved aside
INTERVAL = 1.0  # seconds between saves of the journal
JOURNAL_KEY = re.compile("[0-9a-f]{16}")
Answer = TypeVar("Answer")


def checked(name: str, value: object, kind: type | UnionType, wanted: str) -> None:
    """Refuse an argument of a public function that is neither of this kind nor None."""
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{name} is {wanted}, not a {type(value).__name__}")


class StudyCache:
    """Runs studies, and keeps small answers in a journal (a JSON file) for the next command.

    With `force`, what is asked for is computed again. The journal's other entries are kept.
    """

    def __init__(
        self, journal: Path | None, workers: int | None, executor: Executor | None, force: bool
    ) -> None:
        checked("force", force, int | np.bool_, "True or False")
        self.journal, self.force = journal, force
        self.runner = Runner(workers, executor, progress=False, diagnose=False)
        self._is_saved, self._due = True, 0.0
        self.known: dict[str, Any] = {}
        self.outdated = set[str]()  # the keys that `force` has yet to compute again
        self.bar: Any = None
        self.warned = Counter[tuple[str, int]]()  # by the line of code that warns

    @contextmanager
    def begun(self, name: str, steps: int, progress: bool) -> Iterator[None]:
        """Lock and read the journal, and show a progress bar of this many steps."""
        checked("progress", progress, int | np.bool_, "True or False")
        if self.journal:
            check_writable(self.journal)
        with exclusive(self.journal) if self.journal else nullcontext():
            if self.journal and self.journal.exists():
                self.known = _read(self.journal)
            if self.force:
                self.outdated = set(self.known)
            elif self.known:
                log.info("Carrying on from %s. `force` computes it all again.", self.journal)
            try:
                with progress_bar(name, steps, "step", progress) as self.bar:
                    yield
            finally:
                self._save()
        if more := sum(max(count - MAX_ALIKE, 0) for count in self.warned.values()):
            log.warning("There were %d more warnings like those above.", more)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Log no notices in this block, and few warnings of each kind."""

        def wanted(record: logging.LogRecord) -> bool:
            if record.levelno < logging.WARNING:
                return False
            self.warned[record.pathname, record.lineno] += 1
            return self.warned[record.pathname, record.lineno] <= MAX_ALIKE

        log.addFilter(wanted)
        try:
            yield
        finally:
            log.removeFilter(wanted)

    def job(self, study: Study, output: Path | None = None) -> Job:
        """Return a study's job, after checking its plug-ins and any file for its result."""
        verify_plugins(study)
        if output:
            check_writable(output)
            with exclusive(output):  # the journal's lock guards it, but this removes leftovers
                pass
        return Job(study, output, self.force)

    def results(self, scenes: list[list[Job]]) -> Iterator[tuple[Job, ResultData]]:
        """Yield each job with its result. The jobs of a scene differ only in their algorithms."""
        with self._quietly(), closing(self.runner.run_each(scenes)) as results:
            yield from results

    def _is_known(self, name: str) -> bool:
        return name in self.known and name not in self.outdated

    def _note(self, name: str, answer: object) -> None:
        self.known[name], self._is_saved = answer, False
        self.outdated.discard(name)
        if time.monotonic() > self._due:
            self._save()

    def _save(self) -> None:
        if self.journal and not self._is_saved:
            try:
                with replacing(self.journal) as file:
                    file.write(json.dumps(self.known).encode())
            except InUse as error:  # the next save will have these answers too
                remove(error.new_file)
        self._is_saved, self._due = True, time.monotonic() + INTERVAL

    def discard(self) -> None:
        """Delete the journal, as its work is done."""
        if self.journal:
            self.journal.unlink(missing_ok=True)
        self._is_saved = True

    def remembered(self, key: object, compute: Callable[[], Answer]) -> Answer:
        """Return the journal's answer for this key, after computing it if need be."""
        if not self._is_known(name := _name(key)):
            self._note(name, compute())
        return self.known[name]

    def figures(
        self, trials: list[list[Study]], measure: Callable[[ResultData], list[float]]
    ) -> list[list[list[float]]]:
        """Return the measure of each result, for trials that have a study of each scene.

        The results are too large to keep.
        """
        # The identity is the runner's own test for reuse, so it changes with an edited plug-in.
        names = [
            [_name((study.identity, study.scenario.runs, measure.__name__)) for study in trial]
            for trial in trials
        ]
        new, scenes = dict[Job, str](), [list[Job]() for _ in trials[0]]
        for trial, keys in zip(trials, names, strict=True):
            for jobs, study, name in zip(scenes, trial, keys, strict=True):
                if not (self._is_known(name) and study.files.accept(self.known[name][1])):
                    jobs.append(job := self.job(study))
                    new[job] = name
        for job, result in self.results(scenes) if new else ():
            self._note(new[job], [measure(result), job.study.files.digests])
        return [[self.known[name][0] for name in keys] for keys in names]


def _name(key: object) -> str:
    return digest(json.dumps(key, sort_keys=True), source_digest("simulation/bench"))


@earlier_work()
def _read(journal: Path) -> dict[str, Any]:
    """Return the journal's entries. A file that is no journal is moved aside."""
    try:
        with suppress(ValueError, RecursionError):
            known = json.loads(journal.read_bytes())
            if isinstance(known, dict) and all(map(JOURNAL_KEY.fullmatch, known)):
                return known
        move_aside(journal)
    except OSError as error:
        raise Unreadable(
            f"{journal} cannot be read: {error.strerror}; give another `output`"
        ) from None
    return {}
