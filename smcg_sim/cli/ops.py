from pathlib import Path
from typing import Any

import click

from smcg_sim.cli import options


@click.command()
@click.argument("scenario", type=options.PATH)
@options.runs
@options.overrides
@options.workers
@options.plugin
@options.form
def ops(
    scenario: Path, runs: str | None, overrides: dict[str, Any], workers: int | None, form: str
) -> None:
    """Count each algorithm's complex additions and multiplications.

    `check` is the cost of every snapshot, and `update` is the extra cost of one update. `total` is
    the mean cost per snapshot, at the update rate that is measured in the scenario's runs.
    """
    from smcg_sim.simulation.study.counts import operations

    overrides = options.with_runs(overrides, runs)
    options.echo(operations(scenario, overrides=overrides, workers=workers, progress=True), form)
