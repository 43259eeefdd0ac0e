"""The directions that an array can tell apart, and grids that cover them."""

from typing import Literal

import numpy as np

from smcg_sim.arrays.steering import Positions
from smcg_sim.core.numeric import Real

THIN = 1e-6  # wavelengths: an array that is no thicker along an axis does not span it
FINEST_STEP = 2.0**-13, 2.0**-7, 2.0**-6  # of the lattice, for one, two and three cosines


class FieldOfView:
    """What the elements' positions, (m, 3), let an array see.

    A line senses only the angle from its axis, and a plane cannot tell its two sides apart. With
    `bend`, an array whose width is at most that share of its length still counts as a line.
    """

    def __init__(self, positions: Positions, bend: float = 0.0) -> None:
        self.extents = np.ptp(positions, axis=0)  # along x, y and z
        self._offsets = positions - positions.mean(axis=0)
        self._bend = bend

    def _spans(self, widths: Real) -> list[bool]:
        """Return which of these widths of the array are not negligible."""
        return list((widths > max(THIN, self._bend * widths.max())).tolist())

    def _principal(self, dimensions: int) -> tuple[Real, Real]:
        """Return the principal axes in the first dimensions, and the widths that are spanned."""
        offsets = self._offsets[:, :dimensions]
        axes = np.linalg.svd(offsets, full_matrices=len(offsets) < dimensions)[2]
        widths = np.ptp(offsets @ axes.T, axis=0)
        return axes, widths[: sum(self._spans(widths)) or 1]

    @property
    def axis(self) -> Literal["x", "z"] | None:
        """The axis of a line along x or z, or None for any other array."""
        x, y, z = self._spans(self.extents)
        if not y and not z:
            return "x"
        return "z" if not x and not y else None

    @property
    def line_deg(self) -> float | None:
        """The azimuth of an array that is a line when seen from above, from −180 to 0, or None."""
        _, has_width = self._spans(self.extents[:2])
        if not has_width:
            return 0.0
        axes, widths = self._principal(2)
        if len(widths) > 1:
            return None
        return float(np.degrees(np.arctan2(axes[0, 1], axes[0, 0])) % 180 - 180)

    @property
    def step_deg(self) -> float:
        """A grid's step of about a tenth of the beam's width."""
        return 6 / float(np.clip(self.extents.max(), 6, 120))

    def azimuths(self, step_deg: float) -> Real:
        """Return the azimuths that differ: half a turn for a line, or else a full one."""
        half_turn, start = _half_turn(step_deg), self.line_deg
        return _full_turn(half_turn) if start is None else start + half_turn

    def images(self, azimuths: Real) -> list[Real]:
        """Return these azimuths, and for a line also their mirror images."""
        line_deg = self.line_deg
        return [azimuths] if line_deg is None else [azimuths, 2 * line_deg - azimuths]

    def cuts(self, step_deg: float, look_elevation_deg: float) -> Real:
        """Return the azimuth and elevation of directions to integrate over: (cut, direction, 2).

        A line along x or z has one cut, of half a turn. Other arrays have a full turn of azimuth on
        the horizon, and another at the look direction's elevation.
        """
        half_turn = _half_turn(step_deg)
        if self.axis == "x":
            return np.outer(half_turn, [1, 0])[np.newaxis]
        if self.axis == "z":
            return np.outer(half_turn - 90, [0, 1])[np.newaxis]
        elevations = np.unique([0, look_elevation_deg])
        return np.stack(np.meshgrid(_full_turn(half_turn), elevations), axis=-1)

    def cosine_steps(self) -> tuple[Real, Real]:
        """Return the principal axes as rows, and an eighth of the beam along those it spans."""
        axes, widths = self._principal(3)
        return axes, np.maximum(1 / np.maximum(8 * widths, 8), FINEST_STEP[len(widths) - 1])

    def lattice(self) -> Real:
        """Return direction cosines, (point, spanned axis), that cover all directions."""
        _, steps = self.cosine_steps()
        if len(steps) == 3:  # a Fibonacci spiral on the sphere
            count = int(4 * np.pi / steps.min() ** 2)
            k = np.arange(count)
            z, turn = (2 * k + 1) / count - 1, np.pi * (1 + 5**0.5) * k
            radius = np.sqrt(1 - z * z)
            return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), z])
        lines = [np.linspace(-1, 1, 2 * round(1 / step) + 1) for step in steps]
        points = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(steps))
        return points[np.linalg.norm(points, axis=-1) < 1 + steps.max() / 2]


def _half_turn(step_deg: float) -> Real:
    return np.linspace(0, 180, round(180 / step_deg) + 1)


def _full_turn(half_turn: Real) -> Real:
    return np.concatenate([half_turn[:-1], half_turn[:-1] + 180])
