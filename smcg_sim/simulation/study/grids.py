"""The size of the grids of directions that scanning methods, such as `meps`, keep in memory."""

from typing import NamedTuple

import numpy as np

from smcg_sim.algorithms.music import lattice, spanned_axes
from smcg_sim.algorithms.sectors import CUBIC, field_of_view, positions_of, step_for
from smcg_sim.core.fingerprint import once_for_each
from smcg_sim.core.usercode import is_built_in
from smcg_sim.engine.algorithm import Batch
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.study.scenario import Scenario


class GridSizes(NamedTuple):
    """Upper bounds, as counts of complex values."""

    shared: int = 0  # whatever the number of runs
    per_run: int = 0  # for each run and band that a worker holds
    solving: int = 0  # for each run that is being solved


@once_for_each
def shares_manifold(point: Scenario) -> bool:
    """Return whether the runs have one manifold in each band, and so share their grids."""
    manifolds = {each.manifold for each in Scene(point, range(2)).presumed}
    return len(manifolds) <= point.subbands


@once_for_each
def grid_sizes(point: Scenario) -> GridSizes:
    """Return the sizes, if each method with a `sector_deg` has a grid and all share a lattice."""
    methods = [
        vars(method)
        for method in filter(is_built_in, point.algorithms)
        if isinstance(method, Batch) and "sector_deg" in vars(method)
    ]
    if not methods or not point.gives_geometry:
        return GridSizes()
    scene = Scene(point, range(2))  # the highest band has the finest grid
    positions = positions_of(scene.front_end.manifold(point.subbands - 1))
    elevation = scene.look[0, 1]
    m = len(positions)
    # A regular array has few distinct differences of positions, and a column for each of them.
    along = positions @ [1, np.pi, np.e]
    lags = len(np.unique(np.subtract.outer(along, along).round(9)))
    is_regular = lags <= 4 * m and not point.constraints
    points = len(lattice(spanned_axes(positions)[1]))
    kept, building, solving = points * m, 4 * points * m, 4 * points
    for method in methods:
        integrates = method.get("step_deg", 0) is None
        step_deg = method.get("step_deg") or step_for(positions) / (1 + integrates)
        directions = field_of_view(positions, elevation, step_deg).size // 2
        in_sector = int(2 * method["sector_deg"] / step_deg) + 2
        cubics = CUBIC * m * integrates
        kept += directions * (m + min(lags, 4 * m) + cubics) + 2 * m * m
        columns = 2 * lags * is_regular + 3 * (m + cubics) + 2 * in_sector
        building = max(building, directions * columns)
        # Each of up to m peaks has about four cells that are integrated by themselves.
        solving = max(solving, directions * (8 if is_regular else 2 * m) + 16 * m * cubics)
    if shares_manifold(point):
        return GridSizes(building + kept * point.subbands, 0, solving)
    return GridSizes(building, kept, solving)
