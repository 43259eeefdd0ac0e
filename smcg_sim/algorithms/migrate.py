"""Brings the algorithms of a stored result or output up to date."""

import copy
from collections import Counter
from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError

from smcg_sim.algorithms.registry import ALGORITHMS, ANY_ALGORITHM
from smcg_sim.core.settings import canonical
from smcg_sim.core.usercode import is_built_in
from smcg_sim.engine.algorithm import Periodic

Stored = dict[str, Any]  # one of a file's JSON datasets
PLUGIN_PREFIX = "my-"  # for a plug-in whose name a built-in algorithm has now


def add_missing(section: Stored, added: Stored) -> None:
    for key, value in added.items():
        if key not in section:
            section[key] = copy.deepcopy(value)
        elif isinstance(value, dict) and section[key] is not None:
            add_missing(section[key], value)


def migrate_algorithms(
    algorithms: list[Stored], plugins: list[Stored], others: Iterable[str] = ()
) -> None:
    """Update the stored algorithms and plug-ins in place. `others` are the other parts' types."""
    _rename_plugins(algorithms, plugins, others)
    for algorithm in algorithms:
        # A key that an algorithm has gained, such as smi's `forgetting`, does nothing by default.
        for key, default in _built_in_defaults(algorithm["type"]).items():
            algorithm.setdefault(key, default)
        if issubclass(ALGORITHMS.get(algorithm["type"], object), Periodic):  # a plug-in too
            algorithm.setdefault("keep_schedule", False)


def _rename_plugins(algorithms: list[Stored], plugins: list[Stored], others: Iterable[str]) -> None:
    """Rename each plug-in algorithm that would now be taken for a built-in one. Labels stay."""
    # The records also name other kinds of plug-in, which may be called as an algorithm is.
    records = Counter(canonical(plugin["name"]) for plugin in plugins)
    records.subtract(others)
    bounds = (algorithm.get("bound") for algorithm in algorithms)
    records.subtract({str(bound.get("type")) for bound in bounds if isinstance(bound, dict)})
    for name in filter(_built_in_defaults, +records):
        for algorithm in algorithms:
            if algorithm["type"] == name:
                algorithm["type"] = PLUGIN_PREFIX + name
        plugin = next(plugin for plugin in plugins if canonical(plugin["name"]) == name)
        plugin |= {"name": PLUGIN_PREFIX + name, "former_name": name}


def _built_in_defaults(name: str) -> Stored:
    """Return the default settings of the built-in algorithm of this name, or none."""
    try:
        algorithm = ANY_ALGORITHM.choose(name)
    except ValidationError:
        return {}
    return algorithm.filled() if is_built_in(algorithm) else {}
