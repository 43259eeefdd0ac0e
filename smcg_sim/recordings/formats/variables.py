"""Chooses the samples among a file's variables. If that is ambiguous, the error lists them."""

import re
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path

from smcg_sim.core.errors import InputError, log, suggest
from smcg_sim.recordings.formats.lazy import (
    PARTS,
    Contents,
    LazyArray,
    from_axis,
    from_two,
    is_complex,
    squeezed,
)

Arrays = dict[str, LazyArray]
MAX_LISTED = 20
PART = re.compile(r"^[iq]_?\d|\d[ _]?[iq]$|(^|[\W_\d])(re|im|real|imag)($|[\W_\d])", re.IGNORECASE)
COUNTERS = re.compile(r"(t|n|time\w*|index|idx|sample|snapshot|seconds?)\b.*", re.IGNORECASE)


def natural(name: object) -> list[int | str]:
    """Return a key that sorts ch2 before ch10."""
    return [
        int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d{1,18})", str(name)))
    ]


def stem(name: object) -> tuple[str, ...]:
    """Return the parts of a name between its numbers."""
    return tuple(re.split(r"\d{1,18}", str(name)))


def shortened(items: list[str]) -> str:
    """Return the items for a message, with … in place of the last ones if they are too many."""
    return ", ".join(items if len(items) <= MAX_LISTED else [*items[:MAX_LISTED], "…"])


def listed(arrays: Arrays) -> str:
    return shortened([f"{name} ({array})" for name, array in arrays.items()]) or "it holds none"


def arrays_in(path: Path, contents: Contents, names: list[str], dimensions: int | None) -> Arrays:
    """Return the named arrays in that order, or all arrays once each. I and Q are joined."""
    for link, target in contents.broken_links:
        if not names or any(fnmatchcase(_plain(link), _plain(name)) for name in names):
            raise InputError(
                f"{path}: {link} is a link to {target}, which is missing; restore the link's "
                "target, or name the arrays to use with `variable`"
            )
    if not names:
        first = {id(array): name for name, array in reversed(contents.variables.items())}
        once = {name: a for name, a in contents.variables.items() if first[id(a)] == name}
        return _with_parts_joined(once, dimensions)
    arrays = _with_parts_joined(contents.variables, dimensions)
    keys = {_plain(key): key for key in arrays}
    found = Arrays()
    for name in names:
        exact = name if name in arrays else keys.get(_plain(name))
        matches = [exact] if exact else [keys[k] for k in keys if fnmatchcase(k, _plain(name))]
        if not matches:
            known = list(arrays)[:200]
            raise InputError(f"{path}: it has no array called {name}; {suggest(name, known)}")
        found |= _in_order({key: arrays[key] for key in matches})
    return found


def _plain(name: str) -> str:
    """Return one spelling, s.x, for the names s.x, s/x and Octave's s/value/x/value."""
    return re.sub(r"/value\b", "", name).strip("/").replace("/", ".")


def _with_parts_joined(variables: Arrays, dimensions: int | None) -> Arrays:
    """Return the numeric variables in order, with X_real joined to X_imag, and I0 to Q0.

    If a real array has more than `dimensions` axes, and its first or last has length 2, then that
    axis holds I and Q.
    """
    arrays = {
        name: squeezed(array)
        for name, array in variables.items()
        if is_complex(array) or array.dtype.kind in "iuf"
    }
    pairs = _pairs(arrays)
    imaginary = {partner for _, partner in pairs.values()}
    found = {}
    for name, array in arrays.items():
        if name in pairs:
            whole, partner = pairs[name]
            is_free = whole and whole not in arrays and whole not in found
            found[whole if is_free else f"{name}+{partner}"] = from_two(array, arrays[partner])
        elif name not in imaginary:
            has_spare_axis = dimensions and len(array.shape) > dimensions and not is_complex(array)
            has_parts = has_spare_axis and 2 in (array.shape[0], array.shape[-1])
            found[name] = from_axis(array) if has_parts else array
    return found


def _pairs(arrays: Arrays) -> dict[str, tuple[str, str]]:
    """Return the name of the whole and the name of its Q, for each variable that holds an I."""
    names = [name for name, array in arrays.items() if not is_complex(array)]
    unpaired = {name.lower(): name for name in names}
    pairs = {}
    for name, (real, imaginary) in product(names, PARTS):
        for match in reversed(list(re.finditer(real, name[:200], re.IGNORECASE))):
            before, after = name[: match.start()], name[match.end() :]
            partner = unpaired.get((before + imaginary + after).lower())
            if partner and name.lower() in unpaired and arrays[partner].shape == arrays[name].shape:
                del unpaired[name.lower()], unpaired[partner.lower()]
                pairs[name] = (before.rstrip("_/. -") + after).strip("_/. -()"), partner
    return pairs


def are_real(arrays: Arrays, columns: bool) -> bool:
    """Return whether a file has no complex array, and no column that is named as I or Q."""
    has_part = columns and any(map(PART.search, arrays))
    return not has_part and not any(array.shape and is_complex(array) for array in arrays.values())


def samples_among(
    path: Path, arrays: Arrays, columns: bool, channels: int | None, real: bool
) -> Arrays:
    """Return the arrays that hold the samples: one array, or a vector for each channel."""
    shaped = {name: array for name, array in arrays.items() if array.shape}
    if not shaped:
        raise InputError(
            f"{path}: it has no 2-dimensional array of numbers ({listed(arrays)}); save the "
            "samples as one matrix of snapshots × channels"
        )
    if columns:
        return channel_columns(path, arrays, real)
    usable = {name: a for name, a in shaped.items() if is_complex(a) != real} or shaped
    vectors = _long(with_axes(usable, 1))
    matrices = with_axes(usable, 2)
    cubes = {name: array for name, array in usable.items() if len(array.shape) > 2}
    # A recording is seldom square, as a covariance or a calibration matrix is.
    oblong = {name: array for name, array in matrices.items() if len(set(array.shape)) > 1}
    numbered = vectors if _are_numbered(vectors) else {}
    if numbered and not (oblong or cubes):
        return _in_order(numbered)
    candidates = oblong or cubes or matrices or vectors
    candidates = {name: a for name, a in candidates.items() if channels in a.shape} or candidates
    # Beside larger arrays, a matrix may as well hold the positions or a table of responses.
    if oblong:
        size = max(array.size for array in candidates.values())
        candidates |= {name: a for name, a in (cubes | numbered).items() if a.size > size}
    return dict([only(path, candidates, "`variable=NAME`, or repeat that for each channel")])


def with_axes(arrays: Arrays, count: int) -> Arrays:
    return {name: array for name, array in arrays.items() if len(array.shape) == count}


def _long(vectors: Arrays) -> Arrays:
    """Leave out short vectors, which are no channels unless they are named like a long one."""
    longest = max((array.size for array in vectors.values()), default=0)
    stems = {stem(name) for name, array in vectors.items() if 2 * array.size > longest}
    return {name: array for name, array in vectors.items() if stem(name) in stems}


def channel_columns(path: Path, arrays: Arrays, real: bool = False) -> Arrays:
    """Return a table's columns of samples, sorted by their numbers if they are numbered."""
    kept = {
        name: array
        for name, array in arrays.items()
        if is_complex(array) != real and not (real and COUNTERS.fullmatch(name))
    }
    left = [name for name in arrays if name not in kept]
    if not real and (name := next(filter(PART.search, left), "")):
        raise InputError(
            f"{path}: column {name} has no partner; each channel needs a column for I and a "
            "column for Q"
        )
    if left:
        log.info("%s: these columns are not channels: %s.", path, shortened(left))
    return _in_order(kept) if _are_numbered(kept) else kept or arrays


def _are_numbered(arrays: Arrays) -> bool:
    return len(arrays) > 1 and len(set(map(stem, arrays))) == 1


def _in_order(arrays: Arrays) -> Arrays:
    return {name: arrays[name] for name in sorted(arrays, key=natural)}


def only(path: Path, candidates: Arrays, option: str) -> tuple[str, LazyArray]:
    """Return the only candidate, or raise an error that tells the user to choose with `option`."""
    if len(candidates) > 1:
        raise InputError(
            f"{path}: the array to read could be any of {listed(candidates)}; choose one with "
            f"{option}"
        )
    return next(iter(candidates.items()))
