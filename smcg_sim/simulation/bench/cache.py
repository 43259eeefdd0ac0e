"""Runs the many studies of one comparison, and remembers what they gave."""

import json
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.errors import Unreadable, log
from smcg_sim.core.files import check_writable, exclusive, move_aside
from smcg_sim.core.fingerprint import digest, source_digest
from smcg_sim.core.reads import earlier_work
from smcg_sim.engine.compiler.kernel import compile_notice
from smcg_sim.simulation.bench.groups import Group, groups_of
from smcg_sim.simulation.results.result import Result
from smcg_sim.simulation.study.job import Job, progress_bar
from smcg_sim.simulation.study.runner import Runner
from smcg_sim.simulation.study.store import Store
from smcg_sim.simulation.study.study import Study

MAX_ALIKE = 3  # warnings of one kind, such as that a result was moved aside
JOURNAL_KEY = re.compile("[0-9a-f]{16}")
Answer = TypeVar("Answer")


class StudyCache:
    """Runs studies, and keeps small answers in a journal (a JSON file) for the next command.

    With `force`, what is asked for is computed again. The journal's other entries are kept.
    """

    def __init__(
        self, journal: Path | None, workers: int | None, executor: Executor | None, force: bool
    ) -> None:
        self.force, self.runner = force, Runner(workers, executor)
        self.known: dict[str, Any] = {}
        self.journal = Store(journal, self._write, intervals=0) if journal else None
        self.outdated = set[str]()  # the keys that `force` has yet to compute again
        self.warned = Counter[tuple[str, int]]()  # by the line of code that warns

    @contextmanager
    def begun(self, name: str, steps: int, progress: bool) -> Iterator[None]:
        """Lock and read the journal, and show a progress bar of this many steps."""
        with ExitStack() as held:
            if self.journal:
                path = self.journal.path
                check_writable(path)
                held.enter_context(exclusive(path))
                self.known = _read(path) if path.exists() else {}
                held.callback(self.journal.remove_spare)
                held.callback(self.journal.save)
                if self.force:
                    self.outdated = set(self.known)
                elif self.known:
                    log.info("Carrying on from %s. `force` computes it all again.", path)
            self.bar = held.enter_context(progress_bar(name, steps, "step", progress))
            held.enter_context(compile_notice())
            held.enter_context(one_blas_thread)
            yield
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
        study.try_plugins()
        if output:
            check_writable(output)
            with exclusive(output):  # the journal's lock guards it, but this removes leftovers
                pass
        return Job(study, output, self.force)

    def results(self, scenes: list[list[Job]]) -> Iterator[tuple[Job, Result]]:
        """Yield each job with its result. The jobs of a scene differ only in their algorithms."""
        groups: dict[tuple[str, ...], list[Group]] = {}  # a pool checks one set of plug-ins
        with self._quietly():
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
                yield from self.runner.run_each(alike)

    def _is_known(self, name: str) -> bool:
        return name in self.known and name not in self.outdated

    def _note(self, name: str, answer: object) -> None:
        self.known[name] = answer
        self.outdated.discard(name)
        if self.journal:
            self.journal.has_news = True
            self.journal.save_if_due()

    def _write(self, file: BinaryIO) -> None:
        file.write(json.dumps(self.known).encode())

    def remembered(self, key: object, compute: Callable[[], Answer]) -> Answer:
        """Return the journal's answer for this key, after computing it if need be."""
        if not self._is_known(name := _name(key)):
            self._note(name, compute())
        return self.known[name]

    def figures(
        self, trials: list[list[Study]], measure: Callable[[Result], list[float]]
    ) -> list[list[list[float]]]:
        """Return the measure of each result, for trials that have a study of each scene.

        The results are too large to keep.
        """
        # The identity is the runner's own test for reuse, so it changes with an edited plug-in.
        names = [
            [_name((study.identity, study.scenario.runs, measure.__name__)) for study in trial]
            for trial in trials
        ]
        new = dict[Job, str]()
        scenes = [list[Job]() for _ in trials[0]]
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
