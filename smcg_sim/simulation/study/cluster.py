"""Runs tasks on any executor, or on a dask.distributed cluster that may be lost at any time."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from smcg_sim.core.errors import InputError, RunError, log, missing_extra
from smcg_sim.core.numeric import Real
from smcg_sim.simulation.study.executors import Pool
from smcg_sim.simulation.study.remote import TaskPacker, check_alike, installation, run_task
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.sums import RunSums

TIMEOUT = 10  # seconds to connect
SILENCE = 15.0  # seconds, after which a scheduler or its workers count as lost
FIRST_SILENCE = 120.0  # before the first reply, as a scheduler is silent while it imports our code
CLOSE_TIMEOUT = 2.0  # seconds to wait for a scheduler when disconnecting
MIN_SLOTS = 8  # workers may still be joining
AGAIN = "then run the same command again"


@contextmanager
def connected(address: str) -> Iterator[tuple[Executor, int]]:
    """Connect to a cluster. Yield its executor, and how many tasks it can run at once."""
    try:
        import distributed
    except ImportError:
        raise missing_extra("dask.distributed", "dask") from None
    try:
        client = distributed.Client(address, timeout=TIMEOUT, set_as_default=False)
    except OSError:
        raise RunError(
            f"no dask scheduler answers at {address}; start one with `dask scheduler`, "
            "and give the address that it prints"
        ) from None
    except ValueError as error:
        raise InputError(
            f"{address} is not a scheduler's address ({error}); write tcp://HOST:PORT"
        ) from None
    for name in ("distributed.client", "tornado.application"):  # they log a lost cluster at length
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        # Each task checks this too, but only here is the worker's address known, and only here
        # is a worker found that lacks the package.
        answers = _with_timeout(TIMEOUT, lambda: client.run(installation, on_error="return")) or {}
        for worker, answer in answers.items():
            check_alike(worker, answer, installation())
        slots = sum((_with_timeout(CLOSE_TIMEOUT, client.nthreads) or {}).values())
        yield client.get_executor(pure=False), max(slots, MIN_SLOTS)
    finally:
        _with_timeout(CLOSE_TIMEOUT, client.close)


def _with_timeout(seconds: float, call: Callable[[], Any]) -> Any:
    """Return the call's value, or None if it fails or times out, as with a lost scheduler."""
    answer = Future[Any]()

    def ask() -> None:
        try:
            answer.set_result(call())
        except BaseException:
            answer.set_result(None)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result() if wait([answer], seconds).done else None


class Remote(Pool):
    """Runs tasks on the caller's executor."""

    def __init__(self, executor: Any) -> None:
        if hasattr(executor, "get_executor"):  # a dask client
            executor = executor.get_executor(pure=False)
        self._executor, self._packer = executor, TaskPacker()
        self._pending: set[Future[Any]] = set()
        self.other_software: list[dict[str, str]] = []
        self._has_replied = False
        client = getattr(executor, "_client", None)
        self._heartbeat = Heartbeat(client) if hasattr(client, "scheduler") else None

    def submit(self, point: Scenario, runs: range, sums: Real | None) -> Future[Any]:
        parcel = self._packer.pack(point)
        with _cluster_errors():
            self._pending.add(future := self._executor.submit(run_task, parcel, runs, sums))
        return future

    def collect(self, future: Future[Any]) -> RunSums:
        with _cluster_errors():
            reply = future.result()
        self._pending.remove(future)
        self._has_replied = True
        if reply.software != installation() and reply.software not in self.other_software:
            self.other_software.append(reply.software)
            others = ", ".join(map(" ".join, reply.software.items() - installation().items()))
            log.warning("The worker %s has %s, so the last bits may differ.", reply.worker, others)
        return reply.sums

    def watch(self) -> None:
        if self._heartbeat:
            self._heartbeat.check(SILENCE if self._has_replied else FIRST_SILENCE)

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if self._heartbeat:
            self._heartbeat.stopped.set()
        if self._pending:
            _with_timeout(CLOSE_TIMEOUT, lambda: [future.cancel() for future in self._pending])


@contextmanager
def _cluster_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        raise type(error)(*error.args) from None  # without the worker's traceback
    except (Exception, CancelledError) as error:
        cause = f"{type(error).__name__}: {error}".partition("\n")[0].rstrip(": ")
        raise RunError(
            f"a block of runs did not come back ({cause}). Check that the scheduler and its "
            f"workers are up, and that they have this version of smcg-sim; {AGAIN}"
        ) from error


class Heartbeat:
    """Polls a scheduler and its workers, as dask itself would wait for either for ever."""

    def __init__(self, client: Any) -> None:
        self.stopped = threading.Event()
        self._address = getattr(client.scheduler, "address", "")
        self._last_seen: list[float] | None = None
        self._scheduler_silent = self._workers_silent = 0.0
        self._checked, self._warned = time.monotonic(), False
        threading.Thread(target=self._ask, args=(client,), daemon=True).start()

    def _ask(self, client: Any) -> None:
        while not self.stopped.is_set():
            with suppress(Exception, CancelledError):
                workers = client.sync(client.scheduler.identity)["workers"].values()
                last_seen = [worker["last_seen"] for worker in workers]
                if last_seen and last_seen != self._last_seen:
                    self._workers_silent, self._warned = 0.0, False
                self._last_seen, self._scheduler_silent = last_seen, 0.0
            self.stopped.wait(SILENCE / 15)

    def check(self, patience: float) -> None:
        before, self._checked = self._checked, time.monotonic()
        passed = min(self._checked - before, 1.0)  # a longer gap means that we were paused
        self._scheduler_silent += passed
        self._workers_silent += passed
        if self._scheduler_silent > patience:
            raise RunError(
                f"the scheduler at {self._address} has not answered for {patience:g} seconds. "
                f"Check that it is up; {AGAIN}"
            )
        if self._scheduler_silent > SILENCE >= self._scheduler_silent - passed:
            log.warning("The scheduler at %s does not answer. Waiting for it.", self._address)
        silent = self._workers_silent - self._scheduler_silent > SILENCE
        if (self._last_seen == [] or silent) and not self._warned:
            self._warned = True
            log.warning(
                "The cluster has no workers that answer. Waiting for `dask worker %s`.",
                self._address,
            )
