"""A command runs no code that it was not given, and replaces no file that it reads."""

import subprocess
import sys
from pathlib import Path

import pytest
from helpers import command, saved, scene

TRAP = 'open("it_ran", "w").close()\n'


def set_traps(*names):
    for name in names:
        Path(f"{name}.py").write_text(TRAP)


def test_worker_processes_import_nothing_from_the_folder():
    set_traps("signal", "random", "numpy", "loky", "multiprocessing")
    name = saved(scene(["worst-case"], count=1, runs=200, snapshots=20, array={"elements": 4}))
    script = """
from smcg_sim.study import processes
from smcg_sim.cli.main import main
processes.WORTHWHILE = 0
main(standalone_mode=False)
print(len(processes.series.executor._processes), "processes")"""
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
