"""Table II's operation counts, measured on our own algorithms."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from smcg_sim.core.numeric import Real
from smcg_sim.simulation.paper.printed import NONE, TABLE_II
from smcg_sim.simulation.study.operations import operations_in
from smcg_sim.simulation.study.study import Study

SIZES = np.array([8, 16, 32, 64, 128])
PARTS = ("check additions", "check multiplications", "update additions", "update multiplications")
SNAPSHOTS = 64  # one whole cycle of the steps that come only now and then

Counts = dict[str, Real]  # label -> (size, part)


def measured() -> Counts:
    """Return the counts of Table II's algorithms, with the PDB bound as in the paper.

    They are of the second cycle of snapshots, since the first update leaves some steps out.
    """
    one, two = _means(SNAPSHOTS), _means(2 * SNAPSHOTS)
    return {label: 2 * two[label] - one[label] for label in TABLE_II}


def _means(snapshots: int) -> Counts:
    """Return the mean counts over the first snapshots.

    A bound that is never reached gives the check's cost, and one that always is gives the update's.
    """
    counts = {label: np.zeros((len(SIZES), len(PARTS))) for label in TABLE_II}
    for i, m in enumerate(SIZES.tolist()):
        studies = (Study.of(_scenario(m, scale, snapshots)) for scale in (1e12, 1e-12))
        idle, busy = (operations_in(study.scenario) for study in studies)
        for label, never, always in zip(TABLE_II, idle, busy, strict=True):
            if is_selective(label):
                counts[label][i] = *never.check, *always.update
            else:
                counts[label][i, 2:] = always.total(1)
    return counts


def printed() -> Counts:
    return {label: np.vander(SIZES, 3) @ np.transpose(row) for label, row in TABLE_II.items()}


def is_selective(label: str) -> bool:
    return TABLE_II[label][0] != NONE


def per_snapshot(counts: Real, update_rate: float) -> Real:
    """Return the additions and multiplications per snapshot at an update rate, (size, 2)."""
    return counts[:, :2] + update_rate * counts[:, 2:]


def polynomials(counts: Real) -> Real:
    """Return each part's quadratic in m, (part, coefficient), in multiples of 1/SNAPSHOTS."""
    return np.round(SNAPSHOTS * np.polyfit(SIZES, counts, 2).T) / SNAPSHOTS + 0.0


def are_exact(counts: Real) -> list[bool]:
    """Return for each part whether its quadratic gives the count at all five sizes."""
    errors = np.vander(SIZES, 3) @ polynomials(counts).T - counts
    return list((abs(errors) < 1e-6).all(axis=0).tolist())


def polynomial_text(coefficients: Iterable[float]) -> str:
    """Return a quadratic in m as text, as in 2m² + 9m + 22."""
    terms = zip(coefficients, ("m²", "m", ""), strict=True)
    text = "".join(f"{_signed(Fraction(value))}{power}" for value, power in terms if value)
    return text.replace("+", " + ").replace("-", " − ").replace(" 1m", " m").removeprefix(" + ")


def _signed(value: Fraction) -> str:
    sign, whole = "+-"[value < 0], round(abs(value))
    rest = abs(value) - whole
    return f"{sign}({whole}{'+-'[rest < 0]}{abs(rest)})" if rest else f"{sign}{whole}"


def _scenario(m: int, scale: float, snapshots: int) -> dict[str, Any]:
    bound = {"bound": {"type": "pdb", "scale": scale}}
    algorithms: list[dict[str, Any]] = [
        {"type": label, **(bound if is_selective(label) else {})} for label in TABLE_II
    ]
    algorithms[0]["step"] = 1e-3  # SG's step is fixed in the paper
    return {
        "snapshots": snapshots,
        "array": {"elements": m},
        "desired": {"snr_db": 0},
        "algorithms": algorithms,
    }
