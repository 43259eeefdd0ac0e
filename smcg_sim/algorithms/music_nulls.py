"""Null steering at the directions that MUSIC finds."""

from typing import ClassVar

from smcg_sim.algorithms.eigenspace import Rank
from smcg_sim.algorithms.music import cosines_of, located, steer_nulls
from smcg_sim.algorithms.sectors import SectorWidth
from smcg_sim.core.numeric import Complex
from smcg_sim.engine.algorithm import Batch, Ranges
from smcg_sim.engine.records import Data
from smcg_sim.engine.stacked import unit, with_gain


class MusicNulls(Batch):
    """w ∝ (σ²I + Σ p·ddᴴ)⁻¹b, over the sources that MUSIC finds outside the signal's sector.

    b is the response of the source in the sector that is nearest to the look direction. Use it on a
    calibrated array, with a few point sources that are not coherent.

    Schmidt, "Multiple emitter location and signal parameter estimation", 1986.
    """

    vectorized = per_run_setup = needs_geometry = True
    source_count_key = "rank"
    tunable: ClassVar[Ranges] = {"sector_deg": (1.0, 20.0)}

    type: str = "music-nulls"
    sector_deg: SectorWidth = 5.0
    rank: Rank = None

    def weights(self, data: Data) -> Complex:
        a, cosines = unit(data.steering), cosines_of(data.manifold)
        w, b = a.copy(), a.copy()
        for sources, x in data.once(located, self.rank):
            runs, looks = sources.runs, data.look_deg[sources.runs]
            A, offset = cosines.responses(x), cosines.offset(x, looks)
            w[runs], b[runs] = steer_nulls(sources, A, offset, self.sector_deg, a[runs])
        return with_gain(w, b, data, self.gain)
