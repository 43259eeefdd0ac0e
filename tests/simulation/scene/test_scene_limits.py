"""Scenes at the ends of their limits cost what they must, and no more."""

import os
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import scene

import smcg_sim
from smcg_sim.core.errors import RunError
from smcg_sim.simulation.scene.settings import spread_nodes
from smcg_sim.simulation.study.study import Study


@pytest.fixture
def quadratures(monkeypatch):
    """The number of nodes of each quadrature that is computed."""
    counts, compute = [], np.polynomial.legendre.leggauss
    spread_nodes.cache_clear()
    monkeypatch.setattr(
        np.polynomial.legendre, "leggauss", lambda n: counts.append(n) or compute(n)
    )
    return counts


def test_the_rays_of_a_spread_are_computed_once_for_all_runs(quadratures):
    interferers = [{"doa_deg": [40, 120], "inr_db": 20, "spread_deg": 5}]
    smcg_sim.run(scene(["das"], runs=40, interferers=interferers), workers=1)
    assert len(quadratures) == 1


def test_an_empty_group_has_no_rays_to_compute(quadratures):
    interferers = [{"count": 0, "doa_deg": 40, "inr_db": 20, "spread_deg": 180}]
    smcg_sim.run(scene(["das"], runs=1, interferers=interferers), workers=1)
    assert quadratures == []


def test_a_training_set_is_refused_before_it_fills_the_disk(monkeypatch):
    scenario = scene(["das"], runs=20, snapshots=500)
    smcg_sim.export(scenario, "fits.h5")
    size = os.path.getsize("fits.h5")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=size))
    smcg_sim.export(scenario, "fits.h5", force=True)
    with pytest.raises(RunError, match=r"large\.h5 would take .* GB, and its disk has .* GB free"):
        smcg_sim.export(scenario, "large.h5", runs=24)
    assert os.listdir() == ["fits.h5"]


def test_nearly_singular_noise_is_blamed_on_its_keys():
    noise = {"correlation": 0.9999, "gain_db": [60, -60, 60, -60]}
    with pytest.raises(smcg_sim.InputError, match=r"^noise: .* write a smaller correlation"):
        smcg_sim.run(scene(["das"], runs=1, array={"elements": 4}, noise=noise))


def test_a_section_whose_keys_are_all_commented_out_has_its_defaults():
    empty = scene(["das"], noise=None, mismatch=None, constraints=None)
    assert Study.of(empty).scenario.filled() == Study.of(scene(["das"])).scenario.filled()
