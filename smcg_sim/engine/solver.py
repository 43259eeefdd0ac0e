"""Calls a batch method's `weights`, for runs whose sums are at hand."""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Indices, Real
from smcg_sim.core.usercode import Misuse, pointing_at_user_code
from smcg_sim.engine.algorithm import Batch
from smcg_sim.engine.loop import is_plugin
from smcg_sim.engine.needs import needs_of
from smcg_sim.engine.protocol import SnapshotBlock
from smcg_sim.engine.records import Data, Setup
from smcg_sim.engine.stacked import Stack

MAX_UNREAD_SAMPLES = 2**20  # that are kept of a single stream, in case a plug-in asks for them
PRIORS = "steering", "look_deg", "noise_power", "interferers_deg"  # in both Setup and Data
Shared = dict[Any, dict[Any, Any]]  # each `Data.shared`, by the runs that it is for


def read_only(array: Stack) -> Stack:
    view = array.view()
    view.setflags(write=False)
    return view


def _stacked(setups: Sequence[Setup], name: str) -> Stack | None:
    """Return one field of the setups with a first axis of runs, or None if it is unknown."""
    values = [getattr(setup, name) for setup in setups]
    return None if values[0] is None else np.array(values)


def _prior_of(setup: Setup) -> dict[str, Any]:
    """Return the fields of Data that come from one setup."""
    fields = {name: getattr(setup, name) for name in (*PRIORS, "manifold", "is_inversion")}
    return fields | {"steering": read_only(setup.steering)}


class History:
    """Keeps each run's snapshots so far, or at least the last `length` before the latest block."""

    def __init__(self, runs: int, size: int, length: int | None) -> None:
        self.length, self.kept = length, np.zeros((runs, 0, size), complex)
        self.counts, self.dropped = np.zeros(runs, int), 0

    def add(self, block: SnapshotBlock) -> None:
        new = block.snapshots.array
        if not new[0, :, 0].all():  # hooks do not count an all-zero snapshot
            new = new[:, new.any(axis=(0, 2))]
        start = int(self.counts[block.runs.start]) - self.dropped
        if start + new.shape[1] > self.kept.shape[1]:
            drop = max(int(self.counts.min()) - self.dropped - (self.length or 2**62), 0)
            old = self.kept[:, drop:]
            start = start - drop
            self.dropped = self.dropped + drop
            # Each growth is a copy, so leave room for the next blocks.
            needed = start + new.shape[1]
            spare = min(needed, self.length or needed)
            room = max(needed + spare, old.shape[1], min(self.length or 0, 2048))
            self.kept = np.empty((len(old), room, old.shape[2]), complex)
            self.kept[:, : old.shape[1]] = old
        self.kept[block.runs, start : start + new.shape[1]] = new
        self.counts[block.runs] += new.shape[1]

    def until(self, count: int) -> Complex:
        """Return the kept snapshots among the first `count`, (run, snapshot, m)."""
        first = max(count - (self.length or count), 0)
        return read_only(self.kept[:, first - self.dropped : count - self.dropped])


class Solver:
    """Gives a method its `Data`, in as few calls as it allows. `seconds` is the time in those."""

    def __init__(self, method: Batch, setups: Sequence[Setup]) -> None:
        self.method, self.setups, self.needs = method, setups, needs_of(method)
        self.history: History | None = None
        self.asked = False  # whether the method has asked for snapshots
        self.seconds = 0.0
        self.priors = [_prior_of(setup) for setup in setups]
        self.stacks = {name: _stacked(setups, name) for name in PRIORS if method.per_run_setup}
        # Runs can share a call if they share the setup, or with `per_run_setup` just the manifold.
        shared = [id(setup.manifold if method.per_run_setup else setup) for setup in setups]
        self.group = np.unique(shared, return_inverse=True)[1]
        # A single stream cannot be run again, so its start is kept for any plug-in.
        if self.needs.snapshots or (is_plugin(method) and len(setups) == 1):
            self.history = History(len(setups), setups[0].elements, method.history)

    def keep(self, block: SnapshotBlock) -> None:
        """Keep the block's snapshots, if the method may read them."""
        if self.history and not self.needs.snapshots:
            is_long = self.history.counts.sum() * block.snapshots.size > MAX_UNREAD_SAMPLES
            self.history = None if is_long else self.history
        if self.history:
            self.history.add(block)

    def __call__(
        self, block: SnapshotBlock, due: Indices, count: int, means: Real, shared: Shared
    ) -> Complex:
        """Return the weights (run, m) of the block's runs `due`, after `count` snapshots.

        Each run's row of `means` has its total weight, its fourth moment and its covariance.
        """
        began = time.perf_counter()
        with np.errstate(all="ignore"):  # weights that are not finite count as divergence
            weights = self._solve(block, due, count, read_only(means), shared)
        if self.asked and not self.history:  # the method has caught the error
            raise self._not_kept()
        self.seconds += time.perf_counter() - began
        return weights

    def _fetch(self, kept: Complex | None, runs: Indices) -> Complex:
        self.asked = self.needs.snapshots = True
        if kept is None:
            raise self._not_kept()
        return read_only(kept[runs])

    def _not_kept(self) -> InputError:
        return InputError(
            f"{self.method.label} first reads data.snapshots after they were dropped; "
            "write  history = N  in its class to keep the last N"
        )

    def _prior(self, runs: Indices) -> dict[str, Any]:
        """Return the fields of Data that come from the setups of one run, or of several."""
        if not runs.ndim:
            return self.priors[runs]
        own = {name: stack[runs] for name, stack in self.stacks.items() if stack is not None}
        return self.priors[runs[0]] | {name: read_only(value) for name, value in own.items()}

    def _solve(
        self, block: SnapshotBlock, due: Indices, count: int, means: Real, shared: Shared
    ) -> Complex:
        method, m, f = self.method, self.setups[0].elements, self.method.forgetting
        runs, totals, fourth = block.runs.start + due, means[:, 0], means[:, 1]
        covariance = means[:, 2:].view(complex).reshape(-1, m, m)
        kept = self.history.until(count) if self.history else None
        weights = np.empty((len(due), m), complex)

        def solve(at: Indices | slice | int, total: float) -> None:
            """Solve for one run, or for several that have this total weight of snapshots."""
            R, chosen = read_only(covariance[at]), runs[at]
            data = Data(
                R,
                fourth[at],
                count,
                total * (1 + f) / (2 - total * (1 - f)),  # (Σλᵏ)²/Σλ²ᵏ, from Σλᵏ
                fetch_snapshots=partial(self._fetch, kept, chosen),
                shared=shared.setdefault((method.per_run_setup, chosen.tobytes()), {}),
                **self._prior(chosen),
            )
            answer, shape = method.weights(data), R.shape[:-1]
            if getattr(answer, "shape", None) != shape and np.shape(answer) != shape:
                given = "nothing" if answer is None else f"the shape {np.shape(answer)}"
                raise Misuse(method.weights, f"weights returned {given}; return the shape {shape}")
            weights[at] = answer

        if method.vectorized:
            with suppress(Exception):  # one run at a time finds the run that it fails in
                groups = self.group[runs]  # the totals differ if hooks have reset some
                calls = set(zip(groups.tolist(), totals.tolist(), strict=True))
                for group, total in calls:
                    alike = np.flatnonzero((groups == group) & (totals == total))
                    solve(alike if len(calls) > 1 else slice(None), total)
                return weights
        k = 0
        with pointing_at_user_code(method.weights, lambda: block.place(int(due[k]), count)):
            for k, total in enumerate(totals.tolist()):
                solve(slice(k, k + 1) if method.vectorized else k, total)
        return weights
