"""Builds what the methods know of a scene: the steering vector, any geometry and any basis."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smcg_sim.arrays.manifold import Manifold
from smcg_sim.arrays.taps import frost_basis, on_centre_tap
from smcg_sim.core.numeric import Complex, Real
from smcg_sim.simulation.scene.front_end import FrontEnd, nominal_manifold

NO_GEOMETRY = Manifold()  # one object, as runs that share a manifold are solved together


class Presumed(NamedTuple):
    steering: Complex  # Tᴴa
    look_deg: float | None  # None with no geometry
    manifold: Manifold
    basis: Complex | None  # T, if there are several constraints
    response: Complex  # a, with an entry for each element and tap


def presumed_in(front_end: FrontEnd, look: Real) -> list[Presumed]:
    """Return what is presumed in each stream, or in all. Streams share what objects they can.

    `look` is the presumed azimuth and elevation, (stream or 1, 2).
    """
    columns = (column.tolist() for column in np.broadcast_arrays(front_end.band, *look.T))
    streams, azimuths = list(zip(*columns, strict=True)), defaultdict(list)
    for band, doa, up in dict.fromkeys(streams):
        azimuths[band, up].append(doa)
    found = {}
    for (band, up), doas in azimuths.items():
        manifold = replace(front_end.manifold(band), look_elevation_deg=up)
        responses = manifold(doas, up, _look_range(front_end, band))
        for doa, a in zip(doas, responses, strict=True):
            found[band, doa, up] = _presumed(front_end, band, manifold, doa, a)
    return [found[stream] for stream in streams]


def _look_range(front_end: FrontEnd, band: int) -> float:
    """Return the presumed distance of the source, in the wavelengths of a band."""
    return (front_end.settings.desired.look_range or np.inf) * front_end.carrier(band)


def _presumed(
    front_end: FrontEnd, band: int, manifold: Manifold, doa: float, a: Complex
) -> Presumed:
    """Return what is presumed in one stream, from the response a to its look direction."""
    settings, up, T = front_end.settings, manifold.look_elevation_deg, None
    distance = settings.desired.look_range or np.inf
    reference = settings.constraints.reference_element
    if settings.constraints:
        T = settings.constraints.basis(manifold, doa, up, _look_range(front_end, band))
        manifold = manifold.in_basis(T)
    if reference is not None:
        a = on_centre_tap(np.eye(1, len(a), reference, complex)[0], settings.taps)
    elif settings.is_wideband and not settings.presteers:  # the mean response over the band
        antenna = partial(nominal_manifold(settings), doa, up, distance)
        a = front_end.components(antenna, 1.0, np.zeros((1, 1)), slice(band, band + 1))[0, 0, 0]
    elif settings.taps > 1:
        a, T = on_centre_tap(a, settings.taps), frost_basis(a, settings.taps)[0]
    steering = a if T is None else a @ T.conj()
    if not settings.gives_geometry:
        return Presumed(steering, None, NO_GEOMETRY, T, a)
    return Presumed(steering, doa, manifold, T, a)
