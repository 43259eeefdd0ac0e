"""The errors that touch the desired signal alone, and a signal of higher rank."""

import numpy as np
import pytest
import scipy.linalg
from helpers import line_steering, scene
from numpy.testing import assert_allclose

import smcg_sim
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.scene.sinr import optimum_sinr
from smcg_sim.simulation.study.study import Study

JAMMERS = [{"doa_deg": [40, 60], "inr_db": 10}]


def vectors(runs, **mismatch):
    point = Study.of(scene(["das"], interferers=JAMMERS, mismatch=mismatch)).scenario
    A = Scene(point, range(runs)).responses(np.arange(3), [0])[:, 0]
    assert_allclose(A[:, 1:], np.broadcast_to(line_steering(16, [40, 60]), A[:, 1:].shape))
    assert_allclose(np.linalg.norm(A[:, 0], axis=1), 1)
    return A[:, 0]


def test_a_wavefronts_phases_are_a_random_walk():
    phases = np.degrees(np.angle(vectors(4000, wavefront_deg={"normal": 3})))
    assert_allclose(phases.var(axis=0), 9 * np.arange(16), 0.1, 1e-9)
    assert_allclose(np.degrees(np.angle(vectors(1, wavefront_deg=2))), [2 * np.arange(16)], 0, 1e-9)


def test_a_steering_error_has_its_size_and_no_favoured_direction():
    a, e = line_steering(16, 90), 1e-4
    errors = (vectors(4000, steering_error=e) - a) / e
    across = errors - np.outer(errors @ a.conj(), a)
    expected = (np.eye(16) - np.outer(a, a.conj())) / 16
    assert_allclose(across.T @ across.conj() / 4000, expected, atol=0.005)
    assert np.linalg.norm(errors, axis=1).max() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("jammers", [[40, 60], list(range(5, 180, 9))])
def test_incoherent_paths_have_the_sinr_of_a_signal_of_higher_rank(jammers):
    scattering = {"coherent": False, "paths": 2, "offset_deg": [-4, 6], "power_db": -3}
    settings = scene(["rls"], runs=1, snapshots=30_000, mismatch={"scattering": scattering})
    result = smcg_sim.run(settings | {"interferers": [{"doa_deg": jammers, "inr_db": 0}]})
    one, S, B = smcg_sim.replay(result), line_steering(16, [90, 86, 96]), line_steering(16, jammers)
    powers = 10 ** np.array([0, -0.3, -0.3])
    signal = (S.T * powers / powers.sum()) @ S.conj()
    unwanted, w = 0.1 * (B.T @ B.conj() + np.eye(16)), one.weights[0, -1]
    assert_allclose(one.snapshots.T @ one.snapshots.conj() / 30_000, signal + unwanted, atol=0.008)
    ratio = np.vdot(w, signal @ w).real / np.vdot(w, unwanted @ w).real
    assert result.sinr_db[0, -1] == pytest.approx(10 * np.log10(ratio))
    best = scipy.linalg.eigh(signal, unwanted, eigvals_only=True)[-1]
    assert result.optimum_sinr_db[0] == pytest.approx(10 * np.log10(best))
    assert one.doa_deg[0].tolist() == [90, *jammers]


@pytest.mark.parametrize("elements", [7, 70])
@pytest.mark.parametrize("speed", [0, 0.3])
def test_the_compiled_vectors_and_optimum_are_those_of_numpy(elements, speed):
    errors = {"position": {"normal": 0.1}, "gain_db": {"normal": 1}, "steering_error": 0.2}
    drawn = {"doa_deg": {"uniform": [0, 360]}, "elevation_deg": {"uniform": [-80, 80]}}
    settings = scene(["das"], runs=19, snapshots=300, mismatch=errors)
    settings |= {"array": {"type": "circular", "elements": elements}}
    settings["desired"] |= {"deg_per_snapshot": speed}
    settings["interferers"] = [{"count": 3, "inr_db": 40, "deg_per_snapshot": speed, **drawn}]
    A = Scene(Study.of(settings).scenario, range(19)).responses(np.arange(4), range(300))
    result = smcg_sim.run(settings)
    assert_allclose(
        10 ** (result.optimum_sinr_db / 10), optimum_sinr(A, 1, 0.1).mean(axis=0), 1e-10
    )
    w = smcg_sim.replay(result, 0).weights[0, 0]
    gains = abs(A @ w.conj()) ** 2
    sinr = gains[..., 0] / (gains[..., 1:].sum(axis=-1) + 0.1)
    assert_allclose(10 ** (result.sinr_db[0] / 10), sinr.mean(axis=0), 1e-10)


@pytest.mark.parametrize("paths", [6, 7, 3600])
def test_the_optimum_of_many_paths_needs_only_an_m_by_m_eigenproblem(paths, monkeypatch):
    m, noise = 6, 0.1
    A = np.random.default_rng(0).normal(size=(2, paths + 3, 2 * m)).view(complex)
    signal, others = (B.mT @ B.conj() for B in (A[:, :paths], A[:, paths:]))
    expected = [
        scipy.linalg.eigvalsh(Rs, R + noise * np.eye(m))[-1]
        for Rs, R in zip(signal, others, strict=True)
    ]
    eigvalsh = np.linalg.eigvalsh

    def of_size_m(M):
        assert M.shape == (2, m, m)
        return eigvalsh(M)

    monkeypatch.setattr(np.linalg, "eigvalsh", of_size_m)
    assert_allclose(optimum_sinr(A, paths, noise), expected, 1e-10)
