"""The options of `apply` and `scan` that are not the rig's, validated as a scenario's are.

Each group of options is a class, whose docstring is its title in a command's help.
"""

from typing import Annotated, Any

from pydantic import Field

from smcg_sim.core import limits
from smcg_sim.core.paths import as_list
from smcg_sim.core.settings import Settings, option
from smcg_sim.recordings.limits import SOURCES
from smcg_sim.recordings.rig import (
    Azimuth,
    Elevation,
    ForEachChannel,
    file_name,
)

Subarray = Annotated[int, Field(ge=2, le=limits.ELEMENTS)]


class Stretch(Settings):
    """The snapshots, counted from 0."""

    snapshots: str | None = option(
        None, "START:STOP", "The snapshots to use. STOP is not included."
    )


class SearchOptions(Settings):
    """The scan."""

    elevation_deg: Elevation = option(0.0, "E", "The elevation at which to scan.  [default: 0]")
    sources: Annotated[int, Field(ge=1, le=SOURCES)] | None = option(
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
