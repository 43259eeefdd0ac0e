"""Decides how much of the past robust-auto keeps, and when it solves, at every snapshot."""

import numpy as np

from smcg_sim.engine.algorithm import Batch
from smcg_sim.engine.records import Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import abs2, conj, dot, norm2

# These constants are chosen.
ALARM = 4.0  # standard deviations by which the output's power must rise to mark a new scene
SPIKY = 10.0  # the mean of ‖r‖⁴ over its squared mean; steady Gaussian sources give at most 2
PATIENCE = 8.0  # the memory, in snapshots, of the power that shows a source to have left
MOVED = 5.0  # standard deviations by which the probe's power must rise to mark a new direction
LIMIT = 6.0  # on one snapshot's power in the probe, so that a few impulses do not mark a change
LEAST = 3  # the probe is not used with fewer snapshots per element than this
gather = Batch.observe


def first_state(m: int) -> FieldValues:
    levels = {"trace": 0.0, "scatter": 0.0, "power": 0.0, "energy": 0.0, "alarm": ALARM}
    beam = {"beam": 0.0, "beam_fourth": 0.0, "recent": 0.0, "patience": PATIENCE}
    probe: dict[str, complex] = {
        "expected": 0.0,
        "surprise": 0.0,
        "level": 0.0,
        "heard": 0.0,
        "probed": 0,
    }
    probe |= {"fitted": 0.0, "lagged": 0j, "lags": 0.0, "phase": 0j}
    vectors = dict.fromkeys(("z", "last", "probe", "g", "p"), np.zeros(m))
    return levels | beam | probe | vectors | {"age": 0, "unsolved": 0}


def remembered_power(s: State) -> float:
    """Return the power of the output that these weights give on the snapshots in S."""
    s.z = s.S @ s.w
    return dot(s.w, s.z).real / s.total


def holds_a_burst(s: State, x: Snapshot) -> bool:
    """Return whether S is dominated by a glitch, or by a few snapshots that w cannot null."""
    if s.fourth * s.total <= SPIKY * s.trace**2:
        return False
    if s.fourth > 0.5 * s.trace**2 and SPIKY * s.total * norm2(x.r) < s.trace:
        return True  # one snapshot holds most of the energy, and this one is quiet again
    return s.scatter > 0.6 * s.fourth or remembered_power(s) > 2 * s.power


def has_lost_a_source(s: State) -> bool:
    """Return whether delay and sum's power was steady, and has fallen to an eighth.

    A null near the main beam costs SINR, so it should go with its source. A source that comes and
    goes makes the power unsteady, and keeps its null.
    """
    is_steady = s.beam_fourth * s.total < 3 * s.beam**2
    return is_steady and 8 * s.recent * s.total < s.beam


def forget(s: State, kept: float) -> None:
    s.S = kept * s.S
    s.total, s.trace, s.fourth = kept * s.total, kept * s.trace, kept * s.fourth
    s.scatter, s.beam, s.beam_fourth = kept * s.scatter, kept * s.beam, kept * s.beam_fourth


def aim_probe(s: State) -> None:
    """Set the probe to S⁻¹r by conjugate gradients, so that it nulls every remembered source."""
    m, s.expected, s.surprise, s.heard, s.probed = len(s.probe), 0.0, 0.0, 0.0, 0
    if s.total < LEAST * m:
        return
    s.probe, s.g, s.p = 0.0 * s.last, s.last, s.last
    for _ in range(min(m, 32)):
        s.z = s.S @ s.p
        before, curvature = norm2(s.g), dot(s.p, s.z).real
        if curvature <= 1e-12 * s.trace * norm2(s.p):
            break
        s.probe += before / curvature * s.p
        s.g -= before / curvature * s.z
        s.p = s.g + norm2(s.g) / before * s.p
    s.z = s.S @ s.probe
    s.expected, s.level, s.fitted = dot(s.probe, s.z).real / s.total, s.trace / s.total, s.total


def listen(s: State, x: Snapshot) -> None:
    """Add the snapshot to the probe's power, the input's, and the probe's correlation in time."""
    output = dot(s.probe, x.r)
    s.surprise += min(abs2(output) / s.expected, LIMIT)
    s.heard += norm2(x.r) / s.level
    if abs(output) > 0:
        phase = output / abs(output)
        s.lagged, s.lags = 0.99 * s.lagged + phase * conj(s.phase), 0.99 * s.lags + 1
        s.phase = phase


def follow_directions(s: State, x: Snapshot) -> None:
    """Keep a quarter of the past if the probe detects a source that has moved or entered.

    The signal hides that in the output, but the probe nulls the signal too.
    """
    s.probed += 1
    if s.expected > 0:
        listen(s, x)
    if x.number % s.every > 0:
        return
    # Oversampled data hold only one independent snapshot in every `span`.
    correlation = abs2(s.lagged) / (s.lags * s.lags + 1)
    span = (1 + correlation) / (1 - correlation)
    least = LEAST * len(s.probe) * span
    if s.expected > 0 and s.fitted > least:
        # The probe passes new snapshots better than those that it was fitted to. A rise in the
        # whole input's level, as from a change of gain, is no new direction.
        usual = max(s.probed, s.heard) / (1 - len(s.probe) * span / s.fitted) ** 2
        if s.surprise > usual * (1 + MOVED * np.sqrt(span / s.probed)):
            forget(s, min(max(0.25, 1.5 * least / s.total), 1.0))
            s.age = 0
            aim_probe(s)
    if 4 * s.probed > s.total:
        aim_probe(s)


def remember(s: State, x: Snapshot) -> None:
    """Add the snapshot to the sums, and forget past data that no longer describe the scene."""
    has_left = has_lost_a_source(s)
    if has_left:  # a source that only fades would otherwise do this again and again
        s.patience *= 4
    if has_left or holds_a_burst(s, x):
        forget(s, 0.0)
        aim_probe(s)
    gather(s, x)
    y2, r2 = abs2(x.y), norm2(x.r)
    s.trace = s.forgetting * s.trace + r2
    # As large as `fourth` if each snapshot is orthogonal to the last, and 0 if parallel.
    s.scatter = s.forgetting * s.scatter + r2 * norm2(s.last) - abs2(dot(s.last, x.r))
    s.last = x.r
    summed = abs2(dot(s.a, x.r))
    s.beam = s.forgetting * s.beam + summed
    s.beam_fourth = s.forgetting * s.beam_fourth + summed * summed
    s.recent += max(1 / s.patience, 1 / s.total) * (summed - s.recent)
    s.patience += 1e-4 * (PATIENCE - s.patience)
    s.power += max(0.02, 1 / x.number) * (y2 - s.power)
    s.alarm += 1e-4 * (ALARM - s.alarm)
    s.energy, s.unsolved, s.age = s.energy + y2, s.unsolved + 1, s.age + 1
    follow_directions(s, x)


def is_due(s: State, x: Snapshot) -> bool:
    """Return whether the output has risen, or a large share of the data is new."""
    if s.energy > s.unsolved * remembered_power(s) * (1 + s.alarm / np.sqrt(s.unsolved)):
        # A signal whose own level keeps changing would raise this alarm for ever, were it fixed.
        s.alarm, s.age = 1.5 * s.alarm, 0
    # Gaps of every·2ᵏ bring all runs due at the same snapshots, where one call solves them.
    gap = s.every
    while 6 * gap <= min(s.total, s.age):
        gap *= 2
    return x.number % gap == 0
