"""Counts the sources that `scan` misses, and those that it invents, on drawn scenes.

It prints the figures of docs/scan.md. With --rooms, they are those for talkers in drawn rooms.
"""

import argparse

import numpy as np
from numpy.typing import NDArray

import smcg_sim
from smcg_sim.arrays.steering import steering, towards
from smcg_sim.recordings.rig import read_rig

ARRAYS = {
    "Line of 4": {"elements": 4},
    "Line of 8": {"elements": 8},
    "Line of 16": {"elements": 16},
    "Circle of 5": {"type": "circular", "elements": 5, "radius": 0.37},
    "4 × 4": {"type": "rectangular", "rows": 4, "columns": 4, "spacing": 0.45},
}
CASES = {
    "Independent sources": {},
    "SNR of −10 to 0 dB": {"snr_db": (-10, 0), "snapshots": 4000},
    "20 snapshots, at 10 to 30 dB": {"snr_db": (10, 30), "snapshots": 20},
    "Noise that differs by 5 dB rms": {"noise_db": 5},
    "Noise correlated by 0.7 between neighbours": {"correlation": 0.7},
    "Calibration errors of 30% rms": {"error": 0.3},
    "A coherent pair, within 6 dB": {"is_coherent": True},
    "The same, with errors of 5%": {"is_coherent": True, "error": 0.05},
}


def gaussian(rng: np.random.Generator, *shape: int) -> NDArray:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def drawn(
    rng: np.random.Generator,
    positions: NDArray,
    snr_db: tuple[float, float] = (0, 30),
    snapshots: int = 1000,
    noise_db: float = 0,
    correlation: float = 0,
    error: float = 0,
    is_coherent: bool = False,
) -> tuple[NDArray, NDArray]:
    """Return the snapshots of a scene, and the azimuths of its sources."""
    m, field = len(positions), (0, 360) if positions[:, 1].any() else (25, 155)
    count = rng.integers(1 + is_coherent, min(m // 2, 4) + 1)
    while True:  # until each source is outside the others' beams
        azimuths = rng.uniform(*field, count)
        responses = steering(-positions, azimuths)
        if abs(responses @ responses.conj().T - np.eye(count)).max() < 0.6:
            break
    signals = gaussian(rng, snapshots, count) * 10 ** (rng.uniform(*snr_db, count) / 20)
    if is_coherent:
        signals[:, 1] = signals[:, 0] * rng.uniform(0.5, 1) * np.exp(2j * np.pi * rng.random())
    colour = np.linalg.cholesky(correlation ** abs(np.subtract.outer(range(m), range(m))))
    noise = gaussian(rng, snapshots, m) @ colour.T * 10 ** (rng.normal(0, noise_db, m) / 20)
    return signals @ responses * np.sqrt(m) * (1 + error * gaussian(rng, m)) + noise, azimuths


def score(array: dict, case: dict, scenes: int) -> str:
    """Return the percentage of sources that are missed, and the false ones in 100 scenes."""
    rng, positions = (
        np.random.default_rng(2024),
        read_rig(None, {}, array=array).array.coordinates(),
    )
    sources = hits = listed = 0
    for _ in range(scenes):
        snapshots, azimuths = drawn(rng, positions, **case)
        found = smcg_sim.scan(snapshots, array=array)
        true, estimated = (
            steering(-positions, at) for at in (azimuths, found.azimuth_deg[found.peaks])
        )
        is_hit = abs(estimated @ true.conj().T) ** 2 > 0.8
        hits += min(is_hit.any(axis=0).sum(), is_hit.any(axis=1).sum())
        sources, listed = sources + len(true), listed + len(estimated)
    return f"{100 * (1 - hits / sources):.0f} / {100 * (listed - hits) / scenes:.0f}"


def in_rooms(count: int) -> None:
    """Print the same for so many rooms of each kind. A source counts as found within 8°."""
    import rooms

    for kind in rooms.KINDS[:4]:
        sources = hits = false = 0
        for seed in range(count):
            scene = rooms.drawn(seed, kind)
            options = {"array": {"positions": scene.positions}, "sample_rate_hz": scene.rate}
            found = smcg_sim.scan(scene.target + scene.rest, **options)
            cosines = towards(found.azimuth_deg[found.peaks], 0.0) @ np.transpose(scene.directions)
            is_hit = cosines > np.cos(np.radians(8))
            sources, hits = sources + len(scene.directions), hits + is_hit.any(axis=0).sum()
            false += np.sum(~is_hit.any(axis=1))
        print(f"{kind}: {hits} of {sources} sources found, and {false} false ones", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=100)
    parser.add_argument("--rooms", type=int, nargs="?", const=10, help="of each kind")
    given = parser.parse_args()
    if given.rooms:
        in_rooms(given.rooms)
        raise SystemExit
    scenes = given.scenes
    print(f"| Scene | {' | '.join(ARRAYS)} |\n|---|{'--:|' * len(ARRAYS)}")
    for name, case in CASES.items():
        cells = (score(array, case, scenes) for array in ARRAYS.values())
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
