"""Monte Carlo simulation of adaptive LCMV beamformers, and the same beamformers on recorded data.

These names and those in `smcg_sim.plugin` and `smcg_sim.bench` are the public interface.
All else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from smcg_sim.bench.tuning import tune
    from smcg_sim.errors import InputError, RunError
    from smcg_sim.recordings.scan import scan
    from smcg_sim.registry.plugins import register
    from smcg_sim.report.counts import operations
    from smcg_sim.report.plot import plot
    from smcg_sim.results.result import Result
    from smcg_sim.results.store import load
    from smcg_sim.scenario.model import Scenario
    from smcg_sim.simulation.replay import replay
    from smcg_sim.simulation.runner import run
    from smcg_sim.streaming.beamformer import Beamformer, beamform

__version__ = "0.2.1"
__all__ = [
    "Beamformer",
    "InputError",
    "Result",
    "RunError",
    "Scenario",
    "beamform",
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
    "Beamformer": "streaming.beamformer",
    "InputError": "errors",
    "Result": "results.result",
    "RunError": "errors",
    "Scenario": "scenario.model",
    "beamform": "streaming.beamformer",
    "load": "results.store",
    "operations": "report.counts",
    "plot": "report.plot",
    "register": "registry.plugins",
    "replay": "simulation.replay",
    "run": "simulation.runner",
    "scan": "recordings.scan",
    "tune": "bench.tuning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'smcg_sim' has no attribute {name!r}")
    return getattr(importlib.import_module(f"smcg_sim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
