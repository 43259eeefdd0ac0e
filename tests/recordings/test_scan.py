"""`scan`, as a command and as a function."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import gaussian, line_steering, real_data, received
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from smcg_sim import InputError, scan
from smcg_sim.recordings.spectra import peaks


def waves(m, azimuths, spacing=0.5):
    return np.sqrt(m) * line_steering(m, azimuths, spacing).conj()


def noisy(signals, responses, noise=1.0):
    rng = np.random.default_rng(1)
    return signals @ responses + noise * gaussian(rng, len(signals), responses.shape[1])


def independent(*amplitudes, count=2000):
    return gaussian(np.random.default_rng(0), count, len(amplitudes)) * amplitudes


def azimuths(samples, **options):
    return sorted(row["azimuth_deg"] for row in scan(samples, **options).sources())


@pytest.mark.parametrize("second", [72, 120])
@pytest.mark.parametrize("phase", [1, 1j, -1, -1j])
@pytest.mark.parametrize(
    "options", [{}, {"subarray": 5}, {"subarray": 6, "forward_backward": True}]
)
def test_coherent_sources_are_both_found(second, phase, options):
    samples = noisy(independent(10) * [1, phase], waves(8, [60, second]))
    assert_allclose(azimuths(samples, **options), [60, second], atol=0.7)


def test_an_echo_and_its_power_on_a_circular_array():
    turns = np.radians([[40], [200], [300]] - 45 * np.arange(8))
    signals = independent(10, 3)[:, [0, 0, 1]] * [1, 0.5j, 1]
    samples = noisy(signals, np.exp(2j * np.pi * 0.55 * np.cos(turns)))
    rows = scan(samples, array={"type": "circular", "radius": 0.55}).sources()
    assert_allclose([row["azimuth_deg"] for row in rows], [40, 200, 300], atol=0.5)
    assert_allclose([row["power_db"] for row in rows], 20 * np.log10([10, 5, 3]), atol=0.3)


def test_the_command_smooths(cli):
    """Six coherent waves are more than `scan` finds without smoothing."""
    angles = [40, 60, 80, 100, 120, 140]
    np.save("x.npy", noisy(independent(10) * 1j ** np.arange(6), waves(16, angles)))
    printed = cli("scan", "x.npy", "--subarray", 10, "--forward-backward", "--format", "json")
    found = sorted(row["azimuth_deg"] for row in json.loads(printed.stdout)["sources"])
    assert_allclose(found, angles, atol=0.3)


@pytest.mark.parametrize(("m", "spacing", "azimuth"), [(3, 1.93, 70), (4, 0.94, 108), (8, 1, 75)])
def test_every_grating_lobe_is_listed_and_marked(m, spacing, azimuth):
    found = scan(noisy(independent(10), waves(m, [azimuth], spacing)), spacing=spacing)
    cosines = np.cos(np.radians(azimuth)) + np.arange(4, -5, -1) / spacing
    expected = np.degrees(np.arccos(cosines[abs(cosines) < 1]))
    assert_allclose([row["azimuth_deg"] for row in found.sources()], expected, atol=0.2)
    assert {(row["source"], row["ambiguous"]) for row in found.sources()} == {(1, True)}
    assert repr(found).count("ambiguous") == len(expected)


@pytest.mark.parametrize("m", [3, 4, 8])
def test_one_source_fewer_than_the_elements(m):
    angles = np.linspace(30, 150, m - 1)
    assert_allclose(azimuths(noisy(independent(*[5] * (m - 1)), waves(m, angles))), angles, atol=1)


def test_a_weak_source_beside_a_jammer():
    samples = noisy(independent(1, 1000), waves(8, [60, 110]))
    assert_allclose(azimuths(samples), [60, 110], atol=0.3)


def test_weak_sources_and_uneven_noise():
    responses = waves(8, [50, 100])
    assert_allclose(azimuths(noisy(independent(0.4, 0.4), responses)), [50, 100], atol=1)
    noise = [1, 2, 0.5, 20, 1, 1.5, 0.7, 3]
    assert_allclose(azimuths(noisy(independent(10, 3), responses, noise)), [50, 100], atol=0.3)


@pytest.mark.parametrize("m", [4, 8, 16])
def test_calibration_errors_are_not_taken_for_echoes(m):
    for errors in 1 + 0.3 * gaussian(np.random.default_rng(m), 20, m):
        (row,) = scan(noisy(independent(30), waves(m, [70]) * errors)).sources()
        assert row["azimuth_deg"] == pytest.approx(70, abs=30 / m)


def test_a_dc_offset_is_no_source_unless_it_looks_like_one():
    samples = noisy(independent(3), waves(4, [60]))
    assert_allclose(azimuths(samples + np.array([30, 20j, 25, -10])), [60], atol=0.3)
    rows = scan(samples + 30 * waves(4, 120)).sources()
    assert [(round(row["azimuth_deg"]), row["constant"]) for row in rows] == [
        (120, True),
        (60, False),
    ]


def test_one_snapshot_no_noise_and_a_cube():
    assert_allclose(azimuths(waves(8, [60])), [60])
    assert_allclose(azimuths(independent(1, 2) @ waves(8, [60, 100])), [60, 100])
    cube = noisy(independent(10), waves(8, [60])).T.reshape(2, 4, -1)
    assert_allclose(azimuths(cube, axes="channels,channels,snapshots"), [60], atol=0.1)


def test_a_source_between_the_angles_of_a_steering_table():
    angles = np.arange(0.0, 181, 5)
    np.savez("table.npz", angles=angles, responses=waves(8, angles))
    samples = noisy(independent(30, 3), waves(8, [62.5, 101]))
    assert_allclose(azimuths(samples, steering_table="table.npz"), [62.5, 101], atol=0.3)
    angles = np.arange(0.0, 360, 10)
    ring = np.exp(2j * np.cos(np.radians(np.r_[angles, 355][:, np.newaxis] - 72 * np.arange(5))))
    np.savez("table.npz", angles=angles, responses=ring[:-1])
    samples = noisy(independent(10), ring[-1:])
    assert_allclose(azimuths(samples, steering_table="table.npz"), [355], atol=0.3)


def test_a_steering_table_in_radians_is_refused():
    angles, samples = np.arange(0.0, 181), noisy(independent(10), waves(4, [60]))
    np.savez("table.npz", azimuths=np.radians(angles), responses=waves(4, angles))
    with pytest.raises(InputError, match="seem to be radians"):
        scan(samples, steering_table="table.npz")
    np.savez("table.npz", azimuths=angles, responses=waves(4, angles))
    assert azimuths(samples, steering_table="table.npz") == [60]
    np.savez("table.npz", angle_deg=np.arange(-5.0, 6), responses=waves(4, angles[53:64]))
    assert azimuths(samples, steering_table="table.npz") == [2]


def test_it_finds_the_sources_and_their_powers():
    found = scan(received(8, 4000)[0])
    sources = sorted(found.sources(), key=lambda source: source["doa_deg"])
    assert_allclose([source["doa_deg"] for source in sources], [35, 80, 125], atol=0.2)
    assert_allclose([source["azimuth_deg"] for source in sources], [145, 100, 55], atol=0.2)
    expected = 10 * np.log10(np.array([100, 1.1, 100]) / 8)
    assert_allclose([source["capon_db"] for source in sources], expected, atol=0.5)
    assert not scan(gaussian(np.random.default_rng(0), 500, 8) * np.linspace(1, 1.5, 8)).sources()


def test_it_shows_a_bad_channel_and_an_offset(cli):
    samples = received(6, 4000)[0] * [1, 1, 0, 1, 2, 1] + [0, 30j, 0, 0, 0, 0]
    np.save("x.npy", samples)
    found = scan("x.npy")
    assert found.live.tolist() == [True, True, False, True, True, True]
    assert_allclose(found.dc_offset, samples.mean(axis=0))
    assert_allclose(10 ** (found.level_db / 10), samples.var(axis=0))
    outcome = cli("scan", "x.npy", "--remove-dc")
    assert "left out" in outcome.stdout and "--azimuth-deg" in outcome.stdout
    assert Path("results/x_scan.png").stat().st_size > 5000


@pytest.mark.parametrize("form", ["table", "csv", "json", "latex", "markdown"])
def test_noise_alone_in_every_format(cli, form):
    np.save("x.npy", gaussian(np.random.default_rng(0), 500, 4))
    assert "No source" in cli("scan", "x.npy", "--format", form, "-o", "spectra.csv").stderr
    assert "Capon" in Path("spectra.csv").read_text()


def test_a_line_along_y_shows_each_source_once():
    positions = [[0, 0.5 * k] for k in range(8)]
    found = scan(received(8, 4000)[0], array={"positions": positions})
    assert_allclose(sorted(found.azimuth_deg[found.peaks]), [-55, -10, 35], atol=0.2)


def test_it_draws_into_the_callers_axes():
    found, axes = scan(received(8, 500)[0]), Figure().subplots()
    assert found.plot(ax=axes) is axes.figure
    assert_allclose(axes.lines[0].get_ydata(), found.capon_db)
    assert len(found.plot(width=88).axes) == 2 and "Capon" in repr(found)


@pytest.mark.parametrize(
    "arguments",
    [
        {"recording": None},
        {"recording": []},
        {"recording": ["x.npy", 3]},
        {"recording": np.ones(4)},
        {"rig": 3},
        {"sources": "many"},
        {"sources": 4},
        {"subarray": 5},
        {"subarray": 3, "array": "circular"},
        {"subarray": 3, "drop_channels": 1},
        {"forward_backward": True, "array": "circular"},
        {"snapshots": slice(3)},
        {"spacing": [1]},
        {"use_channels": {"a": 1}},
        {"spcing": 0.4},
    ],
    ids=str,
)
def test_wrong_arguments_raise_input_error(arguments):
    with pytest.raises(InputError):
        scan(**{"recording": received(4, 100)[0]} | arguments)


@pytest.mark.parametrize(("name", "look"), [("rfsoc_minus40", 55.5), ("rfsoc_plus20", 119.5)])
def test_the_tone_of_a_real_capture(name, look):
    (source,) = scan(real_data(f"{name}.mat")).sources()
    assert source["doa_deg"] == pytest.approx(look, abs=0.5)


@pytest.mark.parametrize("azimuth", [60, 120])
def test_one_source_on_a_switched_array(azimuth):
    found = azimuths(real_data(f"ble_{azimuth}.npy"), rig=real_data("ble_rig.yaml"))
    assert found == [pytest.approx(azimuth, abs=6)]


def test_the_peaks_of_a_sonar_recording():
    found = scan(real_data("submarine.mat"), spacing=0.169173)
    assert_allclose(found.doa_deg[found.peaks], [127.53, 31.78], atol=0.05)
    music = found.doa_deg[peaks(found.music_db, circular=False)[:2]]
    assert_allclose(sorted(music), [36.03, 126.96], atol=0.5)  # root-MUSIC's
