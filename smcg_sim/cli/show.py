from pathlib import Path

import click

from smcg_sim.cli import options
from smcg_sim.errors import InputError


@click.command()
@click.argument("result", type=options.PATH)
@options.form
@click.option(
    "--percentiles",
    metavar="LEVELS",
    help="Add percentiles of the runs' steady state, as in 5,50,95.",
)
@click.option(
    "--against", metavar="LABEL", help="Add each algorithm's paired difference from this one."
)
def show(result: Path, form: str, percentiles: str | None, against: str | None) -> None:
    """Print the summary of a result."""
    from smcg_sim.report.summaries import applied_table, result_table
    from smcg_sim.results import applied, store

    try:
        levels = [float(level) for level in (percentiles or "").replace(",", " ").split()]
    except ValueError:
        raise InputError(
            "--percentiles takes numbers with commas between them, as in 5,50,95"
        ) from None
    if applied.is_applied(result) and not (levels or against):
        table = applied_table(applied.load(result))
    else:
        table = result_table(store.load(result), levels, against)
    click.echo(table.render(form))
