"""Factorises a Hermitian matrix, in the vector language. `stacked` has the functions to call.

A is a window of the matrix's columns, and U starts as 0. With one matrix in each SIMD lane, a lane
that has converged stays exactly as it is, so its result does not depend on the others.
"""

import numpy as np

from smcg_sim.engine.vectors import Window, abs2, anywhere, conj, dot, norm2, solve_in_place

T, P = 0, 1  # the places in x of the tridiagonal matrix, and of a vector to work in
NUDGE = 1e-100  # gives zero a sign and a phase, and its square does not underflow
NEGLIGIBLE = 2.0**-55  # of the largest entry
MOST_SWEEPS = 40  # for one eigenvalue, which takes about two


def tridiagonalise(A: Window, U: Window, x: Window) -> None:
    """Find a unitary U for which UᴴAU is real and tridiagonal, by Householder's reflections.

    x[T] gets the diagonal as its real part, and the next diagonal as its imaginary part.
    """
    m = len(A)
    U[0, 0] = 1
    for k in range(m - 1):
        diagonal = A[k, k].real
        for i in range(k + 1):  # column k becomes the v of the reflection I − vvᴴ
            A[k, i] = 0
        A[k, k + 1] += NUDGE
        size, first = np.sqrt(norm2(A[k])), np.sqrt(abs2(A[k, k + 1]))
        phase = A[k, k + 1] / first
        A[k, k + 1] += size * phase
        A[k] = A[k] / np.sqrt(size * (size + first))
        x[T, k], U[k + 1, k + 1] = complex(diagonal, size), -phase * U[k, k]
        x[P] = A[k] @ A
        x[P] = x[P] - dot(A[k], x[P]).real / 2 * A[k]
        for j in range(k + 1, m):
            A[j] = A[j] - conj(x[P, j]) * A[k] - conj(A[k, j]) * x[P]
    x[T, m - 1] = A[m - 1, m - 1].real
    for k in range(m - 2, -1, -1):
        for j in range(k + 1, m):
            U[j] = U[j] - dot(A[k], U[j]) * A[k]


def sweep(x: Window, U: Window, top: int, on: float) -> None:
    """Take a QL step on x[T] from the row `top` down, and rotate U alike, unless `on` is 0."""
    p, c, s = x[T, len(U) - 1].real, 1 + 0 * on, 0 * on
    for i in range(len(U) - 2, top - 1, -1):
        d, e = x[T, i].real, x[T, i].imag
        g, h, r = c * e, c * p, np.sqrt((p + NUDGE) * (p + NUDGE) + e * e)
        below = s * r + (1 - on) * x[T, i + 1].imag
        c, s = (p + NUDGE) * (on / r) + (1 - on), e * (on / r)
        p = c * d - s * g
        x[T, i + 1] = complex(h + s * (c * g + s * d), below)
        x[P] = s * U[i] + c * U[i + 1]
        U[i] = c * U[i] - s * U[i + 1]
        U[i + 1] = x[P]
    x[T, top] = complex(c * p, s * p)


def diagonalise(A: Window, U: Window, x: Window, _: float) -> None:
    """Put A's eigenvalues in x[0] and its eigenvectors in U, by QL steps with Wilkinson's shift.

    Bowdler, Martin, Reinsch and Wilkinson, "The QR and QL algorithms for symmetric matrices", 1968.
    """
    tridiagonalise(A, U, x)
    shifted = 0 * x[T, 0].real
    for top in range(len(U)):
        for _ in range(MOST_SWEEPS):
            e = x[T, top].imag
            if not anywhere(abs(e) > NEGLIGIBLE):
                break
            on = 1.0 * (abs(e) > NEGLIGIBLE)
            half = (x[T, top + 1].real - x[T, top].real) / 2
            root = (2.0 * (half >= 0) - 1) * np.sqrt(half * half + e * e + NUDGE)
            shift = on * (x[T, top].real - e * e / (half + root))
            for i in range(top, len(U)):
                x[T, i] -= shift
            shifted += shift
            sweep(x, U, top, on)
        x[T, top] = x[T, top].real + shifted


def invert_factor(A: Window, U: Window, x: Window, _: float) -> None:
    """Make U upper triangular with UᴴAU = I, by Cholesky's method. x[0] numbers its columns."""
    for k in range(len(A)):
        U[k, k] = 1
        for j in range(k):  # the earlier columns of A are those of its factor by now
            share = conj(A[j, k])
            A[k] = A[k] - share * A[j]
            U[k] = U[k] - share * U[j]
        scale = 1 / np.sqrt(A[k, k].real)
        A[k] = scale * A[k]
        U[k] = scale * U[k]
        x[0, k] = k


def solve_conjugate(A: Window, U: Window, x: Window, _: float) -> None:
    """Replace x[0] by (A*)⁻¹x[0], since `solve_in_place` takes the columns for rows."""
    solve_in_place(A, x[0], 0.0)
