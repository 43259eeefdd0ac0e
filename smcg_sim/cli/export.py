from pathlib import Path
from typing import Any

import click

from smcg_sim.cli import options


@click.command()
@click.argument("scenario", type=options.PATH)
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="The file to write.  [default: results/NAME_training.h5]",
)
@options.runs
@options.overrides
@options.plugin
@options.force
def export(
    scenario: Path, output: Path | None, runs: str | None, overrides: dict[str, Any], force: bool
) -> None:
    """Write a scenario's snapshots, true covariances and optimal weights, as a training set."""
    from smcg_sim.simulation.study.export import export as write

    output = output or Path("results", f"{scenario.stem}_training.h5")
    write(scenario, output, overrides=options.with_runs(overrides, runs), force=force)
    click.echo(f"The training set is in {output}.", err=True)
