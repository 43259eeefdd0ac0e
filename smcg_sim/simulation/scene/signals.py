"""The snapshots of some runs, in chunks of bounded size that are made once for all algorithms."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from smcg_sim.core.numeric import Complex, Indices, Real, of_runs
from smcg_sim.engine.compiler.layout import Packed, in_lanes, packed_length
from smcg_sim.engine.lane_vectors import LaneVectors, arranged
from smcg_sim.engine.protocol import Buffers, SnapshotBlock, Vectors
from smcg_sim.simulation.scene import streams
from smcg_sim.simulation.scene.distributions import Purpose
from smcg_sim.simulation.scene.kernels import receive, transform, white_noise
from smcg_sim.simulation.scene.responses import Arrangement, TrueResponses
from smcg_sim.simulation.scene.scene import Scene, scenes_in
from smcg_sim.simulation.scene.scoring import BLOCK_RUNS, Scoring
from smcg_sim.simulation.scene.streams import Keys
from smcg_sim.simulation.scene.waveforms import LEVELS, MODULATIONS, Rails

CHUNK_DOUBLES = 2**18  # of snapshots: enough to hide the Python between kernels
MIN_LENGTH, MAX_EXCESS = 200, 8  # snapshots, likewise, within this multiple of that size
WIDEBAND_COPIES = 4  # of the moving sources, as they are first made at many frequencies
SILENT = Rails(LEVELS[0], (0,))  # stands in for a plug-in waveform, which is added afterwards


class Chunk(NamedTuple):
    """Some snapshots of some runs. Its arrays are valid until the next chunk is made.

    With sub-bands, all but `runs` and `optimum` have a place for each band of each run.
    """

    block: SnapshotBlock  # what the algorithms see: r, or Tᴴr under further constraints
    span: slice
    received: Callable[[], Complex]  # makes r, (run, snapshot, m)
    scoring: Scoring  # its sources are as the algorithms see them
    optimum: Real  # (1 or 2, run or 1, snapshot or 1); the second is under the constraints

    @property
    def runs(self) -> slice:
        """The slice of the scene's runs that it holds, with all their bands."""
        streams, bands = self.block.runs, self.block.bands
        return slice(streams.start // bands, streams.stop // bands)


class Demand(NamedTuple):
    """What the algorithms need of the chunks."""

    symbols: bool = False  # whether they read the desired source's symbols
    fewest_runs: int = BLOCK_RUNS
    fewest_snapshots: int = MIN_LENGTH
    doubles: int = CHUNK_DOUBLES


class Senders(NamedTuple):
    """The rays that have symbols of their own, as `receive` takes them."""

    rays: Indices
    keys: Keys
    kinds: Indices  # each ray's index in LEVELS
    scales: Real  # (rail, ray)


class Signals:
    """Makes the snapshots of a scene's runs. `basis` is as for `Arrangement`."""

    def __init__(self, scene: Scene, runs: range, basis: Complex | None, buffers: Buffers) -> None:
        self.scene, self.runs, self.elements = scene, runs, scene.settings.entries
        self.arrangement = layout = Arrangement(scene, basis, buffers)
        self._noise_keys = in_lanes(scene.sample_keys(Purpose.NOISE), layout.lanes)
        # On taps Tᴴr costs more than most algorithms. White noise stays white in any basis, so the
        # snapshots are then made in that basis.
        is_direct = scene.settings.taps > 1 and scene.settings.noise.is_white
        self._direct_basis = basis if is_direct else None

    def chunks(self, demand: Demand, stop: int) -> Iterator[Chunk]:
        """Yield the snapshots before the index `stop`. Those of each run come in order."""
        for stretch in scenes_in(self.scene.settings):
            if stretch.start < stop:
                yield from self._stretch(slice(stretch.start, min(stretch.stop, stop)), demand)

    def _stretch(self, stretch: slice, demand: Demand) -> Iterator[Chunk]:
        scene = self.scene
        layout = self.arrangement
        m = self.elements
        count = len(self.scene.keys)
        responses = TrueResponses(scene, scene.present(stretch.start), layout)
        senders = self._senders(responses.leaders)
        rows = len(scene.rays) + m * (not scene.settings.noise.is_white)
        rows *= WIDEBAND_COPIES if scene.settings.is_wideband else 1
        width, length = self._chunk_shape(stretch, rows if responses.is_moving else 1, demand)
        starts, firsts = range(0, count, width), range(stretch.start, stretch.stop, length)
        # The inner loop is the one along which the true vectors stay as they are.
        if responses.is_moving and responses.is_shared:
            order = ((start, first) for first in firsts for start in starts)
        else:
            order = ((start, first) for start in starts for first in firsts)
        previous_key = None
        for start, first in order:
            runs = slice(start, min(start + width, count))
            span = slice(first, min(first + length, stretch.stop))
            key = None if responses.is_shared else start, first if responses.is_moving else None
            if key != previous_key:
                A, scoring, optimum = responses.at(runs, span)
                previous_key = key
            make = partial(self._at_the_array, senders, A, runs, span)
            if self._direct_basis is None:
                r = make()
                seen = layout.reduced("snapshots", runs.stop - start, r, runs)
                received = partial(layout.unpacked, r, runs.stop - start)
            else:
                seen = self._in_the_basis(senders, scoring.sources, runs, span)
                received = partial(self._completed, seen, make, runs)
            indices = np.arange(first, span.stop)
            sent = scene.symbols(0, indices, runs) if demand.symbols else None
            numbering = self.runs[start // scene.settings.subbands], scene.settings.subbands
            block = SnapshotBlock(runs, len(indices), seen, sent, layout.buffers, *numbering)
            yield Chunk(block, span, received, scoring, optimum)

    def _at_the_array(self, senders: Senders, A: Packed, runs: slice, span: slice) -> Packed:
        """Return the snapshots r, for the sources' responses A."""
        shape, m = (span.stop - span.start,), self.elements
        r = self.arrangement.room("received", runs.stop - runs.start, shape, m)
        deviation = self._prepare_noise(runs, span, r)
        self._receive(senders, A, m, self._noise_keys, deviation, runs, span, r)
        self._add_plugin_waveforms(senders.rays, A, runs, np.arange(span.start, span.stop), r)
        return r

    def _in_the_basis(self, senders: Senders, scored: Vectors, runs: slice, span: slice) -> Vectors:
        """Return Tᴴr, from the sources as they are scored: in that basis, over noise of power 1."""
        scene, layout, count = self.scene, self.arrangement, runs.stop - runs.start
        seen = layout.room("reduced snapshots", count, (span.stop - span.start,), layout.size)
        A = scored.lanes if isinstance(scored, LaneVectors) else scored.packed
        keys = in_lanes(scene.sample_keys(Purpose.REDUCED_NOISE), layout.lanes)
        self._receive(senders, A, layout.size, keys, 1.0, runs, span, seen)
        self._scale(seen, of_runs(np.sqrt(scene.noise_power) * scene.scale, runs)[:, np.newaxis])
        return layout.vectors("reduced snapshots", count, seen, layout.size)

    def _completed(self, seen: Vectors, make: Callable[[], Packed], runs: slice) -> Complex:
        """Return the r that has this Tᴴr. The rest is from snapshots with the same symbols."""
        assert self._direct_basis is not None
        T = of_runs(self._direct_basis, runs)[:, np.newaxis]
        r = self.arrangement.unpacked(make(), runs.stop - runs.start)
        # One product for each snapshot, so that its rounding does not depend on the chunk's length.
        missing = seen.array[..., np.newaxis, :] - r[..., np.newaxis, :] @ T.conj()
        return r + (missing @ T.mT)[..., 0, :]

    def _receive(
        self,
        senders: Senders,
        A: Packed,
        size: int,
        noise_keys: Keys,
        deviation: float,
        runs: slice,
        span: slice,
        out: Packed,
    ) -> None:
        layout = self.arrangement
        _, keys, kinds, scales = senders
        length = span.stop - span.start
        # Rows that are 2ᵏ apart would share cache sets.
        shape = *scales.shape, length + 8 - length % -8, *layout.lane_axis
        scratch = layout.buffers.get("scratch", shape)
        drawn = layout.groups(noise_keys, runs), layout.groups(keys, runs)
        receive(*drawn, kinds, scales, A, size, deviation, span.start, scratch, out)

    def _scale(self, r: Packed, factors: Real) -> None:
        """Multiply the snapshots by factors, (run or 1, snapshot or 1)."""
        factors, lanes = factors[..., np.newaxis], self.arrangement.lanes
        if factors.size == 1:  # NumPy is far slower on a last axis as short as the lanes
            r *= factors.item()
        else:
            r *= factors if lanes == 1 else in_lanes(factors, lanes)

    def _chunk_shape(self, stretch: slice, vectors: int, demand: Demand) -> tuple[int, int]:
        """Return the runs and snapshots of a chunk that needs so many vectors for each snapshot."""
        room = demand.doubles // packed_length(self.elements)
        fewest = demand.fewest_runs
        unit = math.lcm(BLOCK_RUNS, self.scene.settings.subbands)  # whole lanes, and whole runs
        fewest += -fewest % unit
        held = max(len(self.scene.keys), self.arrangement.lanes)  # one run fills all the lanes
        filling = room / min(held, fewest) / vectors
        length = int(min(max(filling, demand.fewest_snapshots), MAX_EXCESS * filling + 1))
        length = min(length, stretch.stop - stretch.start)
        return max(room // vectors // length // unit * unit, fewest), length

    def _senders(self, rays: Indices) -> Senders:
        names = [self.scene.modulation[ray] for ray in rays]
        rails = [MODULATIONS[name] if isinstance(name, str) else SILENT for name in names]
        count = max(len(each.factors) for each in rails)
        scales = np.abs([(*each.factors, 0.0)[:count] for each in rails]).T.astype(float, "C")
        keys = streams.words(self.scene.symbol_keys[:, rays], count).swapaxes(1, 2)
        kinds = np.array([LEVELS.index(each.level) for each in rails])
        keys = in_lanes(keys, self.arrangement.lanes)
        return Senders(rays, keys, kinds, scales * self.scene.is_sent(rays))

    def _add_plugin_waveforms(
        self, rays: Indices, A: Packed, runs: slice, indices: Indices, r: Packed
    ) -> None:
        scene, layout = self.scene, self.arrangement
        for k, ray in enumerate(rays.tolist() if scene.settings.waveforms() else ()):
            if not isinstance(scene.modulation[ray], str) and scene.is_sent(rays[k : k + 1]):
                symbols = scene.symbols(ray, indices, runs)[..., np.newaxis]
                a = layout.unpacked(A[:, :, k], len(symbols))
                r += arranged(symbols * a, layout.lanes)

    def _prepare_noise(self, runs: slice, span: slice, r: Packed) -> float:
        """Return the deviation of white noise for `receive` to draw, or put other noise into r."""
        scene, layout, m = self.scene, self.arrangement, self.elements
        noise = scene.settings.noise
        deviations = np.sqrt(scene.noise_power) * scene.scale
        if scene.has_plain_noise and noise.degrees_of_freedom is None:
            return float(scene.noise_power[0]) ** 0.5
        white = r if noise.is_white else layout.buffers.get("white noise", r.shape)
        if noise.draws_itself:
            white[:] = arranged(self._plugin_noise[runs, span], layout.lanes)
        else:
            white_noise(layout.groups(self._noise_keys, runs), m, span.start, white)
        if not noise.is_white:
            transform(white, m, layout.groups(self._noise_factors, runs), m, r)
        factors = noise.bursts(scene.keys[runs], span) * of_runs(deviations, runs)[:, np.newaxis]
        self._scale(r, factors)
        return 0.0

    @cached_property
    def _noise_factors(self) -> Packed:
        """The transposed Cholesky factor Lᵀ, where LLᴴ is the noise's covariance over σ²."""
        factors = np.linalg.cholesky(self.scene.noise_shape).mT
        return arranged(factors.astype(complex), self.arrangement.lanes)

    @cached_property
    def _plugin_noise(self) -> Complex:
        settings = self.scene.settings
        return settings.noise.samples(self.scene.keys, (settings.snapshots, self.elements))
