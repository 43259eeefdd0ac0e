"""The disk cache that replaces Numba's."""

import os
import subprocess
import sys
from pathlib import Path


def test_unlike_processors_and_signatures_never_share_a_cache_entry(tmp_path):
    Path("kernel.py").write_text("""import numba
from smcg_sim.engine.compiler.overrides import cached
twice = cached(numba.njit(lambda x: 2 * x))
print(twice(2), twice(0.25), len(twice.stats.cache_hits))
""")

    def output(**more):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | more
        return subprocess.check_output([sys.executable, "kernel.py"], env=environment, text=True)

    assert output() == output(NUMBA_CPU_NAME="generic") == "4 0.5 0\n"
    assert output() == "4 0.5 2\n"
    entries = sorted(tmp_path.glob("cache/*/*"))
    assert len(entries) == 4
    contents = [entry.read_bytes() for entry in entries]
    for entry, other in zip(entries, reversed(contents), strict=True):  # as a lost race would
        entry.write_bytes(other)
    assert output() == "4 0.5 0\n"
    for entry in entries:  # neither to be read nor replaced, as another user's
        entry.unlink()
        entry.mkdir()
    assert output() == "4 0.5 0\n"
