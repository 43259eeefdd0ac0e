"""Files of named arrays: NumPy's, MATLAB's and HDF5. They are told apart by their first bytes."""

import importlib.util
import pickle
import struct
import subprocess
import sys
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from smcg_sim.errors import missing_extra
from smcg_sim.recordings.stored import Stored, mapped, sliceable, transposed

Variables = dict[str, Stored]


def variables_in(path: Path, closing: ExitStack) -> tuple[str, Variables] | None:
    """The file's format and its arrays, or None if it is none of these formats."""
    with path.open("rb") as file:
        start = file.read(128)
        if start.startswith(b"\x93NUMPY"):
            file.seek(0)
            return "NumPy .npy", {"array": _npy(path, file, 0)}
    if start.startswith(b"PK\3\4"):
        return "NumPy .npz", _npz(path)
    if start.startswith(b"MATLAB 7.3"):
        return "MATLAB v7.3", {
            name: transposed(array) for name, array in _hdf5(path, closing).items()
        }
    if start.startswith(b"\x89HDF") or h5py.is_hdf5(path):
        return "HDF5", _hdf5(path, closing)
    if start.startswith(b"MATLAB") or path.suffix.lower() == ".mat":  # v4 has no signature
        return "MATLAB", _mat5(path)
    return None


def _npy(path: Path, stream: IO[bytes], offset: int) -> Stored:
    old = np.lib.format.read_magic(stream) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    )
    shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:  # it would have to be unpickled, which runs code
        return sliceable(np.empty((), object))
    return mapped(path, offset + stream.tell(), dtype, shape, fortran)


def _npz(path: Path) -> Variables:
    variables = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        if damaged := archive.testzip():
            raise ValueError(f"the checksum of {damaged} is wrong")
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as stream:
                if member.compress_type == zipfile.ZIP_STORED:
                    file.seek(member.header_offset + 26)  # the lengths of its name and extra field
                    array = _npy(
                        path,
                        stream,
                        member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4))),
                    )
                else:
                    array = _inflated(stream)
            variables[member.filename.removesuffix(".npy")] = array
    return variables


def _inflated(stream: IO[bytes]) -> Stored:
    try:
        return sliceable(np.lib.format.read_array(stream, allow_pickle=False))
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return sliceable(np.empty((), object))


def _hdf5(path: Path, closing: ExitStack) -> Variables:
    variables = {}

    def note(name: Any, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not str(name).startswith("#"):
            variables[str(name)] = sliceable(item)

    closing.enter_context(h5py.File(path, "r", locking=False)).visititems(note)
    return variables


def _mat5(path: Path) -> Variables:
    if importlib.util.find_spec("scipy") is None:
        raise missing_extra("scipy", "recordings")
    # SciPy's reader can crash the interpreter on a damaged file, so it gets one of its own.
    script = Path(__file__).with_name("mat5.py")
    child = subprocess.run([sys.executable, "-P", script, path], capture_output=True, check=False)
    if child.returncode:
        raise ValueError(
            (child.stderr.decode(errors="replace").strip() or "the reader crashed").splitlines()[-1]
        )
    return {name: sliceable(array) for name, array in pickle.loads(child.stdout).items()}
