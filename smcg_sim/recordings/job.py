"""The options of `apply` that say what to run, validated as a scenario's are."""

import copy
from collections import ChainMap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from smcg_sim.algorithms import registry
from smcg_sim.core import limits, paths
from smcg_sim.core.documents import Document, validate
from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex
from smcg_sim.core.settings import Settings, name_of
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.recordings.audio.across_bins import Superdirective, WeightedMpdr
from smcg_sim.recordings.audio.masked import Masked
from smcg_sim.recordings.rig import Rig, as_list, file_name, is_unset, read_rig

AlgorithmLike = str | Mapping[str, Any] | Algorithm
DEFAULT_ALGORITHM, DEFAULT_FOR_REAL, DEFAULT_FOR_INVERSION = "robust-auto", "masked", "rls"
ADAPTATION_KEYS = {"subarray", "forward_backward", "train", "train_snapshots", "learn_steering"}
# These have no meaning in a simulation. A plug-in may take one of their names.
ACROSS_BINS: dict[str, type[Algorithm]] = {
    name_of(kind): kind for kind in (Masked, Superdirective, WeightedMpdr)
}
ANY_ALGORITHM = copy.copy(registry.ANY_ALGORITHM)
ANY_ALGORITHM.table = ChainMap[str, type[Algorithm]](registry.ALGORITHMS, ACROSS_BINS)


class Job(Settings):
    """The look direction, the algorithms, and the snapshots to train and run on."""

    doa_deg: float | None = Field(None, ge=-360, le=360)
    azimuth_deg: float | None = Field(None, ge=-360, le=360)
    elevation_deg: float = Field(0.0, ge=-90, le=90)
    reference_channel: int | None = Field(None, ge=0, lt=limits.ELEMENTS)
    learn_steering: bool = False
    noise_power: float | None = Field(None, gt=0)
    algorithms: list[Annotated[Algorithm, ANY_ALGORITHM]] = Field(
        min_length=1, max_length=limits.ALGORITHMS
    )
    subarray: int | None = Field(None, ge=2, le=limits.ELEMENTS)
    forward_backward: bool = False
    snapshots: str | None = None
    train: list[str] = Field([], max_length=limits.ELEMENTS)
    train_snapshots: str | None = None
    weights: str | None = None

    @classmethod
    def _read(cls, key: str, value: Any) -> Any:
        if key == "train":  # a name such as 1 stays text
            return list(map(file_name, as_list(value)))
        return file_name(value) if key == "weights" else super()._read(key, value)

    @property
    def look_deg(self) -> float | None:
        return self.azimuth_deg if self.doa_deg is None else self.doa_deg

    @property
    def sign(self) -> int:
        """The phase's sign: 1 as in the paper (it lags nearer the source), or −1 (it leads)."""
        return 1 if self.azimuth_deg is None else -1

    @property
    def smooths(self) -> bool:
        return bool(self.subarray or self.forward_backward)

    @property
    def trains(self) -> bool:
        return bool(self.train or self.train_snapshots)


def default_algorithm(options: Mapping[str, Any], is_real: bool) -> str:
    """Return the algorithm for a job with these options."""
    ways = "doa_deg", "azimuth_deg", "steering"
    if (
        all(options.get(key) is None for key in ways)
        and options.get("reference_channel") is not None
    ):
        return DEFAULT_FOR_INVERSION
    return DEFAULT_FOR_REAL if is_real else DEFAULT_ALGORITHM


def from_options(
    rig: Path | None,
    algorithms: Sequence[AlgorithmLike],
    overrides: Mapping[str, Any],
    options: Mapping[str, Any],
    is_real: bool = False,
) -> tuple[Rig, Job]:
    """Validate the options of `apply`, and sort them into the rig's and the job's.

    An override that starts at an algorithm's key applies to every algorithm that has it.
    """
    options = dict(options)
    data = {key: options.pop(key) for key in options.keys() & Job.model_fields.keys()}
    data = {key: value for key, value in data.items() if not is_unset(value)}
    rig_overrides, job_overrides = {}, {}
    for path, value in overrides.items():
        key = paths.parse(path)[0]
        if key in Rig.model_fields:
            rig_overrides[path] = value
        else:
            job_overrides[path if key in Job.model_fields else f"algorithms[*].{path}"] = value
    rig_options = read_rig(rig, rig_overrides, **options)
    if data.get("weights") and (algorithms or job_overrides or data.keys() & ADAPTATION_KEYS):
        raise InputError(
            "`weights` are used as they are, and no algorithm runs; leave out `algorithm` and "
            "the options for training, smoothing and the algorithms' settings"
        )
    default = default_algorithm(data | {"steering": rig_options.steering}, is_real)
    source = Document(data | {"algorithms": list(algorithms) or [default]}, "apply")
    source.overridden |= {(key,): f"`{key}`" for key in data}
    try:
        return rig_options, validate(Job, source, job_overrides)
    except InputError as error:
        if algorithms or not job_overrides:
            raise
        advice = "`overrides` applies to the default algorithm, unless `algorithm` names another"
        raise InputError(f"{error}\n{advice}") from None


def checked_steering(a: Complex, place: str) -> Complex:
    """Return a steering vector as (m,), or raise an error that starts with `place`."""
    if a.size != max(a.shape, default=0) or not 2 <= a.size <= limits.ELEMENTS:
        raise InputError(
            f"{place} has the shape {a.shape}; give one vector of 2 to {limits.ELEMENTS} elements"
        )
    if not np.isfinite(a).all() or not a.any():
        raise InputError(
            f"{place} is all zero, or has an entry that is not finite; "
            "give the look direction's response"
        )
    return a.flatten()
