"""`apply`'s look directions, its care of the channels, smoothing, training and saved weights."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, capped, command, gaussian, line_steering, received, sinr_db
from numpy.testing import assert_allclose, assert_array_equal
from writers import X, written

import smcg_sim
from smcg_sim import InputError, beamform, scan
from smcg_sim.recordings import applied

A = 2 * line_steering(4, 80)


@pytest.fixture
def apply(cli):
    def run(line, samples=None, status=0):
        if samples is not None:
            np.save("x.npy", samples)
        return cli("apply", "x.npy", "-o", "out.h5", "--force", *line.split(), status=status)

    return run


def power(values):
    return np.mean(abs(values) ** 2)


def test_azimuth_is_where_the_wave_comes_from(apply, cli):
    """The wave is built from travel times, in metres and seconds, and mixed down as usual."""
    turns = 2 * np.pi * np.arange(5) / 5
    sensors, azimuth, f = 0.175 * np.c_[np.cos(turns), np.sin(turns)], np.radians(40), 3000
    delays = np.linalg.norm(1e5 * np.r_[np.cos(azimuth), np.sin(azimuth)] - sensors, axis=1) / 1500
    t = np.arange(16000)[:, np.newaxis] / (8 * f)
    mixed = 20 * np.cos(2 * np.pi * 1.01 * f * (t - delays)) * np.exp(-2j * np.pi * f * t)
    iq = mixed.reshape(-1, 8, 5).mean(axis=1) + gaussian(np.random.default_rng(0), 2000, 5)
    Path("rig.yaml").write_text(
        "array: {type: circular, radius: 0.175}\nfrequency_hz: 3030\nwave_speed: 1500"
    )
    for look, kept in ("--azimuth-deg 40", True), ("--doa-deg 220", True), ("--doa-deg 40", False):
        apply(f"{look} --rig rig.yaml", iq)
        assert (power(written()[0, 500:]) == pytest.approx(100, rel=0.05)) == kept
    printed = cli("scan", "x.npy", "--rig", "rig.yaml", "--format", "json").stdout
    (source,) = json.loads(printed)["sources"]
    assert_allclose([source["azimuth_deg"], source["doa_deg"]], [40, 220], atol=0.3)


def test_a_stretch_of_chosen_channels(apply):
    apply("--doa-deg 80 --snapshots 50:2.5e2 --use-channels 3,2,1,0 --conjugate all", X)
    assert_allclose(written()[0], beamform(X[50:250, ::-1].conj(), look_deg=80).output, atol=1e-9)
    assert "left out" not in apply("--doa-deg 80 --drop-channels 1").stderr
    expected = beamform(X[:, [0, 2, 3]], array={"positions": [0, 1, 1.5]}, look_deg=80)
    assert_allclose(written()[0], expected.output, atol=1e-9)


def test_a_dc_offset_is_taken_off_unless_the_user_keeps_it(apply):
    assert "DC offset" not in apply("--doa-deg 80", X).stderr
    samples = X + np.array([30, -20j, 5, -25])
    for options, kept in ("", False), ("--remove-dc", False), ("--set remove_dc=false", True):
        apply(f"--doa-deg 80 {options}", samples)
        expected = beamform(samples if kept else X - X.mean(axis=0), look_deg=80)
        assert_allclose(written()[0], expected.output, atol=1e-7)


@pytest.mark.parametrize("offset", [[1, 1, 1, 1], [1, -1j, 0.3, -1]])
@pytest.mark.parametrize("algorithm", ["robust-auto", "rls"])
def test_a_dc_offset_costs_no_sinr(offset, algorithm):
    rng, (a, jammer) = np.random.default_rng(0), 2 * line_steering(4, [80, 125])
    signal = 3 * gaussian(rng, 8000)
    samples = np.outer(signal, a) + 30 * gaussian(rng, 8000, 1) * jammer + gaussian(rng, 8000, 4)
    clean, shifted = (
        smcg_sim.apply(each, doa_deg=80, algorithm=algorithm).output[0]
        for each in (samples, samples + 30 * np.array(offset))
    )
    assert sinr_db(shifted, signal) > sinr_db(clean, signal) - 0.1


@pytest.mark.parametrize("depth", [0, 0.5])
@pytest.mark.parametrize("gains", [1, [1, 0.5j**0.5, 1.5, 1j**-0.4]])
def test_a_carrier_at_0_hz_from_the_look_direction_is_kept(depth, gains):
    rng, (a, jammer) = np.random.default_rng(0), 2 * line_steering(4, [80, 125]) * gains
    signal = 10 * (1 + depth * rng.normal(size=4000))
    samples = np.outer(signal, a) + 30 * gaussian(rng, 4000, 1) * jammer + gaussian(rng, 4000, 4)
    assert sinr_db(smcg_sim.apply(samples, doa_deg=80).output[0], signal) > 20


def test_the_function_does_what_the_command_does(apply):
    line = "--azimuth-deg 100 --algorithm rls --algorithm robust-auto --set forgetting=0.99"
    printed = apply(f"{line} --snapshots 20: --spacing 0.45", X).stdout
    options = {"azimuth_deg": 100, "snapshots": "20:", "spacing": 0.45}
    options |= {"algorithm": ["rls", "robust-auto"], "overrides": {"forgetting": 0.99}}
    for out in smcg_sim.apply("x.npy", **options), smcg_sim.apply(X, "mine.h5", **options):
        assert_array_equal(out.output, written())
        assert out.updated.sum(axis=1).tolist() == out.updates.tolist()
        assert f"{out.summary()[1]['output_power']:.6g}" in printed
    assert len(out.plot().axes) == 3
    assert sorted(path.name for path in Path().iterdir()) == ["mine.h5", "out.h5", "x.npy"]


def test_an_output_that_was_replaced_is_not_read_as_the_old_one():
    first = smcg_sim.apply(X, "out.h5", doa_deg=80)
    smcg_sim.apply(X, "out.h5", doa_deg=35, force=True)
    with pytest.raises(InputError, match="has been replaced"):
        _ = first.output


@pytest.mark.parametrize(
    ("wrong", "advice"),
    [
        ({"azimuth": 3}, "azimuth"),
        ({"algorithm": 3}, "type"),
        ({"overrides": ["gain=2"]}, "dict of values"),
        ({"rig": {"spacing": 1}}, "by its path"),
        ({"output": "x.npy"}, "is an input"),
    ],
)
def test_the_function_explains_bad_arguments(wrong, advice):
    np.save("x.npy", X)
    with pytest.raises(InputError, match=advice):
        smcg_sim.apply("x.npy", doa_deg=80, **wrong)


def test_saved_weights_that_need_a_dead_channel_are_refused(apply):
    np.save("w.npy", A)
    assert "nulls would be lost" in apply("--weights w.npy", X * [1, 0, 1, 1], status=2).stderr


def test_one_snapshot_a_pipe_and_a_key_that_the_default_lacks(apply):
    apply("--doa-deg 80 --layout channels-last", X[:1])
    assert_allclose(written(), [X[:1] @ A.conj() / 4])
    assert "--algorithm names another" in apply("--doa-deg 80 --set loading=1e4", X, 2).stderr
    assert "%|" not in apply("--doa-deg 80 --algorithm rls --set loading=1e4").stderr
    assert_allclose(written()[0], beamform(X, A, {"type": "rls", "loading": 1e4}).output)


@pytest.mark.parametrize("name", ["table.npz", "table.csv"])
def test_a_steering_table_is_looked_up_by_angle(apply, cli, name):
    rng, angles, errors = np.random.default_rng(0), np.arange(20.0, 161, 2), [1, 2j, -0.5, 1 + 1j]
    table = line_steering(4, angles) * errors * np.exp(2j * np.pi * rng.random((len(angles), 1)))
    np.savez("table.npz", angle_deg=angles, gain=np.ones(len(angles)), responses=table.T)
    header = "angle" + "".join(f",re{k},im{k}" for k in range(4))
    np.savetxt("table.csv", np.c_[angles, table.view(float)], delimiter=",", header=header)
    apply(f"--azimuth-deg 80.6 --steering-table {name}", X * errors)
    used, true = written(dataset="steering"), line_steering(4, 80.6) * errors
    assert abs(np.vdot(used, true)) / 2 / np.linalg.norm(true) > 1 - 1e-6
    assert "20° to 160°" in apply(f"--azimuth-deg 10 --steering-table {name}", status=2).stderr
    printed = cli(
        "scan", "x.npy", "--steering-table", name, "--sources", 3, "--format", "json"
    ).stdout
    assert_allclose(
        sorted(s["azimuth_deg"] for s in json.loads(printed)["sources"]), [35, 80, 125], atol=1.1
    )


@pytest.mark.parametrize(
    ("options", "size"),
    [("--subarray 5", 5), ("--subarray 6 --forward-backward", 6), ("--forward-backward", 8)],
)
def test_smoothing_gives_the_smoothed_covariances_weights_and_survives_an_echo(
    apply, options, size
):
    rng, (a, echo) = np.random.default_rng(0), np.sqrt(8) * line_steering(8, [80, 50])
    signal = 10 * gaussian(rng, 3000)
    samples = np.outer(signal, a + 0.9j * echo) + gaussian(rng, 3000, 8)
    assert power(beamform(samples, a, "rls").output[1000:]) < 10
    apply(f"--doa-deg 80 --algorithm smi --set loading=1e-9 --noise-power 1 {options}", samples)
    R = samples.T @ samples.conj()
    R = sum(R[k : k + size, k : k + size] for k in range(9 - size))
    w = np.linalg.solve(R + ("forward" in options) * R[::-1, ::-1].conj(), a[:size])
    assert_allclose(written(dataset="weights")[0, :size], w / np.vdot(a[:size], w), atol=1e-4)
    if size < 8:
        assert power(written()[0, 1000:]) > 50


def test_training_freezing_and_saved_weights(apply, cli):
    samples = received(4, 2000)[0]
    np.save("noise.npy", samples[:800])
    w = beamform(samples[:800], A, "rls").weights
    for training in ("--train noise.npy", "--train-snapshots :800"):
        apply(f"--doa-deg 80 --algorithm rls {training} --snapshots 800:", samples)
        assert_allclose(written()[0], samples[800:] @ w.conj(), atol=1e-9)
    Path("out.h5").rename("trained.h5")
    np.save("w.npy", w)
    for saved in ("w.npy", "w.npy --doa-deg 80", "trained.h5"):
        apply(f"--weights {saved}", X)
        assert_allclose(written()[0], X @ w.conj(), atol=1e-9)
        cli("show", "out.h5")
        cli("plot", "out.h5")
    assert applied.load("out.h5").summary()[0]["das_power"] == pytest.approx(
        power(X @ A.conj() / 4)
    )
    assert "give the same" in apply("--weights trained.h5 --conjugate all", status=2).stderr


def test_training_that_is_too_short_to_change_the_weights_is_refused(apply):
    options = "--doa-deg 80 --algorithm worst-case --train-snapshots"
    assert "no update in training" in apply(f"{options} :5", X, status=2).stderr
    assert "no update in training" not in apply(f"{options} :50").stderr


def test_weights_that_format_1_saved(apply):
    old = applied.load(path := ROOT / "tests" / "format_1" / "applied.h5")
    samples = gaussian(np.random.default_rng(0), 100, old.weights.shape[1])
    apply(f"--weights {path}", samples)
    assert_allclose(written(), old.weights.conj() @ samples.T)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("", "direction in exactly one way"),
        ("--doa-deg 80 --azimuth-deg 100", "direction in exactly one way"),
        ("--azimuth-deg -20", "--azimuth-deg runs from 0 to 180"),
        ("--doa-deg 80 --snapshots 100", "START:STOP"),
        ("--doa-deg 80 --train-snapshots 0:301", "--train-snapshots 0:301 reaches past"),
        ("--doa-deg 80 --subarray 5", "larger than the array's 4 elements"),
        ("--doa-deg 80 --subarray 3 --array circular", "uniform linear"),
        ("--doa-deg 80 --forward-backward --array circular", "symmetric about its centre"),
        ("--doa-deg 80 --subarray 3 --drop-channels 1", "whole array"),
        ("--weights x.npy --algorithm rls", "used as they are"),
        ("--weights x.npy", "no 1-dimensional array"),
        ("--doa-deg 80 --steering-table x.npy", "unclear which are its angles"),
    ],
)
def test_bad_options_are_explained(apply, options, advice):
    assert advice in apply(options, X, status=2).stderr


@pytest.mark.parametrize("room", [3000, 20_000, 700_000, -1])
def test_a_full_disk_leaves_the_old_output_whole(apply, room):
    apply("--doa-deg 80", received(4, 40_000)[0])
    old = Path("out.h5").read_bytes()
    limit = room if room > 0 else len(old) - 2000
    arguments = "apply", "x.npy", "--doa-deg", 80, "-o", "out.h5"
    done = command(*arguments, status=1, preexec_fn=capped("FSIZE", limit))
    assert "out.h5 could not be written: File too large" in done.stderr
    assert Path("out.h5").read_bytes() == old
    assert_array_equal(sorted(path.name for path in Path().iterdir()), ["out.h5", "x.npy"])


def test_saved_weights_need_the_calibration_that_they_were_made_with(apply):
    rng = np.random.default_rng(0)
    np.save("boresight.npy", 100 * gaussian(rng, 500, 1) * [1, 1j, 2, -1] + gaussian(rng, 500, 4))
    apply("--doa-deg 80 --calibration boresight.npy", X)
    Path("out.h5").rename("trained.h5")
    apply("--weights trained.h5 --calibration boresight.npy")
    assert "made with --calibration" in apply("--weights trained.h5", status=2).stderr


def test_a_tilde_is_the_home_folder_in_every_file_option(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(home := tmp_path / "home"))
    home.mkdir()
    snapshots, a = received(4, 400)
    np.save(home / "x.npy", snapshots)
    np.save(home / "a.npy", a)
    (home / "rig.yaml").write_text("steering: ~/a.npy\nspacing: 0.5")
    (home / "array.yaml").write_text("elements: 4")
    expected = smcg_sim.apply(snapshots, steering=home / "a.npy", algorithm="das").weights
    for options in {"steering": "~/a.npy", "array": "~/array.yaml"}, {"rig": "~/rig.yaml"}:
        assert_allclose(smcg_sim.apply(snapshots, algorithm="das", **options).weights, expected)
    assert_allclose(smcg_sim.apply(snapshots, weights="~/a.npy").weights, [a])
    assert scan(snapshots, rig="~/rig.yaml").channel == [0, 1, 2, 3]
    with pytest.raises(InputError, match="is an input"):
        smcg_sim.apply(snapshots, "~/x.npy", train="~/x.npy", azimuth_deg=100, force=True)


@pytest.mark.parametrize(
    "options", [{"train": "other.npy", "doa_deg": 80}, {"weights": "other.npy"}]
)
def test_an_output_that_is_an_input_is_refused_before_any_sample_is_read(monkeypatch, options):
    np.save("other.npy", X if "train" in options else A)
    monkeypatch.setattr("smcg_sim.recordings.survey.survey", lambda *_: pytest.fail("it was read"))
    with pytest.raises(InputError, match="is an input"):
        smcg_sim.apply(X, "other.npy", force=True, **options)


def test_an_override_counts_in_the_choice_of_the_default_algorithm():
    assert smcg_sim.apply(X, overrides={"reference_channel": 0}).algorithm == ["rls"]
    looking = smcg_sim.apply(X, reference_channel=0, overrides={"doa_deg": 80})
    assert looking.algorithm == ["robust-auto"]


def test_a_message_names_a_keyword_in_python_and_an_option_in_the_command(apply):
    with pytest.raises(InputError, match="`subarray` is larger"):
        smcg_sim.apply(X, doa_deg=80, subarray=5)
    assert "--subarray is larger" in apply("--doa-deg 80 --subarray 5", X, status=2).stderr


@pytest.mark.parametrize("output", [None, "out.h5"])
def test_what_is_returned_can_be_pickled(output):
    out = smcg_sim.apply(X, output, doa_deg=80, algorithm="rls")
    assert_array_equal(pickle.loads(pickle.dumps(out)).output, out.output)
