"""One small recording, the ways in which people save it, and a way to read it back."""

import json
import struct
import tarfile
from pathlib import Path

import h5py
import numpy as np
from helpers import received

from smcg_sim.recordings.formats.reader import open_recording
from smcg_sim.recordings.rig import read_rig

X = np.round(4 * received(4, 300)[0])  # whole numbers, which every type holds exactly
PARTS = np.stack([X.real, X.imag], axis=-1)
PAIRS = PARTS.reshape(300, 8)


def read(*names, snapshots=None, **options):
    with open_recording(list(map(Path, names)), read_rig(None, {}, **options)) as recording:
        return np.concatenate([block for _, block in recording.part(snapshots).blocks()])


def hdf5(name, start=b"", **variables):
    with h5py.File(name, "w", userblock_size=512 if start else None) as file:
        file.update(variables)
    with open(name, "r+b") as file:
        file.write(start)


def virtual():
    """A virtual dataset, whose two sources are folder/0.h5 and folder/1.h5."""
    Path("folder").mkdir()
    layout = h5py.VirtualLayout((300, 4), complex)
    for k in range(2):
        hdf5(f"folder/{k}.h5", x=X[150 * k : 150 * k + 150])
        layout[150 * k : 150 * k + 150] = h5py.VirtualSource(f"{k}.h5", "x", (150, 4))
    with h5py.File("folder/x.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    return ["folder/x.h5"]


def column_major(values):
    return np.ascontiguousarray(values.T).view([("real", float), ("imag", float)])


def sigmf_files(stem, data, about=(), captures=({},), channels=4):
    about = {"core:datatype": "ci16_le", "core:num_channels": channels} | dict(about)
    captures = [{"core:sample_start": 0} | capture for capture in captures]
    names = f"{stem}.sigmf-meta", about.get("core:dataset", f"{stem}.sigmf-data")
    Path(names[0]).write_text(json.dumps({"global": about, "captures": captures}))
    Path(names[1]).write_bytes(data if isinstance(data, bytes) else data.astype("<i2").tobytes())
    return names


def collection(name):
    files = [n for k in range(4) for n in sigmf_files(f"rx{3 - k}", PARTS[:, k], channels=1)]
    streams = [{"name": f"rx{3 - k}", "hash": ""} for k in range(4)]
    Path(name).write_text(json.dumps({"collection": {"core:streams": streams}}))
    return files


def tar(name, *files, mode="w"):
    with tarfile.open(name, mode) as archive:
        for file in files:
            archive.add(file, f"{Path(file).stem}/{file}")


def wav(name, data, width, channels=8, tag=1, kind=b"RIFF", size=None):
    """With an odd chunk before the samples, and in the extensible form."""
    order, frame = ">" if kind == b"RIFX" else "<", width * channels
    form = 0xFFFE, channels, 8000, 8000 * frame, frame, 8 * width, 22, 8 * width, 0, tag, 0, 16
    guid = bytes.fromhex("800000aa00389b71")
    chunks = {b"fmt ": struct.pack(f"{order}HHIIHHHHIIHH", *form) + guid, b"note": b"odd"}
    if kind == b"RF64":
        chunks = {b"ds64": struct.pack("<QQQI", len(data) + 108, len(data), 0, 0)} | chunks
        size = 0xFFFFFFFF
    head = b"".join(
        key + struct.pack(f"{order}I", len(body)) + body + bytes(len(body) % 2)
        for key, body in chunks.items()
    )
    body = b"WAVE" + head + b"data" + struct.pack(f"{order}I", len(data) if size is None else size)
    Path(name).write_bytes(kind + struct.pack(f"{order}I", len(body + data)) + body + data)


def written(name="out.h5", dataset="output"):
    with h5py.File(name) as file:
        return file[f"{dataset}_real"][()] + 1j * file[f"{dataset}_imag"][()]
