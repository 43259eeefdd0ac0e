"""Builds the array's true response, which is the nominal one with each run's errors."""

from dataclasses import replace
from functools import partial

import numpy as np

from smcg_sim.arrays.geometry import Array, distance_ranks, in_space
from smcg_sim.arrays.manifold import Manifold, Part, Wave, multiply, scale
from smcg_sim.arrays.steering import Positions
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.core.usercode import returned_by
from smcg_sim.simulation.scene.distributions import Normal, Purpose, drawn, generators
from smcg_sim.simulation.scene.mismatch import Coupling, Mismatch, Perturbation, Scattering
from smcg_sim.simulation.scene.streams import Keys


def phasors(degrees: Real) -> Complex:
    return np.exp(1j * np.radians(degrees))


def norms(vectors: Complex) -> Real:
    return np.linalg.norm(vectors, axis=-1, keepdims=True)


def by_run(values: Complex | Real) -> Complex | Real:
    """Reshape (run, ...) to (run, 1, 1, ...), to broadcast with (run, snapshot, source, ...)."""
    return values[:, np.newaxis, np.newaxis]


def element_errors(array: Array, mismatch: Mismatch, keys: Keys) -> tuple[Positions, Complex]:
    """Return the true positions, (run or 1, m, 3), and the elements' gains, (run or 1, m)."""
    positions, given = array.coordinates(), mismatch.position
    m = len(positions)
    setting = in_space(given).ravel() if isinstance(given, list) else given
    shifts = drawn(setting, keys, 3 * m, Purpose.POSITION).reshape(-1, m, 3)
    gains = 10 ** (drawn(mismatch.gain_db, keys, m, Purpose.GAIN) / 20)
    return positions + shifts, gains * phasors(drawn(mismatch.phase_deg, keys, m, Purpose.PHASE))


def path_offsets(scattering: Scattering, keys: Keys) -> Real:
    """Return the scattered paths' azimuths from the direct path's, (run or 1, path)."""
    return drawn(scattering.offset_deg, keys, scattering.paths, Purpose.PATH_OFFSET)


def true_manifold(nominal: Manifold, array: Array, mismatch: Mismatch, keys: Keys) -> Manifold:
    """Return the true manifold of the runs with these keys. It takes (run, snapshot, source)."""
    positions, gains = element_errors(array, mismatch, keys)
    moved = replace(nominal, positions=by_run(positions).real)
    parts = signal_distortions(moved, mismatch, keys)
    parts.append(partial(scale, by_run(gains)))
    if mismatch.coupling:
        C = coupling_matrices(mismatch.coupling, array.coordinates(), keys)
        parts.append(partial(multiply, C.mT[:, np.newaxis]))
    for k, perturbation in enumerate(mismatch.perturbations):
        parts.append(partial(perturb, perturbation, k, keys))
    return moved.then(*parts)


def coupling_matrices(coupling: Coupling, positions: Positions, keys: Keys) -> Complex:
    """Return C, (run or 1, m, m): 1 on the diagonal, and coefficient k at the k-th distance."""
    count = coupling.count
    magnitudes = drawn(coupling.magnitude, keys, count, Purpose.COUPLING_MAGNITUDE)
    values = magnitudes * phasors(drawn(coupling.phase_deg, keys, count, Purpose.COUPLING_PHASE))
    padded = np.pad(values, [(0, 0), (1, 1)], constant_values=[(0, 0), (1, 0)])
    # Indexing would put the runs innermost, and NumPy would then round a lone run differently.
    return padded.take(np.minimum(distance_ranks(positions), count + 1), axis=1)


def signal_distortions(plain: Manifold, mismatch: Mismatch, keys: Keys) -> list[Part]:
    """Return the parts that act on the desired signal alone."""
    m = np.asarray(plain.positions).shape[-2]
    parts = list[Part]()
    if (scattering := mismatch.scattering) and scattering.coherent:
        phases = drawn(scattering.phase_deg, keys, scattering.paths, Purpose.PATH_PHASE)
        gains = 10 ** (scattering.power_db / 20) * phasors(phases)
        parts.append(partial(add_paths, plain, path_offsets(scattering, keys), gains))
    if steps := mismatch.wavefront_deg:
        count = len(steps) if isinstance(steps, list) else m - 1
        phases = np.pad(drawn(steps, keys, count, Purpose.WAVEFRONT), [(0, 0), (m - count, 0)])
        parts.append(partial(scale, by_run(phasors(phases.cumsum(axis=1)))))
    if size := mismatch.steering_error:
        e = drawn(Normal(normal=1), keys, 2 * m, Purpose.ERROR_DIRECTION).view(complex)
        parts.append(
            partial(add_error, by_run(drawn(size, keys, 1, Purpose.ERROR_SIZE) * e / norms(e)))
        )
    return [partial(on_desired, part) for part in parts]


def on_desired(part: Part, response: Complex, wave: Wave) -> Complex:
    """Apply a part to the desired signal's rays, which come first, and keep their norm and SNR."""
    count = np.count_nonzero(wave.is_desired)
    if not count:
        return response
    before = response[..., :count, :]
    doa, elevation, distance = (field[..., :count] for field in wave[:3])
    after = part(before, wave._replace(doa_deg=doa, elevation_deg=elevation, range=distance))
    runs = max(len(after), len(response))
    result = np.broadcast_to(response, (runs, *response.shape[1:])).copy()
    result[..., :count, :] = after * norms(before) / np.maximum(norms(after), 1e-300)
    return result


def add_paths(plain: Manifold, offsets: Real, gains: Complex, a: Complex, wave: Wave) -> Complex:
    """Add coherent paths at these offsets in azimuth, with these gains, both (run or 1, path)."""
    for offset, gain in zip(offsets.T, gains.T, strict=True):
        path = plain(wave.doa_deg + by_run(offset), *wave[1:3], wave.frequency)
        a = a + by_run(gain)[..., np.newaxis] * path
    return a


def add_error(error: Complex | Real, a: Complex, wave: Wave) -> Complex:
    return a + norms(a) * error


def perturb(plugin: Perturbation, index: int, keys: Keys, A: Complex, wave: Wave) -> Complex:
    """Call a plug-in for each run and snapshot. Its generator is reset before each call."""
    A = np.broadcast_to(A, (len(keys), *A.shape[1:])).copy()
    angles = [np.broadcast_to(field, A.shape[:-1]) for field in wave[:3]]
    is_desired = np.broadcast_to(wave.is_desired, A.shape[2])
    frequencies = np.broadcast_to(wave.frequency, A.shape[:-1])[..., 0].tolist()
    positions = np.broadcast_to(wave.positions[:, 0, 0], (len(keys), A.shape[-1], 3))
    for run, rng in enumerate(generators(keys, Purpose.PERTURBATION, index)):
        start = rng.bit_generator.state
        for i, response in enumerate(A[run]):
            doa, elevation, distance = (field[run, i] for field in angles)
            one = Wave(doa, elevation, distance, is_desired, frequencies[run][i], positions[run])
            rng.bit_generator.state = start
            response[:] = returned_by(plugin.apply, response.shape, response, one, rng)
    return A
