"""One run in full, and its file."""

from __future__ import annotations

import io
import numbers
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smcg_sim.core import hdf5
from smcg_sim.core.errors import InputError
from smcg_sim.core.files import replacing
from smcg_sim.core.numeric import Complex, Mask, Real, decibels
from smcg_sim.simulation.results.result import TRACE, StoredScenario
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.scene.sinr import optimal_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from smcg_sim.figures.drawing import Output

DATASETS = {
    "doa_deg": (("snapshot", "source"), "azimuth; NaN while the source is absent"),
    "elevation_deg": (("source",), "elevation"),
    "positions": (("element", "xyz"), "element positions with this run's errors"),
    "gains": (("element",), "element gains in this run"),
    "snapshots": (("snapshot", "band", "entry"), "snapshots that the algorithms were trained on"),
    "weights": ((*TRACE, "band", "entry"), "weights after each snapshot"),
    "output": ((*TRACE, "band"), "output"),
    "updated": ((*TRACE, "band"), "1 where the weights were updated"),
    "bound": ((*TRACE, "band"), "bound on the output's magnitude"),
    "sinr_db": (TRACE, "output SINR, in dB"),
}


@dataclass(frozen=True, eq=False)
class Replay:
    """One run in full. docs/results.md gives the arrays' axes. Source 0 is the desired one.

    After an algorithm diverges, its weights and output are NaN.
    """

    run: int
    algorithm: list[str]
    look_deg: Real  # the presumed azimuth and elevation
    doa_deg: Real
    elevation_deg: Real
    positions: Real
    gains: Complex
    snapshots: Complex
    weights: Complex
    output: Complex
    updated: Mask
    bound: Real
    sinr_db: Real
    scenario: StoredScenario = field(repr=False)  # the result's
    changed: list[str]  # the algorithms whose present code does not give the stored run's SINR
    _scene: Scene = field(repr=False)

    def beampattern(
        self, doa_deg: ArrayLike, snapshot: int | None = None, frequency: float | None = None
    ) -> Real:
        """Return |wᴴa(θ)|² in dB on the true array, at the look elevation: (algorithm, angle).

        frequency: in a wideband scene, from -0.5 to 0.5 of the band; by default, the mean over it.
        """
        if np.asarray(doa_deg).dtype.kind not in "iuf":
            raise InputError("doa_deg must be azimuths in degrees, as in range(181)")
        if frequency is not None and not (
            isinstance(frequency, numbers.Real) and abs(frequency) <= 0.5
        ):
            raise InputError("frequency is in units of the bandwidth; give -0.5 to 0.5")
        azimuths, front_end = np.asarray(doa_deg, float), self._scene.front_end
        weights = self.weights[:, index_of(self, snapshot)]
        weights = weights.reshape(len(weights), -1, weights.shape[-1])  # by band
        tones = front_end.frequencies() if frequency is None else ([frequency], [1.0])
        power = np.zeros((len(weights), azimuths.size))
        for f, share in zip(*tones, strict=True):
            a = self._scene.responses_to(azimuths.ravel(), self.look_deg[1], f)
            power += share * abs(weights[:, front_end.band_of(f)].conj() @ a.T) ** 2
        return decibels(power.reshape(len(weights), *azimuths.shape))

    def covariances(self, snapshot: int | None = None) -> tuple[Complex, Complex]:
        """Return the true covariances of the signal, and of the interference and noise, (m, m).

        snapshot: from 1; by default the last. With sub-bands, they are (band, m, m).
        """
        scene = self._scene
        signal, others = scene.covariances(index_of(self, snapshot))
        return scene.front_end.by_band(signal, 1)[0], scene.front_end.by_band(others, 1)[0]

    def optimal_weights(self, snapshot: int | None = None) -> Complex:
        """Return the weights with the best SINR at a snapshot, (m,), with no further constraint.

        With sub-bands they are (band, m), and each band's are the best for that band.
        """
        presumed = np.array([each.response for each in self._scene.presumed])
        presumed = self._scene.front_end.by_band(presumed, 1)[0]
        return optimal_weights(*self.covariances(snapshot), presumed)[0]

    def plot(self, *, output: Output = (), ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the beampatterns, with the sources marked.

        The keywords are those of `Result.plot`, and `snapshot` (from 1; by default the last).
        """
        from smcg_sim.simulation.reports.replay import plot_replay

        return plot_replay(self, output, ax, **options)


def index_of(replay: Replay, snapshot: int | None) -> int:
    """Return the index of a snapshot that is counted from 1. None means the last."""
    count = len(replay.snapshots)
    if snapshot is not None and not (
        isinstance(snapshot, int | np.integer) and 1 <= snapshot <= count
    ):
        raise InputError(f"there is no snapshot {snapshot!r}; give one from 1 to {count}")
    return (snapshot or count) - 1


def save(replay: Replay, path: Path) -> None:
    """Write a replay as HDF5. A file that is already there is moved aside."""
    snapshots, sources = replay.doa_deg.shape
    elements = len(replay.gains)
    axes = {
        "algorithm": hdf5.text(replay.algorithm),
        "snapshot": np.arange(1, snapshots + 1),
        "source": np.arange(sources),
        "element": np.arange(elements),
        **(front_end := replay._scene.front_end).axes(),
        "xyz": np.arange(3),
    }
    about = {
        "run": replay.run,
        "algorithms": replay.algorithm,
        "changed": replay.changed,
        "look_deg": replay.look_deg.tolist(),
    }
    image = io.BytesIO()
    with hdf5.creating(image, {"replay": about}, axes) as file:
        for name, (names, meaning) in DATASETS.items():
            values = getattr(replay, name)
            dimensions = front_end.dimensions(names)
            if np.iscomplexobj(values):
                hdf5.add_complex(file, name, dimensions, meaning, values)
            else:
                hdf5.add(
                    file,
                    name,
                    dimensions,
                    meaning,
                    data=values.astype(np.uint8) if name == "updated" else values,
                )
        matrix = front_end.dimensions(("band", "entry", "other_entry"))
        for name, values in zip(("signal", "interference"), replay.covariances(), strict=True):
            hdf5.add_complex(file, f"{name}_covariance", matrix, "at the last snapshot", values)
        best = replay.optimal_weights()
        hdf5.add_complex(file, "optimal_weights", matrix[:-1], "at the last snapshot", best)
    with replacing(path, keep_old=True) as target:
        target.write(image.getbuffer())
