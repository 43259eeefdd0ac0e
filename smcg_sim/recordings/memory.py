"""Refuses a job in sub-bands that cannot fit in memory, before any sample is processed."""

from collections.abc import Sequence

from smcg_sim.core.memory import COMPLEX, require
from smcg_sim.engine.algorithm import Algorithm, Batch
from smcg_sim.engine.needs import needs_of
from smcg_sim.recordings.applied import WINDOWS
from smcg_sim.recordings.audio.across_bins import AcrossBins
from smcg_sim.recordings.band import Band
from smcg_sim.recordings.chain import SEGMENT
from smcg_sim.recordings.formats.reader import Recording

SEGMENT_COPIES = 4  # held by a method across bins; fitted to the peak of weighted-mpdr


def require_memory(band: Band, algorithms: Sequence[Algorithm], recording: Recording) -> None:
    """Raise an error if the arrays that every bin needs are larger than the free memory."""
    advice = "Lower `frame_ms` or `subbands`, narrow `band_hz`, use fewer channels or algorithms"
    needed = _bytes_needed(band, algorithms, recording.snapshots, int(recording.used.sum()))
    require(needed, "this recording", advice)


def require_stream_memory(
    band: Band, algorithms: Sequence[Algorithm], samples: int, m: int
) -> None:
    """Raise the same error for a `Beamformer` that is given so many samples of m channels."""
    advice = "Lower `frame_ms` or `subbands`, narrow `band_hz`, or use fewer channels"
    require(_bytes_needed(band, algorithms, samples, m), "this beamformer", advice)


def _bytes_needed(band: Band, algorithms: Sequence[Algorithm], samples: int, m: int) -> int:
    frames = samples // band.stft.hop
    kept = sum(
        min(frames, 2 * (each.history or frames))  # a history is cut when it has doubled
        for each in algorithms
        if isinstance(each, Batch) and needs_of(each).snapshots
    )
    if any(isinstance(each, AcrossBins) and each.adapts for each in algorithms):
        kept += SEGMENT_COPIES * min(frames, SEGMENT)
    # Each algorithm has a matrix, some vectors and a spectrogram.
    per_bin = kept * m + len(algorithms) * (m * m + 4 * m + min(frames, WINDOWS))
    return COMPLEX * len(band.frequencies_hz) * per_bin
