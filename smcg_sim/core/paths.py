"""Paths such as `algorithms["SM-CG"].bound.scale`, as sweeps and `--set` use them."""

import copy
import re
from collections import ChainMap
from collections.abc import Iterator
from typing import Any

from smcg_sim.core.errors import InputError, suggest
from smcg_sim.core.settings import OneOf, Settings, canonical
from smcg_sim.core.usercode import is_built_in

Location = tuple[str | int, ...]
STEP = re.compile(r"""(?:^|\.)(\w+|\*)|\[\s*(?:"(.*?)"|'(.*?)'|(-?\d{1,9})|([^\]]+?))\s*\]""")


def as_list(value: object) -> list[Any]:
    """Return a setting that takes no item, one or several as a list."""
    if isinstance(value, list | tuple):
        return list(value)
    return [] if value is None else [value]


def parse(path: str) -> Location:
    """Split a path into its keys, labels and indices."""
    steps: list[str | int] = []
    position = 0
    while position < len(path) and (match := STEP.match(path, position)):
        text = match[match.lastindex or 0]
        steps.append(int(text) if match[4] else text)
        position = match.end()
    if not steps or position < len(path):
        raise InputError(
            f"{path!r} is not a path; write it as desired.snr_db, "
            'interferers[0].inr_db or algorithms["SM-CG"].eta'
        )
    return tuple(steps)


def spell(location: Location) -> str:
    """Return a location as the path that a user would write."""
    return "".join(
        f"[{step}]" if isinstance(step, int) else f".{step}" for step in location
    ).lstrip(".")


def locate(tree: Any, path: str) -> list[Location]:
    """Return the locations that a path names, in a scenario with its defaults filled in."""
    return list(_walk(tree, parse(path), ()))


def swept_by(paths: str | list[str], tree: Any) -> list[Location]:
    """Return the locations that a sweep axis with these paths sets."""
    return [location for path in as_list(paths) for location in locate(tree, path)]


def _walk(tree: Any, steps: Location, here: Location) -> Iterator[Location]:
    if not steps:
        yield here
    elif steps[0] == "*":
        yield from _walk_all(tree, steps[1:], here)
    elif isinstance(tree, list):
        index = _index(tree, steps[0], here)
        yield from _walk(tree[index], steps[1:], (*here, index))
    elif not isinstance(tree, dict):
        raise InputError(f"{spell(here)} has no parts, so no {steps[0]}; set it as a whole")
    elif steps[0] not in tree:
        raise InputError(
            f"{spell(here) or 'a scenario'} has no key {steps[0]}; {suggest(steps[0], tree)}"
        )
    else:
        yield from _walk(tree[steps[0]], steps[1:], (*here, steps[0]))


def _walk_all(tree: Any, steps: Location, here: Location) -> list[Location]:
    keys = range(len(tree)) if isinstance(tree, list) else tree if isinstance(tree, dict) else ()
    found: list[Location] = []
    reason = "it is empty; add something to it first"
    for key in keys:
        try:
            found += _walk(tree[key], steps, (*here, key))
        except InputError as error:
            reason = str(error)
    if not found:
        raise InputError(f"nothing in {spell(here) or 'the scenario'} matches: {reason}")
    return found


def _index(items: list[Any], step: str | int, here: Location) -> int:
    if isinstance(step, int) and -len(items) <= step < len(items):
        return step % len(items)
    labels = [item["label"] for item in items if isinstance(item, dict) and "label" in item]
    if isinstance(step, int) or not labels:
        advice = (
            f"write an index from 0 to {len(items) - 1}, or *" if items else "set the whole list"
        )
        raise InputError(f"{spell(here)} has no item {step}; {advice}")
    if step in labels:
        return labels.index(step)
    alike = [i for i, label in enumerate(labels) if canonical(label) == canonical(step)]
    if len(alike) == 1:
        return alike[0]
    raise InputError(f"no algorithm is labelled {step}; {suggest(step, labels)}")


def value_at(tree: Any, location: Location) -> Any:
    for step in location:
        tree = tree[step]
    return tree


class Draft:
    """Settings that are being changed, kept both as the user gave them and with all defaults.

    A key that was left out of the given settings stays out, so its default can follow other keys.
    """

    def __init__(self, given: Any, filled: Any) -> None:
        self.given, self.filled = copy.deepcopy(given), copy.deepcopy(filled)

    def set(self, path: str, value: Any) -> list[Location]:
        """Set the value at each location that the path names, and return those locations."""
        locations = locate(self.filled, path)
        for *parents, key in locations:
            given, filled = self.given, self.filled
            for step in parents:
                filled = filled[step]
                given = (
                    given.setdefault(step, copy.deepcopy(filled))
                    if isinstance(given, dict)
                    else given[step]
                )
            given[key], filled[key] = copy.deepcopy(value), copy.deepcopy(value)
            if _is_a_plugins_own(self.filled, (*parents, key)):
                continue
            if key == "type":
                _retype(given, filled)
            elif key in ("doa_deg", "inr_db", "magnitude") and isinstance(value, list):
                given.pop("count", None)  # the list's length is the count
            _expand_name(given, filled, key)
        return locations


def _kind(name: Any) -> Any:
    return ChainMap(*OneOf.tables).get(canonical(name))


def _is_a_plugins_own(tree: Any, location: Location) -> bool:
    """Return whether a location is in a key that a plug-in has added. Its name means nothing."""
    for step in location:
        kind = _kind(tree.get("type")) if isinstance(tree, dict) else None
        if kind and step in kind.model_fields:
            ours = (base for base in kind.__mro__ if is_built_in(base))
            if step not in next(ours).model_fields:
                return True
        tree = tree[step]
    return False


def _retype(given: dict[str, Any], filled: dict[str, Any]) -> None:
    """After a change of type, drop the keys that the new type lacks, and add its defaults."""
    if kind := _kind(given["type"]):
        for key in filled.keys() - kind.model_fields.keys():
            del filled[key]
            given.pop(key, None)
        for key, field in kind.model_fields.items():
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            filled.setdefault(key, default.filled() if isinstance(default, Settings) else default)


def _expand_name(given: Any, filled: Any, key: str | int) -> None:
    """Turn a bare name into {type: name} with its defaults, so that later paths can set them."""
    if (
        key in ("bound", "array", "noise", "modulation")
        and isinstance(given[key], str)
        and _kind(given[key])
    ):
        given[key], filled[key] = {"type": given[key]}, {"type": given[key]}
    if isinstance(given[key], dict) and "type" in given[key]:
        _retype(dict(given[key]), filled[key])
