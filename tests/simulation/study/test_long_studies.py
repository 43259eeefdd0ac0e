"""Nothing is lost to a kill, a full disk or a second writer."""

import os
import random
import shlex
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import assert_identical, capped, command, posix, saved, scene

import smcg_sim
from smcg_sim.core import hdf5
from smcg_sim.simulation.study import executors, store
from smcg_sim.simulation.study.study import Study

SWEEP = {"snr_db": {"set": "desired.snr_db", "values": [0, 10]}}
LONG = scene(["rls", "cg", "sm-cg"], runs=803, snapshots=6000, sweep=SWEEP)
SAVING_OFTEN = """
from smcg_sim.core import hdf5
from smcg_sim.simulation.study import store
from smcg_sim.cli.main import main
store.INTERVAL, store.SHARE = 0.03, 0.5
main()
"""


@pytest.fixture(scope="module")
def uninterrupted():
    return smcg_sim.run(LONG)


def started(*arguments):
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SAVING_OFTEN, *arguments], **pipes)


def progress():
    return [path.stat().st_mtime_ns for path in Path().glob("out.h5.*.partial")]


@posix
def test_carries_on_after_kills_at_random_moments(cli, uninterrupted):
    arguments, rng = ("run", saved(LONG), "-o", "out.h5", "--workers", "1"), random.Random(0)
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        before, process = progress(), started(*arguments)
        while progress() == before:
            assert process.poll() is None
            time.sleep(0.01)
        time.sleep(rng.uniform(0, 0.1))
        process.send_signal(number)
        notices = process.communicate(timeout=60)[1]
        assert process.returncode == (-number if number in (signal.SIGKILL, signal.SIGINT) else 130)
        assert "Traceback" not in notices and not Path("out.h5").exists()
    assert "saved progress" in cli("show", next(Path().glob("*.partial")), status=2).stderr
    assert "Carrying on" in cli(*arguments[:4]).stderr
    assert_identical(smcg_sim.load("out.h5"), uninterrupted)
    assert {path.name for path in Path().iterdir()} == {"study.json", "out.h5"}


def test_a_full_disk_keeps_the_earlier_result(cli):
    nearly_full = capped("FSIZE", 20_000)
    settings = scene(["rls"], snapshots=2000)
    earlier = smcg_sim.run(settings, "out.h5")
    arguments = "run", saved(settings, "scenario.json"), "-o", "out.h5", "--runs", 35
    assert "could not be written" in command(*arguments, status=1, preexec_fn=nearly_full).stderr
    assert_identical(smcg_sim.load("out.h5"), earlier)
    notices = cli(*arguments).stderr
    assert "Carrying on: 12 of 35" in notices
    assert_identical(smcg_sim.load("out.h5"), smcg_sim.run(settings, runs=35))


def test_more_runs_computes_only_the_new_ones(monkeypatch):
    settings, computed, simulate = scene(["rls", "sm-cg"], sweep=SWEEP), [], executors.simulate
    whole = smcg_sim.run(settings, runs=41)
    monkeypatch.setattr(
        executors, "simulate", lambda *given: computed.extend(given[1]) or simulate(*given)
    )
    for runs in (3, 17, 20, 41, 41):
        result = smcg_sim.run(settings, "out.h5", runs=runs)
    assert sorted(computed) == sorted([*range(41)] * 2)
    assert_identical(result, whole)
    assert [path.name for path in Path().iterdir()] == ["out.h5"]


@pytest.mark.parametrize("change", [("--set", "seed=1"), ("--runs", 5)])
def test_a_different_result_is_moved_aside_unless_forced(cli, change):
    arguments = "run", saved(scene(["rls"])), "-o", "out.h5"
    cli(*arguments)
    first = Path("out.h5").read_bytes()
    assert "out.1.h5" in cli(*arguments, *change).stderr
    assert Path("out.1.h5").read_bytes() == first
    cli(*arguments, "--set", "seed=2", "--force")
    assert smcg_sim.load("out.h5").scenario["seed"] == 2 and not Path("out.2.h5").exists()


def test_damaged_progress_is_set_aside(cli):
    name = saved(scene(["rls"]))
    Path(f"out.h5.{Study.of(name).identity[:8]}.12.partial").write_bytes(b"PK\3\4 cut short")
    assert "damaged" in cli("run", name, "-o", "out.h5").stderr
    assert_identical(smcg_sim.load("out.h5"), smcg_sim.run(name))


def stopped_at(monkeypatch, limit, settings, **options):
    """Interrupts a study at its first task past `limit`. Gives the runs that were computed."""
    computed, simulate = [], executors.simulate

    def until_limit(point, runs, *rest):
        if runs.stop > limit:
            raise KeyboardInterrupt
        computed.extend(runs)
        return simulate(point, runs, *rest)

    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(executors, "simulate", until_limit)
        smcg_sim.run(settings, "out.h5", workers=1, **options)
    return computed


SMALL_TASKS = scene(["das"], runs=65, snapshots=20, array={"elements": 200})  # a task is 8 runs


def test_no_other_number_of_runs_costs_a_study_its_progress(monkeypatch):
    assert stopped_at(monkeypatch, 32, SMALL_TASKS) == [*range(32)]
    assert stopped_at(monkeypatch, 8, SMALL_TASKS, runs=25) == [*range(8)]
    assert stopped_at(monkeypatch, 99, SMALL_TASKS, runs=13) == [*range(8, 13)]
    assert stopped_at(monkeypatch, 99, SMALL_TASKS, runs=44) == [*range(32, 44)]
    assert stopped_at(monkeypatch, 99, SMALL_TASKS, runs=3) == [0, 1, 2]  # it moves the 44 aside
    assert stopped_at(monkeypatch, 99, SMALL_TASKS) == [*range(44, 65)]
    assert_identical(smcg_sim.load("out.h5"), smcg_sim.run(SMALL_TASKS))
    assert sorted(os.listdir()) == ["out.1.h5", "out.h5"]


def test_slow_saves_neither_thin_out_nor_skip_the_last(monkeypatch):
    now, saves, replacing = [0.0], [], store.replacing

    def slow(*arguments, **options):
        saves.append(now[0])
        now[0] += 20
        return replacing(*arguments, **options)

    def task(*arguments, simulate=executors.simulate):
        time.sleep(0.05)
        now[0] += 16
        return simulate(*arguments)

    monkeypatch.setattr(store, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(store, "replacing", slow)
    monkeypatch.setattr(executors, "simulate", task)
    stopped_at(monkeypatch, 80, SMALL_TASKS, runs=100)
    assert len(saves) > 2  # a share of the time alone would put 11 minutes between them
    assert stopped_at(monkeypatch, 100, SMALL_TASKS, runs=100) == [*range(80, 100)]


def test_finished_runs_are_saved_while_a_slow_task_is_awaited(monkeypatch):
    def second_is_slow(point, runs, *rest, simulate=executors.simulate):
        for _ in range(2000 * (runs.start == 8)):
            if progress():
                on_disk.set()
                break
            time.sleep(0.01)
        return simulate(point, runs, *rest)

    on_disk = threading.Event()
    smcg_sim.run(SMALL_TASKS)  # compiled, so that the first task ends before a save is due
    monkeypatch.setattr(executors, "simulate", second_is_slow)
    smcg_sim.run(SMALL_TASKS, "out.h5", workers=1)
    assert on_disk.is_set()


def test_damage_to_saved_progress_never_gives_other_numbers(monkeypatch):
    expected, rng = smcg_sim.run(SMALL_TASKS, runs=30), random.Random(0)
    stopped_at(monkeypatch, 20, SMALL_TASKS, runs=30)
    (path,) = Path().glob("*.partial")
    whole = path.read_bytes()
    for _ in range(100):
        damaged = bytearray(whole)
        damaged[rng.randrange(len(whole))] = rng.randrange(256)
        path.write_bytes(damaged)
        assert_identical(smcg_sim.run(SMALL_TASKS, "out.h5", runs=30, force=True), expected)
    assert path.with_suffix(".damaged").exists()


@posix
def test_an_interrupt_while_the_result_is_written_loses_nothing(monkeypatch):
    def interrupted(file, name, *rest, add=hdf5.add, **contents):
        if name == "bound":
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return add(file, name, *rest, **contents)

    earlier = smcg_sim.run(SMALL_TASKS, "out.h5", runs=5)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(hdf5, "add", interrupted)
        smcg_sim.run(SMALL_TASKS, "out.h5")
    signal.signal(signal.SIGINT, handler)
    assert_identical(smcg_sim.load("out.h5"), earlier)
    assert stopped_at(monkeypatch, 99, SMALL_TASKS) == [] and os.listdir() == ["out.h5"]


@posix
def test_ctrl_c_stops_a_shell_loop():
    words = shlex.join([sys.executable, "-c", SAVING_OFTEN, "run", saved(LONG), "-o", "out.h5"])
    loop = f"for k in 1 2; do echo $k; {words} --workers 1; done"
    shell = subprocess.Popen(["bash", "-c", loop], stdout=subprocess.PIPE, process_group=0)
    while not progress():
        assert shell.poll() is None
        time.sleep(0.01)
    os.killpg(shell.pid, signal.SIGINT)
    assert shell.communicate(timeout=60)[0] == b"1\n"


def test_two_commands_on_one_path_both_keep_their_results():
    name = saved(scene(["rls"], runs=600, snapshots=3000))
    expected = [smcg_sim.run(name, overrides={"seed": seed}) for seed in (0, 1)]
    for process in [started("run", name, "-o", "out.h5", "--set", f"seed={k}") for k in (0, 1)]:
        process.communicate(timeout=100)
        assert process.returncode == 0
    results = {
        result.scenario["seed"]: result for result in map(smcg_sim.load, ("out.h5", "out.1.h5"))
    }
    for seed in (0, 1):
        assert_identical(results[seed], expected[seed])
