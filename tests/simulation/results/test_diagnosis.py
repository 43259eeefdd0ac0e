"""The advice after a divergence follows the kind of algorithm."""

import numpy as np
from helpers import scene

from smcg_sim import run
from smcg_sim.plugin import Batch, register


def test_a_key_called_step_does_not_make_a_gradient_method(caplog):
    @register
    class Gridded(Batch):
        type: str = "gridded"
        step: float = 0.5  # of a grid of angles

        def weights(self, data):
            return data.steering * (np.nan if data.count > 150 else 1)

    run(scene(["gridded", {"type": "sg", "step": 10}], runs=2))
    gridded, sg = (text for text in caplog.messages if "diverged" in text)
    assert "singular covariance" in gridded and "lower `step`" in sg
