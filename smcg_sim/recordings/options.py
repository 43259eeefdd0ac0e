"""The options of `apply` and `scan` that are not the rig's, validated as a scenario's are.

Each group of options is a class, whose docstring is its title in a command's help.
"""

import copy
import os
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from smcg_sim.algorithms import registry
from smcg_sim.core import limits, paths
from smcg_sim.core.documents import Document, Model, validate
from smcg_sim.core.errors import InputError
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
DEFAULT_ALGORITHM = "robust-auto"
DEFAULT_FOR_REAL = "masked"
DEFAULT_FOR_INVERSION = "rls"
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

    # `Algorithms` validates it, apart from the others, as its default depends on the samples.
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


class Algorithms(Settings):
    algorithms: list[Annotated[Algorithm, ANY_ALGORITHM]] = Field(
        min_length=1, max_length=limits.ALGORITHMS
    )


def chosen_algorithms(
    given: Sequence[AlgorithmLike], overrides: Mapping[str, Any]
) -> list[Algorithm]:
    """Validate the algorithms. An override that starts at a key applies to all that have it."""
    in_full = {
        path if paths.parse(path)[0] == "algorithms" else f"algorithms[*].{path}": value
        for path, value in overrides.items()
    }
    source = Document({"algorithms": list(given)}, "`algorithm`")
    return validate(Algorithms, source, in_full).algorithms


def default_algorithms(
    is_inversion: bool, is_real: bool, overrides: Mapping[str, Any]
) -> list[Algorithm]:
    """Return what runs if no algorithm is named."""
    name = DEFAULT_FOR_REAL if is_real else DEFAULT_ALGORITHM
    try:
        return chosen_algorithms([DEFAULT_FOR_INVERSION if is_inversion else name], overrides)
    except InputError as error:
        raise InputError(
            f"{error}\n`overrides` applies to the default algorithm, unless `algorithm` names "
            "another, such as rls"
        ) from None


class Request(NamedTuple):
    """The options of `apply`, sorted by what they describe."""

    rig: Rig
    beam: BeamOptions
    algorithms: list[Algorithm]  # none if the default is to run, or saved weights
    for_algorithms: dict[str, Any]  # the overrides that are neither the rig's nor the beam's


def read_request(
    rig_file: str | os.PathLike[str] | None,
    algorithms: Sequence[AlgorithmLike],
    overrides: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Request:
    """Validate the options of `apply`."""
    options, overrides = dict(options), dict(overrides)
    beam = take_options(BeamOptions, options, _take(overrides, BeamOptions))
    rig = read_rig(rig_file, _take(overrides, Rig), **options)
    if beam.weights and (algorithms or overrides or beam.model_fields_set & ADAPTATION_KEYS):
        raise InputError(
            "`weights` are used as they are, and no algorithm runs; leave out `algorithm` and "
            "the options for training, smoothing and the algorithms' settings"
        )
    chosen = chosen_algorithms(algorithms, overrides) if algorithms else []
    return Request(rig, beam, chosen, for_algorithms=overrides)


def take_options(
    settings: type[Model], options: dict[str, Any], overrides: Mapping[str, Any]
) -> Model:
    """Remove the options that belong to these settings, and validate them."""
    given = given_of(_take(options, settings))
    source = Document(given, "", overridden={(key,): f"`{key}`" for key in given})
    return validate(settings, source, overrides)


def _take(values: dict[str, Any], settings: type[Settings]) -> dict[str, Any]:
    """Remove and return the values whose paths start at a key of these settings."""
    taken = [path for path in values if paths.parse(path)[0] in settings.model_fields]
    return {path: values.pop(path) for path in taken}
