"""`reconstruction` and `meps` against sums over very fine grids."""

import numpy as np
import pytest
from helpers import gaussian
from test_batch_methods import LINE, data_of, drawn, sinr_db

from smcg_sim.algorithms.integrals import SplitSpectrum
from smcg_sim.algorithms.meps import Meps
from smcg_sim.algorithms.reconstruction import Reconstruction
from smcg_sim.arrays.geometry import Circular, Linear, Rectangular
from smcg_sim.arrays.steering import steering


def sources(positions, azimuths, inr_db, elevations=0):
    """The first has an SNR of 10 dB at each element."""
    levels = 10 ** (np.r_[10, [inr_db] * (len(azimuths) - 1)] / 20) * np.sqrt(len(positions))
    return steering(positions, azimuths, elevations) * levels[:, np.newaxis]


def fine_grid(azimuths):
    """Steps of 0.01°, which shrink evenly to 1e-7° towards each source."""
    near = np.geomspace(1e-6, 1, 300)
    tight = np.linspace(-4e-3, 4e-3, 8001)  # the peak of a sample's spectrum is off its source
    edges = np.add.outer(azimuths, np.r_[near, -near, tight]).ravel()
    edges = np.unique(np.r_[np.linspace(0, 180, 18001), edges].clip(0, 180))
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def on_fine_grid(kind, R, a, positions, azimuths, look):
    angles, widths = fine_grid(azimuths)
    D, inverse, outside = steering(positions, angles), np.linalg.inv(R), abs(angles - look) > 5
    q = abs(D.conj() @ inverse[:, 0]) ** 2 if kind is Meps else np.vecdot(D, D @ inverse.T).real
    C, inside = ((D.T * (side * widths / q)) @ D.conj() for side in (outside, ~outside))
    if kind is Meps:
        return np.linalg.solve(C, inside @ a)
    for mu in np.geomspace(1e-8, 1e8, 1500) * np.trace(inverse).real / np.trace(C).real:
        b = np.linalg.solve(inverse + mu * C, a)
        if np.vdot(b, C @ b).real <= abs(np.vdot(a, b)) ** 2 * np.vdot(a, C @ a).real:
            break
    return np.linalg.solve(C, b)


@pytest.mark.parametrize("kind", [Reconstruction, Meps])
@pytest.mark.parametrize("inr_db", [10, 40, 60])
@pytest.mark.parametrize(
    ("m", "azimuths"),
    [
        (10, [87, 60, 40]),
        (10, [87.1, 60.25, 39.87]),
        (10, [85.3, 120.13, 120.41]),  # two in one cell
        (10, [91.9, 8.3, 150.77]),  # the signal just inside the sector's edge
        (10, [87, 92.2, 31.31]),  # an interferer just outside it
        (24, [87.4, 70.06, 101.19, 133.33]),
    ],
    ids=str,
)
def test_the_default_is_within_a_third_of_a_db_of_a_very_fine_grid(kind, inr_db, m, azimuths):
    positions = Linear(elements=m).coordinates()
    A = sources(positions, azimuths, inr_db)
    data = data_of(drawn(A, 3, 300), positions)
    for R, a, w in zip(data.covariance, data.steering, kind().weights(data), strict=True):
        fine = on_fine_grid(kind, R, a, positions, azimuths, 87)
        assert sinr_db(w[np.newaxis], A) == pytest.approx(sinr_db(fine[np.newaxis], A), abs=0.3)


@pytest.mark.parametrize("kind", [Reconstruction, Meps])
def test_a_given_step_is_a_plain_grid_that_misses_what_lies_between_its_points(kind):
    A = sources(LINE, [87, 60.25, 40.25], 60)
    data = data_of(drawn(A, 5, 1000))
    assert sinr_db(kind().weights(data), A) > 19
    assert sinr_db(kind(step_deg=0.5).weights(data), A) < 5


def test_the_two_sides_of_the_sector_add_up_to_the_whole_integral():
    data = data_of(gaussian(np.random.default_rng(0), 1, 50, 10), look=(87.13, 0))
    spectrum = SplitSpectrum(data, np.eye(10)[np.newaxis] + 0j, Meps(sector_deg=4.4))
    assert np.trace(spectrum.inside()[0]) == pytest.approx(8.8 / 0.5)
    angles = np.r_[np.linspace(0, 82.73, 8274), np.linspace(91.53, 180, 8848)]
    D = steering(LINE, angles)
    np.testing.assert_allclose(spectrum.outside()[0], D.T @ D.conj() * 10 / len(D), atol=2e-3)


PLANES = {
    "rectangle": Rectangular(rows=5, columns=5).coordinates(),
    "circle": Circular(elements=16).coordinates(),
}


@pytest.mark.parametrize("kind", [Reconstruction, Meps])
@pytest.mark.parametrize("inr_db", [30, 60])
@pytest.mark.parametrize("name", PLANES)
def test_an_interferer_above_the_horizon_is_nulled_as_well_as_one_on_it(kind, inr_db, name):
    def shortfall(elevations):
        A = sources(PLANES[name], [60, 170.2, 300.3], inr_db, elevations)
        best = np.linalg.solve(A[1:].T @ A[1:].conj() + np.eye(A.shape[1]), A[0])
        w = kind(sector_deg=12).weights(data_of(drawn(A, 8, 1000), PLANES[name], (60, 0)))
        return sinr_db(best[np.newaxis], A) - sinr_db(w, A)

    assert shortfall([0, 23, 61]) < shortfall([0, 0, 0]) + 1 < 5


@pytest.mark.parametrize("kind", [Reconstruction, Meps])
@pytest.mark.parametrize("name", PLANES)
def test_on_a_plane_sources_on_the_horizon_give_what_a_fine_grid_does(kind, name):
    A = sources(PLANES[name], [60.7, 170.23, 300.31], 20)
    data = data_of(drawn(A, 8, 100), PLANES[name], (60, 0))
    default, fine = (sinr_db(kind(step_deg=step).weights(data), A) for step in (None, 0.05))
    assert default == pytest.approx(fine, abs=0.3)
