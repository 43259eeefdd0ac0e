"""Joins channels that were recorded separately, so that each snapshot is from one instant."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from smcg_sim.core.errors import InputError, log
from smcg_sim.recordings.formats.audio import FULL_SCALE
from smcg_sim.recordings.formats.lazy import (
    LazyArray,
    Metadata,
    Segment,
    Stream,
    centred,
    concatenated,
    cropped,
    is_complex,
    with_parts_changed,
)


class Span(NamedTuple):
    """One segment of a stream, placed on the clock that all streams share."""

    first: int  # index of its first snapshot on that clock
    last: int  # just past the end
    lead: int  # clock index minus file index
    carrier_hz: float | None


def join_channels(streams: Sequence[Stream], place: str) -> Stream:
    """Return the snapshots that all streams have, with their channels along the last axis."""
    if len(streams) == 1:
        return streams[0]
    rate = _common([each.metadata.sample_rate_hz for each in streams], "sample rates", place)
    is_indexed = any(part.clock is not None for each in streams for part in each.metadata.segments)
    if not is_indexed:
        _check_start_times(streams, rate, place)
    encoding, arrays = _on_one_scale(streams, place)
    spans = _spans(streams, place)

    pieces, segments = [], []
    total = 0
    cuts = {end for each in spans for span in each for end in (span.first, span.last)}
    for first, last in pairwise(sorted(cuts)):
        here = [each[bisect_right(each, first, key=lambda span: span.first) - 1] for each in spans]
        if all(span.first <= first < span.last for span in here):
            channels = [
                cropped(array, 0, slice(first - span.lead, last - span.lead))
                for array, span in zip(arrays, here, strict=True)
            ]
            pieces.append(concatenated(channels, len(arrays[0].shape) - 1))
            carrier = _common([span.carrier_hz for span in here], "carriers", place)
            segments.append(Segment(total, None, carrier))
            total += last - first
    if not pieces:
        raise InputError(f"{place}: the channels have no snapshot in common; check the files")
    if total < (longest := max(array.shape[0] for array in arrays)):
        how = "aligned by their sample indices" if is_indexed else "taken to start together"
        log.warning(
            "%s: the channels are %s. They have %d of up to %d snapshots in common.",
            *(place, how, total, longest),
        )
    longest = 0 if is_indexed else longest  # aligned channels may differ in length
    metadata = Metadata(rate, tuple(segments), longest_channel=longest, encoding=encoding)
    return Stream(concatenated(pieces, 0), metadata)


def _on_one_scale(streams: Sequence[Stream], place: str) -> tuple[str | None, list[LazyArray]]:
    """Return the widest encoding among audio files, and all samples in one type and its counts."""
    arrays = [each.samples for each in streams]
    if len({(array.shape[1:-1], is_complex(array)) for array in arrays}) > 1:
        raise InputError(
            f"{place}: these arrays differ: {', '.join(dict.fromkeys(map(str, arrays)))}; "
            "give channels of one shape, all complex or all real"
        )
    encodings = [each.metadata.encoding for each in streams if each.metadata.encoding]
    if len(encodings) < len(streams):
        widest, factors = None, [1.0] * len(streams)
    else:
        widest = max(encodings, key=FULL_SCALE.__getitem__)
        factors = [FULL_SCALE[widest] / FULL_SCALE[encoding] for encoding in encodings]
    if len({array.dtype for array in arrays}) > 1 or max(factors) > 1:
        arrays = list(map(_scaled, arrays, factors))
    return widest, arrays


def _scaled(array: LazyArray, factor: float) -> LazyArray:
    return with_parts_changed(array, lambda part: centred(part) * factor)


def _common(values: list[float | None], what: str, place: str) -> float | None:
    """Return the value in Hz that the streams state, or None. Raise an error if they disagree."""
    stated = sorted({value for value in values if value is not None})
    if stated and not math.isclose(stated[0], stated[-1]):
        raise InputError(
            f"{place}: the channels have different {what}, from {stated[0]:.12g} to "
            f"{stated[-1]:.12g} Hz; give channels that were recorded together"
        )
    return stated[0] if stated else None


def _check_start_times(streams: Sequence[Stream], rate: float | None, place: str) -> None:
    """Refuse streams whose start times differ by over half a sample.

    A time stamp may come from the host's clock, so it is too coarse to align samples with.
    """
    times = [each.metadata.start_time for each in streams if each.metadata.start_time is not None]
    seconds = (max(times) - min(times)) / np.timedelta64(1, "s") if times else 0
    if seconds > (0.5 / rate if rate else 0):
        raise InputError(
            f"{place}: the channels' core:datetime differ by {seconds:g} s. Give each first "
            "capture a core:global_index that aligns them, or 0 if they did start together"
        )


def _spans(streams: Sequence[Stream], place: str) -> list[list[Span]]:
    """Return each stream's segments, as stretches of the clock that the streams share."""
    # Streams with equal indices are aligned already, even if their counter starts again.
    in_step = len({tuple(part[:2] for part in each.metadata.segments) for each in streams}) == 1
    found = []
    for samples, metadata in streams:
        spans: list[Span] = []
        stops = [*(part.start for part in metadata.segments[1:]), samples.shape[0]]
        lead = 0
        for (start, index, carrier), stop in zip(metadata.segments, stops, strict=True):
            if index is not None and not in_step:
                lead = index - start
            if spans and start + lead < spans[-1].last:
                raise InputError(
                    f"{place}: core:global_index goes back at sample {start}, so the channels "
                    "cannot be aligned; correct it"
                )
            spans.append(Span(start + lead, stop + lead, lead, carrier))
        found.append(spans)
    return found
