"""Overlaps reading and writing with the work on a recording's blocks."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from smcg_sim.core.blas import one_blas_thread

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def overlapped(
    function: Callable[[Item], Answer], items: Iterable[Item], threads: int = 1
) -> Iterator[Answer]:
    """Yield function(item) for each item in order, as `map` does.

    The function runs on other threads, while the caller's thread makes the next item and uses the
    last answer. With one thread, the calls are in order too.
    """

    def call(item: Item) -> Answer:
        one_blas_thread.renew()
        return function(item)

    pool = ThreadPoolExecutor(threads)
    pending = deque[Future[Answer]]()
    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, call, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
