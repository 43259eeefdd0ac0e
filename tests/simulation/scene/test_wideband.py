"""Wideband scenes, against covariances that are written out here in closed form."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from helpers import ANYWHERE, assert_identical, gaussian, saved

import smcg_sim
from smcg_sim.algorithms.registry import BUILT_IN
from smcg_sim.arrays.taps import frost_basis, presteering_delays, presteering_filters
from smcg_sim.bench import bench
from smcg_sim.core.errors import InputError
from smcg_sim.core.settings import name_of
from smcg_sim.plugin import Batch, Perturbation, Waveform, register
from smcg_sim.simulation.bench import ranges
from smcg_sim.simulation.study.study import Study

M = 8
INVERSION = {"constraints": {"reference_element": 0}}
FRONT_ENDS = {
    "frost": {"taps": 3},
    "no presteering": {"taps": 3, "presteer": False},
    "inversion": {"taps": 3} | INVERSION,
    "bands": {"subbands": 3},
    "bands, no presteering": {"subbands": 3, "presteer": False},
    "bands, inversion": {"subbands": 3} | INVERSION,
    "bands, null": {"subbands": 3, "constraints": {"nulls_deg": [150]}},
}
SCANNING = ["reconstruction", "meps", "taper", "music-nulls", "self-calibration"]


def line(**changes):
    return {
        "runs": 1,
        "snapshots": 2,
        "array": {"elements": M},
        "bandwidth": 0.2,
        "desired": {"doa_deg": 70, "snr_db": 0},
        "interferers": [{"doa_deg": [40, 120], "inr_db": 40}],
        "algorithms": ["das"],
    } | changes


def run(settings, **options):
    return smcg_sim.run(settings, **{"workers": 1} | options)


def optima(**changes):
    result = run(line(**changes))
    return result.optimum_sinr_db[-1], result.constrained_optimum_sinr_db[-1]


def paths(doa):
    return np.cos(np.radians(doa)) * (np.arange(M) - (M - 1) / 2) / 2


def flat(doa, taps, low=-0.5, high=0.5, look=70, band=0.0, bandwidth=0.2):
    """The covariance of a source of power 1 from `low` to `high`, and its mean response."""
    lag = np.repeat(np.arange(taps) - (taps - 1) // 2, M)
    delay = np.tile(bandwidth * paths(doa), taps)
    steering = lag - np.tile(bandwidth * paths(look), taps)
    middle, t = (low + high) / 2, delay + steering
    cycles = np.tile(np.cos(np.radians(doa)) * np.arange(M) / 2, taps)
    a = np.exp(-2j * np.pi * (cycles + middle * delay + (middle - band) * steering)) / np.sqrt(M)
    width = high - low
    return np.outer(a, a.conj()) * np.sinc(width * (t[:, None] - t)), a * np.sinc(width * t)


def assert_alike(actual, expected, tolerance):
    """Compare covariances in every direction, and not only in those of the strong sources."""
    values, vectors = np.linalg.eigh(expected)
    whitening = vectors.conj().T / np.sqrt(values)[:, None]
    assert abs(whitening @ actual @ whitening.conj().T - np.eye(len(values))).max() < tolerance


# Frost's optimum for 1, 3 and 5 taps; that for 4, 16 and 64 bands; the best with no presteering.
OPTIMA = {
    0: [8.843] * 9,
    0.01: [8.554, 8.753, 8.787, 8.734, 8.832, 8.843, 8.535, 8.744, 8.778],
    0.05: [8.439, 8.651, 8.729, 8.540, 8.701, 8.827, 8.349, 8.618, 8.721],
    0.2: [7.243, 8.600, 8.734, 8.436, 8.537, 8.695, 6.893, 8.621, 8.737],
    0.5: [3.138, 8.661, 8.804, 7.533, 8.471, 8.557, -1.666, 7.374, 8.134],
}
# Power inversion with 1, 3 and 5 taps, and the best weights with 5.
INVERTED = {
    0: [-18.738, -18.738, -18.738, -14.492],
    0.002: [-20.829, -19.439, -19.141, -14.759],
    0.013: [-26.128, -20.706, -19.978, -15.502],
    0.05: [-36.804, -22.665, -20.786, -16.312],
}


@pytest.mark.parametrize("bandwidth", OPTIMA)
def test_the_optima_are_those_of_the_closed_form(bandwidth):
    found = [optima(bandwidth=bandwidth, taps=taps)[1] for taps in (1, 3, 5)]
    found += [optima(bandwidth=bandwidth, subbands=bands)[1] for bands in (4, 16, 64)]
    found += [optima(bandwidth=bandwidth, taps=taps, presteer=False)[0] for taps in (1, 3, 5)]
    assert found == pytest.approx(OPTIMA[bandwidth], abs=0.01)


@pytest.mark.parametrize(
    ("bandwidth", "limit"), [(0, 8.843), (0.01, 8.843), (0.05, 8.844), (0.2, 8.858), (0.5, 8.872)]
)
def test_many_bands_reach_the_distortionless_limit(bandwidth, limit):
    assert optima(bandwidth=bandwidth, subbands=2048)[1] == pytest.approx(limit, abs=0.01)


@pytest.mark.parametrize("bandwidth", INVERTED)
def test_power_inversion_has_the_sinr_of_the_closed_form(bandwidth):
    weak = {
        "array": {"elements": 4},
        "desired": {"doa_deg": 70, "snr_db": -20},
        "interferers": [{"doa_deg": [40, 120], "inr_db": 50}],
    }
    best, inverted = zip(
        *(optima(bandwidth=bandwidth, taps=taps, **weak, **INVERSION) for taps in (1, 3, 5)),
        strict=True,
    )
    assert [*inverted, best[-1]] == pytest.approx(INVERTED[bandwidth], abs=0.01)


def test_no_bandwidth_is_the_narrowband_scene_and_its_limit():
    settings = line(runs=3, snapshots=50, algorithms=["rls", "meps"], bandwidth=0)
    settings["mismatch"] = {"scattering": {"paths": 2}, "coupling": {"magnitude": 0.2}}
    plain = run({key: value for key, value in settings.items() if key != "bandwidth"})
    assert_identical(plain, run(settings | {"taps": 1, "subbands": 1, "presteer": False}))
    assert run(settings | {"bandwidth": 1e-12}).sinr_db == pytest.approx(plain.sinr_db, abs=1e-4)


@pytest.mark.parametrize(
    ("spectrum", "low", "high"),
    [
        (None, -0.5, 0.5),
        ({"width": 0.2, "centre": -0.3}, -0.4, -0.2),
        ({"width": 0, "centre": 0.25}, 0.25, 0.25),
        ({"width": 0, "centre": 0.25, "sweep_period": 20}, -0.3, -0.3),  # 9 steps of 0.05 on
    ],
)
def test_a_jammer_has_the_covariance_of_its_spectrum(spectrum, low, high):
    jammers = [{"doa_deg": 40, "inr_db": 40, "spectrum": spectrum}]
    settings = line(snapshots=10, interferers=jammers)
    signal, others = smcg_sim.replay(run(settings | {"taps": 4})).covariances()
    total, p = flat(70, 4)
    assert signal == pytest.approx(np.outer(p, p.conj()), abs=1e-5)
    expected = total + 1e4 * flat(40, 4, low, high)[0] + np.eye(4 * M) / M
    assert_alike(signal + others, expected, 0.01)

    totals = sum(smcg_sim.replay(run(settings | {"subbands": 3})).covariances())
    for actual, centre in zip(totals, (-1 / 3, 0, 1 / 3), strict=True):
        edges = centre - 1 / 6, centre + 1 / 6
        inside = np.clip([low, high], *edges)
        share = np.ptp(inside) / (high - low) if high > low else inside[0] == low
        jammer = 3 * share * 1e4 * flat(40, 1, *inside, band=centre)[0]
        assert_alike(actual, flat(70, 1, *edges, band=centre)[0] + jammer + np.eye(M) / M, 0.01)


def test_a_true_delay_line_has_the_same_covariance():
    """White sources and noise are delayed in the frequency domain, and then pass three taps."""
    rng, count, positions = np.random.default_rng(0), 2**16, np.outer(np.arange(M), [0.5, 0, 0])
    f, X = np.fft.fftfreq(count)[:, None], gaussian(rng, count, M)
    for doa, amplitude in (70, 1), (40, 3):
        carrier = np.exp(-1j * np.pi * np.cos(np.radians(doa)) * np.arange(M))
        X += amplitude * gaussian(rng, count, 1) * carrier * np.exp(-0.4j * np.pi * f * paths(doa))
    X *= np.exp(-2j * np.pi * f * presteering_delays(positions, 0.2, 70))
    x = np.fft.ifft(X, axis=0, norm="ortho") / np.sqrt(M)
    r = np.hstack([x[2:], x[1:-1], x[:-2]])
    jammer = [{"doa_deg": 40, "inr_db": 10 * np.log10(9)}]
    expected = sum(smcg_sim.replay(run(line(taps=3, interferers=jammer))).covariances())
    assert_alike(r.T @ r.conj() / len(r), expected, 0.04)


def test_the_presteering_filters_delay_the_middle_of_the_band():
    delays, f = np.array([-3.3, 0, 0.5, 1.25]), np.linspace(-0.45, 0.45, 301)[:, None]
    filters = presteering_filters(delays)
    response = np.exp(-2j * np.pi * f * (np.arange(len(filters)) - len(filters) // 2)) @ filters
    assert abs(response - np.exp(-2j * np.pi * f * delays)).max() < 10 ** (-70 / 20)


EVERY_PART = {
    "array": {"elements": 4, "element": {"cosine": 1}},
    "desired": {"doa_deg": 70, "snr_db": 10, "range": 9, "look_range": 12, "look_deg": 72},
    "interferers": [
        {"doa_deg": 40, "inr_db": {"uniform": [20, 30]}, "spread_deg": 1},
        {"doa_deg": 130, "inr_db": 25, "spectrum": {"width": 0.3, "centre": {"uniform": [0, 0.3]}}},
        {"doa_deg": 100, "inr_db": 20, "copy_of": 1},
    ],
    "modulation": "qpsk",
    "scale_db": {"uniform": [-20, 20]},
    "mismatch": {
        "gain_db": {"normal": 1},
        "position": {"normal": 0.02},
        "scattering": {"paths": 2},
        "coupling": {"magnitude": 0.2},
    },
}
COLOURED = {"noise": {"correlation": 0.8, "gain_db": {"normal": 2}}}


@pytest.mark.parametrize("noise", [{}, COLOURED], ids=["white", "coloured"])
@pytest.mark.parametrize("name", FRONT_ENDS)
def test_the_snapshots_have_the_covariance_that_they_are_scored_against(name, noise):
    count, algorithms = 20_000, [{"type": "smi", "loading": 0}]
    settings = line(**EVERY_PART, **FRONT_ENDS[name], **noise, snapshots=count, report_at=[count])
    settings |= {"algorithms": algorithms}
    result, data = run(settings), smcg_sim.export(settings)
    replay, size = smcg_sim.replay(result), data.snapshots.shape[-1]
    assert np.array_equal(replay.snapshots, data.snapshots[0])
    r, s = data.snapshots.reshape(count, -1, size), data.symbols.reshape(count, -1, 1)
    signal, others = (R.reshape(-1, size, size) for R in replay.covariances())
    for band, total in enumerate(signal + others):
        assert_alike(r[:, band].T @ r[:, band].conj() / count, total, 0.04)

    # The last weights, on the snapshots themselves: all that is not the symbols is noise.
    w = replay.weights[0, -1].reshape(-1, size)
    y = np.vecdot(w, r)[..., None]
    wanted = s * np.vdot(s, y) / np.vdot(s, s)
    measured = 20 * np.log10(np.linalg.norm(wanted) / np.linalg.norm(y - wanted))
    assert result.sinr_db.item() == pytest.approx(measured, abs=0.25)
    # They are also the weights that this Tᴴr gave.
    before = np.vecdot(replay.weights[0, -2].reshape(-1, size), r[-1])
    assert replay.output[0, -1] == pytest.approx(before.squeeze(), rel=1e-9)
    assert result.sinr_db.item() < result.optimum_sinr_db.item()


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_the_methods_reach_the_optima(name):
    algorithms = [{"type": "smi", "loading": 0}, {"type": "trained-rls", "forgetting": 1}]
    settings = line(**FRONT_ENDS[name], snapshots=10_000, report_at=[10_000], algorithms=algorithms)
    weak = {"doa_deg": 70, "snr_db": -10}  # power inversion would cancel a strong signal
    result = run(settings | {"modulation": "gaussian", "desired": weak}, runs=8)
    blind, trained = result.sinr_db[:, 0]
    assert blind == pytest.approx(result.constrained_optimum_sinr_db.item(), abs=0.15)
    assert trained < result.optimum_sinr_db.item()
    if name not in ("frost", "bands, null"):  # these hold a trained method to constraints too
        assert trained > result.optimum_sinr_db.item() - 0.05


def test_the_optima_of_bands_are_the_best_under_mismatch():
    """The bands are stacked into one vector, whose optimum is a generalised eigenvalue."""
    settings = line(subbands=3, desired={"doa_deg": 70, "snr_db": 10, "look_deg": 75})
    result, a = run(settings), smcg_sim.export(settings).steering[0]
    R, p = np.zeros((3 * M, 3 * M), complex), []
    for k, centre in enumerate((-1 / 3, 0, 1 / 3)):
        band = {"low": centre - 1 / 6, "high": centre + 1 / 6, "look": 75, "band": centre}
        sources = [flat(doa, 1, **band) for doa in (70, 40, 120)]
        block = sources[0][0] + 1e3 * (sources[1][0] + sources[2][0]) + np.eye(M) / (10 * M)
        R[k * M : (k + 1) * M, k * M : (k + 1) * M] = block / 3
        p += list(sources[0][1] / 3)
    gains = np.kron(np.eye(3), np.ones(M)) * a.ravel().conj()
    equal_gains = np.linalg.svd(np.diff(gains, axis=0))[2][2:].conj().T
    for T, found in zip(
        (np.eye(3 * M), equal_gains),
        (result.optimum_sinr_db, result.constrained_optimum_sinr_db),
        strict=True,
    ):
        q = T.conj().T @ p
        share = np.vdot(q, np.linalg.solve(T.conj().T @ R @ T, q)).real
        assert found[-1] == pytest.approx(10 * np.log10(share / (1 - share)), abs=0.005)


@pytest.mark.parametrize("snr_db", [-150, 100, 150])
def test_the_optima_of_bands_hold_at_any_snr(snr_db):
    found = optima(subbands=4, desired={"doa_deg": 70, "snr_db": snr_db})
    assert found == pytest.approx([8.436 + snr_db] * 2, abs=0.01)


def test_frosts_weights_pass_the_look_direction_at_every_frequency():
    replay = smcg_sim.replay(run(line(taps=4, snapshots=300, algorithms=["rls", "worst-case"])))
    for frequency in (-0.5, 0.1, 0.4, None):
        look, jammer = replay.beampattern([70, 40], frequency=frequency)[0]
        assert abs(look) < 1e-9 and jammer < -30
    a = gaussian(np.random.default_rng(0), M)
    T, steering = frost_basis(a, 4)
    u = gaussian(np.random.default_rng(1), len(steering))
    w = T @ u / np.vdot(steering, u)
    assert w.reshape(4, M).conj() @ a == pytest.approx([0, 1, 0, 0])


@pytest.mark.parametrize("name", ["frost", "inversion", "bands", "bands, no presteering"])
def test_a_run_is_the_same_alone_resumed_and_on_other_workers(name):
    settings = line(**EVERY_PART, **FRONT_ENDS[name], snapshots=60, metrics=["mse", "ber"])
    swept = {"doa_deg": ANYWHERE, "inr_db": 20, "spectrum": {"width": 0, "sweep_period": 17}}
    settings["interferers"] = [*settings["interferers"], swept | {"start": 40}]
    settings |= {"algorithms": ["rls", "sm-cg", "worst-case"]}
    settings["desired"] = {"doa_deg": {"uniform": [60, 120]}, "snr_db": 5}
    whole = run(settings, runs=11)
    run(settings, output="part.h5", runs=1)
    assert_identical(whole, run(settings, output="part.h5", runs=11))
    assert_identical(whole, smcg_sim.load("part.h5"))
    with ThreadPoolExecutor(2) as executor:
        assert_identical(whole, run(settings, runs=11, executor=executor, workers=2))
    assert smcg_sim.replay(whole, 9).changed == []


def test_the_metrics_agree_with_the_sinr():
    """With no distortion, the error's power is the reciprocal of the SINR."""
    for front_end in ("frost", "bands"):
        settings = line(**FRONT_ENDS[front_end], snapshots=400, training="signal-free")
        result = run(settings | {"metrics": ["mse"], "algorithms": ["smi"]}, runs=16)
        error_db = 10 * np.log10(np.mean(10 ** (result.mse_db[0, 200:] / 10)))
        assert error_db == pytest.approx(-result.sinr_db[0, 300], abs=0.3)


def test_a_band_that_diverges_ends_its_run():
    tone = {"doa_deg": 40, "inr_db": 60, "spectrum": {"width": 0, "centre": 0.4}}
    settings = line(subbands=4, snapshots=100, interferers=[tone], runs=2)
    result = run(settings | {"algorithms": [{"type": "sg", "step": 1e-3}]})
    assert result.run_failed_at.all() and np.isneginf(result.sinr_db[0, -1])
    last = smcg_sim.replay(result).output[0, -1]
    assert np.isnan(last).tolist() == [False, False, False, True]


def test_sweeps_operation_counts_and_files(cli):
    sweep = {"b": {"set": "bandwidth", "values": [0, 0.2]}, "j": {"set": "taps", "values": [1, 5]}}
    result = run(line(sweep=sweep, snapshots=20, algorithms=["rls"]), output="taps.h5")
    expected = [[8.843, 8.843], [7.243, 8.734]]
    assert result.constrained_optimum_sinr_db[..., 0] == pytest.approx(np.array(expected), abs=0.01)
    assert "constrained (dB)" in cli("show", "taps.h5").output

    def multiplications(**changes):
        (row,) = smcg_sim.operations(line(snapshots=20, algorithms=["rls"], **changes)).rows
        return row["total_multiplications"]

    assert multiplications(taps=5) == multiplications(array={"elements": 36}, bandwidth=0)
    assert multiplications(subbands=4) == multiplications(bandwidth=0)

    cli("replay", "taps.h5", "--at", "b=0.2", "--at", "j=5", "-o", "a.h5", "-o", "a.png")
    run(line(subbands=3, snapshots=20), output="bands.h5")
    cli("replay", "bands.h5", "-o", "b.h5", "-o", "b.csv")
    cli("export", saved(line(subbands=3, snapshots=20)), "-o", "c.h5", "--runs", 2)
    shapes = {
        ("a.h5", "weights_real"): (1, 20, 5 * M),
        ("a.h5", "gains_real"): (M,),
        ("b.h5", "weights_real"): (1, 20, 3, M),
        ("c.h5", "snapshots_real"): (2, 20, 3, M),
        ("c.h5", "doa_deg"): (2, 3),
    }
    for (name, dataset), shape in shapes.items():
        with h5py.File(name) as file:
            assert file[dataset].shape == shape


def test_a_perturbation_may_depend_on_the_frequency():
    @register
    class Cable(Perturbation):
        type: str = "cable"
        samples: float = 0.7

        def apply(self, response, wave, rng):
            late = self.samples * (np.arange(M) == 2)
            return response * np.exp(-2j * np.pi * late * (wave.frequency - 1) / 0.2)

    jammer = [{"doa_deg": 90, "inr_db": 30}]
    settings = line(interferers=jammer, desired={"snr_db": 0}, taps=2)
    settings["mismatch"] = {"perturbations": ["cable"]}
    t = np.add.outer([0, 1], 0.7 * (np.arange(M) == 2)).ravel()
    expected = (1001 * np.sinc(t[:, None] - t) + np.eye(2 * M)) / M
    assert_alike(sum(smcg_sim.replay(run(settings)).covariances()), expected, 0.01)
    with pytest.raises(InputError, match="within ±4 samples"):
        run(settings, overrides={"mismatch.perturbations": [{"type": "cable", "samples": 12}]})


def test_a_rank_is_searched_as_far_as_the_taps_need():
    def highest(**changes):
        scenario = Study.of(line(algorithms=["eigenspace"], **changes)).scenario
        return ranges.declared([scenario], 0)[0].high

    assert [highest(), highest(subbands=8), highest(taps=5)] == [16, 16, 40]


def test_every_method_runs_on_bands_and_all_but_the_scanning_ones_on_taps():
    batch = [name_of(kind) for kind in BUILT_IN if issubclass(kind, Batch)]
    settings = line(snapshots=300, report_at=[300], algorithms=["das", *batch])
    result = run(settings | {"subbands": 4, "interferers": [{"doa_deg": [40, 120], "inr_db": 25}]})
    assert result.sinr_db[1:].min() > result.sinr_db[0, 0] + 5
    # These two find the interferers by each band's own steering vectors.
    scanning = result.sinr_db[[result.index(name) for name in SCANNING[:2]]]
    assert scanning.min() > result.constrained_optimum_sinr_db.item() - 1
    settings["algorithms"] = [name for name in settings["algorithms"] if name not in SCANNING]
    das, *others = run(settings | {"taps": 3}).sinr_db[:, 0]
    assert min(others) > das + 10


@pytest.mark.parametrize("method", [*SCANNING, {"type": "general-rank", "spread_deg": 2}])
def test_a_method_that_needs_the_geometry_is_refused(method):
    with pytest.raises(InputError, match=r"algorithms\[1\].* cannot work on taps"):
        run(line(taps=2, algorithms=["rls", method]))
    with pytest.raises(InputError, match="cannot work with power inversion"):
        run(line(bandwidth=0, algorithms=[method], **INVERSION))


def test_a_plugin_that_needs_the_geometry_is_refused_before_any_run():
    @register
    class Aimed(Batch):
        type: str = "aimed"

        def weights(self, data):
            return data.manifold(data.look_deg + 1)

    sweep = {"j": {"set": "taps", "values": [1, 2]}}
    with pytest.raises(InputError, match="aimed cannot work on taps"):
        run(line(algorithms=["aimed"], sweep=sweep), output="out.h5")
    assert not list(Path().iterdir())
    assert np.isfinite(run(line(algorithms=["aimed"], subbands=2, snapshots=20)).sinr_db).all()


def test_a_leaderboard_leaves_out_what_cannot_work(monkeypatch, caplog):
    from smcg_sim.algorithms.registry import ALGORITHMS

    for name in set(ALGORITHMS) - {"das", "meps", "shrinkage"}:
        monkeypatch.delitem(ALGORITHMS, name)
    Path("suite").mkdir()
    for name in ("frost", "bands"):
        Path(f"suite/{name}.yaml").write_text(yaml.dump(line(snapshots=40, **FRONT_ENDS[name])))
    with caplog.at_level("INFO", "smcg_sim"):
        board = bench("suite", runs=2, workers=1)
    assert {row["algorithm"] for row in board.rows} == {"das", "shrinkage", "no-data control"}
    assert "no geometry: meps." in caplog.text


@pytest.mark.parametrize(
    ("lines", "advice"),
    [
        ("bandwidth: -0.1", "at least 0"),
        ("bandwidth: 20e6", "B/fc"),
        ("taps: 0", "at least 1"),
        ("taps: 129", "128"),
        ("subbands: 4097", "4096"),
        ("taps: 2\nsubbands: 2", "keep one"),
        ("array: {elements: 64}\ntaps: 17", "1088, over the limit of 1024"),
        ("array: {spacing: 1e6}\nbandwidth: 1", "to cross this array"),
        ("interferers: [{count: 900, doa_deg: 9, inr_db: 9}]\ntaps: 9", "limit of 4000"),
        ("constraints: {reference_element: 16}", "from 0 to 15"),
        ("constraints: {reference_element: 0, derivatives: 1}", "leave out derivatives"),
        ("constraints: {reference_element: 0}\npresteer: true", "no look direction"),
        ("taps: 2\nconstraints: {nulls_deg: [20]}", "at only one frequency"),
        ("taps: 2\nnoise: {degrees_of_freedom: 3}", "reach all taps at once"),
        ("taps: 2\nmodulation: steady", "spectrum, which is unknown"),
        ("interferers: [{doa_deg: 9, inr_db: 9, spectrum: {width: 2}}]", "at most 1"),
        ("interferers: [{doa_deg: 9, inr_db: 9, spectrum: {width: 0.5, centre: 0.3}}]", "to 0.25"),
        (
            "interferers: [{doa_deg: 9, inr_db: 9, spectrum: {width: 1, sweep_period: 9}}]",
            "under 1",
        ),
        (
            "interferers: [{doa_deg: 9, inr_db: 9, copy_of: desired, spectrum: {width: 0}}]",
            "a copy",
        ),
    ],
)
def test_an_impossible_value_is_refused_at_its_line(lines, advice):
    @register
    class Steady(Waveform):
        type: str = "steady"

        def symbols(self, count, rng):
            return np.ones(count)

    Path("bad.yaml").write_text(text := f"desired: {{snr_db: 0}}\nalgorithms: [rls]\n{lines}")
    with pytest.raises(InputError, match=rf"(?s)bad.yaml\D*{len(text.splitlines())}\b.*{advice}"):
        run("bad.yaml")
