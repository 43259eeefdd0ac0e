"""Output SINR. Each row of A is a steering vector times its √P.

The first `paths` rows are the desired signal's. Incoherent scattering makes them more than one.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.language.primitives import Vector, Window, abs2, dot, norm2, solve_in_place

TINY = 1e-300  # so that weights of zero have an SINR of zero


def sinr(w: Vector, A: Window, paths: int, noise_power: float) -> float:
    """wᴴRₛw / (Σ Pₖ|wᴴaₖ|² + σ²‖w‖²)"""
    wanted, unwanted = abs2(dot(w, A[0])), noise_power * norm2(w) + TINY
    for k in range(1, paths):
        wanted += abs2(dot(w, A[k]))
    for k in range(paths, len(A)):
        unwanted += abs2(dot(w, A[k]))
    return wanted / unwanted


def optimum_of_one_path(a: Vector, B: Window, noise_power: float, G: Window, c: Vector) -> float:
    """`optimum_sinr` in the vector language, for the usual case. G and c are room to work in."""
    for j in range(len(B)):
        for k in range(j):
            G[j, k] = dot(B[j], B[k])
        power = norm2(B[j])
        G[j, j], c[j] = power + max(1e-14 * power, noise_power), dot(B[j], a)
    solve_in_place(G, c, 0.0)
    return norm2(a - c @ B) / noise_power + norm2(c)


def optimum_sinr(A: NDArray[np.complex128], paths: int, noise_power: float) -> NDArray[Any]:
    """The largest eigenvalue of SᴴR⁻¹S, for the signal's vectors S and R = BBᴴ + σ²I.

    A is (..., source, m). For one path it is the least value of ‖a₀ − Bc‖²/σ² + ‖c‖², so an error
    in c counts only by its square.
    """
    S, BH = A[..., :paths, :].mT, A[..., paths:, :].conj()
    if BH.shape[-2] > BH.shape[-1]:  # m columns can make the same BBᴴ
        BH = np.asarray(np.linalg.qr(BH, mode="r"))
    B = BH.conj().mT
    gram = BH @ B
    # Past 130 dB the noise would be lost in rounding, and coincident sources would be singular.
    diagonal = np.einsum("...kk->...k", gram)
    diagonal += np.maximum(noise_power, 1e-14 * diagonal.real)
    c = np.linalg.solve(gram, BH @ S)
    rest = S - B @ c
    quadratic = rest.conj().mT @ rest / noise_power + c.conj().mT @ c
    return quadratic[..., 0, 0].real if paths == 1 else np.linalg.eigvalsh(quadratic)[..., -1]
