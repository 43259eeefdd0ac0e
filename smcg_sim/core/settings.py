"""The base of every group of settings: it takes values as people type them, and explains errors."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, model_validator
from pydantic.config import JsonDict
from pydantic_core import PydanticCustomError, core_schema, to_jsonable_python

from smcg_sim.core.errors import suggest
from smcg_sim.core.explain import explain

PLUGIN_HINT = " (one of your own needs --plugin FILE, or `register`)"
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def canonical(name: object) -> str:
    """Return the standard spelling of a name: `SM_CG` and `sm cg` both become `sm-cg`."""
    return re.sub(r"[\s_\N{EN DASH}]+", "-", str(name).strip().lower())


def as_numbers(value: Any, levels: int = 2) -> Any:
    """Read text that spells a number as that number, also within lists."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range) and levels:
        return [as_numbers(item, levels - 1) for item in value]
    if isinstance(value, bool):
        return str(value).lower()  # as text, so that it is not accepted as 1 or 0
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if len(text) < 100 and NUMBER.fullmatch(text):
            return int(text) if text.lstrip("+-").isdigit() else float(text)
    return value


def problem(at: tuple[str | int, ...], *texts: str) -> ValidationError:
    """Return an error for a validator to raise, located at `at` within the value it was given."""
    return problems([(at, text) for text in texts])


def problems(found: Sequence[tuple[tuple[str | int, ...], str]]) -> ValidationError:
    """Return one error for several (location, message) pairs."""
    details: Any = [
        {
            "type": PydanticCustomError("explained", "{text}", {"text": text}),
            "loc": at,
            "input": None,
        }
        for at, text in found
    ]
    return ValidationError.from_exception_data("settings", details)


def is_plain_data(value: object) -> bool:
    """Return whether a result can store this value as JSON."""
    try:
        to_jsonable_python(value)
    except ValueError:
        return False
    return True


def not_plain_data(kind: type, key: str) -> str:
    return (
        f"the parameter {key} of {kind.__name__} cannot be stored in a result, which takes "
        "numbers, text, and lists or dicts of them. For a function, let the parameter hold its "
        "name, and look it up in your code"
    )


def option(default: Any, metavar: str, text: str, repeated: bool = False, **limits: Any) -> Any:
    """Return a field that is also an option of a command. With no `metavar`, it is a flag."""
    extra: JsonDict = {"metavar": metavar, "repeated": repeated}
    return Field(default, description=text, json_schema_extra=extra, **limits)


def known(info: ValidationInfo, name: str) -> Any:
    """Return a section of the scenario that is already validated, or None if it is not."""
    return (info.context or {}).get(name)


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
    )

    def filled(self) -> dict[str, Any]:
        """Return the settings as plain data, with every default filled in."""
        return self.model_dump(mode="json")

    def given(self) -> dict[str, Any]:
        """Return as plain data only the settings that were given."""
        return self.model_dump(mode="json", exclude_unset=True)

    @model_validator(mode="wrap")
    @classmethod
    def _as_typed(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        if isinstance(data, Mapping):
            data = cls._complete({key: cls._read(key, value) for key, value in data.items()})
        try:
            return validate(data)
        except ValidationError as error:
            raise problems(
                [(detail["loc"], explain(cls, detail)) for detail in error.errors()]
            ) from None

    @classmethod
    def _complete(cls, data: dict[str, Any]) -> dict[str, Any]:
        """Add keys whose defaults depend on other keys."""
        return data

    @classmethod
    def _read(cls, key: str, value: Any) -> Any:
        """Convert a value as people type it to what the field expects."""
        wanted = cls.model_fields[key].annotation if key in cls.model_fields else str
        if value is None and get_origin(wanted) in (list, dict):
            return [] if get_origin(wanted) is list else {}  # its items are commented out
        if wanted in (str, bool):
            return value
        for option in (wanted, *get_args(wanted)):
            if get_origin(option) is Literal:
                spellings = {canonical(choice): choice for choice in get_args(option)}
                value = spellings.get(canonical(value), value) if isinstance(value, str) else value
        return value if wanted == str | None else as_numbers(value)


def name_of(kind: type[Settings]) -> str:
    """Return the default of a class's `type` field, or nothing if it has none."""
    field = kind.model_fields["type"]
    return "" if field.is_required() else str(field.default)


class OneOf:
    """Marks a field whose `type` key chooses its class from a table. A bare name is accepted."""

    tables: ClassVar[list[Any]] = []  # of all such fields

    def __init__(
        self,
        what: str,
        table: Mapping[str, type[Settings]],
        default: str = "",
        hint: str = "",
        names: tuple[str, ...] = (),
    ) -> None:
        """`names` are further choices that have no settings, and stay text."""
        self.what, self.table, self.default, self.hint = what, table, default, hint
        self.names = names
        self.tables.append(table)

    def choose(self, data: Any, context: Any = None) -> Any:
        """Return the validated settings of the class that `data` names."""
        if isinstance(data, Settings):
            data = {"type": getattr(data, "type", None)} | data.model_dump(exclude_unset=True)
        at = () if isinstance(data, str) and self.names else ("type",)
        if isinstance(data, str):
            data = {"type": data}
        if self.default and isinstance(data, Mapping):  # {positions: ...} needs no type
            data = {"type": next((key for key in data if key in self.table), self.default), **data}
        choices = [*self.names, *self.table]
        if not isinstance(data, Mapping) or not isinstance(name := data.get("type"), str):
            raise problem((), f"write {{type: NAME, ...}} with one of: {', '.join(choices)}")
        if (plain := canonical(name).replace("-", "")) in self.names and len(data) == 1:
            return plain
        if canonical(name) not in self.table:
            advice = suggest(canonical(name), choices)
            raise problem(at, f"there is no {self.what} called {name}; {advice}{self.hint}")
        chosen = self.table[canonical(name)]
        settings = chosen.model_validate({**data, "type": canonical(name)}, context=context)
        for key, value in settings:
            if not is_plain_data(value):
                raise problem((key,), not_plain_data(chosen, key))
        return settings

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return core_schema.with_info_plain_validator_function(
            lambda data, info: self.choose(data, info.context)
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        forms: list[Any] = [{"enum": [*self.names, *self.table]}]
        for name, settings in self.table.items():
            form = handler(settings.__pydantic_core_schema__)
            named = {
                "properties": {"type": {"const": name}},
                "required": [] if name == self.default else ["type"],
            }
            forms.append({"allOf": [form, named]})
        return {"anyOf": forms}
