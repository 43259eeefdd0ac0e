"""The rig: options that describe a receiver and its array, from a command line or a YAML file."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from smcg_sim.arrays.geometry import ANY_ARRAY, Array, Linear
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.arrays.steering import Positions
from smcg_sim.core import yaml_text
from smcg_sim.core.documents import Document, parse_value, validate
from smcg_sim.core.errors import InputError
from smcg_sim.core.files import as_path
from smcg_sim.core.paths import as_list
from smcg_sim.core.settings import Settings, as_numbers, option, problem
from smcg_sim.recordings import limits

SPEED_OF_LIGHT = 299_792_458.0
LENGTHS = {"spacing", "radius", "positions"}
STEERING = "steering", "steering_table"
FRONT_ENDS = "frame_ms", "subbands", "taps"
Role = str | slice  # of an axis: "channels", "snapshots", or the part of it that is kept


def span(text: str) -> slice:
    """Return "START:STOP" as a slice. It counts from 0 and excludes STOP; both are optional."""
    ends = [as_numbers(end) if end.strip() else None for end in text.split(":")]
    if len(ends) == 2 and all(end is None or _is_count(end) for end in ends):
        start, stop = (end and int(end) for end in ends)
        if stop is None or stop > (start or 0):
            return slice(start, stop)
    raise ValueError(
        f"{text} is not a range; write START:STOP, as in 0:1000. It counts from 0, and STOP is "
        "not included"
    )


def _is_count(value: float | str) -> bool:
    return not isinstance(value, str) and 0 <= value < 2**62 and value == int(value)


def _band(value: object) -> object:
    ends = as_numbers(value.split(":") if isinstance(value, str) else value)
    match ends:
        case None:
            return None
        case [int() | float() as low, int() | float() as high] if low < high:
            return ends
    raise ValueError("write LOW:HIGH in Hz, with the lower first, as in 300:3400")


def _items(value: object) -> list[Any]:
    if isinstance(value, str):
        return re.split(r"[\s,;]+", value.strip("[] "))
    return value if isinstance(value, list) else [value]


def _channel_list(value: object) -> list[Any]:
    found: list[Any] = []
    for item in _items(value):
        if isinstance(item, str) and re.fullmatch(r"\d+ *- *\d+", item):
            raise ValueError(
                f"write {item} as a list, or as START:STOP, where STOP is not included"
            )
        if isinstance(item, str) and ":" in item:
            part = span(item)
            found += range(part.start or 0, min(part.stop or 0, limits.CHANNELS + 1)) or [item]
        else:
            found.append(as_numbers(item))
    return found


def file_name(value: object) -> object:
    """Return a path as text, with ~ expanded. Anything else is left for validation to refuse."""
    return os.path.expanduser(value) if isinstance(value, str | os.PathLike) else value


def _distinct(channels: list[int]) -> list[int]:
    if len(set(channels)) < len(channels):
        raise ValueError("a channel is named twice; name each once")
    return channels


def _role(word: str) -> Role:
    if word.isdecimal():
        return span(f"{word}:{int(word) + 1}")
    if ":" in word:
        return span(word)
    if (stem := word.lower().removesuffix("s")) in ("channel", "snapshot", "pool"):
        return "channels" if stem == "channel" else "snapshots"
    raise ValueError(
        f"{word} does not describe an axis; write channels, snapshots, pool, an index or a range"
    )


def _axis_words(value: object) -> list[str]:
    words = [str(item) for item in _items(value)]
    if words and "channels" not in map(_role, words):
        raise ValueError("name at least one axis as channels, as in snapshots,channels,pool")
    return words


Axes = Annotated[list[str], Field(max_length=limits.AXES), BeforeValidator(_axis_words)]
Channels = Annotated[
    list[Annotated[int, Field(ge=0, lt=limits.CHANNELS)]],
    Field(max_length=limits.CHANNELS),
    BeforeValidator(_channel_list),
    AfterValidator(_distinct),
]
ForEachChannel = Annotated[list[str], Field(max_length=limits.CHANNELS)]  # or one for them all
Azimuth = Annotated[float, Field(ge=-360, le=360)]
Elevation = Annotated[float, Field(ge=-90, le=90)]


# Each group of options is a class, whose docstring is its title in a command's help.


class Shorthands(Settings):
    """The array."""

    # `read_rig` turns these two into keys of the rig.
    rig: str | None = option(
        None, "FILE", "A YAML file that holds options on the array, the channels and the file."
    )
    spacing: float | None = option(
        None,
        "S",
        "The distance between elements: in wavelengths (0.5 by default), or in metres for real "
        "samples and with --frequency-hz.",
    )


class ArrayOptions(Settings):
    """The array."""

    array: Annotated[Array, ANY_ARRAY] = option(
        Linear(),
        "YAML|FILE",
        "The geometry, written as in a scenario, such as '{type: circular, radius: 0.4}', or a "
        "file that has one.",
    )
    frequency_hz: Annotated[float, Field(ge=1e-3, le=1e16)] | None = option(
        None, "F", "The carrier frequency. With it, the array's lengths are in metres."
    )
    wave_speed: Annotated[float, Field(ge=1e-3, le=3e8)] = option(
        SPEED_OF_LIGHT,
        "C",
        "The wave speed in m/s: about 1500 for sonar.  [default: the speed of light for IQ, and "
        "343 for real samples]",
    )
    steering_table: str | None = option(
        None, "FILE", "Measured responses and their angles, in place of a geometry."
    )
    steering_variable: str | None = option(
        None, "NAME", "The variable to read from a file of steering vectors or weights."
    )


class BandOptions(Settings):
    """Real samples and wideband IQ."""

    sample_rate_hz: float | None = option(
        None, "F", "The sample rate, if the file does not state it.", ge=1e-3, le=1e13
    )
    band_hz: Annotated[tuple[float, float] | None, BeforeValidator(_band)] = option(
        None, "LOW:HIGH", "The frequencies to use. For IQ, they are relative to the carrier."
    )
    frame_ms: Annotated[float, Field(gt=0, le=1e9)] | None = option(
        None, "T", "The length of a frame of the STFT.  [default: 64 for real samples]"
    )
    subbands: Annotated[int, Field(ge=4, le=limits.FRAME)] | None = option(
        None, "K", "Split the band into K sub-bands, with a narrowband stream in each."
    )


class ChannelOptions(Settings):
    """The channels, counted from 0."""

    use_channels: Channels = option(
        [], "LIST", "The channels to use, in the order of the array's elements, as in 2,0,1 or 0:4."
    )
    drop_channels: Channels = option(
        [], "LIST", "Bad channels to leave out. Their elements become gaps in the array."
    )
    conjugate: Channels = option(
        [], "LIST|all", "Conjugate these channels, whose Q has the wrong sign."
    )
    remove_dc: bool = option(False, "", "Subtract each channel's mean.")


class CalibrationOptions(Settings):
    """The channels' gains and phases."""

    calibration: ForEachChannel = option(
        [],
        "FILE",
        "A capture of one source in a known direction. With a file for each channel, repeat the "
        "option.",
        repeated=True,
    )
    calibration_azimuth_deg: Azimuth = option(
        90.0, "A", "The calibration source's azimuth.  [default: 90]"
    )
    calibration_elevation_deg: Elevation = option(
        0.0, "E", "The calibration source's elevation.  [default: 0]"
    )


class FormatOptions(Settings):
    """The file's format, if it is ambiguous."""

    variable: ForEachChannel = option(
        [],
        "NAME",
        "The variable that holds the samples. With one for each channel, repeat the option, or "
        "write a pattern such as 'ch*'.",
        repeated=True,
    )
    layout: Literal["channels-first", "channels-last"] | None = option(
        None,
        "WHICH",
        "channels-first if one channel follows another, or channels-last if they are interleaved.",
    )
    axes: Axes = option(
        [],
        "LIST",
        "For three or more axes: what each one is, as in snapshots,channels,pool or "
        "channels,channels,snapshots.",
    )
    iq: Literal["pairs", "twos", "halves"] | None = option(
        None,
        "HOW",
        "The order of I and Q in real columns, WAV or raw IQ: pairs (I Q I Q), halves (all I, "
        "then all Q) or twos (I I Q Q I I Q Q).",
    )
    dtype: str | None = option(
        None,
        "TYPE",
        "For raw IQ: cf32, cf64, ci8, ci16, ci32, cu8, cu16 or cu32. For real samples, write r "
        "in place of c.",
    )
    channels: int | None = option(
        None, "N", "For raw IQ: the number of channels.", ge=1, le=limits.CHANNELS
    )
    header_bytes: int = option(
        0, "N", "For raw IQ: the bytes to skip before each frame.", ge=0, le=limits.HEADER_BYTES
    )
    frame_snapshots: Annotated[int, Field(ge=1, le=limits.FRAME_SNAPSHOTS)] | None = option(
        None, "N", "For raw IQ: the snapshots in each frame or chirp."
    )
    signed_bits: Annotated[int, Field(ge=2, le=32)] | None = option(
        None, "N", "Read the samples as signed numbers of N bits, if they were stored as unsigned."
    )


class SteeringOption(Settings):
    """The look direction."""

    steering: str | None = option(None, "FILE", "A measured steering vector, in place of an angle.")


class TapsOption(Settings):
    """The algorithms."""

    taps: Annotated[int, Field(ge=1, le=limits.TAPS)] | None = option(
        None, "J", "For wideband IQ: J taps on each channel, under Frost's constraints."
    )


class RigOptions(FormatOptions, CalibrationOptions, ChannelOptions, BandOptions, ArrayOptions):
    """The options of a rig that `scan` has too. The help shows the last group first."""


class Rig(RigOptions, TapsOption, SteeringOption):
    """A receiver and its array. Each key is an option, described in docs/recording-files.md."""

    @classmethod
    def _read(cls, key: str, value: Any) -> Any:
        if key == "variable":  # a name such as 01 stays text
            return as_list(value)
        if key == "calibration":
            return list(map(file_name, as_list(value)))
        if key in STEERING:
            return file_name(value)
        if key == "conjugate" and str(value).lower() in ("all", "true", "false"):
            return [] if str(value).lower() == "false" else f"0:{limits.CHANNELS}"
        return super()._read(key, value)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.layout and self.axes:
            raise problem(
                ("axes",), "`axes` and `layout` both say where the channels are; leave out `layout`"
            )
        if self.steering and self.steering_table:
            raise problem(("steering_table",), "give a table or one steering vector, not both")
        if len(given := [key for key in FRONT_ENDS if getattr(self, key)]) > 1:
            raise problem(
                (given[1],),
                f"`{given[0]}` and `{given[1]}` cannot be used together; give one of the two",
            )
        if self.taps and self.band_hz:
            raise problem(
                ("band_hz",),
                "taps always cover the whole band; leave out `band_hz`, or give `subbands` in "
                "place of `taps`",
            )
        if self.calibration and self.steering:
            raise problem(
                ("calibration",),
                "a measured steering vector already holds the channels' gains and phases; "
                "give it or a calibration, not both",
            )
        direction = self.calibration_azimuth_deg, self.calibration_elevation_deg
        if direction != (90, 0) and not self.calibration:
            raise problem(
                ("calibration",),
                "a calibration direction is given, but no capture; give the capture that was "
                "made from this direction",
            )
        return self

    @property
    def roles(self) -> list[Role]:
        return list(map(_role, self.axes))

    @property
    def is_wideband(self) -> bool:
        """Whether an option asks for a wideband front end, which real samples get anyway."""
        return any(getattr(self, key) for key in (*FRONT_ENDS, "band_hz"))

    @property
    def has_lengths(self) -> bool:
        """Whether the array's spacing, radius or positions are given."""
        return any(getattr(self.array, key) for key in LENGTHS & self.array.model_fields_set)

    @property
    def stated_elements(self) -> int | None:
        """The number of elements, or None if the array takes it from the recording."""
        if "elements" in type(self.array).model_fields.keys() - self.array.model_fields_set:
            return None
        return len(self.array.coordinates())

    def sized(self, elements: int) -> Array:
        """Return the array, with this many elements unless it states its size."""
        if self.stated_elements:
            return self.array
        return self.array.model_copy(update={"elements": elements})

    def check_azimuth(self, name: str, azimuth_deg: float, elements: int) -> None:
        """Refuse an azimuth behind a linear array, as it was probably measured from broadside."""
        if self.sized(elements).is_on_axis() and not 0 <= azimuth_deg <= 180:
            raise InputError(
                f"{name} runs from 0 to 180 for a linear array, with 90 at broadside; "
                "for an angle b from broadside, give 90 − b"
            )

    def manifold(self, elements: int) -> Manifold:
        """Return the responses for ordinary IQ, whose phase leads nearer the source."""
        return replace(self.sized(elements).manifold(), positions=self.positions(elements), sign=-1)

    def positions(self, elements: int) -> Positions:
        """Return the elements' positions in wavelengths, (element, 3)."""
        if not self.frequency_hz:
            if self.wave_speed != SPEED_OF_LIGHT:
                raise InputError(
                    "`wave_speed` needs the carrier frequency; give `frequency_hz` too, and the "
                    "array's lengths in metres"
                )
            return self.sized(elements).coordinates()
        if not self.has_lengths:
            raise InputError(
                "with `frequency_hz`, lengths are in metres; give `spacing`, or an `array` with "
                "its spacing, radius or positions"
            )
        return np.multiply(self.sized(elements).coordinates(), self.frequency_hz / self.wave_speed)


def read_rig(
    file: str | os.PathLike[str] | None, overrides: Mapping[str, Any], **options: Any
) -> Rig:
    """Return the validated rig. Options replace the file's keys, and overrides apply last."""
    source = Document({}, "") if file is None else _from_file(as_path(file, "`rig`"))
    given = given_of(options)
    if isinstance(given.get("array"), str | os.PathLike):
        given["array"] = _array(os.fspath(given["array"]))
    for rivals in (STEERING, FRONT_ENDS, ("layout", "axes")):
        if given.keys() & set(rivals):
            source.data = {key: value for key, value in source.data.items() if key not in rivals}
    if "array" in given:
        source.data.pop("spacing", None)
    source.data |= given
    source.overridden |= {(key,): f"`{key}`" for key in given}
    if (spacing := source.data.pop("spacing", None)) is not None:
        overrides = {"array.spacing": spacing, **overrides}
    if any(path.startswith("array") for path in overrides):
        source.data.setdefault("array", {})  # so that its size stays unstated
    return validate(Rig, source, overrides)


def given_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that were given. A command passes the others as None or ()."""
    return {
        key: value
        for key, value in options.items()
        if not (value is None or (isinstance(value, tuple) and not value))
    }


def _from_file(path: Path) -> Document:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; give `rig` a YAML file")
    data, lines, problems = yaml_text.load(path)
    if not isinstance(data, dict):
        raise InputError(f"{path}:1: write options as keys with values, as in `dtype: ci16`")
    data = {key.replace("-", "_").lstrip("_"): value for key, value in data.items()}
    files = {key: _beside(path, data[key]) for key in (*STEERING, "calibration") if key in data}
    return Document(data | files, str(path), lines, problems)


def _beside(rig: Path, name: object) -> object:
    """Return file names from a rig file as paths relative to that file's folder."""
    if isinstance(name, list):
        return [_beside(rig, each) for each in name]
    return str(rig.parent / as_path(name)) if isinstance(name, str) else name


def _array(text: str) -> Any:
    """Return the settings that `array` gives, inline or in a file."""
    if not text.lower().endswith((".yaml", ".yml", ".json")):
        return parse_value(text, "`array`")
    described = Document.from_file(as_path(text)).data
    if described.keys() & {"frequency_hz", "wave_speed"}:
        raise InputError(f"{text}: its lengths are in metres; give it as `rig`, and not as `array`")
    return described.get("array") or {key: described[key] for key in described if key != "name"}
