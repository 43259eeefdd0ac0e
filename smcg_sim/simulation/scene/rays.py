"""Lists the rays of a scene. A ray is one direction that carries one stream of symbols.

A source is one ray, unless it is spread or scattered. In a wideband scene each direction has
further rays, for the further components of `prolates`. The list is the same in every run.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from smcg_sim.core.blas import one_blas_thread
from smcg_sim.core.numeric import Real
from smcg_sim.simulation.scene.mismatch import Scattering
from smcg_sim.simulation.scene.sources import Desired, Interferers


class Ray(NamedTuple):
    group: int  # 0 for the desired source, and then each group of interferers
    member: int  # of that group; for the desired source, its incoherent path
    offset_deg: float  # from the member's azimuth
    share: float  # of the source's power
    stream: tuple[int, int, int]  # the group, member and ray whose symbols it carries
    component: int = 0  # each component has its own symbols


def node_count(spread_deg: float, aperture: float) -> int:
    """Return how many rays give a spread source's covariance to about 80 dB under its power."""
    phase = 2 * np.pi * aperture * np.radians(spread_deg)  # the most, from its centre to its edge
    return 2 * int(phase / 4 + phase ** (1 / 3) + 1.5) + 1 if spread_deg else 1


@lru_cache(1024)  # every block of runs asks, and the cost is cubic in the number of nodes
def spread_nodes(spread_deg: float, aperture: float) -> tuple[Real, Real]:
    """Return the offsets and shares of Gauss-Legendre quadrature, from the centre outwards."""
    if not spread_deg:
        return np.zeros(1), np.ones(1)
    with one_blas_thread:  # so that the cached bits do not depend on the caller's threads
        nodes, weights = np.polynomial.legendre.leggauss(node_count(spread_deg, aperture))
    order = np.argsort(abs(nodes), kind="stable")
    return spread_deg * nodes[order], weights[order] / 2


def path_shares(scattering: Scattering | None) -> Real:
    """Return the desired power's share on each path that carries its own symbols."""
    if scattering is None or scattering.coherent:
        return np.ones(1)
    powers = np.append(1, np.full(scattering.paths, 10 ** (scattering.power_db / 10)))
    return powers / powers.sum()


def origin_of(group: int, member: int, interferers: Sequence[Interferers]) -> tuple[int, int]:
    """Return the group and the member whose waveform this one carries."""
    while group and (copied := interferers[group - 1].copy_of) is not None:
        if copied == "desired":
            return 0, 0
        group, member = copied + 1, member % interferers[copied].count
    return group, member


def rays_of(
    desired: Desired,
    interferers: Sequence[Interferers],
    scattering: Scattering | None,
    aperture: float,
) -> Iterator[Ray]:
    """Yield the desired source's rays, the direct one first, and then the interferers' in order."""
    members = [path_shares(scattering), *(np.ones(group.count) for group in interferers)]
    for group, (source, shares) in enumerate(zip([desired, *interferers], members, strict=True)):
        for member, share in enumerate(shares.tolist()):
            offsets, weights = spread_nodes(source.spread_deg, aperture)
            origin = origin_of(group, member, interferers)
            for k, (offset, weight) in enumerate(zip(offsets, weights, strict=True)):
                yield Ray(group, member, offset, share * weight, (*origin, k))
