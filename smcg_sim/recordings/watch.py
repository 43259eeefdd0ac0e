"""Watches a stream for dead channels, and for an output that cancels the desired source."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smcg_sim.algorithms.robust_auto.subspace import CLEAR, MAIN_BEAM
from smcg_sim.core.errors import log
from smcg_sim.core.numeric import Complex, Mask, Real
from smcg_sim.engine.compiler.kernel import Kernel
from smcg_sim.engine.stacked import conditioned, mean_eigenvalue, squared
from smcg_sim.recordings.front_ends import FrontEnd
from smcg_sim.recordings.look import LookDirection
from smcg_sim.recordings.moments import is_nonzero
from smcg_sim.recordings.request import DEFAULT_ALGORITHM, DEFAULT_FOR_REAL
from smcg_sim.recordings.stft import Samples
from smcg_sim.recordings.survey import DEAD, alive

WINDOW = 64  # non-zero snapshots for each decision; an even number
REVIVED = 0.1  # of the typical amplitude; well over DEAD, for hysteresis


@Kernel
def _extremes(values: Real, low: Real, high: Real) -> None:
    """Find the least and the greatest along axis 1 of (part, row, column). NumPy is far slower."""
    for k in range(len(values)):
        for j in range(values.shape[2]):
            least = most = values[k, 0, j]
            for i in range(values.shape[1]):
                x = values[k, i, j]
                least = x if x < least else least
                most = x if x > most else most
            low[k, j], high[k, j] = least, most


class ChannelWatch:
    """Decides which channels are live after every `window` snapshots, across block boundaries.

    A beamformer would meet its constraint on a dead channel alone, and so null the signal.
    """

    def __init__(self, live: Mask, steering: Complex, window: int) -> None:
        self.live, self._steering, self._window = live, steering, window
        self._pending: Samples = np.empty((0, len(live)))

    def changes(self, snapshots: Samples) -> list[tuple[int, Mask]]:
        """Return (index, live channels) for each change within a block of shape (N, m)."""
        nonzero = np.flatnonzero(is_nonzero(snapshots))
        rows = snapshots if len(nonzero) == len(snapshots) else snapshots[nonzero]
        if carried := len(self._pending):
            rows = np.concatenate([self._pending, rows])
        length = self._window
        windows = len(rows) // length
        self._pending = rows[windows * length :].copy()
        parts = np.ascontiguousarray(rows[: windows * length]).view(float)
        low, high = extremes = np.empty((2, windows, 2, len(self.live), rows.itemsize // 8))
        halves = parts.reshape(2 * windows, length // 2, parts.shape[1])
        _extremes(halves, *extremes.reshape(2, 2 * windows, parts.shape[1]))
        swings = (high.max(axis=1) - low.min(axis=1)).sum(axis=-1)
        steady = (high - low).sum(axis=-1).min(axis=1)  # a glitch lies in one half only
        found = []
        window = 0
        while window < windows:
            share = np.where(self.live, DEAD, REVIVED)
            verdicts = alive(swings[window:], self._steering, share, steady[window:])
            differing = np.flatnonzero((verdicts != self.live).any(axis=1))
            if not differing.size:
                break
            self.live = verdicts[differing[0]]
            window += int(differing[0]) + 1
            found.append((int(nonzero[window * length - carried - 1]) + 1, self.live))
        return found


LOST = 0.5  # a gain in power. At that gain, MPDR's SINR is under 4 dB, however strong the source
LOST_SHARE = 0.25  # of the time with a source; less may be convergence, or a passing interferer
STRETCH = 2048  # snapshots for each verdict, since sources come, go and move
MAX_STRETCH = 16 * STRETCH


class CancellationWatch:
    """Warns of the outputs that cancel the source, once for all the streams that it probes."""

    def __init__(self, front: FrontEnd, algorithms: Sequence[Mapping[str, Any]]) -> None:
        if front.look.is_inversion or not front.look.is_known:  # there is no source to keep
            algorithms = []
        defaults = DEFAULT_ALGORITHM, DEFAULT_FOR_REAL
        self._rows = [k for k, each in enumerate(algorithms) if each["type"] not in defaults]
        self._labels = [algorithms[k]["label"] for k in self._rows]
        self._is_real = front.is_real
        promised = np.array([algorithms[k].get("gain", 1.0) for k in self._rows]) ** 2
        self._probes = front.probes() if self._rows else []
        self._losses = [Losses(probe.look, promised) for probe in self._probes]

    def add(self, snapshots: Complex, outputs: Complex, live: Mask) -> None:
        """Take snapshots, (stream, N, size), and their outputs, (algorithm, stream, N)."""
        for probe, losses in zip(self._probes, self._losses, strict=True):
            seen = snapshots[probe.stream, :, probe.entries]
            losses.add(seen, outputs[self._rows, probe.stream], live)

    def warn(self) -> None:
        """Warn of each output that has cancelled the source. After a warning, the watch ends."""
        all_losses = self._losses
        present = sum(losses.present for losses in all_losses)
        remedy = (
            f"The likely cause is the room's echoes. Use {DEFAULT_FOR_REAL}, or `learn_steering`"
            if self._is_real
            else "The likely cause is a steering vector that differs from the source's true "
            "response: uncalibrated channels, an echo, or a look direction that is a little off. "
            f"Use {DEFAULT_ALGORITHM}, or give a measured steering vector"
        )
        for k, label in enumerate(self._labels):
            lost = sum(losses.lost[k] for losses in all_losses)
            if lost > LOST_SHARE * present:
                self._probes, self._losses = [], []
                log.warning(
                    "%s cancels the source in the look direction, by %.0f dB on average. %s, or "
                    "train on snapshots without the source. `smcg-sim scan` shows its direction.",
                    label,
                    sum(losses.lost_db[k] for losses in all_losses) / lost,
                    remedy,
                )


class Losses:
    """Measures each output's gain on the source that `robust-auto` would keep, in one stream."""

    def __init__(self, look: LookDirection, promised: Real) -> None:
        self._look, self._promised = look, promised  # each output's power gain
        m, count = len(look.steering), len(promised)
        self._scatter = np.zeros((m, m), complex)
        self._cross = np.zeros((count, m), complex)
        self._pending = self._judged = self.present = 0
        self.lost, self.lost_db = np.zeros(count), np.zeros(count)

    def add(self, snapshots: Complex, outputs: Complex, live: Mask) -> None:
        """Take snapshots, (N, m), and the outputs that they gave, (algorithm, N)."""
        m = len(live)
        first = 0
        while first < len(snapshots):
            # Stretches lengthen as a stream goes on, so that the verdicts cost next to nothing.
            length = max(min(max(STRETCH, self._judged // 8), MAX_STRETCH), 20 * m)
            span = slice(first, first + length - self._pending)
            with np.errstate(all="ignore"):  # an algorithm may be diverging
                self._scatter += snapshots[span].T @ snapshots[span].conj()
                self._cross += outputs[:, span].conj() @ snapshots[span]
            self._pending += int(np.count_nonzero(snapshots[span].any(axis=1)))
            if self._pending == length:
                self._judge(live)
            first = span.stop
        if self._pending >= max(8 * m, 64, self._judged):  # a short stream gets a verdict too
            self._judge(live)

    def _judge(self, live: Mask) -> None:
        """Add the pending snapshots' gains to the totals, and start a new stretch."""
        count = self._pending
        with np.errstate(all="ignore"):
            gains = self._gains(live)
        if gains is not None:
            gains = np.maximum(gains / self._promised, 1e-30)
            self.present += count
            self.lost += count * (gains < LOST)
            self.lost_db -= count * 10 * np.log10(np.where(gains < LOST, gains, 1))
        self._scatter[:] = self._cross[:] = self._pending = 0
        self._judged += count

    def _gains(self, live: Mask) -> Real | None:
        """Return each output's power gain on the source over delay and sum's, or None if absent."""
        S = self._scatter[np.ix_(live, live)][np.newaxis]
        a = self._look.steering[live]
        if not (np.isfinite(S).all() and S.any() and len(a) > 1):
            return None
        b, error, level, rank = self._look.source_in(S[0], self._pending, live)
        # With no geometry, several interferers together can pass for a source in the main beam.
        is_doubtful = self._look.geometry is None and rank > 1 and error > MAIN_BEAM
        if level < CLEAR or is_doubtful:
            return None
        # The fixed weights that come closest to each output are S⁻¹·Σ ry*.
        weights = np.linalg.solve(conditioned(S)[0], self._cross[:, live].T) / mean_eigenvalue(S)
        return squared(b.conj() @ weights) / abs(np.vdot(b, a) / np.vdot(a, a)) ** 2
