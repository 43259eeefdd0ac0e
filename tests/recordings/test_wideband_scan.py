"""`scan` on real samples and on wideband IQ."""

import json

import numpy as np
import pytest
import soundfile
from helpers import gaussian, real_data
from numpy.testing import assert_allclose

from smcg_sim import InputError, scan
from smcg_sim.recordings.example import ARRAY, RATE_HZ, talkers

LINE = np.arange(8) - 3.5
SONAR = {"spacing": 0.5, "wave_speed": 1500, "sample_rate_hz": 3000}
RADIO = {"spacing": 0.15, "frequency_hz": 1e9, "sample_rate_hz": 4e8, "subbands": 64}


def delayed(signals, azimuths, seconds, rate, carrier=0):
    """Plane waves on the line, whose neighbours are so many seconds apart, in unit noise."""
    hz = carrier + np.fft.fftfreq(len(signals), 1 / rate)
    leads = seconds * np.outer(np.cos(np.radians(azimuths)), LINE)
    responses = np.exp(2j * np.pi * hz[:, None, None] * leads)
    x = np.fft.ifft(np.einsum("fs,fsm->fm", np.fft.fft(signals, axis=0), responses), axis=0)
    noise = gaussian(np.random.default_rng(1), *x.shape)
    return x + noise if carrier else x.real + np.sqrt(2) * noise.real


def column(found, key):
    return [row[key] for row in found.sources()]


def test_finds_two_talkers_in_a_room_and_none_of_their_echoes():
    array = {"type": "circular", "radius": ARRAY.radius}
    both = scan(talkers().sum(axis=0), array=array, sample_rate_hz=RATE_HZ)
    assert_allclose(sorted(column(both, "azimuth_deg")), [60, 180], atol=3)
    one = scan(talkers()[1], array=array, sample_rate_hz=RATE_HZ)
    assert_allclose(column(one, "azimuth_deg"), [60], atol=3)


def test_finds_steady_jammers_that_differ_by_30_db_with_their_powers():
    signals = gaussian(np.random.default_rng(0), 20000, 3) * [100, 10, 3.16]
    found = scan(delayed(signals, [40, 125, 80], 0.15 / 3e8, 4e8, 1e9), **RADIO)
    assert_allclose(column(found, "azimuth_deg"), [40, 125, 80], atol=0.3)
    assert_allclose(column(found, "power_db"), [40, 20, 10], atol=1)


def test_finds_a_tone_that_fills_a_few_bins():
    tone = 2 * np.cos(2 * np.pi * 1203 / 3000 * np.arange(30000))[:, np.newaxis]
    found = scan(delayed(tone, [65], 0.5 / 1500, 3000) + 50, **SONAR)  # with a DC offset
    assert_allclose(column(found, "azimuth_deg"), [65], atol=0.3)
    assert_allclose(column(found, "power_db"), [3], atol=0.5)


def test_a_strong_source_in_short_frames_is_listed_once():
    rng = np.random.default_rng(0)
    wave = 100 * rng.normal(size=1202)
    x = np.column_stack([wave[k : k + 1200] for k in range(3)]) + rng.normal(size=(1200, 3))
    found = scan(x, spacing=0.08, sample_rate_hz=8000, frame_ms=8)
    assert_allclose(column(found, "azimuth_deg"), [np.degrees(np.arccos(343 / 640))], atol=1)


def test_a_band_chooses_its_sources():
    tones = 2 * np.cos(2 * np.pi * np.outer(np.arange(30000), [0.2, 0.4]))
    found = scan(delayed(tones, [65, 120], 0.5 / 1500, 3000), band_hz=(1000, 1400), **SONAR)
    assert_allclose(column(found, "azimuth_deg"), [120], atol=0.3)
    assert_allclose(column(found, "power_db"), [3], atol=0.5)


@pytest.mark.parametrize("is_diffuse", [False, True])
def test_noise_is_no_source(is_diffuse):
    hz, rng = np.fft.rfftfreq(30000, 1 / 3000), np.random.default_rng(0)
    coherence = np.sinc(hz[:, None, None] / 1500 * abs(LINE[:, None] - LINE)) * is_diffuse
    spectra = np.linalg.cholesky(coherence + 1e-3 * np.eye(8)) @ gaussian(rng, len(hz), 8, 1)
    noise = np.fft.irfft(spectra[..., 0], axis=0)
    assert not scan(noise, **SONAR).sources()
    assert len(scan(noise, sources=1, **SONAR).sources()) == 1


@pytest.mark.parametrize(("rate", "rows"), [(1e6, 2), (4e8, 1)])
def test_only_a_wide_band_tells_a_grating_lobe_from_its_source(rate, rows):
    x = delayed(10 * gaussian(np.random.default_rng(0), 20000, 1), [50], 0.3 / 3e8, rate, 1e9)
    found = scan(x, **RADIO | {"spacing": 0.3, "sample_rate_hz": rate, "subbands": 32})
    assert column(found, "source") == [1] * rows
    assert min(column(found, "azimuth_deg")) == pytest.approx(50, abs=0.3)


@pytest.mark.parametrize(
    ("options", "message"), [({"subarray": 4}, "leave out"), ({"snapshots": ":500"}, "longer")]
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        scan(np.random.default_rng(0).normal(size=(9000, 8)), **SONAR, **options)


@pytest.mark.parametrize("name", ["lab", "hall-a", "usb-near", "usb-far"])
def test_recorded_talkers(name):
    folder = real_data(f"audio/{name}/scene.json").parent
    facts = json.loads((folder / "scene.json").read_text())
    (target, rate), (rest, _) = (soundfile.read(folder / f"{x}.wav") for x in ("target", "rest"))
    found = scan(target + rest, array={"positions": facts["positions"]}, sample_rate_hz=rate)
    true = sorted(azimuth for azimuth, _ in [facts["look"], *facts["others"]])
    assert_allclose(sorted(column(found, "azimuth_deg")), true, atol=3)
