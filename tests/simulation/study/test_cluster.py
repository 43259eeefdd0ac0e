"""A real dask scheduler and worker processes, all on loopback."""

import importlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from helpers import CONFIGS, ROOT, assert_identical, posix, saved, scene

import smcg_sim
from smcg_sim.simulation.study import cluster

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
IMPATIENT = """
from smcg_sim.simulation.study import cluster
from smcg_sim.cli.main import main
cluster.SILENCE = 4
main()
"""


@contextmanager
def dask(*arguments, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        [sys.executable, "-m", "dask", *arguments, *LOCAL], **quiet, **options
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def worker(client, **options):
    return dask("worker", client.scheduler.address, "--nthreads", "1", "--no-nanny", **options)


@pytest.fixture
def scheduler():
    with dask("scheduler", "--port", "0", "--scheduler-file", "scheduler.json") as process:
        yield process


@pytest.fixture
def client(scheduler):
    with Client(scheduler_file="scheduler.json", timeout=60) as connected:
        yield connected


def test_losing_a_worker_changes_nothing(client, cli):
    settings = scene(["rls", "sm-cg"], runs=4003, snapshots=3000)
    local = smcg_sim.run(settings)
    with worker(client), worker(client) as victim, ThreadPoolExecutor(1) as background:
        client.wait_for_workers(2, timeout=60)
        executor = client.get_executor(pure=False)
        remote = background.submit(smcg_sim.run, settings, executor=executor)
        while min(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) < 2:
            assert not remote.done()
            time.sleep(0.01)
        victim.kill()
        assert not remote.done()
        assert_identical(remote.result(timeout=120), local)

        # The worker has no copy of the plug-in, and is sent its code.
        arguments = ["run", saved(scene(["ccm-sg", "projection", "dominant-mode"]))]
        for name in "ccm_sg", "projection", "dominant_mode":
            arguments += ["--plugin", CONFIGS / f"{name}.py"]
        outcome = cli(*arguments, "-o", "remote.h5", "--scheduler", client.scheduler.address)
        assert "The worker" not in outcome.stderr
        cli(*arguments, "-o", "local.h5")
        assert_identical(smcg_sim.load("remote.h5"), smcg_sim.load("local.h5"))


def test_a_wideband_study_is_the_same_on_a_worker(client):
    with worker(client):
        executor = client.get_executor(pure=False)
        for front_end in {"taps": 3}, {"subbands": 3}:
            settings = scene(["rls"], count=2, bandwidth=0.1, array={"elements": 4}, **front_end)
            assert_identical(smcg_sim.run(settings, executor=executor), smcg_sim.run(settings))


def test_a_scenes_plugins_reach_the_workers(client, cli):
    parts = {"noise": {"type": "diffuse"}, "modulation": {"type": "fading", "doppler": 0.1}}
    arguments = ["run", saved(scene(["rls"], **parts))]
    for name in "diffuse_noise", "fading":
        arguments += ["--plugin", CONFIGS / f"{name}.py"]
    with worker(client):
        cli(*arguments, "-o", "remote.h5", "--scheduler", client.scheduler.address)
    cli(*arguments, "-o", "local.h5")
    assert_identical(smcg_sim.load("remote.h5"), smcg_sim.load("local.h5"))


def test_a_worker_with_other_code_is_refused(client, cli, tmp_path):
    copy = tmp_path / "other" / "smcg_sim"
    shutil.copytree(ROOT / "smcg_sim", copy, ignore=shutil.ignore_patterns("__pycache__"))
    with (copy / "algorithms" / "rls.py").open("a") as file:
        file.write("REFRESH = 32\n")
    with worker(client, env=os.environ | {"PYTHONPATH": str(copy.parent)}):
        client.wait_for_workers(1, timeout=60)
        outcome = cli(
            "run", saved(scene(["rls"])), "--scheduler", client.scheduler.address, status=1
        )
        assert "runs other code" in outcome.stderr
        with pytest.raises(smcg_sim.RunError, match="runs other code"):
            smcg_sim.run(scene(["rls"]), executor=client.get_executor(pure=False))


TAPERED = """import numpy as np
from smcg_sim.plugin import *
@register
class Tapered(Batch):
    type: str = "tapered"
    def weights(self, data):
        rare = data.covariance[0, 0].real > 1e9
        return (1 + {} * rare) * np.loadtxt("taper.txt") * data.steering
"""


def test_the_runs_of_a_worker_with_another_plugin_or_other_data_are_never_used(client, monkeypatch):
    for folder, taper in (("ours", "1 1 1 1"), ("theirs", "1 3 3 1")):
        Path(folder).mkdir()
        Path(folder, "tapered.py").write_text(TAPERED.format(1))
        Path(folder, "taper.txt").write_text(taper)
    theirs, settings = Path("theirs").resolve(), scene(["tapered"], array={"elements": 4})
    monkeypatch.chdir("ours")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    module = importlib.import_module("tapered")
    try:
        with worker(client, cwd=theirs):
            client.wait_for_workers(1, timeout=60)
            with pytest.raises(smcg_sim.RunError, match="gives other numbers on the worker"):
                smcg_sim.run(settings, "out.h5", executor=client)
            assert not list(Path().glob("out.h5*"))
            shutil.copy("taper.txt", theirs)
            assert_identical(smcg_sim.run(settings, executor=client), smcg_sim.run(settings))

            Path("tapered.py").write_text(TAPERED.format(2))  # which no check run would show
            importlib.reload(module)
            with pytest.raises(smcg_sim.RunError, match="has imported another copy"):
                smcg_sim.run(settings, "out.h5", executor=client)
            assert not list(Path().glob("out.h5*"))
    finally:
        del sys.modules["tapered"]


def test_a_workers_python_is_checked_and_its_libraries_are_recorded(client, cli, caplog):
    def pretend(**versions):
        from smcg_sim.simulation.study.remote import installation

        installation().update(versions)

    with worker(client):
        client.wait_for_workers(1, timeout=60)
        (address,) = client.run(pretend, numpy="2.0.99")
        result = smcg_sim.run(scene(["rls"]), executor=client)
        assert result.provenance["worker_software"][0]["numpy"] == "2.0.99"
        assert "has numpy 2.0.99" in caplog.text
        client.run(pretend, python="3.99.0")
        arguments = "run", saved(scene(["rls"])), "--scheduler", client.scheduler.address
        assert f"the worker {address} runs Python 3.99.0" in cli(*arguments, status=1).stderr
        with pytest.raises(smcg_sim.RunError, match=r"process number \d+ runs Python 3.99.0"):
            smcg_sim.run(scene(["rls"]), executor=client)


@posix
@pytest.mark.parametrize("sent", ["SIGKILL", "SIGSTOP"])
@pytest.mark.parametrize("lost", ["scheduler", "workers"])
def test_a_lost_cluster_is_named_and_the_progress_is_saved(scheduler, client, lost, sent):
    name, address = saved(scene(["rls"], runs=10**6)), client.scheduler.address
    words = sys.executable, "-c", IMPATIENT, "run", name, "-o", "out.h5", "--scheduler", address

    def until(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, Path("notices").read_text()
            time.sleep(0.05)

    with worker(client) as only, open("notices", "w") as notices:
        client.wait_for_workers(1, timeout=60)
        client.close()
        process = subprocess.Popen(words, stderr=notices)
        try:
            until(lambda: any(Path().glob("*.partial")))
            said = len(Path("notices").read_text())
            (scheduler if lost == "scheduler" else only).send_signal(signal.Signals[sent])
            if lost == "workers":
                until(lambda: "has no workers" in Path("notices").read_text()[said:])
                process.kill()
            assert process.wait(30) == (1 if lost == "scheduler" else -signal.SIGKILL)
        finally:
            process.kill()
    said = Path("notices").read_text()[said:]
    assert "Traceback" not in said and (lost == "workers" or "same command again" in said)
    with np.load(next(Path().glob("*.partial"))) as progress:
        assert progress["run_updates_0"].size


def test_an_unreachable_scheduler_is_named(cli, monkeypatch):
    monkeypatch.setattr(cluster, "TIMEOUT", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and never listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        outcome = cli("run", saved(scene(["rls"])), "--scheduler", address, status=1)
    assert f"no dask scheduler answers at {address}" in outcome.stderr
