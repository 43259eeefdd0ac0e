"""A script that pickles the numeric arrays of a MATLAB file older than v7.3 to standard output."""

import pickle
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np


def arrays_in(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):  # a struct
        for key, member in value.items():
            yield from arrays_in(f"{name}.{key}" if name else key, member)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
        yield name, np.asarray(value)


if __name__ == "__main__":
    from scipy.io import loadmat

    contents = loadmat(sys.argv[1], appendmat=False, simplify_cells=True)
    pickle.dump(dict(arrays_in("", contents)), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
