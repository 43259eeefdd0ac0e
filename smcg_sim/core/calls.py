"""What every public function does first: it checks its arguments, and guards its inputs."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ParamSpec, TypeVar

from pydantic import (
    ConfigDict,
    GetPydanticSchema,
    ValidationError,
    WrapValidator,
    validate_call,
)
from pydantic_core import core_schema

from smcg_sim.core.errors import InputError
from smcg_sim.core.reads import watched

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
Kind = TypeVar("Kind")

# An argument that is checked where it is used, with a better message.
Unchecked = Annotated[Kind, GetPydanticSchema(lambda *_: core_schema.any_schema())]


def expecting(description: str) -> WrapValidator:
    """Mark an argument's type with the words for it in an error. Text never counts as a number."""

    def check(value: object, validate: Callable[[object], object]) -> object:
        try:
            valid = validate(value)
        except ValidationError:
            raise ValueError(description) from None
        if isinstance(value, str) and not isinstance(valid, str):
            raise ValueError(description)
        return valid

    return WrapValidator(check)


FileName = Unchecked[str | os.PathLike[str]]
Flag = Annotated[bool, expecting("True or False")]
Number = Annotated[float, expecting("a number")]
Overrides = Annotated[
    Mapping[str, Any] | None, expecting('a dict of values by path, as in {"desired.snr_db": 20}')
]


def public(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Check the arguments against their annotations, and let no output replace a file it reads."""
    signature = inspect.signature(function)
    checked = validate_call(config=ConfigDict(arbitrary_types_allowed=True))(function)

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        signature.bind(*arguments, **keywords)  # a call of the wrong form is Python's TypeError
        try:
            with watched():
                return checked(*arguments, **keywords)
        except ValidationError as error:
            if error.title != function.__name__:
                raise
            detail = error.errors()[0]
            place = detail["loc"][0]
            name = list(signature.parameters)[place] if isinstance(place, int) else place
            wanted = detail.get("ctx", {}).get("error") or detail["msg"].partition("should be ")[2]
            raise InputError(f"{name} must be {wanted}, not {detail['input']!r:.60}") from None

    return call
