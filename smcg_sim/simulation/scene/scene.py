"""Draws a scene's directions, powers and noise for some runs, and gives the true responses.

The first axis of each array is the run. It has length 1 where nothing is drawn. With sub-bands,
each band of a run has its own place on that axis, and counts as a run here.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Indices, Mask, Real, of_runs
from smcg_sim.core.usercode import Misuse, is_built_in, pointing_at_user_code
from smcg_sim.simulation.scene import streams
from smcg_sim.simulation.scene.distributions import Drawn, Purpose, Uniform, drawn
from smcg_sim.simulation.scene.front_end import Presumed, Receiver, nominal_manifold, presumed_in
from smcg_sim.simulation.scene.settings import SceneSettings
from smcg_sim.simulation.scene.true_array import (
    element_errors,
    path_offsets,
    phasors,
    true_manifold,
)
from smcg_sim.simulation.scene.waveforms import Waveform, built_in_symbols, plugin_symbols

ALL = slice(None)
RAY_STREAMS = 1000  # where the substreams of a spread source's rays begin, clear of its rails
COMPONENT_STREAMS = 10**6  # likewise for a ray's further components


def scenes_in(settings: SceneSettings) -> list[slice]:
    """Return the stretches of snapshots, counted from 0, that have the same sources present."""
    groups = [group for group in settings.interferers if group.count]
    end = settings.snapshots
    changes = {min(edge, end) for group in groups for edge in (group.start, group.stop or end)}
    edges = sorted({0, end} | changes)
    return list(map(slice, edges, edges[1:]))


def joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Concatenate arrays of shape (run or 1, count) along their second axis."""
    runs = max(map(len, parts))
    return np.concatenate([part.repeat(runs // len(part), axis=0) for part in parts], axis=1)


class Scene:
    """The scene's rays in some runs. The first `paths` rays are the desired signal's.

    Arrays are (ray,) or (run or 1, ray). The desired signal has power 1 before any `scale`.
    """

    def __init__(self, settings: SceneSettings, runs: range) -> None:
        self.settings = settings
        self.keys = streams.run_keys(settings.seed, runs).repeat(settings.subbands)
        self.positions = settings.array.coordinates()
        self.rays = settings.rays()
        self.true_positions, self.gains = element_errors(
            settings.array, settings.mismatch, self.keys
        )
        self.paths = sum(ray.group == ray.component == 0 for ray in self.rays)
        self.directions = sum(ray.component == 0 for ray in self.rays)  # these rays come first
        self._draw_directions()
        self._draw_powers()
        self.front_end = Receiver(settings, len(runs), self.look)

        groups, end = settings.groups, settings.snapshots
        self.speed = np.array([groups[ray.group].deg_per_snapshot for ray in self.rays])
        self.start = np.array([getattr(groups[ray.group], "start", 0) for ray in self.rays])
        self.stop = np.array([getattr(groups[ray.group], "stop", 0) or end for ray in self.rays])
        self.modulation = [
            groups[ray.stream[0]].modulation or settings.modulation for ray in self.rays
        ]
        group, member, number = np.array([ray.stream for ray in self.rays], np.uint64).T
        symbols = self.sample_keys(Purpose.SYMBOLS)[:, np.newaxis]
        keys = streams.word(streams.word(symbols, group), member)
        keys = np.where(number, streams.word(keys, number + RAY_STREAMS), keys)
        further = np.array([ray.component for ray in self.rays], np.uint64)
        self.symbol_keys = np.where(further, streams.word(keys, further + COMPONENT_STREAMS), keys)

    def sample_keys(self, purpose: Purpose) -> streams.Keys:
        """Return the keys of symbols or of noise. Unlike all other draws, these differ by band."""
        keys = self.keys
        if self.settings.subbands > 1:
            keys = streams.word(
                streams.substream(keys, Purpose.BAND), self.front_end.band.astype(np.uint64)
            )
        return streams.substream(keys, purpose)

    def _by_ray(self, values: list[Real]) -> Real:
        """Convert each group's values, (run or 1, member or 1), to one array (run or 1, ray)."""
        firsts = np.cumsum([0, *(each.shape[1] for each in values)])
        places = [firsts[ray.group] + ray.member % values[ray.group].shape[1] for ray in self.rays]
        return joined(values).take(places, axis=1)  # indexing would put the runs innermost

    def _draw(
        self, settings: Sequence[Drawn], purpose: Purpose, desired: Real | None = None
    ) -> list[Real]:
        """Draw one setting of each group, with a value for each member."""
        counts = [1, *(group.count for group in self.settings.interferers)]
        return [
            drawn(setting, self.keys, count, purpose, group, desired=desired)
            for group, (setting, count) in enumerate(zip(settings, counts, strict=True))
        ]

    def _draw_directions(self) -> None:
        desired, groups = self.settings.desired, self.settings.groups
        direct = drawn(desired.doa_deg, self.keys, 1, Purpose.DOA, 0)
        doa = self._draw([group.doa_deg for group in groups], Purpose.DOA, direct)
        elevation = self._draw([group.elevation_deg for group in groups], Purpose.ELEVATION)
        ranges = self._draw([group.range or np.inf for group in groups], Purpose.RANGE)

        look = direct + drawn(desired.pointing_error_deg, self.keys, 1, Purpose.POINTING)
        look = look if desired.look_deg is None else np.array([[desired.look_deg]])
        self.look = joined([look, elevation[0]])  # the presumed azimuth and elevation
        errors = [0, *(group.presumed_error_deg for group in self.settings.interferers)]
        shifts = self._draw([error or 0 for error in errors], Purpose.INTERFERER_POINTING)
        known = [g for g, error in enumerate(errors) if g and error is not None]
        # The azimuth and elevation of the interferers that methods are given: (run or 1, count, 2).
        self.presumed_interferers: Real | None = None
        if known:
            azimuths = joined([doa[g] + shifts[g] for g in known])
            both = np.broadcast_arrays(azimuths, joined([elevation[g] for g in known]))
            self.presumed_interferers = np.stack(both, axis=-1)

        if (scattering := self.settings.mismatch.scattering) and not scattering.coherent:
            doa[0] = joined([direct, direct + path_offsets(scattering, self.keys)])
        self.doa = self._by_ray(doa) + [ray.offset_deg for ray in self.rays]
        self.elevation, self.range = self._by_ray(elevation), self._by_ray(ranges)

    def _draw_powers(self) -> None:
        settings, interferers = self.settings, self.settings.interferers
        levels = [settings.desired.snr_db, *(group.inr_db for group in interferers)]
        levels_db = self._by_ray(self._draw(levels, Purpose.POWER))
        snr_db = levels_db[:, :1]
        shares = np.sqrt([ray.share for ray in self.rays])
        self.amplitude: Real | Complex = 10 ** ((levels_db - snr_db) / 20) * shares
        if any(group.copy_of is not None for group in interferers):
            turn = Uniform(uniform=(0, 360))
            phases = [0, *(0 if group.copy_of is None else turn for group in interferers)]
            self.amplitude = self.amplitude * phasors(
                self._by_ray(self._draw(phases, Purpose.COPY))
            )
        snr_db = snr_db[:, 0] if isinstance(settings.desired.snr_db, Uniform) else snr_db[0]
        array_gain = len(self.positions) if settings.snr_reference == "element" else 1
        self.noise_power = np.array([10 ** (-snr / 10) / array_gain for snr in snr_db.tolist()])
        self.scale = 10 ** (drawn(settings.scale_db or 0, self.keys, 1, Purpose.SCALE)[:, 0] / 20)

    @property
    def has_drawn_powers(self) -> bool:
        levels = self.settings.desired.snr_db, *(g.inr_db for g in self.settings.interferers)
        return any(isinstance(level, Uniform) for level in levels)

    @property
    def has_plain_noise(self) -> bool:
        """True if the noise is white, and has the same power σ² in every run."""
        is_drawn = isinstance(self.settings.desired.snr_db, Uniform)
        return self.settings.noise.is_white and not is_drawn and self.settings.scale_db is None

    @property
    def noise_covariance(self) -> Complex | Real:
        """The noise's covariance before any scale, (run or 1, m, m)."""
        return self.noise_power[:, np.newaxis, np.newaxis] * self.noise_shape

    @cached_property
    def noise_shape(self) -> Complex | Real:
        """The noise's covariance over σ², (run or 1, m, m)."""
        noise = self.settings.noise
        C = noise.covariances(self.positions, self.keys)
        values = np.linalg.eigvalsh(C)
        if not np.allclose(C, C.conj().mT) or (values[:, 0] <= 1e-15 * values[:, -1]).any():
            if is_built_in(noise):
                raise InputError(
                    "noise: its covariance is too close to singular; write a smaller correlation, "
                    "or values of gain_db that differ less"
                )
            with pointing_at_user_code(noise.covariance):
                cause = "the covariance must be Hermitian and positive definite"
                raise Misuse(noise.covariance, f"{cause}; add some white noise to it")
        return self.front_end.noise_shape(C) if self.settings.is_wideband else C

    @cached_property
    def presumed(self) -> list[Presumed]:
        """What the methods are given in each run, or in all."""
        return presumed_in(self.front_end, self.look)

    def is_sent(self, rays: Indices) -> Mask:
        """Return which of these rays are in the snapshots that the algorithms adapt on."""
        is_interferer = np.array([self.rays[k].group > 0 for k in rays.tolist()])
        return is_interferer | (self.settings.training == "received")

    def present(self, index: int) -> Indices:
        """Return the rays that are present at the snapshot with this index from 0."""
        return np.flatnonzero((self.start <= index) & (index < self.stop))

    def angles(self, indices: ArrayLike, runs: slice = ALL, rays: slice = ALL) -> Real:
        """Return the azimuths at the snapshots with these indices, (run or 1, snapshot, ray)."""
        elapsed = np.asarray(indices)[:, np.newaxis] - self.start[rays]
        return of_runs(self.doa, runs)[:, np.newaxis, rays] + self.speed[rays] * elapsed

    def sources(self) -> list[int]:
        """Return the central ray of each source, with the desired one first."""
        firsts: dict[tuple[int, int], int] = {}
        for k, ray in enumerate(self.rays):
            member = ray.member if ray.group else 0  # the desired source's members are its paths
            firsts.setdefault((ray.group, member), k)
        return list(firsts.values())

    def source_angles(self, indices: ArrayLike) -> Real:
        """Return the sources' azimuths, (run or 1, snapshot, source), and NaN while absent."""
        index = np.asarray(indices)[:, np.newaxis]
        is_present = (self.start <= index) & (index < self.stop)
        return np.where(is_present, self.angles(indices), np.nan)[..., self.sources()]

    def true_manifold(self, runs: slice = ALL) -> Manifold:
        settings, nominal = self.settings, nominal_manifold(self.settings)
        return true_manifold(nominal, settings.array, settings.mismatch, self.keys[runs])

    def is_moving(self, rays: Indices) -> bool:
        """Return whether any of these rays moves, in azimuth or in frequency."""
        groups = {self.rays[k].group for k in rays.tolist()}
        sweeps = (self.settings.spectrum(group).sweep_period for group in groups)
        return bool(self.speed[rays].any()) or any(sweeps)

    def leaders(self, present: Indices) -> Indices:
        """Return, for each of these rays, the first of them that it adds to coherently.

        A copy of the desired signal counts as interference, so it does not add to that signal.
        """
        firsts: dict[object, int] = {}
        rays = (self.rays[k] for k in present.tolist())
        labels = ((ray.group == 0, ray.stream, ray.component) for ray in rays)
        return present[[firsts.setdefault(label, k) for k, label in enumerate(labels)]]

    def responses(self, present: Indices, indices: ArrayLike, runs: slice = ALL) -> Complex:
        """Return the true √P·a of each leader among these rays, (run or 1, snapshot, leader, m)."""
        if self.settings.is_wideband:
            A = self._components(np.asarray(indices), runs)
        else:
            # Absent rays are included, so that a plug-in's draws for a ray never change.
            A = self._at_elements(self.true_manifold(runs), ALL, indices, runs)
        A = (A * of_runs(self.amplitude, runs)[:, np.newaxis, :, np.newaxis])[:, :, present]
        leaders = self.leaders(present)
        for k in np.flatnonzero(leaders != present):
            A[:, :, present.searchsorted(leaders[k])] += A[:, :, k]
        return A[:, :, leaders == present]

    def _at_elements(
        self,
        manifold: Manifold,
        rays: slice,
        indices: ArrayLike,
        runs: slice,
        frequency: float | Real = 1.0,
    ) -> Complex:
        """Return these rays' true responses at the elements, (run or 1, snapshot, ray, m)."""
        elevation, distance = (
            of_runs(x, runs)[:, np.newaxis, rays] for x in (self.elevation, self.range)
        )
        doa = self.angles(indices, runs, rays)
        is_desired = np.arange(len(self.rays)) < self.paths
        return manifold(doa, elevation, distance, frequency, is_desired[rays])

    def _components(self, indices: Indices, runs: slice) -> Complex:
        """Return every ray's response behind the front end, (run or 1, snapshot, ray, m·J)."""
        manifold, directions = self.true_manifold(runs), self.directions

        def antenna(k: int, at: Indices, frequency: Real) -> Complex:
            # A plug-in is given all the directions, so that its draws are those of a narrow band.
            rays = slice(0, directions) if self.settings.mismatch.perturbations else slice(k, k + 1)
            at = at.repeat(frequency.shape[1] // len(at))
            A = self._at_elements(manifold, rays, at, runs, frequency[..., np.newaxis])
            return A[:, :, k - rays.start]

        parts = []
        for k, ray in enumerate(self.rays[:directions]):
            at = indices if self.is_moving(np.array([k])) else indices[:1]
            group, member, _ = ray.stream
            spectrum = self.settings.spectrum(ray.group)
            first = drawn(spectrum.centre, self.keys[runs], member + 1, Purpose.SPECTRUM, group)
            centre = spectrum.centre_after(first[:, member:], at[np.newaxis])
            centre = np.broadcast_to(centre, (len(centre), len(at)))
            rows = self.front_end.components(partial(antenna, k, at), spectrum.width, centre, runs)
            parts.append(rows)
        shape = max(map(len, parts)), len(indices)
        parts = [np.broadcast_to(part, (*shape, *part.shape[2:])) for part in parts]
        return np.concatenate([x[:, :, :1] for x in parts] + [x[:, :, 1:] for x in parts], axis=2)

    def responses_to(self, doa_deg: Real, elevation_deg: float, f: float = 0.0) -> Complex:
        """Return the first run's true responses to plane waves from these azimuths, (angle, m·J).

        They are tones at the frequency f, in the sub-band that holds it.
        """
        # A plug-in's draws may depend on the number of rays, so it gets the scene's number.
        count = self.directions if self.settings.mismatch.perturbations else 1
        azimuths = doa_deg.reshape(1, -1, 1).repeat(count, axis=-1)
        manifold = self.true_manifold(slice(1))

        def antenna(frequency: Real) -> Complex:
            return manifold(azimuths, elevation_deg, np.inf, frequency.item())[:, :, 0]

        band = self.front_end.band_of(f)
        return self.front_end.tones(antenna, np.array([[f]]), slice(band, band + 1))[0]

    def covariances(self, index: int) -> tuple[Complex, Complex]:
        """Return the true covariances of the signal and of all else, each (run or 1, m, m)."""
        scale = self.scale[:, np.newaxis, np.newaxis]
        A = self.responses(self.present(index), [index])[:, 0] * scale
        signal, others = (B.mT @ B.conj() for B in (A[:, : self.paths], A[:, self.paths :]))
        return signal, others + scale**2 * self.noise_covariance

    def symbols(self, ray: int, indices: Indices, runs: slice = ALL) -> Complex:
        """Return a ray's symbols at the snapshots with these indices, (run, snapshot)."""
        if isinstance(modulation := self.modulation[ray], str):
            return built_in_symbols(self.symbol_keys[runs, ray], modulation, indices)
        return self._plugin_symbols[ray][runs, indices]

    @cached_property
    def _plugin_symbols(self) -> dict[int, Complex]:
        return {
            ray: plugin_symbols(self.symbol_keys[:, ray], waveform, self.settings.snapshots)
            for ray, waveform in enumerate(self.modulation)
            if isinstance(waveform, Waveform)
        }
