"""A study on its way from the runs that are saved for it to its result's file."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from smcg_sim.core.errors import log
from smcg_sim.simulation.results.result import ResultData
from smcg_sim.simulation.results.store import save
from smcg_sim.simulation.study.accumulator import accumulators_of
from smcg_sim.simulation.study.resume import EarlierResults, Progress
from smcg_sim.simulation.study.study import Study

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
            log.info("%s holds this result already. --force computes it again.", output)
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
