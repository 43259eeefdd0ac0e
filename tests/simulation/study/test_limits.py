"""What is too large is refused before it is allocated, and an unusable output before any work."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import capped, command, linux, saved, scene

from smcg_sim import InputError, run
from smcg_sim.simulation.study import executors

LEAST = "desired: {snr_db: 10}\nalgorithms: [rls]\n"
BOMB = "a0: &a0 [0]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(15))
AXIS = "{set: %s, values: {start: 1, stop: 100, step: 1}}"
TOO_LARGE = {
    "file": LEAST + "#" * 300_000,
    "nesting": "a: " + "[" * 100_000,
    "aliases": BOMB,
    "elements": LEAST + "array: {elements: 1e9}",
    "rows": LEAST + "array: {type: rectangular, rows: 1e6, columns: 1e6}",
    "sources": LEAST + "interferers: [{count: 1e9, inr_db: 0, doa_deg: 0}]",
    "snapshots": LEAST + "snapshots: 1e12",
    "runs": LEAST + "runs: 1e12",
    "range": LEAST + "sweep: {a: {set: seed, values: {start: 0, stop: 1e15, step: 1}}}",
    "report_at": LEAST + "snapshots: 1e9\nreport_at: {start: 1, stop: 1e9, step: 1}",
    "metrics": LEAST + f"metrics: [{'mse, ' * 21}]",
    "paths": LEAST + "mismatch: {scattering: {paths: 1e9, coherent: false}}",
    "grid": LEAST + f"sweep: {{a: {AXIS % 'seed'}, b: {AXIS % 'desired.snr_db'}}}",
}


@linux
@pytest.mark.parametrize("name", TOO_LARGE)
def test_too_large_is_refused_under_a_memory_cap(name):
    Path("large.yaml").write_text(TOO_LARGE[name])
    one_thread = {"OPENBLAS_NUM_THREADS": "1"}
    message = command(
        "run", "large.yaml", status=2, preexec_fn=capped("DATA", 2**29), environment=one_thread
    ).stderr
    assert "limit" in message or "at most" in message


@pytest.mark.parametrize(
    ("path", "limit", "past"),
    [
        ("report_at", [*range(1, 5001)], [*range(1, 5002)]),
        ("metrics", ["mse", "ber"], ["mse"] * 21),
        ("average", "db", "median"),
        ("desired.look_deg", 180, 180.5),
        ("mismatch.wavefront_deg", 1e6, 1.1e6),
        ("mismatch.steering_error", 1e6, 1.1e6),
        ("mismatch.scattering", *({"paths": n, "coherent": False} for n in (100, 101))),
        ("algorithms[0].initial_loading", 1e30, 1.1e30),
    ],
)
def test_a_key_runs_at_its_limit_and_is_refused_past_it(path, limit, past):
    settings = scene(["rls"], runs=2, snapshots=5001)
    assert np.isfinite(run(settings, overrides={path: limit}).sinr_db).all()
    with pytest.raises(InputError, match=re.escape(path)):
        run(settings, overrides={path: past})


@pytest.mark.parametrize("output", ["folder", "study.json/out.h5", "study.json", "x" * 300])
def test_an_unusable_output_is_refused_before_any_computing(cli, monkeypatch, output):
    monkeypatch.delattr(executors, "simulate")
    Path("folder").mkdir()
    assert "with -o" in cli("run", saved(scene(["rls"])), "-o", output, status=2).stderr
