"""Many runs of a scene with their true covariances, as a set to train a network on."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from smcg_sim.core import hdf5
from smcg_sim.core.calls import FileName, Flag, Overrides, public
from smcg_sim.core.errors import InputError, RunError
from smcg_sim.core.files import DeferringFile, as_path, check_writable, exclusive, replacing
from smcg_sim.core.memory import COMPLEX, require
from smcg_sim.core.numeric import Complex, Real, decibels
from smcg_sim.engine.compiler.kernel import compile_notice
from smcg_sim.simulation.scene.scene import Scene
from smcg_sim.simulation.scene.scoring import BLOCK_RUNS
from smcg_sim.simulation.scene.sinr import optimal_weights
from smcg_sim.simulation.study.scenario import Scenario
from smcg_sim.simulation.study.source import SnapshotSource
from smcg_sim.simulation.study.study import Runs, ScenarioLike, Study

BATCH_VALUES = 2**22  # complex numbers that are made at a time
MATRIX = "run", "band", "entry", "other_entry"
DATASETS = {
    "snapshots": (("run", "snapshot", "band", "entry"), "received snapshots"),
    "symbols": (("run", "snapshot", "band"), "the desired source's symbols"),
    "steering": (MATRIX[:3], "presumed steering vector"),
    "look_deg": (("run", "angle"), "presumed azimuth and elevation"),
    "doa_deg": (("run", "source"), "azimuth at the last snapshot; NaN if the source is absent"),
    "signal_covariance": (MATRIX, "true covariance of the desired signal"),
    "interference_covariance": (MATRIX, "true covariance of the interference and noise"),
    "optimal_weights": (MATRIX[:3], "weights with the best SINR"),
    "optimum_sinr_db": (MATRIX[:2], "SINR of those weights, in dB"),
}


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The first axis of each array is the run. The truth is that of the last snapshot.

    docs/wideband.md gives the shapes with taps or sub-bands.
    """

    snapshots: Complex  # (run, snapshot, m)
    symbols: Complex  # (run, snapshot)
    steering: Complex  # (run, m)
    look_deg: Real  # (run, 2)
    doa_deg: Real  # (run, source), with the desired one first
    signal_covariance: Complex  # (run, m, m)
    interference_covariance: Complex  # (run, m, m), with the noise
    optimal_weights: Complex  # (run, m)
    optimum_sinr_db: Real  # (run,)


@public
def export(
    scenario: ScenarioLike,
    output: FileName | None = None,
    *,
    runs: Runs = None,
    overrides: Overrides = None,
    force: Flag = False,
) -> TrainingSet | None:
    """Return a scenario's runs as a training set, or write them to the HDF5 file `output`.

    They are the same runs that `run` simulates. The scenario needs no algorithms. The file may be
    larger than the memory. A file that is already there is moved aside, unless `force` is set.
    """
    study = Study.of(scenario, {"algorithms": ["das"], **(overrides or {})}, runs)
    if (point := study.scenario).sweep:
        raise InputError(
            "a training set cannot have a sweep; draw the setting with {uniform: [low, high]}, "
            'and leave the sweep out with `overrides={"sweep": {}}`'
        )
    held = point.runs if output is None else _batch_runs(point)
    advice = "Give an output file" if output is None else "Export fewer snapshots"
    require(3 * COMPLEX * held * _values_per_run(point), "this training set", advice)
    with compile_notice():
        study.try_plugins()
        if output is not None:
            check_writable(path := as_path(output, "the output"))
            _require_disk_space(point, path)
            _write(study, path, force)
            return None
        parts = [vars(part) for _, part in _batches(point)]
    return TrainingSet(
        **{name: np.concatenate([part[name] for part in parts]) for name in DATASETS}
    )


def _values_per_run(point: Scenario) -> int:
    m = point.entries
    each = point.snapshots * (m + 1) + 6 * m * m + point.ray_count() * m + point.kept_samples()
    return each * point.subbands


def _require_disk_space(point: Scenario, path: Path) -> None:
    """Refuse a file that cannot fit, before it fills the disk. Small arrays are not counted."""
    m, free = point.entries, shutil.disk_usage(path.resolve().parent).free
    needed = COMPLEX * point.runs * point.subbands * (point.snapshots * (m + 1) + 2 * m * m)
    if needed > free > 0:  # some network file systems report no space at all
        raise RunError(
            f"{path} would take {needed / 1e9:.3g} GB, and its disk has {free / 1e9:.3g} GB free. "
            "Export fewer runs or snapshots, or choose another folder."
        )


def _batch_runs(point: Scenario) -> int:
    return max(BATCH_VALUES // _values_per_run(point) // BLOCK_RUNS * BLOCK_RUNS, 1)


def _batches(point: Scenario) -> Iterator[tuple[slice, TrainingSet]]:
    size = _batch_runs(point)
    for first in range(0, point.runs, size):
        runs = range(first, min(first + size, point.runs))
        yield slice(first, runs.stop), _training_set(SnapshotSource(point, runs))


def _training_set(source: SnapshotSource) -> TrainingSet:
    scene = source.scene
    count = source.scenario.snapshots
    streams = len(source.setups)
    snapshots = np.empty((streams, count, source.elements), complex)
    for chunk in source:
        snapshots[chunk.block.runs, chunk.span] = chunk.received()
    steering = np.array([each.response for each in scene.presumed])
    signal, others = scene.covariances(count - 1)
    weights, sinr = optimal_weights(signal, others, steering)
    directions = scene.source_angles([count - 1])[:, 0]
    symbols = scene.symbols(0, np.arange(count))
    arrays = snapshots, symbols, steering, scene.look, directions, signal, others, weights

    def by_run(values: np.ndarray, dimensions: tuple[str, ...]) -> np.ndarray:
        values = values if len(values) == streams else values.repeat(streams, axis=0)
        if "band" in dimensions:
            return scene.front_end.by_band(values, dimensions.index("band"))
        return values[:: source.scenario.subbands]

    dimensions = (names for names, _ in DATASETS.values())
    return TrainingSet(*map(by_run, (*arrays, decibels(sinr)), dimensions))


def _write(study: Study, path: Path, force: bool) -> None:
    point, front_end = study.scenario, Scene(study.scenario, range(1)).front_end
    provenance = {"software": hdf5.software_versions(), "plugins": study.plugins}
    sizes = {"run": point.runs, "angle": 2}
    sizes["source"] = 1 + sum(group.count for group in point.interferers)
    axes = {name: np.arange(size) for name, size in sizes.items()} | front_end.axes()
    axes["snapshot"] = np.arange(1, point.snapshots + 1)
    with exclusive(path), replacing(path, keep_old=not force) as target:
        deferring: Any = DeferringFile(target)
        documents = {"training_set": point.filled(), "provenance": provenance}
        with hdf5.creating(deferring, documents, axes) as file:
            for runs, batch in _batches(point):
                for name, (names, meaning) in DATASETS.items():
                    values = getattr(batch, name)
                    dimensions = front_end.dimensions(names)
                    parts = {f"{name}_real": values.real, f"{name}_imag": values.imag}
                    for key, part in (parts if np.iscomplexobj(values) else {name: values}).items():
                        if key not in file:
                            shape = point.runs, *part.shape[1:]
                            hdf5.add(
                                file, key, dimensions, meaning, shape=shape, **hdf5.UNCOMPRESSED
                            )
                        file[key][runs] = part
                deferring.check()
        deferring.check()
