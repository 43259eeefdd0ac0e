"""No command destroys a file that is the user's own."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers import capped, command, received, saved, scene

import smcg_sim

pytestmark = pytest.mark.quick
MINE = b"my own work"


def survivors():
    return sorted(
        str(path) for path in Path().rglob("*") if path.is_file() and path.read_bytes() == MINE
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("out.png", "plot out.h5"),
        ("a.pdf", "plot out.h5 -o a.pdf"),
        ("a.csv", "plot out.h5 -o a.csv"),
        ("a.svg", "replay out.h5 -o a.svg"),
        ("a.h5", "replay out.h5 -o a.h5"),
        ("results/x_scan.png", "scan x.npy"),
        ("results/study.h5", "run study.json"),
        ("study_tuned.yaml", "tune study.json"),
        ("study_tuned.yaml.tuning.json", "tune study.json --force"),
    ],
)
def test_a_file_at_the_output_is_moved_aside_with_a_notice(cli, name, words):
    smcg_sim.run(saved(scene(["sg"], runs=2, snapshots=20)), "out.h5")
    np.save("x.npy", received(4, 100)[0])
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(MINE)
    said, aside = cli(*words.split()).stderr, path.with_suffix(f".1{path.suffix}")
    assert survivors() == [str(aside)] and aside.name in said


@pytest.mark.parametrize("force", [[], ["--force"]])
def test_bench_keeps_the_users_files_and_replaces_its_own(cli, force):
    Path("paper").mkdir()
    names = ["cells.csv", "journal.json", "leaderboard.tex", "report.md", "time.pdf"]
    for name in names:
        Path("paper", name).write_bytes(MINE)
    words = "bench", saved(scene(["das"], runs=2)), "-o", "paper", "--algorithm", "das", *force
    assert cli(*words).stderr.count("already existed") == 5
    assert survivors() == [f"paper/{name.replace('.', '.1.')}" for name in names]
    before = sorted(os.listdir("paper"))
    cli(*words, "--algorithm", "{type: das, label: other}")
    assert sorted(os.listdir("paper")) == before and "other" in Path("paper/report.md").read_text()


def test_a_users_json_is_not_taken_for_a_journal(cli, monkeypatch):
    monkeypatch.setattr("smcg_sim.simulation.bench.leaderboard.Leaderboard.plot", lambda *_: None)
    Path("journal.json").write_text(text := '{"Monday": "measured the array"}')
    cli("bench", saved(scene(["das"], runs=2)), "-o", ".", "--algorithm", "das")
    assert Path("journal.1.json").read_text() == text


def test_show_and_ops_write_no_file(cli):
    smcg_sim.run(saved(scene(["sg"], runs=2)), "out.h5")
    cli("show", "out.h5")
    cli("ops", "study.json")
    assert sorted(os.listdir()) == ["out.h5", "study.json"]


@pytest.mark.parametrize(
    "words", ["export study.json --force", "replay out.h5"], ids=["export", "replay"]
)
def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(cli, words):
    smcg_sim.run(saved(scene(["sg"], runs=2, snapshots=200)), "out.h5")
    cli(*words.split(), "-o", "a.h5")  # this also compiles the kernels, which takes disk space
    limit, before = Path("a.h5").stat().st_size // 2, sorted(os.listdir())
    Path("a.h5").write_bytes(MINE)
    small_disk = capped("FSIZE", limit)
    said = command(*words.split(), "-o", "a.h5", status=1, preexec_fn=small_disk).stderr
    assert "a.h5 could not be written" in said
    assert survivors() == ["a.h5"] and sorted(os.listdir()) == before
