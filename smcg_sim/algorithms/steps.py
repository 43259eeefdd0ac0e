"""Steps that several algorithms share."""

from smcg_sim.engine.records import Snapshot
from smcg_sim.engine.state import State
from smcg_sim.engine.vectors import Vector, anywhere, dot, norm2

PARALLEL = 1e-12  # r counts as parallel to a when ‖Πr‖² is no more than this share of ‖r‖²
LOADING_FLOOR = 1e-13  # as a share of the trace of R


def project(s: State, x: Vector) -> Vector:
    """Return Πx, the part of x that is orthogonal to a."""
    return x - dot(s.a, x) / s.a_norm2 * s.a


def constrain(s: State) -> None:
    """Move w to the nearest point at which wᴴa = γ."""
    s.w += (s.gain - dot(s.a, s.w)) / s.a_norm2 * s.a


def slide(s: State, x: Snapshot) -> None:
    """Put r into the window X in place of its oldest snapshot."""
    s.newest = s.newest + 1 if s.newest + 1 < len(s.X) else 0
    s.X[s.newest] = x.r


def loading_for_power(s: State, r: Vector) -> float:
    """Return the loading to add to R, if it follows the data and their power has risen fourfold.

    A receiver's first snapshots can be far quieter than the rest.
    """
    if s.followed == 0:
        return 0.0
    s.energy, s.taken = s.energy + norm2(r), s.taken + 1
    wanted = s.relative_loading * s.energy / (s.taken * len(r))
    added = (wanted - s.followed) * (wanted > 4 * s.followed)
    s.followed, s.loading = s.followed + added, s.loading + added
    return added


def loading_to_add(s: State, r: Vector) -> float:
    """Return the loading to add to R after one step of forgetting, to keep it above its floor.

    With none left, a dead channel or a short memory would make R singular.
    """
    s.trace = s.forgetting * s.trace + norm2(r)
    s.loading *= s.forgetting
    low = s.loading < LOADING_FLOOR * s.trace
    if not anywhere(low) or s.forgetting == 1:
        return 0.0
    added = 10 * LOADING_FLOOR * s.trace * low
    s.loading += added
    return added
