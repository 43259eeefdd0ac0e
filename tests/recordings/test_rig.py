"""Choosing among files, variables, axes and channels, and the file that says it once."""

import random
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile
from writers import PARTS, X, hdf5, read

from smcg_sim import InputError
from smcg_sim.recordings.formats import reader
from smcg_sim.recordings.rig import read_rig

pytestmark = pytest.mark.quick
RIG = """\
dtype: ci16
channels: 5
use-channels: [3, 1, 0, 2]
conjugate: all
remove_dc: yes
array: {type: circular, radius: 0.06}
frequency_hz: 2.4e9
steering_table: table.csv
calibration: boresight.iq
"""


def test_a_file_for_each_channel(caplog):
    for k in range(4):
        np.save(f"{k}.npy", np.r_[X[:, k], np.ones(k)])
        PARTS[:, k].astype("<i2").tofile(f"{k}.iq")
        wavfile.write(f"{k}.wav", 8000, PARTS[:, k].astype("i2"))
    for suffix, options in ("npy", {}), ("iq", {"dtype": "ci16"}), ("wav", {"iq": "pairs"}):
        assert_array_equal(read(*(f"{k}.{suffix}" for k in range(4)), **options), X)
    assert caplog.text.count("300 of up to 303 snapshots in common") == 1


def test_a_much_shorter_channel_needs_a_stretch():
    channels = {f"ch{k}": X[: 100 if k == 2 else 300, k] for k in range(4)}
    np.savez("x.npz", **channels)
    for name, values in channels.items():
        np.save(name, values)
    for names in ["x.npz"], [f"{name}.npy" for name in channels]:
        with pytest.raises(InputError, match=r'from 100 to 300 snapshots.*`snapshots=":100"`'):
            read(*names)
        assert_array_equal(read(*names, snapshots=":100"), X[:100])


@pytest.mark.parametrize(
    ("given", "taken"),
    [
        ([1, 10, 11, 2], [1, 2, 10, 11]),  # as a shell sorts in the C locale
        ([10, 11, 1, 2], [1, 2, 10, 11]),  # and in most others
        ([11, 10, 2, 1], [11, 10, 2, 1]),
    ],
)
def test_a_shells_order_of_files_becomes_that_of_their_numbers(given, taken):
    for k, number in enumerate(taken):
        np.save(f"ch{number}.npy", X[:, k])
    assert_array_equal(read(*(f"ch{number}.npy" for number in given)), X)


def test_two_axes_of_channels():
    wide = np.c_[X, 2 * X[:, :2]]
    grid = "{type: rectangular, rows: 2, columns: 3}"
    np.save("x.npy", wide.T.reshape(2, 3, 300))
    with pytest.raises(InputError, match='`axes="channels,channels,snapshots"`'):
        read("x.npy", array=grid)
    assert_array_equal(read("x.npy", array=grid, axes="channels,channels,snapshots"), wide)
    np.save("x.npy", wide.reshape(30, 10, 2, 3).transpose(2, 0, 3, 1))
    assert_array_equal(read("x.npy", axes="channels,pool,channels,snapshots"), wide)
    np.save("x.npy", wide.reshape(300, 2, 3).transpose(0, 2, 1))
    options = {"array": grid, "axes": "snapshots,channels,channels"}
    with pytest.raises(InputError, match=r"`use_channels=\[0, 2, 4, 1, 3, 5\]`"):
        read("x.npy", **options)
    assert_array_equal(read("x.npy", use_channels="0,2,4,1,3,5", **options), wide)


def test_files_of_several_channels_might_follow_each_other():
    np.save("a.npy", X[:, :2])
    np.save("b.npy", X[:, 2:])
    with pytest.raises(InputError, match="`channels=4`"):
        read("a.npy", "b.npy")
    assert_array_equal(read("a.npy", "b.npy", channels=4), X)


def test_a_variable_for_each_channel():
    hdf5("x.h5", time=np.arange(300), **{f"rx{k + 8}": X[:, k] for k in range(4)})
    assert_array_equal(read("x.h5"), X)
    assert_array_equal(read("x.h5", variable="rx1*"), X[:, 2:])
    np.savez("x.npz", north=X[:, 0], east=X[:, 1])
    with pytest.raises(InputError, match="repeat that for each channel"):
        read("x.npz")
    assert_array_equal(read("x.npz", variable=("east", "north")), X[:, [1, 0]])


@pytest.mark.parametrize("block", [4, 28, 4000])
def test_a_cube_is_sliced_or_pooled(monkeypatch, block):
    monkeypatch.setattr(reader, "BLOCK_SAMPLES", block)
    cube = X.reshape(30, 10, 4).transpose(0, 2, 1)
    np.save("x.npy", cube)
    assert_array_equal(read("x.npy", axes="snapshots,channels,pool"), X)
    assert_array_equal(read("x.npy", channels=4), X)
    assert_array_equal(read("x.npy", axes="snapshots,channels,3"), X[3::10])
    assert_array_equal(read("x.npy", axes="2:5,channels,snapshots"), X[20:50])
    np.save("parts.npy", PARTS.reshape(5, 6, 10, 4, 2))
    assert_array_equal(read("parts.npy", axes="pool,pool,snapshots,channels"), X)


def test_a_single_snapshot():
    np.save("x.npy", X[:1])
    assert_array_equal(read("x.npy", layout="channels-last"), X[:1])
    assert_array_equal(read("x.npy", array="{elements: 4}"), X[:1])
    with pytest.raises(InputError, match="one snapshot, give `layout="):
        read("x.npy")


def test_channels_are_named_by_their_numbers_in_the_file():
    np.save("x.npy", X)
    chosen = read("x.npy", use_channels="3,0:2", conjugate="3", drop_channels=[0])
    assert_array_equal(chosen, np.c_[X[:, 3].conj(), 0 * X[:, 0], X[:, 1]])
    assert_array_equal(read("x.npy", conjugate="all"), X.conj())


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({}, '`axes="snapshots,channels,0"` for one slice'),
        ({"axes": "snapshots,channels"}, "3 axes, and `axes` names 2"),
        ({"axes": "pool,pool,0"}, "at least one axis as channels"),
        ({"axes": "pool,channels,10"}, "past the end of an axis of 10"),
        ({"channels": 4, "use_channels": "0,4"}, "no channel 4"),
        ({"channels": 4, "drop_channels": "0:3"}, "1 channels in use"),
        ({"channels": 4, "iq": "pairs", "axes": "pool,channels,0"}, "complex already"),
        ({"use_channels": "0,0"}, "named twice"),
        ({"use_channels": "0-3"}, "START:STOP"),
        ({"use_channels": "0:1e15"}, "1024"),
        ({"subbands": 16, "taps": 5}, "give one of the two"),
        ({"subbands": 2**17}, "at most"),
        ({"taps": 256}, "at most"),
        ({"band_hz": "3400:300"}, "LOW:HIGH"),
        ({"band_hz": "300-3400"}, "LOW:HIGH"),
        ({"sample_rate_hz": 0}, "at least"),
        ({"header_bytes": 8}, "leave out `dtype`, `header_bytes`"),
        ({"header_bytes": 2**31}, "at most"),
        ({"frame_snapshots": 0}, "at least 1"),
        ({"signed_bits": 33}, "at most 32"),
        ({"calibration_azimuth_deg": 60}, "give the capture"),
        ({"calibration": "c.npy", "steering": "a.npy"}, "not both"),
    ],
)
def test_a_bad_choice_is_explained(options, advice):
    np.save("x.npy", X.reshape(30, 4, 10))
    with pytest.raises(InputError, match=advice):
        read("x.npy", **options)


def test_a_rig_file_and_the_options_over_it():
    Path("lab").mkdir()
    (path := Path("lab/rig.yaml")).write_text(RIG)
    rig = read_rig(path, {}, channels="6", dtype=None)
    assert (rig.channels, rig.dtype, rig.use_channels) == (6, "ci16", [3, 1, 0, 2])
    assert_allclose(rig.positions(4)[1], [0, 0.06 * 2.4e9 / 299792458, 0], atol=1e-12)
    files = rig.steering_table, *rig.calibration
    assert list(map(Path, files)) == [Path("lab/table.csv"), Path("lab/boresight.iq")]
    path.write_text(RIG.replace("remove_dc", "remove_cd"))
    with pytest.raises(InputError, match=r"rig\.yaml:5: .*did you mean remove_dc"):
        read_rig(path, {})
    with pytest.raises(InputError, match="lengths are in metres"):
        read_rig(None, {}, frequency_hz=1e9).positions(4)


def test_a_rig_file_that_is_not_utf_8_is_never_misread():
    Path("rig.yaml").write_text("# 45° off\nchannels: 4\n", "cp1252")
    assert read_rig(Path("rig.yaml"), {}).channels == 4
    Path("rig.yaml").write_text("channels: 4\nvariable: prise é\n", "cp1252")
    with pytest.raises(InputError, match=r"rig\.yaml:2: .*save the file as UTF-8"):
        read_rig(Path("rig.yaml"), {})


def test_a_fuzzed_rig_file_gives_a_rig_or_a_message():
    rng, refused = random.Random(0), 0
    pieces = [*":,[]{}- \n9", "1e99", "-1", "0:", "null", "axes: ", "spacing: ", "variable: "]
    for _ in range(400):
        at = rng.randrange(len(RIG))
        Path("rig.yaml").write_text(RIG[:at] + rng.choice(pieces) + RIG[at + rng.randint(0, 9) :])
        try:
            read_rig(Path("rig.yaml"), {})
        except InputError:
            refused += 1
    assert 100 < refused < 400
