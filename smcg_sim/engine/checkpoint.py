"""Progress on disk. It is not HDF5, so no reader can take it for a result."""

import time
import zipfile
from pathlib import Path

import numpy as np

from smcg_sim.engine.study import Study
from smcg_sim.engine.tally import PER_RUN, Tally
from smcg_sim.errors import log
from smcg_sim.files import move_aside, replacing

INTERVAL = 1.0  # seconds between saves, at least
SHARE = 0.03  # of the time that saving may take
PATIENCE = 0.5  # seconds that an interrupt may wait for a last save


class Checkpoint:
    def __init__(self, study: Study, output: Path) -> None:
        self.study = study
        # Named by identity, so another scenario sent to the same output leaves this one's alone.
        self.path = output.with_name(f"{output.name}.{study.identity[:8]}.partial")
        self._cost, self._due = 0.0, time.monotonic() + INTERVAL

    def restore(self, tallies: list[Tally]) -> list[Tally]:
        """For each point, whichever has come further: the tally given or the one saved."""
        if not self.path.exists():
            return tallies
        try:
            with self.path.open("rb") as stream, np.load(stream) as file:
                saved = [
                    Tally.restored(point, *(file[f"{name}_{p}"] for name in ("sums", *PER_RUN)))
                    if f"sums_{p}" in file
                    else tallies[p]
                    for p, point in enumerate(self.study.points)
                ]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            log.warning("The saved progress is damaged, or has more runs than are asked for now.")
            move_aside(self.path)
            return tallies
        return [
            max(pair, key=lambda tally: tally.done) for pair in zip(tallies, saved, strict=True)
        ]

    def save(self, tallies: list[Tally]) -> None:
        began = time.monotonic()
        arrays = {
            f"{name}_{p}": values
            for p, tally in enumerate(tallies)
            if tally.done
            for name, values in tally.stored().items()
        }
        if arrays:
            # Not np.savez: in NumPy 2.0 it leaves its archive open when the disk is full.
            with replacing(self.path) as file, zipfile.ZipFile(file, "w") as archive:
                for name, values in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, values)
        self._cost = time.monotonic() - began
        self._due = time.monotonic() + max(INTERVAL, self._cost / SHARE)

    def save_if_due(self, tallies: list[Tally]) -> None:
        if time.monotonic() >= self._due:
            self.save(tallies)

    def save_if_quick(self, tallies: list[Tally]) -> None:
        if self._cost < PATIENCE:
            self.save(tallies)
