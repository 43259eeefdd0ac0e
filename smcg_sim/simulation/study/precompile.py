"""Compiles a study's kernels on a second core, as Numba itself compiles one at a time.

The study compiles its algorithms from the first on, and another process from the last. Each finds
the other's kernels in the disk cache. The study never waits for that process.
"""

import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from smcg_sim.core.memory import free_memory
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.engine.compiler.kernel import before_compiling
from smcg_sim.engine.driver import block_of, start
from smcg_sim.engine.lane_vectors import MAX_LANE_ELEMENTS
from smcg_sim.engine.lanes import LanesFilter, always_updates
from smcg_sim.engine.loop import is_plugin
from smcg_sim.engine.records import Setup
from smcg_sim.engine.scheduled import schedule_of
from smcg_sim.simulation.study import memory

SETUP = Setup(np.ones(2, complex), 1.0, 1.0)  # a kernel serves every size of array


@contextmanager
def helped(algorithms: Sequence[Algorithm], elements: int, workers: int) -> Iterator[None]:
    """Start that process if anything is compiled within this block, and end it with the block."""
    built_in = [each for each in algorithms if not (is_plugin(each) or schedule_of(each, SETUP))]

    def begin() -> None:
        if workers > 1 and len(set(map(type, built_in))) > 1 and free_memory() > 4 * memory.PROCESS:
            with suppress(OSError):
                _begin(ending, pickle.dumps((built_in, elements <= MAX_LANE_ELEMENTS)))

    with ExitStack() as ending, before_compiling(begin):
        yield


def _begin(ending: ExitStack, work: bytes) -> None:
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(  # -P keeps the files of the user's folder from being imported
        [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
    )
    ending.callback(process.wait)
    ending.callback(process.kill)
    assert process.stdin
    with process.stdin:
        process.stdin.write(work)


def _compile(algorithms: list[Algorithm], has_lanes: bool) -> None:
    for algorithm in reversed(algorithms):
        backend = LanesFilter if has_lanes and always_updates(algorithm) else start
        backend(algorithm, [SETUP]).advance(block_of(np.ones((1, 2), complex), np.ones(1, complex)))


if __name__ == "__main__":
    _compile(*pickle.load(sys.stdin.buffer))
