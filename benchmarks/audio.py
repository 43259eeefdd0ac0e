"""Wideband recordings: how clean the default's output is, and the speed and memory of `apply`.

    python benchmarks/audio.py [recorded] [rooms] [alone] [speed] [memory] [--tiny]

`recorded` reads the scenes in $SMCG_DATA/audio. `rooms` and `alone` draw theirs, from other seeds
than the default's constants were fitted on (1000 to 1027, and 0 to 29 of `alone`). Their voices are
synthetic, unless --speech names a folder of at least four WAV files.
"""

import harness  # isort: skip

import argparse
import logging
import os
import tempfile
from functools import partial
from pathlib import Path

import audio_quality
import numpy as np
import rival_numpy
import rooms
import soundfile

import smcg_sim
from smcg_sim.recordings import example
from smcg_sim.recordings.look import LookDirection
from smcg_sim.recordings.request import ANY_ALGORITHM
from smcg_sim.recordings.stages import Bank
from smcg_sim.recordings.stft import Analysis, Stft

# The SINR gain and SI-SDR of a mask-based prototype that holds the whole file in memory.
PROTOTYPE = {
    "hall-a": (7.2, 7.9),
    "hall-b": (11.1, 6.5),
    "lab": (0.3, -0.3),
    "usb-far": (8.6, 6.9),
    "usb-near": (8.8, 7.6),
}
MEASURES = "SINR", "SI-SDR"
ARRAY, RATE = example.ARRAY.given() | {"type": "circular"}, example.RATE_HZ


def _table(scenes: list[rooms.Scene]) -> dict[str, np.ndarray]:
    """Print and return each method's scores over delay and sum's, (scene, measure)."""
    rows = [audio_quality.scores(scene, list(audio_quality.METHODS)) for scene in scenes]
    best = {}
    for name, settings in audio_quality.METHODS.items():
        each = {x: np.array([row[name, x] - row["das", ""] for row in rows]) for x in settings}
        for setting, gains in each.items():
            print(f"  {name:<26}{setting:<26}", *(f"{x:+6.1f}" for x in gains.mean(axis=0)))
        chosen = np.array(list(each.values())).mean(axis=1).argmax(axis=0)
        best[name] = np.column_stack([[*each.values()][k][:, n] for n, k in enumerate(chosen)])
    best["das"] = np.array([row["das", ""] for row in rows])
    return best


def recorded(options: argparse.Namespace) -> None:
    folders = sorted(Path(os.environ.get("SMCG_DATA", "")).glob("audio/*/scene.json"))
    if not folders:
        print("SMCG_DATA names no folder with audio/*/scene.json, so recorded scenes are skipped.")
        return
    scenes = [rooms.recorded(file.parent) for file in folders[: 1 if options.tiny else None]]
    print("Recorded scenes: mean SINR and SI-SDR over delay and sum, in dB")
    gains = _table(scenes)
    for scene, scores in zip(scenes, gains["masked"] + gains["das"], strict=True):
        for measure, score, bar in zip(MEASURES, scores, PROTOTYPE[scene.name], strict=True):
            harness.report(f"{scene.name}: {measure}, dB", score, f"prototype {bar}", bar - 0.5)


def drawn(options: argparse.Namespace) -> None:
    kinds = [kind for kind in rooms.KINDS if kind != "alone"][: 1 if options.tiny else None]
    seeds = range(1 if options.tiny else options.seeds)
    scenes = [rooms.drawn(seed, kind, options.speech) for kind in kinds for seed in seeds]
    print(f"{len(scenes)} drawn rooms: mean SINR and SI-SDR over delay and sum, in dB")
    gains = _table(scenes)
    ours = gains["masked"]
    for kind, mean in zip(kinds, ours.reshape(len(kinds), -1, 2).mean(axis=1), strict=True):
        print(f"  {'masked':<26}{kind:<26}", *(f"{x:+6.1f}" for x in mean))
    worst = f"worst room {ours[:, 0].min():+.1f}, and {ours[:, 1].min():+.1f} of SI-SDR"
    harness.report("SINR over delay and sum, dB", ours[:, 0].mean(), worst, at_least=4)
    for name in filter(lambda name: name.startswith("pyroomacoustics"), gains):
        for measure, lead in zip(MEASURES, (ours - gains[name]).T, strict=True):
            detail = f"± {2 * lead.std() / len(lead) ** 0.5:.1f}; ahead in {np.sum(lead > 0)} rooms"
            harness.report(f"{measure} over {name}, dB", lead.mean(), detail, at_least=0)


def alone(options: argparse.Namespace) -> None:
    seeds = range(100, 101 if options.tiny else 100 + 5 * options.seeds)
    rows = [
        audio_quality.scores(rooms.drawn(x, "alone", options.speech), ["masked"]) for x in seeds
    ]
    losses = np.array([row["das", ""][1] - row["masked", ""][1] for row in rows])
    detail = f"{np.sum(losses > 0.01)} of {len(rows)} rooms lose anything"
    harness.report("A lone talker: worst loss of SI-SDR, dB", losses.max(), detail, at_most=0.5)


def rls_with_bins_last(X: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Return RLS's last weights, (bin, m), for X of (frame, m, bin). Its inner loops are long."""
    forgetting, a = rival_numpy.FORGETTING, a[:, np.newaxis] * np.ones(X.shape[-1])
    P = np.eye(len(a))[..., np.newaxis] * np.ones(X.shape[-1], complex) / rival_numpy.LOADING
    v, a_conj, factor = a / rival_numpy.LOADING, a.conj(), 1.0
    y, scratch = np.empty(X.shape[::2], complex), np.empty_like(P)
    for n, r in enumerate(X):
        r_conj = r.conj()
        rv = (r_conj * v).sum(axis=0)
        y[n] = rv.conj() * (1 / (a_conj * v).sum(axis=0).real)
        k = np.multiply(P, r, out=scratch).sum(axis=1)
        gain = k * (1 / (forgetting / factor + (r_conj * k).sum(axis=0).real))
        P -= np.multiply(gain[:, np.newaxis], k.conj(), out=scratch)
        v -= gain * rv
        factor /= forgetting
    return (v / (a_conj * v).sum(axis=0)).T


def with_bins_first(kind: type, X: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Return the last weights of a class of rival_numpy.py, for X of (frame, bin, m)."""
    method, y = kind(a, X.shape[1]), np.empty(X.shape[:2], complex)
    for n, r in enumerate(X):
        if kind is rival_numpy.Rls:  # SM-CG's step finds the output itself
            y[n] = np.vecdot(method.w, r)
        method.step(r)
    return method.w


def speed(options: argparse.Namespace) -> None:
    """Time the adaptation on spectra of six channels, and then each method with its transforms.

    The rival gets its best layout free, and skips every check. Our time includes setting up the
    bins, for five minutes of audio.
    """
    seconds, repeats, rounds = (8, 1, 2) if options.tiny else (32, 10, 5)
    x = np.tile(example.talkers().sum(axis=0), (seconds // example.SECONDS, 1))
    x += 1e-3 * np.random.default_rng(0).standard_normal(x.shape)
    stft, m, blocks = Stft(1024, is_real=True), x.shape[1], seconds // 4
    spectra = [part[1:-1] for part in map(Analysis(stft), np.array_split(30 * x, blocks))]
    X, a = np.concatenate(spectra, axis=1), np.ones(m, complex)
    first, last = (np.ascontiguousarray(X.transpose(axes)) for axes in [(1, 0, 2), (1, 2, 0)])

    def ours(name: str, parts: list[np.ndarray]) -> np.ndarray:
        algorithm = ANY_ALGORITHM.choose({"type": name, "loading": rival_numpy.LOADING})
        bank = Bank([LookDirection(a)] * len(X), [algorithm], None, np.ones(m, bool))
        for part in parts:
            bank.process(part)
        return bank.weights[0]

    rivals = {
        "rls": [
            (partial(with_bins_first, rival_numpy.Rls), first),
            (rls_with_bins_last, last),
        ],
        "sm-cg": [(partial(with_bins_first, rival_numpy.SmCg), first)],
    }
    look = {"array": ARRAY, "azimuth_deg": 180, "sample_rate_hz": RATE}
    with harness.one_core():
        for name, each in rivals.items():
            for rival, frames in each:  # on a few frames, as SM-CG magnifies rounding
                error = np.median(abs(rival(frames[:20], a) - ours(name, [X[:, :20]])))
                assert error < 1e-9, "the rival's weights differ"
            jobs = [partial(ours, name, spectra * repeats), *(partial(*x, a) for x in each)]
            times = np.array([*harness.fastest(dict(enumerate(jobs)), rounds).values()])
            times *= 1e9 * m / X.size
            mine, theirs = times[0] / repeats, times[1:]
            detail = f"{mine:.0f} ns for each bin and frame; NumPy {theirs.round()}"
            harness.report(f"{name} over all bins, times NumPy", theirs.min() / mine, detail, 5)
        names = "masked", "weighted-mpdr", "superdirective", "rls", "sm-cg"
        whole = {name: partial(smcg_sim.beamform, x, algorithm=name, **look) for name in names}
        for name, time in harness.fastest(whole, rounds).items():
            harness.report(f"{name}: times real time", seconds / time, "with both transforms")


def memory(options: argparse.Namespace) -> None:
    clip, peaks = example.talkers().sum(axis=0), []
    lengths = (24, 48) if options.tiny else (64, 3600)
    with tempfile.TemporaryDirectory() as folder:
        for seconds in lengths:
            with soundfile.SoundFile(talk := Path(folder, "talk.wav"), "w", RATE, 6) as file:
                for _ in range(seconds // example.SECONDS):
                    file.write(clip)
            look = "--array", ARRAY, "--azimuth-deg", 180
            peaks.append(harness.peak_megabytes("apply", talk, *look, "-o", f"{talk}.out.wav"))
    detail = f"{peaks[0]:.0f} MB and {peaks[1]:.0f} MB"
    name = f"Peak memory, {lengths[1]} s of audio over {lengths[0]} s"
    harness.report(name, peaks[1] / peaks[0], detail, at_most=1.1)


if __name__ == "__main__":
    parts = {"recorded": recorded, "rooms": drawn, "alone": alone, "speed": speed, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; left out, all")
    parser.add_argument("--tiny", action="store_true", help="only see that it works")
    parser.add_argument("--seeds", type=int, default=6, help="rooms of each kind")
    parser.add_argument("--speech", type=Path)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    harness.heading("Wideband recordings")
    for part in given.parts or parts:
        parts[part](given)
