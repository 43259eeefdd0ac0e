"""--calibration, which `scan` and `apply` share."""

from pathlib import Path

import numpy as np
import pytest
from helpers import gaussian, line_steering
from numpy.testing import assert_allclose
from writers import read, sigmf_files, written

from smcg_sim import InputError, scan

ERRORS = np.array([1, 2, 0.5, 1]) * np.exp(1j * np.radians([0, 70, 110, -90]))


def capture(*azimuths, seed=0, errors=ERRORS):
    """Sources at an SNR of 20 dB, through a receiver with unequal channels."""
    rng, responses = np.random.default_rng(seed), 2 * line_steering(4, azimuths).conj()
    return (10 * gaussian(rng, 4000, len(azimuths)) @ responses + gaussian(rng, 4000, 4)) * errors


@pytest.fixture(autouse=True)
def files():
    np.save("x.npy", capture(60))
    np.save("boresight.npy", capture(90, seed=1))


def azimuth(recording="x.npy", **options):
    (source,) = scan(recording, **options).sources()
    return source["azimuth_deg"]


def test_it_restores_the_samples():
    assert_allclose(read("x.npy", calibration="boresight.npy"), capture(60, errors=1), rtol=0.01)
    assert azimuth(capture(60), calibration=Path("boresight.npy")) == pytest.approx(60, abs=0.2)


@pytest.mark.parametrize(
    ("samples", "options"),
    [
        (capture(40), {"calibration_azimuth_deg": 40}),
        (capture(90) + np.array([20, -20j, 5, 30]), {}),
        (capture(90) + 4 * gaussian(np.random.default_rng(5), 4000, 4) * [0, 0, 1, 0], {}),
        (capture() + 10 * ERRORS, {}),
        (ERRORS, {}),
    ],
    ids=["off broadside", "DC offset", "noisy channel", "carrier at 0 Hz", "one vector"],
)
def test_other_captures(samples, options):
    np.save("c.npy", samples)
    assert azimuth(calibration="c.npy", **options) == pytest.approx(60, abs=0.3)


def test_the_capture_has_the_recordings_channels():
    for name in "x.npy", "boresight.npy":
        samples = np.load(name)
        np.save(name, np.c_[samples[:, 2], samples[:, 0].conj(), 0 * samples[:, 0], samples[:, 3]])
    options = {"use_channels": "1,2,0,3", "conjugate": "1", "calibration": "boresight.npy"}
    with pytest.raises(InputError, match=r"drop.channels\W+2"):
        scan("x.npy", **options)
    assert azimuth(drop_channels="2", **options) == pytest.approx(60, abs=0.2)


def test_the_samples_are_matched_to_a_steering_table():
    angles = np.arange(0.0, 181)
    np.savez("table.npz", angles=angles, responses=line_steering(4, angles).conj() * [1, 1j, 3, -1])
    assert azimuth(calibration="boresight.npy", steering_table="table.npz") == 60


def test_a_splitter_calibrates_a_circular_array():
    response = np.exp(2j * np.pi * 0.3 * np.cos(np.radians(200 - 90 * np.arange(4))))
    options = {"array": {"type": "circular", "radius": 0.3}, "calibration_elevation_deg": 90}
    found = azimuth(capture(90) * response, calibration="boresight.npy", **options)
    assert found == pytest.approx(200, abs=0.3)


def test_apply_calibrates_the_recording_and_its_training(cli):
    np.save("x.npy", capture(60, 120))
    np.save("jammer.npy", capture(120, seed=2))
    options = "--calibration boresight.npy --azimuth-deg 60 --algorithm rls --train jammer.npy"
    cli("apply", "x.npy", *options.split(), "-o", "out.h5")
    signal = 10 * gaussian(np.random.default_rng(0), 4000, 2)[:, 0]
    assert np.mean(abs(written()[0] - signal) ** 2) < 0.3  # the noise alone gives 0.25


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (capture(), "no source stands above its noise"),
        (capture(90, 40), "second source"),
        (capture(90)[:, :3], "3 channels, and the recording has 4"),
        (0 * capture(90), "only zeros"),
        (capture(90) * [1, np.nan, 1, 1], "not finite"),
    ],
    ids=range(5),
)
def test_a_capture_that_cannot_calibrate(samples, cause):
    np.save("c.npy", samples)
    with pytest.raises(InputError, match=cause):
        scan("x.npy", calibration="c.npy")


def test_a_capture_at_another_carrier():
    for name, carrier in ("x", 915e6), ("c", 868e6):
        sigmf_files(name, 10 * capture(90).view(float), captures=[{"core:frequency": carrier}])
    with pytest.raises(InputError, match="868 MHz is not the recording's"):
        scan("x.sigmf-meta", calibration="c.sigmf-meta")


def test_a_calibration_angle_from_broadside_is_refused_for_a_line():
    np.save("capture.npy", np.outer(np.exp(1j * np.arange(200)), np.ones(4)))
    with pytest.raises(InputError, match="`calibration_azimuth_deg` runs from 0 to 180"):
        scan("capture.npy", calibration="capture.npy", calibration_azimuth_deg=-20)
