"""The part of HDF5 that h5py, xarray, h5dump, Octave and MATLAB all read.

That means the 1.8 format, gzip, fixed-length ASCII, no booleans and no complex type. Octave sees
no attributes, so all that matters is in datasets.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from smcg_sim import __version__
from smcg_sim.core.errors import InputError, Unreadable
from smcg_sim.core.files import raise_unless_damage
from smcg_sim.core.reads import earlier_work

UNCOMPRESSED = {"dtype": float, "compression": None, "compression_opts": None, "shuffle": False}
FORMAT_VERSION = 2
MAX_VALUES = 2 * 10**9
SIGNATURE = b"\x89HDF\r\n\x1a\n"
FAILURES = (
    *(OSError, MemoryError, RuntimeError, OverflowError),
    *(LookupError, ValueError, TypeError, AttributeError),
)


def text(strings: str | Sequence[str]) -> NDArray[np.bytes_]:
    """Return fixed-length ASCII strings, with escapes such as \\u03bb for other characters."""
    return np.char.encode(strings, "ascii", "backslashreplace")


_version_of = cache(metadata.version)  # each look-up searches the disk


def software_versions() -> dict[str, str]:
    import platform

    libraries = {name: _version_of(name) for name in ("numpy", "numba", "h5py")}
    return {"smcg-sim": __version__, "python": platform.python_version(), **libraries}


@contextmanager
def creating(
    target: BinaryIO, documents: dict[str, Any], axes: dict[str, Any]
) -> Iterator[h5py.File]:
    """Create a file with its format version, JSON documents and axes, and yield it."""
    with h5py.File(target, "w", libver=("earliest", "v108")) as file:
        file["format_version"] = file.attrs["format_version"] = FORMAT_VERSION
        for name, document in documents.items():
            file[name] = text(json.dumps(document))
        for name, values in axes.items():
            add_axis(file, name, data=values)
        yield file


def add_axis(file: h5py.File, name: str, **contents: Any) -> None:
    file.create_dataset(
        name, compression="gzip", compression_opts=1, shuffle=True, **contents
    ).make_scale(name)


def add(
    file: h5py.File, name: str, axes: Sequence[str], meaning: str, **contents: Any
) -> h5py.Dataset:
    """Add a dataset on the named axes. `contents` are keywords of h5py's create_dataset."""
    dataset = file.create_dataset(
        name, **{"compression": "gzip", "compression_opts": 1, "shuffle": True} | contents
    )
    dataset.attrs["long_name"] = text(meaning)
    for dimension, axis in zip(dataset.dims, axes, strict=True):
        dimension.attach_scale(file[axis])
    return dataset


def add_complex(
    file: h5py.File, name: str, axes: Sequence[str], meaning: str, values: NDArray[Any]
) -> None:
    """Add a complex array as the datasets NAME_real and NAME_imag."""
    add(file, f"{name}_real", axes, f"{meaning}, real part", data=values.real)
    add(file, f"{name}_imag", axes, f"{meaning}, imaginary part", data=values.imag)


def is_hdf5(path: Path) -> bool:
    try:
        with earlier_work(), path.open("rb") as file:
            return file.read(8) == SIGNATURE
    except OSError:
        return False


@contextmanager
def opening(path: Path) -> Iterator[h5py.File]:
    """Open one of our files. What goes wrong while it is read is reported with its cause."""
    try:
        if not path.is_file():
            raise InputError(
                f"{path}: there is no such file; `smcg-sim run SCENARIO` writes a result"
            )
        # Opened by name, HDF5 would refuse a file that this process has open with other flags.
        with path.open("rb") as stream:
            if stream.read(8) != SIGNATURE:
                cause = "it holds a run's saved progress; run the same command again to finish it"
                if path.suffix != ".partial":
                    cause = "it is not an HDF5 file; give one that `smcg-sim run` or `apply` wrote"
                raise InputError(f"{path}: {cause}")
            with h5py.File(stream, "r") as file:
                _check_format(path, file)
                try:
                    yield file
                except OSError:
                    _check_filters(path, file)
                    raise
    except InputError:
        raise
    except FAILURES as error:
        raise_unless_damage(path, MemoryError() if "allocation failed" in str(error) else error)
        if "already open for write" in str(error):
            raise Unreadable(f"{path}: another program is writing it; close it there") from None
        raise InputError(
            f"{path}: the file is damaged or cut short ({str(error)[:160]}); copy it again, "
            "or run it again"
        ) from None


def _check_format(path: Path, file: h5py.File) -> None:
    if "format_version" not in file and "format_version" not in file.attrs:
        raise InputError(
            f"{path}: smcg-sim did not write this HDF5 file; give a result or an output of `apply`"
        )
    version = max(int(file["format_version"][()]), int(file.attrs.get("format_version", 0)))
    if version > FORMAT_VERSION:
        raise Unreadable(
            f"{path}: its format version {version} is newer than this release's "
            f"{FORMAT_VERSION}; upgrade smcg-sim"
        )


def _check_filters(path: Path, file: h5py.File) -> None:
    """Raise if the file was repacked with a compression filter that is not installed."""
    for dataset in file.values():
        if isinstance(dataset, h5py.Dataset) and (code := missing_filter(dataset)) is not None:
            raise Unreadable(
                f"{path}: it is compressed with the HDF5 filter {code}, which is not "
                "installed; set HDF5_PLUGIN_PATH, or repack it with gzip"
            )


def document(file: h5py.File, name: str) -> Any:
    return json.loads(file[name][()])


def array(file: h5py.File, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    """Read a numeric dataset, and raise ValueError unless it has this shape."""
    dataset = file[name]
    if (
        dataset.shape != shape
        or dataset.dtype.kind not in "iuf"
        or not 0 < dataset.size <= MAX_VALUES
    ):
        raise ValueError(f"{name} has the shape {dataset.shape}, and not {shape}")
    return dataset[()]


def missing_filter(dataset: h5py.Dataset) -> int | None:
    """Return the number of a filter that the dataset needs and that is not installed, or None."""
    pipeline = dataset.id.get_create_plist()
    codes = (pipeline.get_filter(k)[0] for k in range(pipeline.get_nfilters()))
    return next((code for code in codes if not h5py.h5z.filter_avail(code)), None)
