"""Estimates each channel's gain and phase from a capture of one source in a known direction."""

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.recordings.directions import subspace_of
from smcg_sim.recordings.moments import Moments

SECOND_SOURCE = 0.1  # the most power that a second source may have, as a share of the first's
WEAKEST_CHANNEL = 0.1  # the least amplitude SNR of a channel, as a share of the median's


def gains(name: str, capture: Moments, expected: Complex, channels: list[int]) -> Complex:
    """Return the factors, (channel,), that turn the measured response into the expected one.

    Their median magnitude is 1, so the samples keep their units. The first has zero phase.
    """
    if not np.isfinite(capture.covariance).all():
        raise InputError(
            f"{name}: it has only zeros, or a sample that is not finite; record the calibration "
            "again"
        )
    response, snr = _response(name, capture)
    if (is_dead := (snr <= WEAKEST_CHANNEL * np.median(snr)) | (expected == 0)).any():
        listed = ", ".join(map(str, np.compress(is_dead, channels)))
        raise InputError(
            f"{name}: the source is missing from channel {listed} (counted from 0), so the "
            f"channel cannot be calibrated; repair the channel, or give "
            f"`drop_channels=[{listed}]`"
        )
    factors = expected / response
    return factors / (np.median(abs(factors)) * np.exp(1j * np.angle(factors[0])))


def _response(name: str, capture: Moments) -> tuple[Complex, Real]:
    """Return the source's response, and its amplitude over each channel's noise. Both are (m,)."""
    mean, covariance, snapshots, _ = capture
    # A DC offset would bias the response, so the mean counts only if nothing else is there.
    for matrix in covariance, covariance + np.outer(mean, mean.conj()):
        if matrix.any() and (subspace := subspace_of(matrix, snapshots)).ranks():
            values, vector = subspace.values, subspace.vectors[:, 0]
            noise = np.median(values[len(values) // 2 :])
            if values[1] - noise > SECOND_SOURCE * (values[0] - noise):
                raise InputError(
                    f"{name}: it has a second source, or noise, within 10 dB of the first; "
                    "calibrate with a capture of one strong source"
                )
            return vector * subspace.noise_amplitude, np.abs(vector)
    raise InputError(
        f"{name}: no source stands above its noise; calibrate with a capture of one strong source"
    )
