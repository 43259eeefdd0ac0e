"""Monte Carlo simulation of adaptive LCMV beamformers, and the same beamformers on recorded data.

These names and those in `smcg_sim.plugin` and `smcg_sim.bench` are the public interface.
All else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from smcg_sim.core.errors import InputError, RunError
    from smcg_sim.plugin import register
    from smcg_sim.recordings.apply import apply
    from smcg_sim.recordings.beamformer import Beamformer, beamform
    from smcg_sim.recordings.scan import scan
    from smcg_sim.simulation.bench.tuning import tune
    from smcg_sim.simulation.reports.curves import plot
    from smcg_sim.simulation.results.file import load
    from smcg_sim.simulation.results.result import Result
    from smcg_sim.simulation.study.export import export
    from smcg_sim.simulation.study.operations import operations
    from smcg_sim.simulation.study.replay import replay
    from smcg_sim.simulation.study.runner import run
    from smcg_sim.simulation.study.scenario import Scenario

__version__ = "0.3.0"
__all__ = [
    "Beamformer",
    "InputError",
    "Result",
    "RunError",
    "Scenario",
    "apply",
    "beamform",
    "export",
    "load",
    "operations",
    "plot",
    "register",
    "replay",
    "run",
    "scan",
    "tune",
]

# Imported at first use, so that `--help` and `show` never wait for Numba.
_HOMES = {
    "Beamformer": "recordings.beamformer",
    "InputError": "core.errors",
    "Result": "simulation.results.result",
    "RunError": "core.errors",
    "Scenario": "simulation.study.scenario",
    "apply": "recordings.apply",
    "beamform": "recordings.beamformer",
    "export": "simulation.study.export",
    "load": "simulation.results.file",
    "operations": "simulation.study.operations",
    "plot": "simulation.reports.curves",
    "register": "plugin",
    "replay": "simulation.study.replay",
    "run": "simulation.study.runner",
    "scan": "recordings.scan",
    "tune": "simulation.bench.tuning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'smcg_sim' has no attribute {name!r}")
    return getattr(importlib.import_module(f"smcg_sim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
