"""A command whose options are made from settings classes, and which names them in messages."""

import ast
import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from smcg_sim.core.settings import Settings

OTHERS = "Other options"
KEYWORD = re.compile(r"`(\w+)(?:=([^`]+))?`")


class Command(click.Command):
    """Has an option for each field that `core.settings.option` made in the classes of `settings`.

    Those take long to import, so that waits until this command is used. The values stay text, and
    an option that is left out is None or empty. In the help, a field stands under the docstring of
    the class that defines it.
    """

    def __init__(
        self, *arguments: Any, settings: Callable[[], list[type["Settings"]]], **others: Any
    ) -> None:
        super().__init__(*arguments, **others)
        self._settings: Callable[[], list[type[Settings]]] = settings
        self._titles: dict[str | None, str] = {}

    def get_params(self, context: click.Context) -> list[click.Parameter]:
        for settings in self._settings():
            for title, option in _options_of(settings):
                self.params.append(option)
                self._titles[option.name] = title
        self._settings = list
        return super().get_params(context)

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(context):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(context)):
                groups.setdefault(self._titles.get(parameter.name, OTHERS), []).append(row)
        for title in sorted(groups, key=lambda title: title == OTHERS):
            with formatter.section(title):
                formatter.write_dl(groups[title])


def _options_of(settings: type["Settings"]) -> Iterator[tuple[str, click.Option]]:
    for key, field in settings.model_fields.items():
        if not isinstance(extra := field.json_schema_extra, dict):
            continue
        flag = "--" + key.replace("_", "-")
        if extra["metavar"]:
            form: dict[str, Any] = {"metavar": extra["metavar"], "multiple": extra["repeated"]}
        else:
            form = {"is_flag": True, "default": None}
            flag += "" if field.default is False else f"/--no-{flag[2:]}"
        owners = (base for base in settings.__mro__ if key in getattr(base, "model_fields", ()))
        *_, first_owner = owners
        title = str(first_owner.__doc__).partition("\n")[0].rstrip(".")
        yield title, click.Option([flag], help=field.description, **form)


def with_options(message: str, command: click.Command) -> str:
    """Return a message with the command's options in place of Python's keywords."""
    flags: dict[str | None, str] = {}
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            spelt = parameter.opts[-1].lstrip("-").replace("-", "_")
            flags |= dict.fromkeys([spelt, parameter.name], parameter.opts[0])

    def as_option(match: re.Match[str]) -> str:
        if (flag := flags.get(match[1])) is None:
            return match[0]
        if match[2] in (None, "True"):
            return flag
        value = match[2]
        with suppress(ValueError, SyntaxError):  # a placeholder, such as N, stays as it is
            value = ast.literal_eval(value)
        if isinstance(value, dict):
            return " ".join(f"{flag} {shlex.quote(f'{k}={v}')}" for k, v in value.items())
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        return f"{flag} {shlex.quote(text)}"

    return KEYWORD.sub(as_option, message)
