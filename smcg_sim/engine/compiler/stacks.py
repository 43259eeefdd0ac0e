"""Applies a function of the vector language to each Hermitian matrix of a stack.

The function is called as f(A, U, x, number). A is a window of the matrix's columns, scaled so that
its largest entry is about 1. U is a window of zeros, and x one of SPARE vectors, of which x[0] is
given. It leaves its answer in x[0], and perhaps in U.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from smcg_sim.core.numeric import Complex, Indices, Real
from smcg_sim.engine.compiler.kernel import Kernel
from smcg_sim.engine.compiler.layout import PAIR, WIDTH, Packed, aligned_zeros, packed_length
from smcg_sim.engine.compiler.llvm import RUNS
from smcg_sim.engine.compiler.operators import window
from smcg_sim.engine.vectors import Window

SPARE = 6
MOST_IN_LANES = 32  # elements. A larger matrix fills the lanes by itself
Function = Callable[[Window, Window, Window, float], None]


class Answers(NamedTuple):
    scale: Real  # (..., 1): what each matrix was divided by
    vector: Complex  # (..., m): x[0]
    matrix: Complex  # (..., m, m): U's vectors as columns, if they were asked for


def on_one(A: Window, U: Window, x: Window, number: float) -> None:
    """Each kernel has its own function in this one's place."""


def _load(M: Complex, x: Complex, room: Packed, lane: int, places: Indices) -> float:
    """Put M's lower triangle, its mirror image and x in one lane. Return M's divisor."""
    m, largest = len(M), 1e-300
    for i in range(m):
        for j in range(i + 1):
            largest = max(largest, abs(M[i, j].real) + abs(M[i, j].imag))
    scale = 1 / largest
    for i in range(m):
        real, imaginary = places[0, i], places[1, i]
        room[0, real, lane], room[0, imaginary, lane] = x[i].real, x[i].imag
        for j in range(i + 1):
            a, b = scale * M[i, j].real, scale * M[i, j].imag * (i > j)
            room[SPARE + j, real, lane], room[SPARE + j, imaginary, lane] = a, b
            room[SPARE + i, places[0, j], lane] = a
            room[SPARE + i, places[1, j], lane] = -b
    return largest


def _unload(x: Complex, U: Complex, room: Packed, lane: int, places: Indices) -> None:
    """Take x[0] from one lane. If U is wanted too, sort both so that x[0]'s real part rises."""
    m = len(x)
    for j in range(m):
        value, rank = room[0, places[0, j], lane], 0 if len(U) else j
        for i in range(len(U)):
            other = room[0, places[0, i], lane]
            rank += (other < value) + (other == value) * (i < j)
        x[rank] = complex(value, room[0, places[1, j], lane])
        column = room[SPARE + m + j :]
        for i in range(len(U)):
            U[i, rank] = complex(column[0, places[0, i], lane], column[0, places[1, i], lane])


def _apply(
    M: Complex,
    given: Complex,
    number: float,
    room: Packed,
    vectors: Packed,
    places: Indices,
    scale: Real,
    x: Complex,
    U: Complex,
) -> None:
    """`vectors` is `room`, without its axis of lanes if there is only one."""
    count, m = x.shape
    lanes = room.shape[2]
    cells = room.reshape(-1)
    A, rest = window(vectors[SPARE : SPARE + m], m), window(vectors[SPARE + m :], m)
    for first in range(0, count, lanes):
        for i in range(len(cells)):
            cells[i] = 0
        for k in range(first, min(first + lanes, count)):
            scale[k] = _load(M[k], given[k], room, k - first, places)
        on_one(A, rest, window(vectors[:SPARE], m), number)
        for k in range(first, min(first + lanes, count)):
            _unload(x[k], U[k], room, k - first, places)


@cache
def _kernel(function: Function) -> Kernel:
    return Kernel(_apply, on_one=function)


@cache
def _places(m: int, width: int) -> Indices:
    """Return where a packed vector has each element's real and imaginary parts, (2, m)."""
    real = np.arange(m) // width * 2 * width + np.arange(m) % width
    return np.array([real, real + width], np.uint64)


def _flat(values: Complex, *shape: int) -> Complex:
    """Return a stack in the one form that is compiled: contiguous and read-only."""
    flat = np.ascontiguousarray(values, complex).reshape(-1, *shape)
    flat.flags.writeable = False
    return flat


def apply(
    function: Function,
    M: Complex,
    x: Complex | float = 0.0,
    number: float = 0.0,
    rows: int = 0,
    with_matrix: bool = False,
) -> Answers:
    """Apply a function to M, (..., m, m), and x, (..., m). U has `rows` vectors, or all m."""
    *stack, m, _ = M.shape
    count = M[..., 0, 0].size
    lanes, width = (RUNS, PAIR) if m <= MOST_IN_LANES else (1, WIDTH)
    room = aligned_zeros(SPARE + m + (m if with_matrix else rows), packed_length(m, width), lanes)
    scale = np.empty(count)
    vector = np.full((count, m), np.nan, complex)
    matrix = np.empty((count, m * with_matrix, m), complex)
    given = _flat(M, m, m), _flat(np.broadcast_to(x, (*stack, m)), m), float(number)
    vectors = room if lanes > 1 else room.reshape(room.shape[:2])
    _kernel(function)(*given, room, vectors, _places(m, width), scale, vector, matrix)
    matrix[np.isnan(vector).any(axis=1)] = np.nan  # NaN cannot be sorted, and leaves gaps
    return Answers(
        scale.reshape(*stack, 1),
        vector.reshape(*stack, m),
        matrix.reshape(*stack, m * with_matrix, m),
    )
