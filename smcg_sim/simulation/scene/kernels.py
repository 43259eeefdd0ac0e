"""The signal model as machine code, for either layout. The first axis is a run or a group."""

from math import factorial
from typing import Any

import numpy as np

from smcg_sim.core.numeric import Indices
from smcg_sim.engine.compiler.kernel import Kernel
from smcg_sim.engine.compiler.layout import Packed
from smcg_sim.engine.compiler.operators import window
from smcg_sim.engine.compiler.tabulate import tabulated
from smcg_sim.engine.vectors import Vector, Window
from smcg_sim.simulation.scene.sinr import optimum_of_one_path
from smcg_sim.simulation.scene.streams import Keys, complex_normal, power, sign, with_phase, word
from smcg_sim.simulation.scene.waveforms import LEVELS, four_levels, gaussian

draw_noise = tabulated(word, lambda bits: (power(bits), bits), with_phase, parts=2)
draw_gaussian = tabulated(word, complex_normal)
draw_signs = tabulated(lambda key, n: sign(word(key, n)))
draw_four_levels = tabulated(lambda key, n: four_levels(word(key, n)))
GAUSSIAN, FOUR_LEVELS = LEVELS.index(gaussian), LEVELS.index(four_levels)
ROUNDER = 1.5 * 2.0**52  # adding it leaves no fraction
SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(8))
COSINE = tuple((-1) ** k / factorial(2 * k) for k in range(8))


def fill_with_noise(out: Packed, m: int, index: int, key: Any, deviation: float) -> None:
    """Fill one packed vector with the noise of the snapshot with this index."""
    draw_noise(out, index * ((m + 7) // 8 * 8), key, deviation)


@Kernel
def white_noise(noise_keys: Keys, m: int, first: int, out: Packed) -> None:
    """Fill `out`, (group, snapshot, packed), with noise of power 1 after the `first` snapshots."""
    for g in range(len(out)):
        for i in range(out.shape[1]):
            fill_with_noise(out[g, i], m, first + i, noise_keys[g], 1.0)


@Kernel
def receive(
    noise_keys: Keys,
    keys: Keys,
    kinds: Indices,
    scales: Packed,
    sources: Packed,
    m: int,
    deviation: float,
    first: int,
    symbols: Packed,
    out: Packed,
) -> None:
    """Fill `out` with the snapshots r = As + n that follow the `first` ones.

    The scratch `symbols`, their `scales` and each group's `keys` are by rail and source. There is a
    second rail if any symbol is complex. sources: (group or 1, snapshot or 1, source, packed).
    `kinds` are places in LEVELS. With a `deviation` of 0, `out` holds the noise already.
    """
    count, padded = out.shape[1], out.shape[2] // 2
    for g in range(len(out)):
        for rail in range(len(scales)):
            for k in range(len(kinds)):
                row = symbols[rail, k, :count]
                key = keys[g, rail, k]
                scale = scales[rail, k]
                if kinds[k] == GAUSSIAN:
                    draw_gaussian(row, first, key, scale)
                elif kinds[k] == FOUR_LEVELS:
                    draw_four_levels(row, first, key, scale)
                else:
                    draw_signs(row, first, key, scale)
        r, whole = window(out[g], m), window(out[g], padded)
        for i in range(count):
            if deviation > 0:
                fill_with_noise(out[g, i], m, first + i, noise_keys[g], deviation)
            A = window(sources[min(g, len(sources) - 1), min(i, sources.shape[1] - 1)], m)
            r[i] += symbols[0, :, i] @ A
            if len(scales) > 1:
                r[i] += 1j * (symbols[1, :, i] @ A)
            for n in range(m, padded):
                whole[i][n] = 0


@Kernel
def transform(vectors: Packed, size: int, rows: Packed, new_size: int, out: Packed) -> None:
    """Set out[g, i] = vectors[g or 0, i] @ rows[g or 0]."""
    for g in range(len(out)):
        x, y = window(vectors[min(g, len(vectors) - 1)], size), window(out[g], new_size)
        for i in range(len(x)):
            y[i] = x[i] @ window(rows[min(g, len(rows) - 1)], new_size)


@Kernel
def steer(
    directions: Packed,
    elements: Packed,
    is_uniform: bool,
    motion: Packed,
    first: int,
    out: Packed,
) -> None:
    """Fill `out`, (group, snapshot, source, packed), with the true √P·a.

    directions: for each group one vector, of azimuth + j·elevation. elements: four, of x, y, z and
    the gains. motion: each source's speed, first snapshot and amplitude.
    """
    padded = out.shape[3] // 2  # the elements that pad have no gain
    for g in range(len(out)):
        angles = window(directions[min(g, len(directions) - 1)], len(motion))[0]
        array = window(elements[min(g, len(elements) - 1)], padded)
        for i in range(out.shape[1]):
            A = window(out[g, i], padded)
            for k in range(len(motion)):
                doa = angles[k].real + motion[k, 0] * (first + i - motion[k, 1])
                respond(A[k], array, is_uniform, doa, angles[k].imag, motion[k, 2])


@Kernel
def optima(sources: Packed, m: int, noise_power: float, room: Packed, out: Packed) -> None:
    """Fill `out`, (group, lane, snapshot), with the optimum SINR. room: a row for each source."""
    c = window(room, len(room) - 1)[0]
    G = window(room[1:], len(room) - 1)
    for g in range(len(sources)):
        for i in range(sources.shape[1]):
            a = window(sources[g, i], m)[0]
            B = window(sources[g, i, 1:], m)
            out[g][i] = optimum_of_one_path(a, B, noise_power, G, c)


def turn(cycles: float) -> complex:
    """exp(2πj·cycles), with no branch and no call, so that it compiles for SIMD lanes too."""
    quarter = (cycles - (cycles + ROUNDER - ROUNDER)) * (np.pi / 2)  # of the phase
    square = quarter * quarter
    sine = quarter * _polynomial(SINE, square)
    cosine = _polynomial(COSINE, square)
    sine, cosine = 2 * sine * cosine, 1 - 2 * sine * sine
    return complex(1 - 2 * sine * sine, 2 * sine * cosine)


def _polynomial(c: tuple[float, ...], x: float) -> float:
    x2 = x * x
    low = c[0] + c[1] * x + x2 * (c[2] + c[3] * x)
    high = c[4] + c[5] * x + x2 * (c[6] + c[7] * x)
    return low + x2 * x2 * high


def respond(
    a: Vector, array: Window, is_uniform: bool, doa_deg: float, elevation_deg: float, scale: float
) -> None:
    """`steering` in the vector language, into a. The array's rows are x, y, z and the gains."""
    theta, phi = turn(doa_deg / 360), turn(elevation_deg / 360)
    u = phi.real * theta.real, phi.real * theta.imag, phi.imag
    if is_uniform:  # a line from the origin, so each element turns the last one's phase alike
        step = turn(-_path(array, 1, u))
        phasor = complex(scale, 0.0)
        for n in range(len(a)):
            a[n], phasor = array[3][n] * phasor, phasor * step
    else:
        for n in range(len(a)):
            a[n] = scale * array[3][n] * turn(-_path(array, n, u))


def _path(array: Window, n: int, u: tuple[float, float, float]) -> float:
    return u[0] * array[0][n].real + u[1] * array[1][n].real + u[2] * array[2][n].real
