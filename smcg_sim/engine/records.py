"""What algorithms and bounds are given. The records may gain fields, so read them by name."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from smcg_sim.arrays.manifold import Manifold
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.engine.vectors import Vector

Answer = TypeVar("Answer")


class Setup(NamedTuple):
    """What is known before the first snapshot."""

    steering: Complex  # the presumed a, of any norm
    noise_power: float | None  # σ² per element; None on recorded data unless the caller knows it
    data_power: float | None  # ‖r‖²/m of the first non-zero snapshot; None in an unscaled scene
    look_deg: float | None = None  # the presumed azimuth; None with no geometry
    manifold: Manifold = Manifold()
    solve_at: tuple[int, ...] = ()  # if any, the only snapshots at which a batch method is solved
    interferers_deg: Real | None = None  # (count, 2): presumed azimuths and elevations, if given
    is_inversion: bool = False  # whether a only selects a reference element, and is no direction

    @property
    def elements(self) -> int:
        """m, the length of the steering vector."""
        return len(self.steering)


class Snapshot(NamedTuple):
    """What a hook is given for the current snapshot."""

    r: Vector
    y: complex  # wᴴr, with the weights from before this snapshot
    delta: float  # the bound δ; NaN for an algorithm with none
    number: int  # from 1; all-zero snapshots are not counted
    symbol: complex = complex(np.nan)  # the desired source's


@dataclass
class Data:
    """What a batch method knows at one moment. Its arrays are read-only.

    For a `vectorized` method, `covariance`, `fourth_moment` and `snapshots` have a first axis of
    runs. With `per_run_setup`, so have `steering`, `look_deg` and `noise_power`, unless they are
    None. All else is the same for those runs.
    """

    covariance: Complex  # the mean of rrᴴ so far, weighted by any forgetting
    fourth_moment: Any  # the mean of ‖r‖⁴, likewise
    count: int  # of the snapshots so far
    effective_count: float  # (Σλᵏ)²/Σλ²ᵏ, which is `count` with no forgetting
    steering: Complex
    look_deg: Any  # the presumed azimuth; None with no geometry
    noise_power: Any  # σ² per element; None if it is unknown
    manifold: Manifold
    fetch_snapshots: Callable[[], Complex] | None = None  # a call shows that the method reads them
    interferers_deg: Real | None = None
    is_inversion: bool = False
    shared: dict[Any, Any] = field(default_factory=dict, repr=False)  # the cache of `once`

    @property
    def elements(self) -> int:
        """m, the length of a steering vector."""
        return self.steering.shape[-1]

    def once(self, function: Callable[..., Answer], *arguments: Any) -> Answer:
        """Return function(self, *arguments), computed once for all methods on the same data."""
        if (key := (function, *arguments)) not in self.shared:
            self.shared[key] = function(self, *arguments)
        return self.shared[key]

    @cached_property
    def snapshots(self) -> Complex:
        """The snapshots so far, (count, m), or the last `history` of them."""
        assert self.fetch_snapshots
        return self.fetch_snapshots()
