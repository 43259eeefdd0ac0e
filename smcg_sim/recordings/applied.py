"""What `apply` returns for a recording, and how it is read from an HDF5 file."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NotRequired, Self, TypedDict

import h5py
import numpy as np
from numpy.typing import NDArray

from smcg_sim.algorithms.migrate import add_missing, migrate_algorithms
from smcg_sim.arrays.geometry import ANY_ARRAY
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core import hdf5
from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Mask, Real, decibels
from smcg_sim.figures.tables import ALGORITHM, UPDATES, Column, Table, number_column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from smcg_sim.figures.drawing import Output


class AppliedSettings(TypedDict):
    """The settings that are read back. Every other option is there too, under its keyword."""

    recording: str  # its name
    first_snapshot: int
    snapshots: int
    is_real: bool
    reference_hz: float | None  # at which the positions are in wavelengths; None if narrowband
    sample_rate_hz: NotRequired[float | None]
    taps: int | None
    array: dict[str, Any]
    use_channels: list[int]
    conjugate: list[int]
    calibration: NotRequired[list[str]]
    doa_deg: float | None  # the look direction, whichever option gave it
    azimuth_deg: float | None
    elevation_deg: float
    reference_channel: int | None
    steering: NotRequired[str | None]
    algorithms: list[dict[str, Any]]


# Keys that older files lack, each with the value that means what those files meant.
ADDED_TO_APPLIED: dict[str, Any] = {
    "azimuth_deg": None,
    "use_channels": [],
    "conjugate": [],
    "first_snapshot": 0,
    "is_real": False,
    "reference_hz": None,
    "reference_channel": None,
    "taps": None,
}


class Dataset(NamedTuple):
    axes: list[str]
    meaning: str
    is_complex: bool = False


def datasets_of(settings: AppliedSettings) -> dict[str, Dataset]:
    """Return how an HDF5 file holds the fields of `Applied`, other than its axes and streams."""
    vector = ["frequency", "channel"] if settings["reference_hz"] else ["channel"]
    datasets = {
        "power": Dataset(["algorithm", "window"], "mean output power"),
        "das_power": Dataset(["window"], "mean output power of delay and sum"),
        "updates": Dataset(["algorithm"], "number of updates"),
        "failed_at": Dataset(["algorithm"], "snapshot at which it diverged, or 0"),
        "positions": Dataset(["channel", "xyz"], "element positions, in wavelengths"),
        "live": Dataset(["channel"], "1 for a channel in use at the end"),
        "weights": Dataset(["algorithm", *vector], "final weights", is_complex=True),
        "steering": Dataset(vector, "steering vector", is_complex=True),
        "covariance": Dataset(["channel", "other_channel"], "sample covariance", is_complex=True),
    }
    if settings["reference_hz"]:
        meaning = "mean power in each bin"
        datasets["input_spectrogram"] = Dataset(["frequency", "window"], meaning)
        datasets["spectrogram"] = Dataset(["algorithm", "frequency", "window"], meaning)
    return datasets


def streams_of(settings: AppliedSettings) -> list[str]:
    """Return the arrays over the snapshots. In sub-bands, no update belongs to one snapshot."""
    return ["output"] if settings["reference_hz"] else ["output", "updated", "bound"]


def _read_dataset(applied: "Applied", name: str) -> NDArray[Any]:
    """Return one of the streams from the HDF5 file."""
    shape = len(applied.weights), int(applied.window[-1])
    with hdf5.opening(applied.path) as file:
        if name != "output":
            return hdf5.array(file, name, shape)
        if applied.settings["is_real"]:
            return hdf5.array(file, "output_real", shape)
        return _complex_array(file, "output", shape)


def _complex_array(file: h5py.File, name: str, shape: tuple[int, ...]) -> Complex:
    return hdf5.array(file, f"{name}_real", shape) + 1j * hdf5.array(file, f"{name}_imag", shape)


@dataclass(frozen=True, eq=False)
class Applied:
    """The output of `apply`. The arrays over the snapshots are read when they are first used."""

    settings: AppliedSettings
    window: NDArray[np.int64]  # the last snapshot of each
    power: Real  # (algorithm, window)
    das_power: Real  # (window,)
    updates: NDArray[np.int64]  # (algorithm,), as is the next
    failed_at: NDArray[np.int64]
    weights: Complex  # (algorithm, channel), or if wideband (algorithm, frequency, channel)
    covariance: Complex
    positions: Real  # NaN where only a steering vector was given
    live: NDArray[np.uint8]
    steering: Complex  # (channel,), or (frequency, channel)
    path: Path = Path()  # of the file that holds the streams, once it is written
    frequency_hz: Real | None = None  # None for narrowband IQ, as are the next two
    input_spectrogram: Real | None = None  # (frequency, window): the first live channel's power
    spectrogram: Real | None = None  # (algorithm, frequency, window)
    _written: int = 0  # the file's modification time, in nanoseconds
    _read: Callable[["Applied", str], NDArray[Any]] = _read_dataset  # a stream, by its name

    @cached_property
    def output(self) -> Complex | Real:
        """The output y, (algorithm, snapshot). It is real if the samples are."""
        return self._stream("output")

    @cached_property
    def updated(self) -> Mask:
        """Whether the weights were updated, (algorithm, snapshot)."""
        return self._stream("updated") > 0

    @cached_property
    def bound(self) -> Real:
        """The bound δ, (algorithm, snapshot)."""
        return self._stream("bound")

    def _stream(self, name: str) -> NDArray[Any]:
        if name not in streams_of(self.settings):
            raise InputError(
                f"a wideband output does not keep `{name}`; `beamform` gives it for each stream"
            )
        if not self.path.exists() or self.path.stat().st_mtime_ns != self._written:
            raise InputError(f"{self.path} has been replaced since; run `apply` again")
        return self._read(self, name)

    def in_memory(self) -> Self:
        """Read all arrays now, so that the file is no longer needed, and return this object."""
        for name in streams_of(self.settings):
            getattr(self, name)
        return self

    @property
    def algorithm(self) -> list[str]:
        return [settings["label"] for settings in self.settings["algorithms"]]

    def manifold(self) -> Manifold:
        """Return the array's responses, which the stored positions give with the paper's sign."""
        if np.isnan(self.positions).any():
            return Manifold()
        nominal = ANY_ARRAY.choose(self.settings["array"]).manifold()
        elevation = self.settings["elevation_deg"]
        return replace(nominal, positions=self.positions, look_elevation_deg=elevation)

    def summary(self) -> list[dict[str, Any]]:
        """Return a row for each algorithm, with its output power relative to delay and sum's."""
        shares = np.diff(self.window, prepend=0) / self.window[-1]
        reference = float(self.das_power @ shares)
        return [
            {
                "algorithm": label,
                "output_power": float(power),
                "das_power": reference,
                "against_das_db": float(decibels(power / reference)) if reference else np.nan,
                "update_rate": float(updates / self.window[-1]),
                "failed_at": int(failed_at),
            }
            for label, power, updates, failed_at in zip(
                self.algorithm, self.power @ shares, self.updates, self.failed_at, strict=True
            )
        ]

    def plot(self, output: "Output" = (), **options: Any) -> "Figure":
        """Draw the output power, the beampatterns and the Capon spectrum.

        If wideband, draw the spectrograms before and after, and the beampatterns against frequency.
        """
        from smcg_sim.recordings.plots import plot_applied

        return plot_applied(self, output, **options)


def applied_table(applied: Applied) -> Table:
    columns = [
        ALGORITHM,
        number_column("output power", "output_power", ".6g"),
        number_column("delay and sum", "das_power", ".6g"),
        number_column("against it (dB)", "against_das_db", "+.2f"),
        UPDATES,
    ]
    if applied.failed_at.any():
        columns.append(Column("diverged at", lambda row: str(row["failed_at"] or "-")))
    return Table(columns, applied.summary())


def stored_in(path: Path, applied: Applied) -> Applied:
    """Return the output with its streams in this file, which must stay as it is now."""
    return replace(applied, path=path.absolute(), _written=path.stat().st_mtime_ns)


def is_applied(path: Path) -> bool:
    """Return whether `apply` wrote this file."""
    with hdf5.opening(path) as file:
        return "settings" in file and "scenario" not in file


def load(path: str | os.PathLike[str]) -> Applied:
    """Read a file that `apply` wrote, without its arrays over the snapshots."""
    path = Path(path)
    with hdf5.opening(path) as file:
        settings = hdf5.document(file, "settings")
        migrate_algorithms(settings["algorithms"], hdf5.document(file, "provenance")["plugins"])
        add_missing(settings, ADDED_TO_APPLIED)
        sizes = {"algorithm": len(settings["algorithms"]), "window": len(file["window"]), "xyz": 3}
        sizes["channel"] = sizes["other_channel"] = len(file["channel"])
        arrays: dict[str, Any] = {"window": hdf5.array(file, "window", (sizes["window"],))}
        if settings["reference_hz"]:
            sizes["frequency"] = len(file["frequency"])
            arrays["frequency_hz"] = hdf5.array(file, "frequency", (sizes["frequency"],))
        for name, dataset in datasets_of(settings).items():
            read = _complex_array if dataset.is_complex else hdf5.array
            arrays[name] = read(file, name, tuple(sizes[axis] for axis in dataset.axes))
        return stored_in(path, Applied(settings, **arrays))
