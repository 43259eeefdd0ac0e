"""Distinguishes a receiver's DC offset from a carrier at 0 Hz, and removes only the offset."""

import numpy as np

from smcg_sim.algorithms.robust_auto.subspace import MAIN_BEAM
from smcg_sim.core.errors import log
from smcg_sim.recordings.look import LookDirection
from smcg_sim.recordings.spectra import falling_eigenpairs, share_in
from smcg_sim.recordings.survey import Survey

CHANCE = 30.0  # a mean is significant if its square is this many times its variance
SAME = 0.98  # a mean with this share of its energy along a source's response is its carrier
AUDIBLE = 1e-3  # of a real channel's variance; a mean with a smaller square stays


def real_without_offset(surveyed: Survey) -> Survey:
    """Return the survey of real samples, with the mean removed unless it is negligible."""
    user_decided = "remove_dc" in surveyed.recording.rig.model_fields_set
    if user_decided or (abs(surveyed.offset) ** 2 <= AUDIBLE * surveyed.variance).all():
        return surveyed
    return _centred(surveyed)


def without_offset(surveyed: Survey, look: LookDirection) -> Survey:
    """Return the survey with the mean removed, unless that may be the desired source's carrier.

    A null on the offset would use up a degree of freedom, and raise the noise.
    """
    recording, live = surveyed.recording, surveyed.live
    mean, covariance = surveyed.offset[live], surveyed.centred_covariance[np.ix_(live, live)]
    count = surveyed.count
    user_decided = "remove_dc" in recording.rig.model_fields_set
    if user_decided or not 1 < len(mean) <= count / 10 or not covariance.any():
        return surveyed
    values, vectors = falling_eigenpairs(covariance)
    if count * np.mean(abs(mean @ vectors.conj()) ** 2 / values) < CHANCE:
        return surveyed

    b, _, level, _ = look.source_in(covariance, count, live)
    direction = mean[:, np.newaxis] / np.linalg.norm(mean)
    from_look, from_source = share_in(direction, np.array([look.steering[live], b]))
    # With no other source in the main beam, the mean may be the signal on an uncalibrated array.
    if max(from_look, from_source) > SAME if level > 1 else from_look > MAIN_BEAM:
        log.info(
            "The channels' mean is kept, because it looks like a carrier at 0 Hz from the look "
            "direction. If it is a DC offset, give `remove_dc=True`."
        )
        return surveyed
    return _centred(surveyed)


def _centred(surveyed: Survey) -> Survey:
    largest = abs(surveyed.offset[surveyed.live]).max()
    log.info("A DC offset of up to %.4g is taken off the channels.", largest)
    return surveyed.centred()
