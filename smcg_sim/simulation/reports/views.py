"""The quantities that a result can show against the snapshot or a sweep."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from smcg_sim.core.errors import InputError, suggest
from smcg_sim.core.numeric import Real
from smcg_sim.figures.tables import Row
from smcg_sim.simulation.results.result import Point, Result, dataset_of, last_scene
from smcg_sim.simulation.results.statistics import last_tenth


class View(NamedTuple):
    """A quantity of a result, and how figures and tables show it."""

    key: str  # the dataset
    label: str
    form: str = ".4g"  # in tables
    sign: int = 0  # 1 if more is better, −1 if less is, and 0 if neither is known to be
    factor: float = 1  # from the dataset's unit to the figure's

    def trace(self, result: Result) -> Real:
        """Return the quantity in the figure's unit, (sweep..., algorithm, snapshot)."""
        return self.factor * dataset_of(result, self.key)


SINR = View("sinr_db", "Output SINR (dB)", ".2f", 1)
UPDATES = View("update_rate", "Update rate (%)", ".1%", -1, 100)
BOUND = View("bound", "Bound δ (desired amplitude = 1)")
METRICS = {
    "mse_db": View("mse_db", "MSE (dB)", ".2f", -1),
    "ber": View("ber", "Bit error rate", ".2e", -1),
}

SETTING_UNITS = {"_db": " (dB)", "_deg": " (degrees)", "position": " (wavelengths)"}
SETTING_LABELS = {
    "snr_db": "Input SNR (dB)",
    "inr_db": "INR (dB)",
    "elements": "Elements",
    "spacing": "Spacing (wavelengths)",
    "radius": "Radius (wavelengths)",
    "deg_per_snapshot": "Motion (degrees per snapshot)",
}


def sweep_label(name: str, path: str) -> str:
    """Return the label of the sweep axis `name`, which sets the scenario's `path`."""
    unit = next((unit for mark, unit in SETTING_UNITS.items() if mark in path), "")
    words = name.removesuffix("_db").removesuffix("_deg").replace("_", " ").capitalize()
    return SETTING_LABELS.get(path.rpartition(".")[2], words + unit)


def metric_view(key: str) -> View:
    in_db = key.endswith("_db")
    label = key.removesuffix("_db").replace("_", " ") + (" (dB)" if in_db else "")
    return METRICS.get(key) or View(key, label, ".2f" if in_db else ".4g")


def view_of(name: str, results: Sequence[Result], others: Sequence[str] = ()) -> View:
    """Return the view of this name. `others` are further valid names, for the error message."""
    views = {"sinr": SINR, "updates": UPDATES, "bound": BOUND}
    for key in (key for result in results for key in result.metrics):
        views[key] = metric_view(key)
        views.setdefault(key.removesuffix("_db"), views[key])
    word = re.sub(r"[-\s]", "_", name.lower())
    if word in ("mse", "ber") and word not in views:
        raise InputError(f"the result has no {word}; add `metrics: [{word}]` to its scenario")
    if word not in views:
        raise InputError(f"there is no view {name}; {suggest(name, [*views, *others])}")
    return views[word]


def steady_value(view: View, result: Result, at: Point, row: Row) -> float:
    """Return the steady state at the index `at`, (sweep..., algorithm), whose summary is `row`."""
    if view is not BOUND:
        return float(row[view.key])
    return float(result.bound[at][last_tenth(last_scene(result, at[:-1]))].mean())


def sinr_label(results: Sequence[Result]) -> str:
    """Return an axis label that says which SINR the summary gives."""
    if not any(result.scenario.get("report_at") for result in results):
        steady = all(row["steady"] for result in results for row in result.summary())
        return "Steady-state SINR (dB)" if steady else "Final SINR (dB)"
    last, *others = {int(result.snapshot[-1]) for result in results}
    return "Final SINR (dB)" if others else f"SINR at snapshot {last} (dB)"


def is_solved_only_when_reported(result: Result, k: int) -> bool:
    """Return whether algorithm k was solved only at `report_at`, so its rate means nothing."""
    reported = result.scenario["report_at"]
    if not reported or result.algorithm[k] not in result.provenance["periodic"]:
        return False
    # For metrics it is also solved one snapshot earlier. Its own `check` may ignore `report_at`.
    solutions = len({*reported, *(n - 1 for n in reported if n > 1 and result.metrics)})
    updates = result.run_updates[..., k, :]
    finished = result.run_failed_at[..., k, :] == 0
    return bool((updates[finished] == solutions).all())


def summary_notes(result: Result, rows: Sequence[Row]) -> list[str]:
    """Return the notes to print under these rows of a summary."""
    notes = []
    if changing := dict.fromkeys(row["algorithm"] for row in rows if row["steady"] is False):
        notes.append(
            f"No steady state for {', '.join(changing)}: the SINR is still changing at the end, "
            "so its value is only the mean of the last tenth of the snapshots. Run more "
            "snapshots."
        )
    if thinned := dict.fromkeys(
        row["algorithm"]
        for row in rows
        if is_solved_only_when_reported(result, result.index(row["algorithm"]))
    ):
        notes.append(
            f"Solved only at the reported snapshots, whatever `every` is: {', '.join(thinned)}."
        )
    if result.metrics and result.scenario.get("report_at"):
        notes.append(f"The metrics are means over only one snapshot in each of {result.runs} runs.")
    if result.average == "db":
        notes.append("The runs' SINR is averaged in dB.")
    return notes
