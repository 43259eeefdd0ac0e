"""The commands that show a result, or an output of `apply`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smcg_sim.cli import options
from smcg_sim.cli.command import Command
from smcg_sim.core.errors import InputError

if TYPE_CHECKING:
    from smcg_sim.core.settings import Settings


def _table_options() -> list[type["Settings"]]:
    from smcg_sim.simulation.reports.summaries import TableOptions

    return [TableOptions]


def _plot_options() -> list[type["Settings"]]:
    from smcg_sim.figures.options import PlotOptions

    return [PlotOptions]


@click.command(cls=Command, settings=_table_options)
@click.argument("result", type=options.PATH)
@options.form
def show(result: Path, form: str, **given: Any) -> None:
    """Print the summary of a result."""
    from smcg_sim.recordings import applied
    from smcg_sim.simulation.reports.summaries import table
    from smcg_sim.simulation.results import file

    if applied.is_applied(result) and not any(given.values()):
        options.echo(applied.applied_table(applied.load(result)), form)
    else:
        options.echo(table(file.load(result), **given), form)


@click.command(cls=Command, settings=_plot_options)
@options.files("results", "RESULT...")
@options.output(
    "FILE",
    "A .png, .pdf or .svg file, or .csv for the numbers.  [default: a .png beside the result]",
    multiple=True,
)
@options.plugin
def plot(results: tuple[Path, ...], outputs: tuple[Path, ...], **given: Any) -> None:
    """Draw a result, or several in one figure.

    A sweep is drawn against its setting, unless --at picks one point of it. For an output of
    `apply`, the figure shows the output power, the beampattern and the Capon spectrum. For a
    wideband one, it shows spectrograms, and beampatterns against frequency.
    """
    from smcg_sim.core import hdf5
    from smcg_sim.recordings import applied
    from smcg_sim.recordings.plots import plot_applied
    from smcg_sim.recordings.writers import AUDIO_SUFFIXES
    from smcg_sim.simulation.reports.curves import plot as draw

    for path in results:
        if path.suffix.lower() in AUDIO_SUFFIXES and not hdf5.is_hdf5(path):
            raise InputError(
                f"{path}: an audio file holds no weights; run `apply` with -o "
                f"{path.with_suffix('.h5')} as well, and plot that"
            )
    recordings = [path for path in results if applied.is_applied(path)]
    view = re.sub(r"\W", "_", given["view"] or "").lower()
    parts = [*(path.stem for path in results[:3]), view]
    outputs = outputs or (results[0].with_name("_".join(filter(None, parts)) + ".png"),)
    if not recordings:
        draw(*results, output=outputs, **given)
    elif view or given["at"] or len(results) > 1:
        raise InputError(
            f"{recordings[0]} is an output of `apply`, which has one view; leave out --view and "
            "--at, and draw it alone"
        )
    else:
        plot_applied(applied.load(results[0]), outputs, **given)
    click.echo("\n".join(map(str, outputs)))
