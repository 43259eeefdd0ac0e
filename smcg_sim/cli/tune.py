from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from smcg_sim.cli import options
from smcg_sim.core.errors import InputError


def _ranges(
    context: click.Context, option: click.Parameter, assignments: list[str]
) -> dict[str, Any]:
    ranges = {}
    for text in assignments:
        path, _, ends = text.rpartition("=")
        try:
            low, high = map(float, ends.split(":") if path else ())
        except ValueError:
            raise InputError(
                f"--parameter {text}: write PATH=LOW:HIGH, as in 'algorithms[0].step=1e-6:0.1'"
            ) from None
        ranges[path.strip()] = low, high
    return ranges


@click.command()
@click.argument("scenario", type=options.PATH)
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="The scenario to write.  [default: NAME_tuned.yaml]",
)
@click.option(
    "--parameter",
    "parameters",
    multiple=True,
    callback=_ranges,
    metavar="PATH=LOW:HIGH",
    help="Tune only this parameter, as in 'algorithms[SG].step=1e-6:0.1'. Repeat it for several.",
)
@click.option(
    "--runs",
    metavar="N",
    help="The number of runs for each candidate.  [default: the scenario's, at most 100]",
)
@options.overrides
@options.workers
@click.option("--scheduler", metavar="ADDRESS", help="Run on the dask cluster at this address.")
@options.plugin
@options.force
def tune(
    scenario: Path, output: Path | None, workers: int | None, scheduler: str | None, **more: Any
) -> None:
    """Find each algorithm's best settings, and write a scenario with them.

    It searches each algorithm's parameters for the highest SINR, on other random draws than the
    scenario's own. If it is interrupted, run the same command again to resume.
    """
    from smcg_sim.simulation.bench import tuning
    from smcg_sim.simulation.study.cluster import connected

    output = output or Path(f"{scenario.stem}_tuned.yaml")
    with connected(scheduler) if scheduler else nullcontext((None, workers)) as (executor, slots):
        more |= {"workers": workers or slots, "executor": executor}
        options.echo(tuning.tune(scenario, output, progress=True, **more).table)
    click.echo(f"The tuned scenario is in {output}.", err=True)
