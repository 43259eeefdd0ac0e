"""What the batch methods share: linear algebra on a stack of runs, which is the first axis.

Each run has its own BLAS call and its own iteration count, so that its result does not depend,
even in the last bit, on the other runs.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Complex, Indices, Mask, Real
from smcg_sim.engine import factorizations
from smcg_sim.engine.records import Data

if TYPE_CHECKING:
    from smcg_sim.engine.compiler.stacks import Answers, Function

Stack = NDArray[Any]  # of real or complex numbers, with the runs first

FLOOR = 1e-12  # the loading that keeps a matrix invertible, as a share of its mean eigenvalue
TINY = 1e-300
MAX_ROOT_STEPS = 60
LAPACK_SIZE = 32  # larger matrices go to LAPACK. The size of the stack must not choose the solver


def adjoint(M: Stack) -> Stack:
    """Return Mᴴ."""
    return M.conj().mT


def times(M: Stack, x: Stack) -> Stack:
    """Return Mx, for M of (..., n, m) and x of (..., m)."""
    return (M @ x[..., np.newaxis])[..., 0]


def coordinates(U: Complex, x: Complex) -> Complex:
    """Return Uᴴx, without a copy of U."""
    return times(U.mT, x.conj()).conj()


def solve(M: Stack, x: Stack) -> Stack:
    """Return M⁻¹x, for M of (..., m, m) and x of (..., m)."""
    return np.linalg.solve(M, x[..., np.newaxis])[..., 0]


def inner(x: Stack, y: Stack) -> Stack:
    """Return xᴴy along the last axis, as (..., 1)."""
    return np.vecdot(x, y)[..., np.newaxis]


def energy(x: Complex) -> Real:
    """Return ‖x‖² along the last axis, as (..., 1)."""
    return inner(x, x).real


def squared(x: Stack) -> Real:
    """Return |x|², entry by entry."""
    return x.real**2 + x.imag**2


def total(x: Stack) -> Real:
    """Return the sum along the last axis, as (..., 1)."""
    return x.sum(axis=-1, keepdims=True)


def at(values: Stack, index: Indices) -> Stack:
    """Return the entries at these places along the last axis."""
    return np.take_along_axis(values, index, axis=-1)


def unit(x: Complex) -> Complex:
    """Return x/‖x‖ along the last axis, or zero for zero."""
    return x * (1 / np.sqrt(energy(x) + TINY))


def mean_eigenvalue(M: Stack) -> Real:
    """Return tr M/m, as (..., 1)."""
    return total(M.diagonal(0, -2, -1).real) / M.shape[-1] + TINY


def loaded(M: Complex, factor: Real, loading: Real | float) -> Complex:
    """Return factor·M + loading·I, for M of (run, m, m) and numbers of (run, 1)."""
    entries = (M.reshape(len(M), -1).view(float) * factor).view(complex)
    entries[:, :: M.shape[-1] + 1] += loading
    return entries.reshape(M.shape)


def conditioned(M: Complex) -> Complex:
    """Return M with a mean eigenvalue of 1, and just enough loading to be positive definite."""
    return loaded(M, 1 / mean_eigenvalue(M), FLOOR)


def normalised(data: Data) -> tuple[Complex, Complex]:
    """Return R, (run, m, m), and a, (run, m), free of the data's scale and of a's norm."""
    return conditioned(data.covariance), unit(data.steering)


def on_each(function: "Function", M: Complex, *more: Any, **options: Any) -> "Answers":
    """Compile a function of the vector language, and apply it to each matrix: see `stacks`."""
    from smcg_sim.engine.compiler import stacks

    return stacks.apply(function, M, *more, **options)


def eigh(M: Complex) -> tuple[Real, Complex]:
    """Return the rising eigenvalues of Hermitian matrices, (..., m, m), and their eigenvectors.

    It gives what `numpy.linalg.eigh` does, several times as fast on a stack of small matrices.
    """
    if M.shape[-1] > LAPACK_SIZE:
        return np.linalg.eigh(M)
    scale, values, U = on_each(factorizations.diagonalise, M, with_matrix=True)
    return values.real * scale, U


def solve_definite(M: Complex, x: Complex) -> Complex:
    """Return M⁻¹x, for Hermitian positive definite M, (..., m, m), and x of (..., m) or (m,)."""
    if M.shape[-1] > LAPACK_SIZE:
        return solve(M, np.broadcast_to(x, M.shape[:-1]))
    scale, y, _ = on_each(factorizations.solve_conjugate, M, np.conj(x))
    return y.conj() * (1 / scale)


def inverse_factor(M: Complex) -> Stack:
    """Return the lower triangular F with FᴴF = M⁻¹, for positive definite M, (..., m, m)."""
    if M.shape[-1] > LAPACK_SIZE:
        return np.linalg.inv(np.linalg.cholesky(M))
    scale, _, U = on_each(factorizations.invert_factor, M, with_matrix=True)
    return adjoint(U) * (1 / np.sqrt(scale))[..., np.newaxis]


def eigen(M: Complex) -> tuple[Real, Complex]:
    """Return what `eigh` does, with the eigenvalues kept positive."""
    values, U = eigh(M)
    return np.maximum(values, 1e-16 * values[..., -1:]), U


def eigenpairs(data: Data) -> tuple[Real, Complex]:
    """Return the conditioned covariance's eigenvalues and eigenvectors, through `data.once`."""
    values, U = eigh(data.covariance)
    return np.maximum(values / mean_eigenvalue(data.covariance), 0) + FLOOR, U


def with_gain(w: Complex, estimate: Complex, data: Data, gain: float) -> Stack:
    """Return w, (run, m), with this gain on an estimate of a that is given a's norm and phase."""
    a, b = data.steering, estimate
    overlap = inner(a, b)
    stretch = np.sqrt(energy(a) / (energy(b) + TINY))
    response = inner(b, w) * np.sign(overlap) * stretch
    blind = (response == 0) | (abs(overlap) * stretch < FLOOR * energy(a))
    if blind.any():  # the data are orthogonal to a: delay and sum is the best
        w, response = np.where(blind, a, w), np.where(blind, energy(a), response)
    return w * (gain / response)


def secular_root(
    equation: Callable[[Real, Real, Real], tuple[Real, Real]], z: Real, values: Real, start: Real
) -> Real:
    """Return the ℓ, (run, 1), at which a rising function of Sₙ = Σ z·(ℓ/(values + ℓ))ⁿ is zero.

    `equation(S₁, S₂, S₃)` gives the function and its slope in log ℓ. This is Newton's method within
    a bracket. With no crossing, it gives an ℓ that is as good as 0 or infinity.
    """
    x = np.log(start)
    least = np.log(values[..., :1]) - 25
    most = np.log(values[..., -1:]) + 25
    low, high = least - 1, most + 1
    active: Mask = np.ones(x.shape, bool)
    for _ in range(MAX_ROOT_STEPS):
        t = 1 / (1 + values * np.exp(-x))
        zt = z * t
        f, slope = equation(total(zt), inner(zt, t), inner(zt * t, t))
        low, high = np.where(f < 0, x, low), np.where(f < 0, high, x)
        newton = np.minimum(np.maximum(x - f / np.maximum(slope, 1e-30), least), most)
        step = (
            np.where((low < newton) & (newton < high) | (newton == x), newton, (low + high) / 2) - x
        )
        x = x + step * active
        active &= abs(step) > 1e-5  # Newton's next step would be about the square of this
        if not active.any():
            break
    return np.exp(x)
