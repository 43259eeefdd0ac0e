"""Each part of a scene against a build in plain NumPy, which shares no code with the model."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import CONFIGS, assert_identical, saved
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import smcg_sim
from smcg_sim import InputError
from smcg_sim.core.plugins import load_plugin
from smcg_sim.plugin import Batch, Metric, Noise, Perturbation, Waveform, register

M = 6
LINE = np.outer(np.arange(M), [0.5, 0, 0])
TURNS = 2 * np.pi * np.arange(M) / M
CIRCLE = 0.5 * np.c_[np.cos(TURNS), np.sin(TURNS), 0 * TURNS]
COUPLING = {"magnitude": [0.3, 0.1], "phase_deg": [40, -70]}
COEFFICIENTS = np.array([0.3, 0.1]) * np.exp(1j * np.radians([40, -70]))
GAINS_DB = [0, 3, -2, 6, 0, -4]


def base(**changes):
    settings = {
        "runs": 1,
        "snapshots": 40_000,
        "array": {"elements": M},
        "desired": {"doa_deg": 80, "snr_db": 10},
        "interferers": [{"doa_deg": 40, "inr_db": 20}],
        "algorithms": ["das"],
    }
    for key, value in changes.items():
        is_merged = key in ("array", "desired")
        settings[key] = settings[key] | value if is_merged else value
    return settings


def wave(doa, positions=LINE, distance=None):
    """Entries of modulus 1 for a plane wave, so that powers are per element."""
    u = np.array([np.cos(np.radians(doa)), np.sin(np.radians(doa)), 0])
    if distance is None:
        return np.exp(-2j * np.pi * positions @ u)
    d = np.linalg.norm(distance * u - (positions - positions.mean(axis=0)), axis=1)
    return distance / d * np.exp(2j * np.pi * (d - distance))


def outer(a):
    return np.outer(a, a.conj())


def spread(doa, width, response=wave):
    offsets = (np.arange(2000) + 0.5) / 1000 - 1
    return np.mean([outer(response(doa + width * x)) for x in offsets], axis=0)


def outwards(doa):
    return np.maximum(np.cos(np.radians(doa) - TURNS), 0) ** 2 * wave(doa, CIRCLE)


def toeplitz(*first):
    column = np.pad(first, (0, M - len(first)))
    return linalg.toeplitz(column, column)


C, RING = toeplitz(1, *COEFFICIENTS), linalg.circulant([1, *COEFFICIENTS, 0, *COEFFICIENTS[::-1]])
COLOURED = toeplitz(*0.9 ** np.arange(M)) * outer(10 ** (np.array(GAINS_DB) / 20))
SIGNAL, JAMMER, WHITE = 10 * outer(wave(80)), 100 * outer(wave(40)), np.eye(M)


def pattern(doa):
    return np.sin(np.radians(doa)) ** 1.5


def everything(doa, distance=None):
    return pattern(doa) * C @ wave(doa, distance=distance)


# name -> the changes, the presumed vector, and the covariances of the signal and of all else
PARTS = {
    "pattern": (
        {"array": {"element": {"cosine": 1.5}}},
        wave(80),
        pattern(80) ** 2 * SIGNAL,
        pattern(40) ** 2 * JAMMER + WHITE,
    ),
    "pattern on a circle": (
        {"array": {"type": "circular", "element": {"cosine": 2}}},
        outwards(80),
        10 * outer(outwards(80)),
        100 * outer(outwards(40)) + WHITE,
    ),
    "near field": (
        {"desired": {"range": 4}, "interferers": [{"doa_deg": 40, "inr_db": 20, "range": 2}]},
        wave(80),
        10 * outer(wave(80, distance=4)),
        100 * outer(wave(40, distance=2)) + WHITE,
    ),
    "focused": (
        {"desired": {"range": 4, "look_range": 5}},
        wave(80, distance=5),
        10 * outer(wave(80, distance=4)),
        JAMMER + WHITE,
    ),
    "spread": (
        {
            "desired": {"spread_deg": 4},
            "interferers": [{"doa_deg": [40, 130], "inr_db": [50, 20], "spread_deg": 12}],
        },
        wave(80),
        10 * spread(80, 4),
        1e5 * spread(40, 12) + 100 * spread(130, 12) + WHITE,
    ),
    "coupling": (
        {"mismatch": {"coupling": COUPLING}},
        wave(80),
        C @ SIGNAL @ C.conj().T,
        C @ JAMMER @ C.conj().T + WHITE,
    ),
    "coupling on a circle": (
        {"array": {"type": "circular"}, "mismatch": {"coupling": COUPLING}},
        wave(80, CIRCLE),
        10 * outer(RING @ wave(80, CIRCLE)),
        100 * outer(RING @ wave(40, CIRCLE)) + WHITE,
    ),
    "coloured noise": (
        {"noise": {"correlation": 0.9, "gain_db": GAINS_DB}},
        wave(80),
        SIGNAL,
        JAMMER + COLOURED,
    ),
    "impulsive noise": ({"noise": {"degrees_of_freedom": 6}}, wave(80), SIGNAL, JAMMER + WHITE),
    "16-QAM": ({"modulation": "16-QAM"}, wave(80), SIGNAL, JAMMER + WHITE),
    "all together, in motion": (
        {
            "array": {"element": {"cosine": 1.5}},
            "desired": {"range": 30},
            "interferers": [
                {"doa_deg": 40, "inr_db": 20, "spread_deg": 3, "deg_per_snapshot": 1e-9}
            ],
            "mismatch": {"coupling": COUPLING},
            "noise": {"correlation": 0.9, "gain_db": GAINS_DB, "degrees_of_freedom": 8},
        },
        wave(80),
        10 * outer(everything(80, 30)),
        100 * spread(40, 3, everything) + COLOURED,
    ),
}


def db(x):
    return 10 * np.log10(np.real(x))


def sinr_db(w, signal, others):
    return db(np.vdot(w, signal @ w) / np.vdot(w, others @ w))


def best_db(signal, others):
    return db(linalg.eigh(signal, others, eigvals_only=True)[-1])


def assert_covariance(snapshots, expected, tolerance=0.03):
    """In whitened coordinates, so that the weakest dimension counts as much as any."""
    white = snapshots @ np.linalg.inv(np.linalg.cholesky(expected)).T
    assert_allclose(white.T @ white.conj() / len(white), np.eye(len(expected)), atol=tolerance)


@pytest.mark.parametrize("name", PARTS)
def test_sinr_optimum_and_snapshots_match_the_plain_build(name):
    changes, a, signal, others = PARTS[name]
    result = smcg_sim.run(base(**changes))
    assert result.sinr_db[0, -1] == pytest.approx(sinr_db(a, signal, others), abs=1e-3)
    assert result.optimum_sinr_db[-1] == pytest.approx(best_db(signal, others), abs=1e-3)
    again, noise_power = smcg_sim.replay(result, 0), 0.1 / M
    assert_covariance(again.snapshots, noise_power * (signal + others))
    assert_allclose(again.covariances()[0], noise_power * signal, atol=1e-6)
    assert sinr_db(again.optimal_weights(), signal, others) == pytest.approx(
        best_db(signal, others), abs=1e-3
    )


@pytest.mark.parametrize("name", [name for name in PARTS if "circle" not in name])
def test_each_part_combines_with_constraints(name):
    changes, a, signal, others = PARTS[name]
    result = smcg_sim.run(base(**changes, snapshots=10, constraints={"nulls_deg": [120]}))
    allowed = linalg.null_space(wave(120).conj()[np.newaxis])
    reduced = [allowed.conj().T @ R @ allowed for R in (signal, others)]
    assert result.constrained_optimum_sinr_db[-1] == pytest.approx(best_db(*reduced), abs=1e-3)
    assert result.sinr_db[0, -1] == pytest.approx(sinr_db(allowed.conj().T @ a, *reduced), abs=1e-3)


def test_a_moving_source_has_its_pattern_and_coupling_at_each_moment():
    jammer = {"doa_deg": 20, "inr_db": 30, "deg_per_snapshot": 0.1}
    changes = {"array": {"element": {"cosine": 1.5}}, "mismatch": {"coupling": COUPLING}}
    result = smcg_sim.run(base(**changes, interferers=[jammer], snapshots=401, runs=11))
    for i in (0, 150, 400):
        signal, others = 10 * outer(everything(80)), 1e3 * outer(everything(20 + i / 10)) + WHITE
        assert result.optimum_sinr_db[i] == pytest.approx(best_db(signal, others), abs=1e-6)
        assert result.sinr_db[0, i] == pytest.approx(sinr_db(wave(80), signal, others), abs=1e-6)


def test_copies_carry_their_originals_waveform_with_a_drawn_phase():
    interferers = [
        {"doa_deg": 40, "inr_db": 20, "stop": 20_000},
        {"doa_deg": 120, "inr_db": 14, "copy_of": 0},
        {"doa_deg": 150, "inr_db": 6, "copy_of": "desired"},
    ]
    settings = base(interferers=interferers, runs=2, average="db", modulation="qpsk")
    result, optima, phases = smcg_sim.run(settings), [], []
    A = np.array([wave(doa) for doa in (80, 40, 120, 150)]) * 10 ** (np.c_[[10, 20, 14, 6]] / 20)
    for run in range(2):
        again = smcg_sim.replay(result, run)
        s = again.snapshots[:20_000] @ np.linalg.pinv(A) * np.sqrt(M / 0.1)
        echo, copy = np.mean(s[:, 2:] * s[:, [1, 0]].conj(), axis=0)
        assert_allclose(abs(np.array([echo, copy])), 1, atol=0.01)
        others = outer(A[1] + echo / abs(echo) * A[2]) + outer(A[3]) + WHITE
        optima.append(best_db(outer(A[0]), others))
        phases.append(echo)
    assert abs(phases[0] - phases[1]) > 0.1
    assert result.optimum_sinr_db[0] == pytest.approx(np.mean(optima), abs=0.01)
    alone = best_db(
        outer(A[0]), outer(A[2]) + outer(A[3]) + WHITE
    )  # the copy outlasts its original
    assert result.optimum_sinr_db[-1] == pytest.approx(alone, abs=1e-6)


def test_drawn_powers_and_scale():
    drawn = {
        "desired": {"snr_db": {"uniform": [0, 20]}},
        "interferers": [{"doa_deg": 40, "inr_db": {"uniform": [10, 40]}}],
        "runs": 400,
        "snapshots": 1,
        "average": "db",
    }
    data = smcg_sim.export(base(**drawn, scale_db={"uniform": [-60, 60]}))
    values = np.linalg.eigvalsh(data.interference_covariance)
    power = np.trace(data.signal_covariance, axis1=1, axis2=2)
    levels = db(power / M / values[:, 0]), db((values[:, -1] / values[:, 0] - 1) / M), db(power)
    for level, span in zip(levels, [(0, 20), (10, 30), (-60, 120)], strict=True):
        assert stats.kstest(level, "uniform", span).pvalue > 1e-3
    optimum = smcg_sim.run(base(**drawn)).optimum_sinr_db
    assert optimum == pytest.approx(data.optimum_sinr_db.mean(), abs=1e-6)


def test_the_scale_changes_no_default_method():
    methods = ["sg", "rls", "sm-cg", "smi", "worst-case", "robust-auto"]
    common = {"algorithms": methods, "runs": 9, "snapshots": 60, "metrics": ["mse"]}
    plain, scaled = (
        smcg_sim.run(base(**common, scale_db=scale)) for scale in (0, {"uniform": [-100, 100]})
    )
    assert_allclose(scaled.run_sinr_db, plain.run_sinr_db, atol=1e-4)
    assert_allclose(scaled.mse_db, plain.mse_db, atol=1e-3)


def first_run(settings):
    return smcg_sim.export(settings).snapshots[0]


def test_16_qam_has_sixteen_even_points():
    settings = base(modulation="16qam", desired={"snr_db": 150}, interferers=[])
    symbols = first_run(settings) @ wave(80).conj() / np.sqrt(M)
    points, counts = np.unique((symbols * np.sqrt(10)).round(4), return_counts=True)
    assert_array_equal(points, [complex(x, y) for x in (-3, -1, 1, 3) for y in (-3, -1, 1, 3)])
    assert stats.chisquare(counts).pvalue > 1e-3
    assert_allclose(smcg_sim.export(settings).symbols[0], symbols, atol=1e-6)


def test_impulsive_noise_is_students_t_for_the_whole_snapshot():
    noise = first_run(base(noise={"degrees_of_freedom": 3}, interferers=[], training="signal-free"))
    statistic = np.mean(abs(noise) ** 2, axis=1) / (0.1 / M) * 3 / (3 - 2)
    assert stats.kstest(statistic, "f", (2 * M, 3)).pvalue > 1e-3


@pytest.mark.parametrize("elements", [10, 70])
def test_a_runs_numbers_do_not_depend_on_its_company(elements):
    drawn = {"magnitude": {"uniform": [0, 0.3]}, "phase_deg": {"uniform": [0, 360]}, "count": 2}
    changes = {"array.elements": elements, "snapshots": 300, "scale_db": {"uniform": [-20, 20]}}
    changes |= {"mismatch.coupling": drawn, "algorithms": ["das", "rls", "sm-cg"]}
    few, many = (
        smcg_sim.run(CONFIGS / "real_world.yaml", runs=runs, overrides=changes, workers=workers)
        for runs, workers in [(1, 1), (19, 2)]
    )
    assert_array_equal(few.run_sinr_db, many.run_sinr_db[:, :1])
    assert not smcg_sim.replay(many, 18).changed


def test_methods_get_the_interferers_presumed_directions():
    @register
    class Nulling(Batch):
        type: str = "nulling"

        def weights(self, data):
            B = data.manifold(*data.interferers_deg.T)
            return np.linalg.solve(1e6 * B.T @ B.conj() + np.eye(M), data.steering)

    def shortfall(error):
        groups = [{"doa_deg": {"uniform": [20, 50]}, "inr_db": 40, "presumed_error_deg": error}]
        settings = base(interferers=groups, algorithms=["nulling"], runs=20, snapshots=10)
        result = smcg_sim.run(settings | {"average": "db"})
        return result.optimum_sinr_db[-1] - result.sinr_db[0, -1]

    assert shortfall(0) < 1e-3 and shortfall({"normal": 2}) > 3


def test_a_metric_sees_the_interferers_and_the_noise():
    @register
    class Inr(Metric):
        in_db = True
        type: str = "inr"

        def measure(self, x):
            leak = (abs(np.vecdot(x.weights[:, :, np.newaxis], x.interferers)) ** 2).sum(axis=-1)
            coloured = (x.noise_covariance @ x.weights[..., np.newaxis])[..., 0]
            return leak / np.vecdot(x.weights, coloured).real

    result = smcg_sim.run(base(**PARTS["coloured noise"][0], snapshots=5, metrics=["inr"]))
    assert_allclose(result.inr_db, sinr_db(wave(80), JAMMER, COLOURED))


def test_a_training_set_has_the_runs_of_the_study_in_memory_and_in_a_file(cli, monkeypatch):
    settings = base(runs=21, snapshots=30, desired={"doa_deg": {"uniform": [60, 100]}})
    whole, again = smcg_sim.export(settings), smcg_sim.replay(smcg_sim.run(settings), 17)
    assert_array_equal(whole.snapshots[17], again.snapshots)
    assert_allclose(whole.optimal_weights[17], again.optimal_weights())
    assert_allclose(np.vecdot(whole.optimal_weights, whole.steering), 1)
    monkeypatch.setattr("smcg_sim.simulation.study.export.BATCH_VALUES", 4000)
    del settings["algorithms"]
    cli("export", saved(settings), "-o", "set.h5")
    with h5py.File("set.h5") as file:
        assert_array_equal(file["snapshots_imag"], whole.snapshots.imag)
        assert_array_equal(file["doa_deg"], whole.doa_deg)
    assert "is an input" in cli("export", "study.json", "-o", "study.json", status=2).stderr


def examples():
    for name in ("measured_array", "diffuse_noise", "fading"):
        load_plugin(CONFIGS / f"{name}.py")
    angles = np.arange(0, 181, 10)
    table = np.array([C @ wave(doa) for doa in angles])
    np.savetxt("responses.csv", np.c_[angles, table.view(float)], delimiter=",", header="angle")
    parts = {"mismatch": {"perturbations": ["measured"]}, "noise": {"type": "diffuse"}}
    return base(**parts, modulation={"type": "fading", "doppler": 0.2}, array={"spacing": 0.5})


def test_the_example_plugins_give_the_stated_scene():
    result = smcg_sim.run(examples())
    _, a, signal, others = PARTS["coupling"]  # diffuse noise is white at half a wavelength
    assert result.sinr_db[0, -1] == pytest.approx(sinr_db(a, signal, others), abs=1e-6)
    assert_covariance(smcg_sim.replay(result, 0).snapshots, 0.1 / M * (signal + others))
    dense = examples() | {
        "array": {"elements": M, "spacing": 0.2},
        "mismatch": {},
        "interferers": [],
    }
    noise = 0.9 * toeplitz(*np.sinc(0.4 * np.arange(M))) + 0.1 * WHITE
    assert_covariance(first_run(dense | {"training": "signal-free"}), 0.1 / M * noise)


def test_scene_plugins_are_swept_resumed_and_alike_on_any_workers(caplog):
    caplog.set_level("INFO")
    settings = examples() | {"snapshots": 50, "runs": 20, "algorithms": ["rls"]}
    settings["sweep"] = {"doppler": {"set": "modulation.doppler", "values": [0.01, 0.1]}}
    whole = smcg_sim.run(settings, workers=1)
    smcg_sim.run(settings, "out.h5", runs=9)
    assert_identical(smcg_sim.run(settings, "out.h5", workers=2), whole)
    assert "Carrying on" in caplog.text and (whole.sinr_db[0] != whole.sinr_db[1]).any()
    table = np.loadtxt("responses.csv", delimiter=",")
    table[:, 1:] *= 2
    np.savetxt("responses.csv", table, delimiter=",", header="angle")
    louder = smcg_sim.run(settings, "out.h5")
    assert (louder.optimum_sinr_db > whole.optimum_sinr_db + 5).all()


def test_a_perturbation_draws_alike_through_a_run_and_sees_every_source():
    given = []

    @register
    class Ripple(Perturbation):
        type: str = "ripple"

        def apply(self, response, wave, rng):
            given.append(wave.is_desired.tolist())
            assert wave.positions.shape == (M, 3)
            return response * (1 + 0.3 * rng.normal(size=response.shape))

    jammer = {"doa_deg": 40, "inr_db": 20, "start": 5, "deg_per_snapshot": 1}
    settings = base(mismatch={"perturbations": ["ripple"]}, interferers=[jammer], snapshots=20)
    result = smcg_sim.run(settings, runs=2)
    assert np.unique(given, axis=0).tolist() == [[True, False]]
    first, second = (smcg_sim.replay(result, run) for run in range(2))
    assert_array_equal(first.covariances(1)[0], first.covariances(20)[0])
    assert not np.allclose(first.covariances()[0], second.covariances()[0])
    assert first.beampattern([80, 90]).shape == (1, 2)


def test_a_noise_that_draws_itself_is_coloured_and_scaled():
    @register
    class Phases(Noise):
        type: str = "phases"

        def draw(self, shape, rng):
            return np.exp(2j * np.pi * rng.random(shape))

    quiet = {"interferers": [], "training": "signal-free"}
    assert_allclose(abs(first_run(base(noise="phases", **quiet))) ** 2, 0.1 / M)
    noise = {"type": "phases", "correlation": 0.9, "gain_db": GAINS_DB}
    assert_covariance(first_run(base(noise=noise, **quiet)), 0.1 / M * COLOURED)


@pytest.mark.parametrize(
    ("family", "member", "body", "advice"),
    [
        (Perturbation, "apply", lambda self, response, wave, rng: response.T, r"shape \(2, 6\)"),
        (Perturbation, "apply", lambda self, a, wave, rng: a * np.random.rand(), "two answers"),
        (Perturbation, "apply", lambda self, a, wave, rng: a * np.nan, "not finite"),
        (Perturbation, "apply", lambda self, a, wave, rng: wave.depth, "AttributeError"),
        (Noise, "covariance", lambda self, positions, rng: np.ones((M, M)), "positive definite"),
        (Noise, "draw", lambda self, shape, rng: 2 * rng.normal(size=shape), "mean power of 4"),
        (Waveform, "symbols", lambda self, count, rng: np.full(count, 1 + 1j), "mean power of 2"),
    ],
)
def test_a_mistake_in_a_scene_plugin_is_shown_at_its_line(family, member, body, advice):
    members = {"__annotations__": {"type": str}, "__module__": __name__, "type": "mine"}
    register(type("Mine", (family,), members | {member: body}))
    where = {Perturbation: {"mismatch": {"perturbations": ["mine"]}}, Noise: {"noise": "mine"}}
    with pytest.raises(InputError, match=rf"test_scene_parts.py:\d+: .*{advice}"):
        smcg_sim.run(base(snapshots=500, **where.get(family, {"modulation": "mine"})))


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("interferers: [{doa_deg: 40, inr_db: 20, range: 1}]", "whose radius is 3.75"),
        ("interferers: [{doa_deg: [40, 50], inr_db: [20, 30, 40]}]", "inr_db lists 3 levels"),
        ("interferers: [{doa_deg: 40, inr_db: {uniform: [0, 900]}}]", "at most 150"),
        ("interferers: [{doa_deg: 40, inr_db: 20, copy_of: 0}]", "no group 0 to copy"),
        ("interferers: [{doa_deg: 40, inr_db: 20, copy_of: signal}]", "write desired"),
        ("interferers: [{doa_deg: 4, inr_db: 0, copy_of: desired, modulation: qpsk}]", "leave out"),
        ("interferers: [{doa_deg: 40, inr_db: 20, spread_deg: -1}]", "at least 0"),
        ("interferers: [{doa_deg: 40, inr_db: 20, spread_deg: 90, count: 999}]", "limit of 4000"),
        ("noise: {correlation: 1}", "at most 0.9999"),
        ("noise: {degrees_of_freedom: 2}", "above 2"),
        ("noise: {gain_db: [1, 2]}", "each of the 16 elements"),
        ("noise: pink", "no noise called pink"),
        ("modulation: 64qam", "did you mean 16qam"),
        ("mismatch: {coupling: {magnitude: [0.3, 0.1], phase_deg: [4]}}", "each of the 2"),
        ("mismatch: {coupling: {magnitude: 0.1, count: 16}}", "only 15 distances"),
        ("mismatch: {coupling: {magnitude: -0.1}}", "at least 0"),
        ("mismatch: {perturbations: [ripple]}", "--plugin"),
        ("scale_db: 400", "at most 150"),
    ],
)
def test_an_impossible_value_is_refused_at_its_line(line, advice):
    Path("s.yaml").write_text(f"desired: {{snr_db: 0}}\n{line}\nalgorithms: [das]")
    with pytest.raises(InputError, match=f"^s.yaml:2: .*{advice}"):
        smcg_sim.run("s.yaml")


def test_a_look_direction_behind_the_elements_is_refused():
    array = {"type": "rectangular", "element": {"cosine": 1}}
    with pytest.raises(InputError, match="faces away"):
        smcg_sim.run(base() | {"array": array})
    with pytest.raises(InputError, match="faces away"):
        smcg_sim.Beamformer(array=array, azimuth_deg=10)


def test_recordings_use_the_element_pattern():
    rng, array = np.random.default_rng(0), {"type": "circular", "element": {"cosine": 2}}
    signal, noise = 30 * rng.normal(size=(500, 2)).view(complex), rng.normal(size=(500, 2 * M))
    X = signal * outwards(200).conj() + noise.view(complex)
    (source,) = smcg_sim.scan(X, array=array).sources()
    assert source["azimuth_deg"] == pytest.approx(200, abs=0.3)
    out = smcg_sim.apply(X, array=array, azimuth_deg=200, algorithm="das")
    assert_allclose(out.steering / np.sqrt(M), outwards(200).conj() / np.linalg.norm(outwards(200)))
