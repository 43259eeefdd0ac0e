"""What an algorithm needs besides the current snapshot: symbols, earlier snapshots and memory."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from smcg_sim.core.errors import InputError
from smcg_sim.core.fingerprint import once_for_each
from smcg_sim.core.plugins import code_of
from smcg_sim.engine.algorithm import Algorithm, Batch, Footprint
from smcg_sim.engine.loop import bound_of, has_user_hooks, initial_values, is_plugin
from smcg_sim.engine.records import Setup


@dataclass
class Needs:
    """Symbols and earlier snapshots cost time or memory, so they are prepared only where needed.

    A built-in method declares them. A plug-in need not: its trial fills in what it reads.
    """

    symbols: bool | None  # None while hooks that are plain Python may yet read them
    snapshots: bool
    has_passed_trial: bool = False


_of_plugins: dict[str, Needs] = {}  # by the version of their code


@once_for_each
def needs_of(algorithm: Algorithm) -> Needs:
    """Return the record of what the algorithm needs. Each version of a plug-in has one."""
    declared = Needs(
        symbols=algorithm.reads_symbols or (None if has_user_hooks(algorithm) else False),
        snapshots=isinstance(algorithm, Batch) and algorithm.history is not None,
    )
    if not is_plugin(algorithm):
        return declared
    return _of_plugins.setdefault(code_of([algorithm, bound_of(algorithm)]).digest, declared)


def no_symbols(algorithm: Algorithm) -> InputError:
    return InputError(
        f"{algorithm.label} reads x.symbol, and a recording has no symbols; "
        "call beamform with symbols=..., or choose a blind algorithm"
    )


def footprint_of(algorithms: Sequence[Algorithm], setup: Setup, snapshots: int) -> Footprint:
    """Return the memory that these algorithms take together, in a run of so many snapshots."""
    total = Footprint()
    for method in algorithms:
        if isinstance(method, Batch):
            kept = min(method.history or snapshots, snapshots) * needs_of(method).snapshots
            own = method.working_memory(setup)
            total = total.beside(own._replace(history=kept * setup.elements))
    return total


def state_size(algorithms: Sequence[Algorithm], setup: Setup) -> int:
    """Return the number of values in all the algorithms' states, for one run."""
    size = 0
    for algorithm in algorithms:
        with suppress(InputError):  # a plug-in's trial says what is wrong with it
            ((state, _),) = initial_values(algorithm, [setup])
            size += sum(field.size for field in state.values() if isinstance(field, np.ndarray))
    return size
