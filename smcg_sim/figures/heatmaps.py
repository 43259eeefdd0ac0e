"""Colour maps of levels against frequency."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from smcg_sim.core.numeric import Real
from smcg_sim.figures.charts import Axis, Chart, LegendEntry, csv_name, csv_numbers


class Levels(NamedTuple):
    """Levels over frequency and x. It takes the place of a `Series` in a `Heatmap`."""

    name: str
    x: Real
    frequency_hz: Real
    level_db: Real  # (frequency, x)


@dataclass
class Heatmap(Chart):
    """A colour map of levels, with frequency on the vertical axis."""

    series: list[Any]  # of Levels
    colours: Axis = field(kw_only=True)
    unit_hz: float = field(kw_only=True)

    def draw(self, axes: Axes, legend: str) -> list[LegendEntry]:
        (levels,), (low, high) = self.series, self.colours.limits
        Chart([], self.x, self.y, self.guides).draw(axes, legend)
        axes.grid(False)
        y, values = levels.frequency_hz / self.unit_hz, levels.level_db.clip(low)
        mesh = axes.pcolormesh(levels.x, y, values, vmin=low, vmax=high, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label=self.colours.label, pad=0.02)
        return []

    @staticmethod
    def csv_rows(series: list[Any]) -> Iterator[list[str]]:
        """Yield a row for each point of each map."""
        yield ["panel", "x", "frequency_hz", "level_db"]
        for name, x, frequency_hz, level_db in series:
            label, points = csv_name(name), np.stack([*np.meshgrid(x, frequency_hz), level_db], -1)
            yield from ([label, *csv_numbers(point)] for point in points.reshape(-1, 3))


def heatmap(title: str, levels: Levels, x: Axis, colours: Axis, **more: Any) -> Heatmap:
    top = abs(levels.frequency_hz).max()
    unit, name = (1e6, "MHz") if top >= 1e6 else (1e3, "kHz") if top >= 2e3 else (1.0, "Hz")
    y = Axis(f"Frequency ({name})")
    return Heatmap([levels], x, y, title=title, colours=colours, unit_hz=unit, **more)
