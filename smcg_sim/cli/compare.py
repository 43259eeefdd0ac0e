"""The commands that compare methods."""

from pathlib import Path
from typing import Any

import click

from smcg_sim.cli import options
from smcg_sim.core.errors import InputError
from smcg_sim.simulation import bundled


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
@options.output("FILE", "The scenario to write.  [default: NAME_tuned.yaml]")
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
@options.scheduler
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

    output = output or Path(f"{scenario.stem}_tuned.yaml")
    with options.cluster(scheduler, workers) as where:
        options.echo(tuning.tune(scenario, output, progress=True, **where, **more).table)
    click.echo(f"The tuned scenario is in {output}.", err=True)


@click.command()
@click.argument("suite", required=False)
@options.output("DIR", "The folder to write.  [default: results/SUITE]")
@click.option(
    "--algorithm",
    "algorithms",
    multiple=True,
    metavar="NAME",
    help="Rank only this algorithm and your plug-ins. Repeat the option for several. It may be "
    "written as in a scenario: '{type: rls, forgetting: 0.99}'.",
)
@options.runs
@options.workers
@options.scheduler
@options.plugin
@options.force
def bench(
    suite: str | None,
    output: Path | None,
    algorithms: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    **more: Any,
) -> None:
    """Rank the algorithms on a suite, with their defaults and tuned. With no SUITE, list them.

    SUITE may also be a folder of your own scenarios. If it is interrupted, run the same command
    again to resume. With a further --plugin or more --runs, it computes only what is new.
    """
    if suite is None:
        for name, files in bundled.suites().items():
            click.echo(f"{name:<16}{', '.join(file.stem for file in files)}")
        return
    from smcg_sim.simulation.bench import suites

    output = output or Path("results", suites.scenarios_of(suite)[0])
    more["algorithms"] = _entrants(algorithms) if algorithms else None
    with options.cluster(scheduler, workers) as where:
        options.echo(suites.bench(suite, output, progress=True, **where, **more).table)
    click.echo(f"The leaderboard and its report, report.md, are in {output}.", err=True)


def _entrants(names: tuple[str, ...]) -> list[Any]:
    """Return the named algorithms, and every plug-in too unless one of them is named."""
    from smcg_sim.algorithms.registry import ALGORITHMS
    from smcg_sim.core.documents import parse_value
    from smcg_sim.core.usercode import is_built_in
    from smcg_sim.simulation.bench.ranges import algorithm_of

    named = [algorithm_of(parse_value(name, "--algorithm")) for name in dict.fromkeys(names)]
    plugins = [name for name, kind in ALGORITHMS.items() if not is_built_in(kind)]
    return [*named, *(plugins if all(map(is_built_in, named)) else ())]


@click.command()
@options.output("DIR", "The folder to write.", default="paper", show_default=True)
@options.runs
@options.workers
@options.plugin
@options.force
def paper(output: Path, runs: str | None, workers: int | None, force: bool) -> None:
    """Make the figures and tables of Wang and de Lamare's paper, and judge its claims."""
    from smcg_sim.simulation.paper.reproduce import reproduce

    click.echo(reproduce(output, runs, workers, force).render("table"))
    report = output / "report.md"
    click.echo(f"The report, with the values behind each verdict, is {report}.", err=True)
