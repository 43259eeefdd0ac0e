"""Reads a steering vector, a weight vector or a table of measured responses from a file."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.recordings import limits
from smcg_sim.recordings.formats.containers import contents_of, failure_explained
from smcg_sim.recordings.formats.lazy import ALL, Contents, LazyArray, as_complex, is_complex
from smcg_sim.recordings.formats.variables import (
    Arrays,
    arrays_in,
    channel_columns,
    listed,
    only,
    with_axes,
)

ANGLES = re.compile(r"(.*[/._])?(ang|az|theta|doa|deg|phi).*", re.IGNORECASE)
TABLE_FORM = (
    "save the angles in degrees as a real vector, and the responses as a complex matrix with a row "
    "for each; or as CSV, with a header such as angle,I0,Q0,I1,Q1"
)


@contextmanager
def _opened(path: Path) -> Iterator[Contents]:
    with ExitStack() as closing, failure_explained(path):
        if not (contents := contents_of(path, closing)):
            raise InputError(
                f"{path}: its format is not known; save it as .npy, .npz, .mat, HDF5 or CSV"
            )
        yield contents


def _values(path: Path, array: LazyArray) -> Complex:
    if array.size > limits.TABLE_VALUES:
        raise InputError(
            f"{path}: {array} is over the limit of {limits.TABLE_VALUES:,} values; save fewer "
            "angles"
        )
    values = as_complex(array.read((ALL,) * len(array.shape)))
    if not np.isfinite(values).all():
        raise InputError(
            f"{path}: it has an entry that is not finite; remove or correct that entry"
        )
    return values


def read_vector(path: Path, variable: str | None) -> Complex:
    """Return the file's only vector, or the one called `variable`, as complex (m,)."""
    with _opened(path) as contents:
        arrays = arrays_in(path, contents, [variable] if variable else [], 1)
        vectors = with_axes(arrays, 1)
        if not vectors:
            raise InputError(
                f"{path}: it has no 1-dimensional array of numbers ({listed(arrays)}); save a "
                "complex vector with an entry for each channel"
            )
        # Prefer complex vectors, but the steering vector for broadside may be stored as real.
        candidates = {name: array for name, array in vectors.items() if is_complex(array)}
        return _values(path, only(path, candidates or vectors, "`steering_variable=NAME`")[1])


@dataclass(frozen=True, eq=False)
class SteeringTable:
    """The array's measured response at each of some angles."""

    path: Path
    angles: Real  # rising, in degrees
    responses: Complex  # (angle, channel)

    @property
    def is_circular(self) -> bool:
        """Whether the angles cover a full circle, with no wider gap at the ends than elsewhere."""
        widest = 1.001 * np.diff(self.angles).max(initial=0)
        return bool(360 - np.ptp(self.angles) <= widest < 180)

    def _closed(self) -> tuple[Real, Complex]:
        """Return the angles and responses. For a full circle, the first is repeated at the end."""
        angles, rows = self.angles, self.responses
        if self.is_circular and np.ptp(angles) < 360:
            return np.r_[angles, angles[0] + 360], np.r_[rows, rows[:1]]
        return angles, rows

    def refined(self, step: float) -> "SteeringTable":
        """Return the table with rows at about this step, wherever it can be interpolated."""
        angles, rows = self._closed()
        found = {}
        for k, (first, last) in enumerate(pairwise(angles.tolist())):
            pair = SteeringTable(self.path, angles[k : k + 2], rows[k : k + 2])
            for angle in np.linspace(first, last, max(round((last - first) / step), 1) + 1):
                with suppress(InputError):
                    found[angle] = pair.at(angle)
        found.pop(angles[0] + 360, None)  # it is the first direction again
        return SteeringTable(self.path, np.round(list(found), 6), np.array(list(found.values())))

    def at(self, angle: float) -> Complex:
        """Return the response, (m,), interpolated linearly after aligning the two rows' phases."""
        angles, rows = self._closed()
        is_inside = angles[0] <= angle <= angles[-1]
        turned = angle if is_inside else angles[0] + (angle - angles[0]) % 360
        if turned > angles[-1]:
            raise InputError(
                f"{self.path}: its angles run from {angles[0]:g}° to {angles[-1]:g}°, so it has "
                f"no response for {angle:g}°; give an angle in that range"
            )
        k = int(np.searchsorted(angles, turned))
        if angles[k] == turned:
            return rows[k]
        before, after = rows[k - 1], rows[k]
        overlap = np.vdot(after, before)
        if abs(overlap) < 0.7 * np.linalg.norm(before) * np.linalg.norm(after):
            raise InputError(
                f"{self.path}: its responses at {angles[k - 1]:g}° and {angles[k]:g}° are too "
                "different to interpolate; use one of those angles, or measure more finely"
            )
        share = (turned - angles[k - 1]) / (angles[k] - angles[k - 1])
        return (1 - share) * before + share * after * overlap / abs(overlap)


def read_table(path: Path, variable: str | None) -> SteeringTable:
    """Return the table in a file, sorted by angle. `variable` names the matrix of responses."""
    with _opened(path) as contents:
        arrays = arrays_in(path, contents, [], 2)
        if variable:
            arrays = _real(arrays) | arrays_in(path, contents, [variable], 2)
        name, angles, responses = _angles_and_responses(path, arrays, contents.columns)
    order = np.argsort(angles)
    if len(angles) < 2 or not np.diff(angles[order]).all() or np.ptp(angles) > 360:
        raise InputError(
            f"{path}: the table needs two or more angles, each once, and within one turn; correct "
            "its angles"
        )
    if abs(angles).max() <= 2.001 * np.pi and "deg" not in name.lower():
        raise InputError(
            f"{path}: its angles run only from {angles.min():.3g} to {angles.max():.3g}, so they "
            "seem to be radians. Save them in degrees; if they are in degrees already, name them "
            "angle_deg"
        )
    if not responses.any(axis=1).all():
        raise InputError(f"{path}: a row of responses is all zero; remove it and its angle")
    return SteeringTable(path, angles[order], responses[order])


def _real(arrays: Arrays) -> Arrays:
    return {name: array for name, array in with_axes(arrays, 1).items() if not is_complex(array)}


def _angles_and_responses(path: Path, arrays: Arrays, columns: bool) -> tuple[str, Real, Complex]:
    """Return the name of the angles, the angles, and a row of responses for each."""
    parts = {name: array for name, array in arrays.items() if is_complex(array)}
    matrices = with_axes(parts, 2)
    if columns and parts:
        others = {name: array for name, array in arrays.items() if not ANGLES.fullmatch(name)}
        responses = np.column_stack(
            [_values(path, array) for array in channel_columns(path, others | parts).values()]
        )
    elif matrices:
        responses = _values(path, only(path, matrices, "`steering_variable=NAME`")[1])
    else:
        raise InputError(f"{path}: it has no complex responses ({listed(arrays)}); {TABLE_FORM}")
    fitting = {name: a for name, a in _real(arrays).items() if a.shape[0] in responses.shape}
    # One matrix may have the angles first. A phase reference is real too, but is in no order.
    first = responses[:, 0]
    is_in_order = (np.diff(first.real) > 0).all() or (np.diff(first.real) < 0).all()
    if not fitting and is_in_order and not first.imag.any():
        return "", first.real, responses[:, 1:]
    fitting = {name: a for name, a in fitting.items() if ANGLES.fullmatch(name)} or fitting
    if len(fitting) != 1:
        raise InputError(
            f"{path}: it is unclear which are its angles ({listed(arrays)}); {TABLE_FORM}"
        )
    ((name, vector),) = fitting.items()
    angles = _values(path, vector).real
    if not columns and responses.shape[0] == responses.shape[1]:
        raise InputError(
            f"{path}: it has as many angles as channels, so its rows could be either; {TABLE_FORM}"
        )
    return name, angles, responses if len(responses) == len(angles) else responses.T
