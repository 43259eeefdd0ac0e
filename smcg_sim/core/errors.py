"""The errors that a user can act on, and the logger for notices.

A message names an argument as Python writes it, in backticks: `taps`, or `iq="pairs"`. A command
shows its own option in that place.
"""

import difflib
import logging
from collections.abc import Iterable
from pathlib import Path

log = logging.getLogger("smcg_sim")


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class Unreadable(InputError):
    """A file that may be intact, but cannot be read now. It must not be replaced or moved."""


class RunError(RuntimeError):
    """A failure despite valid input, such as a full disk or a lost cluster."""


class InUse(RunError):
    """A file could not be replaced. The new contents are complete, and are in `new_file`."""

    def __init__(self, path: Path, new_file: Path) -> None:
        super().__init__(path, new_file)
        self.path, self.new_file = path, new_file

    def __str__(self) -> str:
        return (
            f"{self.path} cannot be replaced: it is open in a program, or is read-only. The new "
            f"file is {self.new_file}. Close the old one, and then rename the new one or run the "
            "same command again."
        )


def suggest(word: object, known: Iterable[str]) -> str:
    """Return advice for an unknown name: the closest known name, or else all of them."""
    names = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(str(word).lower(), names, n=1):
        return f"did you mean {names[close[0]]}?"
    return f"write one of: {', '.join(names.values())}"


def missing_extra(package: str, extra: str) -> InputError:
    """Return the error for an optional package that is not installed."""
    return InputError(
        f"this needs {package}, which is not installed. "
        f'In a clone of smcg-sim, run: pip install ".[{extra}]"'
    )
