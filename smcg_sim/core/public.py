"""The public classes, and the functions that return them.

The layers below return plain data, such as `Result`. Each class here is a subclass that adds
figures and tables. matplotlib and Numba are imported only by the methods that need them.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Public = TypeVar("Public")


def as_public(kind: type[Public], data: object) -> Public:
    """Return an instance of a public class that shares the attributes of `data`."""
    public = object.__new__(kind)
    vars(public).update(vars(data))
    return public


def returning(
    kind: type[Public], function: Callable[Arguments, object]
) -> Callable[Arguments, Public]:
    """Return `function` with its signature and docstring, changed to return a public class."""

    @functools.wraps(function)
    def public(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Public:
        return as_public(kind, function(*arguments, **keywords))

    public.__module__ = "smcg_sim"  # where pickle looks for it, as in pool.map(smcg_sim.run, ...)
    return public
