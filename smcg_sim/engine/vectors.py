"""The functions that compiled algorithms may call. These NumPy bodies define their meaning.

Vectors take +, -, and * or / by a number. Hermitian matrices take the same with real numbers, and
`H @ x`. A window X is a list of vectors: X[k] is one of them, and `c @ X` is Σ c[k] X[k].
"""

from typing import Any

import numpy as np

# Compiled, these are opaque types. Uncompiled, they are complex NumPy arrays.
Vector = Any
Hermitian = Any
Window = Any


def abs2(z: complex) -> float:
    """|z|²"""
    return (z * z.conjugate()).real


def conj(z: complex) -> complex:
    """z*"""
    return z.conjugate()


def anywhere(condition: bool) -> bool:
    """Return the condition. With runs in SIMD lanes, return whether it holds for any run."""
    return condition


def dot(x: Vector, y: Vector) -> complex:
    """xᴴy"""
    return x.conjugate() @ y


def norm2(x: Vector) -> float:
    """‖x‖²"""
    return dot(x, x).real


def outer(x: Vector) -> Hermitian:
    """xxᴴ"""
    return x[:, np.newaxis] * x.conjugate()


def solve(H: Hermitian, b: Vector, loading: float) -> Vector:
    """(H + loading·I)⁻¹b. Reads the lower triangle of H, and needs the sum positive definite."""
    x = b.copy()
    solve_in_place(H.copy(), x, loading)
    return x


def solve_in_place(H: Hermitian, x: Vector, loading: float) -> None:
    """Factor H + loading·I as LDLᴴ, leaving L below the diagonal and 1/D on it, and substitute."""
    n = len(x)
    for j in range(n):
        pivot = H[j, j].real + loading
        for k in range(j):
            scaled = H[j, k]
            for i in range(k):
                scaled -= H[i, j].conjugate() * H[k, i].conjugate()
            H[k, j] = scaled.conjugate()  # the upper triangle keeps DLᴴ
            H[j, k] = scaled * H[k, k].real
            pivot -= (H[j, k] * H[k, j]).real
            x[j] -= H[j, k] * x[k]
        H[j, j] = 1 / pivot
    for j in range(n - 1, -1, -1):
        total = x[j] * H[j, j].real
        for k in range(j + 1, n):
            total -= H[k, j].conjugate() * x[k]
        x[j] = total
