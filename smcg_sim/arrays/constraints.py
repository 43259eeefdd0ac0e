"""Several linear constraints Cᴴw = f, reduced to the single one that every algorithm keeps."""

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex

TOLERANCE = 1e-8


def constrained_basis(C: Complex, f: Complex, names: list[str]) -> Complex:
    """Return T, whose orthonormal columns are the quiescent weights and the null space of Cᴴ.

    Weights Tu with uᴴ(Tᴴa) = γ meet every constraint, so an algorithm need only run on Tᴴr.
    """
    m, count = C.shape
    if count > m:
        raise InputError(
            f"there are {count} constraints, including the look direction, and that is more than "
            f"the {m} elements can meet; remove at least {count - m}"
        )
    Q, R = np.linalg.qr(C, mode="complete")
    _refuse_dependent(R[:count], f, names)
    quiescent = Q[:, :count] @ np.linalg.solve(R[:count].conj().T, f)
    return np.column_stack([quiescent / np.linalg.norm(quiescent), Q[:, count:]])


def _refuse_dependent(R: Complex, f: Complex, names: list[str]) -> None:
    for j in range(1, len(f)):
        if abs(R[j, j]) > TOLERANCE * max(1, float(np.linalg.norm(R[:, j]))):
            continue
        mix = np.linalg.solve(R[:j, :j], R[:j, j])
        others = " and ".join(
            name for name, share in zip(names, mix, strict=False) if abs(share) > 1e-4
        )
        if not others:
            raise InputError(
                f"{names[j]} is zero for this array and direction, so it is dependent; remove it"
            )
        if abs(mix.conj() @ f[:j] - f[j]) > 1e-4:
            raise InputError(
                f"{names[j]} contradicts {others}: the array cannot distinguish them; "
                "move or remove it"
            )
        raise InputError(f"{names[j]} is dependent on {others}, and adds nothing; remove it")
