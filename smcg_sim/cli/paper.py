from pathlib import Path

import click

from smcg_sim.cli import options


@click.command()
@click.option(
    "-o", "--output", type=options.PATH, default="paper", show_default=True, metavar="DIR"
)
@options.runs
@options.workers
@options.plugin
@options.force
def paper(output: Path, runs: str | None, workers: int | None, force: bool) -> None:
    """Make the figures and tables of Wang and de Lamare's paper, and judge its claims."""
    from smcg_sim.simulation.paper.reproduce import reproduce

    click.echo(reproduce(output, options.with_runs({}, runs), workers, force).render("table"))
    click.echo(
        f"The report, with the values behind each verdict, is {output / 'report.md'}.", err=True
    )
