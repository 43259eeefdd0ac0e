"""A result does not depend on the split into blocks, on the workers, or on interruptions."""

import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_identical, received, scene
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim.simulation.study import executors, memory, source

pytestmark = pytest.mark.quick
seeded = settings(
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)

# One algorithm for each compiled back end: runs in the lanes, elements in the lanes, and batch.
ALGORITHMS = ["rls", "sm-cg", "worst-case"]
SCENES = {
    "plain": {},
    "sweep": {"sweep": {"snr_db": {"set": "desired.snr_db", "values": [0, 10]}}},
    "entering": {"interferers": [{"doa_deg": 40, "inr_db": 30, "start": 37}]},
    "reported": {"report_at": [9, 30, 90], "metrics": ["mse"]},
}
IQ = {"frequency_hz": 1e9, "sample_rate_hz": 1e8, "array": {"elements": 4, "spacing": 0.15}}
FRONT_ENDS = {
    "narrowband": {"array": {"elements": 4}},
    "taps": IQ | {"taps": 3},
    "subbands": IQ | {"subbands": 8},
}
SAMPLES, _ = received(4, 300)

scenes = st.sampled_from(sorted(SCENES))
run_counts = st.integers(1, 45)


def study(name):
    return scene(ALGORITHMS, count=2, snapshots=90, array={"elements": 4}) | SCENES[name]


@cache
def expected(name, runs):
    return smcg_sim.run(study(name), runs=runs, workers=1)


def streamed(algorithm, front_end, cuts):
    beamformer = smcg_sim.Beamformer(None, algorithm, look_deg=80, **FRONT_ENDS[front_end])
    parts = [beamformer.process(block) for block in np.split(SAMPLES, cuts)]
    parts.append(beamformer.finish())
    return np.concatenate([part.output for part in parts]), parts[-1].weights


@seeded
@given(
    st.sampled_from(ALGORITHMS),
    st.sampled_from(sorted(FRONT_ENDS)),
    st.lists(st.integers(0, len(SAMPLES)), min_size=1, max_size=8).map(sorted),
)
def test_any_split_of_a_stream_gives_the_same_output(algorithm, front_end, cuts):
    split, whole = streamed(algorithm, front_end, cuts), streamed(algorithm, front_end, [])
    assert len(split[0]) == len(SAMPLES)
    for ours, theirs in zip(split, whole, strict=True):
        if front_end == "narrowband":
            assert_array_equal(ours, theirs)
        else:  # a filter's sums are rounded in another order
            assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@seeded
@given(scenes, run_counts, st.integers(1, 5), st.integers(1, 500), st.integers(16, 5000))
def test_any_workers_tasks_and_chunks_give_the_same_result(name, runs, workers, task, chunk):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(memory, "TASK_SNAPSHOTS", task)
        patch.setattr(source, "CHUNK_DOUBLES", chunk)
        result = smcg_sim.run(study(name), runs=runs, workers=workers)
    assert_identical(result, expected(name, runs))


def attempt(name, output, runs, tasks):
    """Runs a study in tasks of 8 runs, and interrupts it after so many of them."""
    allowed, simulate = iter(range(tasks)), executors.simulate

    def interrupted(*arguments):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return simulate(*arguments)

    with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(memory, "TASK_SNAPSHOTS", 1)
        patch.setattr(executors, "simulate", interrupted)
        smcg_sim.run(study(name), output, runs=runs, workers=2)


@seeded
@given(
    scenes, run_counts, st.lists(st.tuples(run_counts, st.integers(0, 6)), min_size=1, max_size=4)
)
def test_any_interruptions_give_the_same_result(name, runs, attempts):
    output = Path(tempfile.mkdtemp(dir="."), "out.h5")
    for earlier_runs, tasks in attempts:
        attempt(name, output, earlier_runs, tasks)
    smcg_sim.run(study(name), output, runs=runs)
    assert_identical(smcg_sim.load(output), expected(name, runs))
