"""Saves and loads a result's file."""

import json
import os
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from smcg_sim.algorithms.migrate import Stored
from smcg_sim.core import hdf5
from smcg_sim.core.errors import InputError
from smcg_sim.core.files import DeferringFile, as_path, replacing
from smcg_sim.simulation.results.migrate import migrate
from smcg_sim.simulation.results.result import Result, dataset_of, datasets_with


def save(result: Result, path: Path, keep_old: bool) -> None:
    """Write a result. With `keep_old`, a file that is already there is moved aside."""
    # Write on a thread, which Ctrl-C does not reach: HDF5 would treat it as a failed write.
    stop = threading.Event()
    with replacing(path, keep_old) as target, ThreadPoolExecutor(1) as writer:
        try:
            writer.submit(_write, result, DeferringFile(target), stop).result()
        finally:
            stop.set()


def _write(result: Result, target: Any, stop: threading.Event) -> None:
    documents = {"scenario": result.scenario, "provenance": result.provenance}
    axes = {
        **result.sweep,
        "algorithm": hdf5.text(result.algorithm),
        "snapshot": result.snapshot,
        "run": np.arange(result.runs),
        "sum_row": np.arange(result.sums.shape[-2]),
    }
    with hdf5.creating(target, documents, axes) as file:
        file["checksum"] = np.int64(_checksum(result, (result.scenario, result.provenance)))
        for name, (dimensions, meaning) in datasets_with(result.metrics).items():
            target.check()
            if stop.is_set():
                return
            hdf5.add(
                file, name, [*result.sweep, *dimensions], meaning, data=dataset_of(result, name)
            )
    target.check()


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file."""
    with hdf5.opening(as_path(path, "a result")) as file:
        if "replay" in file and "scenario" not in file:
            raise InputError(
                f"{path}: `replay` wrote this, so it holds one run; open it with h5py or xarray, "
                "or draw the run with `replay RESULT -o FILE.png`"
            )
        if "settings" in file and "scenario" not in file:
            raise InputError(
                f"{path}: `apply` wrote this, so it has no SINR; use `smcg-sim plot`, or h5py"
            )
        stored = hdf5.document(file, "scenario"), hdf5.document(file, "provenance")
        scenario, provenance = migrate(*stored)
        sweep = {name: hdf5.array(file, name, (len(file[name]),)) for name in scenario["sweep"]}
        sizes = {
            "algorithm": len(scenario["algorithms"]),
            "snapshot": len(scenario["report_at"] or ()) or scenario["snapshots"],
            "run": scenario["runs"],
            "sum_row": len(file["sum_row"]),
        }
        arrays = {
            name: hdf5.array(
                file, name, (*map(len, sweep.values()), *(sizes[axis] for axis in axes))
            )
            for name, (axes, _) in datasets_with(provenance["metrics"]).items()
        }
        metrics = {name: arrays.pop(name) for name in provenance["metrics"]}
        result = Result(scenario, provenance, sweep, **arrays, metrics=metrics)
        if _checksum(result, stored) != file["checksum"][()]:
            raise ValueError("its contents do not match their checksum")
        return result


def documents_of(path: Path) -> tuple[Stored, Stored]:
    """Return a result's scenario and provenance as they are stored, without reading its arrays."""
    with hdf5.opening(path) as file:
        return hdf5.document(file, "scenario"), hdf5.document(file, "provenance")


def _checksum(result: Result, documents: tuple[object, object]) -> int:
    """Return the contents' CRC. HDF5 silently reads zeros where a chunk index is damaged."""
    crc = zlib.crc32(json.dumps(documents).encode())
    for values in (
        *result.sweep.values(),
        *(dataset_of(result, name) for name in datasets_with(result.metrics)),
    ):
        crc = zlib.crc32(np.ascontiguousarray(values, "<f8").data, crc)
    return crc
