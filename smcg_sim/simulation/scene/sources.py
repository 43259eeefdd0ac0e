"""The desired source and the interferers."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from smcg_sim.core import limits
from smcg_sim.core.numeric import Indices, Real
from smcg_sim.core.settings import Settings, known, problem
from smcg_sim.simulation.scene.distributions import (
    Angle,
    Angles,
    Error,
    Finite,
    Form,
    Guarded,
    Values,
    extremes,
    within,
)
from smcg_sim.simulation.scene.waveforms import Modulation

Decibels = Annotated[float, Field(ge=-150, le=150)]
Level = Annotated[Angle, within(-150, 150, "levels in dB")]
Levels = Annotated[Values, within(-150, 150, "levels in dB")]


def check_azimuth(setting: Form, info: ValidationInfo) -> Form:
    low, high = extremes(setting)
    array = known(info, "array")
    if array is not None and array.is_on_axis() and (low < 0 or high > 180):
        raise ValueError(
            "a linear array's angles run from 0 to 180, from its axis, with 90 at broadside; "
            "for an angle b from broadside, write 90 − b"
        )
    if low < -360 or high > 360 or high - low > 360:
        raise ValueError("write angles from -360 to 360, and a range of at most one turn")
    return setting


def check_elevation(setting: Form) -> Form:
    if max(map(abs, extremes(setting))) > 90:
        raise ValueError("elevation is measured from the xy plane; write angles from -90 to 90")
    return setting


def check_range(setting: Form, info: ValidationInfo) -> Form:
    array = known(info, "array")
    radius = array.aperture() / 2 if array else 0.0
    if extremes(setting)[0] <= 1.01 * radius:
        raise ValueError(
            "a range is measured in wavelengths from the array's centre, and the source must lie "
            f"outside the array, whose radius is {radius:.4g}; write more than "
            f"{1.01 * radius:.4g}, or leave it out for a plane wave"
        )
    return setting


class Source(Settings):
    elevation_deg: Annotated[Angle, AfterValidator(check_elevation)] = Field(
        0.0, description="elevation above the xy plane"
    )
    deg_per_snapshot: float = Field(0.0, ge=-180, le=180, description="steady motion in azimuth")
    modulation: Modulation | None = Field(
        None, description="the source's modulation; left out, it is the scenario's"
    )
    range: Annotated[Angle, AfterValidator(check_range)] | None = Field(
        None, description="distance from the array's centre in wavelengths; left out, a plane wave"
    )
    spread_deg: float = Field(
        0.0, ge=0, le=180, description="its power is spread evenly over ± this azimuth"
    )


class Desired(Source):
    doa_deg: Annotated[Angle, AfterValidator(check_azimuth)] = Field(
        90.0, description="azimuth from the x axis; 90 is a linear array's broadside"
    )
    snr_db: Level = Field(description="signal-to-noise ratio, as in snr_db: 10")
    pointing_error_deg: Error = Field(0.0, description="presumed minus true azimuth")
    look_deg: Annotated[float, AfterValidator(check_azimuth)] | None = Field(
        None, description="the presumed azimuth; left out, it is the source's first azimuth"
    )
    look_range: Annotated[Finite, AfterValidator(check_range)] | None = Field(
        None, description="the presumed range; left out, a plane wave is presumed"
    )

    @field_validator("look_deg")
    @classmethod
    def _one_way_to_look(cls, look: float | None, info: ValidationInfo) -> float | None:
        if look is not None and info.data.get("pointing_error_deg"):
            raise ValueError("pointing_error_deg sets the look direction too; keep one of them")
        return look


class Spectrum(Settings):
    """A flat spectrum over a part of the band. Frequencies are in units of the bandwidth."""

    width: float = Field(ge=0, le=1, description="its share of the band; 0 is a tone")
    centre: Angle = Field(0.0, description="offset from the carrier; the band is -0.5 to 0.5")
    sweep_period: float | None = Field(
        None,
        ge=2,
        le=1e15,
        description="the number of snapshots in which it sweeps upwards through the whole band",
    )

    @model_validator(mode="after")
    def _within_the_band(self) -> Self:
        if max(map(abs, extremes(self.centre))) > (most := (1 - self.width) / 2) + 1e-12:
            raise problem(
                ("centre",),
                "frequencies are in units of the bandwidth, and the source must lie in the band; "
                f"with this width, write a centre from {-most:g} to {most:g}",
            )
        if self.sweep_period and self.width == 1:
            raise problem(
                ("sweep_period",),
                "a source that fills the band already cannot sweep; write a width under 1",
            )
        return self

    def centre_after(self, first: Real, elapsed: Indices) -> Real:
        """Return the centre `elapsed` snapshots after it was at `first`. The arrays broadcast."""
        if self.sweep_period is None:
            return first
        room = 1 - self.width
        return (first + room / 2 + room * (elapsed / self.sweep_period % 1)) % room - room / 2


WHOLE_BAND = Spectrum(width=1)
LISTED = {"doa_deg": "angles", "inr_db": "levels"}  # keys that may have a value for each source


class Interferers(Source):
    """A group of interferers, present at the snapshots start < i ≤ stop."""

    doa_deg: Annotated[Angles, AfterValidator(check_azimuth)] = Field(
        description="azimuth, as in doa_deg: 40, [40, 120] or {uniform: [0, 180], guard: 10}"
    )
    inr_db: Levels = Field(description="interference-to-noise ratio of each, as in inr_db: 30")
    count: int = Field(
        1, ge=0, le=limits.SOURCES, description="number of interferers; a list's length sets it"
    )
    start: int = Field(0, ge=0, description="the last snapshot before they enter")
    stop: int | None = Field(
        None, ge=1, le=10**15, description="their last snapshot; left out, they stay"
    )
    copy_of: Literal["desired"] | int | None = Field(
        None, description="whose waveform they carry: desired, or an earlier group's index"
    )
    presumed_error_deg: Error | None = Field(
        None, description="if given, methods get their azimuths, with this error added"
    )
    spectrum: Spectrum | None = Field(
        None, description="the part of the band they occupy; left out, all of it"
    )

    @classmethod
    def _complete(cls, data: dict[str, Any]) -> dict[str, Any]:
        lists = [data[key] for key in LISTED if isinstance(data.get(key), list)]
        return {"count": len(lists[0])} | data if lists else data

    @field_validator("copy_of", mode="before")
    @classmethod
    def _names_a_source(cls, copied: object, info: ValidationInfo) -> object:
        if copied not in (None, "desired") and not (isinstance(copied, int) and copied >= 0):
            raise ValueError("write desired, or the index from 0 of an earlier group")
        if copied is not None and info.data.get("modulation"):
            raise ValueError("a copy carries its original's waveform; leave out its modulation")
        return copied

    @field_validator("spectrum")
    @classmethod
    def _not_of_a_copy(cls, spectrum: Spectrum | None, info: ValidationInfo) -> Spectrum | None:
        if spectrum and info.data.get("copy_of") is not None:
            raise ValueError("a copy has its original's spectrum; leave this out")
        return spectrum

    @field_validator("doa_deg")
    @classmethod
    def _guard_leaves_room(cls, angles: Form, info: ValidationInfo) -> Form:
        desired = known(info, "desired")
        if isinstance(angles, Guarded) and angles.guard > 0 and desired is not None:
            low, high = extremes(desired.doa_deg)
            middle = sum(angles.uniform) / 2  # the guard covers the most when it is centred there
            nearest = np.clip(middle + 360 * np.arange(-2, 3), low, high)
            distance = abs((nearest - middle + 180) % 360 - 180)
            if (distance + np.ptp(angles.uniform) / 2 <= angles.guard).any():
                raise ValueError(
                    f"a guard of {angles.guard:g}° about the desired source leaves no angle in "
                    f"{list(angles.uniform)}; write a smaller guard or a wider range"
                )
        return angles

    @field_validator("count")
    @classmethod
    def _matches_list(cls, count: int, info: ValidationInfo) -> int:
        for key, what in LISTED.items():
            if isinstance(values := info.data.get(key), list) and count != len(values):
                raise ValueError(
                    f"{key} lists {len(values)} {what}, and the group has {count} sources; list "
                    f"one for each, or write count: {len(values)}"
                )
        return count

    @field_validator("start")
    @classmethod
    def _before_the_end(cls, start: int, info: ValidationInfo) -> int:
        if (snapshots := known(info, "snapshots")) and start >= snapshots:
            raise ValueError(
                f"they would start after the end, as there are {snapshots} snapshots; "
                f"write a start below {snapshots}, or more snapshots"
            )
        return start

    @field_validator("stop")
    @classmethod
    def _after_start(cls, stop: int | None, info: ValidationInfo) -> int | None:
        if stop is not None and stop <= (start := info.data.get("start", 0)):
            raise ValueError(f"they would never be present; write a stop above the start, {start}")
        return stop
