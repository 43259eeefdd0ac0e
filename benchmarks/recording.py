"""Peak memory of `apply` on a 2 GB recording, against one a tenth as long. It needs 3 GB free."""

import json
import tempfile
import time
from pathlib import Path
from typing import Any

from harness import heading, peak_megabytes, report

# isort: split
import h5py
import numpy as np

CHANNELS = 16
PIECE = (
    np.random.default_rng(0).standard_normal((2**16, 2 * CHANNELS), np.float32).view(np.complex64)
)


def write(path: Path, pieces: int) -> list[Any]:
    """Returns the options that the format needs."""
    shape = pieces * len(PIECE), CHANNELS
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            samples = file.create_dataset("samples", shape, PIECE.dtype)
            for k in range(pieces):
                samples[k * len(PIECE) : (k + 1) * len(PIECE)] = PIECE
        return []
    with path.open("wb") as file:
        if path.suffix == ".npy":
            np.lib.format.write_array_header_1_0(
                file, {"descr": "<c8", "fortran_order": False, "shape": shape}
            )
        for _ in range(pieces):
            PIECE.tofile(file)
    if path.suffix == ".sigmf-data":
        about = {"core:datatype": "cf32_le", "core:num_channels": CHANNELS, "core:version": "1.2.0"}
        meta = {"global": about, "captures": [{"core:sample_start": 0}], "annotations": []}
        path.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return ["--dtype", "cf32", "--channels", CHANNELS] if path.suffix == ".iq" else []


def main() -> None:
    heading("apply on a long recording")
    for suffix in (".npy", ".h5", ".sigmf-data", ".iq"):
        peaks = []
        for pieces in (1, 26, 256):  # the first compiles
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"recording{suffix}")
                options, began = write(path, pieces), time.perf_counter()
                peaks.append(
                    peak_megabytes(
                        "apply", path, *options, "--doa-deg", 90, "-o", Path(folder, "out.h5")
                    )
                )
                seconds = time.perf_counter() - began
        detail = f"{peaks[2]:.0f} and {peaks[1]:.0f} MB; 2 GB took {seconds:.0f} s"
        report(
            f"{suffix}: memory for 2 GB over that for 0.2 GB",
            peaks[2] / peaks[1],
            detail,
            at_most=1.1,
        )


if __name__ == "__main__":
    main()
