"""Several linear constraints Cᴴw = f, reduced to the single one that every algorithm keeps."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from smcg_sim.errors import InputError
from smcg_sim.signals.steering import Positions, steering, steering_series

TOLERANCE = 1e-8


def constrained_basis(
    positions: Positions,
    look: tuple[float, float],
    derivatives: int,
    nulls: Sequence[tuple[float, float]],
) -> NDArray[np.complex128]:
    """T, whose orthonormal columns are the quiescent weights and a basis of the null space of Cᴴ.

    Weights Tu with uᴴ(Tᴴa) = γ meet every constraint, so an algorithm need only run on Tᴴr.
    """
    m, count = len(positions), 1 + derivatives + len(nulls)
    if count > m:
        raise InputError(
            f"{count} constraints, the look direction's among them, are more than the {m} elements "
            f"can meet; remove at least {count - m}"
        )
    series = steering_series(positions, *look, derivatives)
    C = np.transpose(series + [steering(positions, *null) for null in nulls])
    f = np.concatenate([np.conj(series) @ series[0], np.zeros(len(nulls))])
    names = [f"the look direction {look[0]:g}°"]
    names += [f"derivative {order + 1}" for order in range(derivatives)]
    names += [f"the null at {doa:g}°" for doa, _ in nulls]
    Q, R = np.linalg.qr(C, mode="complete")
    _refuse_dependent(R[:count], f, names)
    quiescent = Q[:, :count] @ np.linalg.solve(R[:count].conj().T, f)
    return np.column_stack([quiescent / np.linalg.norm(quiescent), Q[:, count:]])


def _refuse_dependent(
    R: NDArray[np.complex128], f: NDArray[np.complex128], names: list[str]
) -> None:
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
                f"{names[j]} contradicts {others}: the array cannot tell them apart; "
                "move or remove it"
            )
        raise InputError(f"{names[j]} is dependent on {others}, and adds nothing; remove it")
