"""All that a plug-in needs, and the checks when it is registered. docs/plugins.md explains it."""

import difflib
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args, get_origin

from pydantic import Field

from smcg_sim.algorithms.base import SetMembership
from smcg_sim.algorithms.bounds import BOUNDS
from smcg_sim.algorithms.registry import ALGORITHMS
from smcg_sim.algorithms.steps import constrain, project
from smcg_sim.arrays.manifold import Wave
from smcg_sim.core.errors import InputError
from smcg_sim.core.settings import Settings, canonical, is_plain_data, name_of, not_plain_data
from smcg_sim.core.usercode import is_built_in
from smcg_sim.engine.algorithm import Algorithm, Batch, Bound
from smcg_sim.engine.records import Data, Setup, Snapshot
from smcg_sim.engine.stacked import eigh, inverse_factor, solve_definite
from smcg_sim.engine.state import State
from smcg_sim.engine.vectors import abs2, conj, dot, norm2, outer, solve
from smcg_sim.simulation.scene.mismatch import PERTURBATIONS, Perturbation
from smcg_sim.simulation.scene.noise import NOISES, Noise
from smcg_sim.simulation.scene.waveforms import MODULATIONS, WAVEFORMS, Waveform
from smcg_sim.simulation.study.metrics import METRICS, Metric, Outcome

__all__ = [
    "Algorithm",
    "Batch",
    "Bound",
    "Data",
    "Field",
    "Metric",
    "Noise",
    "Outcome",
    "Perturbation",
    "SetMembership",
    "Setup",
    "Snapshot",
    "State",
    "Wave",
    "Waveform",
    "abs2",
    "conj",
    "constrain",
    "dot",
    "eigh",
    "inverse_factor",
    "norm2",
    "outer",
    "project",
    "register",
    "solve",
    "solve_definite",
]
Kind = TypeVar("Kind", bound=type[Settings])
# For each base class: its table of names, the method that a plug-in must define, and its hooks.
FAMILIES: dict[Any, tuple[Any, str, list[str]]] = {
    Batch: (ALGORITHMS, "weights(self, data)", []),
    Algorithm: (ALGORITHMS, "update(s, x)", ["observe", "check"]),
    Bound: (BOUNDS, "init(self, setup, w)", ["move", "updated"]),
    Metric: (METRICS, "measure(self, x)", []),
    Perturbation: (PERTURBATIONS, "apply(self, response, wave, rng)", []),
    Noise: (NOISES, "covariance(self, positions, rng)  or  def draw(self, shape, rng)", []),
    Waveform: (WAVEFORMS, "symbols(self, count, rng)", []),
}


def register(kind: Kind) -> Kind:
    """A class decorator that makes a plug-in available by its `type` field."""
    bases = [base for base in FAMILIES if isinstance(kind, type) and issubclass(kind, base)]
    if not bases:
        raise InputError(
            f"register takes a subclass of {', '.join(base.__name__ for base in FAMILIES)}"
        )
    (table, work, hooks), name = FAMILIES[bases[0]], canonical(name_of(kind))
    if not re.fullmatch(r"[a-z][a-z0-9.+-]*", name) or (name, table) == ("none", BOUNDS):
        raise InputError(f'{kind.__name__} needs a name: add the line  type: str = "my-name"')
    is_modulation = table is WAVEFORMS and name.replace("-", "") in MODULATIONS
    if is_modulation or (name in table and is_built_in(table[name])):
        raise InputError(
            f"{name} is a built-in name; give {kind.__name__} a name of its own, as in  "
            f'type: str = "my-{name}"'
        )
    if table.get(name) in kind.__mro__[1:]:
        raise InputError(
            f"{kind.__name__} would take the place of its base class as {name}; "
            "give it a `type` of its own"
        )
    members = re.findall(r"(\w+)\(", work)
    if all(getattr(kind, member) is getattr(bases[0], member) for member in members):
        raise InputError(f"{kind.__name__} would never adapt or act: give it  def {work}")
    fields = cast(Any, kind).model_fields
    static = [key for key, member in vars(kind).items() if isinstance(member, staticmethod)]
    for hook in set(hooks) - vars(kind).keys():
        for misspelt in difflib.get_close_matches(
            hook, set(static) - {*hooks, *members}, cutoff=0.8
        ):
            raise InputError(f"{misspelt} is no hook, and would never run; did you mean {hook}?")
    if issubclass(kind, SetMembership) and fields["bound"].annotation in (int, float):
        raise InputError(f"the name bound is taken in a SetMembership; rename {kind.__name__}'s")
    for key, field in fields.items():
        default = None if field.is_required() or field.default_factory else field.default
        if _allows_functions(field.annotation) or not is_plain_data(default):
            raise InputError(not_plain_data(kind, key))
    table[name] = kind
    return kind


def _allows_functions(annotation: object) -> bool:
    is_function = Callable in (annotation, get_origin(annotation))
    return is_function or any(map(_allows_functions, get_args(annotation)))
