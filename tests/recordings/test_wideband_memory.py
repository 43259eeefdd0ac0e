"""A job in sub-bands is refused at once if it cannot fit in memory."""

import numpy as np
import pytest

import smcg_sim

LOOK = {"spacing": 0.04, "azimuth_deg": 60, "sample_rate_hz": 16000}
SHORT = np.random.default_rng(0).normal(size=(40_000, 4))
LONG = np.broadcast_to(SHORT[0], (10**9, 4))  # it takes no memory, and would take long to read
MANY = [{"type": "superdirective", "label": str(k)} for k in range(200)]


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setenv("SMCG_MEMORY_GB", "1")


@pytest.mark.parametrize(
    ("samples", "algorithm"), [(LONG, "masked"), (LONG, "robust-auto"), (SHORT, MANY)]
)
def test_long_frames_are_refused_before_the_samples_are_read(samples, algorithm, monkeypatch):
    monkeypatch.setattr("smcg_sim.recordings.survey.survey", lambda *_: pytest.fail("it was read"))
    with pytest.raises(smcg_sim.InputError, match=r"1 GB is free\. Lower `frame_ms` or `subbands`"):
        smcg_sim.apply(samples, algorithm=algorithm, frame_ms=4000, **LOOK)


def test_the_same_frames_fit_for_one_method_on_a_short_recording():
    out = smcg_sim.apply(SHORT, algorithm="superdirective", frame_ms=4000, **LOOK)
    assert out.output.shape == (1, len(SHORT))


def test_beamform_counts_the_frames_that_a_method_keeps(monkeypatch):
    monkeypatch.setattr("smcg_sim.core.memory.ALWAYS_TRIED", 0)
    monkeypatch.setenv("SMCG_MEMORY_GB", "0.005")
    look = {"array": {"spacing": 0.04}, "azimuth_deg": 60, "sample_rate_hz": 16000}
    with pytest.raises(smcg_sim.InputError, match=r"this beamformer needs .* Lower `frame_ms`"):
        smcg_sim.beamform(SHORT, algorithm="masked", **look)
    look["array"] = {"spacing": 0.04, "elements": 4}
    stream = smcg_sim.Beamformer(algorithm="masked", **look)
    with pytest.raises(smcg_sim.InputError, match="this beamformer needs"):
        stream.process(SHORT)
    output = np.append(stream.process(SHORT[:2000]).output, stream.finish().output)
    whole = smcg_sim.beamform(SHORT[:2000], algorithm="masked", **look)
    np.testing.assert_array_equal(output, whole.output)
