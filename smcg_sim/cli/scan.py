import json
from pathlib import Path
from typing import Any

import click

from smcg_sim.cli import options, recording_options
from smcg_sim.cli.recording_options import GroupedCommand, grouped, option


@click.command(cls=GroupedCommand)
@recording_options.recordings
@grouped(
    "The scan",
    option("--elevation-deg E", "The elevation at which to scan.  [default: 0]", default="0"),
    option("--sources N", "The number of sources to find.  [default: as many as the data show]"),
    option("--subarray N", "Spatial smoothing over subarrays of N elements."),
    option("--forward-backward", "Use forward-backward averaging."),
)
@recording_options.described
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
    from smcg_sim.recordings.public import scan as scan_files
    from smcg_sim.recordings.tables import scan_tables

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
