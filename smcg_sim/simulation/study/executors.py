"""Executes tasks on this machine: on threads, or in processes for algorithms that hold the GIL."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from multiprocessing import resource_tracker
from typing import Any, ClassVar, Self

import loky

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.errors import RunError, log
from smcg_sim.core.numeric import Real
from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.loop import is_compiled
from smcg_sim.simulation.scene.scoring import BLOCK_RUNS
from smcg_sim.simulation.study.remote import TaskPacker, run_task
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.sums import RunSums
from smcg_sim.simulation.study.tasks import simulate

WORTHWHILE = 500  # calls into Python, from which processes make up for the time to start them
KEPT_FOR = 60.0  # seconds without work, after which the processes end
# Without this, a new Python imports a file such as signal.py from the current folder.
SAFE_PATH = {"PYTHONSAFEPATH": "1"}
ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
# After Ctrl-C, a resource tracker removes the semaphores that are left. That needs no warning.
TRACKERS = SAFE_PATH | {"PYTHONWARNINGS": "ignore"}


class Pool:
    """Executes tasks. If its `with` block fails, it cancels them without waiting."""

    other_software: Sequence[dict[str, str]] = ()  # the workers' versions that differ from ours

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        raise NotImplementedError

    def submit(self, point: Scenario, runs: range, sums: Real | None) -> Future[Any]:
        """Start a task. `sums` are those of the unfinished block that its first runs complete."""
        raise NotImplementedError

    def collect(self, future: Future[Any]) -> RunSums:
        """Return the sums of a finished task."""
        return future.result()

    def watch(self) -> None:
        """Check the workers. The runner calls this several times a second."""


class Threads(Pool):
    """Runs tasks on threads. Even one worker is a thread, so the main thread sees an interrupt."""

    def __init__(self, workers: int) -> None:
        self.closed = threading.Event()
        self._threads = ThreadPoolExecutor(workers)

    def submit(self, point: Scenario, runs: range, sums: Real | None) -> Future[RunSums]:
        return self._threads.submit(self.work, point, runs, sums)

    def work(self, point: Scenario, runs: range, sums: Real | None) -> RunSums:
        one_blas_thread.renew()
        return simulate(point, runs, sums, self.closed)

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.closed.set()
        self._threads.shutdown(wait=False, cancel_futures=True)


def holds_the_gil(algorithm: Algorithm) -> bool:
    return isinstance(algorithm, Batch) or not is_compiled(algorithm)


def wants_processes(points: Sequence[Scenario]) -> bool:
    """Return whether these points make enough calls into Python to gain from processes."""
    calls = 0.0
    for point in points:
        for algorithm in filter(holds_the_gil, point.algorithms):
            if isinstance(algorithm, Batch):
                solutions = len(point.report_at or ()) or point.snapshots // algorithm.every
                runs_in_a_call = BLOCK_RUNS**2 if algorithm.vectorized else 1
                calls += solutions * point.subbands * point.runs / runs_in_a_call
            else:  # a hook is far less work than a solution
                calls += point.snapshots * point.subbands * point.runs / 100
    return calls > WORTHWHILE


class Processes(Threads):
    """Each thread passes its task to a process. If that fails, the threads do all the rest.

    loky keeps the processes for the next study, and does not run the user's script again in them.
    """

    latest: ClassVar[loky.ProcessPoolExecutor | None] = None

    def __init__(self, workers: int, sample: Scenario) -> None:
        """The processes check their plug-ins on the point `sample`."""
        super().__init__(workers)
        self._packer = TaskPacker(sample)
        self._lock = threading.Lock()
        self._failure: str | None = None
        try:
            self._executor = Processes.latest = _started(workers)
        except (OSError, NotImplementedError) as error:  # a system without semaphores
            self._failure = str(error)

    def work(self, point: Scenario, runs: range, sums: Real | None) -> RunSums:
        if self._failure is None:
            try:
                return self._in_a_process(point, runs, sums)
            except BrokenExecutor:
                raise RunError(
                    "a worker process has died: it was killed, ran out of memory, or crashed in a "
                    "plug-in. Run the same command again, with fewer `workers` if memory is short"
                ) from None
            except Exception as error:  # a thread raises a plug-in's own error again, at its line
                self._failure = str(error).partition("\n")[0]
        if self.closed.is_set():
            raise InterruptedError
        return super().work(point, runs, sums)

    def _in_a_process(self, point: Scenario, runs: range, sums: Real | None) -> RunSums:
        if os.name == "posix":  # a worker inherits this, so Ctrl-C cannot hit it as it starts
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        with self._lock:
            parcel = self._packer.pack(point)
        reply = self._executor.submit(run_task, parcel, runs, sums).result()
        if reply.changed_plugins:
            raise RunError("a plug-in changes something outside its state")
        return reply.sums

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        super().__exit__(error)
        if error:
            end_processes()
        elif self._failure is not None:
            log.info("The workers are threads, which is slower than processes: %s.", self._failure)


def _started(workers: int) -> loky.ProcessPoolExecutor:
    """Return the processes that are running, or new ones."""
    before = {name: os.environ[name] for name in TRACKERS if name in os.environ}
    os.environ.update(TRACKERS)  # they start here, and take no environment of their own
    try:
        if os.name == "posix":
            resource_tracker.ensure_running()
        return loky.get_reusable_executor(
            workers,
            timeout=KEPT_FOR,
            initializer=_serve,
            initargs=(os.getpid(),),
            env=ONE_THREAD | SAFE_PATH,
        )
    finally:
        for name in TRACKERS:
            del os.environ[name]
        os.environ.update(before)


def end_processes() -> None:
    """Kill the worker processes."""
    executor, Processes.latest = Processes.latest, None
    if executor:
        executor.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Prepare a worker: it leaves Ctrl-C to its parent, and ends when the parent does."""

    def follow() -> None:
        if os.name == "posix":
            while os.getppid() == parent:
                time.sleep(0.2)
        elif process := multiprocessing.parent_process():  # which loky sets only on Windows
            process.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
