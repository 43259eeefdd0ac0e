from pathlib import Path
from typing import Any

import click

from smcg_sim.cli import options


@click.command()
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
@options.at
@click.option(
    "--snapshot",
    type=int,
    metavar="N",
    help="The snapshot to show, counted from 1.  [default: the last]",
)
@options.only
@click.option(
    "-o",
    "--output",
    "outputs",
    type=options.PATH,
    multiple=True,
    metavar="FILE",
    help="A .png, .pdf, .svg or .csv file for the beampattern, or .h5 for all the data.",
)
@options.layout
@options.broadside
@options.restyle
@options.plugin
def replay(
    result: Path,
    run: Any,
    algorithm: str | None,
    at: dict[str, float],
    snapshot: int | None,
    outputs: tuple[Path, ...],
    **layout: Any,
) -> None:
    """Repeat one run of a result, to see its angles, snapshots, weights and beampattern."""
    from smcg_sim.core.files import check_writable
    from smcg_sim.figures import drawing
    from smcg_sim.figures.options import AlgorithmLayout
    from smcg_sim.simulation.reports.replay import plot_replay
    from smcg_sim.simulation.reports.summaries import replay_tables
    from smcg_sim.simulation.results import replayed, store
    from smcg_sim.simulation.study.replay import replay as run_again

    stored = store.load(result)
    figures = [path for path in outputs if path.suffix.lower() not in (".h5", ".hdf5")]
    for path in outputs:
        if path in figures:
            drawing.paths_of(path)
        else:
            check_writable(path)
    AlgorithmLayout.of(**layout)  # refuses a bad option before the run
    replayed_run = run_again(stored, run, algorithm=algorithm, at=at)
    index = replayed.index_of(replayed_run, snapshot)
    if figures:
        plot_replay(replayed_run, figures, snapshot=snapshot, **layout)
    for path in set(outputs) - set(figures):
        replayed.save(replayed_run, path)
    tables = (
        table.render("table") for table in replay_tables(replayed_run, index, layout["broadside"])
    )
    click.echo("\n\n".join([f"Run {replayed_run.run}, after snapshot {index + 1}", *tables]))
