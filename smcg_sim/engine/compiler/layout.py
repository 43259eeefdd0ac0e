"""Packs vectors and matrices into the memory layouts of compiled code.

A vector is a row of blocks, each of `width` real parts and then `width` imaginary parts, padded
with zeros. With its elements in the SIMD lanes, the width is WIDTH. With runs in the lanes it is
PAIR, and every double becomes a last axis of runs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.numeric import Complex, Mask, Real

WIDTH, PAIR = 8, 2
BLOCK = 2 * WIDTH
CACHE_LINE = 64

Packed = Real


def packed_length(size: int, width: int = WIDTH) -> int:
    """Return the number of doubles in a packed vector of `size` elements."""
    return -(-size // width) * 2 * width


def aligned_zeros(*shape: int) -> Packed:
    """Return zeros that start on a cache line, so that no block straddles two."""
    count = math.prod(shape)
    spare = np.zeros(count + CACHE_LINE // 8)
    start = -spare.ctypes.data % CACHE_LINE // 8
    return spare[start : start + count].reshape(shape)


def pack(vectors: NDArray, width: int = WIDTH) -> Packed:
    """Return complex vectors, (..., m), as doubles, (..., packed_length(m))."""
    *leading, size = vectors.shape
    packed = aligned_zeros(*leading, packed_length(size, width))
    blocks = packed.reshape(*leading, -(-size // width), 2, width)
    whole, rest = divmod(size, width)
    for side, part in enumerate((vectors.real, vectors.imag)):
        blocks[..., :whole, side, :] = part[..., : size - rest].reshape(*leading, whole, width)
        if rest:
            blocks[..., whole, side, :rest] = part[..., -rest:]
    return packed


def unpack(packed: Packed, size: int, width: int = WIDTH) -> Complex:
    """Return packed vectors as complex, (..., size)."""
    *leading, length = packed.shape
    blocks = packed.reshape(*leading, length // (2 * width), 2, width)
    vectors = np.empty((*blocks.shape[:-2], width), complex)
    vectors.real, vectors.imag = blocks[..., 0, :], blocks[..., 1, :]
    return vectors.reshape(*leading, length // 2)[..., :size]


def in_lanes(values: NDArray, lanes: int) -> NDArray:
    """Return (run, ...) as (group, ..., lane). Copies of the last run fill the last group."""
    groups = -(-len(values) // lanes)
    filled = values.take(np.arange(groups * lanes), axis=0, mode="clip")
    result = aligned_zeros(groups, *values.shape[1:], lanes).view(values.dtype)
    result[...] = np.moveaxis(filled.reshape(groups, lanes, *values.shape[1:]), 1, -1)
    return result


def out_of_lanes(values: NDArray, runs: int) -> NDArray:
    """Return (group, ..., lane) as (run, ...)."""
    return np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])[:runs]


def pack_hermitian(matrices: NDArray, width: int = WIDTH) -> Packed:
    """Return each matrix of (run, m, m) as one header block followed by panels.

    The header's first double is a factor on all elements. A panel is `width` rows, as a block for
    each column. See `panels` and `triangle` for the rest.
    """
    runs, size, _ = matrices.shape
    padded = packed_length(matrices.shape[-1], width) // 2
    panels = np.zeros((runs, padded // width, padded, 2 * width))
    panels[:, :, :size] = pack(matrices.mT, width).reshape(runs, size, -1, 2 * width).swapaxes(1, 2)
    header = np.eye(1, 2 * width).repeat(runs, axis=0)
    if width == PAIR:
        parts = np.zeros((runs, 2 * padded)), panels[:, _lower(padded)].reshape(runs, -1)
    else:
        parts = panels.reshape(runs, -1), np.zeros((runs, BLOCK + panels[0].size))
    return np.hstack([header, *parts])


def unpack_hermitian(packed: Packed, size: int, width: int = WIDTH) -> Complex:
    """Return a packed matrix as (size, size), with its factor and any pending update applied."""
    padded, body = packed_length(size, width) // 2, packed[2 * width :]
    if width == WIDTH:
        panels = body[: 2 * padded**2].reshape(-1, padded, BLOCK)
        return packed[0] * unpack(panels.swapaxes(0, 1).reshape(padded, -1), size)[:size].T
    panels = np.zeros((padded // PAIR, padded, 2 * PAIR))
    lower = _lower(padded)
    panels[lower] = body[2 * padded :].reshape(-1)[: lower.sum() * 2 * PAIR].reshape(-1, 2 * PAIR)
    half = unpack(panels.swapaxes(0, 1).reshape(padded, -1), size, PAIR)[:size].T
    v = unpack(body[: 2 * padded], size, PAIR)
    whole = np.tril(half) + np.tril(half, -1).conj().T
    return packed[0] * (whole + packed[PAIR] * np.outer(v, v.conj()))


def _lower(padded: int) -> Mask:
    """Return which columns of each pair of rows are on or below the diagonal, (pair, column)."""
    return np.arange(padded) // PAIR <= np.arange(padded // PAIR)[:, np.newaxis]
