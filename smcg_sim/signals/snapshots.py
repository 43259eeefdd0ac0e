"""Received snapshots r = As + n, made in packed form.

A source is one or two real rails: BPSK is one, and a complex symbol is one along a and one along ja.
"""

from typing import Any

import numpy as np

from smcg_sim.kernels.compiler import Kernel
from smcg_sim.kernels.layout import Packed
from smcg_sim.kernels.operators import window
from smcg_sim.signals.streams import ONE, Keys, U, as_double, complex_normal, word

# modulation -> the factor on the steering vector for each of its rails
RAILS = {"bpsk": (1,), "qpsk": (0.5**0.5, 0.5**0.5 * 1j), "gaussian": (1, 1j)}


def draw_noise(key: Any, first: int, deviation: float, out: Packed) -> None:
    """Independent normals, so it does not matter which become real parts and which imaginary."""
    for n in range(len(out) // 2):
        x, y = complex_normal(word(key, U(first + n)))
        out[2 * n], out[2 * n + 1] = deviation * x, deviation * y


def draw_symbols(key: Any, gaussian: bool, first: int, out: Packed) -> None:
    if gaussian:
        for i in range(len(out)):
            out[i] = complex_normal(word(key, U(first + i)))[0]
    else:
        for i in range(len(out)):
            out[i] = as_double(ONE | (word(key, U(first + i)) & U(1 << 63)))  # ±1


@Kernel
def receive(
    keys: Keys,
    gaussian: Any,
    rails: Packed,
    m: int,
    noise_power: float,
    first: int,
    symbols: Packed,
    out: Packed,
) -> None:
    """Fill `out` with the snapshots that follow the `first` ones.

    keys: the noise's, then each rail's. rails: (snapshot or 1, rail, packed). symbols: scratch.
    """
    count, length = out.shape
    draw_noise(keys[0], first * length // 2, np.sqrt(noise_power), out.reshape(-1))
    for k in range(len(gaussian)):
        draw_symbols(keys[k + 1], gaussian[k], first, symbols[k, :count])
    r, padded = window(out, m), window(out, length // 2)
    for i in range(count):
        r[i] += symbols[:, i] @ window(rails[min(i, len(rails) - 1)], m)
    for n in range(m, length // 2):
        for i in range(count):
            padded[i][n] = 0


@Kernel
def transform(vectors: Packed, size: int, rows: Packed, new_size: int, out: Packed) -> None:
    """out[i] = vectors[i] @ rows"""
    x, y = window(vectors, size), window(out, new_size)
    for i in range(len(x)):
        y[i] = x[i] @ window(rows, new_size)
