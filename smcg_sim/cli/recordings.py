"""The commands on recordings."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smcg_sim.cli import options
from smcg_sim.cli.command import Command

if TYPE_CHECKING:
    from smcg_sim.core.settings import Settings

recordings = options.files("recordings", "RECORDING...")


def _apply_options() -> list[type["Settings"]]:
    from smcg_sim.recordings.options import AdaptationOptions, AlgorithmOption, LookOptions, Stretch
    from smcg_sim.recordings.rig import Rig, Shorthands

    return [LookOptions, AlgorithmOption, AdaptationOptions, Stretch, Shorthands, Rig]


def _scan_options() -> list[type["Settings"]]:
    from smcg_sim.recordings.options import ScanOptions
    from smcg_sim.recordings.rig import RigOptions, Shorthands

    return [ScanOptions, Shorthands, RigOptions]


@click.command(cls=Command, settings=_apply_options)
@recordings
@click.option(
    "-o",
    "--output",
    "outputs",
    type=options.PATH,
    multiple=True,
    metavar="FILE",
    help="The file to write: .h5, or for real samples also .wav or .flac. Give -o twice for both. "
    " [default: results/NAME_beamformed.h5, and .wav for audio]",
)
@options.overrides
@options.plugin
@options.force
def apply(
    recordings: tuple[Path, ...], outputs: tuple[Path, ...], force: bool, **given: Any
) -> None:
    """Run algorithms on a recording: NumPy, MATLAB, HDF5, SigMF, WAV, FLAC, CSV or raw.

    Several files are the channels of one recording.
    """
    from smcg_sim.core.documents import parse_value
    from smcg_sim.recordings.applied import applied_table
    from smcg_sim.recordings.apply import apply as apply_to_file
    from smcg_sim.recordings.writers import AUDIO_SUFFIXES

    if not outputs:
        outputs = (Path("results", f"{recordings[0].stem}_beamformed.h5"),)
        if recordings[0].suffix.lower() in AUDIO_SUFFIXES and not _is_iq(given):
            outputs += (outputs[0].with_suffix(".wav"),)
    algorithms = [parse_value(text, "--algorithm") for text in given.pop("algorithm")]
    applied = apply_to_file(recordings, outputs, algorithm=algorithms, force=force, **given)
    click.echo(applied_table(applied).render("table"))
    click.echo(f"The output is in {' and '.join(map(str, outputs))}.", err=True)


def _is_iq(given: dict[str, Any]) -> bool:
    """Return whether the options pair an audio file's channels as I and Q."""
    from smcg_sim.recordings.rig import read_rig

    return bool(given["iq"] or given["overrides"].get("iq") or read_rig(given["rig"], {}).iq)


@click.command(cls=Command, settings=_scan_options)
@recordings
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="A .png, .pdf or .svg figure, or its numbers as .csv.  [default: results/NAME_scan.png]",
)
@options.form
def scan(recordings: tuple[Path, ...], output: Path | None, form: str, **given: Any) -> None:
    """Find a recording's sources, and each channel's level and DC offset."""
    from smcg_sim.core.files import check_writable
    from smcg_sim.figures.drawing import paths_of
    from smcg_sim.recordings.scan import scan as scan_files
    from smcg_sim.recordings.scan import scan_tables

    output = output or Path("results", f"{recordings[0].stem}_scan.png")
    paths_of(output)  # refuses a bad name before the scan
    found = scan_files(recordings, **given)
    check_writable(output)  # all inputs are known now
    sources, channels = scan_tables(found)
    if form == "json":
        parts = {"sources": sources.rows, "channels": json.loads(channels.render(form))}
        click.echo(json.dumps(parts, indent=1))
    else:
        click.echo("\n\n".join(table.render(form) for table in (sources, channels) if table.rows))
    if not found.sources():
        click.echo(
            "No source stands clear of the noise. Give --sources N to list the N strongest "
            "candidates.",
            err=True,
        )
    found.plot(output)
    click.echo(f"The figure is in {output}.", err=True)
