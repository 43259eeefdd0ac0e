"""`run`, `replay` and `Replay`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import smcg_sim.simulation.study.replay
import smcg_sim.simulation.study.runner
from smcg_sim.core.public import returning
from smcg_sim.simulation.api import Result
from smcg_sim.simulation.results.replayed import ReplayData

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from smcg_sim.figures.drawing import Output


class Replay(ReplayData):
    """One run in full. docs/results.md gives the arrays' axes. Source 0 is the desired one.

    After an algorithm diverges, its weights and output are NaN.
    """

    def plot(self, *, output: Output = (), ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the beampatterns, with the sources marked.

        The keywords are those of `Result.plot`, and `snapshot` (from 1; by default the last).
        """
        from smcg_sim.simulation.reports.replay import plot_replay

        return plot_replay(self, output, ax, **options)


run = returning(Result, smcg_sim.simulation.study.runner.run)
replay = returning(Replay, smcg_sim.simulation.study.replay.replay)
