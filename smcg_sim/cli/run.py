from contextlib import nullcontext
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
    help="The result file.  [default: results/NAME.h5]",
)
@options.runs
@options.overrides
@options.workers
@click.option("--scheduler", metavar="ADDRESS", help="Run on the dask cluster at this address.")
@options.plugin
@options.force
def run(
    scenario: Path,
    output: Path | None,
    runs: str | None,
    overrides: dict[str, Any],
    workers: int | None,
    scheduler: str | None,
    force: bool,
) -> None:
    """Simulate a scenario, and write its result.

    SCENARIO is a YAML or JSON file, or a result to run again. If it is interrupted, run the same
    command again to resume. With more --runs, it computes only the new ones.
    """
    from smcg_sim.core.files import as_path, check_writable, storable_name
    from smcg_sim.simulation.reports.summaries import result_table
    from smcg_sim.simulation.study.cluster import connected
    from smcg_sim.simulation.study.runner import Runner, study_to_run

    study = study_to_run(scenario, options.with_runs(overrides, runs))
    output = as_path(output or Path("results", storable_name(f"{study.scenario.name}.h5")))
    check_writable(output)
    with connected(scheduler) if scheduler else nullcontext((None, workers)) as (executor, slots):
        result = Runner(workers or slots, executor, progress=True).run(study, output, force)
    options.echo(result_table(result))
    click.echo(f"The result is in {output}.", err=True)
