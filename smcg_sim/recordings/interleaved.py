"""Files of bare IQ samples, channel after channel within each snapshot: raw, or SigMF's."""

import re
import warnings
from pathlib import Path

import numpy as np

from smcg_sim.errors import InputError, missing_extra
from smcg_sim.recordings.complex_forms import pair_of
from smcg_sim.recordings.stored import Stored, mapped, sliceable

ALIASES = {
    "complex64": "cf32",
    "complex128": "cf64",
    "fc32": "cf32",
    "fc64": "cf64",
    "sc16": "ci16",
    "sc8": "ci8",
    "cs16": "ci16",
    "cs8": "ci8",
}
ALIASES |= {
    f"{word}{bits}": f"c{word[0]}{bits}"
    for word in ("int", "uint", "float")
    for bits in (8, 16, 32, 64)
}


def sample_type(name: str) -> np.dtype:
    """From SigMF's name for a complex type, or NumPy's for it or for one of its parts."""
    stem, _, order = name.strip().lower().partition("_")
    match = re.fullmatch(r"c(f(?:32|64)|[iu](?:8|16|32))", ALIASES.get(stem, stem))
    if not match or order not in ("", "le", "be"):
        raise InputError(
            f"{name} is not a type of complex sample; write cf32, cf64, ci8, ci16, ci32, cu8, "
            "cu16 or cu32, and add _be if it is big-endian"
        )
    return pair_of(
        np.dtype(f"{'>' if order == 'be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")
    )


def raw(path: Path, dtype: str, channels: int) -> Stored:
    sample = sample_type(dtype)
    snapshots, extra = divmod(path.stat().st_size, sample.itemsize * channels)
    if extra:
        raise InputError(
            f"{path}: {extra} bytes are left over after {snapshots} snapshots of {channels} "
            f"{dtype} channels; it is truncated, or --channels or --dtype is wrong"
        )
    return mapped(path, 0, sample, (snapshots, channels))


def is_sigmf(path: Path) -> bool:
    named = any(suffix.lower().startswith(".sigmf") for suffix in path.suffixes[-2:])
    return named or (not path.exists() and Path(f"{path}.sigmf-meta").exists())


def sigmf_samples(path: Path) -> Stored:
    try:
        from sigmf import sigmffile
    except ImportError:
        raise missing_extra("sigmf", "recordings") from None
    if path.suffix == ".sigmf-data" and not path.with_suffix(".sigmf-meta").exists():
        raise InputError(
            f"{path}: its .sigmf-meta file is missing; put that beside it, "
            "or give --dtype and --channels"
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Data source")  # how it says that samples are missing
        warnings.filterwarnings("ignore", category=DeprecationWarning)
        recording = sigmffile.fromfile(str(path))
    if not isinstance(recording, sigmffile.SigMFFile):
        raise InputError(
            f"{path}: this is a collection; give one recording with its channels interleaved"
        )
    datatype = recording.get_global_field("core:datatype")
    shape = recording.sample_count, recording.get_global_field("core:num_channels", 1)
    if datatype.startswith("r"):
        raise InputError(
            f"{path}: its samples are real only ({datatype}); "
            "convert them to complex baseband (IQ) first"
        )
    if any(capture.get("core:header_bytes") for capture in recording.get_captures()[1:]):
        raise InputError(
            f"{path}: it has headers between its captures; save the samples without them"
        )
    if recording.data_file is not None:
        return mapped(
            Path(recording.data_file), recording.data_offset, sample_type(datatype), shape
        )
    if recording.data_buffer is None:
        raise InputError(f"{path}: its .sigmf-data file is missing; put that beside it")
    samples = np.frombuffer(
        recording.data_buffer.getbuffer(),
        sample_type(datatype),
        shape[0] * shape[1],
        recording.data_offset,
    )
    return sliceable(samples.reshape(shape))
