"""Type aliases for NumPy arrays, whose shapes the docstrings give, and decibels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def of_runs(values: NDArray[Any], runs: slice) -> NDArray[Any]:
    """Return these runs of an array whose first axis is the run, or has length 1 for all runs."""
    return values[runs] if len(values) > 1 else values


def decibels(power: Any) -> Any:
    """Return a power, or an array of them, in dB. A power of 0 or less gives −∞."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.maximum(power, 0))


def linear(level_db: Any) -> Any:
    """Return the power of a level in dB, or of an array of them."""
    return 10 ** (level_db / 10)
