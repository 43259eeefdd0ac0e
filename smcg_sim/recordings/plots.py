"""The figures of `scan` and `apply`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Real, decibels
from smcg_sim.figures.charts import Axis, Chart, Guide, Series
from smcg_sim.figures.drawing import Output, paths_of, render
from smcg_sim.figures.heatmaps import Levels, heatmap
from smcg_sim.figures.options import Layout, PlotOptions
from smcg_sim.figures.patterns import Angles, Curves, curves_of, pattern_chart
from smcg_sim.figures.styles import COLOURS, DASHED, OPTIMUM, SOLID, line_style
from smcg_sim.recordings.spectra import capon_spectrum

if TYPE_CHECKING:
    from smcg_sim.recordings.applied import Applied
    from smcg_sim.recordings.scan import Scan

MAX_ALGORITHMS = 8  # in one figure
MAX_ROWS = 600  # frequencies in one panel
SPECTROGRAM_DB, PATTERN_DB = 60, 40  # what the colours span
LOOK = {"color": "white", "linewidth": 0.8, "linestyle": "--"}


def plot_scan(scan: Scan, output: Output = None, ax: Axes | None = None, **options: Any) -> Figure:
    """Draw the spectra and the channels, or the spectra alone on `ax`."""
    charts = [_spectra(scan), _channels(scan)] if ax is None else [_spectra(scan)]
    return render(charts, paths_of(output), Layout.of(**options), ax, panel_height=2.6)


def _spectra(scan: Scan) -> Chart:
    angles = scan.azimuth_deg
    music = scan.music_db + scan.capon_db.max()  # it has no scale of its own
    sources = [
        np.sort(angles[[peak, *aliases]])
        for peak, aliases in zip(scan.peaks, scan.aliases, strict=True)
    ]
    names = [" or ".join(_first([f"{angle:.1f}°" for angle in each], 3)) for each in sources]
    return Chart(
        [
            Series("Capon", angles, scan.capon_db, line_style(COLOURS[0], SOLID, "")),
            Series("MUSIC, scaled", angles, music, line_style(COLOURS[1], DASHED, "")),
        ],
        Axis(
            "Azimuth (degrees)",
            (angles[0], angles[-1]),
            ticks=MaxNLocator(7, steps=[1, 1.5, 3, 6, 10]),
        ),
        Axis("Power (dB)"),
        [Guide(f"Sources: {', '.join(_first(names, 6))}", np.concatenate([[], *sources]))],
    )


def _first(items: list[str], count: int) -> list[str]:
    return [*items[:count], "…"] if len(items) > count else items


def _channels(scan: Scan) -> Chart:
    channel = np.array(scan.channel, float)
    with np.errstate(divide="ignore"):
        offset_db = 20 * np.log10(abs(scan.dc_offset))
    return Chart(
        [
            Series("Level", channel, scan.level_db, line_style(COLOURS[0], "", "o")),
            Series("DC offset", channel, offset_db, line_style(COLOURS[1], "", "s", "open")),
        ],
        Axis("Channel", ticks=MaxNLocator(integer=True)),
        Axis("Power (dB)"),
        [Guide("Left out", channel[~scan.live])],
    )


def _rows(applied: Applied) -> tuple[slice, Real]:
    """Return which frequencies are shown, and their values."""
    assert applied.frequency_hz is not None
    rows = slice(None, None, -(-len(applied.frequency_hz) // MAX_ROWS))
    return rows, applied.frequency_hz[rows]


def spectrograms(applied: Applied, names: Mapping[int, str]) -> list[Chart]:
    """Return the input's spectrogram, and those of the named algorithms on the same colours."""
    assert applied.spectrogram is not None and applied.input_spectrogram is not None
    if len(names) > MAX_ALGORITHMS:
        raise InputError(
            f"a wideband figure has a limit of {MAX_ALGORITHMS} algorithms; choose some with `only`"
        )
    rows, hz = _rows(applied)
    rate = applied.settings["sample_rate_hz"]
    assert rate
    centres = applied.window - np.diff(applied.window, prepend=0) / 2
    seconds = (applied.settings["first_snapshot"] + centres) / rate
    top = float(decibels(applied.input_spectrogram.max()))
    colours = Axis("Power (dB)", (top - SPECTROGRAM_DB, top))
    powers = [("Input", applied.input_spectrogram)]
    powers += [(f"Output of {name}", applied.spectrogram[k]) for k, name in names.items()]
    charts: list[Chart] = []
    for title, power in powers:
        pooled = np.add.reduceat(power, np.arange(len(power))[rows]) / rows.step  # keeps each tone
        levels = Levels("", seconds, hz, decibels(pooled))
        charts.append(heatmap(title, levels, Axis("Time (s)"), colours))
    return charts


def beampatterns(applied: Applied, names: Mapping[int, str], angles: Angles) -> list[Chart]:
    """Return the beampattern of delay and sum, and the final ones of the named algorithms."""
    rows, hz = _rows(applied)
    manifold, settings = applied.manifold(), applied.settings
    assert settings["reference_hz"] and settings["doa_deg"] is not None
    a = applied.steering[rows] * applied.live
    das: Complex = a / np.sum(abs(a) ** 2, axis=1, keepdims=True)
    weights = np.stack([das, *applied.weights[list(names), rows]], axis=1).conj()
    gains = [
        w @ manifold(angles.azimuths, settings["elevation_deg"], frequency=f).T
        for w, f in zip(weights, hz / settings["reference_hz"], strict=True)
    ]
    patterns = decibels(len(applied.live) * abs(np.stack(gains, axis=1)) ** 2)
    colours = Axis("Response (dB)", (5 - PATTERN_DB, 5))
    guides = [Guide("", angles.x_of([settings["doa_deg"]]), LOOK)]
    x, axis = angles.x, angles.axis()
    return [
        heatmap(f"Beampattern of {name}", Levels("", x, hz, pattern), axis, colours, guides=guides)
        for name, pattern in zip(["delay and sum", *names.values()], patterns, strict=True)
    ]


def plot_applied(applied: Applied, output: Output = (), **given: Any) -> Figure:
    """Draw the output power, and the beampatterns and spectrum if the geometry is known.

    A wideband output is drawn as spectrograms, and as beampatterns against frequency.
    """
    options = PlotOptions.of(**given)
    paths = paths_of(output)
    curves = curves_of(applied.settings["algorithms"], {}, options)
    if applied.frequency_hz is not None:
        return _plot_wideband(applied, curves, paths, options)
    charts = [_power_chart(applied, curves, options.rates)]
    if not np.isnan(applied.positions).any():
        charts += _spatial_charts(applied, curves, options.broadside)
    return render(charts, paths, options, panel_height=2.6)


def _plot_wideband(
    applied: Applied, curves: Curves, paths: Sequence[Path], options: PlotOptions
) -> Figure:
    names = {k: name for k, (name, _) in curves.items()}
    columns = [spectrograms(applied, names)]
    if not np.isnan(applied.positions).any():
        angles = Angles.of(applied.positions, options.broadside)
        angles = angles._replace(x=np.linspace(*angles.ends, 361))
        columns.append(beampatterns(applied, names, angles))
    charts = [chart for row in zip(*columns, strict=True) for chart in row]
    return render(charts, paths, options, columns=len(columns), panel_height=2.6)


def _power_chart(applied: Applied, curves: Curves, with_rates: bool) -> Chart:
    centres = applied.window - (np.diff(applied.window, prepend=0) - 1) / 2
    snapshots = applied.window[-1]
    series = []
    for k, (name, style) in curves.items():
        legend = f"{name} ({applied.updates[k] / snapshots:.1%} updates)" if with_rates else name
        series.append(Series(name, centres, decibels(applied.power[k]), style, legend=legend))
    series.append(Series("Delay and sum", centres, decibels(applied.das_power), OPTIMUM))
    return Chart(series, Axis("Snapshot", (0, snapshots)), Axis("Output power (dB)"))


def _spatial_charts(applied: Applied, curves: Curves, broadside: bool) -> list[Chart]:
    """Return the charts of the final beampatterns and of the Capon spectrum."""
    angles = Angles.of(applied.positions, broadside)
    live = applied.live > 0
    manifold = applied.manifold()(angles.azimuths, applied.settings["elevation_deg"])
    manifold = manifold * np.sqrt(len(live))
    patterns = decibels(abs(applied.weights.conj() @ manifold.T) ** 2)
    capon = decibels(capon_spectrum(applied.covariance[np.ix_(live, live)], manifold[:, live]))
    legend = f"Capon spectrum (peak at {angles.x[capon.argmax()]:.1f}°)"
    spectrum = Series("Capon spectrum", angles.x, capon, {"color": "black"}, legend=legend)
    charts = [
        pattern_chart(angles, patterns, curves, "Final response (dB)"),
        Chart([spectrum], angles.axis(), Axis("Power (dB)")),
    ]
    if (look_deg := applied.settings["doa_deg"]) is not None:
        x = angles.x_of([look_deg])
        for chart in charts:
            chart.guides = [Guide(f"Look direction ({x[0]:.1f}°)", x)]
    return charts
