"""The settings that families of algorithms share: a bound, a loading, and limits on λ₁."""

from typing import Annotated, ClassVar

from pydantic import Field, ValidationInfo, field_validator

from smcg_sim.algorithms.bounds import BOUNDS, RateBound
from smcg_sim.core.errors import InputError
from smcg_sim.core.settings import PLUGIN_HINT, OneOf
from smcg_sim.engine.algorithm import Algorithm, Bound, Ranges
from smcg_sim.engine.records import Setup, Snapshot
from smcg_sim.engine.state import FieldValues, State
from smcg_sim.engine.vectors import abs2

ANY_BOUND = OneOf("bound", BOUNDS, hint=PLUGIN_HINT)
SIMULATED_LOADING = 100.0  # the default ℓ where the desired signal has unit power
DATA_LOADING = 4.0  # the default ℓ elsewhere, over the data's power per element
Order = Annotated[int, Field(ge=1, le=64, description="how many recent snapshots are used, L")]

NOT_ON_TAPS = (
    "cannot work on taps: it models each direction as one steering vector, but on taps a source "
    "fills several dimensions. Use sub-bands, or a method that needs no geometry, such as rls"
)


class SetMembership(Algorithm):
    """An algorithm that takes a bound δ, and by default updates when |y| > δ."""

    bound: Annotated[Bound, ANY_BOUND] = Field(
        default_factory=RateBound, description="how δ is set"
    )

    @staticmethod
    def check(s: State, x: Snapshot) -> bool:
        return abs2(x.y) > x.delta * x.delta


class Loadable(Algorithm):
    """An algorithm that takes `initial_loading`, which means the same for all, or its `loading`."""

    usual_loading: ClassVar[float]  # results store it also where another key takes its place

    loading: float | None
    initial_loading: float | None = Field(
        None, gt=0, le=1e30, description="the sum of rrᴴ starts as this multiple of σ²I"
    )

    @field_validator("initial_loading")
    @classmethod
    def _one_loading(cls, value: float | None, info: ValidationInfo) -> float | None:
        if value is not None and info.data.get("loading") not in (None, cls.usual_loading):
            raise ValueError("it takes the place of loading; keep one of the two")
        return value

    def tuning_ranges(self, knows_scale: bool = True) -> Ranges:
        if self.initial_loading is None:
            return super().tuning_ranges(knows_scale)
        ranges = dict(self.tunable)
        ranges["initial_loading"] = ranges.pop("loading")
        return ranges

    def first_diagonal(self, setup: Setup) -> float | None:
        """Return the loading that `initial_loading` asks for, in the data's units."""
        if self.initial_loading is None:
            return None
        if setup.noise_power is None:
            raise InputError(
                "initial_loading needs the noise power per element: give `noise_power`, or use "
                "loading"
            )
        return self.initial_loading * setup.noise_power


class Loaded(Loadable):
    """An algorithm whose covariance estimate starts as ℓI."""

    usual_loading = SIMULATED_LOADING
    scale_free: ClassVar[dict[str, Ranges]] = {"loading": {"relative_loading": (1e-6, 1e3)}}

    loading: float | None = Field(
        None,
        gt=0,
        description="ℓ in R(0) = ℓI; left out, it is 100, or follows data of unknown scale",
    )
    relative_loading: float | None = Field(
        None, ge=1e-9, le=1e9, description="ℓ divided by the data's mean power per element"
    )

    @field_validator("relative_loading")
    @classmethod
    def _no_other_loading(cls, value: float | None, info: ValidationInfo) -> float | None:
        for key in ("initial_loading", "loading"):
            if value is not None and info.data.get(key) is not None:
                raise ValueError(f"it takes the place of {key}; keep one of the two")
        return value

    @property
    def follows_data(self) -> bool:
        """True if no fixed loading is given."""
        return self.loading is None and self.initial_loading is None

    def loading_over_power(self, setup: Setup) -> float | None:
        """Return ℓ over the data's power per element, or None if ℓ is fixed."""
        usual = DATA_LOADING if setup.data_power and self.follows_data else None
        return self.relative_loading or usual

    def first_diagonal(self, setup: Setup) -> float:
        if share := self.loading_over_power(setup):
            # A simulation starts from the noise, and the first snapshot raises that.
            return share * (setup.data_power or setup.noise_power or 1.0)
        return super().first_diagonal(setup) or self.loading or SIMULATED_LOADING

    def init(self, setup: Setup) -> FieldValues:
        """Return the loading's fields. `followed` is the loading set by the data, or 0 if fixed."""
        loading = self.first_diagonal(setup)
        share = self.loading_over_power(setup) or 0.0
        levels = {"loading": loading, "followed": loading * (share > 0), "relative_loading": share}
        return levels | {"trace": 0.0, "energy": 0.0, "taken": 0.0}


class Clipped(SetMembership):
    """A set-membership algorithm that weights each selected snapshot by a clipped λ₁."""

    lambda_min: float = Field(0.1, ge=0, description="lower limit of λ₁")
    lambda_max: float = Field(0.999, gt=0, validate_default=True, description="upper limit of λ₁")

    @field_validator("lambda_max")
    @classmethod
    def _ordered(cls, high: float, info: ValidationInfo) -> float:
        if high < (low := info.data.get("lambda_min", 0)):
            raise ValueError(f"{high:g} is below lambda_min; write at least {low:g}")
        return high
