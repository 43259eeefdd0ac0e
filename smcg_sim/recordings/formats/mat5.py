"""A script that pickles the numeric arrays of a MATLAB file older than v7.3 to standard output."""

import pickle
import sys
import warnings
from collections.abc import Iterator

import numpy as np

OUT_OF_MEMORY, NO_SCIPY = 3, 4  # exit statuses


def arrays_in(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each numeric array within a value, under its MATLAB name, such as s.x or c{2}."""
    if isinstance(value, dict):  # a struct
        for key, member in value.items():
            yield from arrays_in(f"{name}.{key}" if name else key, member)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
        yield name, np.asarray(value)
    elif isinstance(value, list | np.ndarray):  # cells, or an array of structs
        members = value if isinstance(value, list) else value.ravel("F")
        for k, member in enumerate(members, 1):
            index = f"({k})" if isinstance(member, dict) else f"{{{k}}}"
            yield from arrays_in(name + index, member)


def in_class(values: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Return the values in the type of their MATLAB class.

    MATLAB stores whole numbers in the narrowest type that holds them, whatever their class.
    """
    if values.dtype.kind != "c":
        return values.astype(kind, copy=False)
    if kind.kind != "u":
        return values
    pairs = np.empty(values.shape, [("real", kind), ("imag", kind)])
    pairs["real"], pairs["imag"] = values.real, values.imag
    return pairs


def main(path: str) -> None:
    from scipy.io import loadmat

    def load(by_class: bool) -> Iterator[tuple[str, np.ndarray]]:
        contents = loadmat(path, appendmat=False, simplify_cells=True, mat_dtype=by_class)
        return arrays_in("", contents)

    warnings.simplefilter("ignore")
    # Loading by class drops imaginary parts, so it serves only to learn the classes.
    classes = {name: values.dtype for name, values in load(by_class=True)}
    arrays = {name: in_class(values, classes[name]) for name, values in load(by_class=False)}
    pickle.dump(arrays, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    try:
        main(sys.argv[1])
    except (MemoryError, ImportError) as error:
        print(error, file=sys.stderr)
        sys.exit(OUT_OF_MEMORY if isinstance(error, MemoryError) else NO_SCIPY)
