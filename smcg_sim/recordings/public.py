"""`apply` and `scan`, and what they return."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import smcg_sim.recordings.apply
import smcg_sim.recordings.scan
from smcg_sim.core.public import returning
from smcg_sim.recordings.applied import AppliedData
from smcg_sim.recordings.scan import ScanData
from smcg_sim.recordings.tables import scan_tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from smcg_sim.figures.drawing import Output


class Applied(AppliedData):
    """The output of `apply`. The arrays over the snapshots are read when they are first used."""

    def plot(self, output: Output = (), **options: Any) -> Figure:
        """Draw the output power, the beampatterns and the Capon spectrum.

        If wideband, draw the spectrograms before and after, and the beampatterns against frequency.
        """
        from smcg_sim.recordings.plots import plot_applied

        return plot_applied(self, output, **options)


class Scan(ScanData):
    """A recording's spectra, sources and channels. Powers are in dB over one squared unit."""

    def plot(self, output: Output = None, *, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the spectra and the channels' levels, or the spectra alone on `ax`.

        The figure is saved to `output`, if given. It takes any figure's options, such as width=88.
        """
        from smcg_sim.recordings.plots import plot_scan

        return plot_scan(self, output, ax, **options)

    def __repr__(self) -> str:
        return "\n\n".join(table.render("table") for table in scan_tables(self))


apply = returning(Applied, smcg_sim.recordings.apply.apply)
scan = returning(Scan, smcg_sim.recordings.scan.scan)
