"""Unfinished work in a file: a study's checkpoint, or the journal of a comparison."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from smcg_sim.core.errors import InUse
from smcg_sim.core.files import remove, replacing
from smcg_sim.core.reads import earlier_work

INTERVAL, LONGEST_INTERVAL = 1.0, 30.0  # seconds between saves
SHARE = 0.03  # the fraction of the time that saving may take, within those intervals


class Store:
    """Saves work with `write` from time to time. The file gets the permissions of `like`.

    The first save waits for so many `intervals`, as many stores may be begun at once.
    """

    def __init__(
        self,
        path: Path,
        write: Callable[[BinaryIO], object],
        like: Path | None = None,
        intervals: int = 1,
    ) -> None:
        self.path, self._write, self._like = path, write, like
        self.has_news = False  # whether there is work that is not saved
        self._spare: Path | None = None  # the latest save, if the file was open elsewhere
        self._due = time.monotonic() + intervals * INTERVAL

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    @earlier_work()
    def save(self) -> None:
        if not self.has_news:
            return
        began = time.monotonic()
        try:
            with replacing(self.path, like=self._like) as file:
                self._write(file)
        except InUse as error:  # a study can resume from the numbered file just as well
            self.remove_spare()
            self._spare = error.new_file
        self.has_news = False
        cost = time.monotonic() - began
        self._due = began + cost + min(max(INTERVAL, cost / SHARE), LONGEST_INTERVAL)

    def remove_spare(self) -> None:
        if self._spare:
            remove(self._spare)

    def discard(self) -> None:
        """Delete the file, as its work is finished."""
        self.has_news = False
        self.remove_spare()
        remove(self.path)
