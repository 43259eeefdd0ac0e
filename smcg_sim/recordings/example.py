"""Makes the example recordings of `init`: two voices in a room, and a radio capture."""

import io
import itertools
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal
from scipy.io import savemat

from smcg_sim.arrays.geometry import Circular, Linear
from smcg_sim.arrays.steering import steering, towards
from smcg_sim.core.numeric import Real
from smcg_sim.recordings.band import SPEED_OF_SOUND

RATE_HZ, SECONDS = 16000, 8
ARRAY = Circular(elements=6, radius=0.045)
ROOM = np.array([5.0, 4.0, 2.6])  # length, width and height, in metres
ARRAY_CENTRE = np.array([2.6, 1.7, 1.1])
TALKERS = {180.0: 110.0, 60.0: 200.0}  # azimuth in degrees -> pitch in Hz
DISTANCE = 1.2  # from the array to each talker, in metres
REFLECTION, ORDER = 0.75, 8  # the walls' reflection coefficient, and the most reflections per axis
VOWELS = [(730, 1090, 2440), (270, 2290, 3010), (300, 870, 2240), (530, 1840, 2480)]  # formants


def voice(rng: np.random.Generator, seconds: float, pitch_hz: float, rate_hz: int) -> Real:
    """Return a speech-like sound of unit power: random vowels, fricatives and pauses."""
    parts: list[Real] = []
    count = round(seconds * rate_hz)
    while count > sum(map(len, parts)):
        length = round(rng.uniform(0.08, 0.3) * rate_hz)
        sound = rng.standard_normal(length)
        if rng.random() < 0.75:
            pitch = pitch_hz * np.linspace(rng.uniform(0.8, 1.25), rng.uniform(0.8, 1.25), length)
            pulses = np.diff(np.floor(np.cumsum(pitch / rate_hz)), prepend=0)
            sound, level = pulses + 0.01 * sound, 1.0
            formants = np.multiply([*rng.choice(VOWELS), 3500], rng.uniform(0.9, 1.15, 4))
            peaks = [(hz, 80 + hz / 25, (500 / hz) ** 0.7) for hz in formants]
            peaks.append((1.5 * pitch_hz, 250, 0.5))
        else:
            level, peaks = 0.25, [(rng.uniform(0.15, 0.4) * min(rate_hz, 16000), 2000, 1.0)]
        resonances = [
            gain * signal.lfilter(*signal.iirpeak(hz, hz / width, rate_hz), sound)
            for hz, width, gain in peaks
            if hz < rate_hz / 2
        ]
        sound = np.sum(resonances, axis=0)
        level *= 10 ** (rng.normal(0, 3) / 20) / np.std(sound)
        pause = rng.uniform(0.2, 0.6) if rng.random() < 0.15 else rng.uniform(0, 0.04)
        parts += [level * sound * signal.windows.tukey(length), np.zeros(round(pause * rate_hz))]
    whole = np.concatenate(parts)[:count]
    return whole / np.std(whole)


def room_response(source: Real, microphones: Real) -> Real:
    """Return the impulse responses, (sample, microphone), by the image-source method."""
    cells = np.array(list(itertools.product(range(-ORDER, ORDER + 1), repeat=3)))
    images = cells * ROOM + np.where(cells % 2, ROOM - source, source)
    distances = np.linalg.norm(images[:, np.newaxis] - microphones, axis=-1)
    gains = REFLECTION ** abs(cells).sum(axis=1, keepdims=True) / distances
    fine = 32  # delays are rounded to this fraction of a sample
    delays = np.round(distances / SPEED_OF_SOUND * RATE_HZ * fine).astype(int)
    pulses = np.zeros((delays.max() + 1, len(microphones)))
    np.add.at(pulses, (delays, np.arange(len(microphones))), gains)
    return fine * signal.resample_poly(pulses, 1, fine)


def talkers() -> Real:
    """Return each talker's signal at the microphones, (talker, sample, microphone)."""
    rng = np.random.default_rng(0)
    received = []
    for azimuth_deg, pitch_hz in TALKERS.items():
        source = ARRAY_CENTRE + DISTANCE * towards(azimuth_deg, 0.0)
        response = room_response(source, ARRAY_CENTRE + ARRAY.coordinates())
        sound = voice(rng, SECONDS, pitch_hz, RATE_HZ)[:, np.newaxis]
        received.append(signal.fftconvolve(sound, response, axes=0)[: len(sound)])
    return np.array(received) * (0.5 / abs(np.sum(received, axis=0)).max())


def talk_files() -> dict[Path, bytes]:
    """Return the audio recording as a WAV file, and its array as a YAML file."""
    mixture = talkers().sum(axis=0)
    mixture += 3e-4 * np.random.default_rng(1).standard_normal(mixture.shape)
    soundfile.write(wav := io.BytesIO(), mixture, RATE_HZ, format="WAV")
    array = (
        "# The microphones of talk.wav, in metres. The voices are at azimuths of 180° and 60°.\n"
        "# smcg-sim apply talk.wav --array talk.yaml --azimuth-deg 180 -o out.wav\n"
        f"type: circular\nelements: {ARRAY.elements}\nradius: {ARRAY.radius}\n"
    )
    return {Path("talk.wav"): wav.getvalue(), Path("talk.yaml"): array.encode()}


def capture_files() -> dict[Path, bytes]:
    """Return a radio capture as a MATLAB file: 8 antennas in a line, 0.4 wavelengths apart.

    A QPSK signal at 120° is 10 dB above the noise, from snapshot 5000 on, so that the start can
    serve as training data. A jammer at 50° is 30 dB above the noise throughout.
    """
    rng = np.random.default_rng(0)
    count, m = 20000, 8
    gaussian = rng.normal(0, np.sqrt(0.5), (count, m + 1, 2)) @ [1, 1j]
    jammer, noise = gaussian[:, 0], gaussian[:, 1:]
    symbols = 1j ** rng.integers(4, size=count) * (np.arange(count) >= 5000)
    sources = np.column_stack([np.sqrt(10) * symbols, np.sqrt(1000) * jammer])
    positions = Linear(elements=m, spacing=0.4).coordinates()
    responses = np.sqrt(m) * steering(positions, [120, 50]).conj()  # the sign of ordinary IQ
    savemat(mat := io.BytesIO(), {"iq": (sources @ responses + noise).astype(np.complex64)})
    mat.seek(0)
    mat.write(b"MATLAB 5.0 MAT-file".ljust(116))  # without the date, so every copy is the same
    return {Path("capture.mat"): mat.getvalue()}
