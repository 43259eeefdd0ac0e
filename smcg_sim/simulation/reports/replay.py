"""The figure and the tables of one replayed run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smcg_sim.figures.charts import Guide
from smcg_sim.figures.drawing import Output, paths_of, render
from smcg_sim.figures.options import PatternOptions
from smcg_sim.figures.patterns import Angles, curves_of, pattern_chart
from smcg_sim.figures.tables import ALGORITHM, UPDATES, Table, number_column, text_column
from smcg_sim.simulation.results.replayed import Replay, index_of

DESIRED = {"color": "black", "linewidth": 1, "zorder": 1.8}


def plot_replay(
    replay: Replay, output: Output = (), ax: Axes | None = None, **given: Any
) -> Figure:
    """Draw a run's beampatterns after one snapshot, with the sources marked."""
    options = PatternOptions.of(**given)
    paths = paths_of(output)
    index = index_of(replay, options.snapshot)
    sources = replay.doa_deg[index][~np.isnan(replay.doa_deg[index])]
    angles = Angles.of(replay.positions, options.broadside, sources)
    curves = curves_of(replay.scenario["algorithms"], replay.scenario["styles"], options)
    for k, (name, style) in curves.items():
        if replay.algorithm[k] in replay.changed:
            curves[k] = f"{name} (today's method)", style
    patterns = replay.beampattern(angles.azimuths, options.snapshot)
    chart = pattern_chart(angles, patterns, curves, "Response (dB)")
    chart.title = f"Run {replay.run}, after snapshot {index + 1}"
    x = angles.x_of(sources)
    chart.guides = [Guide("Desired source", x[:1], DESIRED), Guide("Interferer", x[1:])]
    return render([chart], paths, options, ax)


def replay_tables(replay: Replay, index: int, broadside: bool = False) -> list[Table]:
    angles = zip(
        90 - replay.doa_deg[index] if broadside else replay.doa_deg[index],
        replay.elevation_deg,
        strict=True,
    )
    sources = [
        {"source": f"interferer {k}" if k else "desired", "doa": doa, "elevation": elevation}
        for k, (doa, elevation) in enumerate(angles)
        if not np.isnan(doa)
    ]
    algorithms = [
        {"algorithm": label, "sinr_db": sinr[index], "update_rate": updated[: index + 1].mean()}
        for label, sinr, updated in zip(
            replay.algorithm, replay.sinr_db, replay.updated, strict=True
        )
    ]
    return [
        Table(
            [
                text_column("source", "source"),
                number_column("from broadside (deg)" if broadside else "azimuth (deg)", "doa"),
                number_column("elevation (deg)", "elevation"),
            ],
            sources,
        ),
        Table([ALGORITHM, number_column("SINR (dB)", "sinr_db"), UPDATES], algorithms),
    ]
