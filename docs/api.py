"""Prints api.md, from the docstrings of the public interface."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import smcg_sim
import smcg_sim.bench
import smcg_sim.plugin
from smcg_sim.recordings.applied import Applied
from smcg_sim.recordings.beamformer import Beamformed
from smcg_sim.recordings.scan import Scan
from smcg_sim.simulation.results.replayed import Replay
from smcg_sim.simulation.study.export import TrainingSet

HEAD = """\
# Python reference

`python docs/api.py > docs/api.md` makes this page from the docstrings. Bad input raises
`InputError`. Notices go to the `smcg_sim` logger at INFO, and warnings at WARNING.
"""


def is_ours(thing: Any) -> bool:
    return str(getattr(thing, "__module__", "")).startswith("smcg_sim")


def arguments(function: Any) -> str:
    """Return the signature without annotations, which Python versions spell differently."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def prose(thing: Any) -> str:
    text = inspect.cleandoc(thing.__doc__ or "")
    text = re.sub(r"^([a-z][\w, ]*): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^(- .*\n(?: .*\n)*)(?=[A-Z])", r"\1\n", text, flags=re.MULTILINE)


def entries(name: str, thing: Any) -> Iterator[str]:
    called = thing if inspect.isfunction(thing) else vars(thing).get("__init__")
    has_call = (
        called is not None and called.__code__.co_filename.endswith(".py") and name != "State"
    )
    yield f"### `{name}{arguments(called) if has_call else ''}`\n\n{prose(thing)}".strip()
    if not inspect.isclass(thing):
        return
    bases = [base for base in reversed(thing.__mro__) if is_ours(base)]
    if fields := [key for base in bases for key in inspect.get_annotations(base) if key[0] != "_"]:
        yield "Attributes: " + ", ".join(f"`{key}`" for key in dict.fromkeys(fields)) + "."
    for key, member in vars(thing).items():
        function = (
            member.fget if isinstance(member, property) else getattr(member, "__func__", member)
        )
        if (
            key[0] != "_"
            and inspect.isfunction(function)
            and is_ours(function)
            and function.__doc__
            and ":meta private:" not in function.__doc__
        ):
            call = "" if isinstance(member, property) else arguments(function)
            yield f"**`.{key}{call}`** {prose(function)}".strip()


def page() -> str:
    parts, seen = [HEAD.strip()], []
    modules = [smcg_sim, smcg_sim.bench, smcg_sim.plugin]
    groups = {
        f"`{module.__name__}`": [getattr(module, name) for name in module.__all__]
        for module in modules
    }
    for title, things in (
        groups | {"What they return": [Applied, Beamformed, Replay, Scan, TrainingSet]}
    ).items():
        parts.append(f"## {title}")
        for thing in things:
            if is_ours(thing) and thing not in seen:
                seen.append(thing)
                parts += entries(thing.__name__, thing)
    return "\n\n".join(parts)


if __name__ == "__main__":
    print(page())
