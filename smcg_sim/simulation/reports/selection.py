"""Selects and names the algorithms that a figure or table shows, from one result or several."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from smcg_sim.core.errors import InputError, log, suggest
from smcg_sim.core.paths import Location, spell
from smcg_sim.figures.options import indices_of
from smcg_sim.figures.styles import LineStyle, line_styles_of, restyled, style_of
from smcg_sim.figures.tables import Column
from smcg_sim.simulation.results.result import Result, as_keyword, scenario_at

NON_SCENE_KEYS = ("name", "algorithms", "styles", "metrics", "report_at", "runs", "seed")
MAX_NAMED = 6


class ShownAlgorithm(NamedTuple):
    """An algorithm of one result, as a figure or table shows it."""

    result: Result
    k: int  # on the result's algorithm axis
    name: str  # as it is shown
    style: LineStyle


def names_of(results: Sequence[Result]) -> list[str]:
    """Return the scenarios' names, or numbers if two have the same name."""
    names = [result.scenario["name"] for result in results]
    distinct = len(set(names)) == len(names)
    return names if distinct else [f"result {n + 1}" for n in range(len(names))]


def shown_algorithms(
    results: Sequence[Result],
    only: Sequence[str] = (),
    restyle: Mapping[str, Mapping[str, Any]] | None = None,
) -> list[ShownAlgorithm]:
    """Return the algorithms in the order of `only`. One that several results share appears once."""
    restyle = restyle or {}
    unique: dict[str, tuple[Result, int, str]] = {}
    for result, source in zip(results, names_of(results), strict=True):
        for label in result.scenario["styles"]:
            if label not in result.algorithm:
                log.warning(
                    "styles: nothing is labelled %s; %s", label, suggest(label, result.algorithm)
                )
        for k, settings in enumerate(result.scenario["algorithms"]):
            numbers = result.run_sinr_db[..., k, :].round(6).tobytes()
            unique.setdefault(f"{settings['label']} {hash(numbers)}", (result, k, source))
    algorithms = [result.scenario["algorithms"][k] for result, k, _ in unique.values()]
    labels = [settings["label"] for settings in algorithms]
    indices_of(labels, [*only, *restyle])
    entries, repeats = [], Counter(labels)
    for (result, k, source), label, default in zip(
        unique.values(), labels, line_styles_of(algorithms), strict=True
    ):
        style = style_of(result.scenario["styles"], label) | dict(restyle.get(label, {}))
        name = style.get("label", label)
        if repeats[label] > 1:
            name += f", {source}"
        entries.append(ShownAlgorithm(result, k, name, restyled(default, style)))
    order = [n for label in dict.fromkeys(only) for n, other in enumerate(labels) if other == label]
    return [entries[n] for n in order] or entries


def names_column(entries: Sequence[ShownAlgorithm]) -> Column:
    """Return a column of the styled names. The table's rows keep the labels."""
    names = {shown.result.algorithm[shown.k]: shown.name for shown in entries}
    return Column("algorithm", lambda row: names[row["algorithm"]], left=True)


def free_axes(results: Sequence[Result], at: Mapping[str, float]) -> list[str]:
    """Return the sweep axes that `at` leaves with several values. Every result must have them."""
    values: dict[str, set[float]] = {}
    for result in results:
        for name, axis in result.sweep.items():
            values.setdefault(name, set()).update(axis.tolist())
    free = [name for name, axis in values.items() if name not in at and len(axis) > 1]
    for result, source in zip(results, names_of(results), strict=True):
        for name in (name for name in free if name not in result.sweep):
            raise InputError(
                f"{source} has no sweep axis {name}, but another result has; "
                f"choose one point, as in {as_keyword({name: min(values[name])})}"
            )
    return free


def warn_of_differences(results: Sequence[Result], at: Mapping[str, float]) -> None:
    """Warn if the results are of different scenes, and note if their random draws differ."""
    first, *others = results
    name, *other_names = names_of(results)
    point = {axis: first.sweep[axis][0] for axis in free_axes(results, at)} | dict(at)
    for result, other in zip(others, other_names, strict=True):
        found = list(_differences(_scene(first, point), _scene(result, point), ()))
        if len(found) > MAX_NAMED:
            found[MAX_NAMED:] = [f"and {len(found) - MAX_NAMED} more"]
        if found:
            log.warning("The scenarios of %s and %s differ: %s.", name, other, "; ".join(found))
        for key in ("seed", "runs"):
            ours, theirs = first.scenario[key], result.scenario[key]
            if ours != theirs:
                text = "%s and %s have different random draws: %s is %d and %d."
                log.info(text, name, other, key, ours, theirs)


def _scene(result: Result, point: Mapping[str, float]) -> dict[str, Any]:
    values = {name: float(point.get(name, axis[0])) for name, axis in result.sweep.items()}
    stored = scenario_at(result.scenario, values)
    return {key: value for key, value in stored.items() if key not in NON_SCENE_KEYS}


def _differences(first: Any, second: Any, here: Location) -> Iterator[str]:
    if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
        for key in first:
            yield from _differences(first[key], second[key], (*here, key))
    elif isinstance(first, list) and isinstance(second, list) and here == ("interferers",):
        if len(first) != len(second):
            yield f"interferers has {len(first)} and {len(second)} groups"
        for n, pair in enumerate(zip(first, second, strict=False)):
            yield from _differences(*pair, (*here, n))
    elif first != second:
        yield f"{spell(here)} is {_brief(first)} and {_brief(second)}"


def _brief(value: Any) -> str:
    text = f"{value:.12g}" if isinstance(value, float) else json.dumps(value).replace('"', "")
    return text if len(text) <= 60 else text[:57] + "..."
