"""What `apply` writes for a recording, and the small part of it that reports need."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from smcg_sim.algorithms.migrate import add_missing, migrate_algorithms
from smcg_sim.arrays.geometry import ANY_ARRAY
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core import hdf5
from smcg_sim.core.errors import InputError
from smcg_sim.core.files import DeferringFile
from smcg_sim.core.numeric import Complex, Mask, Real, decibels
from smcg_sim.figures.tables import ALGORITHM, UPDATES, Column, Table, number_column
from smcg_sim.recordings import sound

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from smcg_sim.figures.drawing import Output

TRACE = "algorithm", "snapshot"
WINDOWS = 256  # power is also kept as at most this many means, so a plot need not read the output
SHORTEST_WINDOW = 16

STREAMS = {
    "output_real": (float, "real part of the output, in one sensor's units"),
    "output_imag": (float, "imaginary part of the output"),
    "updated": (np.uint8, "1 where the weights were updated"),
    "bound": (float, "bound on the output's magnitude"),
}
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


def streams_of(settings: dict[str, Any]) -> list[str]:
    """Return the datasets over the snapshots. In sub-bands, no update belongs to one snapshot."""
    return list(STREAMS)[: 1 if settings["is_real"] else 2 if settings["reference_hz"] else None]


@dataclass(frozen=True, eq=False)
class Applied:
    """The output of `apply`. The arrays over the snapshots are read when they are first used."""

    settings: dict[str, Any]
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
    path: Path
    _written: int  # the file's modification time, in nanoseconds
    _scale: float | None = None  # if the file is audio: the output that 1 stands for there
    frequency_hz: Real | None = None  # None for narrowband IQ, as are the next two
    input_spectrogram: Real | None = None  # (frequency, window): the first live channel's power
    spectrogram: Real | None = None  # (algorithm, frequency, window)

    @cached_property
    def output(self) -> Complex | Real:
        """The output y, (algorithm, snapshot). It is real if the samples are."""
        if self.settings["is_real"]:
            return self._stream("output_real")
        return self._stream("output_real") + 1j * self._stream("output_imag")

    @cached_property
    def updated(self) -> Mask:
        """Whether the weights were updated, (algorithm, snapshot)."""
        return self._stream("updated") > 0

    @cached_property
    def bound(self) -> Real:
        """The bound δ, (algorithm, snapshot)."""
        return self._stream("bound")

    def _stream(self, name: str) -> Real:
        if name not in streams_of(self.settings):
            raise InputError(
                f"a wideband output does not keep `{name}`; `beamform` gives it for each stream"
            )
        if not self.path.exists() or self.path.stat().st_mtime_ns != self._written:
            raise InputError(f"{self.path} has been replaced since; run `apply` again")
        if self._scale:
            return self._scale * sound.read(self.path)
        with hdf5.opening(self.path) as file:
            return hdf5.array(file, name, (len(self.weights), int(self.window[-1])))

    def in_memory(self) -> Self:
        """Read all arrays now, so that the file is no longer needed, and return this object."""
        for name in ["output", *{"updated", "bound"}.intersection(streams_of(self.settings))]:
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


class Writer:
    """Writes the output of `apply`, one block of snapshots at a time."""

    def __init__(self, file: h5py.File, target: DeferringFile, streams: list[str]) -> None:
        self.file, self.target, self.window = file, target, file["window"][()]
        self.streams, self.written, self.chances = streams, 0, 0
        shape = len(file["algorithm"]), int(self.window[-1])
        for name in streams:
            dtype, meaning = STREAMS[name]
            hdf5.add(
                file, name, TRACE, meaning, shape=shape, **hdf5.UNCOMPRESSED | {"dtype": dtype}
            )
        self.energy = np.zeros((shape[0] + 1, len(self.window)))
        self.updates = np.zeros(shape[0], np.int64)

    def add(self, output: Complex | Real, updated: Mask, bound: Real) -> None:
        """Write the next output, (algorithm + 1, snapshot). The others have an axis of streams too.

        The last row is delay and sum's, of which only the power is kept.
        """
        span = slice(self.written, self.written + output.shape[1])
        numbers = np.arange(span.start, span.stop) + 1
        if self.streams:
            self.file["snapshot"][span] = numbers
        streams: list[NDArray[Any]] = [output.real, output.imag]
        streams += [updated[:, 0].view(np.uint8), bound[:, 0]]
        for name, values in zip(self.streams, streams, strict=False):
            self.file[name][:, span] = values[:-1]
        if len(numbers):
            first, last = np.searchsorted(self.window, numbers[[0, -1]])
            parts = np.split(output, self.window[first:last] - span.start, axis=1)
            self.energy[:, first : last + 1] += np.transpose([np.vecdot(y, y).real for y in parts])
        self.updates += updated[:-1].sum(axis=(1, 2))
        self.written, self.chances = span.stop, self.chances + updated[0].size
        self.target.check()

    def add_spectrograms(self, frequency_hz: Real, before: Real, after: Real) -> None:
        """Write a wideband output's frequencies, and the input's and the outputs' powers."""
        hdf5.add_axis(self.file, "frequency", data=frequency_hz)
        axes = ["algorithm", "frequency", "window"]
        for name, values in {"input_spectrogram": before, "spectrogram": after}.items():
            hdf5.add(self.file, name, axes[-values.ndim :], "mean power in each bin", data=values)

    def finish(
        self,
        weights: Complex,
        failed_at: NDArray[np.int64],
        steering: Complex,
        covariance: Complex,
        positions: Real,
        live: Mask,
    ) -> None:
        """Write the final weights, the mean powers and what is known of the array."""
        file, power = self.file, self.energy / np.diff(self.window, prepend=0)
        # Each snapshot of a wideband recording gets its share of the streams' updates.
        updates = np.round(self.updates * (self.written / max(self.chances, 1))).astype(np.int64)
        for name, axes, meaning, values in [
            ("power", ["algorithm", "window"], "mean output power", power[:-1]),
            ("das_power", ["window"], "mean output power of delay and sum", power[-1]),
            ("updates", ["algorithm"], "number of updates", updates),
            ("failed_at", ["algorithm"], "snapshot at which it diverged, or 0", failed_at),
            ("positions", ["channel", "xyz"], "element positions, in wavelengths", positions),
            ("live", ["channel"], "1 for a channel in use at the end", live.astype(np.uint8)),
        ]:
            hdf5.add(file, name, axes, meaning, data=values)
        vector = ["frequency", "channel"][-steering.ndim :]
        hdf5.add_complex(file, "weights", ["algorithm", *vector], "final weights", weights)
        hdf5.add_complex(file, "steering", vector, "steering vector", steering)
        hdf5.add_complex(
            file, "covariance", ["channel", "other_channel"], "sample covariance", covariance
        )


@contextmanager
def writing(
    target: BinaryIO,
    settings: dict[str, Any],
    plugins: list[dict[str, Any]],
    channels: int,
    streams: list[str],
    hop: int,
) -> Iterator[Writer]:
    """Create the file with its settings and axes, and yield its writer.

    streams: the datasets over the snapshots to keep. hop: of a spectrogram's frames, in samples.
    """
    snapshots = settings["snapshots"]
    windows = int(np.clip(snapshots // max(SHORTEST_WINDOW, hop), 1, WINDOWS))
    documents = {
        "settings": settings,
        "provenance": {"software": hdf5.software_versions(), "plugins": plugins},
    }
    axes = {
        "algorithm": hdf5.text([algorithm["label"] for algorithm in settings["algorithms"]]),
        "window": np.arange(1, windows + 1) * snapshots // windows,
        "channel": np.arange(channels),
        "other_channel": np.arange(channels),
        "xyz": np.arange(3),
    }
    deferring: Any = DeferringFile(target)
    with hdf5.creating(deferring, documents, axes) as file:
        hdf5.add_axis(file, "snapshot", shape=(snapshots,), dtype=np.int64)
        yield Writer(file, deferring, streams)
    deferring.check()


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
        count, windows, m = len(settings["algorithms"]), len(file["window"]), len(file["channel"])
        shapes = {
            "window": (windows,),
            "power": (count, windows),
            "das_power": (windows,),
            "updates": (count,),
            "failed_at": (count,),
            "positions": (m, 3),
            "live": (m,),
        }
        arrays: dict[str, Any] = {
            name: hdf5.array(file, name, shape) for name, shape in shapes.items()
        }
        vector: tuple[int, ...] = (m,)
        if settings["reference_hz"]:
            vector = bins, _ = len(file["frequency"]), m
            arrays["frequency_hz"] = hdf5.array(file, "frequency", (bins,))
            arrays["input_spectrogram"] = hdf5.array(file, "input_spectrogram", (bins, windows))
            arrays["spectrogram"] = hdf5.array(file, "spectrogram", (count, bins, windows))
        shapes = {"weights": (count, *vector), "covariance": (m, m), "steering": vector}
        for name, shape in shapes.items():
            real, imag = (hdf5.array(file, name + part, shape) for part in ("_real", "_imag"))
            arrays[name] = real + 1j * imag
        return Applied(settings, path=path.absolute(), _written=path.stat().st_mtime_ns, **arrays)
