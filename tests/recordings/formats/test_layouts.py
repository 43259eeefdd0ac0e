"""Raw IQ in each layout, Heimdall's frames, and samples that are not what they seem."""

import struct
from pathlib import Path

import numpy as np
import pytest
from helpers import gaussian, line_steering
from numpy.testing import assert_array_equal
from scipy.io import savemat
from writers import PARTS, X, read

from smcg_sim import InputError
from smcg_sim.recordings.formats import reader
from smcg_sim.recordings.formats.measured import read_table
from smcg_sim.recordings.rig import Rig

pytestmark = pytest.mark.quick
RAW = {"dtype": "ci16", "channels": 4}
FIRST = {"layout": "channels-first"}
SYNC = struct.pack("<I", 0x2BF7B95A)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_SAMPLES", 4 * 70)


def framed(frames, header=b""):
    return b"".join(header + frame.astype("<i2").tobytes() for frame in frames)


def by_channel(parts, length):
    return parts.reshape(-1, length, 4, 2).transpose(0, 2, 1, 3)


def in_twos(parts, length):
    return by_channel(parts, length).reshape(-1, 4, length // 2, 2, 2).swapaxes(-1, -2)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (framed(by_channel(PARTS, 300)), FIRST),
        (framed([PARTS], b"odd"), {"header_bytes": 3}),
        (framed([PARTS.swapaxes(1, 2)]), {"iq": "halves"}),
        (framed([PARTS.T]), FIRST | {"iq": "halves"}),
        (framed(in_twos(PARTS, 20)), FIRST | {"iq": "twos", "frame_snapshots": 20}),
        (framed(PARTS.reshape(6, -1), bytes(7)), {"header_bytes": 7, "frame_snapshots": 50}),
        (framed(by_channel(PARTS, 60), SYNC + bytes(1020)), FIRST | {"header_bytes": 1024}),
    ],
    ids=["by channel", "header", "four lanes", "two planes", "two lanes", "frames", "sync word"],
)
def test_each_raw_layout(data, options):
    Path("x.bin").write_bytes(data)
    assert_array_equal(read("x.bin", **RAW, **options), X)
    with pytest.raises(InputError, match=r'`layout="channels-first"`.*`header_bytes'):
        read("x.bin")
    Path("x.bin").write_bytes(data[:-2])
    with pytest.raises(InputError, match="truncated"):
        read("x.bin", **RAW, **options)


def test_a_tone_in_another_layout_is_not_read_as_interleaved():
    tone = np.exp(2j * np.pi * 0.01 * np.arange(8192))
    noise = 10 * gaussian(np.random.default_rng(0), 8192, 4)
    samples = np.round(600 * np.outer(tone, line_steering(4, 120)) + noise)
    parts = samples.view(float).reshape(-1, 4, 2)
    for frames in by_channel(parts, 8192), by_channel(parts, 256), in_twos(parts, 256):
        Path("x.bin").write_bytes(framed(frames))
        with pytest.raises(InputError, match=r'successive samples.*channels-first.*`iq="twos"`'):
            read("x.bin", **RAW)
    Path("x.bin").write_bytes(framed([parts]))
    assert_array_equal(read("x.bin", **RAW), samples)


def heimdall_frame(samples, kind=0, carrier=433_000_000, flags=(1, 1)):
    """The fields are aligned as C aligns them."""
    rate = 2_400_000 if kind else 1_200_000  # only data frames are decimated
    fields = 0x2BF7B95A, kind, b"kraken", 0, 4, 0, carrier, 2_400_000, rate, len(samples)
    header = struct.pack("@II16sIIIQQQIQIIQII33III", *fields, 0, 0, 0, 0, 3, 32, *[7] * 33, *flags)
    return header.ljust(1024, b"\0") + samples.T.astype("<c8").tobytes()


def test_heimdall_has_the_sample_rate_of_its_data_frames():
    Path("x.iqf").write_bytes(heimdall_frame(X, 3) + heimdall_frame(X) + heimdall_frame(X, 3))
    with reader.open_recording("x.iqf", Rig()) as recording:
        assert recording.metadata.sample_rate_hz == 1_200_000


@pytest.mark.parametrize("flags", [(0, 0), (1, 0), (0, 1)])
def test_heimdall_frames_from_before_the_channels_are_synchronised(flags, caplog):
    early = heimdall_frame(X[:50], flags=flags)
    Path("x.iqf").write_bytes(early + heimdall_frame(X))
    assert_array_equal(read("x.iqf"), X)
    assert "1 of its 2 data frames are skipped" in caplog.text
    Path("x.iqf").write_bytes(early)
    assert_array_equal(read("x.iqf"), X[:50])
    assert "no frame is marked as synchronised" in caplog.text


def test_heimdall_frames_need_no_options():
    dummy, noise_source = heimdall_frame(X[:0], 1), heimdall_frame(np.ones((64, 4)), 3)
    frames = dummy + heimdall_frame(X[:100]) + noise_source + heimdall_frame(X[100:])
    Path("x.iqf").write_bytes(frames)
    assert_array_equal(read("x.iqf"), X)
    assert_array_equal(read("x.iqf", dtype="cf32", channels=4, header_bytes=1024, **FIRST), X)
    for data, cause in [
        (frames + heimdall_frame(X, carrier=868_000_000), r"0:300 \(433 MHz\), 300:600 \(868"),
        (frames[:-8], "truncated"),
        (frames + bytes(2000), "no frame starts at byte"),
        (noise_source, "no data frames"),
    ]:
        Path("x.iqf").write_bytes(data)
        with pytest.raises(InputError, match=cause):
            read("x.iqf")


@pytest.mark.parametrize(
    ("bits", "stored"),
    [(16, "u2"), (16, "i4"), (16, "complex"), (12, "u2"), (14, "i2"), (8, "u1"), (32, "u4")],
)
def test_signed_samples_that_were_stored_as_unsigned(bits, stored):
    wrapped = PARTS % 2.0**bits
    np.save("x.npy", wrapped.view(complex) if stored == "complex" else wrapped.astype(stored))
    with pytest.raises(InputError, match=f"stored as unsigned; give `signed_bits={bits}`"):
        read("x.npy", remove_dc=True)
    assert_array_equal(read("x.npy", signed_bits=bits), X)


def test_unsigned_samples_that_are_read_as_signed():
    (PARTS + 2**15).astype("<u2").tofile("x.bin")
    with pytest.raises(InputError, match='give `dtype="cu16"`'):
        read("x.bin", **RAW)
    assert_array_equal(read("x.bin", dtype="cu16", channels=4), X)


@pytest.mark.parametrize("gain", [1, 3, 10, 1000])
@pytest.mark.parametrize("stored", ["u1", "i1"])
def test_clipped_samples_are_not_taken_for_wrapped_ones(gain, stored):
    parts = np.clip(gain * PARTS, -128, 127)
    np.save("x.npy", (parts + 128 * (stored == "u1")).astype(stored))
    assert_array_equal(read("x.npy"), parts.view(complex)[..., 0])


@pytest.mark.parametrize("decimals", [3, 1])
def test_a_time_column_among_complex_ones_is_left_out(caplog, decimals):
    time = np.round(np.arange(300) / 1e3, decimals)
    np.save("x.npy", np.c_[time, X])
    savemat("x.mat", {"x": np.c_[X[:, :2], time, X[:, 2:], time].T})
    for name in "x.npy", "x.mat":
        assert_array_equal(read(name), X)
        assert_array_equal(read(name, array="{elements: 4}"), X)
    assert "column 0 (counted from 0) only rises" in caplog.text and "column 2, 5 " in caplog.text
    for channels in "0:4", "1:5":
        assert_array_equal(read("x.npy", use_channels=channels), X)
    with pytest.raises(InputError, match="no channel 4"):
        read("x.npy", use_channels="0:5")


@pytest.mark.parametrize("spread", [0, 1])
def test_another_real_column_may_be_a_level_or_a_channel(spread):
    level = np.random.default_rng(0).normal(20, spread, 300)
    np.save("x.npy", np.c_[np.arange(300), X[:, :2], level, X[:, 2:]])
    with pytest.raises(InputError, match=r"`use_channels=\[0, 1, 3, 4]`.*`drop_channels=\[2]`"):
        read("x.npy")
    assert_array_equal(read("x.npy", use_channels=[0, 1, 3, 4]), X)


def test_a_channel_with_no_q_is_refused_and_a_phase_reference_stays():
    rng = np.random.default_rng(0)
    samples = 20 * np.outer(gaussian(rng, 300), line_steering(4, 60)) + gaussian(rng, 300, 4)
    np.save("x.npy", np.c_[samples[:, 0].real, samples[:, 1:]])
    for options in {}, {"channels": 4}, {"use_channels": "3,2,1,0"}:
        with pytest.raises(InputError, match=r"lost its Q, give `drop_channels=\[0]`"):
            read("x.npy", **options)
    assert_array_equal(read("x.npy", drop_channels=[0]), samples * [0, 1, 1, 1])
    turned = np.c_[abs(samples[:, 0]), samples[:, 1:] * np.exp(-1j * np.angle(samples[:, :1]))]
    ratios = np.c_[np.ones(300), samples[:, 1:] / samples[:, :1]]
    for referred in turned, ratios:
        np.save("x.npy", referred)
        assert_array_equal(read("x.npy"), referred)


def test_a_small_matrix_beside_the_samples_is_not_taken_for_them():
    microphones = {f"mic{k}": X.real[:, k] for k in range(4)}
    np.savez("real.npz", positions=np.eye(4, 3), **microphones)
    np.savez("cube.npz", table=X[:19], cube=X.reshape(30, 10, 4))
    for name, variable, expected in ("real.npz", "mic*", X.real), ("cube.npz", "cube", X):
        with pytest.raises(InputError, match=r"could be any of .*`variable=NAME`"):
            read(name, channels=4)
        assert_array_equal(read(name, channels=4, variable=variable), expected)
    np.savez("workspace.npz", X=X, s1=X[:, 0], s2=X[:, 1], covariances=np.ones((4, 4, 3), complex))
    assert_array_equal(read("workspace.npz"), X)


def test_a_tables_first_column_holds_its_angles_only_if_it_is_in_order():
    angles = np.arange(180.0, -1, -10)
    responses = line_steering(4, angles) * np.random.default_rng(0).uniform(50, 300, (19, 1))
    np.save("table.npy", np.c_[angles, responses])
    assert_array_equal(read_table(Path("table.npy"), None).at(170), responses[1])
    np.save("table.npy", responses)
    with pytest.raises(InputError, match="unclear which are its angles"):
        read_table(Path("table.npy"), None)


def test_unsigned_channels_of_different_widths_are_each_centred():
    np.save("0.npy", (X[:, 0].real + 2**7).astype("u1"))
    np.save("1.npy", (X[:, 1].real + 2**15).astype("u2"))
    assert_array_equal(read("0.npy", "1.npy"), X[:, :2].real)
