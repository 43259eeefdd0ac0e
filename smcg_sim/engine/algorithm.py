"""What the engine runs: algorithms, their bounds, and batch methods."""

import unicodedata
from collections.abc import Mapping
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from smcg_sim.core.numeric import Complex
from smcg_sim.core.settings import Settings, known
from smcg_sim.engine.records import Data, Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import Vector, norm2, outer

Forgetting = Annotated[float, Field(gt=0, le=1, description="forgetting factor λ")]
Ranges = dict[str, tuple[float, float]]


class Algorithm(Settings):
    """A recursive beamformer. Subclasses add parameters, and override `init` and the hooks.

    The state `s` holds the steering vector `a`, the weights `w`, every numeric parameter, and
    whatever `init` returns.
    """

    compiled: ClassVar[bool] = True  # with False, the hooks run as plain Python on NumPy arrays
    tunable: ClassVar[Ranges] = {}  # what `tune` searches, by key or path
    # For a key of `tunable` that is in the data's units: the key and the range that replace it
    # when the data's scale is unknown.
    scale_free: ClassVar[dict[str, Ranges]] = {}
    # The keys of `tunable` that count dimensions. On J taps they are searched J times as far.
    dimension_keys: ClassVar[tuple[str, ...]] = ()
    reads_symbols: ClassVar[bool] = False  # a plug-in need not declare that it reads x.symbol
    needs_geometry: ClassVar[bool] = False  # it then cannot run on taps; a plug-in is tested
    source_count_key: ClassVar[str] = ""  # the key, if any, that gives the number of sources

    type: str
    label: str = Field("", max_length=100, validate_default=True, description="name in results")
    gain: float = Field(1.0, ge=1e-12, le=1e12, description="γ in the constraint wᴴa = γ")

    def init(self, setup: Setup) -> FieldValues:
        """Return further fields: numbers, vectors, Hermitian matrices and lists of vectors."""
        return {}

    def tuning_ranges(self, knows_scale: bool = True) -> Ranges:
        """Return the ranges that `tune` searches: `tunable`, with `scale_free` applied.

        A key that has been given a value is searched in preference to its counterpart.
        """
        ranges = dict(self.tunable)
        given = self.model_dump(exclude_defaults=True).keys()
        for key, others in self.scale_free.items():
            if key in ranges and key not in given and (not knows_scale or given & others.keys()):
                del ranges[key]
                ranges |= others
        return ranges

    @staticmethod
    def observe(s: State, x: Snapshot) -> None:
        """Update the state. It is called for every snapshot."""

    @staticmethod
    def check(s: State, x: Snapshot) -> bool:
        """Return whether this snapshot needs an update."""
        return True

    @staticmethod
    def update(s: State, x: Snapshot) -> None:
        """Set s.w. No other hook may."""

    @field_validator("label")
    @classmethod
    def _distinct_label(cls, label: str, info: ValidationInfo) -> str:
        label = " ".join(unicodedata.normalize("NFC", label).split()) or info.data.get("type", "")
        if any(unicodedata.category(character) in ("Cc", "Cs") for character in label):
            raise ValueError("it has a character that cannot be printed; remove that")
        if (taken := known(info, "labels")) is not None:
            if label in taken:
                raise ValueError(
                    f"two algorithms are called {label}; give one `label: another name`"
                )
            taken.add(label)
        return label


class Bound(Settings):
    """No bound at all. Subclasses keep `delta` in their state `b`, beside their parameters."""

    compiled: ClassVar[bool] = True  # as for an algorithm

    type: str = "none"

    def init(self, setup: Setup, w: Vector) -> FieldValues:
        """Return the state's fields, `delta` among them, for the first weights w."""
        return {"delta": np.nan}

    @staticmethod
    def move(b: State, r: Vector, y: complex) -> None:
        """Set b.delta for this snapshot."""

    @staticmethod
    def updated(b: State, w: Vector) -> None:
        """Update the bound's state for the new weights w, after each update."""


def first_sums(m: int) -> FieldValues:
    """Return the sums that a batch method's `observe` adds to, before any snapshot."""
    return {"S": np.zeros((m, m)), "fourth": 0.0, "total": 0.0}


def only_at(method: "Periodic", setup: Setup) -> list[int]:
    """Return the only snapshots to solve at, or none if the method keeps its whole schedule."""
    if not method.keep_schedule:
        return list(setup.solve_at)
    # Only the last due solution before a report has any effect.
    due = {max(number - number % method.every, method.every) for number in setup.solve_at}
    return sorted(due) if can_skip_solutions(method) else []


def is_scheduled(s: State, x: Snapshot) -> bool:
    """Return whether this is the next of the only snapshots to solve at."""
    if x.number != s.solve_at[s.next_solve].real:
        return False
    s.next_solve += 1
    return True


class Periodic(Algorithm):
    """An algorithm that is solved every few snapshots, or only at those that are reported."""

    every: int = Field(10, ge=1, le=10**9, description="snapshots between solutions")
    keep_schedule: bool = Field(False, description="with report_at, still solve only when due")

    def init(self, setup: Setup) -> FieldValues:
        return {"solve_at": np.array([*only_at(self, setup), 0]), "next_solve": 0}

    @staticmethod
    def check(s: State, x: Snapshot) -> bool:
        return is_scheduled(s, x) if len(s.solve_at) > 1 else x.number % s.every == 0


class Footprint(NamedTuple):
    """Upper bounds on the memory of batch methods besides their states, in complex values."""

    history: int = 0  # the snapshots that are kept, for each run
    solving: int = 0  # for each run that is being solved
    grids: Mapping[object, int] = {}  # for each manifold; methods share those with the same key
    building: int = 0  # for a moment, whatever the number of runs, as while a grid is made

    def beside(self, other: "Footprint") -> "Footprint":
        """Return the footprint of both methods, which take turns to solve."""
        return Footprint(
            self.history + other.history,
            max(self.solving, other.solving),
            {**self.grids, **other.grids},
            max(self.building, other.building),
        )

    @property
    def per_manifold(self) -> int:
        return sum(self.grids.values())


class Batch(Periodic):
    """A method that is solved from all the data so far. Subclasses write `weights` in NumPy."""

    vectorized: ClassVar[bool] = False  # whether `weights` takes many runs at once
    per_run_setup: ClassVar[bool] = False  # whether those runs may differ in their look direction
    history: ClassVar[int | None] = None  # how many of the latest snapshots to keep, if not all

    forgetting: Forgetting = 1.0

    def weights(self, data: Data) -> Complex:
        """Return the weights, (m,), or (run, m) if `vectorized`. They are used unchanged."""
        raise NotImplementedError

    def working_memory(self, setup: Setup) -> Footprint:
        """Return the memory that `weights` takes."""
        return Footprint(solving=12 * setup.elements**2)

    def init(self, setup: Setup) -> FieldValues:
        return super().init(setup) | first_sums(setup.elements)

    @staticmethod
    def observe(s: State, x: Snapshot) -> None:
        """Add r to the sums. The covariance is S/total, and the fourth moment fourth/total."""
        s.S = s.forgetting * s.S + outer(x.r)
        s.fourth = s.forgetting * s.fourth + norm2(x.r) ** 2
        s.total = s.forgetting * s.total + 1


def can_skip_solutions(method: Algorithm) -> bool:
    """Return whether solutions are independent, as for a batch method with the standard hooks."""
    hooks = ("observe", "check", "update")
    return all(getattr(type(method), hook) is getattr(Batch, hook) for hook in hooks)


def with_schedule(algorithm: Algorithm, keep: bool) -> Algorithm:
    """Return a periodic method with `keep_schedule` set. Other algorithms are not changed."""
    is_periodic = isinstance(algorithm, Periodic)
    return algorithm.model_copy(update={"keep_schedule": keep}) if is_periodic else algorithm
