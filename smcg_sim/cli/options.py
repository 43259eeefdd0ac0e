"""Options that several commands take."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smcg_sim.core.errors import log

if TYPE_CHECKING:
    from smcg_sim.figures.tables import Table


class UserPath(click.Path):
    """A path with ~ expanded, which the shell does not do in --output=~/x."""

    def convert(
        self, value: Any, parameter: click.Parameter | None, context: click.Context | None
    ) -> Any:
        return super().convert(os.path.expanduser(value), parameter, context)


PATH = UserPath(path_type=Path, readable=False)


def files(name: str, metavar: str) -> Callable[..., Any]:
    """Return an argument that takes one or more files, or patterns for them."""
    return click.argument(
        name, metavar=metavar, type=PATH, nargs=-1, required=True, callback=_expand_wildcards
    )


def _expand_wildcards(
    context: click.Context, argument: click.Parameter, paths: Sequence[Path]
) -> tuple[Path, ...]:
    """Replace each pattern, such as ch*.npy, by its files. The shells of Windows do not."""
    expanded: list[Path] = []
    for path in paths:
        matches = [] if os.path.lexists(path) else sorted(glob.glob(str(path)))
        expanded += [Path(match) for match in matches] or [path]
    return tuple(expanded)


def _load_plugins(context: click.Context, option: click.Parameter, paths: Sequence[Path]) -> None:
    if paths:
        from smcg_sim.core.plugins import load_plugin

        for path in paths:
            load_plugin(path)


def _overrides(
    context: click.Context, option: click.Parameter, assignments: Sequence[str]
) -> dict[str, Any]:
    if not assignments:
        return {}
    from smcg_sim.core.documents import parse_overrides

    return parse_overrides(assignments)


plugin = click.option(
    "--plugin",
    type=PATH,
    multiple=True,
    expose_value=False,
    callback=_load_plugins,
    metavar="FILE",
    help="A Python file with your own algorithms, metrics or scene parts. Repeat it for several.",
)
overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    callback=_overrides,
    metavar="PATH=VALUE",
    help="Change a setting, as in array.elements=8 or 'algorithms[*].loading=10'.",
)
runs = click.option("--runs", metavar="N", help="The number of runs, in place of the scenario's.")
workers = click.option(
    "--workers",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Threads or processes to use.  [default: one for each core]",
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on the dask cluster at this address."
)
force = click.option(
    "--force", is_flag=True, help="Compute everything again, and overwrite the output."
)
form = click.option(
    "--format",
    "form",
    type=click.Choice(["table", "csv", "json", "latex", "markdown"], case_sensitive=False),
    default="table",
    show_default=True,
)


def echo(table: "Table", form: str = "table") -> None:
    """Print a table. Its notes go to standard error, so that it can be piped to a file."""
    click.echo(table.render(form))
    for note in table.notes:
        log.info("%s", note)


def output(metavar: str, text: str, **settings: Any) -> Callable[..., Any]:
    """Return the option -o. With multiple=True, its parameter is `outputs`."""
    name = "outputs" if settings.get("multiple") else "output"
    return click.option("-o", "--output", name, type=PATH, metavar=metavar, help=text, **settings)


@contextmanager
def cluster(address: str | None, workers: int | None) -> Iterator[dict[str, Any]]:
    """Yield the keywords `workers` and `executor`, after connecting to any scheduler."""
    from smcg_sim.simulation.study.cluster import connected

    with connected(address) if address else nullcontext((None, None)) as (executor, slots):
        yield {"workers": workers or slots, "executor": executor}
