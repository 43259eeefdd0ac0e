from pathlib import Path

import click

from smcg_sim.cli import options
from smcg_sim.errors import InputError


@click.command()
@click.argument("result", type=options.PATH)
@click.option(
    "-o",
    "--output",
    "outputs",
    type=options.PATH,
    multiple=True,
    metavar="FILE",
    help="A .png, .pdf or .svg file.  [default: a .png beside the result]",
)
@click.option(
    "--view",
    type=click.Choice(["sinr", "updates", "bound"], case_sensitive=False),
    help="What to draw.  [default: sinr]",
)
@options.at
@options.only
def plot(
    result: Path,
    outputs: tuple[Path, ...],
    view: str | None,
    at: dict[str, float],
    only: tuple[str, ...],
) -> None:
    """Draw a result.

    A sweep is drawn against its setting, unless --at picks one point of it. What `apply` wrote is
    drawn as output power, beampattern and Capon spectrum.
    """
    from smcg_sim.report import curves, patterns, style
    from smcg_sim.results import applied, store
    from smcg_sim.results.result import indices_of

    is_applied = applied.is_applied(result)
    outputs = outputs or (result.with_name(f"{result.stem}{f'_{view}' if view else ''}.png"),)
    for output in outputs:
        style.check_figure_path(output)
    if not is_applied:
        curves.plot(store.load(result), outputs, view or "sinr", at, only)
    elif view or at:
        raise InputError(
            f"{result} is from a recording, which has one view; leave out --view and --at"
        )
    else:
        recording = applied.load(result)
        patterns.plot_applied(recording, outputs, indices_of(recording.algorithm, only))
    click.echo("\n".join(map(str, outputs)))
