"""From a recording of talkers to a cleaner one: the default method, its files and its messages."""

import errno
import json
import os
import tracemalloc
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly

import smcg_sim
from smcg_sim import InputError, RunError, beamform
from smcg_sim.arrays.steering import towards
from smcg_sim.core.files import DeferringFile
from smcg_sim.recordings import chain, example, writers
from smcg_sim.recordings.audio import across_bins
from smcg_sim.recordings.formats import reader
from smcg_sim.recordings.stft import Analysis, Stft

ARRAY = {"type": "circular", "radius": 0.045}
LOOK = {"array": ARRAY, "azimuth_deg": 180, "sample_rate_hz": 16000}
OPTIONS = "--array", ARRAY, "--azimuth-deg", 180
SCENES = Path(os.environ.get("SMCG_DATA", "none"), "audio")


@cache
def talkers():
    """Return four seconds of the target with the microphones' noise, and of the rival."""
    target, rival = example.talkers()[:, :64000]
    return target + 3e-4 * np.random.default_rng(0).standard_normal(target.shape), rival


def si_sdr(y, target, **look):
    """Return the SI-SDR in dB, against delay and sum of the target alone."""
    reference = beamform(target, algorithm="das", **LOOK | look).output
    wanted = reference * (y @ reference) / (reference @ reference)
    return 10 * np.log10(wanted @ wanted / (np.sum((y - wanted) ** 2) + 1e-30))


def short_file(name="talk.wav", subtype=None, gain=1):
    soundfile.write(name, gain * sum(talkers())[:12000], 16000, subtype)
    return name


def test_the_example_is_cleaned_and_drawn(cli):
    assert cli("init", "talk").stdout.split() == ["talk.wav", "talk.yaml"]
    cli("init", "talk")  # the same files again are no conflict
    done = cli("apply", "talk.wav", "--array", "talk.yaml", "--azimuth-deg", 180)
    assert "masked" in done.stdout and "cancels" not in done.stderr
    y, rate = soundfile.read("results/talk_beamformed.wav")
    target, rival = example.talkers()
    assert rate == 16000 and y.shape == (len(target),)
    das = beamform(target + rival, algorithm="das", **LOOK).output
    assert si_sdr(y, target) > si_sdr(das, target) + 6

    cli(
        "apply",
        "talk.wav",
        *OPTIONS,
        "--band-hz",
        "2000:2500",
        "--snapshots",
        ":48000",
        "-o",
        "a.h5",
    )
    cli("plot", "a.h5", "-o", "a.csv")
    panels = np.loadtxt("a.csv", str, delimiter=",", skiprows=1, usecols=0)
    x, level = np.loadtxt("a.csv", delimiter=",", skiprows=1, usecols=(1, 3)).T
    assert {"Input", "Output_of_masked", "Beampattern_of_masked"} < {*panels}
    is_pattern = panels == "Beampattern_of_masked"
    look, null = (np.median(level[is_pattern & (x == angle)]) for angle in (180, 60))
    assert look > -4 and null < -12
    assert "with -o" in cli("plot", "results/talk_beamformed.wav", status=2).stderr


@pytest.mark.parametrize("azimuth_deg", [180, 190])
def test_a_lone_talker_is_left_as_delay_and_sum_gives_it(azimuth_deg):
    target, look = talkers()[0], LOOK | {"azimuth_deg": azimuth_deg}
    das = beamform(target, algorithm="das", **look).output
    assert_allclose(beamform(target, **look).output, das, atol=1e-12)


def test_it_follows_a_rival_that_moves(monkeypatch):
    monkeypatch.setattr(across_bins, "SEGMENT", 250)  # four seconds
    target, rival = talkers()
    x = np.vstack([target + rival, target + np.roll(rival, 4, axis=1)])  # from 60° to 300°
    for half in np.split(beamform(x, **LOOK).output, 2):
        assert si_sdr(half, target) > 7


def test_it_works_at_48_khz_at_any_level_and_without_a_dead_channel(caplog):
    target, rival = (1e-6 * resample_poly(x, 3, 1) * [1, 1, 0, 1, 1, 1] for x in talkers())
    look = {"sample_rate_hz": 48000}
    out = smcg_sim.apply(target + rival + 1e-6, **LOOK | look)  # with a DC offset too
    assert "left out: channel 2" in caplog.text and not out.weights[..., 2].any()
    assert si_sdr(out.output[0], target, **look) > 7


@pytest.mark.parametrize("count", [1, 300, 5000])
def test_short_and_silent_recordings_give_finite_outputs(count):
    for name in ("masked", "weighted-mpdr"):
        options = LOOK | {"algorithm": name, "array": ARRAY | {"elements": 6}}
        assert np.isfinite(beamform(sum(talkers())[:count], **options).output).sum() == count
        assert not beamform(np.zeros((count, 6)), **options).output.any()


def test_the_learned_steering_vector_keeps_rls_from_cancelling_the_talker(caplog):
    target, rival = talkers()
    plain = smcg_sim.apply(target + rival, algorithm="rls", **LOOK)
    assert caplog.text.count("cancels the source") == 1
    learned = smcg_sim.apply(target + rival, algorithm="rls", learn_steering=True, **LOOK)
    assert si_sdr(learned.output[0], target) > si_sdr(plain.output[0], target) + 5
    again = beamform(target + rival, learned.steering, "rls", **LOOK)
    assert_allclose(again.output, learned.output[0], atol=1e-9)


def test_the_baselines_solve_their_equations():
    x, options = sum(talkers())[:16000], LOOK | {"band_hz": "1000:1020"}
    out = smcg_sim.apply(x, algorithm=["superdirective", "weighted-mpdr"], **options)
    positions = 0.045 * towards(60.0 * np.arange(6), 0.0) * 1000 / 343
    a = np.exp(-2j * np.pi * positions[:, 0])

    def mvdr(R):
        v = np.linalg.solve(R + 0.01 * np.trace(R).real / 6 * np.eye(6), a)
        return v / np.vdot(a, v)

    distances = np.linalg.norm(positions[:, np.newaxis] - positions, axis=-1)
    assert_allclose(out.weights[0, 0], mvdr(np.sinc(2 * distances)), atol=1e-9)
    spectra = Analysis(Stft(1024, True))(np.pad(x, [(0, 1023), (0, 0)]))
    X, w = spectra[64], a / 6
    for _ in range(5):
        power = abs(X @ w.conj()) ** 2
        w = mvdr(X.T / (power + 0.01 * power.mean()) @ X.conj())
    assert_allclose(out.weights[1, 0], w, atol=1e-9)


def test_weights_are_trained_saved_and_used_again():
    target, rival = talkers()
    soundfile.write("rival.wav", rival, 16000)
    soundfile.write("talk.wav", target + rival, 16000)
    options = LOOK | {"algorithm": "rls", "train": "rival.wav"}
    trained = smcg_sim.apply("talk.wav", "trained.h5", **options)
    assert trained.summary()[0]["update_rate"] == 0
    assert_array_equal(smcg_sim.apply("talk.wav", weights="trained.h5").output, trained.output)
    left = smcg_sim.apply("rival.wav", weights="trained.h5").summary()[0]
    assert left["against_das_db"] < -8
    with pytest.raises(InputError, match="513 sub-bands from 0 to 8000 Hz"):
        smcg_sim.apply("talk.wav", weights="trained.h5", frame_ms=32)
    soundfile.write("rival.wav", rival, 8000)
    with pytest.raises(InputError, match="sample rate"):
        smcg_sim.apply("talk.wav", **options)


@pytest.mark.parametrize(
    ("subtype", "name", "expected"),
    [("PCM_16", "a.wav", "PCM_16"), ("FLOAT", "a.WAV", "FLOAT"), ("PCM_32", "a.flac", "PCM_24")],
)
def test_the_audio_file_has_the_inputs_encoding_and_a_channel_for_each(subtype, name, expected):
    options = LOOK | {"algorithm": ["das", "superdirective"]}
    stored = smcg_sim.apply(short_file(subtype=subtype), "a.h5", **options)
    heard = smcg_sim.apply("talk.wav", name, **options)
    info = soundfile.info(name)
    assert (info.subtype, info.frames, info.channels) == (expected, 12000, 2)
    step = {"PCM_16": 1, "FLOAT": 1e-7, "PCM_32": 256}[subtype]
    assert_allclose(heard.output, stored.output, atol=0.51 * step + 1e-7 * stored.output.max())
    assert sorted(os.listdir()) == sorted(["talk.wav", "a.h5", name])


def test_an_output_that_would_clip_is_turned_down(caplog):
    options = LOOK | {"algorithm": {"type": "das", "gain": 10}}
    out = smcg_sim.apply(short_file(), ["a.wav", "a.h5"], **options)
    assert "would clip" in caplog.text
    y = out.output[0]
    assert_allclose(soundfile.read("a.wav")[0], y / abs(y).max(), atol=1e-4)


@pytest.mark.parametrize("suffix", [".wav", ".flac"])
def test_a_full_disk_or_an_interrupt_leaves_the_old_files_whole(monkeypatch, suffix):
    names = [f"out{suffix}", "out.h5"]
    smcg_sim.apply(short_file(), names, algorithm="das", **LOOK)
    before = {name: Path(name).read_bytes() for name in os.listdir()}

    class Full:
        def __init__(self, file):
            self.seek, self.read, self.file = file.seek, file.read, file

        def write(self, data):
            if self.file.tell() > 3000:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return self.file.write(data)

    def interrupt(*_):
        raise KeyboardInterrupt

    def full_for_audio(file):
        return DeferringFile(Full(file.raw) if suffix in Path(file.name).name else file)

    monkeypatch.setattr(writers, "DeferringFile", full_for_audio)
    with pytest.raises(RunError, match="No space left"):
        smcg_sim.apply("talk.wav", names, algorithm="superdirective", force=True, **LOOK)
    monkeypatch.setattr(chain.Chain, "finish", interrupt)
    with pytest.raises(KeyboardInterrupt):
        smcg_sim.apply("talk.wav", names, algorithm="superdirective", force=True, **LOOK)
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


def test_memory_does_not_grow_with_the_length(monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_SAMPLES", 2**14)
    # With a second thread the peak depends on timing. test_moments.py bounds what it reads ahead.
    monkeypatch.setattr("smcg_sim.recordings.chain.overlapped", map)
    x, peaks = sum(talkers())[:, :2], []
    for repeats in (1, 4):
        soundfile.write("talk.wav", np.tile(x, (repeats, 1)), 16000)
        tracemalloc.start()
        smcg_sim.apply("talk.wav", "out.wav", spacing=0.045, azimuth_deg=60, frame_ms=8, force=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + x.nbytes / 4


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (("talk.npy", *OPTIONS), "states no sample rate; give --sample-rate-hz"),
        (("mono.wav", *OPTIONS), "it is mono"),
        (("talk.wav", "--azimuth-deg", 90), "give the array in metres"),
        (("talk.wav", "--spacing", 4.5, "--azimuth-deg", 90), "does not look like metres"),
        (("talk.wav", "--spacing", 0.5, "--azimuth-deg", 90), "or wavelengths"),
        (("talk.wav", "--spacing", 45, "--wave-speed", 343, "--azimuth-deg", 90), "in metres"),
        (("talk.wav", "--spacing", 1e-5, "--azimuth-deg", 90), "in metres"),
        (("talk.wav", "--array", "{elements: 3}", "--azimuth-deg", 90), "--iq pairs"),
        (("talk.wav", "--spacing", 0.04, "--doa-deg", 60), "give --azimuth-deg"),
        (("talk.wav", *OPTIONS, "--sample-rate-hz", 8000), "states a sample rate of 16000"),
        (("talk.wav", *OPTIONS, "--frequency-hz", 1000), "--frequency-hz is for IQ"),
        (("talk.wav", *OPTIONS, "--taps", 5), "--taps is for IQ"),
        (("talk.wav", *OPTIONS, "--band-hz", "0.3:3.4"), "holds no sub-band"),
        (("talk.wav", *OPTIONS, "--frame-ms", 1e6), "makes it 4 to 65536"),
        (("talk.wav", *OPTIONS, "--forward-backward"), "needs the whole array"),
        (("talk.wav", *OPTIONS, "-o", "out.mp3"), ".wav or .flac"),
        (("talk.wav", *OPTIONS, "-o", "a.wav", "-o", "b.wav"), "at most twice"),
        (("talk.wav", *OPTIONS, "-o", "talk.wav"), "is an input"),
        (
            ("talk.npy", *OPTIONS, "--sample-rate-hz", 1e6, "--frame-ms", 2, "-o", "a.flac"),
            "FLAC cannot hold",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_explained(cli, arguments, advice):
    x = soundfile.read(short_file())[0]
    np.save("talk.npy", x)
    soundfile.write("mono.wav", x[:, 0], 16000)
    assert advice in cli("apply", *arguments, status=2).stderr


def test_a_drawn_room_is_cleaned_and_a_lone_talker_in_one_is_not_harmed(monkeypatch):
    pytest.importorskip("pyroomacoustics")
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import audio_quality
    import rooms

    # In this lone talker's room, an echo is louder than the direct sound in some bins.
    for scene, least in (rooms.drawn(0, "one rival"), 4), (rooms.drawn(23, "alone"), -0.01):
        scores = audio_quality.scores(scene, ["masked"])
        assert (scores["masked", ""] - scores["das", ""] > least).all()


@pytest.mark.skipif(not SCENES.is_dir(), reason="SMCG_DATA names no folder with audio scenes")
@pytest.mark.parametrize(("name", "least"), {"hall-b": 6.0, "usb-near": 7.1}.items())
def test_recorded_talkers_are_separated(name, least):
    facts = json.loads((SCENES / name / "scene.json").read_text())
    target, rest = (soundfile.read(SCENES / name / f"{x}.wav")[0] for x in ("target", "rest"))
    look = {"array": {"positions": facts["positions"]}}
    look |= dict(zip(("azimuth_deg", "elevation_deg"), facts["look"], strict=True))
    assert si_sdr(beamform(target + rest, **LOOK | look).output, target, **look) > least
