"""Against release 0.1.0 on one core. It takes that release from this clone's git history."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from harness import (
    FIG9,
    ROOT,
    command,
    fastest,
    has_avx512,
    heading,
    one_core,
    peak_megabytes,
    report,
    scenario,
)

# isort: split
import numpy as np

RELEASE = "fc3c77a"
SERVER = """
import json, sys, smcg_sim
for line in sys.stdin:
    result = smcg_sim.run(json.loads(line), workers=1)
    print(json.dumps([row["sinr_db"] for row in result.summary()]), flush=True)
"""


def ask(server: Any, job: Any) -> Any:
    print(json.dumps(job), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def warm(trees: dict[str, Path]) -> None:
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = {
        name: subprocess.Popen(
            [sys.executable, "-c", SERVER],
            cwd=tree,
            env=os.environ | {"PYTHONPATH": str(tree)},
            **pipes,
        )
        for name, tree in trees.items()
    }
    four = ["sg", "ap", "rls", "cg"]
    jobs = [("Fig. 9", str(FIG9), 1.8 if has_avx512() else 1.5)]
    jobs += [(f"{', '.join(own)} at m = 10", scenario(own, 10), 2.5) for own in (four, *zip(four))]
    for title, job, target in jobs:
        each = {name: partial(ask, server, job) for name, server in servers.items()}
        np.testing.assert_allclose(*(run() for run in each.values()), atol=1e-3)
        then, now = fastest(dict(each), 10).values()
        report(
            f"{title}: times as fast", then / now, f"{then:.2f} and {now:.2f} s", at_least=target
        )
    for server in servers.values():
        server.communicate()


def cold(trees: dict[str, Path], folder: str) -> None:
    arguments = "run", FIG9, "-o", f"{folder}/fig9.h5", "--force"

    def first_run(tree: Path) -> None:
        command(*arguments, PYTHONPATH=str(tree), NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))

    then, now = fastest(
        {name: partial(first_run, tree) for name, tree in trees.items()}, 2
    ).values()
    report(
        "A first run of Fig. 9: our time over its",
        now / then,
        f"{now:.1f} and {then:.1f} s",
        at_most=1.5,
    )
    for title, cache in (("first", {"NUMBA_CACHE_DIR": f"{folder}/cache"}), ("later", {})):
        then, now = (
            peak_megabytes(*arguments, PYTHONPATH=str(own), **cache) for own in trees.values()
        )
        report(
            f"Peak memory of a {title} run, over its",
            now / then,
            f"{now:.0f} and {then:.0f} MB",
            at_most=1.2,
        )


def main() -> None:
    heading("Against release 0.1.0")
    with tempfile.TemporaryDirectory() as folder, one_core():
        archive = subprocess.check_output(["git", "archive", "--prefix=old/", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        os.chdir(folder)  # or the clone's package would come first
        trees = {"then": Path(folder, "old"), "now": ROOT.resolve()}
        warm(trees)
        cold(trees, folder)


if __name__ == "__main__":
    main()
