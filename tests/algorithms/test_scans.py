"""The sums over a grid of directions, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from smcg_sim.algorithms.sectors import CoarraySums, scan_of

POSITIONS = {
    "line": np.arange(8) / 2,
    "sparse line": np.array([0, 1, 2, 5, 8]) / 2,
    "two at one place": np.array([0, 0, 1, 2]) / 2,
    "rectangle": np.add.outer(np.arange(3), 1j * np.arange(4)).ravel() / 2,
    "irregular": np.sqrt(np.arange(9)) * np.exp(1j * np.arange(9)),
}


@pytest.mark.parametrize("name", POSITIONS)
def test_a_scan_gives_the_plain_sums(name):
    rng, directions = np.random.default_rng(0), np.exp(1j * np.radians(np.arange(0, 360, 2)))
    D = np.exp(2j * np.pi * np.outer(directions.conj(), POSITIONS[name]).real)
    D /= np.sqrt(m := D.shape[1])
    scan, powers = scan_of(D), rng.random((3, len(D)))
    assert isinstance(scan, CoarraySums) == (name != "irregular")
    expected = np.einsum("rd,di,dj->rij", powers, D, D.conj())
    assert_allclose(scan.covariance(powers), expected, rtol=0, atol=1e-12)
    for rows in (1, m):
        F = rng.standard_normal((3, rows, 2 * m)).view(complex)
        assert_allclose(scan.power(F), (abs(F @ D.T) ** 2).sum(axis=1), rtol=1e-10)
