"""Brings the scenario in a stored result up to date.

Each step finds by itself whether it applies, so a file of this release passes through unchanged.
The settings stay plain data, because a file must open without its plug-ins.
"""

import copy
from typing import cast

from smcg_sim.algorithms.migrate import (
    Stored,
    add_missing,
    migrate_algorithms,
)
from smcg_sim.core import paths
from smcg_sim.simulation.results.result import Provenance, StoredScenario

# Keys that older files lack, each with the value that means what those files meant.
ADDED_TO_SCENARIOS: Stored = {
    "report_at": None,
    "metrics": [],
    "average": "linear",
    "styles": {},
    "array": {"element": None},
    "desired": {"look_deg": None, "look_range": None, "range": None, "spread_deg": 0.0},
    "noise": {"type": "sensor", "correlation": 0.0, "gain_db": 0.0, "degrees_of_freedom": None},
    "scale_db": None,
    "bandwidth": 0.0,
    "taps": 1,
    "subbands": 1,
    "presteer": None,
    "constraints": {"reference_element": None},
    "mismatch": {
        "wavefront_deg": 0.0,
        "steering_error": 0.0,
        "scattering": {"coherent": True},
        "coupling": None,
        "perturbations": [],
    },
}
ADDED_TO_INTERFERERS: Stored = {
    "range": None,
    "spread_deg": 0.0,
    "copy_of": None,
    "presumed_error_deg": None,
    "spectrum": None,
}


def migrate(stored: Stored, provenance: Stored) -> tuple[StoredScenario, Provenance]:
    """Return a result's scenario and provenance as this release would have written them."""
    scenario, provenance = copy.deepcopy((stored, provenance))
    migrate_algorithms(scenario["algorithms"], provenance["plugins"], _other_plugins(scenario))
    add_missing(scenario, ADDED_TO_SCENARIOS)
    for group in scenario["interferers"]:
        add_missing(group, ADDED_TO_INTERFERERS)
    # Every periodic method has this key. Reports also look at how often each was solved.
    periodic = [each["label"] for each in scenario["algorithms"] if "every" in each]
    add_missing(provenance, {"metrics": [], "periodic": periodic})
    _pin_sweep(scenario, stored)
    return cast(StoredScenario, scenario), cast(Provenance, provenance)


def _other_plugins(scenario: Stored) -> list[str]:
    """Return the types of the metrics, and of the scene's noise, perturbations and waveforms."""
    sources = [scenario, scenario["desired"], *scenario["interferers"]]
    parts = [scenario.get("noise"), *scenario["mismatch"].get("perturbations", ())]
    parts += [source.get("modulation") for source in sources]
    in_the_scene = {part["type"] for part in parts if isinstance(part, dict)}
    return [*{metric["type"] for metric in scenario.get("metrics", ())}, *in_the_scene]


def _pin_sweep(scenario: Stored, stored: Stored) -> None:
    """Spell out a path with * where it would now match an added key, which was never swept."""
    for axis in scenario["sweep"].values():
        then, now = paths.swept_by(axis["set"], stored), paths.swept_by(axis["set"], scenario)
        if then != now:
            axis["set"] = list(map(paths.spell, then))
