"""Algorithms that are Python run in processes, and nothing else about them changes."""

import importlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from helpers import CONFIGS, assert_identical, posix, saved, scene
from threadpoolctl import threadpool_info, threadpool_limits

import smcg_sim
from smcg_sim import InputError, RunError, register, run
from smcg_sim.core.plugins import load_plugin
from smcg_sim.plugin import Batch
from smcg_sim.simulation.study import executors

WORTHWHILE = executors.WORTHWHILE  # before the fixtures change it
PLUGINS = CONFIGS / "projection.py", CONFIGS / "dominant_mode.py"
EAGER = """
from smcg_sim.simulation.study import executors, store
store.INTERVAL, executors.WORTHWHILE = 0.03, 0
"""
STEPPED = """from smcg_sim.plugin import *
import os
PARENT, STEP = {parent}, 1.0
@register
class Mine(Batch):
    type: str = "mine"
    def weights(self, data):
        if data.count == 100 and abs(data.covariance[0, 0] - {power}) < 1e-9:
            {fault}
        return data.steering + STEP * data.covariance[0]
"""


@pytest.fixture
def here(monkeypatch):
    """The runs that are computed in this process. Processes are used however short the study."""
    runs, simulate = [], executors.simulate
    monkeypatch.setattr(executors, "WORTHWHILE", 0)
    monkeypatch.setattr(
        executors, "simulate", lambda *given: runs.extend(given[1]) or simulate(*given)
    )
    return runs


def python_methods(**more):
    return scene([name for path in PLUGINS for name in load_plugin(path)], **more)


def worker_numbers():
    return set(executors.Processes.latest._processes)


def test_processes_give_the_same_arrays_and_are_kept(here):
    plugins, built_in = python_methods(runs=33, snapshots=60), scene(["worst-case"], runs=100)
    first, numbers = run(plugins, workers=2), worker_numbers()
    second = run(built_in, workers=2)
    assert not here and worker_numbers() == numbers
    assert_identical(first, run(plugins, workers=1))
    assert_identical(second, run(built_in, workers=1))


def test_a_short_study_uses_threads_and_a_long_one_processes(here, monkeypatch):
    monkeypatch.setattr(executors, "WORTHWHILE", WORTHWHILE)
    run(python_methods(runs=12, snapshots=50), workers=2)
    assert len(here) == 12 and not executors.Processes.latest
    executors.end_processes()
    run(python_methods(runs=60, snapshots=100), workers=2)
    assert len(here) == 12 and len(worker_numbers()) == 2


@posix
def test_a_forked_child_leaves_its_parents_processes_alone(here):
    settings = scene(["worst-case"], runs=200, snapshots=20)
    expected, numbers = run(settings, workers=2), worker_numbers()

    def again():
        assert_identical(run(settings, workers=2), expected)
        executors.end_processes()

    child = multiprocessing.get_context("fork").Process(target=again)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
    assert_identical(run(settings, workers=2), expected)
    assert not here and worker_numbers() == numbers


@pytest.mark.parametrize("holds", ["a lock", "a record"])
def test_a_plugin_that_cannot_leave_this_process_runs_on_threads(here, caplog, holds):
    lock, counts = threading.Lock() if holds == "a lock" else None, []

    @register
    class Mine(Batch):
        type: str = "mine"

        def weights(self, data):
            if not lock:
                counts.append(data.count)
            return data.steering

    caplog.set_level("INFO")
    run(scene(["mine"], runs=30, snapshots=100), workers=2)
    assert sorted(here) == [*range(30)] and "The workers are threads" in caplog.text
    assert lock or counts.count(100) == 31  # with the check run


def test_kept_processes_follow_a_setting_that_changes_and_changes_back(here):
    @register
    class Mine(Batch):
        type: str = "mine"

        def weights(self, data):
            return data.steering + steps[0] * data.covariance[0]

    settings, steps, results = scene(["mine"], runs=60, snapshots=20), [0], []
    for steps[0] in 1, 2, 1:
        results.append(run(settings, workers=2))
    assert not here and (results[0].sinr_db != results[1].sinr_db).any()
    assert_identical(results[2], results[0])


def test_a_module_that_was_changed_after_its_import_is_not_imported_afresh(here, monkeypatch):
    Path("stepped.py").write_text(STEPPED.format(parent=0, power=0, fault="pass"))
    monkeypatch.syspath_prepend(Path.cwd())
    module, settings = importlib.import_module("stepped"), scene(["mine"], runs=30)
    try:
        run(settings, workers=2)
        assert not here
        module.STEP = 2.0
        assert_identical(run(settings, workers=2), run(settings, workers=1))
    finally:
        del sys.modules["stepped"]


def test_kept_processes_are_not_used_once_a_plugin_reads_something_else(here, monkeypatch):
    @register
    class Mine(Batch):
        type: str = "mine"

        def weights(self, data):
            return data.steering + float(os.environ["STEP"]) * data.covariance[0]

    settings = scene(["mine"], runs=30, snapshots=20)
    monkeypatch.setenv("STEP", "1")
    run(settings, workers=2)
    assert not here
    monkeypatch.setenv("STEP", "0.001")
    assert_identical(run(settings, workers=2), run(settings, workers=1))


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ("1 / 0", InputError, r"^mine.py:9: ZeroDivisionError.*in run 47.*\n +1 / 0$"),
        ("os.getpid() == PARENT or os._exit(9)", RunError, "a worker process has died"),
    ],
)
def test_a_failure_in_a_process_is_short_and_keeps_the_work(here, caplog, fault, error, message):
    settings = scene(["das"], runs=60, snapshots=100)
    power = (abs(smcg_sim.replay(run(settings), 47).snapshots[:, 0]) ** 2).mean()
    Path("mine.py").write_text(STEPPED.format(parent=os.getpid(), power=power, fault=fault))
    settings["algorithms"] = load_plugin(Path("mine.py"))
    with pytest.raises(error, match=message):
        run(settings, "out.h5", workers=2)
    assert not executors.Processes.latest
    caplog.set_level("INFO")
    run(settings, "out.h5", runs=45, workers=1)
    # A process that dies takes with it the tasks that the others have in hand.
    assert "Carrying on: 40 of" in caplog.text or error is RunError


def test_a_script_needs_no_guard():
    Path("script.py").write_text(f"""{EAGER}
import logging, smcg_sim
logging.basicConfig(level="INFO")
from smcg_sim.plugin import *
print("begun")
covariance, STEP = "named like an attribute", 0.5
@register
class Mine(Batch):
    type: str = "mine"
    def weights(self, data):
        return data.steering + STEP * data.covariance[0]
one, two = (smcg_sim.run({scene(["mine"], runs=30)}, workers=n).sinr_db for n in (1, 2))
print((one == two).all(), len(executors.Processes.latest._processes))
""")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=99)
    assert done.stdout == "begun\nTrue 2\n" and "threads" not in done.stderr, done.stderr


@posix
def test_kills_leave_no_process_and_change_no_number(cli):
    settings = python_methods(runs=120, snapshots=200)
    arguments = ["run", saved(settings), "-o", "out.h5"]
    arguments += [word for path in PLUGINS for word in ("--plugin", path)]
    script = EAGER + "from smcg_sim.cli.main import main; main()"

    def progress():
        return [path.stat().st_mtime_ns for path in Path().glob("*.partial")]

    for send, number in (os.kill, signal.SIGKILL), (os.killpg, signal.SIGINT):
        before, words = progress(), [sys.executable, "-c", script, *arguments, "--workers", "2"]
        process = subprocess.Popen(words, stderr=subprocess.PIPE, text=True, process_group=0)
        while progress() == before:
            assert process.poll() is None
            time.sleep(0.01)
        children = psutil.Process(process.pid).children()
        send(process.pid, number)
        notices = process.communicate(timeout=30)[1]  # which ends once no child holds the pipe
        assert process.returncode == -number and len(children) >= 2
        assert "Traceback" not in notices and (number == signal.SIGKILL or "leaked" not in notices)
    assert "Carrying on" in cli(*arguments, "--workers", 1).stderr
    assert_identical(smcg_sim.load("out.h5"), run(settings, workers=1))


@posix
def test_ctrl_c_leaks_no_semaphore_if_the_thread_that_sends_tasks_is_slow():
    Path("script.py").write_text(f"""{EAGER}
import os, signal, time
from loky.backend.queues import Queue
from smcg_sim.cli.main import main

def slow(*arguments, feed=Queue._feed):
    os.kill(os.getpid(), signal.SIGINT)
    feed(*arguments)
    time.sleep(1)

Queue._feed = staticmethod(slow)
main()
""")
    words = "script.py", "run", saved(scene(["worst-case"], runs=200)), "--workers", "2"
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=99)
    assert done.returncode == -signal.SIGINT
    assert "leaked" not in done.stderr and "Traceback" not in done.stderr


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("place", ["threads", "processes", "an executor"])
def test_blas_has_one_thread_in_a_worker_and_the_callers_setting_returns(here, place):
    @register
    class Mine(Batch):
        type: str = "mine"

        def weights(self, data):
            return data.steering / (blas_threads() == {1})

    with threadpool_limits(2), ThreadPoolExecutor(2) as executor:
        if (before := blas_threads()) in ({1}, set()):
            pytest.skip("this BLAS has no threads")
        result = run(
            scene(["mine"], runs=20, snapshots=10),
            workers=1 if place == "threads" else 2,
            executor=executor if place == "an executor" else None,
        )
        assert not result.run_failed_at.any() and blas_threads() == before
        assert bool(here) == (place == "threads")
