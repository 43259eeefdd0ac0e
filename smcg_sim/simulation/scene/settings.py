"""The part of a scenario that decides the snapshots: the array, the sources' rays and the noise."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import accumulate
from operator import mul
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from smcg_sim.arrays.geometry import ANY_ARRAY, Array, Linear
from smcg_sim.core import limits
from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.numeric import Real
from smcg_sim.core.paths import Location
from smcg_sim.core.settings import Settings, problem, problems
from smcg_sim.simulation.scene.constraints import Constraints
from smcg_sim.simulation.scene.distributions import Drawn, Normal, extremes
from smcg_sim.simulation.scene.mismatch import Mismatch, Scattering
from smcg_sim.simulation.scene.noise import ANY_NOISE, Noise
from smcg_sim.simulation.scene.prolates import Components, components
from smcg_sim.simulation.scene.sources import WHOLE_BAND, Desired, Interferers, Level, Spectrum
from smcg_sim.simulation.scene.waveforms import Modulation, Waveform

# A wideband source is cut off where it loses under this share of its power, and of the noise's.
LOST_OF_SOURCE, LOST_OF_NOISE = 1e-5, 0.03
PLUGIN_DELAY = 4.0  # samples, by which a perturbation may delay or advance an element


class Ray(NamedTuple):
    group: int  # 0 for the desired source, and then each group of interferers
    member: int  # of that group; for the desired source, its incoherent path
    offset_deg: float  # from the member's azimuth
    share: float  # of the source's power
    stream: tuple[int, int, int]  # the group, member and ray whose symbols it carries
    component: int = 0  # each component has its own symbols


def node_count(spread_deg: float, aperture: float) -> int:
    """Return how many rays give a spread source's covariance to about 80 dB under its power."""
    phase = 2 * np.pi * aperture * np.radians(spread_deg)  # the most, from its centre to its edge
    return 2 * int(phase / 4 + phase ** (1 / 3) + 1.5) + 1 if spread_deg else 1


@lru_cache(1024)  # every block of runs asks, and the cost is cubic in the number of nodes
def spread_nodes(spread_deg: float, aperture: float) -> tuple[Real, Real]:
    """Return the offsets and shares of Gauss-Legendre quadrature, from the centre outwards."""
    if not spread_deg:
        return np.zeros(1), np.ones(1)
    with one_blas_thread:  # so that the cached bits do not depend on the caller's threads
        nodes, weights = np.polynomial.legendre.leggauss(node_count(spread_deg, aperture))
    order = np.argsort(abs(nodes), kind="stable")
    return spread_deg * nodes[order], weights[order] / 2


def path_shares(scattering: Scattering | None) -> Real:
    """Return the desired power's share on each path that carries its own symbols."""
    if scattering is None or scattering.coherent:
        return np.ones(1)
    powers = np.append(1, np.full(scattering.paths, 10 ** (scattering.power_db / 10)))
    return powers / powers.sum()


def origin_of(group: int, member: int, interferers: Sequence[Interferers]) -> tuple[int, int]:
    """Return the group and the member whose waveform this one carries."""
    while group and (copied := interferers[group - 1].copy_of) is not None:
        if copied == "desired":
            return 0, 0
        group, member = copied + 1, member % interferers[copied].count
    return group, member


def rays_of(
    desired: Desired,
    interferers: Sequence[Interferers],
    scattering: Scattering | None,
    aperture: float,
) -> Iterator[Ray]:
    """Yield the desired source's rays, the direct one first, and then the interferers' in order."""
    members = [path_shares(scattering), *(np.ones(group.count) for group in interferers)]
    for group, (source, shares) in enumerate(zip([desired, *interferers], members, strict=True)):
        for member, share in enumerate(shares.tolist()):
            offsets, weights = spread_nodes(source.spread_deg, aperture)
            origin = origin_of(group, member, interferers)
            for k, (offset, weight) in enumerate(zip(offsets, weights, strict=True)):
                yield Ray(group, member, offset, share * weight, (*origin, k))


class SceneSettings(Settings):
    """Later sections are checked against earlier ones, so their order matters."""

    model_config = Settings.model_config | {"validate_default": True}

    runs: int = Field(500, ge=1, description="independent runs to average")
    snapshots: int = Field(3000, ge=1, le=limits.SNAPSHOTS, description="snapshots in each run")
    seed: int = Field(0, ge=0, lt=2**128, description="decides every random draw")
    array: Annotated[Array, ANY_ARRAY] = Field(default_factory=Linear, description="the geometry")
    bandwidth: float = Field(0.0, ge=0, description="divided by the carrier frequency, B/fc")
    taps: int = Field(
        1, ge=1, le=limits.TAPS, description="length of the delay line behind each element"
    )
    subbands: int = Field(
        1, ge=1, le=limits.SUBBANDS, description="number of sub-bands, each with its own weights"
    )
    snr_reference: Literal["element", "array"] = Field(
        "element", description="whether SNR and INR hold at one element, or after delay and sum"
    )
    modulation: Modulation = Field(
        "bpsk", description="the modulation of every source that does not set its own"
    )
    training: Literal["received", "signal-free"] = Field(
        "received", description="what the algorithms adapt on"
    )
    desired: Desired = Field(description="as in desired: {doa_deg: 90, snr_db: 10}")
    interferers: list[Interferers] = Field(
        [], max_length=limits.SOURCES, description="groups of interferers"
    )
    noise: Annotated[Noise, ANY_NOISE] = Field(
        default_factory=Noise, description="left out, it is white and Gaussian"
    )
    scale_db: Level | None = Field(
        None,
        description="a gain on all the data; the default loading then follows the data's power",
    )
    mismatch: Mismatch = Field(default_factory=Mismatch, description="errors in the presumed array")
    constraints: Constraints = Field(
        default_factory=Constraints, description="further linear constraints"
    )
    presteer: bool | None = Field(
        None, description="whether delays align the look direction; left out, yes if there is one"
    )

    @property
    def groups(self) -> list[Desired | Interferers]:
        return [self.desired, *self.interferers]

    @property
    def entries(self) -> int:
        """The length of a snapshot, m·J."""
        return len(self.array.coordinates()) * self.taps

    @property
    def is_wideband(self) -> bool:
        return self.bandwidth > 0 or self.taps > 1 or self.subbands > 1

    @property
    def inverts_power(self) -> bool:
        return self.constraints.reference_element is not None

    @property
    def presteers(self) -> bool:
        return self.presteer is not False and not self.inverts_power

    @property
    def gives_geometry(self) -> bool:
        """True if methods are given a look direction, and a steering vector for each direction."""
        return self.taps == 1 and not self.inverts_power

    @property
    def has_motion(self) -> bool:
        """True if any source moves, in azimuth or in frequency."""
        sweeps = (self.spectrum(group).sweep_period for group in range(len(self.groups)))
        return any(group.deg_per_snapshot for group in self.groups) or any(sweeps)

    def spectrum(self, group: int) -> Spectrum:
        """Return the spectrum of a group's waveforms. Group 0 is the desired source."""
        origin, _ = origin_of(group, 0, self.interferers)
        if not self.is_wideband or origin == 0:
            return WHOLE_BAND
        return self.interferers[origin - 1].spectrum or WHOLE_BAND

    def crossing_samples(self) -> float:
        """Return an upper bound on the samples that a wave takes to cross the true array."""
        given = self.mismatch.position
        errors = np.abs(np.hstack(given) if isinstance(given, list) else extremes(given))
        return self.bandwidth * (self.array.aperture() + 2 * math.sqrt(3) * float(errors.max()))

    def components(self, width: float) -> Components:
        """Return the components of a source that has this share of the band."""
        delay = self.taps // 2 + self.crossing_samples() * (1 if self.presteers else 0.5)
        if self.mismatch.perturbations and self.bandwidth:
            delay += PLUGIN_DELAY
        levels = self.desired.snr_db, *(group.inr_db for group in self.interferers)
        gain = len(self.array.coordinates()) if self.snr_reference == "element" else 1
        strongest = gain * 10 ** (max(extremes(level)[1] for level in levels) / 10)
        tolerance = min(LOST_OF_SOURCE, LOST_OF_NOISE / strongest)
        return components(delay * min(width, 1 / self.subbands), tolerance)

    def _component_counts(self) -> Iterator[int]:
        """Yield how many components the sources of each group have."""
        count = cache(lambda width: len(self.components(width).weights) if self.is_wideband else 1)
        for k, members in enumerate([1, *(group.count for group in self.interferers)]):
            yield count(self.spectrum(k).width) if members else 0

    def rays(self) -> list[Ray]:
        """Return the first component of every direction, and then all further components."""
        scattering, aperture = self.mismatch.scattering, self.array.aperture()
        firsts = list(rays_of(self.desired, self.interferers, scattering, aperture))
        counts = list(self._component_counts())
        further = (ray._replace(component=k) for ray in firsts for k in range(1, counts[ray.group]))
        return [*firsts, *further]

    def _direction_counts(self) -> list[int]:
        members = len(path_shares(self.mismatch.scattering)), *(g.count for g in self.interferers)
        nodes = (node_count(group.spread_deg, self.array.aperture()) for group in self.groups)
        return [count * each for count, each in zip(members, nodes, strict=True)]

    def ray_count(self) -> int:
        return sum(map(mul, self._direction_counts(), self._component_counts()))

    def waveforms(self) -> list[Waveform]:
        """Return the plug-in waveforms that are in use."""
        modulations = (group.modulation or self.modulation for group in self.groups)
        return [each for each in modulations if isinstance(each, Waveform)]

    def scene_parts(self) -> list[Settings]:
        """Return every part of the scene that may be a plug-in."""
        return [self.noise, *self.mismatch.perturbations, *self.waveforms()]

    def kept_samples(self) -> int:
        """Return an upper bound on the samples that plug-ins make, and hold, for one run."""
        streams = self.ray_count() if self.waveforms() else 0
        return self.snapshots * (streams + self.noise.draws_itself * len(self.array.coordinates()))

    @classmethod
    def _read(cls, key: str, value: Any) -> Any:
        if value is None and key in ("noise", "mismatch", "constraints"):
            return {}  # all keys under it are commented out
        return super()._read(key, value)

    @field_validator("bandwidth")
    @classmethod
    def _is_a_ratio(cls, bandwidth: float) -> float:
        if bandwidth >= 2:
            raise ValueError(
                "it is the bandwidth divided by the carrier frequency, B/fc, and must be under "
                "2; for 20 MHz at 1575 MHz, write 0.0127"
            )
        return bandwidth

    @field_validator("interferers")
    @classmethod
    def _possible_groups(cls, groups: list[Interferers]) -> list[Interferers]:
        if sum(group.count for group in groups) > limits.SOURCES:
            raise ValueError(
                f"the number of interferers is over the limit of {limits.SOURCES}; lower the counts"
            )
        for k, group in enumerate(groups):
            if isinstance(index := group.copy_of, int) and (index >= k or not groups[index].count):
                advice = "write desired, or the index from 0 of an earlier group that has a source"
                raise problem((k, "copy_of"), f"there is no group {index} to copy; {advice}")
        return groups

    @field_validator("desired")
    @classmethod
    def _in_view(cls, desired: Desired, info: ValidationInfo) -> Desired:
        if (array := info.data.get("array")) and array.element:
            low, high = extremes(desired.doa_deg)
            errors = desired.pointing_error_deg
            least, most = (0, 0) if isinstance(errors, Normal) else extremes(errors)
            looks = np.linspace(low + least, high + most, 721)
            azimuths = np.append(
                looks if desired.look_deg is None else desired.look_deg, [low, high]
            )
            elevations = np.array(extremes(desired.elevation_deg))[:, np.newaxis]
            if not array.manifold()(azimuths, elevations).any(axis=-1).all():
                raise ValueError(
                    "every element faces away from the source or the look direction; move it in "
                    "front of the array, or set array.element.facing_deg"
                )
        return desired

    @field_validator("constraints")
    @classmethod
    def _can_be_met(cls, constraints: Constraints, info: ValidationInfo) -> Constraints:
        if constraints and {"array", "desired"} <= info.data.keys():
            desired = info.data["desired"]

            def typical(setting: Drawn) -> float:  # for a drawn angle, one that is no special case
                low, high = (
                    (0, setting.normal) if isinstance(setting, Normal) else extremes(setting)
                )
                return low + (high - low) / math.pi

            doa = typical(desired.doa_deg) + typical(desired.pointing_error_deg)
            doa = doa if desired.look_deg is None else desired.look_deg
            look = doa, typical(desired.elevation_deg), desired.look_range or math.inf
            constraints.basis(info.data["array"].manifold(), *look)
        return constraints

    @field_validator("*", mode="wrap")
    @classmethod
    def _share(cls, value: Any, validate: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """Show this section to the checks of later ones, so that one pass finds all errors."""
        value = validate(value)
        if info.context is not None:
            info.context[info.field_name] = value
        return value

    def _front_end_problems(self) -> Iterator[tuple[Location, str]]:
        """Yield each key that is past a limit of the front end, or has no meaning with it."""
        if self.taps > 1 and self.subbands > 1:
            yield ("subbands",), "taps and sub-bands are two front ends; keep one of them"
        if self.entries > limits.ELEMENTS:
            text = f"elements × taps is {self.entries}, over the limit of {limits.ELEMENTS}"
            yield ("taps",), f"{text}; write fewer taps, or use subbands"
        if (samples := self.crossing_samples() / self.subbands) > limits.CROSSING_SAMPLES:
            text = f"a wave takes {samples:.3g} samples to cross this array, over the limit of"
            advice = "write a smaller bandwidth, or use more subbands"
            yield ("bandwidth",), f"{text} {limits.CROSSING_SAMPLES}; {advice}"
        if self.presteer and self.inverts_power:
            yield ("presteer",), "power inversion has no look direction to steer to; leave this out"
        if self.taps > 1:
            advice = "use subbands, or leave it out"
            for key in ("nulls_deg", "derivatives"):
                if getattr(self.constraints, key):
                    yield (
                        ("constraints", key),
                        f"with taps, this constraint would hold at only one frequency; {advice}",
                    )
            if self.noise.degrees_of_freedom:
                text = "it is not modelled for taps, as an impulse would reach all taps at once"
                yield ("noise", "degrees_of_freedom"), f"{text}; {advice}"
        if self.is_wideband:
            text = "a wideband scene needs the spectrum, which is unknown for a plug-in's samples"
            if self.noise.draws_itself:
                yield (
                    ("noise",),
                    f"{text}; give the noise a `covariance` method, and no `draw` method",
                )
            owners: list[Location] = [(), ("desired",)]
            owners += [("interferers", k) for k in range(len(self.interferers))]
            for at, part in zip(owners, [self, *self.groups], strict=True):
                if isinstance(part.modulation, Waveform):  # type: ignore[attr-defined]
                    yield (*at, "modulation"), f"{text}; use a built-in modulation and a spectrum"

    @model_validator(mode="after")
    def _suits_the_front_end(self) -> Self:
        if found := list(self._front_end_problems()):
            raise problems(found)
        return self

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if (count := sum(self._direction_counts())) > limits.RAYS:
            spread = [k for k, group in enumerate(self.interferers) if group.spread_deg]
            raise problem(
                ("interferers", spread[0], "spread_deg") if spread else ("desired", "spread_deg"),
                f"the spread sources need {count} rays on this array, over the limit of "
                f"{limits.RAYS}; write smaller spreads, or fewer of them",
            )
        counts = accumulate(map(mul, self._direction_counts(), self._component_counts()))
        if any(count > limits.RAYS for count in counts):
            raise problem(
                ("taps" if self.taps > 1 else "bandwidth",),
                "a wideband source needs several rays for each direction, and these are over the "
                f"limit of {limits.RAYS}; write fewer taps or sources, or a smaller bandwidth",
            )
        if self.kept_samples() > limits.KEPT_SAMPLES:
            raise problem(
                ("snapshots",),
                "plug-in noise and waveforms are made for a whole run, and this is over their "
                f"limit of {limits.KEPT_SAMPLES:,} samples; write fewer snapshots",
            )
        return self
