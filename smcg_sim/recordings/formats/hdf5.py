"""Reads HDF5 and netCDF-4, including the files of MATLAB (-v7.3) and Octave (-hdf5)."""

import glob
import math
import os
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError, log
from smcg_sim.core.hdf5 import missing_filter
from smcg_sim.core.reads import count_as_read
from smcg_sim.recordings import limits
from smcg_sim.recordings.formats.lazy import (
    Contents,
    Index,
    LazyArray,
    centred,
    is_complex,
    transposed,
    with_parts_changed,
)
from smcg_sim.recordings.formats.storage import check_count

# The second way opens a file that this process has open, and the third one that a recorder has.
WAYS_TO_OPEN: list[dict[str, bool]] = [{"locking": False}, {}, {"locking": False, "swmr": True}]


def contents(path: Path, closing: ExitStack, matlab: bool) -> Contents:
    """Return the datasets as variables. Those from MATLAB or Octave are transposed back."""
    has_writer = _has_writer(path)
    try:
        found = _contents(path, closing.enter_context(_open(path)), matlab)
    except (OSError, KeyError, RuntimeError):
        if not has_writer:
            raise
        found = None
    if found is None or (has_writer and not found.variables):
        raise InputError(
            f"{path}: another program has it open for writing; close it there. "
            "If that program has crashed, run h5clear -s on the file"
        )
    if has_writer:
        log.warning("%s is still being written. What it holds so far is read.", path)
    return found


def _has_writer(path: Path) -> bool:
    """Return whether another program holds the file's lock, or has marked it as open."""
    try:
        h5py.File(path, "r", locking="best-effort").close()
    except OSError as error:
        return isinstance(error, BlockingIOError) or "already open for write" in str(error)
    return False


def _contents(path: Path, file: h5py.File, matlab: bool) -> Contents:
    arrays: dict[h5py.h5d.DatasetID, LazyArray] = {}  # one object for all names of a dataset
    variables = {}
    kind = "MATLAB v7.3" if matlab else "HDF5"
    broken: list[tuple[str, str]] = []
    for name, dataset in _datasets(path, file, broken):
        from_octave = "OCTAVE_NEW_FORMAT" in dataset.parent.attrs
        if from_octave:
            kind = "Octave HDF5"
        if dataset.id not in arrays:
            _count_files(dataset)
            array = _unpacked(_stored(path, name, dataset), dataset)
            arrays[dataset.id] = transposed(array) if matlab or from_octave else array
        variables[name.replace("/value", "") if from_octave else name] = arrays[dataset.id]
    return Contents(kind, variables, broken_links=tuple(broken))


def _open(path: Path) -> h5py.File:
    errors = []
    for options in WAYS_TO_OPEN:
        try:
            return h5py.File(path, "r", **options)
        except OSError as error:
            errors.append(error)
    raise errors[0]


def _datasets(
    path: Path, file: h5py.File, broken: list[tuple[str, str]]
) -> Iterator[tuple[str, h5py.Dataset]]:
    """Yield each dataset under each of its names. Links that lead nowhere go into `broken`."""
    waiting = deque([("", file["/"])])
    entered = set()
    count = 0
    while waiting:
        name, item = waiting.popleft()
        is_dataset = isinstance(item, h5py.Dataset)
        if is_dataset and not h5py.check_ref_dtype(item.dtype):
            if item.shape:
                yield name, item
        elif item.id not in entered:
            entered.add(item.id)
            if isinstance(item, h5py.Group):
                check_count(path, count := count + len(item), "datasets and groups")
                waiting += _members(name, item, broken)
            elif is_dataset and item.shape and item.size <= limits.CELLS:
                check_count(path, count := count + item.size, "datasets and groups")
                cells = enumerate(item[()].ravel(), 1)
                waiting += [(f"{name}{{{k}}}", item.file[cell]) for k, cell in cells if cell]


def _members(
    name: str, group: h5py.Group, broken: list[tuple[str, str]]
) -> Iterator[tuple[str, h5py.HLObject]]:
    """Yield the full name and the object of each link in a group."""
    for key in group:
        full = f"{name}/{key}".lstrip("/")
        link = group.get(key, getlink=True)
        if isinstance(link, h5py.ExternalLink):  # its file may hold only another link
            for place in _places(group.file, link.filename):
                count_as_read(str(place))
        try:
            if not full.startswith("#"):  # MATLAB's store for the contents of cells
                yield full, group[key]
        except (KeyError, RuntimeError):
            if not isinstance(link, h5py.SoftLink | h5py.ExternalLink):
                raise
            broken.append((full, getattr(link, "filename", link.path)))


def _stored(path: Path, name: str, dataset: h5py.Dataset) -> LazyArray:
    @cache  # once, and only for a dataset that is used
    def check() -> None:
        if dataset.is_virtual:
            _check_sources(path, name, dataset)

    def read(index: Index) -> NDArray:
        check()
        try:
            return dataset[index]
        except OSError:
            if (code := missing_filter(dataset)) is None:
                raise
            raise InputError(
                f"{path}: {name} is compressed with HDF5 filter {code}, which is not installed; "
                "set HDF5_PLUGIN_PATH to a folder that has it, or save the data with gzip"
            ) from None

    return LazyArray(dataset.shape, dataset.dtype, read)


def _unpacked(array: LazyArray, dataset: h5py.Dataset) -> LazyArray:
    """Apply netCDF's attributes for packed values, and turn missing ones into NaN."""
    if not (is_complex(array) or array.dtype.kind in "iuf"):
        return array
    scale = _numbers(dataset, "scale_factor")
    offset = _numbers(dataset, "add_offset")
    missing = _numbers(dataset, "_FillValue") + _numbers(dataset, "missing_value")
    # netCDF fills what was never written with a huge number. Plain HDF5's 0 may be a sample.
    if array.dtype.kind == "f" and dataset.fillvalue:
        missing.append(dataset.fillvalue)
    if not (is_packed := bool(scale or offset)):
        missing = [value for value in missing if value and np.isfinite(value)]  # 0 is a gap anyway
    is_unsigned = "true" in str(dataset.attrs.get("_Unsigned")).lower()
    if not (is_packed or missing or is_unsigned):
        return array

    def unpack(stored: NDArray) -> NDArray:
        counts = stored.view(stored.dtype.str.replace("i", "u")) if is_unsigned else stored
        values = counts.astype(float) if is_packed else centred(counts)
        return np.where(np.isin(stored, missing), np.nan, values * math.prod(scale) + sum(offset))

    return with_parts_changed(array, unpack)


def _numbers(dataset: h5py.Dataset, attribute: str) -> list[float]:
    values = np.ravel(dataset.attrs.get(attribute, []))
    return values.tolist() if values.dtype.kind in "iuf" else []


def _places(holder: h5py.File, name: str) -> list[Path]:
    """Return the paths at which HDF5 looks for a file that `holder` refers to."""
    origin = str(Path(holder.filename).parent)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", origin)
    folders = [*prefixes.split(os.pathsep), origin]
    places = [Path(folder, end) for folder in folders for end in (name, Path(name).name)]
    return [Path(holder.filename)] if name == "." else places


def _count_files(dataset: h5py.Dataset) -> None:
    """Count the files that hold a dataset's values as read, since HDF5 opens them unseen."""
    names = [dataset.file.filename, *(name for name, _, _ in dataset.external or ())]
    if dataset.is_virtual:
        for source in {each.file_name for each in dataset.virtual_sources()}:
            for place in _places(dataset.file, source):
                names += glob.glob(glob.escape(str(place)).replace("%b", "*"))
    for name in names:
        count_as_read(name)


def _check_sources(path: Path, name: str, dataset: h5py.Dataset) -> None:
    """Refuse a virtual dataset with a missing source, for which HDF5 silently gives fill values."""
    for source, inner in {(each.file_name, each.dset_name) for each in dataset.virtual_sources()}:
        if "%b" in source + inner:  # a pattern, which takes as many sources as there are
            continue
        if not any(_holds(place, inner) for place in _places(dataset.file, source)):
            raise InputError(
                f"{path}: {name} is a virtual dataset, and its source {inner} in {source} is "
                "missing; put that file in the same folder"
            )


def _holds(path: Path, name: str) -> bool:
    with suppress(OSError, KeyError), _open(path) as file:
        _count_files(file[name])  # it may lead to further files
        return True
    return False
