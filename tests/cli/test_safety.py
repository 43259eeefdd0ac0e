"""A command runs no code that it was not given, and replaces no file that it reads."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import CONFIGS, command, received, saved, scene

import smcg_sim

pytestmark = pytest.mark.quick
TRAP = 'open("it_ran", "w").close()\n'


def set_traps(*names):
    for name in names:
        Path(f"{name}.py").write_text(TRAP)


def test_worker_processes_import_nothing_from_the_folder():
    set_traps("signal", "random", "numpy", "loky", "multiprocessing")
    name = saved(scene(["worst-case"], count=1, runs=200, snapshots=20, array={"elements": 4}))
    script = """
from smcg_sim.simulation.study import executors
from smcg_sim.cli.main import main
executors.WORTHWHILE = 0
main(standalone_mode=False)
print(len(executors.Processes.latest._processes), "processes")"""
    words = sys.executable, "-P", "-c", script, "run", name, "--workers", "2"
    done = subprocess.run(words, capture_output=True, text=True, timeout=200)
    assert done.stdout.endswith("2 processes\n") and "Traceback" not in done.stderr
    assert not Path("it_ran").exists()


def test_the_package_run_as_a_module_imports_nothing_from_the_folder():
    set_traps("signal", "click", "difflib")
    command("init")
    assert not Path("it_ran").exists()


@pytest.mark.parametrize("statement", ["import helper", "from parts import helper"])
def test_only_the_plugin_itself_imports_from_its_folder(statement):
    set_traps("colorsys")
    for folder in "site-packages", "parts":
        Path(folder).mkdir()
    Path("site-packages/library.py").write_text("import colorsys")
    for helper in "helper.py", "parts/helper.py":
        Path(helper).write_text("import library, naming\nNAME = naming.NAME")
    Path("naming.py").write_text("NAME = 'helped'")
    Path("mine.py").write_text(f"""{statement}
from smcg_sim.plugin import *
@register
class Mine(Batch):
    type: str = helper.NAME
    def weights(self, data):
        return data.steering
""")
    environment = {"PYTHONPATH": str(Path("site-packages").resolve())}
    assert "helped" in command("schema", "--plugin", "mine.py", environment=environment).stdout
    assert not Path("it_ran").exists()


@pytest.fixture
def inputs(cli):
    """Writes every kind of file that a command reads."""
    X, a = received(4, 200)
    X.astype("<c8").tofile("rec.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:num_channels": 4}
    saved({"global": about, "captures": [], "annotations": []}, "rec.sigmf-meta")
    np.savetxt("rec.csv", X.view(float), delimiter=",")
    np.save("other.npy", X)
    np.save("a.npy", a)
    Path("array.yaml").write_text("{type: circular, radius: 0.4}")
    Path("rig.yaml").write_text("calibration: other.npy")
    Path("style.csv").write_text("lines.linewidth: 2")
    Path("helper.py").write_text("SHARE = 1")
    Path("mine.py").write_text(
        (CONFIGS / "projection.py").read_text("utf-8") + "import helper", "utf-8"
    )
    smcg_sim.run(saved(scene(["sg"], count=1, runs=2, snapshots=20)), "out.h5")
    os.link("rec.sigmf-data", "linked.h5")


APPLY = "apply rec.sigmf-meta --algorithm das --force --doa-deg 80"


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (APPLY, "rec.sigmf-data"),
        (APPLY, "linked.h5"),
        (APPLY.replace("-meta", "-data"), "rec.sigmf-meta"),
        (f"{APPLY} --array array.yaml", "array.yaml"),
        (f"{APPLY} --rig rig.yaml", "rig.yaml"),
        (f"{APPLY} --rig rig.yaml", "other.npy"),
        (f"{APPLY} --train other.npy", "other.npy"),
        (f"{APPLY} --plugin mine.py", "mine.py"),
        ("apply other.npy --force --weights a.npy", "a.npy"),
        ("scan rec.csv --iq pairs", "rec.csv"),
        ("run study.json --force", "study.json"),
        ("run study.json --force --plugin mine.py", "mine.py"),
        ("run study.json --force --plugin mine.py", "helper.py"),
        ("export out.h5 --force", "out.h5"),
        ("tune out.h5 --force", "out.h5"),
        ("replay out.h5", "out.h5"),
        ("plot out.h5 --style style.csv", "style.csv"),
    ],
)
def test_no_command_replaces_or_renames_a_file_that_it_reads(cli, inputs, words, name):
    before = {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}
    assert "is an input" in cli(*words.split(), "-o", name, status=2).stderr
    assert {path: path.read_bytes() for path in Path().iterdir() if path.is_file()} == before


def test_nor_does_a_function(inputs):
    with pytest.raises(smcg_sim.InputError, match="is an input"):
        smcg_sim.run("study.json", "study.json", force=True)
    with pytest.raises(smcg_sim.InputError, match="is an input"):
        smcg_sim.apply("rec.sigmf-meta", "rec.sigmf-data", doa_deg=80, force=True)
    assert smcg_sim.run("out.h5", "out.h5", runs=3).runs == 3  # a result may be added to
