"""Scenes, data and comparisons that several test files use."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from smcg_sim.algorithms.registry import BUILT_IN
from smcg_sim.core.settings import name_of
from smcg_sim.engine.algorithm import Batch
from smcg_sim.simulation.results.result import datasets_with

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"
COMMAND = [sys.executable, "-m", "smcg_sim"]
# The recursive algorithms that need no symbols.
EVERY = [
    name_of(kind) for kind in BUILT_IN if not issubclass(kind, Batch) and not kind.reads_symbols
]
SELECTIVE = ["sm-sg", "sm-ap", "sm-rls", "ds-cg", "sm-cg"]
ANYWHERE = {"uniform": [0, 180], "guard": 10}
posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals, fork or file modes")
linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux")


def scene(algorithms, count=9, inr=30, snr=10, **more):
    """The paper's usual scene, short unless told otherwise."""
    return {
        "runs": 12,
        "snapshots": 200,
        "snr_reference": "array",
        "desired": {"snr_db": snr},
        "interferers": [{"count": count, "inr_db": inr, "doa_deg": dict(ANYWHERE)}],
        "algorithms": algorithms,
    } | more


def saved(settings, name="study.json"):
    Path(name).write_text(json.dumps(settings))
    return name


def command(*arguments, status=0, environment=(), **options):
    """Runs a command in a process of its own."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        env=os.environ | dict(environment),
        capture_output=True,
        encoding="utf-8",
        timeout=200,
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def capped(resource_name, limit):
    """A `preexec_fn` that limits a command's "FSIZE", "DATA" or "AS". Windows skips the test."""
    resource = pytest.importorskip("resource", reason="it needs POSIX resource limits")
    return lambda: resource.setrlimit(getattr(resource, f"RLIMIT_{resource_name}"), (limit, limit))


def assert_identical(first, second):
    for name in datasets_with(first.metrics):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), name)


def line_steering(m, doa_deg, spacing=0.5):
    """Unit norm, with a row for each angle if there are several."""
    phases = np.multiply.outer(np.cos(np.radians(doa_deg)), np.arange(m))
    return np.exp(-2j * np.pi * spacing * phases) / np.sqrt(m)


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def received(m, count, jammers=(35, 125), inr=30, seed=0, look=80):
    """BPSK snapshots at SNR 10 dB and noise power 0.1, and the desired steering vector."""
    rng, A = np.random.default_rng(seed), line_steering(m, [look, *jammers])
    amplitudes = [1] + [10 ** ((inr - 10) / 20)] * len(jammers)
    symbols = rng.choice([-1.0, 1.0], (count, len(A))) * amplitudes
    return symbols @ A + np.sqrt(0.1) * gaussian(rng, count, m), A[0]


def sinr_db(output, signal):
    """Of an output against the signal's known waveform, over the second half."""
    y, s = output[len(signal) // 2 :], signal[len(signal) // 2 :]
    wanted = s * np.vdot(s, y) / np.vdot(s, s)
    return 20 * np.log10(np.linalg.norm(wanted) / np.linalg.norm(y - wanted))


def real_data(name):
    """A real recording. These have no licence, so they are not in the repository."""
    path = Path(os.environ.get("SMCG_DATA", ROOT.parent / "shared" / "data"), name)
    if not path.exists():
        pytest.skip(f"set SMCG_DATA to the folder that has {name}")
    return path
