"""Validates settings from a file or a dict, with any overrides, and places errors at their line."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import ValidationError

from smcg_sim.core import yaml_text
from smcg_sim.core.errors import InputError
from smcg_sim.core.files import safe_name
from smcg_sim.core.paths import Draft, Location, spell
from smcg_sim.core.settings import Settings
from smcg_sim.core.yaml_text import Problem, YamlError

Model = TypeVar("Model", bound=Settings)
MAX_SHOWN = 50
EXAMPLE = "the smallest scenario is `desired: {snr_db: 10}` and `algorithms: [sm-cg]`, on two lines"


@dataclass
class Document:
    """Unvalidated data, and where each part of it came from."""

    data: Any
    name: str = "scenario"
    lines: dict[Location, int] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    overridden: dict[Location, str] = field(default_factory=dict)

    @classmethod
    def from_file(cls, path: Path) -> Self:
        data, lines, problems = yaml_text.load(path)
        if not isinstance(data, dict):
            cause = "the file is empty" if data is None else "this is not a set of keys with values"
            raise InputError(f"{path}:1: {cause}; {EXAMPLE}")
        return cls({"name": safe_name(path.stem)} | data, str(path), lines, problems)

    def problem(self, location: Location, text: str) -> Problem:
        """Return a problem at the line of this location, or of its nearest parent in the file."""
        prefixes = (location[:length] for length in range(len(location), -1, -1))
        return Problem(
            next((self.lines[p] for p in prefixes if p in self.lines), 0), location, text
        )

    def refuse(self, problems: Iterable[Problem]) -> InputError:
        """Return one error that lists the problems in line order."""
        messages = list(
            dict.fromkeys(map(self._message, sorted(problems, key=lambda problem: problem.line)))
        )
        if len(messages) > MAX_SHOWN:
            messages[MAX_SHOWN:] = [f"and {len(messages) - MAX_SHOWN} more"]
        return InputError("\n".join(messages))

    def _message(self, problem: Problem) -> str:
        line, location, text = problem
        place = f"{self.name}:{line}" if line else self.name
        place = next(
            (path for at, path in self.overridden.items() if location[: len(at)] == at), place
        )
        return ": ".join(filter(None, [place, spell(location), text]))


def details(error: ValidationError) -> list[tuple[Location, str]]:
    """Return each error's location and message, without the tags of a union's members."""
    return [
        (tuple(step for step in detail["loc"] if not str(step).startswith("<")), detail["msg"])
        for detail in error.errors()
    ]


def strictly(model: type[Model], data: Any) -> Model:
    """Return the validated settings, including the checks between sections."""
    sections = [name for name in model.model_fields if name != "sweep"]
    return model.model_validate(data, context={"labels": set(), "sections": sections})


def validate(model: type[Model], source: Document, overrides: Mapping[str, Any]) -> Model:
    """Return the settings with the overrides applied, or raise one error with every problem."""
    try:
        if overrides:
            _override(model, source, overrides)
        settings = strictly(model, source.data)
    except ValidationError as error:
        source.problems += [source.problem(*detail) for detail in details(error)]
    if source.problems:
        raise source.refuse(source.problems)
    return settings


def _override(model: type[Model], source: Document, overrides: Mapping[str, Any]) -> None:
    """Apply the overrides to `source.data`, and record which keys they set."""
    # A section that is replaced whole need not be valid, nor have its plug-ins loaded.
    replaced = {key: value for key, value in overrides.items() if key in model.model_fields}
    for data in (source.data, source.data | replaced):
        with suppress(ValidationError):
            loose = model.model_validate(data)  # an override may fix an error between sections
            break
    else:
        source.overridden |= {(key,): f"`overrides` {key}" for key in replaced}
        loose = strictly(model, data)
    draft = Draft(loose.given(), loose.filled())
    for path, value in overrides.items():
        try:
            source.overridden |= dict.fromkeys(draft.set(path, value), f"`overrides` {path}")
        except InputError as error:
            source.overridden[path,] = "`overrides`"
            source.problems.append(Problem(0, (path,), str(error)))
    source.data = draft.given


def parse_value(text: str, option: str) -> Any:
    """Return an option's YAML text as plain data."""
    try:
        return yaml_text.parse(text).data
    except YamlError as error:
        raise InputError(f"{option}: {error.text}") from None


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read PATH=VALUE texts. A value is YAML, and an = within brackets belongs to the path."""
    overrides = {}
    for assignment in assignments:
        cuts = (
            i
            for i, c in enumerate(assignment)
            if c == "=" and assignment.count("[", 0, i) <= assignment.count("]", 0, i)
        )
        if (cut := next(cuts, None)) is None:
            raise InputError(f"--set {assignment}: write PATH=VALUE, as in --set desired.snr_db=20")
        overrides[assignment[:cut].strip()] = parse_value(
            assignment[cut + 1 :], f"--set {assignment}"
        )
    return overrides
