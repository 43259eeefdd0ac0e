"""The commands that simulate one scenario."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smcg_sim.cli import options
from smcg_sim.cli.command import Command

if TYPE_CHECKING:
    from smcg_sim.core.settings import Settings


@click.command()
@click.argument("scenario", type=options.PATH)
@options.output("FILE", "The result file.  [default: results/NAME.h5]")
@options.runs
@options.overrides
@options.workers
@options.scheduler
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
    from smcg_sim.core.files import storable_name
    from smcg_sim.simulation.reports.summaries import result_table
    from smcg_sim.simulation.study.runner import Runner
    from smcg_sim.simulation.study.study import Study

    study = Study.to_run(scenario, overrides, runs)
    output = output or Path("results", storable_name(f"{study.scenario.name}.h5"))
    with options.cluster(scheduler, workers) as where:
        result = Runner(**where).run(study, output, force, progress=True)
    options.echo(result_table(result))
    click.echo(f"The result is in {output}.", err=True)


@click.command()
@click.argument("scenario", type=options.PATH)
@options.runs
@options.overrides
@options.workers
@options.plugin
@options.form
def ops(scenario: Path, form: str, **given: Any) -> None:
    """Count each algorithm's complex additions and multiplications.

    `check` is the cost of every snapshot, and `update` is the extra cost of one update. `total` is
    the mean cost per snapshot, at the update rate that is measured in the scenario's runs.
    """
    from smcg_sim.simulation.study.operations import operations

    options.echo(operations(scenario, progress=True, **given), form)


def _pattern_options() -> list[type["Settings"]]:
    from smcg_sim.figures.options import PatternOptions

    return [PatternOptions]


@click.command(cls=Command, settings=_pattern_options)
@click.argument("result", type=options.PATH)
@click.option(
    "--run",
    default="worst",
    show_default=True,
    metavar="N|worst|median|best",
    help="The run's number from 0, or its rank.",
)
@click.option(
    "--algorithm",
    metavar="LABEL",
    help="The algorithm whose steady-state SINR ranks the runs.  [default: the first]",
)
@options.output(
    "FILE",
    "A .png, .pdf, .svg or .csv file for the beampattern, or .h5 for all the data.",
    multiple=True,
)
@options.plugin
def replay(
    result: Path, run: str, algorithm: str | None, outputs: tuple[Path, ...], **layout: Any
) -> None:
    """Repeat one run of a result, to see its angles, snapshots, weights and beampattern."""
    from smcg_sim.core.files import check_writable
    from smcg_sim.figures import drawing
    from smcg_sim.figures.options import PatternOptions
    from smcg_sim.simulation.reports.replay import plot_replay, replay_tables
    from smcg_sim.simulation.results import file, replayed
    from smcg_sim.simulation.study.replay import replay as run_again

    stored = file.load(result)
    figures = [path for path in outputs if path.suffix.lower() not in (".h5", ".hdf5")]
    for path in outputs:
        if path in figures:
            drawing.paths_of(path)
        else:
            check_writable(path)
    shown = PatternOptions.of(**layout)  # refuses a bad option before the run
    replayed_run = run_again(stored, run, algorithm=algorithm, at=shown.at)
    index = replayed.index_of(replayed_run, shown.snapshot)
    if figures:
        plot_replay(replayed_run, figures, **layout)
    for path in set(outputs) - set(figures):
        replayed.save(replayed_run, path)
    tables = (
        table.render("table") for table in replay_tables(replayed_run, index, shown.broadside)
    )
    click.echo("\n\n".join([f"Run {replayed_run.run}, after snapshot {index + 1}", *tables]))


@click.command()
@click.argument("scenario", type=options.PATH)
@options.output("FILE", "The file to write.  [default: results/NAME_training.h5]")
@options.runs
@options.overrides
@options.plugin
@options.force
def export(scenario: Path, output: Path | None, **given: Any) -> None:
    """Write a scenario's snapshots, true covariances and optimal weights, as a training set."""
    from smcg_sim.simulation.study.export import export as write

    output = output or Path("results", f"{scenario.stem}_training.h5")
    write(scenario, output, **given)
    click.echo(f"The training set is in {output}.", err=True)


@click.command()
@options.plugin
def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from smcg_sim.simulation.study.scenario import Scenario

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    click.echo(json.dumps(dialect | Scenario.model_json_schema(), indent=1))
