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
from smcg_sim.core.settings import Settings, name_of, option
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.recordings.audio.across_bins import Superdirective, WeightedMpdr
from smcg_sim.recordings.audio.masked import Masked
from smcg_sim.recordings.directions import MAX_SOURCES
from smcg_sim.recordings.rig import (
    Azimuth,
    Elevation,
    ForEachChannel,
    Rig,
    file_name,
    given_of,
    one_or_more,
    read_rig,
)

AlgorithmLike = str | Mapping[str, Any] | Algorithm
DEFAULT_ALGORITHM, DEFAULT_FOR_REAL, DEFAULT_FOR_INVERSION = "robust-auto", "masked", "rls"
ADAPTATION_KEYS = {"subarray", "forward_backward", "train", "train_snapshots", "learn_steering"}
# These have no meaning in a simulation. A plug-in may take one of their names.
ACROSS_BINS: dict[str, type[Algorithm]] = {
    name_of(kind): kind for kind in (Masked, Superdirective, WeightedMpdr)
}
ANY_ALGORITHM = copy.copy(registry.ANY_ALGORITHM)
ANY_ALGORITHM.table = ChainMap[str, type[Algorithm]](registry.ALGORITHMS, ACROSS_BINS)


Subarray = Annotated[int, Field(ge=2, le=limits.ELEMENTS)]


class Stretch(Settings):
    """The snapshots, counted from 0."""

    snapshots: str | None = option(
        None, "START:STOP", "The snapshots to use. STOP is not included."
    )


class SearchOptions(Settings):
    """The scan."""

    elevation_deg: Elevation = option(0.0, "E", "The elevation at which to scan.  [default: 0]")
    sources: Annotated[int, Field(ge=1, le=MAX_SOURCES)] | None = option(
        None, "N", "The number of sources to find.  [default: as many as the data show]"
    )
    subarray: Subarray | None = option(None, "N", "Spatial smoothing over subarrays of N elements.")
    forward_backward: bool = option(False, "", "Use forward-backward averaging.")


class ScanOptions(Stretch, SearchOptions):
    """The options of `scan` that are not the rig's."""


class LookOptions(Settings):
    """The look direction."""

    azimuth_deg: Azimuth | None = option(
        None, "A", "The source's azimuth from the x axis. 90 is a linear array's broadside."
    )
    doa_deg: Azimuth | None = option(
        None, "D", "The azimuth in the paper's phase convention, which suits conjugated IQ."
    )
    elevation_deg: Elevation = option(
        0.0, "E", "The source's elevation from the xy plane.  [default: 0]"
    )
    learn_steering: bool = option(
        False, "", "Estimate the source's response in each sub-band, with its echoes."
    )
    reference_channel: Annotated[int, Field(ge=0, lt=limits.ELEMENTS)] | None = option(
        None,
        "N",
        "Align the output with this channel. With no look direction, this selects power inversion.",
    )


class AlgorithmOption(Settings):
    """The algorithms."""

    # It is validated apart from the others, as its default depends on the samples.
    algorithm: list[str] = option(
        [],
        "NAME",
        "The algorithm to run. Repeat the option for several.  [default: robust-auto, or masked "
        "for real samples]",
        repeated=True,
    )


class AdaptationOptions(Settings):
    """The algorithms."""

    noise_power: float | None = option(
        None, "P", "The noise power per element. Only the pdb and pidb bounds need it.", gt=0
    )
    subarray: Subarray | None = option(
        None, "N", "For echoes: spatial smoothing over subarrays of N elements."
    )
    forward_backward: bool = option(False, "", "For echoes: use forward-backward averaging.")
    train: ForEachChannel = option(
        [],
        "FILE",
        "Adapt on this recording, then freeze the weights. With a file for each channel, repeat "
        "the option.",
        repeated=True,
    )
    train_snapshots: str | None = option(
        None,
        "START:STOP",
        "Adapt on these snapshots of the --train file, or else of the recording.",
    )
    weights: str | None = option(
        None, "FILE", "Use fixed weights, from an earlier .h5 output or a file with one vector."
    )


class BeamOptions(Stretch, AdaptationOptions, LookOptions):
    """The options of `apply` that are not the rig's: where to look, and how to adapt."""

    algorithms: list[Annotated[Algorithm, ANY_ALGORITHM]] = Field(
        min_length=1, max_length=limits.ALGORITHMS
    )

    @classmethod
    def _read(cls, key: str, value: Any) -> Any:
        if key == "train":  # a name such as 1 stays text
            return list(map(file_name, one_or_more(value)))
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
) -> tuple[Rig, BeamOptions]:
    """Validate the options of `apply`, and sort them into the rig's and the beam's.

    An override that starts at an algorithm's key applies to every algorithm that has it.
    """
    options = dict(options)
    data = {key: options.pop(key) for key in options.keys() & BeamOptions.model_fields.keys()}
    data = given_of(data)
    rig_overrides, job_overrides = {}, {}
    for path, value in overrides.items():
        key = paths.parse(path)[0]
        if key in Rig.model_fields:
            rig_overrides[path] = value
        else:
            job_overrides[path if key in BeamOptions.model_fields else f"algorithms[*].{path}"] = (
                value
            )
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
        return rig_options, validate(BeamOptions, source, job_overrides)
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
