"""Beampatterns: of one simulated run, and of a recording with its spectrum and output power."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from smcg_sim.report import style
from smcg_sim.results.applied import Applied
from smcg_sim.results.replayed import Replay, index_of
from smcg_sim.results.statistics import Array, decibels
from smcg_sim.signals.steering import steering

DEPTH_DB = 80


def _azimuths(positions: Array, also: Any = ()) -> Array:
    """Half a turn will do for an array along x, if it is only bent by errors."""
    along, across, _ = np.ptp(positions, axis=0)
    end = 180 if across <= 0.05 * along else 360
    return np.union1d(
        np.linspace(0, end, 2001), [angle for angle in np.mod(also, 360) if angle <= end]
    )


def _folded(angle: float, end: float) -> float:
    angle %= 360
    return angle if angle <= end else 360 - angle


def _draw_patterns(
    axes: Axes, angles: Array, labels: Sequence[str], patterns: Array, shown: Sequence[int]
) -> None:
    for k in shown:
        axes.plot(
            angles,
            patterns[k],
            gid=labels[k],
            **style.curve(k, len(angles)),
        )
    finite = patterns[list(shown)][np.isfinite(patterns[list(shown)])]
    top = finite.max(initial=0) + 4
    axes.set(ylabel="Response (dB)", ylim=(max(finite.min(initial=-20), top - DEPTH_DB), top))
    _angle_axis(axes, angles)


def _angle_axis(axes: Axes, angles: Array) -> None:
    axes.set(
        xlabel="Azimuth from the x axis (degrees)",
        xlim=(0, angles[-1]),
        xticks=np.linspace(0, angles[-1], 7),
    )


def plot_replay(
    replay: Replay, paths: Sequence[Path], snapshot: int | None, shown: Sequence[int]
) -> None:
    index = index_of(replay, snapshot)
    desired, *interferers = sources = replay.doa_deg[index][~np.isnan(replay.doa_deg[index])]
    angles = _azimuths(replay.positions, sources)
    with style.drawing(*paths) as (axes,):
        _draw_patterns(axes, angles, replay.algorithm, replay.beampattern(angles, snapshot), shown)
        axes.axvline(
            _folded(desired, angles[-1]),
            gid="Desired source",
            color="black",
            linewidth=1,
            zorder=1.8,
        )
        for n, angle in enumerate(interferers):
            axes.axvline(_folded(angle, angles[-1]), gid=None if n else "Interferer", **style.GUIDE)
        axes.set_title(f"Run {replay.run}, after snapshot {index + 1}")
        style.legend(axes)


def capon_spectrum(covariance: Any, manifold: Any) -> Array:
    """1/(aᴴR⁻¹a) for each row a, with just enough loading to survive a singular R."""
    loaded = covariance + 1e-12 * covariance.trace().real * np.eye(len(covariance))
    return 1 / (manifold.conj() * np.linalg.solve(loaded, manifold.T).T).sum(axis=1).real


def plot_applied(applied: Applied, paths: Sequence[Path], shown: Sequence[int]) -> None:
    has_geometry = not np.isnan(applied.positions).any()
    with style.drawing(*paths, rows=3 if has_geometry else 1, height=2.6) as all_axes:
        _draw_power(all_axes[0], applied, shown)
        if has_geometry:
            _draw_space(all_axes[1], all_axes[2], applied, shown)
        for axes in all_axes:
            style.legend(axes)


def _draw_power(axes: Axes, applied: Applied, shown: Sequence[int]) -> None:
    centres = applied.window - (np.diff(applied.window, prepend=0) - 1) / 2
    for k in shown:
        entry = f"{applied.algorithm[k]} ({applied.updates[k] / applied.window[-1]:.1%} updates)"
        axes.plot(centres, decibels(applied.power[k]), gid=entry, **style.curve(k, len(centres)))
    axes.plot(centres, decibels(applied.das_power), gid="Delay and sum", **style.OPTIMUM)
    axes.set(xlabel="Snapshot", ylabel="Output power (dB)", xlim=(0, applied.window[-1]))


def _draw_space(pattern: Axes, spectrum: Axes, applied: Applied, shown: Sequence[int]) -> None:
    angles, live, look = _azimuths(applied.positions), applied.live > 0, applied.settings["doa_deg"]
    manifold = steering(applied.positions, angles, applied.settings["elevation_deg"]) * np.sqrt(
        len(live)
    )
    _draw_patterns(
        pattern,
        angles,
        applied.algorithm,
        decibels(abs(applied.weights.conj() @ manifold.T) ** 2),
        shown,
    )
    pattern.set_ylabel("Final response (dB)")
    capon = decibels(capon_spectrum(applied.covariance[np.ix_(live, live)], manifold[:, live]))
    spectrum.plot(
        angles, capon, gid=f"Capon spectrum (peak at {angles[capon.argmax()]:.1f}°)", color="black"
    )
    spectrum.set_ylabel("Power (dB)")
    _angle_axis(spectrum, angles)
    for axes in (pattern, spectrum) if look is not None else ():
        axes.axvline(_folded(look, angles[-1]), gid=f"Look direction ({look:.1f}°)", **style.GUIDE)
