import numpy as np
import pytest

from smcg_sim.recordings.stft import Analysis, Stft, Synthesis

KINDS = [Stft(64, True), Stft(30, True), Stft(16, False), Stft(7, False), Stft(4, False)]


def noise(stft, count=1000):
    values = np.random.default_rng(0).normal(size=(count, 6))
    return values if stft.is_real else values.view(complex) / np.sqrt(2)


def round_trip(stft, blocks):
    analysis, synthesis = Analysis(stft), Synthesis(stft)
    return np.hstack([synthesis(analysis(block).transpose(2, 0, 1)) for block in blocks]).T


@pytest.mark.parametrize("stft", KINDS)
def test_the_inverse_restores_the_samples_however_they_are_split(stft):
    x = noise(stft)
    whole = round_trip(stft, [x])
    assert len(whole) == len(x) // stft.hop * stft.hop
    np.testing.assert_allclose(whole[stft.overlap :], x[: len(whole) - stft.overlap], atol=1e-13)
    assert np.array_equal(round_trip(stft, np.split(x, [0, 1, 3, 20, 21, 50, 500])), whole)


@pytest.mark.parametrize("stft", KINDS)
def test_a_tone_is_in_its_bin_and_noise_keeps_its_power(stft):
    tone = np.exp(2j * np.pi * stft.frequencies[3] * np.arange(500))[:, np.newaxis]
    spectra = Analysis(stft)(tone.real if stft.is_real else tone)
    assert abs(spectra[:, -1, 0]).argmax() == 3
    spectra = Analysis(stft)(noise(stft, 20000))
    assert np.mean(abs(spectra) ** 2) == pytest.approx(1, abs=0.02)
