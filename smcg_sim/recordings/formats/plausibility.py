"""Detects errors that no file declares: columns that are not channels, a wrong sign or layout.

Each test uses some snapshots from the middle of the recording. The thresholds are fitted, so a
test refuses and names the option to give. Only a column of times is left out unasked.
"""

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError, log
from smcg_sim.recordings.formats.lazy import ALL, LazyArray, as_complex, is_complex, parts_of
from smcg_sim.recordings.rig import Rig

FEWEST_SNAPSHOTS = 16  # with fewer, chance could give any of these patterns
SPARE_COLUMNS = 100  # that a file may have beyond the limit on channels
WHOLE = 0.6  # squared coherence; a channel that has lost its Q has up to 0.5


def checked(name: str, samples: LazyArray, rig: Rig) -> LazyArray:
    """Return the samples without any column of times. Refuse them if they seem to be misread."""
    if len(values := _middle(samples)) < FEWEST_SNAPSHOTS:
        return samples
    if not samples.dtype.names:  # a pair of I and Q is a channel
        if times := _time_columns(values, rig.use_channels):
            log.warning(
                "%s: column %s (counted from 0) only rises, like a time column, and is left out. "
                "The other columns are the channels, numbered from 0.",
                name,
                ", ".join(map(str, times)),
            )
            samples = _without(samples, times)
            values = np.delete(values, times, axis=1)
        _check_q(name, values, rig)
    if not rig.signed_bits:
        parts = np.hstack(parts_of(values)) if is_complex(samples) else values
        _check_sign(name, parts, is_raw=bool(rig.dtype))
    return samples


def _middle(samples: LazyArray) -> NDArray:
    """Return up to about 65,000 values, as snapshots from the middle of the recording."""
    rows = max(2**16 // samples.shape[1], 1)
    start = max((samples.shape[0] - rows) // 2, 0)
    return samples.read((slice(start, start + rows), ALL))


def _time_columns(values: NDArray, chosen: list[int]) -> list[int]:
    """Return the real columns that only rise, unless the `chosen` channels skip them already."""
    rises, falls = values[1:].real > values[:-1].real, values[1:].real < values[:-1].real
    if values.imag.any():
        is_time = ~values.imag.any(axis=0) & rises.any(axis=0) & ~falls.any(axis=0)
    else:  # a real channel may rest, and then step up
        is_time = rises.all(axis=0)
    times = np.flatnonzero(is_time).tolist()
    are_skipped = max(chosen, default=0) >= np.sum(~is_time) and set(times).isdisjoint(chosen)
    return [] if is_time.all() or are_skipped else times


def _without(samples: LazyArray, columns: list[int]) -> LazyArray:
    kept = np.delete(np.arange(samples.shape[1]), columns)
    return LazyArray(
        (samples.shape[0], len(kept)),
        samples.dtype,
        lambda index: samples.read((index[0], ALL))[:, kept[index[1]]],
    )


def _check_q(name: str, values: NDArray, rig: Rig) -> None:
    """Refuse a real channel among complex ones, unless it is their phase reference."""
    has_q = values.imag.any(axis=0)
    if has_q.all() or not has_q.any():
        return
    values = np.nan_to_num(values.astype(complex), posinf=0, neginf=0)
    channels = rig.use_channels or list(range(values.shape[1]))
    faulty = [
        k
        for k in np.flatnonzero(~has_q & values.any(axis=0)).tolist()
        if k in channels and k not in rig.drop_channels
        if _coherence(values[:, k].real, values[:, has_q]) < WHOLE
    ]
    if faulty:
        others = [k for k in channels if k not in faulty]
        raise InputError(
            f"{name}: column {', '.join(map(str, faulty))} (counted from 0) is real, and the "
            f"others are complex. If it is no channel, give `use_channels={others}`; if it is a "
            f"channel that has lost its Q, give `drop_channels={rig.drop_channels + faulty}`"
        )


def _coherence(column: NDArray, channels: NDArray) -> float:
    """Return a column's highest squared coherence with a channel."""
    with np.errstate(all="ignore"):
        power = (column @ column) * np.sum(abs(channels) ** 2, axis=0)
        return float(np.nan_to_num(abs(column @ channels) ** 2 / power).max())


def _check_sign(name: str, parts: NDArray, is_raw: bool) -> None:
    """Refuse integers that cluster at both ends of their range, as a wrong sign type gives."""
    if not (abs(parts) <= 2.0**32).all():
        return
    values = parts.astype(float)
    is_signed = values.min() < 0
    if (values % 1).any() or (is_signed and parts.dtype.kind != "i"):
        return
    bits = 8 * parts.dtype.itemsize if is_signed else int(values.max()).bit_length()
    half = 2.0 ** (bits - 1)
    # Clipping also fills the two ends, but only their very last values.
    inner = np.ma.array(values, mask=(values == values.min()) | (values == values.max()))
    unwrapped = (inner + (0 if is_signed else half)) % (2 * half) - half
    if not (8 <= bits <= 32 and inner.count() >= FEWEST_SNAPSHOTS):
        return
    near_zero = (abs(unwrapped) < np.sqrt((unwrapped**2).mean()) / 2).mean()
    if near_zero < 0.1 or inner.var(axis=0).sum() <= 4 * unwrapped.var(axis=0).sum():
        return
    if is_signed:
        remedy = f'give `dtype="cu{bits}"`' if is_raw else "save them as unsigned"
        raise InputError(
            f"{name}: its samples crowd near ±{half:.0f}, so they seem to be unsigned {bits}-bit "
            f"numbers that are read as signed; {remedy}. "
            f"If they are signed, give `signed_bits={bits}`"
        )
    raise InputError(
        f"{name}: its samples crowd near 0 and {2 * half - 1:.0f}, so they seem to be signed "
        f"{bits}-bit numbers that were stored as unsigned; give `signed_bits={bits}`"
    )


def is_one_stream(samples: LazyArray) -> bool:
    """Return whether the channels are successive samples of one signal, as a wrong layout gives.

    Then the last channel continues into the next snapshot just as each continues into the next.
    """
    values = as_complex(_middle(samples))
    m = samples.shape[1]
    if len(values) < 1000 or not (abs(values) < 1e30).all():
        return False
    lag = min(m - 1, 2)  # 2 also suits samples that are stored in twos
    stream = values.ravel() - values.mean()
    products = stream[lag:] * stream[:-lag].conj()
    steps = (products[lag:] - products[:-lag])[: (len(values) - 2) * m].reshape(-1, m)
    sizes = abs(steps).max(axis=1)
    steps = steps[sizes <= np.quantile(sizes, 0.9)]  # without the edges of frames
    correlation = abs(products.mean())
    error = np.minimum(5 * steps.std(axis=0) / np.sqrt(len(steps)), 0.03 * correlation)
    return bool(correlation > 0.3 * stream.var() and (abs(steps.mean(axis=0)) < error).all())
