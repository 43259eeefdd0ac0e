"""Reads one file's samples as (snapshot, channel). An ambiguous shape raises an error."""

from collections.abc import Sequence
from contextlib import ExitStack
from itertools import combinations
from pathlib import Path

from numpy.typing import NDArray

from smcg_sim.arrays.geometry import Rectangular
from smcg_sim.core.errors import InputError, log
from smcg_sim.recordings.formats import heimdall, plausibility, raw, variables
from smcg_sim.recordings.formats.alignment import join_channels
from smcg_sim.recordings.formats.containers import FORMATS, contents_of
from smcg_sim.recordings.formats.lazy import (
    Contents,
    LazyArray,
    Metadata,
    Stream,
    cropped,
    from_columns,
    is_complex,
    pooled,
    run_length,
    sign_extended,
    sliceable,
    transposed,
    with_first_axis_last,
    with_last_axis,
)
from smcg_sim.recordings.rig import Rig, Role

LOPSIDED = 4  # an axis this many times as long as the other must be the snapshots
IQ_ADVICE = (
    'If its channels or columns hold I and Q, give `iq="pairs"` for I Q I Q, or `iq="halves"` for '
    "I I Q Q"
)


def samples_in(
    path: Path, rig: Rig, channels: int | None, closing: ExitStack
) -> tuple[str, Stream]:
    """Return a description of how a file is read, and its samples. `channels` is a hint."""
    if (contents := contents_of(path, closing, raw=bool(rig.dtype))) is None:
        how, (samples, metadata) = _raw(path, rig, channels)
    else:
        how, (samples, metadata) = _chosen(path, contents, rig, channels)
        samples = _paired(path, samples, rig.iq)
    return how, Stream(sign_extended(samples, rig.signed_bits), metadata)


def samples_of(values: NDArray, rig: Rig, name: str) -> Stream:
    """Return an array as a stream. By default its last axis is the channels."""
    layout = rig.layout or "channels-last"
    _, samples = _oriented(name, sliceable(values), rig, layout, rig.channels)
    return Stream(sign_extended(samples, rig.signed_bits))


def _chosen(path: Path, contents: Contents, rig: Rig, channels: int | None) -> tuple[str, Stream]:
    """Choose the samples among a file's variables. Return a description and the stream."""
    if rig.dtype or rig.header_bytes or rig.frame_snapshots:
        raise InputError(
            f"{path}: it is a {contents.format} file, which states its sample type; leave out "
            "`dtype`, `header_bytes` and `frame_snapshots`"
        )
    arrays = variables.arrays_in(path, contents, rig.variable, None if rig.iq else 2)
    columns = channels and channels * (2 if rig.iq else 1)
    if contents.streams:
        name, _ = variables.only(path, arrays, "`variable=NAME`")
        return f"{contents.format} ({contents.variables[name]})", contents.streams[name]
    if not rig.variable:
        is_real = bool(rig.iq) or variables.are_real(arrays, contents.columns)
        arrays = variables.samples_among(path, arrays, contents.columns, columns, is_real)
    how, (samples, metadata) = _as_snapshots(path, arrays, rig, columns)
    is_square = samples.shape[0] == samples.shape[1]
    if contents.lines and contents.lines.size == samples.shape[0] and not is_square:
        metadata = Metadata(lines=contents.lines)  # each row is a snapshot
    noun = "variables" if len(arrays) > 1 else "variable"
    return f"{contents.format}, {noun} {how}", Stream(samples, metadata)


def _as_snapshots(
    path: Path, arrays: variables.Arrays, rig: Rig, columns: int | None
) -> tuple[str, Stream]:
    """Join the chosen arrays as (snapshot, channel). Return a description and the stream."""
    names = variables.listed(arrays)
    if not all(array.shape for array in arrays.values()):
        raise InputError(
            f"{path}: {names} is a single number, and not an array; choose the samples with "
            "`variable`"
        )
    array, *others = arrays.values()
    if others or (len(array.shape) == 1 and columns == 1):
        streams = [Stream(with_last_axis(each)) for each in arrays.values()]
        array, metadata = join_channels(streams, str(path))
        if len(array.shape) == 2:
            return names, Stream(array, metadata)
    if len(array.shape) == 1 and not (is_complex(array) or rig.iq):
        return names, Stream(with_last_axis(array))  # one real channel
    how, samples = _oriented(str(path), array, rig, rig.layout, columns)
    _check_grid(path, array, rig)
    return f"{names}, {how}", Stream(samples)


def _check_grid(path: Path, array: LazyArray, rig: Rig) -> None:
    """Refuse columns × rows, which has the right number of channels in the wrong order."""
    sizes = [size for size, role in zip(array.shape, rig.roles, strict=False) if role == "channels"]
    if isinstance(grid := rig.array, Rectangular) and not rig.use_channels:
        rows, columns = grid.rows, grid.columns
        if rows != columns and sizes == [columns, rows]:
            order = [column * rows + row for row in range(rows) for column in range(columns)]
            raise InputError(
                f"{path}: its channels are {columns} × {rows}, and the array has {rows} rows of "
                f"{columns}. If the columns come first, give `use_channels={order}`; otherwise "
                "correct the array"
            )


def _paired(path: Path, samples: LazyArray, iq: str | None) -> LazyArray:
    """Return the samples, with real columns paired as I and Q if `iq` says how."""
    if not iq:
        return samples
    if is_complex(samples):
        raise InputError(f"{path}: its samples are complex already; leave out `iq`")
    if samples.shape[1] % (4 if iq == "twos" else 2):
        raise InputError(
            f"{path}: its {samples.shape[1]} columns do not pair up as I and Q; remove the one "
            "that holds no samples, or name the columns in a header, as in time,I0,Q0,I1,Q1"
        )
    return from_columns(samples, run_length(iq, samples.shape[1] // 2))


def _raw(path: Path, rig: Rig, channels: int | None) -> tuple[str, Stream]:
    if stream := heimdall.read(path, has_layout=bool(rig.header_bytes)):
        return f"Heimdall frames ({stream.samples})", stream
    if not (rig.dtype and channels):
        raise InputError(
            f"{path}: it is not {FORMATS}. For raw IQ, give the type and the channel count, as in "
            '`dtype="ci16"` `channels=4`, and the layout if they are not interleaved. '
            f"{raw.LAYOUTS}"
        )
    if rig.axes:
        raise InputError(f"{path}: raw IQ has no axes; leave out `axes`. {raw.LAYOUTS}")
    how, samples = raw.read_raw(path, rig, raw.sample_type(rig.dtype), channels)
    if not (rig.layout or rig.iq) and channels > 1:
        if is_complex(samples) and plausibility.is_one_stream(samples):
            raise InputError(
                f"{path}: read as interleaved, its channels look like successive samples of one "
                f'signal. {raw.LAYOUTS}. If they are interleaved, give `layout="channels-last"`'
            )
        log.info("No layout is given, so the channels are taken as interleaved. %s.", raw.LAYOUTS)
    return f"{how} ({samples})", Stream(samples)


def _oriented(
    place: str, array: LazyArray, rig: Rig, layout: str | None, channels: int | None
) -> tuple[str, LazyArray]:
    """Return a description of the array's axes, and a view of it as (snapshot, channel)."""
    if rig.axes:
        return f"axes {','.join(rig.axes)}", _with_roles(place, array, rig.roles)
    if len(array.shape) > 2:
        roles = _roles_by_size(place, array, channels)
        return f"axes {','.join(roles)}", _with_roles(place, array, roles)
    if len(array.shape) == 1:
        if not layout and channels != array.shape[0]:
            raise InputError(
                f"{place}: it has one row of {array} samples. If that is one snapshot, give "
                '`layout="channels-last"`; if it is one channel, give a file for each channel'
            )
        return "one snapshot", transposed(with_last_axis(array))
    if layout == "channels-first" or (not layout and _channels_first(place, array, channels)):
        return "channels first", transposed(array)
    return "channels last", array


def _channels_first(place: str, array: LazyArray, channels: int | None) -> bool:
    rows, columns = array.shape
    if rows != columns and channels in array.shape:
        return rows == channels
    if max(rows, columns) < LOPSIDED * min(rows, columns):
        raise InputError(
            f"{place}: its {rows} × {columns} samples could be {rows} channels "
            f'(`layout="channels-first"`) or {columns} channels (`layout="channels-last"`); '
            "give one of these"
        )
    return rows < columns


def _roles_by_size(place: str, array: LazyArray, channels: int | None) -> list[str]:
    if array.shape.count(channels) == 1:
        return ["channels" if size == channels else "snapshots" for size in array.shape]
    axes = range(len(array.shape))
    for pair in combinations(axes, 2):
        if array.shape[pair[0]] * array.shape[pair[1]] == channels:
            words = ",".join("channels" if axis in pair else "snapshots" for axis in axes)
            raise InputError(
                f"{place}: its {array} samples have no axis of {channels} channels; if two axes "
                f'make them up, such as rows and columns, give `axes="{words}"`'
            )
    more = len(array.shape) - 2
    raise InputError(
        f"{place}: its {array} samples have {len(array.shape)} axes; say what each is, as in "
        f'`axes="snapshots,channels{",0" * more}"` for one slice, or '
        f'`axes="snapshots,channels{",pool" * more}"` for all. Several axes may be channels'
    )


def _with_roles(place: str, array: LazyArray, roles: Sequence[Role]) -> LazyArray:
    """Return a (snapshot, channel) view, in which axes with the same role are merged."""
    if len(roles) != len(array.shape):
        raise InputError(
            f"{place}: its {array} samples have {len(array.shape)} axes, and `axes` names "
            f"{len(roles)}; give one word for each axis, and skip the axes of length 1"
        )
    for axis, role in enumerate(roles):
        if isinstance(role, slice):
            if max(role.stop or 0, (role.start or 0) + 1) > array.shape[axis]:
                raise InputError(
                    f"{place}: `axes` reaches past the end of an axis of {array.shape[axis]} "
                    f"entries; give an index from 0 to {array.shape[axis] - 1}, or a range within "
                    "those"
                )
            array = cropped(array, axis, role)
    # `pooled` merges the leading axes, so the channels go first, and then last.
    array = transposed(array, sorted(range(len(roles)), key=lambda k: roles[k] != "channels"))
    for _ in range(roles.count("channels") - 1):
        array = pooled(array)
    array = with_first_axis_last(array)
    while len(array.shape) > 2:
        array = pooled(array)
    return array if len(array.shape) == 2 else transposed(with_last_axis(array))
