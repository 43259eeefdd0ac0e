"""Estimates the directions and powers of a recording's sources, and each channel's health."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smcg_sim.arrays.field_of_view import FieldOfView
from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core.errors import InputError, log
from smcg_sim.core.numeric import Complex, Indices, Mask, Real
from smcg_sim.figures.tables import Column, Table, number_column
from smcg_sim.recordings import spectra
from smcg_sim.recordings.band import Band, Feed, band_of
from smcg_sim.recordings.directions import (
    MODEL_ERROR,
    Eigenvectors,
    Sources,
    aliases,
    find_sources,
)
from smcg_sim.recordings.formats.measured import read_table
from smcg_sim.recordings.formats.reader import Recording, RecordingLike, open_recording
from smcg_sim.recordings.options import ScanOptions
from smcg_sim.recordings.request import take_options
from smcg_sim.recordings.rig import read_rig
from smcg_sim.recordings.stft import Analysis
from smcg_sim.recordings.survey import Survey, covariance_and_mean, survey
from smcg_sim.recordings.wideband_directions import (
    BinSubspaces,
    are_distinct,
    are_often_loudest,
    prominent_peaks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from smcg_sim.figures.drawing import Output

STEP_DEG, WIDEBAND_STEP_DEG = 0.05, 0.2
SPARE_CANDIDATES = 8  # wideband peaks that are examined, beyond one for each element


@dataclass(frozen=True, eq=False)
class Scan:
    """A recording's spectra, sources and channels. Powers are in dB over one squared unit."""

    azimuth_deg: Real  # (angle,), as are the next three: the physical direction, or a table's angle
    doa_deg: Real  # the same direction, with the paper's sign
    capon_db: Real
    music_db: Real  # relative to its highest peak
    peaks: Indices  # (source,): indices into the angles, the strongest source first
    channel: list[int]  # (channel,), as are the next four: its number in the file
    level_db: Real  # without the DC offset
    dc_offset: Complex
    live: Mask
    eigenvalues_db: Real  # of the live channels' covariance, the largest first
    power_db: Real  # (source,), as are the rest: its power at one element
    aliases: list[Indices]  # the other angles that fit as well, such as grating lobes
    is_constant: Mask  # whether it is mostly a constant: a carrier at 0 Hz, or a DC offset

    def sources(self) -> list[dict[str, Any]]:
        """Return a row for each direction. The rows of an ambiguous source share `source`."""
        keys = "azimuth_deg", "doa_deg", "capon_db", "music_db"
        return [
            {key: float(getattr(self, key)[place]) for key in keys}
            | {
                "power_db": float(self.power_db[k]),
                "source": k + 1,
                "ambiguous": len(others) > 0,
                "constant": bool(self.is_constant[k]),
            }
            for k, others in enumerate(self.aliases)
            for place in sorted([self.peaks[k], *others])
        ]

    def channels(self) -> list[dict[str, Any]]:
        """Return a row for each channel, with its level and DC offset."""
        columns = self.channel, self.level_db.tolist(), self.dc_offset.tolist(), self.live.tolist()
        return [
            {"channel": k, "level_db": level, "dc_real": dc.real, "dc_imag": dc.imag, "live": live}
            for k, level, dc, live in zip(*columns, strict=True)
        ]

    def plot(
        self, output: "Output" = None, *, ax: "Axes | None" = None, **options: Any
    ) -> "Figure":
        """Draw the spectra and the channels' levels, or the spectra alone on `ax`.

        The figure is saved to `output`, if given. It takes any figure's options, such as width=88.
        """
        from smcg_sim.recordings.plots import plot_scan

        return plot_scan(self, output, ax, **options)

    def __repr__(self) -> str:
        return "\n\n".join(table.render("table") for table in scan_tables(self))


def scan_tables(scan: Scan) -> list[Table]:
    sources = [
        number_column("--azimuth-deg", "azimuth_deg"),
        number_column("--doa-deg", "doa_deg"),
        number_column("power (dB)", "power_db", ".1f"),
        number_column("Capon (dB)", "capon_db", ".1f"),
        number_column("MUSIC (dB)", "music_db", ".1f"),
    ]
    if any(map(_source_note, scan.sources())):
        sources.append(Column("note", _source_note, left=True))
    channels = [
        number_column("channel", "channel", "d"),
        number_column("level (dB)", "level_db", ".1f"),
        Column("DC offset", lambda row: f"{complex(row['dc_real'], row['dc_imag']):.4g}"),
        Column("state", lambda row: "live" if row["live"] else "left out", left=True),
    ]
    return [Table(sources, scan.sources()), Table(channels, scan.channels())]


def _source_note(row: dict[str, Any]) -> str:
    notes = {
        "ambiguous": f"source {row['source']} is at one of these ambiguous directions",
        "constant": "a carrier at 0 Hz, or a DC offset",
    }
    return "; ".join(text for key, text in notes.items() if row[key])


def scan(
    recording: RecordingLike, *, rig: str | os.PathLike[str] | None = None, **options: Any
) -> Scan:
    """Find the sources' directions and powers, and measure each channel.

    recording: a file, a list of files with a channel each, or snapshots of shape (N, m).
    rig: a YAML file of options. Others are given by name, as in spacing=0.4 or remove_dc=True.
    elevation_deg: at which to scan; by default 0.
    sources: how many to find. Left out, they are counted.
    subarray, forward_backward: the subarray length for spatial smoothing, and whether to use
        forward-backward averaging.
    snapshots: the stretch to use, as "START:STOP".
    """
    chosen = take_options(ScanOptions, options, {})
    with open_recording(recording, read_rig(rig, {}, **options)) as opened:
        part = opened.part(chosen.snapshots)
        if band := band_of(Feed.of(part)):
            return _scanned_in_bins(survey(part), band, chosen)
        return _scanned(survey(part), chosen)


class Directions(NamedTuple):
    """The directions that are scanned."""

    azimuth_deg: Real  # (angle,)
    doa_deg: Real  # the same directions, with the paper's sign
    responses: Complex  # (angle, m)
    is_circular: bool  # whether they cover a full circle


def _directions(recording: Recording, elevation: float) -> Directions:
    """Return the directions to scan, from the rig's steering table or its geometry."""
    rig, m = recording.rig, recording.channels
    if rig.steering_table:
        table = read_table(Path(rig.steering_table), rig.steering_variable)
        fine = table.refined(STEP_DEG)
        responses = recording.arranged(fine.responses, str(table.path))
        return Directions(fine.angles, fine.angles, responses, table.is_circular)
    if rig.steering and "array" not in rig.model_fields_set:
        raise InputError(
            "a single steering vector does not describe other directions, so it cannot be "
            "scanned; give `array` or `spacing`"
        )
    return _directions_of_array(rig.manifold(m), elevation, STEP_DEG)


def _directions_of_array(manifold: Manifold, elevation: float, step_deg: float) -> Directions:
    """Return the directions that an array can distinguish at one elevation."""
    positions = np.asarray(manifold.positions)
    view = FieldOfView(positions)
    is_circular = view.line_deg is None
    azimuths = np.round(view.azimuths(step_deg), 6)
    doa = np.round(180 - azimuths if view.line_deg == 0 else (azimuths + 180) % 360, 6)
    if elevation and np.ptp(positions[:, 2]):
        log.info("With the paper's sign, the elevation of these sources is %g°.", -elevation)
    responses = manifold(azimuths, elevation)
    if not (is_seen := responses.any(axis=1)).any():
        raise InputError("every element faces away from that elevation; give `elevation_deg`")
    is_circular &= bool(is_seen.all())
    return Directions(azimuths[is_seen], doa[is_seen], responses[is_seen], is_circular)


def _scanned(surveyed: Survey, options: ScanOptions) -> Scan:
    recording, live = surveyed.recording, surveyed.live
    azimuths, doa, manifold, is_circular = _directions(recording, options.elevation_deg)
    manifold = manifold[:, live]
    covariance, mean = covariance_and_mean(surveyed, manifold)
    if options.subarray or options.forward_backward:
        covariance = _smoothed(covariance, surveyed, options)
    m = len(covariance)
    manifold, mean = manifold[:, :m], mean[:m]
    manifold = manifold / np.sqrt(np.mean(abs(manifold) ** 2, axis=1, keepdims=True))
    _check_count(options.sources or 1, m)

    subspace, found = find_sources(covariance, recording.snapshots, manifold, options.sources)
    rest = subspace.values[found.rank :]
    if not options.sources and recording.snapshots >= 10 * m and rest[0] > 5 * rest[-1]:
        log.info("The noise is not white, so it may hide weak sources. `sources=N` looks for more.")
    whitened = subspace.whitened(manifold)
    capon = spectra.capon_spectrum(covariance, manifold)
    values, vectors = spectra.falling_eigenpairs(covariance)
    music = spectra.music_spectrum(vectors[:, found.rank :], manifold)
    places = _at_capon_peaks(found, subspace, whitened, spectra.peaks(capon, is_circular))
    power, constant_power = _powers(subspace, found.rank, manifold[found.places], mean)
    order = np.argsort(-power)
    return _scan_of(
        surveyed,
        azimuth_deg=azimuths,
        doa_deg=doa,
        capon=capon,
        music=music,
        eigenvalues=values,
        peaks=places[order],
        power=power[order],
        aliases=[aliases(whitened, places[k], found.misfit[k], is_circular) for k in order],
        is_constant=(constant_power > power / 2)[order],
    )


def _check_count(sources: int, m: int) -> None:
    if sources >= m:
        raise InputError(
            f"{sources} sources need more than the {m} elements in use; "
            "lower `sources`, or check the channels and `subarray`"
        )


def _scanned_in_bins(surveyed: Survey, band: Band, options: ScanOptions) -> Scan:
    """Scan real samples or wideband IQ. It reads them twice more, without their DC offset."""
    recording = surveyed.centred().recording
    live = surveyed.live
    elevation = options.elevation_deg
    if options.subarray or options.forward_backward or band.rig.taps:
        raise InputError(
            "a wideband scan uses sub-bands and the whole array; leave out `taps`, `subarray` and "
            "`forward_backward`"
        )
    m = int(live.sum())
    _check_count(1, m)
    grid = _directions_of_array(band.manifold, elevation, WIDEBAND_STEP_DEG)
    azimuths, is_circular = grid.azimuth_deg, grid.is_circular

    def frames() -> Iterator[Complex]:
        analysis = Analysis(band.stft, band.bins)
        return (analysis(block[:, live]) for _, block in recording.blocks())

    def responses(k: int, places: Indices | slice = slice(None)) -> Complex:
        D = band.manifold_at(band.frequencies_hz[k])(azimuths[places], elevation)[:, live]
        return D / np.sqrt(np.mean(abs(D) ** 2, axis=1, keepdims=True))

    count = recording.snapshots // band.stft.hop
    if count < 4 * m or not surveyed.variance.any():
        raise InputError(
            f"{recording.name}: a wideband scan of {m} channels needs {4 * m * band.stft.hop} "
            "samples that vary; give a longer stretch, or lower `frame_ms` or `subbands`"
        )
    sums = np.asarray(sum(X.mT @ X.conj() for X in frames()))
    sums += spectra.FLOOR**2 * surveyed.variance.max() * np.eye(m)  # a bin may be silent
    bins = BinSubspaces(sums / count, count // 2)  # the frames overlap
    capon, music, mean_misfit = bins.spectra(responses)
    places = prominent_peaks(music, is_circular)[: (options.sources or m) + SPARE_CANDIDATES]
    A = np.array([responses(k, places) for k in range(len(sums))])
    is_new = are_distinct(A)
    places, A = places[is_new], A[:, is_new]
    is_source = bins.are_plane_waves(A, mean_misfit) | are_often_loudest(A, frames())
    chosen = np.argsort(~is_source, kind="stable")[: options.sources or is_source.sum()]
    share = len(sums) / len(band.stft.frequencies)  # powers are those within the band
    power = share * bins.powers(A[:, chosen])
    order = np.argsort(-power)
    # An alias must fit at every frequency, so join eight bins that are unevenly spaced.
    joined = np.hstack([responses(int((len(sums) - 1) * (k / 7) ** 0.5)) for k in range(8)])
    return _scan_of(
        surveyed,
        azimuth_deg=azimuths,
        doa_deg=grid.doa_deg,
        capon=share * capon,
        music=music,
        eigenvalues=spectra.falling_eigenpairs(sums.mean(axis=0) * share / count)[0],
        peaks=places[chosen[order]],
        power=power[order],
        aliases=[aliases(joined, at, MODEL_ERROR, is_circular) for at in places[chosen[order]]],
        is_constant=np.zeros(len(order), bool),
    )


def _scan_of(
    surveyed: Survey, capon: Real, music: Real, eigenvalues: Real, power: Real, **fields: Any
) -> Scan:
    """Return the spectra and the sources in dB, with the facts of each channel."""
    with np.errstate(divide="ignore"):
        return Scan(
            capon_db=10 * np.log10(capon),
            music_db=10 * np.log10(music / music.max()),
            channel=surveyed.recording.order,
            level_db=10 * np.log10(surveyed.variance),
            dc_offset=surveyed.offset,
            live=surveyed.live,
            eigenvalues_db=10 * np.log10(eigenvalues),
            power_db=10 * np.log10(power),
            **fields,
        )


def _smoothed(covariance: Complex, surveyed: Survey, options: ScanOptions) -> Complex:
    """Return the covariance after spatial smoothing and forward-backward averaging."""
    rig, m = surveyed.recording.rig, surveyed.recording.channels
    if rig.steering_table or not surveyed.live.all():
        raise InputError(
            "smoothing needs a geometry with no gap; leave out `steering_table`, and choose "
            "neighbouring live channels with `use_channels`"
        )
    size = options.subarray or m
    spectra.check_smoothing(rig.positions(m), size, options.forward_backward)
    return spectra.smoothed(covariance, size, options.forward_backward)


def _at_capon_peaks(
    found: Sources, subspace: Eigenvectors, whitened: Complex, capon_peaks: Indices
) -> Indices:
    """Move each source to its peak of Capon's spectrum, where a beamformer loses least of it.

    A source stays if it shares that peak, or fits it far worse. Coherent sources have no such peak.
    """
    if found.are_coherent or not capon_peaks.size:
        return found.places
    nearest = capon_peaks[abs(capon_peaks - found.places[:, np.newaxis]).argmin(axis=1)]
    is_alone = (nearest == nearest[:, np.newaxis]).sum(axis=1) == 1
    old, new, noise = whitened[found.places], whitened[nearest], subspace.vectors[:, found.rank :]
    fits = spectra.share_in(noise, new) < 10 * spectra.share_in(noise, old)
    is_near = abs(np.vecdot(old, new)) > 0.9
    return np.where(is_alone & fits & is_near, nearest, found.places)


def _powers(
    subspace: Eigenvectors, rank: int, responses: Complex, mean: Complex
) -> tuple[Real, Real]:
    """Return each source's power by least squares, and the part of it that is in the mean."""
    amplitude, values = subspace.noise_amplitude, subspace.values
    separating = np.linalg.pinv((responses / amplitude).T)
    excess = np.maximum(values[:rank] - values[rank:].mean(), spectra.FLOOR * values[0])
    power = abs(separating @ subspace.vectors[:, :rank]) ** 2 @ excess
    return power, abs(separating @ (mean / amplitude)) ** 2
