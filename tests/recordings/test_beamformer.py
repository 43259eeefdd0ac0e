"""`beamform` and `Beamformer`, on the caller's arrays."""

import copy
import pickle

import numpy as np
import pytest
from helpers import EVERY, gaussian, line_steering, received
from numpy.testing import assert_allclose, assert_array_equal

from smcg_sim import Beamformer, InputError, apply, beamform
from smcg_sim.algorithms.registry import BUILT_IN
from smcg_sim.core.settings import name_of


@pytest.mark.parametrize("name", [*EVERY, "robust-auto"])
def test_any_split_into_blocks_gives_the_same_output(name):
    snapshots, a = received(6, 5000)
    snapshots[:40] = snapshots[900:1000] = snapshots[2000:3000, 2] = 0
    whole, beamformer = beamform(snapshots, a, name), Beamformer(a, name)
    cuts = np.sort([0, 1, 1, 40, 41, *np.random.default_rng(0).integers(0, 5000, 60)])
    parts = [beamformer.process(block) for block in np.split(snapshots, cuts)]
    for field in ("output", "updated", "bound"):
        assert_array_equal(
            np.concatenate([getattr(part, field) for part in parts]), getattr(whole, field)
        )
    assert_array_equal(beamformer.weights, whole.weights)


@pytest.mark.parametrize("stuck_at", [0, 3 + 1j])
@pytest.mark.parametrize("name", ["rls", "sm-cg-auto"])
def test_a_channel_that_dies_is_named_and_left_out(caplog, name, stuck_at):
    snapshots, a = received(8, 4000)
    snapshots[1000:, 5] = stuck_at
    out = beamform(snapshots, a, name)
    assert "left out: channel 5" in caplog.text
    assert out.weights[5] == 0 and np.vdot(out.weights, a) == pytest.approx(1)
    assert_allclose(np.mean(abs(out.output[-1000:].real)), 1, atol=0.1)  # the signal survives


@pytest.mark.parametrize("options", [{"train_snapshots": ":800"}, {"forward_backward": True}])
def test_a_channel_that_dies_where_none_can_be_left_out_gets_one_warning(caplog, options):
    snapshots, _ = received(8, 4000)
    apply(snapshots, algorithm="rls", doa_deg=80, **options)
    assert "No signal" not in caplog.text
    snapshots[1024:2000, 5] = snapshots[3000:, 5] = 0
    apply(snapshots, algorithm="rls", doa_deg=80, **options)
    assert caplog.text.count("No signal") == 1
    assert "No signal on channel 5 (counted from 0) after snapshot 1088" in caplog.text


def test_a_refused_block_changes_nothing():
    snapshots, a = received(4, 200)
    beamformer, bad = Beamformer(a), snapshots[100:].copy()
    beamformer.process(snapshots[:100])
    bad[7, 2] = np.nan
    with pytest.raises(InputError, match="snapshot 107, channel 2"):
        beamformer.process(bad)
    with pytest.raises(InputError, match="transpose"):
        beamformer.process(snapshots.T)
    assert_array_equal(
        beamformer.process(snapshots[100:]).output, beamform(snapshots, a).output[100:]
    )


@pytest.mark.parametrize(
    ("steering", "algorithm", "advice"),
    [
        ([0, 0, 0, 0], "rls", "all zero"),
        (np.ones((4, 4)), "rls", "one vector"),
        (np.ones(4), "rsl", "did you mean rls"),
        (np.ones(4), {"type": "sm-cg", "bound": "pdb"}, "needs the noise power"),
    ],
)
def test_bad_arguments_are_explained(steering, algorithm, advice):
    with pytest.raises(InputError, match=advice):
        beamform(received(4, 10)[0], steering, algorithm)


@pytest.mark.parametrize("quiet", [1, 20])
@pytest.mark.parametrize("name", ["rls", "sm-rls", "cg", "ds-cg", "sm-cg", "smi"])
def test_the_default_loading_follows_the_data_after_a_quiet_start(name, quiet):
    """With too little loading, the first snapshots give large weights that let the noise in."""
    snapshots, a = received(8, quiet + 20, inr=10)
    snapshots[:quiet] *= 1e-4
    first = {"type": name, "loading": 1e-8}  # about what the first snapshot alone calls for
    followed, fixed = (np.linalg.norm(beamform(snapshots, a, x).weights) for x in (name, first))
    assert followed < 0.85 * fixed


@pytest.mark.parametrize(
    ("array", "positions"),
    [
        (None, [[0.5 * k, 0, 0] for k in range(4)]),
        (
            {"type": "circular", "radius": 0.4},
            [[0.4, 0, 0], [0, 0.4, 0], [-0.4, 0, 0], [0, -0.4, 0]],
        ),
    ],
)
def test_an_azimuth_and_an_elevation_take_the_place_of_the_steering_vector(array, positions):
    azimuth, elevation = np.radians([120, 20])
    u = np.r_[np.cos(elevation) * np.r_[np.cos(azimuth), np.sin(azimuth)], np.sin(elevation)]
    a, rng = np.exp(2j * np.pi * np.dot(positions, u)), np.random.default_rng(0)
    signal = 30 * gaussian(rng, 1000)
    snapshots = np.outer(signal, a) + gaussian(rng, 1000, 4)
    angles = {"azimuth_deg": 120, "elevation_deg": 20}
    out = beamform(snapshots, array=array, **angles)
    assert np.mean(abs(out.output - signal) ** 2) < 0.5
    stream = Beamformer(array={"positions": positions}, **angles)
    assert_allclose(stream.process(snapshots).output, out.output, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({}, "give the look direction"),
        ({"array": {"elements": 4}, "steering": np.ones(4)}, "give the look direction"),
        ({"azimuth_deg": 80, "look_deg": 100}, "not both"),
        ({"azimuth_deg": 80}, "how many elements"),
        ({"azimuth_deg": -20, "array": {"elements": 4}}, "90 at broadside"),
        ({"azimuth_deg": 60, "steering": line_steering(4, 60)}, "check the spacing and the sign"),
    ],
)
def test_an_unclear_look_direction_is_explained(arguments, advice):
    with pytest.raises(InputError, match=advice):
        Beamformer(**arguments)


def test_transposed_snapshots_are_not_taken_for_a_large_array():
    with pytest.raises(InputError, match="transpose"):
        beamform(received(4, 100)[0].T, azimuth_deg=100)


def test_divergence_is_reported(caplog):
    out = beamform(*received(4, 500), {"type": "sg", "step": 10})
    assert np.isfinite(out.output[0]) and np.isnan(out.output[-1]) and "diverged" in caplog.text


@pytest.mark.parametrize("name", [name_of(kind) for kind in BUILT_IN])
def test_a_copy_carries_on_alike(name):
    snapshots, a = received(4, 400)
    beamformer = Beamformer(a, name, noise_power=0.1, look_deg=80)
    symbols = np.sign(snapshots[:, 0])  # any will do, for the algorithms that train
    beamformer.process(snapshots[:205], symbols[:205])
    copies = (
        copy.copy(beamformer),
        copy.deepcopy(beamformer),
        pickle.loads(pickle.dumps(beamformer)),
    )
    expected = beamformer.process(snapshots[205:], symbols[205:]).output
    for other in copies:
        assert_array_equal(other.process(snapshots[205:], symbols[205:]).output, expected)


@pytest.mark.parametrize(
    ("gains", "steering"),
    [
        ([1, 100], [1, 0]),
        ([1, 100, 100], [1, 0, 0]),
        ([1, 100, 1], [1, 1, 1]),
        ([1, 40, 1, 1], [1, 1, 1, 1]),
        ([1, 100, 100, 1], [1, 100, 100, 1]),
    ],
)
def test_loud_channels_do_not_make_the_others_dead(caplog, gains, steering):
    snapshots = gaussian(np.random.default_rng(0), 1000, len(gains)) * gains
    snapshots[500, 1:] += 32767  # and nor does a glitch
    beamform(snapshots, steering)
    assert "dead" not in caplog.text


def test_a_stuck_channel_of_two_and_a_faint_one_of_four_are_dead():
    noise = gaussian(np.random.default_rng(0), 200, 4)
    assert beamform(noise[:, :2] * [1, 0] + 5, [1, 1]).weights[1] == 0
    assert beamform(noise * [1, 1, 0.01, 1], np.ones(4)).weights[2] == 0


def test_real_snapshots_are_warned_of(caplog):
    snapshots, a = received(4, 100)
    beamform(snapshots, a)
    assert not caplog.text
    beamform(snapshots.real, a)
    assert "the samples are real" in caplog.text


@pytest.mark.parametrize(
    "wrong",
    [
        {"snapshots": "x.npy"},
        {"snapshots": None},
        {"steering": {"a": 1}},
        {"algorithm": 3},
        {"algorithm": None},
        {"noise_power": "loud"},
        {"look_deg": [80]},
        {"look_deg": 80, "array": 4},
        {"symbols": "qpsk"},
    ],
    ids=str,
)
def test_wrong_argument_types_raise_input_error(wrong):
    with pytest.raises(InputError):
        beamform(**{"snapshots": received(4, 10)[0], "steering": np.ones(4)} | wrong)


def test_blocks_in_column_major_order():
    snapshots, a = received(4, 400)
    beamformer = Beamformer(a, "rls")
    # The watch on the channels takes 64 snapshots at a time, so the first block leaves one over.
    parts = [beamformer.process(np.asfortranarray(x)).output for x in np.split(snapshots, [65])]
    assert_array_equal(np.concatenate(parts), beamform(snapshots, a, "rls").output)
