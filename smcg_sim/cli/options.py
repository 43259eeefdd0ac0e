"""Options that several commands take."""

import glob
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smcg_sim.core.errors import InputError, log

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


def _point(
    context: click.Context, option: click.Parameter, assignments: Sequence[str]
) -> dict[str, float]:
    try:
        return {
            name.strip(): float(value)
            for name, _, value in (text.partition("=") for text in assignments)
        }
    except ValueError:
        raise InputError(
            "--at takes a sweep axis and one of its values, as in --at snr_db=10"
        ) from None


def _styles(
    context: click.Context, option: click.Parameter, assignments: Sequence[str]
) -> dict[str, Any]:
    styles = {}
    for text in assignments:
        if not (match := re.fullmatch(r"(.+?)=\s*(\{.*\})\s*", text, re.DOTALL)):
            raise InputError("--restyle takes a label and a style, as in 'rls={color: navy}'")
        from smcg_sim.core.documents import parse_value

        styles[match[1].strip()] = parse_value(match[2], f"--restyle {text}")
    return styles


def _limits(
    context: click.Context, option: click.Parameter, text: str | None
) -> list[float | None] | None:
    if text is None:
        return None
    try:
        low, high = (float(end) if end.strip() else None for end in re.split("[,:]", text))
    except ValueError:
        raise InputError(
            f"--{option.name} takes two ends with a comma between them, as in --{option.name} -5,20"
        ) from None
    return [low, high]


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
at = click.option(
    "--at", multiple=True, callback=_point, metavar="AXIS=VALUE", help="Fix an axis of the sweep."
)
only = click.option(
    "--only", multiple=True, metavar="LABEL", help="Show this algorithm. Repeat it for several."
)
broadside = click.option(
    "--broadside", is_flag=True, help="Show angles from broadside: 90° minus the azimuth."
)
restyle = click.option(
    "--restyle",
    multiple=True,
    callback=_styles,
    metavar="LABEL=STYLE",
    help="Change how an algorithm is drawn, as in 'rls={color: navy, label: RLS}'.",
)
PLACES = "right, below, none, best, upper-left, upper-right, lower-left or lower-right."


def layout(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of every figure, which are the fields of `report.options.Layout`."""
    ends: Any = {"metavar": "LOW,HIGH", "callback": _limits}
    for option in reversed(
        [
            click.option("--width", metavar="MM", help="The exact width: 88 for an IEEE column."),
            click.option("--height", metavar="MM", help="[default: what the legend needs]"),
            click.option("--title", metavar="TEXT", help="The title. It may hold $mathematics$."),
            click.option("--xlabel", metavar="TEXT"),
            click.option("--ylabel", metavar="TEXT"),
            click.option("--xlim", help="The x axis' limits. Either may be empty.", **ends),
            click.option("--ylim", help="The y axis' limits.", **ends),
            click.option("--logx/--no-logx", default=None, help="A logarithmic x axis."),
            click.option("--logy/--no-logy", default=None, help="A logarithmic y axis."),
            click.option("--legend", metavar="PLACE", help=PLACES),
            click.option("--style", metavar="FILE", help="A matplotlib style file, or its name."),
        ]
    ):
        command = option(command)
    return command


def echo(table: "Table", form: str = "table") -> None:
    """Print a table. Its notes go to standard error, so that it can be piped to a file."""
    click.echo(table.render(form))
    for note in table.notes:
        log.info("%s", note)


def with_runs(given: dict[str, Any], count: str | None) -> dict[str, Any]:
    return given if count is None else given | {"runs": count}
