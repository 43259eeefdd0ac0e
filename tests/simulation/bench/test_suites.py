"""A suite's name stands for its scenes for good. To change one, add a suite with a new number."""

import hashlib

import numpy as np
import pytest

import smcg_sim
from smcg_sim.simulation import bundled

FROZEN = {
    "convergence-1": ("a01008a291885f15", 3.158820),
    "robust-1": ("d2c38784a541f3fc", 4.694332),
    "robust-2": ("eb14664b8b32ed9e", 5.857897),
    "tracking-1": ("58692ada507f7875", -1.229706),
    "wideband-1": ("6327fab474b46eff", -11.872107),
}


def test_the_suites_are_as_they_were_published():
    assert {
        name: hashlib.sha256("".join(f.read_text("utf-8") for f in files).encode()).hexdigest()[:16]
        for name, files in bundled.suites().items()
    } == {name: digest for name, (digest, _) in FROZEN.items()}


@pytest.mark.parametrize("name", FROZEN)
def test_a_suite_is_ordinary_scenarios_whose_draws_stay_the_same(name):
    results = [smcg_sim.run(file, runs=2, workers=1) for file in bundled.suites()[name]]
    mean_db = np.mean([result.sinr_db.mean() for result in results])
    assert mean_db == pytest.approx(FROZEN[name][1], abs=1e-5)
