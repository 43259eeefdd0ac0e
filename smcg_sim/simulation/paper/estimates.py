"""Quantities with 95% intervals, taken from a result, and the verdict on a claim about one."""

import math
from typing import NamedTuple

import numpy as np

from smcg_sim.core.numeric import Real, decibels, linear
from smcg_sim.simulation.results.result import Point, Result
from smcg_sim.simulation.results.statistics import (
    interval_of,
    paired_ratio_db,
    scenes_of,
    steady_state,
)

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    unit: str = ""

    def minus(self, other: "Estimate") -> "Estimate":
        """Return the difference, as if the two were independent, which widens its interval."""
        value = self.value - other.value
        half_interval = math.hypot(self.high - self.low, other.high - other.low) / 2
        return Estimate(value, value - half_interval, value + half_interval, self.unit)

    def verdict(self, low: float, high: float) -> str:
        """Return the verdict on the claim that the quantity lies in this range."""
        if low <= self.low and self.high <= high:
            return HOLDS
        return FAILS if self.high < low or self.low > high else UNDECIDED

    def __str__(self) -> str:
        interval = f" ({self.low:.2f} to {self.high:.2f})" if self.low < self.high else ""
        return f"{self.value:.2f}{self.unit}{interval}"


def exact(value: float, unit: str = "") -> Estimate:
    return Estimate(value, value, value, unit)


class Experiment(NamedTuple):
    """One sweep point of a result. Its methods take algorithms by their labels."""

    result: Result
    point: Point = ()

    def _at(self, label: str) -> Point:
        return *self.point, self.result.index(label)

    def rate(self, label: str) -> Estimate:
        percent = 100 * self.result.run_updates[self._at(label)] / len(self.result.snapshot)
        mean, low, high = map(float, interval_of(percent))
        return Estimate(mean, low, high, "%")

    def rate_ratio(self, first: str, second: str) -> Estimate:
        updates = (self.result.run_updates[self._at(label)] * 1.0 for label in (first, second))
        mean, low, high = (float(linear(level)) for level in paired_ratio_db(*updates))
        return Estimate(mean, low, high)

    def sinr(self, label: str, snapshot: int) -> Estimate:
        traces = self.result.sinr_db, self.result.sinr_low_db, self.result.sinr_high_db
        mean, low, high = (float(trace[self._at(label)][snapshot - 1]) for trace in traces)
        return Estimate(mean, low, high, " dB")

    def lead(self, first: str, second: str, snapshot: int | None = None) -> Estimate:
        """Return the first's SINR minus the second's, at a snapshot or in the steady state."""
        if snapshot:
            return self.sinr(first, snapshot).minus(self.sinr(second, snapshot))
        mean, low, high = (float(x[self.point]) for x in self.result.difference(first, second))
        return Estimate(mean, low, high, " dB")

    def steady(self, label: str) -> Estimate:
        runs = linear(self.result.run_sinr_db[self._at(label)])
        mean, low, high = (float(decibels(x)) for x in interval_of(runs))
        return Estimate(mean, low, high, " dB")

    def shortfall(self, label: str) -> Estimate:
        """Return how far the steady state lies under the optimum."""
        scene = scenes_of(self.result.scene[self.point])[-1]
        optimum = steady_state(self.result.optimum_sinr_db[self.point], scene)
        return exact(optimum, " dB").minus(self.steady(label))

    def fall(self, label: str) -> Estimate:
        """Return the fall from the peak of the SINR to its last value."""
        trace = self.result.sinr_db[self._at(label)]
        return self.sinr(label, int(np.argmax(trace)) + 1).minus(self.sinr(label, len(trace)))

    def bound(self, label: str) -> Real:
        return self.result.bound[self._at(label)]
