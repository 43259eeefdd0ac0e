"""The algorithms by name: those that come with the package, and any that are registered."""

from smcg_sim.algorithms.ap import Ap, SmAp
from smcg_sim.algorithms.avf import Avf
from smcg_sim.algorithms.base import Loadable
from smcg_sim.algorithms.baselines import Das, Smi
from smcg_sim.algorithms.cg import Cg, DsCg
from smcg_sim.algorithms.cma import Cma
from smcg_sim.algorithms.eigenspace import Eigenspace
from smcg_sim.algorithms.general_rank import GeneralRank
from smcg_sim.algorithms.meps import Meps
from smcg_sim.algorithms.mswf import Mswf
from smcg_sim.algorithms.music import MusicNulls
from smcg_sim.algorithms.reconstruction import Reconstruction
from smcg_sim.algorithms.rls import Rls, SmRls
from smcg_sim.algorithms.robust_auto.method import RobustAuto
from smcg_sim.algorithms.self_calibration import SelfCalibration
from smcg_sim.algorithms.sg import Gradient, Sg, SmSg
from smcg_sim.algorithms.shrinkage import Shrinkage
from smcg_sim.algorithms.sm_cg import SmCg
from smcg_sim.algorithms.sm_cg_auto import SmCgAuto
from smcg_sim.algorithms.taper import Taper
from smcg_sim.algorithms.trained import Lms, Nlms, TrainedRls
from smcg_sim.algorithms.worst_case import WorstCase
from smcg_sim.core.settings import PLUGIN_HINT, OneOf, name_of
from smcg_sim.engine.algorithm import Algorithm, Periodic

BUILT_IN: tuple[type[Algorithm], ...] = (
    Sg,
    SmSg,
    Ap,
    SmAp,
    Rls,
    SmRls,
    Cg,
    DsCg,
    SmCg,
    SmCgAuto,
    Lms,
    Nlms,
    TrainedRls,
    Das,
    Smi,
    WorstCase,
    Eigenspace,
    Shrinkage,
    Reconstruction,
    Meps,
    Mswf,
    Avf,
    Taper,
    GeneralRank,
    Cma,
    MusicNulls,
    SelfCalibration,
    RobustAuto,
)
ALGORITHMS = {name_of(kind): kind for kind in BUILT_IN}
ALGORITHMS["robust-capon"] = WorstCase  # two derivations of the same weights
ALGORITHMS["mvdr"] = ALGORITHMS["capon"] = Smi
ANY_ALGORITHM = OneOf("algorithm", ALGORITHMS, hint=PLUGIN_HINT)


def divergence_hint(algorithm: Algorithm) -> str:
    """Return the likely cause of divergence for this kind of algorithm, and the fix."""
    if isinstance(algorithm, Gradient | Ap):
        return "The step is probably too large for the data's power: lower `step`."
    if isinstance(algorithm, Loadable):
        return "The covariance estimate is probably near singular: raise `loading` or `forgetting`."
    if isinstance(algorithm, Periodic):
        return "Its weights were not finite: look for a singular covariance in the first snapshots."
    return "Check its settings against the data's power."
