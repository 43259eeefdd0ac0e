"""What a simulation on 8 elements with 5 taps costs, over a narrowband one on 40 elements, and
how its independent snapshots compare with those of a true delay line.

With --small it takes a few seconds. Times are the processor's.
"""

import logging
import sys
import time
from functools import partial
from typing import Any

from harness import fastest, heading, one_core, report

# isort: split
import numpy as np

import smcg_sim
from smcg_sim.arrays.taps import frost_basis

RUNS, ROUNDS = (32, 3) if "--small" in sys.argv else (200, 5)
SCENE = {
    "snapshots": 3000,
    "desired": {"doa_deg": 70, "snr_db": 0},
    "interferers": [{"count": 2, "inr_db": 40, "doa_deg": {"uniform": [0, 180], "guard": 20}}],
}
NARROW = {"array": {"elements": 40}}
WIDE: dict[str, dict[str, Any]] = {
    "taps": {"array": {"elements": 8}, "bandwidth": 0.2, "taps": 5},
    "power inversion": {
        "array": {"elements": 8},
        "bandwidth": 0.013,
        "taps": 5,
        "constraints": {"reference_element": 0},
    },
    "5 sub-bands": {"array": {"elements": 8}, "bandwidth": 0.2, "subbands": 5},
}
FIXED: dict[str, Any] = (
    SCENE
    | WIDE["taps"]
    | {
        "snapshots": 1000,
        "modulation": "gaussian",
        "interferers": [{"doa_deg": [40, 120], "inr_db": 40}],
    }
)
STUDIES: dict[str, dict[str, Any]] = {
    "nine algorithms": {
        "algorithms": ["sg", "sm-sg", "ap", "sm-ap", "rls", "sm-rls", "cg", "ds-cg", "sm-cg"]
    },
    "rls and sm-cg": {"algorithms": ["rls", "sm-cg"]},
    "rls and sm-cg, Gaussian": {"algorithms": ["rls", "sm-cg"], "modulation": "gaussian"},
    "rls": {"algorithms": ["rls"]},
    "sm-cg": {"algorithms": ["sm-cg"]},
    "sg": {"algorithms": ["sg"]},
}


def delay_line(rng: np.random.Generator, count: int) -> np.ndarray:
    """The presteered snapshots of FIXED, (count, 40). Its sources are delayed exactly, by FFT."""
    f, offsets = np.fft.fftfreq(count + 4)[:, np.newaxis], (np.arange(8) - 3.5) / 2
    normals = rng.standard_normal((count + 4, 11, 2)).view(complex)[..., 0] / np.sqrt(2 * 8)
    X, look = normals[:, :8], np.cos(np.radians(70))
    for k, (doa, amplitude) in enumerate([(70, 1), (40, 100), (120, 100)]):
        u = np.cos(np.radians(doa))
        cycles = u * np.arange(8) / 2 + 0.2 * f * (u - look) * offsets
        X = X + amplitude * normals[:, 8 + k, np.newaxis] * np.exp(-2j * np.pi * cycles)
    x = np.fft.ifft(X, axis=0, norm="ortho")
    return np.hstack([x[4 - lag : len(x) - lag] for lag in range(5)])


def compare_with_a_delay_line() -> None:
    heading("SINR in dB on a true delay line, less that on independent snapshots")
    data, rng = smcg_sim.export(FIXED, runs=RUNS), np.random.default_rng(0)
    T, steering = frost_basis(data.steering[0, 16:24], 5)
    signal, others = data.signal_covariance[0], data.interference_covariance[0]
    lines = np.array([delay_line(rng, FIXED["snapshots"]) for _ in range(RUNS)])

    def sinr_db(runs: np.ndarray, name: str) -> float:
        W = [T @ smcg_sim.beamform(r @ T.conj(), steering, name).weights for r in runs]
        ratios = [np.vdot(w, signal @ w).real / np.vdot(w, others @ w).real for w in W]
        return float(np.mean(10 * np.log10(ratios)))

    for name in ("sg", "sm-sg", "ap", "sm-ap", "rls", "sm-rls", "cg", "sm-cg", "sm-cg-auto"):
        for count in (200, 1000):
            true, model = (sinr_db(runs[:, :count], name) for runs in (lines, data.snapshots))
            report(f"{name}, after {count}", true - model, f"{true:.2f} against {model:.2f}")


def compare_times() -> None:
    heading("m·J = 40 over m = 40, with two interferers and the SINR at every snapshot")
    for study, settings in STUDIES.items():
        jobs = {
            name: partial(smcg_sim.run, SCENE | settings | front_end, runs=RUNS, workers=1)
            for name, front_end in ({"": NARROW} | WIDE).items()
        }
        with one_core():
            times = fastest(jobs, ROUNDS, time.process_time)
        for name in WIDE:
            detail = f"{times[name]:.2f} s against {times['']:.2f} s"
            report(
                f"{study}: {name}",
                times[name] / times[""],
                detail,
                at_most=2 if "taps" in WIDE[name] else None,
            )


if __name__ == "__main__":
    logging.getLogger("smcg_sim").setLevel(logging.ERROR)
    compare_times()
    compare_with_a_delay_line()
