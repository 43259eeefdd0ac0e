from pathlib import Path
from typing import Any

import click

from smcg_sim.cli import options
from smcg_sim.core.errors import InputError


@click.command()
@click.argument("result", type=options.PATH)
@options.form
@click.option(
    "--percentiles",
    metavar="LEVELS",
    help="Add percentiles of the runs' steady-state SINR, as in 5,50,95.",
)
@click.option(
    "--against", metavar="LABEL", help="Add each algorithm's paired difference from this one."
)
@click.option(
    "--across",
    metavar="AXIS",
    help="Make a column for each value of this sweep axis, or of `snapshot`, and mark the best in "
    "each column.",
)
@click.option(
    "--view",
    metavar="NAME",
    help="What --across shows: sinr, updates, bound or a metric's name.  [default: sinr]",
)
@options.at
@options.only
def show(result: Path, form: str, percentiles: str | None, **given: Any) -> None:
    """Print the summary of a result."""
    from smcg_sim.recordings import applied
    from smcg_sim.recordings.tables import applied_table
    from smcg_sim.simulation.reports.summaries import table
    from smcg_sim.simulation.results import store

    try:
        levels = [float(level) for level in (percentiles or "").replace(",", " ").split()]
    except ValueError:
        raise InputError(
            "--percentiles takes numbers with commas between them, as in 5,50,95"
        ) from None
    if applied.is_applied(result) and not (levels or any(given.values())):
        options.echo(applied_table(applied.load(result)), form)
    else:
        options.echo(table(store.load(result), percentiles=levels, **given), form)
