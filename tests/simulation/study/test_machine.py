"""A study fits its container or is refused at once, and shares its machine with other users."""

import errno
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest
from helpers import COMMAND, ROOT, assert_identical, capped, command, linux, posix, saved, scene

import smcg_sim
from smcg_sim import InputError, RunError, run
from smcg_sim.core.memory import free_memory
from smcg_sim.plugin import Batch
from smcg_sim.simulation.study import executors, memory
from smcg_sim.simulation.study.study import Study

VERSION_2 = {
    "proc/self/cgroup": "0::/jobs/7\n",
    "cgroup/jobs/7/memory.max": "max\n",
    "cgroup/jobs/memory.max": "2000000000\n",
    "cgroup/jobs/memory.stat": "anon 500000000\nfile 1400000000\nanon_thp 0\n",
}
VERSION_1 = {  # a container sees its own group at the root
    "proc/self/cgroup": "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n",
    "cgroup/memory/memory.limit_in_bytes": "2000000000\n",
    "cgroup/memory/memory.stat": "rss 1\ntotal_cache 1400000000\ntotal_rss 500000000\n",
}
NO_LIMIT = VERSION_1 | {
    "cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
}


@pytest.mark.parametrize(
    ("files", "free"),
    [(VERSION_2, 1.5e9), (VERSION_1, 1.5e9), (NO_LIMIT, 2**33)],
)
def test_a_control_groups_limits_are_honoured(monkeypatch, files, free):
    for name, text in (files | {"proc/meminfo": "MemAvailable:   8388608 kB\n"}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr("smcg_sim.core.memory.PROC", Path("proc"))
    monkeypatch.setattr("smcg_sim.core.memory.CGROUPS", Path("cgroup"))
    assert free_memory() == free


@linux
@pytest.mark.parametrize("cap", ["AS", "DATA"])
def test_the_longest_study_is_refused_under_a_cap_with_what_it_needs(cap):
    name = saved(scene(["das"], runs=8, snapshots=20_000_000))
    done = command("run", name, status=2, preexec_fn=capped(cap, 2**32))
    needed = float(done.stderr.removeprefix("this study needs ").split()[0])
    assert 4.2 < needed < 6 and "report_at" in done.stderr  # the result alone is 3.2 GB


@pytest.mark.parametrize(
    "change",
    [
        {"snapshots": 5_000_000},
        {"snapshots": 3_000_000, "metrics": ["mse", "ber"]},
        {"snapshots": 50_000, "sweep": {"s": {"set": "seed", "values": [*range(100)]}}},
        {"runs": 20_000_000},
        {"snapshots": 10**9, "report_at": [10**9], "algorithms": ["keeper"]},
        {"algorithms": [{"type": "rls", "label": f"r{k}"} for k in range(16)], "elements": 1024},
    ],
)
def test_what_does_not_fit_is_refused_before_any_work(monkeypatch, change):
    @smcg_sim.register
    class Keeper(Batch):
        type: str = "keeper"

        def weights(self, data):
            return data.snapshots[0]

    monkeypatch.setenv("SMCG_MEMORY_GB", "1")
    monkeypatch.delattr(executors, "simulate")
    settings = scene(["das"]) | change
    settings["array"] = {"elements": settings.pop("elements", 4)}
    with pytest.raises(InputError, match=r"needs [\d.e+]+ GB of memory, and 1 GB is free"):
        run(settings, "out.h5")


def test_workers_give_way_to_memory(monkeypatch, caplog):
    caplog.set_level("INFO")
    settings = scene(["das"], runs=200, snapshots=16_000)
    expected = run(settings, workers=1)
    monkeypatch.setenv("SMCG_MEMORY_GB", "0.3")
    assert_identical(run(settings, workers=16), expected)
    assert "of the 16 workers" in caplog.text
    with pytest.raises(InputError, match="this replay needs"):
        smcg_sim.replay(run(settings, runs=1, overrides={"snapshots": 200_000}))


@linux
def test_a_study_fits_in_what_it_is_said_to_need():
    words = sys.executable, ROOT / "benchmarks" / "memory.py", "long runs", "a sweep"
    words += "a grid for each run", "a fine grid"
    assert subprocess.check_output(words, text=True).count("≥ 1: met") == 4


@posix
def test_a_private_result_stays_private_and_its_folder_is_synced(monkeypatch):
    run(scene(["das"]), "out.h5")
    os.chmod("out.h5", 0o600)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor)))
    run(scene(["das"]), "out.h5", runs=20)
    assert Path("out.h5").stat().st_mode & 0o777 == 0o600
    assert os.path.samestat(synced[-1], Path().stat())


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path, cli):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    result = run(scene(["das"]), "~/one.h5")
    cli("run", "~/one.h5", "--output=~/two.h5")
    assert_identical(smcg_sim.load("~/two.h5"), run("~/one.h5"))
    assert smcg_sim.replay("~/two.h5").algorithm == result.algorithm
    assert os.listdir() == ["home"]


@pytest.mark.parametrize(
    ("name", "modes"), [(".out.h5.lock", "a"), (".out.h5.lock", "ar"), ("out.h5", ["rb"])]
)
def test_another_users_files_are_passed_by_or_left_alone(monkeypatch, name, modes):
    def guarded(path, mode="r", *rest, original=Path.open, **more):
        if path.name == name and mode in modes:
            raise PermissionError(errno.EACCES, "Permission denied")
        return original(path, mode, *rest, **more)

    run(scene(["das"]), "out.h5")
    Path(".out.h5.lock").touch()
    monkeypatch.setattr(Path, "open", guarded)  # the superuser would be refused nothing
    if name == "out.h5":
        with pytest.raises(InputError, match="cannot be read: Permission denied"):
            run(scene(["das"]), "out.h5", runs=20)
        assert os.listdir() == ["out.h5"]
    else:
        assert run(scene(["das"]), "out.h5", runs=20).runs == 20


def test_a_disk_with_no_room_for_a_name_is_no_fault_of_the_input(monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "mkdir", full)
    with pytest.raises(RunError, match="Free some disk space"):
        run(scene(["das"]), "results/out.h5")


@linux
def test_a_full_disk_under_standard_output_is_named():
    run(scene(["das"]), "out.h5")
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "show", "out.h5"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 1 and done.stderr.endswith(b"No space left on device.\n")


def test_disabling_the_compiler_is_explained():
    name = saved(scene(["das"]))
    assert (
        "unset it" in command("run", name, status=2, environment={"NUMBA_DISABLE_JIT": "1"}).stderr
    )


@pytest.mark.parametrize(
    "arguments",
    [
        *({"workers": value} for value in ("2", 1.5, 0, float("nan"), 10**9, [2])),
        *({"output": value} for value in (3, b"out.h5", "a\0b")),
        *({"overrides": value} for value in (["seed=1"], {1: 2})),
        *({"runs": value} for value in ([3], 2.5, object())),
        {"executor": "tcp://scheduler"},
        {"force": "no"},
        {"progress": "yes"},
        {"scenario": None},
    ],
)
def test_run_refuses_wrong_types(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        run(**{"scenario": scene(["das"])} | arguments)


def test_load_and_replay_refuse_wrong_types():
    result = run(scene(["das"], sweep={"s": {"set": "seed", "values": [1]}}))
    for call in smcg_sim.load, smcg_sim.replay:
        for wrong in None, 3, {}:
            with pytest.raises(InputError, match="given by its path"):
                call(wrong)
    for wrong in {"run": [1]}, {"run": 1.5}, {"algorithm": 0}, {"at": "s=1"}, {"at": {"s": "1"}}:
        with pytest.raises(InputError, match=f"^{next(iter(wrong))} must be"):
            smcg_sim.replay(result, **wrong)


@pytest.mark.parametrize("side, interferers", [(6, 9), (8, 24)])
def test_self_calibration_of_many_runs_stays_within_the_estimate(side, interferers):
    array = {"type": "rectangular", "rows": side, "columns": side}
    given = scene(["robust-auto"], interferers, array=array, runs=16, report_at=[200])
    run(given | {"runs": 1})  # the compiler's memory is not at issue
    tracemalloc.start()
    try:
        run(given, workers=1)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < memory.estimate(Study.of(given).points).working - memory.SOLVERS
