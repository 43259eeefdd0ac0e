"""Splits a result into cells: one for each point of its sweep and each snapshot that it reports."""

from typing import NamedTuple

import numpy as np

from smcg_sim.core.numeric import Real, linear
from smcg_sim.simulation.results.result import Result, points_of


class Cells(NamedTuple):
    names: list[str]
    sinr_db: Real  # (algorithm, cell), like the next two
    shortfall_db: Real  # from the optimum
    half_interval_db: Real  # of the 95% interval


def cells_of(result: Result) -> Cells:
    """Return the cells. With no `report_at`, a point has one cell: its steady state."""
    count = len(result.algorithm)
    points = [[f"{n} {v:g}" for n, v in values.items()] for _, values in points_of(result)]
    if result.scenario["report_at"]:
        names = [[*point, f"snapshot {n}"] for point in points for n in result.snapshot]
        optimum = result.constrained_optimum_sinr_db.ravel()
        sinr, high = (
            np.moveaxis(values, -2, 0).reshape(count, -1)
            for values in (result.sinr_db, result.sinr_high_db)
        )
    else:
        names = [[*point, "steady state"] for point in points]
        rows = result.summary()
        sinr, high, optimum = (
            np.reshape([row[key] for row in rows], (-1, count)).T
            for key in ("sinr_db", "sinr_high_db", "constrained_optimum_sinr_db")
        )
    with np.errstate(invalid="ignore"):
        half_interval = high - sinr
    if result.average == "linear":  # by the delta method, since the low end may be under zero
        half_interval = 10 / np.log(10) * (linear(half_interval) - 1)
    return Cells([", ".join(name) for name in names], sinr, optimum - sinr, half_interval)
