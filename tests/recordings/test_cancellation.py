"""A cancelled signal is noticed, a nulled interferer is not, and `apply` keeps the signal."""

import numpy as np
import pytest
from helpers import gaussian, line_steering, real_data
from numpy.testing import assert_allclose
from scipy.io import loadmat

from smcg_sim import Beamformer, beamform
from smcg_sim.recordings import applied

CAPTURES = [("rfsoc_minus40.mat", 55.5), ("rfsoc_plus20.mat", 119.5)]
WARNING = "cancels the source in the look direction"


def drawn_scene(seed, has_signal, error):
    """Interferers lie outside the main beam. `error` is the spread of the channels' log gains."""
    rng = np.random.default_rng([seed, 7])
    m, look, count = rng.choice([4, 6, 8, 16]), rng.uniform(40, 140), rng.choice([500, 3000])
    a, others = line_steering(m, look), line_steering(m, rng.uniform(0, 180, 50))
    others = others[abs(others @ a.conj()) ** 2 < 0.3][: rng.integers(not has_signal, m // 2 + 1)]
    responses = np.vstack([a, others]) * np.exp(error * gaussian(rng, m))
    waves = gaussian(rng, count, len(responses)) * 10 ** rng.uniform(1, 2.5, len(responses))
    waves[:, 0] *= has_signal
    return waves @ responses + gaussian(rng, count, m), a, look, waves[:, 0]


def verdicts(caplog, has_signal, error, with_geometry, seeds=range(60)):
    """Whether each scene drew the warning, and the output's true gain on the signal."""
    found = []
    for seed in seeds:
        samples, a, look, signal = drawn_scene(seed, has_signal, error)
        caplog.clear()
        name = ("sm-cg-auto", "rls")[seed % 2]
        output = beamform(samples, a, name, look_deg=look if with_geometry else None).output
        gain = abs(np.vdot(signal, output) / np.vdot(signal, signal)) ** 2 if has_signal else 1
        found.append((WARNING in caplog.text, gain))
    return np.array(found).T


@pytest.mark.parametrize("with_geometry", [True, False])
@pytest.mark.parametrize(("has_signal", "error"), [(True, 0), (False, 0), (False, 0.1)])
def test_rightly_nulled_interferers_draw_no_warning(caplog, has_signal, error, with_geometry):
    warned, gains = verdicts(caplog, has_signal, error, with_geometry)
    assert gains.min() > 0.7 and not warned.any()


@pytest.mark.parametrize(("with_geometry", "share"), [(True, 1), (False, 0.8)])
def test_a_cancelled_signal_draws_one(caplog, with_geometry, share):
    warned, gains = verdicts(caplog, True, 0.15, with_geometry)
    assert np.sum(gains < 0.25) >= 20
    assert warned[gains < 0.25].mean() >= share and not warned[gains > 0.7].any()


def test_a_stream_of_small_blocks_is_warned_once_and_a_gain_is_no_loss(caplog):
    rng, a = np.random.default_rng(0), np.ones(4)
    noise, signal = gaussian(rng, 6000, 4), 50 * gaussian(rng, 6000, 1)
    beamform(signal * a + noise, a, {"type": "rls", "gain": 0.1})
    assert WARNING not in caplog.text
    beamformer = Beamformer(a, "rls")
    for block in np.split(signal * [1, 0.8, 1.2, 0.9j**0.2] + noise, 600):
        beamformer.process(block)
    assert caplog.text.count(WARNING) == 1 and "robust-auto" in caplog.text


def test_the_warning_covers_a_wide_beam_and_no_more(caplog):
    """12° is within the beam of 4 elements, and a sidelobe away on 16."""
    rng = np.random.default_rng(0)
    for m, is_warned in (4, True), (16, False):
        caplog.clear()
        samples = 100 * gaussian(rng, 4000, 1) * line_steering(m, 102) + gaussian(rng, 4000, m)
        beamform(samples, algorithm="rls", look_deg=90)
        assert (WARNING in caplog.text) == is_warned


def snr_db(weights, samples):
    """With one source, its response is the principal eigenvector."""
    values, vectors = np.linalg.eigh(samples.T @ samples.conj())
    gain = abs(np.vdot(weights, vectors[:, -1])) ** 2 / np.vdot(weights, weights).real
    return 10 * np.log10((values[-1] / values[:-1].mean() - 1) * gain)


@pytest.mark.parametrize(("name", "look"), CAPTURES)
def test_the_default_keeps_the_tone_of_a_real_capture(cli, name, look):
    samples = loadmat(path := real_data(name))["rawData"]
    notices = cli("apply", path, "--doa-deg", look, "-o", "out.h5").stderr
    assert WARNING not in notices
    out = applied.load("out.h5")
    assert snr_db(out.weights[0], samples) > snr_db(out.steering, samples) - 2
    assert out.summary()[0]["against_das_db"] > -2


@pytest.mark.parametrize(("name", "look"), CAPTURES)
def test_a_chosen_algorithm_runs_as_asked_and_is_warned_of(cli, caplog, name, look):
    samples, a = loadmat(path := real_data(name))["rawData"], 2 * line_steering(4, look)
    expected = beamform(samples, a, "sm-cg-auto").weights
    assert WARNING in caplog.text
    chosen = "--algorithm", "sm-cg-auto", "--algorithm", "das", "--set", "remove_dc=false"
    notices = cli("apply", path, "--doa-deg", look, *chosen, "-o", "out.h5").stderr
    assert notices.count(WARNING) == 1
    assert_allclose(applied.load("out.h5").weights[0], expected, atol=1e-6)


@pytest.mark.parametrize(("name", "look"), CAPTURES)
def test_an_interferer_does_not_hide_a_captures_cancellation(caplog, name, look):
    samples, rng = loadmat(real_data(name))["rawData"], np.random.default_rng(0)
    for angle in (angle for angle in range(5, 180, 15) if abs(angle - look) > 25):
        caplog.clear()
        jammed = samples + np.outer(2e4 * gaussian(rng, len(samples)), line_steering(4, angle))
        beamform(jammed, line_steering(4, look), "sm-cg-auto", look_deg=look)
        assert WARNING in caplog.text, angle


@pytest.mark.parametrize(("name", "look"), CAPTURES)
def test_the_default_keeps_a_captures_tone_and_nulls_an_added_interferer(cli, name, look):
    samples, d = loadmat(real_data(name))["rawData"], 2 * line_steering(4, 180 - look)
    np.save("x.npy", samples + np.outer(1e4 * gaussian(np.random.default_rng(0), len(samples)), d))
    cli("apply", "x.npy", "--doa-deg", look, "-o", "out.h5")
    (w,) = applied.load("out.h5").weights
    tone = np.mean(abs(samples @ w.conj()) ** 2)
    assert snr_db(w, samples) > 38 and abs(1e4 * np.vdot(w, d)) ** 2 < 1e-3 * tone
