"""The front end of a simulated array, and what the methods presume of it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcg_sim.arrays.manifold import Manifold, Wave
from smcg_sim.arrays.steering import Positions, path_lengths
from smcg_sim.arrays.taps import frost_basis, on_centre_tap, presteering_delays, tap_lags
from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Indices, Real, of_runs
from smcg_sim.simulation.scene.settings import PLUGIN_DELAY, SceneSettings

TONE_WIDTH = 1e-9  # so that a tone on the edge of two sub-bands is shared between them
# The largest share of a perturbed source's power that its components may omit.
LOST_TO_PLUGIN = 1e-4

# The elements' responses, (stream, n, m), at frequencies over the carrier's, (stream, n).
Antenna = Callable[[Real], Complex]
NO_GEOMETRY = Manifold()  # one object, as runs that share a manifold are solved together


def delayed_from(centre: Positions, response: Complex, wave: Wave) -> Complex:
    """Return the response with delays measured from `centre`, (1, 3). The carrier phase stays."""
    offset = np.asarray(wave.frequency)[..., np.newaxis] - 1
    return response * np.exp(2j * np.pi * offset * path_lengths(centre, *wave[:2]))


def nominal_manifold(settings: SceneSettings) -> Manifold:
    """Return the array's nominal responses, to waveforms that are given at its centre."""
    manifold = settings.array.manifold()
    centre = settings.array.coordinates().mean(0)[np.newaxis]
    return manifold.then(partial(delayed_from, centre)) if settings.is_wideband else manifold


class Receiver:
    """The front end of some runs. `look` is the presumed azimuth and elevation, (stream, 2)."""

    def __init__(self, settings: SceneSettings, runs: int, look: Real) -> None:
        self.settings, count = settings, settings.subbands
        self.band = np.tile(np.arange(count), runs if count > 1 else 1)
        self.centres = (self.band + 0.5) / count - 0.5
        positions = settings.array.coordinates()
        distance = settings.desired.look_range or np.inf
        self.delays = np.zeros((1, len(positions)))  # of presteering, in samples
        if settings.presteers and settings.bandwidth:
            self.delays = presteering_delays(
                positions, settings.bandwidth, look[:, 0], look[:, 1], distance
            )

    def carrier(self, band: int) -> float:
        """Return the frequency of a sub-band's centre, over the carrier's."""
        return 1 + self.settings.bandwidth * float(self.centres[band])

    def frequencies(self) -> tuple[Real, Real]:
        """Return frequencies across the whole band, and the weights that give a mean over it."""
        nodes, shares, _ = self.settings.components(1.0)
        count = self.settings.subbands
        f = self.centres[:count, np.newaxis] + nodes / count
        return f.ravel(), np.tile(shares, count) / count

    def band_of(self, f: float) -> int:
        """Return the index of the sub-band that holds the frequency f."""
        return min(int((f + 0.5) * self.settings.subbands), self.settings.subbands - 1)

    def by_band(self, values: NDArray[Any], axis: int) -> NDArray[Any]:
        """Return (stream, ...) as (run, ...), with an axis of bands here if there are several."""
        if (count := self.settings.subbands) == 1:
            return values
        return np.moveaxis(values.reshape(-1, count, *values.shape[1:]), 1, axis)

    def dimensions(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Return the names of an array's axes in a file. `entry` counts elements and taps."""
        kept = (name for name in names if name != "band" or self.settings.subbands > 1)
        return tuple(n if self.settings.taps > 1 else n.replace("entry", "element") for n in kept)

    def axes(self) -> dict[str, Indices]:
        """Return the values along the axes that `dimensions` names."""
        entries = self.settings.entries
        sizes = {"band": self.settings.subbands, "entry": entries, "other_entry": entries}
        return {n: np.arange(sizes[key]) for key in sizes for n in self.dimensions((key,))}

    def manifold(self, band: int) -> Manifold:
        """Return the nominal responses at a sub-band's centre, with lengths in its wavelengths."""
        manifold = self.settings.array.manifold()
        positions = self.settings.array.coordinates()
        if self.carrier(band) == 1:
            return manifold
        positions = positions + (self.carrier(band) - 1) * (positions - positions.mean(axis=0))
        positions.flags.writeable = False  # the methods share this array
        return replace(manifold, positions=positions)

    def tones(self, antenna: Antenna, f: Real, streams: slice) -> Complex:
        """Return the snapshots of tones at the frequencies f, (stream, n), as (stream, n, m·J).

        Presteering does not turn the phase at a band's centre, so its steering vector holds there.
        """
        offset = (f - of_runs(self.centres, streams)[:, np.newaxis])[..., np.newaxis]
        delays = of_runs(self.delays, streams)[:, np.newaxis]
        a = antenna(1 + self.settings.bandwidth * f) * np.exp(-2j * np.pi * offset * delays)
        taps = np.exp(-2j * np.pi * offset * tap_lags(self.settings.taps))
        r = taps[..., np.newaxis] * a[..., np.newaxis, :]
        return r.reshape(*r.shape[:2], -1)

    def components(self, antenna: Antenna, width: float, centre: Real, streams: slice) -> Complex:
        """Return the components of a flat source of power 1, (stream, snapshot, component, m·J).

        `centre` is that of its spectrum, (stream, snapshot). Only the first is correlated with its
        waveform at the array's centre and the centre tap.
        """
        nodes, shares, weights = self.settings.components(width)
        count = self.settings.subbands
        width = max(width, TONE_WIDTH)
        centre = centre.clip((width - 1) / 2, (1 - width) / 2)
        band = of_runs(self.centres, streams)[:, np.newaxis] - centre
        # The part of the source that is in this band, in units of its width.
        low, high = (np.clip((band + edge / count) / width, -0.5, 0.5) for edge in (-0.5, 0.5))
        middle = centre + width * (low + high) / 2
        share = (high - low)[..., np.newaxis]
        f = middle[..., np.newaxis] + width * share * nodes
        r = self.tones(antenna, f.reshape(len(f), -1), streams)
        r = np.ascontiguousarray(r).reshape(len(r), *f.shape[1:], -1)
        rows = (weights @ r.view(float)).view(complex)
        if self.settings.mismatch.perturbations:
            kept = np.vecdot(rows, rows).real.sum(axis=-1)
            whole = np.vecdot(r, r).real @ shares
            if (kept < (1 - LOST_TO_PLUGIN) * whole).any():
                raise InputError(
                    "a perturbation changes too fast with frequency for the wideband model; keep "
                    f"its delays within ±{PLUGIN_DELAY:g} samples, or use more subbands"
                )
        return rows * np.sqrt(count * share)[..., np.newaxis]

    def noise_shape(self, C: Complex | Real) -> Complex | Real:
        """Return the snapshots' covariance, for flat noise that has C at the elements."""
        taps = self.settings.taps
        t = np.tile(self.delays, taps) + tap_lags(taps).repeat(self.delays.shape[1])
        lags = (t[:, :, np.newaxis] - t[:, np.newaxis]) / self.settings.subbands
        return np.asarray(np.tile(C, (taps, taps)) * np.sinc(lags))


class Presumed(NamedTuple):
    steering: Complex  # Tᴴa
    look_deg: float | None  # None with no geometry
    manifold: Manifold
    basis: Complex | None  # T, if there are several constraints
    response: Complex  # a, with an entry for each element and tap


def presumed_in(front_end: Receiver, look: Real) -> list[Presumed]:
    """Return what is presumed in each stream, or in all. Streams share what objects they can.

    `look` is the presumed azimuth and elevation, (stream or 1, 2).
    """
    columns = (column.tolist() for column in np.broadcast_arrays(front_end.band, *look.T))
    streams = list(zip(*columns, strict=True))
    azimuths = defaultdict(list)
    for band, doa, up in dict.fromkeys(streams):
        azimuths[band, up].append(doa)
    found = {}
    for (band, up), doas in azimuths.items():
        manifold = replace(front_end.manifold(band), look_elevation_deg=up)
        responses = manifold(doas, up, _look_range(front_end, band))
        for doa, a in zip(doas, responses, strict=True):
            found[band, doa, up] = _presumed(front_end, band, manifold, doa, a)
    return [found[stream] for stream in streams]


def _look_range(front_end: Receiver, band: int) -> float:
    """Return the presumed distance of the source, in the wavelengths of a band."""
    return (front_end.settings.desired.look_range or np.inf) * front_end.carrier(band)


def _presumed(
    front_end: Receiver, band: int, manifold: Manifold, doa: float, a: Complex
) -> Presumed:
    """Return what is presumed in one stream, from the response a to its look direction."""
    settings, up, T = front_end.settings, manifold.look_elevation_deg, None
    distance = settings.desired.look_range or np.inf
    reference = settings.constraints.reference_element
    if settings.constraints:
        T = settings.constraints.basis(manifold, doa, up, _look_range(front_end, band))
        manifold = manifold.in_basis(T)
    if reference is not None:
        a = on_centre_tap(np.eye(1, len(a), reference, complex)[0], settings.taps)
    elif settings.is_wideband and not settings.presteers:  # the mean response over the band
        antenna = partial(nominal_manifold(settings), doa, up, distance)
        a = front_end.components(antenna, 1.0, np.zeros((1, 1)), slice(band, band + 1))[0, 0, 0]
    elif settings.taps > 1:
        a, T = on_centre_tap(a, settings.taps), frost_basis(a, settings.taps)[0]
    steering = a if T is None else a @ T.conj()
    if not settings.gives_geometry:
        return Presumed(steering, None, NO_GEOMETRY, T, a)
    return Presumed(steering, doa, manifold, T, a)
