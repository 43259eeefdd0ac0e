"""Scenes for benchmarks/audio.py: recorded ones, and rooms drawn with pyroomacoustics."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyroomacoustics
import soundfile
from scipy import signal

from smcg_sim.arrays.steering import towards
from smcg_sim.recordings.example import voice

RATE = 16000
KINDS = "one rival", "two rivals", "a machine", "alone", "a change"


class Scene(NamedTuple):
    """The mixture is target + rest. Both are (sample, microphone)."""

    name: str
    target: np.ndarray
    rest: np.ndarray
    rate: int
    positions: np.ndarray  # (microphone, 3), in metres about their centre
    look: tuple[float, float]  # azimuth and elevation
    directions: tuple[np.ndarray, ...] = ()  # of a drawn room's sources, as the array hears them


def recorded(folder: Path) -> Scene:
    """Read target.wav, rest.wav and scene.json."""
    facts = json.loads((folder / "scene.json").read_text())
    (target, rate), (rest, _) = (soundfile.read(folder / f"{x}.wav") for x in ("target", "rest"))
    return Scene(folder.name, target, rest, rate, np.array(facts["positions"]), facts["look"])


def _array(rng: np.random.Generator) -> np.ndarray:
    """Return a line, a circle or scattered points: 3 to 8 microphones, over 6 to 30 cm."""
    m, size, shape = rng.integers(3, 9), rng.uniform(0.06, 0.3), rng.integers(3)
    line = np.outer(np.linspace(0, 1, m), [1, 0, 0])
    circle = towards(360 * np.arange(m) / m, 0.0) / 2
    positions = size * (line, circle, rng.random((m, 3)) * [1, 1, 0])[shape]
    return positions - positions.mean(axis=0)


def _speech(rng: np.random.Generator, seconds: float, clips: list[Path]) -> np.ndarray:
    """Return a synthetic voice, or a stretch of one of the clips, which is then used up."""
    if not clips:
        return voice(rng, seconds, rng.uniform(95, 230), RATE)
    samples, rate = soundfile.read(clips.pop(rng.integers(len(clips))), always_2d=True)
    samples = signal.resample_poly(samples[:, 0] - samples[:, 0].mean(), RATE, rate)
    return np.resize(np.roll(samples, rng.integers(len(samples))), round(seconds * RATE))


def drawn(seed: int, kind: str, speech: Path | None = None) -> Scene:
    """Draw a room with an RT60 of 0.15 to 0.6 s, an array, and sources 0.7 to 2.5 m from it.

    Rivals are at least 30° from the target and, together, within 5 dB of its power. The sensors'
    noise is 25 to 45 dB down, their gains are off by 0.5 dB, and the look direction by 2°.
    In "a change", three rivals in different places take turns.
    """
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    clips = sorted(speech.glob("*.wav")) if speech else []
    seconds = 21 if kind == "a change" else rng.uniform(6, 12)
    size = rng.uniform([4, 4, 2.5], [9, 7, 3.5])
    absorption, order = pyroomacoustics.inverse_sabine(rng.uniform(0.15, 0.6), size)
    material = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size, RATE, materials=material, max_order=min(order, 40))
    positions, centre = _array(rng), size * rng.uniform([0.35, 0.35, 0.3], [0.65, 0.65, 0.45])
    is_line = not positions[:, 1].any()
    room.add_microphone_array((centre + positions).T)

    directions: list[np.ndarray] = []
    while len(directions) < {"alone": 1, "two rivals": 3, "a change": 4}.get(kind, 2):
        angles = rng.uniform([0, 0], [180 if is_line else 360, 25])
        place = centre + rng.uniform(0.7, 2.5) * towards(*angles)
        # A line hears only the angle from its axis.
        heard = towards(np.degrees(np.arccos(towards(*angles)[0])), 0) if is_line else None
        heard = towards(angles[0], 0) if heard is None else heard
        is_apart = not directions or heard @ directions[0] < np.cos(np.radians(30))
        if is_apart and (place > 0.3).all() and (place < size - 0.3).all():
            if not directions:
                look = angles + rng.normal(0, 2, 2)
            directions.append(heard)
            room.add_source(place, signal=_speech(rng, seconds, clips))
    count = len(room.sources[0].signal)
    if kind == "a machine":
        room.sources[1].signal = signal.lfilter([1], [1, -0.9], rng.standard_normal(count))
    if kind == "a change":
        turns = np.searchsorted(count * rng.uniform([0.2, 0.55], [0.45, 0.8]), np.arange(count))
        for k, source in enumerate(room.sources[1:]):
            source.signal = source.signal * (turns == k)

    images = room.simulate(return_premix=True)[..., :count].mT
    images *= 10 ** (rng.normal(0, 0.5, len(positions)) / 20)
    target, *others = images / images.std(axis=(1, 2), keepdims=True)
    rest = rng.standard_normal(target.shape) * 10 ** (-rng.uniform(25, 45) / 20)
    if others:
        rest += sum(others) / np.std(sum(others)) * 10 ** (rng.uniform(-5, 5) / 20)
    azimuth = np.clip(look[0], 0, 180) if is_line else look[0] % 360
    angles = float(azimuth), float(look[1])
    return Scene(f"{kind} {seed}", target, rest, RATE, positions, angles, tuple(directions))
