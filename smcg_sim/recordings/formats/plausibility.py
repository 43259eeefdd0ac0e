"""Detects errors that no file declares: columns that are not channels, a wrong sign or layout.

Each test uses some snapshots from the middle of the recording. The thresholds are fitted.
"""

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError, log
from smcg_sim.recordings.formats.complex_forms import as_complex, is_complex, parts_of
from smcg_sim.recordings.formats.lazy import ALL, LazyArray, middle
from smcg_sim.recordings.rig import Rig

FEWEST_SNAPSHOTS = 16  # with fewer, chance could give any of these patterns
SPARE_COLUMNS = 100  # that a file may have beyond the limit on channels
UNRELATED, WHOLE = 0.2, 0.6  # squared coherence; a channel that has lost its Q has up to 0.5


def without_real_columns(
    name: str, samples: LazyArray, rig: Rig, expected: int | None
) -> tuple[LazyArray, Rig]:
    """Return the samples without columns such as time, and a rig that drops channels with no Q.

    A real column stays in use if it is coherent with the others, as a phase reference is.
    """
    if samples.dtype.names or len(values := middle(samples)) < FEWEST_SNAPSHOTS:
        return samples, rig
    values = values.astype(complex)
    if is_complex(samples):
        is_channel = values.imag.any(axis=0)
    else:  # among real samples, only a column that keeps rising is suspect
        is_channel = ~(values[1:].real > values[:-1].real).all(axis=0)
    real = np.flatnonzero(~is_channel & np.nan_to_num(values.real).any(axis=0)).tolist()
    if not (real and is_channel.any()):
        return samples, rig
    coherence = {k: _coherence(values[:, k].real, values[:, is_channel]) for k in real}
    foreign = [k for k in real if coherence[k] < UNRELATED]
    needed = max([expected or 0, *(k + 1 for k in rig.use_channels)])
    if needed > samples.shape[1] - len(foreign):  # the options count them as channels
        foreign = []
    kept = [k for k in range(samples.shape[1]) if k not in foreign]
    faulty = [place for place, k in enumerate(kept) if coherence.get(k, 1) < WHOLE]
    if foreign:
        log.warning(
            "%s: column %s (counted from 0) %s, like a time column, and is left out. "
            "The other columns are the channels, numbered from 0.",
            *(name, ", ".join(map(str, foreign)), "is real" if is_complex(samples) else "rises"),
        )
    if faulty := [k for k in faulty if k not in rig.drop_channels]:
        listed = ", ".join(map(str, faulty))
        fault = "has no Q" if is_complex(samples) else "only rises"
        log.warning("%s: channel %s (counted from 0) %s, and is left out.", name, listed, fault)
        rig = rig.model_copy(update={"drop_channels": [*rig.drop_channels, *faulty]})
    return _columns(samples, kept) if foreign else samples, rig


def _coherence(column: NDArray, channels: NDArray) -> float:
    """Return the highest squared coherence with a channel, or 0 for a counter or a constant."""
    is_finite = np.isfinite(column)
    column, channels = column[is_finite], np.nan_to_num(channels[is_finite], posinf=0, neginf=0)
    if (np.diff(column) >= 0).all():
        return 0.0
    with np.errstate(all="ignore"):
        power = (column @ column) * np.sum(abs(channels) ** 2, axis=0)
        return float(np.nan_to_num(abs(column @ channels) ** 2 / power).max())


def _columns(samples: LazyArray, kept: list[int]) -> LazyArray:
    return LazyArray(
        (samples.shape[0], len(kept)),
        samples.dtype,
        lambda index: samples.read((index[0], ALL))[:, kept[index[1]]],
    )


def check_sign(name: str, samples: LazyArray, is_raw: bool) -> None:
    """Refuse integers that cluster at both ends of their range, as a wrong sign type gives."""
    parts = np.hstack(parts_of(middle(samples))) if is_complex(samples) else middle(samples)
    if len(parts) < FEWEST_SNAPSHOTS or not (abs(parts) <= 2.0**32).all():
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
    values, m = as_complex(middle(samples)), samples.shape[1]
    if m < 2 or len(values) < 1000 or not (abs(values) < 1e30).all():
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
