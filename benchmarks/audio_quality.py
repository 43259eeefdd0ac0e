"""How much each method cleans a scene. Every method sees the mixture, the array and the direction.

A method returns its weights, which are then applied to the target and to the rest alone.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pyroomacoustics
from rooms import Scene

import smcg_sim
from smcg_sim.arrays.steering import towards
from smcg_sim.recordings.stft import Analysis, Stft, Synthesis

FAR = 20.0  # metres to a source that stands for a plane wave


class Trial:
    """A scene's spectra, (bin, frame, microphone), in frames of the given length."""

    def __init__(self, scene: Scene, frame_ms: int = 64) -> None:
        self.scene, self.stft = scene, Stft(scene.rate * frame_ms // 1000, is_real=True)
        padding = [(0, self.stft.length - 1), (0, 0)]
        parts = (Analysis(self.stft)(np.pad(x, padding)) for x in (scene.target, scene.rest))
        self.target, self.rest = map(np.ascontiguousarray, parts)
        self.mixture = self.target + self.rest
        delays = scene.positions @ towards(*scene.look) / 343 * scene.rate
        self.steering = np.exp(2j * np.pi * np.outer(self.stft.frequencies, delays))
        self.das = self.steering / len(delays)

    def output(self, weights: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """Return the samples for weights of shape (bin, m) or (bin, frame, m)."""
        y = np.vecdot(weights.reshape(len(weights), -1, weights.shape[-1]), spectra)
        return Synthesis(self.stft)(y[np.newaxis])[0, self.stft.overlap :][: len(self.scene.rest)]

    def score(self, weights: np.ndarray) -> np.ndarray:
        """Return the SINR gain over the mean microphone, and the SI-SDR, in dB.

        The SI-SDR's reference is delay and sum of the target alone.
        """
        target, rest = self.output(weights, self.target), self.output(weights, self.rest)
        before = np.sum(self.scene.target**2) / np.sum(self.scene.rest**2)
        y, reference = target + rest, self.output(self.das, self.target)
        wanted = reference * (y @ reference) / (reference @ reference)
        ratios = (
            target @ target / (rest @ rest) / before,
            wanted @ wanted / np.sum((y - wanted) ** 2),
        )
        return 10 * np.log10(ratios)

    @cached_property
    def rival_deg(self) -> float:
        """The azimuth of the highest peak of pyroomacoustics' NormMUSIC away from the target."""
        positions, (azimuth, elevation) = self.scene.positions, self.scene.look
        grid = np.arange(0, 360 if positions[:, 1].any() else 181, 3.0)
        finder = pyroomacoustics.doa.algorithms["NormMUSIC"](
            positions[:, :2].T * np.cos(np.radians(elevation)),
            *(self.scene.rate, self.stft.length),
            num_src=2,
            azimuth=np.radians(grid),
        )
        finder.locate_sources(self.mixture.transpose(2, 0, 1), freq_range=[300, 5000])
        values = finder.grid.values
        is_peak = (values >= np.roll(values, 1)) & (values >= np.roll(values, -1))
        is_apart = abs((grid - azimuth + 180) % 360 - 180) > 15
        return float(grid[np.argmax(values * is_apart * (1e-6 + is_peak))])


def ours(trial: Trial, algorithm: str) -> np.ndarray:
    """Feed a Beamformer short blocks, and collect the weights that it used for each frame."""
    scene = trial.scene
    beamformer = smcg_sim.Beamformer(
        algorithm=algorithm,
        array={"positions": scene.positions},
        azimuth_deg=scene.look[0],
        elevation_deg=scene.look[1],
        sample_rate_hz=scene.rate,
        frame_ms=1000 * trial.stft.length / scene.rate,
    )
    mixture = scene.target + scene.rest
    parts = [beamformer.process(x) for x in np.array_split(mixture, len(mixture) // scene.rate)]
    parts.append(beamformer.finish())
    frames = [part.updated.shape[1] for part in parts]
    weights = np.stack([part.weights for part in parts], axis=1).repeat(frames, axis=1)
    error = np.hstack([part.output for part in parts]) - trial.output(weights, trial.mixture)
    assert abs(error).max() < 1e-9 * abs(mixture).max(), "these weights do not give its output"
    return weights


def rake(trial: Trial, design: str, noise: float) -> np.ndarray:
    """Return a beamformer of pyroomacoustics, with a null on the rival that it finds."""
    scene, length, taps = trial.scene, trial.stft.length, 64
    m, (azimuth, elevation) = len(scene.positions), scene.look
    beamformer = pyroomacoustics.Beamformer(scene.positions.T, scene.rate, length, taps)
    places = (FAR * towards(angle, elevation) for angle in (azimuth, trial.rival_deg))
    source, rival = map(pyroomacoustics.SoundSource, places)
    if design == "max SINR":
        beamformer.rake_max_sinr_weights(source, rival, noise * np.eye(m), attn=False)
        weights = beamformer.weights.T
    else:
        covariance = noise * np.eye(m * taps) / (4 * np.pi * FAR) ** 2
        reach = 16  # samples on each side of its fractional delays
        delay, epsilon = (taps / 2 + reach) / scene.rate, 1 / (4 * np.pi**2 * FAR * reach)
        beamformer.rake_mvdr_filters(source, rival, covariance, delay, epsilon)
        weights = np.fft.rfft(beamformer.filters, length).T.conj()
    return weights / np.vecdot(trial.steering, weights)[:, np.newaxis]  # takes out its delay


def auxiva(trial: Trial, sources: int) -> np.ndarray:
    """Return AuxIVA's output for the look direction, at the level that delay and sum gives it.

    It starts from delay and sum and a blocking matrix. Of its outputs, that one is taken whose
    response is most like the steering vector. The Gaussian source model did better than Laplace's.
    """
    X, a = trial.mixture[1:-1], trial.steering[1:-1]
    m = a.shape[1]
    start = np.fft.fft(np.eye(m)) * a.conj()[:, np.newaxis] / m
    sources = min(sources, m)
    options = {"n_iter": 30, "proj_back": False, "W0": start[:, :sources], "model": "gauss"}
    Y, W = pyroomacoustics.bss.auxiva(X.swapaxes(0, 1), sources, return_filters=True, **options)
    Y = Y.transpose(1, 2, 0)
    responses = Y.conj() @ X / np.sum(abs(Y) ** 2, axis=-1, keepdims=True)
    levels = np.vecdot(a[:, np.newaxis], responses) / m
    best = np.mean(abs(levels) ** 2 / np.sum(abs(responses) ** 2, axis=-1), axis=0).argmax()
    weights = trial.das.copy()
    weights[1:-1] = (levels[:, [best]] * W[:, best]).conj()
    return weights


Method = Callable[[Trial], np.ndarray]
# Each rival has several settings, by frame length in ms. Its best on the reported scenes counts.
METHODS: dict[str, dict[str, tuple[int, Method]]] = {
    **{
        name: {"": (64, partial(ours, algorithm=name))}
        for name in ("masked", "weighted-mpdr", "superdirective")
    },
    "masked, --frame-ms 128": {"": (128, partial(ours, algorithm="masked"))},
    **{
        f"pyroomacoustics {design}": {
            f"noise {noise}": (64, partial(rake, design=design, noise=noise))
            for noise in (0.03, 0.3)
        }
        for design in ("max SINR", "MVDR")
    },
    "pyroomacoustics AuxIVA": {
        f"up to {sources} outputs, {ms} ms": (ms, partial(auxiva, sources=sources))
        for sources, ms in [(2, 128), (8, 64), (8, 128)]
    },
}


def scores(scene: Scene, names: list[str]) -> dict[tuple[str, str], np.ndarray]:
    """Return the two scores of delay and sum, and of these methods with each of their settings."""
    trials = {64: Trial(scene)}
    found = {("das", ""): trials[64].score(trials[64].das)}
    for name in names:
        for setting, (frame_ms, method) in METHODS[name].items():
            trial = trials[frame_ms] = trials.get(frame_ms) or Trial(scene, frame_ms)
            found[name, setting] = trial.score(method(trial))
    return found
