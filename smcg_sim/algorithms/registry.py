"""The table of algorithms by name."""

from smcg_sim.algorithms.ap import Ap, SmAp
from smcg_sim.algorithms.base import Algorithm
from smcg_sim.algorithms.baselines import Das, Smi
from smcg_sim.algorithms.cg import Cg, DsCg
from smcg_sim.algorithms.rls import Rls, SmRls
from smcg_sim.algorithms.sg import Sg, SmSg
from smcg_sim.algorithms.sm_cg import SmCg
from smcg_sim.algorithms.sm_cg_auto import SmCgAuto
from smcg_sim.settings import OneOf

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
    Das,
    Smi,
)


def name_of(kind: type[Algorithm]) -> str:
    field = kind.model_fields["type"]
    return "" if field.is_required() else str(field.default)


ALGORITHMS = {name_of(kind): kind for kind in BUILT_IN}
ANY_ALGORITHM = OneOf(
    "algorithm", ALGORITHMS, hint=" (one of your own needs --plugin FILE, or `register`)"
)
