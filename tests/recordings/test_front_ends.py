"""The front ends: any algorithm runs in each bin or on taps, however the samples are split."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim import Beamformer, InputError, beamform, plugin
from smcg_sim.algorithms.registry import BUILT_IN
from smcg_sim.core.settings import name_of
from smcg_sim.recordings.stft import Analysis, Stft

# A line of 4 at half the carrier's wavelength, with a band of 20%.
RADIO = {"frequency_hz": 1e9, "sample_rate_hz": 2e8, "array": {"elements": 4, "spacing": 0.1499}}
AIR = {"sample_rate_hz": 8000, "array": {"elements": 4, "spacing": 0.04}}


def plane_wave(seed, azimuth_deg, count, is_real=False):
    """Return a white waveform at the centre of RADIO's or AIR's array, and at its elements."""
    wave = np.random.default_rng(seed).normal(size=(count, 2)).view(complex)[:, 0] / np.sqrt(2)
    nearer = (np.arange(4) - 1.5) * np.cos(np.radians(azimuth_deg))
    f = np.fft.fftfreq(count)
    cycles = f * 8000 * 0.04 / 343 if is_real else (1e9 + 2e8 * f) * 0.1499 / 299_792_458
    heard = np.fft.ifft(np.fft.fft(wave) * np.exp(2j * np.pi * np.outer(nearer, cycles))).T
    return (wave.real, heard.real) if is_real else (wave, heard)


def jammed(count=6000, is_real=False, snr_db=0):
    """Return the signal, and samples with it at 70°, a jammer of 30 dB at 130°, and unit noise."""
    signal, heard = (10 ** (snr_db / 20) * x for x in plane_wave(0, 70, count, is_real))
    noise = np.random.default_rng(2).normal(size=(count, 8)).view(complex) / np.sqrt(2)
    jammer = 10**1.5 * plane_wave(1, 130, count, is_real)[1]
    return signal, heard + jammer + (noise.real if is_real else noise)


def error_db(y, signal):
    """Return the error's power over the signal's, once the algorithm has settled."""
    part = slice(len(y) // 2, -200)
    return 10 * np.log10(np.mean(abs(y - signal)[part] ** 2) / np.mean(abs(signal) ** 2))


FRONT_ENDS = {"real": AIR | {"frame_ms": 8}, "subbands": RADIO | {"subbands": 18}}
FRONT_ENDS |= {"taps": RADIO | {"taps": 4}}


@pytest.mark.parametrize("kind", FRONT_ENDS)
@pytest.mark.parametrize("reference", [None, 3])
def test_the_output_is_the_wave_at_the_centre_or_at_the_reference_channel(kind, reference):
    wave, heard = plane_wave(0, 30, 2000, kind == "real")
    options = FRONT_ENDS[kind] | {"azimuth_deg": 30, "reference_channel": reference}
    y = beamform(heard, algorithm="das", **options).output
    assert y.shape == wave.shape and y.dtype == wave.dtype
    assert error_db(y, wave if reference is None else heard[:, reference]) < -18


@pytest.mark.parametrize("front_end", [{"subbands": 32}, {"taps": 5}], ids=str)
@pytest.mark.parametrize("name", ["default", "rls"])
def test_a_wideband_jammer_is_nulled(front_end, name):
    signal, x = jammed(3000)
    y = beamform(x, algorithm=name, azimuth_deg=70, **RADIO, **front_end).output
    assert error_db(y, signal) < -4  # the noise alone would leave −6 dB


def test_taps_keep_frosts_constraints_and_their_weights_give_the_response():
    out = beamform(jammed()[1], algorithm="rls", azimuth_deg=70, taps=5, **RADIO)
    cycles = np.outer(out.frequency_hz * 0.1499 / 299_792_458, np.arange(4) - 1.5)[7:-7]
    look, jammer = (
        np.vecdot(out.weights[7:-7], np.exp(2j * np.pi * cycles * np.cos(np.radians(angle))))
        for angle in (70, 130)
    )
    assert_allclose(look, 1, atol=1e-3)
    assert abs(jammer).max() < 0.03


@pytest.mark.parametrize("front_end", [{"subbands": 32}, {"taps": 5}], ids=str)
def test_power_inversion_needs_no_array(front_end):
    _, x = jammed(snr_db=-20)
    wide = smcg_sim.apply(x, reference_channel=1, sample_rate_hz=2e8, **front_end)
    narrow = smcg_sim.apply(x, reference_channel=1)
    assert wide.algorithm == narrow.algorithm == ["rls"]
    assert_allclose(narrow.weights[0, 1], 1)
    assert np.mean(abs(wide.output[0, 3000:-200]) ** 2) < 1.6  # from 1000; the least is 4/3
    assert len(wide.plot().axes) == 4  # two spectrograms, with their colour bars


def test_each_bin_gives_what_the_algorithm_gives_on_that_stream_alone():
    x, options = jammed(1500)[1], RADIO | {"subbands": 18, "azimuth_deg": 70}
    x[700:800] = x[1450:] = 0
    spectra = Analysis(Stft(18, is_real=False))(x)
    steering = smcg_sim.apply(x, algorithm="das", **options).steering
    for name in ("rls", "sm-cg", "smi"):
        out = Beamformer(algorithm=name, **options).process(x)
        for k in (0, 17):
            alone = beamform(spectra[k], steering[k], name)
            assert_array_equal(out.updated[k], alone.updated)
            assert_allclose(out.weights[k], alone.weights, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((kind, name) for kind in FRONT_ENDS for name in ("rls", "sm-cg")),
        ("real", "masked"),
        ("real", "superdirective"),
        ("subbands", "weighted-mpdr"),
    ],
)
def test_any_split_and_any_copy_give_the_same_bits(kind, name):
    x = jammed(12000, kind == "real")[1]
    x[:100] = x[3000:3300] = x[5000:, 2] = 0  # a late start, a gap, and a channel that dies
    options = FRONT_ENDS[kind] | {"algorithm": name, "azimuth_deg": 70}
    whole, stream, parts = beamform(x, **options), Beamformer(**options), []
    for block in np.split(x, [0, 1, 2, 50, 131, 132, 3100, 7001]):
        parts.append(stream.process(block).output)
        stream = pickle.loads(pickle.dumps(copy.copy(stream)))
    assert_array_equal(np.concatenate([*parts, stream.finish().output]), whole.output)
    assert np.isfinite(whole.output).all()
    with pytest.raises(InputError, match=r"finish\(\) has ended this stream"):
        stream.process(x)


def test_a_causal_method_lags_by_less_than_a_frame():
    x = jammed(1000, is_real=True)[1]
    for name in ("rls", "superdirective"):
        stream = Beamformer(algorithm=name, azimuth_deg=70, **FRONT_ENDS["real"])
        assert len(stream.process(x).output) > 1000 - 64


@pytest.mark.parametrize("kind", [x for x in BUILT_IN if x().needs_geometry], ids=name_of)
def test_a_method_that_needs_the_geometry_runs_in_bins_and_is_refused_on_taps(kind):
    x, look = jammed(200, is_real=True)[1], {"algorithm": name_of(kind), "azimuth_deg": 70}
    assert np.isfinite(beamform(x, **look, **AIR, frame_ms=2).output).all()
    with pytest.raises(InputError, match="cannot work on taps"):
        Beamformer(**look, **FRONT_ENDS["taps"])


def test_a_plug_in_runs_unchanged_and_may_take_an_audio_methods_name():
    @plugin.register
    class Loaded(plugin.Batch):
        type: str = "superdirective"
        every: int = 100

        def weights(self, data):
            X = data.snapshots
            v = np.linalg.solve(X.T @ X.conj() / len(X) + np.eye(data.elements), data.steering)
            return v / np.vdot(data.steering, v)

    signal, x = jammed()
    for front_end in ({"subbands": 32}, {"taps": 5}):
        y = beamform(x, algorithm="superdirective", azimuth_deg=70, **RADIO, **front_end).output
        assert error_db(y, signal) < -4


@pytest.mark.parametrize("front_end", [{"subbands": 18}, {"taps": 3}, {"taps": 4}], ids=str)
def test_symbols_go_through_the_front_end_too(front_end):
    signal, x = jammed(snr_db=10)
    options = RADIO | front_end | {"algorithm": "trained-rls", "azimuth_deg": 70}
    assert error_db(beamform(x, symbols=signal, **options).output, signal) < -12


def test_divergence_in_many_bins_is_one_warning(caplog):
    algorithms = [{"type": "sg", "step": 10}, "das"]
    x, options = jammed(is_real=True)[1], FRONT_ENDS["real"]
    out = smcg_sim.apply(x, "out.wav", algorithm=algorithms, azimuth_deg=70, **options)
    assert caplog.text.count("diverged") == 1 and "of 33 sub-bands" in caplog.text
    assert out.failed_at[0] and not out.failed_at[1]
    assert not out.output[0, -1000:].any() and out.output[1, -1000:].all()


def test_frequencies_outside_the_band_are_removed():
    tones = np.cos(2 * np.pi * np.outer(np.arange(4000) / 8000, [500, 2000, 3500]))
    x = np.tile(tones.sum(axis=1, keepdims=True), 4)
    out = beamform(x, algorithm="das", azimuth_deg=90, band_hz=(1000, 3000), **AIR)
    assert out.frequency_hz[[0, -1]].tolist() == [1000, 3000]
    assert_allclose(out.output[600:-600], tones[600:-600, 1], atol=1e-3)


def test_smoothing_works_in_each_bin():
    signal, x = jammed()
    options = RADIO | {"subbands": 32, "forward_backward": True, "algorithm": "rls"}
    assert error_db(smcg_sim.apply(x, azimuth_deg=70, **options).output[0], signal) < -4


def test_a_wideband_file_opens_in_xarray_and_keeps_no_updates(cli):
    import xarray

    np.save("x.npy", jammed(1000)[1])
    radio = "--frequency-hz", 1e9, "--sample-rate-hz", 2e8, "--spacing", 0.15, "--azimuth-deg", 70
    cli("apply", "x.npy", *radio, "--taps", 3, "--algorithm", "rls", "-o", "out.h5")
    assert "96.7%" in cli("show", "out.h5").stdout  # the filters take 33 snapshots to fill
    with xarray.open_dataset(Path("out.h5"), engine="h5netcdf") as stored:
        assert stored.weights_real.dims == ("algorithm", "frequency", "channel")
    with pytest.raises(InputError, match="does not keep `updated`"):
        _ = smcg_sim.apply("x.npy", reference_channel=0, sample_rate_hz=1, taps=3).updated


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"subbands": 16, "sample_rate_hz": None}, "give `sample_rate_hz`"),
        ({"subbands": 16, "frequency_hz": None}, "needs its carrier"),
        ({"subbands": 16, "frequency_hz": 1000}, "give both in Hz"),
        ({"subbands": 16, "array": {"spacing": 15}}, "are in metres"),
        ({"taps": 3, "array": {"spacing": 150}}, "are in metres"),
        ({"subbands": 3}, "at least 4"),
        ({"frame_ms": 64}, "makes it 4 to 65536"),
        ({"band_hz": "0:1e6"}, "needs `subbands`"),
        ({"subbands": 16, "band_hz": "1e9:2e9"}, "about the carrier"),
        ({"taps": 3, "subarray": 3}, "not work with `taps`; use `subbands`"),
        ({"taps": 3, "algorithm": "masked"}, "across the bins"),
        ({"algorithm": "superdirective"}, "across the bins"),
        ({"taps": 3, "learn_steering": True}, "`learn_steering` needs"),
        ({"subbands": 16, "output": "out.wav"}, "IQ is complex"),
        ({"reference_channel": 4}, "not among the 4 channels"),
        ({"frequency_hz": None, "wave_speed": 1500}, "give `frequency_hz` too"),
    ],
    ids=str,
)
def test_bad_options_for_iq_are_explained(options, advice):
    with pytest.raises(InputError, match=advice):
        smcg_sim.apply(jammed(100)[1], azimuth_deg=70, **RADIO | options)


def test_sizes_past_their_limits_are_refused():
    with pytest.raises(InputError, match="8 channels × 200 taps is over the limit"):
        Beamformer(array={"elements": 8}, reference_channel=0, sample_rate_hz=1, taps=200)
    for elements, advice in {65: "limit of 64 channels", 200: "over the limit"}.items():
        array = {"elements": elements, "spacing": 0.01}
        with pytest.raises(InputError, match=advice):
            Beamformer(array=array, azimuth_deg=90, sample_rate_hz=16000)


def test_beamform_names_what_real_samples_need():
    x = jammed(100, is_real=True)[1]
    for samples, options, advice in [
        (x, {"array": AIR["array"]}, "give `sample_rate_hz`"),
        (x[:, 0], AIR, "mono"),
        (x * 1j, AIR, "are complex"),
        (x, AIR | {"sample_rate": 8000}, "did you mean sample_rate_hz"),
        (x, AIR | {"steering": np.ones(4)}, r"vector for each: \(257, 4\)"),
    ]:
        with pytest.raises(InputError, match=advice):
            beamform(samples, azimuth_deg=70, **options)
