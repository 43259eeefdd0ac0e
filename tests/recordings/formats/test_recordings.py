"""`apply`, on files as people save them."""

import json
import random
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
from helpers import EVERY, line_steering, real_data
from numpy.testing import assert_allclose
from scipy.io import savemat
from writers import PAIRS, PARTS, X, column_major, hdf5, read, wav, written

from smcg_sim import InputError, beamform
from smcg_sim.arrays.steering import steering
from smcg_sim.recordings.formats import reader

LOOK = "--doa-deg", 80
A = 2 * line_steering(4, 80)


def mat73(name):
    hdf5(name, b"MATLAB 7.3 MAT-file", X=column_major(X), fs=[[1e6]])


def sigmf_pair(name, datatype="ci16_le", part="<i2"):
    data = Path(name).with_suffix(".sigmf-data")
    PARTS.astype(part).tofile(data)
    about = {"core:datatype": datatype, "core:num_channels": 4, "core:version": "1.2.0"}
    recording = sigmf.SigMFFile(data_file=data, global_info=about)
    recording.add_capture(0)
    recording.tofile(name, toarchive=name.endswith(".sigmf"))


# file name -> how it is written, and the options that it needs
FILES = {
    "last.npy": (lambda name: np.save(name, X),),
    "first.npy": (lambda name: np.save(name, X.T.astype(np.complex64)),),
    "counts.npy": (lambda name: np.save(name, PARTS.astype(">i2")),),
    "several.npz": (lambda name: np.savez(name, x=X, fs=1e6, t=np.arange(300), R=X.T @ X),),
    "parts.npz": (lambda name: np.savez_compressed(name, I=X.real, Q=X.imag, i=3),),
    "two.npz": (lambda name: np.savez(name, x=X, y=2 * X), "--variable", "x"),
    "v5.mat": (lambda name: savemat(name, {"X": X.T, "note": "at sea", "fs": 1e6}),),
    "struct.mat": (lambda name: savemat(name, {"capture": {"iq": X}}, do_compression=True),),
    "v73.mat": (mat73,),
    "nested.h5": (lambda name: hdf5(name, **{"run/iq": X.astype("c8"), "time": np.arange(300)}),),
    "parts.h5": (lambda name: hdf5(name, x_real=X.real.T, x_imag=X.imag.T),),
    "counts.sigmf-meta": (sigmf_pair,),
    "floats.sigmf-meta": (lambda name: sigmf_pair(name, "cf32_be", ">f4"),),
    "archive.sigmf": (sigmf_pair,),
    "prise é.iq": (PARTS.astype("<i2").tofile, "--dtype", "ci16", "--channels", 4),
    "iq.wav": (lambda name: wav(name, PAIRS.astype("<i2").tobytes(), 2), "--iq", "pairs"),
    "offset.iq": ((PARTS + 128).astype("u1").tofile, "--dtype", "cu8", "--channels", 4),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_output(cli, monkeypatch, name):
    monkeypatch.setattr(reader, "BLOCK_SAMPLES", 4 * 70)
    write, *options = FILES[name]
    write(name)
    outcome = cli("apply", name, *LOOK, *options, "-o", "out.h5")
    assert "300 snapshots of 4 channels" in outcome.stderr
    assert_allclose(written()[0], beamform(X, look_deg=80).output, atol=1e-9)


def test_several_algorithms_with_their_settings(cli):
    np.save("x.npy", X)
    options = "--algorithm", "RLS", "--algorithm", "{type: sm-cg, bound: pdb}", "--noise-power", 1.6
    printed = cli("apply", "x.npy", *LOOK, *options, "--set", "loading=500", "-o", "out.h5").stdout
    expected = [
        beamform(X, A, settings | {"loading": 500}, 1.6)
        for settings in ({"type": "rls"}, {"type": "sm-cg", "bound": "pdb"})
    ]
    assert_allclose(written(), [out.output for out in expected], atol=1e-9)
    assert_allclose(written(dataset="weights"), [out.weights for out in expected], atol=1e-9)
    with h5py.File("out.h5") as file:
        assert_allclose(file["updated"][1], expected[1].updated)
        assert_allclose(file["bound"][1], expected[1].bound)
    for output in (expected[0].output, X @ A.conj() / 4):
        assert f"{np.mean(abs(output) ** 2):.6g}" in printed
    assert "SINR" not in printed


@pytest.mark.parametrize("how", ["array", "scenario", "measured"])
def test_any_array_or_a_measured_steering_vector(cli, how):
    a = 2 * steering(0.4 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]]), 200, 10)
    np.save("x.npy", X)
    np.save("a.npy", a[:, np.newaxis] / 7)
    Path("s.yaml").write_text("runs: 5\narray: {type: circular, elements: 4, radius: 0.4}")
    angles = "--doa-deg", 200, "--elevation-deg", 10
    options = {
        "array": ("--array", "{type: circular, radius: 0.4}", *angles),
        "scenario": ("--array", "s.yaml", *angles),
        "measured": ("--steering", "a.npy"),
    }
    cli("apply", "x.npy", *options[how], "-o", "out.h5")
    geometry = {"array": {"type": "circular", "radius": 0.4}, "look_deg": 200, "elevation_deg": 10}
    expected = beamform(X, a) if how == "measured" else beamform(X, **geometry)
    assert_allclose(written()[0], expected.output, atol=1e-9)
    cli("plot", "out.h5")


def test_a_dead_channel_is_left_out_from_the_start(cli):
    np.save("x.npy", X * [1, 1, 0, 1])
    assert "left out: channel 2" in cli("apply", "x.npy", *LOOK, "-o", "out.h5").stderr
    expected = beamform(X[:, [0, 1, 3]], array={"positions": [0, 0.5, 1.5]}, look_deg=80)
    assert_allclose(written()[0], expected.output, atol=1e-9)


def with_nan(name):
    np.save(name, np.where(np.arange(1200).reshape(300, 4) == 4 * 250 + 3, np.nan, X))


@pytest.mark.parametrize(
    ("name", "write", "options", "advice"),
    [
        ("x.npz", FILES["two.npz"][0], (), r"x \(300 × 4.*y \(300 × 4.*--variable"),
        ("x.npy", lambda name: np.save(name, X[:6]), (), "--layout channels-first"),
        ("x.npy", with_nan, (), "snapshot 250, channel 3 .* is NaN"),
        ("x.npy", lambda name: np.save(name, X.real), (), "--sample-rate-hz.*--iq pairs"),
        ("x.npy", lambda name: np.save(name, X.real + 0j), (), "real only"),
        ("x.npy", lambda name: np.save(name, 0 * X), (), "every sample is zero"),
        ("x.npy", lambda name: np.save(name, np.array([{}])), (), "no 2-dimensional array"),
        ("x.npy", FILES["last.npy"][0], ("--array", "{elements: 5}"), "4 channels, but .* 5"),
        ("x.iq", X.tofile, (), "--dtype ci16 --channels 4"),
        ("x.iq", X.tofile, ("--dtype", "cf64", "--channels", 7), "left over after 171 snapshots"),
        ("x.npy", lambda name: None, (), "No such file"),
    ],
)
def test_a_bad_recording_is_explained(cli, name, write, options, advice):
    write(name)
    assert re.search(advice, cli("apply", name, *LOOK, *options, "-o", "out.h5", status=2).stderr)
    assert not Path("out.h5").exists()


def holder_of_samples(name):
    FILES[name][0](name)
    return Path(name.replace("-meta", "-data"))


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_file_is_named(cli, name):
    file = holder_of_samples(name)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 3 | 1])
    message = cli("apply", name, *LOOK, *FILES[name][1:], status=2).stderr
    assert "truncated" in message and Path(name).stem in message


@pytest.mark.parametrize(
    "name", ["last.npy", "several.npz", "parts.npz", "counts.sigmf-meta", "v5.mat"]
)
def test_damaged_bytes_give_samples_or_a_message(name):
    FILES[name][0](name)
    whole, rng, refused = Path(name).read_bytes(), random.Random(0), 0
    for _ in range(12 if name.endswith("mat") else 300):
        damaged = bytearray(whole)
        for _ in range(rng.randint(1, 4)):
            damaged[rng.randrange(-150, 200)] = rng.randrange(256)
        Path(name).write_bytes(damaged)
        try:
            assert read(name).ndim == 2
        except InputError:
            refused += 1
    assert refused


def test_a_sonar_recording(cli):
    arguments = (
        "apply",
        real_data("submarine.mat"),
        "--doa-deg",
        126.9553,
        "--spacing",
        0.169173,
        "-o",
        "out.h5",
    )
    cli(*arguments, *(f"--algorithm={name}" for name in EVERY))
    assert np.isfinite(written()).all()
    cli(*arguments)
    (row,) = json.loads(cli("show", "out.h5", "--format", "json").stdout)
    assert row["output_power"] < row["das_power"] == pytest.approx(0.718781, abs=1e-6)
