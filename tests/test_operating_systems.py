"""What differs on Windows and macOS. CI also runs these under Wine; Linux imitates the rest."""

import io
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from helpers import COMMAND, CONFIGS, assert_identical, command, received, saved, scene

import smcg_sim
from smcg_sim import InputError
from smcg_sim.bench import bench
from smcg_sim.core import blas, files, fingerprint
from smcg_sim.core.errors import InUse
from smcg_sim.core.usercode import is_the_users
from smcg_sim.simulation import bundled
from smcg_sim.simulation.bench.suites import scenarios_of
from smcg_sim.simulation.study import executors, job
from smcg_sim.simulation.study.job import progress_bar

pytestmark = pytest.mark.portable
SMALL = scene(["worst-case"], count=3, runs=40, snapshots=100, array={"elements": 8})


@pytest.fixture
def held_open(monkeypatch):
    """Holds a file open. Windows then refuses to rename or replace it, and here all systems do."""
    held = set()

    def refusing(rename):
        def guarded(source, target):
            if held & {Path(source).resolve(), Path(target).resolve()}:
                raise PermissionError(13, "Access is denied")
            return rename(source, target)

        return guarded

    @contextmanager
    def hold(path):
        held.add(Path(path).resolve())
        with open(path, "rb"):
            yield
        held.clear()

    monkeypatch.setattr(files, "PATIENCE", 0.1)
    if os.name != "nt":
        monkeypatch.setattr(os, "rename", refusing(os.rename))
        monkeypatch.setattr(os, "replace", refusing(os.replace))
    return hold


@pytest.mark.parametrize("keep_old", [False, True])
def test_a_file_that_is_open_for_a_moment_is_replaced(held_open, monkeypatch, keep_old):
    Path("a.txt").write_text("old")
    with ExitStack() as scanner:
        scanner.enter_context(held_open("a.txt"))
        clock = SimpleNamespace(monotonic=lambda: 0, sleep=lambda _: scanner.close())
        monkeypatch.setattr(files, "time", clock)
        with files.replacing(Path("a.txt"), keep_old) as file:
            file.write(b"new")
    expected = {"a.txt": "new"} | ({"a.1.txt": "old"} if keep_old else {})
    assert {path.name: path.read_text() for path in Path().iterdir()} == expected


def test_a_new_file_that_stays_open_is_copied(held_open):
    with ExitStack() as scanner, pytest.raises(InUse) as refusal:  # noqa: SIM117
        with files.replacing(Path("a.txt")) as file:
            file.write(b"new")
            scanner.enter_context(held_open(file.name))
    assert refusal.value.new_file.read_text() == "new"


def test_an_open_result_is_kept_and_so_is_the_new_one(held_open, cli, monkeypatch, caplog):
    name = saved(SMALL)
    old = smcg_sim.run(name, "out.h5", runs=8)
    with held_open("out.h5"):
        new = smcg_sim.run(name, "out.h5")
        assert "out.1.h5" in caplog.text
        # A command must fail, or the next one in a script would read the old result.
        assert "out.2.h5" in cli("run", name, "-o", "out.h5", status=1).stderr
    assert_identical(new, smcg_sim.run(name))
    assert_identical(smcg_sim.load("out.h5"), old)
    monkeypatch.delattr(executors, "simulate")
    cli("run", name, "-o", "out.h5")
    assert_identical(smcg_sim.load("out.h5"), new)


def test_a_study_saves_its_progress_while_its_checkpoint_is_open(held_open, monkeypatch, cli):
    def save(progress):
        progress.checkpoint.save()
        if progress.done == 8:
            scanner.enter_context(held_open(*Path().glob("*.40.partial")))
        if progress.done == 32:
            raise KeyboardInterrupt

    name = saved(SMALL)
    with ExitStack() as scanner, monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("smcg_sim.simulation.study.memory.TASK_SNAPSHOTS", 1)  # so a task is 8 runs
        patch.setattr(job.Job, "tick", save)
        smcg_sim.run(name, "out.h5", workers=1)
    assert len(list(Path().glob("*.partial"))) == 2
    assert "32 of 40" in cli("run", name, "-o", "out.h5").stderr
    assert_identical(smcg_sim.load("out.h5"), smcg_sim.run(name))
    assert not list(Path().glob("*.partial"))


def test_bench_finishes_while_its_journal_is_open(held_open):
    bench(saved(SMALL), "board", algorithms=["das"], runs=8)
    with held_open("board/journal.json"):
        bench(saved(SMALL), "board", algorithms=["das"], runs=16)
    assert [path.name for path in Path("board").glob("*.json")] == ["journal.json"]


def test_a_second_writer_waits_until_the_first_is_killed(caplog):
    holder = (
        "import pathlib, time; from smcg_sim.core.files import exclusive\n"
        "with exclusive(pathlib.Path('out.h5')): print(flush=True); time.sleep(100)"
    )

    def write():
        with files.exclusive(Path("out.h5")):
            pass

    first = subprocess.Popen([sys.executable, "-c", holder], stdout=subprocess.PIPE)
    with first, ThreadPoolExecutor(1) as thread:
        first.stdout.readline()
        second = thread.submit(write)
        while not (second.done() or "Another command is writing" in caplog.text):
            time.sleep(0.01)
        has_waited = not second.done()
        for process in psutil.Process(first.pid).children():  # a venv's Python on Windows
            process.kill()
        first.kill()
        second.result(60)
    assert has_waited and not os.listdir()


def test_worker_processes_give_the_same_numbers(monkeypatch):
    expected = smcg_sim.run(SMALL, workers=1)
    monkeypatch.setattr(executors, "WORTHWHILE", 0)
    monkeypatch.setattr("smcg_sim.simulation.study.memory.TASK_SNAPSHOTS", 1)  # so a task is 8 runs
    monkeypatch.delattr(executors, "simulate")  # which threads would call
    assert_identical(smcg_sim.run(SMALL, workers=2), expected)


def test_a_worker_process_ends_with_its_parent():
    parent = (
        "import os, loky; from smcg_sim.simulation.study.executors import _serve\n"
        "pool = loky.get_reusable_executor(1, timeout=999, initializer=_serve, "
        "initargs=(os.getpid(),))\n"
        "print(pool.submit(abs, -7).result(), flush=True); os._exit(0)"
    )
    # The pipes close only when the worker has ended too.
    done = subprocess.run([sys.executable, "-c", parent], capture_output=True, timeout=500)
    assert done.stdout.strip() == b"7"


@pytest.mark.parametrize(("name", "stored"), [("why? 1:2*", "why_ 1_2_"), ("Aux", "_Aux")])
def test_a_name_that_windows_forbids_is_never_written(cli, monkeypatch, name, stored):
    monkeypatch.setattr(files, "IS_WINDOWS", True)
    study = saved(SMALL | {"name": name})
    cli("run", study)
    assert os.listdir("results") == [f"{stored}.h5"]
    assert f"such as {stored}.h5" in cli("run", study, "-o", f"{name}.h5", status=2).stderr


def test_a_name_may_hold_an_emoji_and_a_bad_one_is_explained():
    assert smcg_sim.run(SMALL | {"name": "radar 📡"}).scenario["name"] == "radar 📡"
    for name, cause in ("👩\N{ZERO WIDTH JOINER}🔬", r"U\+200D"), ("📡" * 51, "204 bytes"):
        with pytest.raises(InputError, match=cause):
            smcg_sim.run(SMALL | {"name": name})


def test_wildcards_are_expanded_for_files_and_not_for_options():
    channels = {f"rx{k}": row for k, row in enumerate(received(4, 400, jammers=[])[0].T)}
    for name, row in channels.items():
        np.savez(f"{name}.npz", **{name: row}, other=np.ones(400, complex))
    notices = command("scan", "rx*.npz", "--variable", "rx*").stderr
    assert "400 snapshots of 4 channels" in notices


def test_redirected_output_is_utf_8():
    smcg_sim.run(SMALL | {"algorithms": [{"type": "worst-case", "label": "λ é"}]}, "out.h5")
    narrow = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": ""}
    words = *COMMAND, "show", "out.h5", "--format", "csv"
    output = subprocess.check_output(words, env=os.environ | narrow)
    assert "λ é".encode() in output and b"\r\r" not in output


@pytest.mark.parametrize("stream", ["terminal", "notebook", "log"])
def test_a_progress_bar_stays_out_of_a_log(monkeypatch, stream):
    class Stream(io.StringIO):
        def isatty(self):
            return stream == "terminal"

    monkeypatch.setattr(sys, "stderr", Stream())
    if stream != "notebook":
        monkeypatch.setattr(sys, "__stderr__", sys.stderr)
    with progress_bar("study", 3, "run", shown=True) as bar:
        bar.update(3)
    assert bool(sys.stderr.getvalue()) == (stream != "log")


def test_the_hidden_files_of_macos_are_skipped(monkeypatch):
    copy = shutil.copytree(CONFIGS, Path("configs").absolute(), copy_function=shutil.copy)
    monkeypatch.setattr(bundled, "_folder", lambda: copy)
    monkeypatch.setattr(fingerprint, "OURS", str(Path.cwd()))

    def seen():
        own_suite = scenarios_of(copy / "suites" / "convergence-1")
        code = fingerprint.source_digest.__wrapped__("configs")
        return bundled.files(), bundled.suites(), own_suite, code

    before = seen()
    for path in list(copy.rglob("*")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\x16\7\xb0")
    assert seen() == before


def test_libraries_are_told_from_the_users_code_wherever_they_are_installed():
    Path("modules/solver-1.2.dist-info").mkdir(parents=True)
    assert not is_the_users(str(Path("modules/solver/linalg/lu.py").absolute()))
    assert is_the_users(str(Path("modules/mine/lu.py").absolute())) and is_the_users("mine.py")
    for module in smcg_sim, np.linalg, threading, sys.modules["_ctypes"]:
        assert not is_the_users(getattr(module, "__file__", "<frozen>"))


def test_apples_blas_gets_one_thread_in_each_worker(monkeypatch):
    class Accelerate(threading.local):  # as in the real one, each thread has its own setting
        setting = 0

        def BLASGetThreading(self):
            return self.setting

        def BLASSetThreading(self, setting):
            self.setting = setting

    def simulate(*arguments, original=executors.simulate):
        in_workers.add(apple.setting)
        return original(*arguments)

    apple, in_workers = Accelerate(), set()
    monkeypatch.setattr(blas, "_accelerate", lambda: apple)
    monkeypatch.setattr(executors, "simulate", simulate)
    smcg_sim.run(SMALL, workers=2)
    assert in_workers == {blas.SINGLE_THREADED} and apple.setting == 0


def test_temporary_files_of_a_recording_are_closed_before_they_are_deleted(monkeypatch, tmp_path):
    Path("scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    np.savez_compressed("capture.npz", x=received(4, 400)[0])
    smcg_sim.apply("capture.npz", doa_deg=80, algorithms=["worst-case"])
    assert not os.listdir("scratch")
