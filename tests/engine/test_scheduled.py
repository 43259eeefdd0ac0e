"""Batch methods that share their sums, against the general back end."""

import numpy as np
import pytest
from helpers import scene
from numpy.testing import assert_allclose, assert_array_equal

import smcg_sim
from smcg_sim.engine.driver import Driver
from smcg_sim.engine.scheduled import ScheduledFilter
from smcg_sim.plugin import Batch, register
from smcg_sim.simulation.study.source import SnapshotSource, driver_for
from smcg_sim.simulation.study.study import Study

METHODS = [
    {"type": "worst-case"},
    {"type": "shrinkage", "every": 7, "forgetting": 0.97},
    {"type": "cma", "gain": 2, "keep_schedule": True},
]


@pytest.mark.parametrize("more", [{}, {"report_at": [9, 45, 700]}])
def test_gives_what_the_general_back_end_gives(more):
    (point,) = Study.of(
        scene(METHODS, runs=5, snapshots=700, count=2, **more), {"array.elements": 5}
    ).points
    source = SnapshotSource(point, range(5))
    drivers = driver_for(source), Driver(point.algorithms, source.setups)
    assert all(isinstance(each, ScheduledFilter) for each in drivers[0].filters)
    for chunk in source:
        shared, general = (
            [
                (t.updated.copy(), t.output.copy(), t.last_weights())
                for _, t in d.advance(chunk.block)
            ]
            for d in drivers
        )
        for ours, theirs in zip(shared, general, strict=True):
            assert_array_equal(ours[0], theirs[0])
            assert_allclose(ours[1], theirs[1], atol=1e-6)
            assert_allclose(ours[2], theirs[2], atol=1e-7)


def test_a_method_gives_the_same_bits_alone_as_beside_others():
    methods = ["music-nulls", "eigenspace", "worst-case", "self-calibration"]
    together = smcg_sim.run(scene(methods, runs=4, snapshots=60)).sinr_db
    for k, method in enumerate(methods):
        assert_array_equal(
            smcg_sim.run(scene([method], runs=4, snapshots=60)).sinr_db[0], together[k]
        )


def test_methods_share_what_is_worked_out_once():
    counts = []

    def costly(data, factor):
        counts.append(data.count)
        return factor * data.steering

    @register
    class Sharing(Batch):
        vectorized = per_run_setup = True
        type: str = "sharing"

        def weights(self, data):
            return data.once(costly, 2)

    methods = [{"type": "sharing", "label": label} for label in "abc"]
    (point,) = Study.of(scene(methods, runs=4, snapshots=30)).points
    source = SnapshotSource(point, range(4))
    traces = [trace for chunk in source for _, trace in driver_for(source).advance(chunk.block)]
    assert counts == [10, 20, 30]
    assert_array_equal(traces[2].last_weights()[0], 2 * np.array(source.setups[0].steering))
