"""Validates what `apply` is asked for: its options, and the algorithms or their default."""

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
from smcg_sim.core.settings import Settings, name_of
from smcg_sim.engine.algorithm import Algorithm
from smcg_sim.recordings.audio.across_bins import Superdirective, WeightedMpdr
from smcg_sim.recordings.audio.masked import Masked
from smcg_sim.recordings.options import BeamOptions
from smcg_sim.recordings.rig import Rig, given_of, read_rig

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
