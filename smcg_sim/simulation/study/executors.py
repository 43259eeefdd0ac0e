"""Executes tasks on this machine: on threads, or in processes for algorithms that hold the GIL."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any

import loky

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.errors import InputError, RunError, log
from smcg_sim.core.numeric import Real
from smcg_sim.core.plugins import code_of
from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.loop import is_compiled, is_plugin
from smcg_sim.simulation.study.remote import OtherPlugin, TaskPacker, run_task
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.sums import RunSums
from smcg_sim.simulation.study.tasks import simulate

WORTHWHILE = 3.0  # seconds of work, from which starting processes saves time
KEPT_FOR = 60.0  # seconds without work, after which the processes end
# Assumed times in seconds. A plug-in may call a slow solver, so its time errs high.
BUILT_IN_SOLUTION, PLUGIN_SOLUTION, UNCOMPILED_SNAPSHOT = 1e-4, 1e-2, 1e-4
ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
# Without this, a new Python imports a file such as signal.py from the current folder.
SAFE_PATH = {"PYTHONSAFEPATH": "1"}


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


def holds_the_gil(algorithm: Algorithm) -> bool:
    return isinstance(algorithm, Batch) or not is_compiled(algorithm)


def python_seconds(point: Scenario) -> float:
    """Return a rough estimate of the time that one run spends in Python."""
    seconds, size = 0.0, max(point.entries / 16, 1)
    for algorithm in filter(holds_the_gil, point.algorithms):
        if isinstance(algorithm, Batch):
            solutions = len(point.report_at or ()) or point.snapshots // algorithm.every
            each = PLUGIN_SOLUTION if is_plugin(algorithm) else BUILT_IN_SOLUTION * size**2
            seconds += solutions * each
        else:
            seconds += point.snapshots * UNCOMPILED_SNAPSHOT
    return seconds * point.subbands


@dataclass
class Series:
    """The latest studies in quick succession, such as those of `bench`. They share processes."""

    seconds: float = 0.0  # their total duration
    until: float = 0.0  # the time at which the series ends, unless a study starts
    executor: loky.ProcessPoolExecutor | None = None


series = Series()


class Processes(Threads):
    """Each thread passes its task to a process, or runs it itself if processes cannot be used."""

    def __init__(self, workers: int, point: Scenario, seconds: float) -> None:
        """`seconds` is the estimated time of the study, and `point` is one of its points."""
        super().__init__(workers)
        self._began, self._lock = time.monotonic(), threading.Lock()
        self._packer, self._executor = TaskPacker(point), None
        if self._began > series.until:
            series.seconds = 0.0
        self._use_processes = series.seconds + seconds >= WORTHWHILE
        if self._use_processes:
            self._start(workers, point)

    def _start(self, workers: int, point: Scenario) -> None:
        before = code_of(point.parts()).digest
        try:
            task = self._packer.pack(point)  # this makes the check run, which runs the plug-ins
        except InputError as error:
            self._use_threads(str(error))
            return
        if task.plugins != before:
            self._use_threads("a plug-in changes something outside its state")
            return
        try:
            self._executor = series.executor = _started(workers)
        except (OSError, NotImplementedError) as error:  # a system without semaphores
            self._use_threads(f"they cannot start: {error}")

    def _use_threads(self, cause: str) -> None:
        used_processes, self._use_processes = self._use_processes, False
        if used_processes and not self.closed.is_set():
            cause = cause.partition("\n")[0]
            log.info("The workers are threads, which is slower than processes here: %s.", cause)

    def work(self, point: Scenario, runs: range, sums: Real | None) -> RunSums:
        if self._use_processes and (done := self._work_in_a_process(point, runs, sums)):
            return done
        if self.closed.is_set():
            raise InterruptedError
        return super().work(point, runs, sums)

    def _work_in_a_process(self, point: Scenario, runs: range, sums: Real | None) -> RunSums | None:
        """Return the task's sums, or None if it must run on a thread instead."""
        try:
            with self._lock:
                if self.closed.is_set() or not self._executor:
                    return None
                _block_ctrl_c()
                future = self._executor.submit(run_task, self._packer.pack(point), runs, sums)
            reply = future.result()
        except BrokenExecutor:
            raise RunError(
                "a worker process has died: it was killed, ran out of memory, or crashed in a "
                "plug-in. Run the same command again, with fewer `workers` if memory is short"
            ) from None
        except InputError:  # a thread raises it again, and can show the plug-in's source line
            self._use_processes = False
        except OtherPlugin:
            self._use_threads("a plug-in, or what it reads, differs in a new process")
        except Exception as error:
            self._use_threads(f"they failed with {type(error).__name__}: {error}")
        else:
            if not reply.changed_plugins:
                return reply.sums
            self._use_threads("a plug-in changes something outside its state")
        return None

    def close(self, finished: bool) -> None:
        super().close(finished)
        with self._lock:
            if self._executor and not finished:
                end_processes()
        now = time.monotonic()
        series.seconds, series.until = series.seconds + now - self._began, now + KEPT_FOR


def _started(workers: int) -> loky.ProcessPoolExecutor:
    """Return the processes that are running, or new ones."""
    environment = os.environ.copy()
    os.environ.update(SAFE_PATH)  # the resource trackers start here, and take no `env`
    try:
        if os.name == "posix":
            resource_tracker.ensure_running()
        return loky.get_reusable_executor(
            workers,
            timeout=KEPT_FOR,
            initializer=_serve,
            initargs=(os.getpid(), environment.keys() >= SAFE_PATH.keys()),
            env=ONE_THREAD | SAFE_PATH,
        )
    finally:
        for name in SAFE_PATH.keys() - environment.keys():
            del os.environ[name]


def end_processes() -> None:
    """Kill the worker processes, and release their semaphores."""
    executor, series.executor, series.seconds = series.executor, None, 0.0
    if executor and (queue := executor._call_queue):
        executor.shutdown(kill_workers=True)
        # loky does not wait for the thread that feeds this queue, and has no public way to do so.
        # That thread holds the semaphores, which would leak if Ctrl-C ended the command first.
        queue._reader.close()  # or the thread may wait for ever on a full pipe
        if queue._thread:
            queue._thread.join()


def _block_ctrl_c() -> None:
    """Block SIGINT in this thread. A worker inherits that, so Ctrl-C cannot hit it as it starts."""
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def _serve(parent: int, had_safe_path: bool) -> None:
    """Prepare a worker: it leaves Ctrl-C to its parent, and ends when the parent does."""

    def follow() -> None:
        if os.name == "posix":
            while os.getppid() == parent:
                time.sleep(0.2)
        elif process := multiprocessing.parent_process():  # which loky sets only on Windows
            process.join()
        os._exit(1)

    if not had_safe_path:  # a script that a plug-in starts must find the modules beside it
        del os.environ["PYTHONSAFEPATH"]
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
