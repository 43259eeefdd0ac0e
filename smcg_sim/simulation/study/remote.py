"""Sends tasks to other processes, and checks that they run the same code there."""

import os
import pickle
import platform
from collections import deque
from functools import cache, lru_cache
from typing import NamedTuple

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.errors import InputError, RunError
from smcg_sim.core.hdf5 import software_versions
from smcg_sim.core.numeric import Real
from smcg_sim.core.plugins import code_of
from smcg_sim.simulation.study.check_run import agree, check_run
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.study import code_digest
from smcg_sim.simulation.study.sums import RunSums
from smcg_sim.simulation.study.tasks import simulate


@cache
def installation() -> dict[str, str]:
    """Return the versions of the software here, and a digest of our numerical code."""
    return software_versions() | {"code": code_digest()}


def check_alike(worker: str, theirs: object, ours: dict[str, str]) -> None:
    """Refuse a worker with other code, or with a Python that our bytecode would crash."""
    if not isinstance(theirs, dict) or theirs["code"] != ours["code"]:
        raise RunError(
            f"the worker {worker} runs other code than this command; install this same version "
            "of smcg-sim for the scheduler and every worker, and restart them"
        )
    if theirs["python"].split(".")[:2] != ours["python"].split(".")[:2]:
        raise RunError(
            f"the worker {worker} runs Python {theirs['python']}, and this command "
            f"{ours['python']}; start every worker from the same environment as the command"
        )


class Parcel(NamedTuple):
    """What a worker is sent. The points include a plug-in's code, unless it can be imported."""

    points: bytes  # pickled: the point to simulate, and the point for the check run
    plugins: str  # the digest of the sender's plug-ins
    check: Real  # the sender's figures for the check run
    check_id: str  # a worker repeats the check run when this changes
    sender: dict[str, str]


class Reply(NamedTuple):
    sums: RunSums
    worker: str
    software: dict[str, str]
    changed_plugins: bool  # whether running them changed something outside their states


class TaskPacker:
    """Packs points for workers. Points come in order, so only the latest is cached.

    Workers repeat the check run of each point, or only that of `sample` if it is given.
    """

    def __init__(self, sample: Scenario | None = None) -> None:
        self._sample, self._id = sample, os.urandom(8).hex()
        self._latest: tuple[Scenario, Parcel] | None = None

    def pack(self, point: Scenario) -> Parcel:
        import cloudpickle

        latest, sample = self._latest, self._sample or point
        if not latest or latest[0] is not point:
            check = check_run(sample)
            check_id = f"{self._id} {id(sample)}"
            try:
                points = cloudpickle.dumps((point, sample))
            except Exception as error:
                raise InputError(
                    f"a plug-in cannot be sent to the workers ({error}); make that object inside "
                    "the method that uses it"
                ) from None
            parcel = Parcel(points, code_of(point.parts()).digest, check, check_id, installation())
            latest = self._latest = point, parcel
        return latest[1]


_passed = deque[str](maxlen=64)  # the latest check runs that gave the sender's figures here


def run_task(parcel: Parcel, runs: range, sums: Real | None) -> Reply:
    """Simulate some runs in a worker, after checking that its plug-ins match the sender's."""
    worker = f"on {platform.node()} with the process number {os.getpid()}"
    check_alike(worker, installation(), parcel.sender)
    point, sample, arrived = _unpack(parcel.points, parcel.check_id)
    if arrived != parcel.plugins:
        raise RunError(
            f"the worker {worker} has imported another copy of a plug-in, whose code or values "
            "differ from yours. Restart the workers with your copy, or load it with --plugin"
        )
    if parcel.check_id not in _passed:
        if not agree(check_run(sample), parcel.check):
            raise RunError(
                f"a plug-in gives other numbers on the worker {worker} than here. Give every "
                "worker the same files, environment and libraries, and restart them"
            )
        _passed.append(parcel.check_id)
    with one_blas_thread:
        done = simulate(point, runs, sums)
    return Reply(done, worker, installation(), arrived != code_of(point.parts()).digest)


@lru_cache(maxsize=1)  # only one, as unpickling a class again modifies the earlier copy
def _unpack(content: bytes, check_id: str) -> tuple[Scenario, Scenario, str]:
    point, sample = pickle.loads(content)
    return point, sample, code_of(point.parts()).digest
