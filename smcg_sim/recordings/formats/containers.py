"""Recognises a file's format by its first bytes, and reads .npy, .npz and MATLAB before v7.3."""

import errno
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py
import numpy as np

from smcg_sim.core.errors import InputError, RunError
from smcg_sim.recordings.formats import audio, hdf5, mat5, sigmf, text
from smcg_sim.recordings.formats.lazy import Contents, LazyArray, sliceable
from smcg_sim.recordings.formats.storage import Member, check_count, mapped, whole, zip_members

FORMATS = ".npy, .npz, .mat, HDF5, SigMF, Heimdall, WAV, FLAC or CSV"

# Unsupported formats, which must not be read as raw IQ: first bytes -> description and remedy.
OTHER_FORMATS = {
    (b"# Created by Octave", b"# name: ", b"Octave-1-"): (
        "in Octave's native format",
        "in Octave, write it with save -v7",
    ),
    (b"\x1f\x8b\x08", b"BZh91AY", b"\xfd7zXZ\0", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!"): (
        "compressed",
        "unpack it first, or in Octave write it with save -v7, and not -zip",
    ),
    (b"OggS", b"ID3\3", b"ID3\4", b"FORM", b"caff", b"riff", b".snd"): (
        "audio other than WAV or FLAC",
        "convert it to WAV",
    ),
    (b"TDSm", b"BLUE", b"CDF\1", b"CDF\2", b"PAR1", b"\xd0\xcf\x11\xe0", b"\x89PNG", b"%PDF"): (
        "in a format that is not read",
        f"export the samples as {FORMATS}",
    ),
}


@contextmanager
def failure_explained(place: object, where: str = "") -> Iterator[None]:
    """Turn any exception from reading a file into an error that names the file and a remedy.

    The libraries raise nearly every kind of exception on a damaged file.
    """
    try:
        yield
    except (InputError, RunError):
        raise
    except MemoryError:
        raise RunError(
            f"{place}: there is too little memory to read it; close other programs, and try again"
        ) from None
    except Exception as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:200]
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            advice = "give the path of a file that you can read"
            raise InputError(f"{place}: {error.strerror or cause}; {advice}") from None
        if isinstance(error, NotImplementedError):
            raise InputError(f"{place}: {cause}; unpack it first, or save it again") from None
        cause = f"it has no {cause}" if isinstance(error, KeyError) and len(cause) < 30 else cause
        raise InputError(
            f"{place}: it is truncated or damaged{where} ({cause}); copy it again"
        ) from None


def contents_of(path: Path, closing: ExitStack, raw: bool = False) -> Contents | None:
    """Return a file's variables, or None if its format is not recognised.

    With `raw`, a .sigmf-data or text suffix alone does not decide the format.
    """
    if sigmf.is_sigmf(path) and not (raw and path.suffix == sigmf.DATA):
        return sigmf.contents(path, closing)
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(
            f"{path}: it is a pipe or a device, and a recording has to be read twice; save this "
            "stream to a file first"
        )
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise InputError(f"{path}: the file is empty; copy it again")
    if start.startswith(b"\x93NUMPY"):
        return Contents("NumPy .npy", {"array": _npy(whole(path))})
    if start.startswith(b"PK\3\4"):
        return _npz(path, closing)
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")) or h5py.is_hdf5(path):
        return hdf5.contents(path, closing, matlab=start.startswith(b"MATLAB"))
    if start.startswith(audio.SIGNATURES):
        return audio.contents(path, closing)
    for signatures, (what, remedy) in OTHER_FORMATS.items():
        if start.startswith(signatures):
            raise InputError(f"{path}: it is {what}; {remedy}")
    if start[257:262] == b"ustar":
        raise InputError(
            f"{path}: it is a tar archive; unpack it, or if it is a SigMF archive, give it the "
            "suffix .sigmf"
        )
    if start.startswith(b"MATLAB"):
        return _mat5(path)
    if text.is_text(start) or (path.suffix.lower() in text.SUFFIXES and not raw):
        return text.contents(path, closing)
    if path.suffix.lower() == ".mat" and 0 in start[:4]:  # all the signature that v4 has
        return _mat5(path)
    return None


def _npy(member: Member) -> LazyArray:
    with member.opened() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        )
        shape, fortran, dtype = read_header(file)
        if dtype.hasobject:  # it would have to be unpickled, which runs code
            return sliceable(np.empty((), object))
        return mapped(member.path, file.tell(), dtype, shape, fortran)


def _npz(path: Path, closing: ExitStack) -> Contents:
    members = zip_members(path, closing)
    arrays = {name[:-4]: _npy(member) for name, member in members.items() if name.endswith(".npy")}
    if not arrays:
        raise InputError(
            f"{path}: it is a zip archive with no NumPy array; unpack it, "
            "or if it is a spreadsheet, save it as CSV"
        )
    return Contents("NumPy .npz", arrays)


def _mat5(path: Path) -> Contents:
    # SciPy's reader can crash the interpreter on a damaged file, so it runs in a subprocess.
    command = [sys.executable, "-P", mat5.__file__, str(path)]
    child = subprocess.run(command, capture_output=True, check=False)
    if child.returncode in (mat5.OUT_OF_MEMORY, -getattr(signal, "SIGKILL", 9)):
        raise InputError(
            f"{path}: a MATLAB file before v7.3 is loaded whole, and this one asks for more "
            "memory than there is; write it with save -v7.3"
        )
    cause = (child.stderr.decode(errors="replace").strip() or "the reader crashed").splitlines()[-1]
    if child.returncode == mat5.NO_SCIPY:
        raise InputError(
            f"{path}: SciPy, which reads it, does not load ({cause}); install SciPy again"
        )
    if child.returncode:
        raise ValueError(cause)
    arrays = pickle.loads(child.stdout)
    check_count(path, len(arrays), "variables")
    return Contents("MATLAB", {name: sliceable(array) for name, array in arrays.items()})
