"""Quality against cost."""

import csv
import itertools
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text

from smcg_sim.figures.cost import CostPoint, cost_chart, frontier
from smcg_sim.figures.drawing import render
from smcg_sim.figures.options import Layout


def point(label, cost, quality):
    return CostPoint(label, cost, quality, {"marker": "o"})


def drawn(points, *paths, **options):
    return render([cost_chart(points, "Cost", "Quality")], paths, Layout.of(**options)).axes[0]


def crowd(seed):
    rng = np.random.default_rng(seed)
    costs = rng.choice([30, 150, 600, np.nan], 30) * rng.uniform(1, 2, 30)
    return [point(f"method {k}", cost, rng.exponential(3)) for k, cost in enumerate(costs)]


@pytest.mark.parametrize("seed", range(3))
def test_thirty_names_stay_apart_and_inside(seed):
    axes = drawn(crowd(seed))
    boxes = [Text.get_window_extent(name) for name in axes.texts]
    assert len(boxes) == 30
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    assert all(axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max) for box in boxes)


def test_in_one_column_a_legend_names_them():
    assert len(drawn(crowd(0), width=88).figure.legends[0].get_texts()) == 30


def test_the_frontier_and_the_points_of_unknown_cost():
    points = [point("a", 10, 1), point("b", 20, 0), point("c", 30, 5), point("d", np.nan, 9)]
    assert [best.label for best in frontier(points)] == ["a", "c"]
    assert [best.label for best in frontier(points, higher_is_better=False)] == ["a", "b"]
    axes = drawn(points, Path("cost.csv"))
    assert axes.get_xticklabels()[-1].get_text() == "not\ncounted"
    rows = [row[:3] for row in csv.reader(Path("cost.csv").read_text().splitlines())]
    assert rows[0] == ["label", "x", "y"] and rows[3:] == [["c", "30", "5"], ["d", "nan", "9"]]


def test_a_point_with_no_quality_is_reported(caplog):
    assert len(drawn([point("a", 10, 1), point("b", 20, -np.inf)]).texts) == 1
    assert "no finite value: b." in caplog.text
