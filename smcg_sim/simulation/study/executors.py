"""The interface of a pool that executes tasks, and the simplest pool: threads."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.numeric import Real
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.tasks import RunSums, simulate


class Pool:
    def submit(self, point: Scenario, runs: range, sums: Real | None) -> Future[Any]:
        """Start a task. `sums` are those of the unfinished block that its first runs complete."""
        raise NotImplementedError

    def collect(self, future: Future[Any]) -> RunSums:
        """Return the sums of a finished task."""
        return future.result()

    def watch(self) -> None:
        """Check the workers. The runner calls this several times a second."""

    def close(self, finished: bool) -> None:
        """Release the workers. If the study is not finished, cancel its tasks without waiting."""

    def provenance(self) -> dict[str, Any]:
        """Return what a result should record about the workers."""
        return {}


class Threads(Pool):
    """Runs tasks on threads. Even one worker is a thread, so the main thread sees an interrupt."""

    def __init__(self, workers: int) -> None:
        self.closed, self._threads = threading.Event(), ThreadPoolExecutor(workers)

    def submit(self, point: Scenario, runs: range, sums: Real | None) -> Future[RunSums]:
        return self._threads.submit(self.work, point, runs, sums)

    def work(self, point: Scenario, runs: range, sums: Real | None) -> RunSums:
        one_blas_thread.renew()
        return simulate(point, runs, sums, self.closed)

    def close(self, finished: bool) -> None:
        self.closed.set()
        self._threads.shutdown(wait=False, cancel_futures=True)
