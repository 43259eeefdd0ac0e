"""The arrays of a simulation, their names in its file, the points of its sweep, and its summary."""

from __future__ import annotations

import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from smcg_sim.core.errors import InputError, missing_extra, suggest
from smcg_sim.core.numeric import Real, linear
from smcg_sim.core.paths import Draft, as_list
from smcg_sim.figures.options import indices_of
from smcg_sim.simulation.results import statistics
from smcg_sim.simulation.results.statistics import last_tenth, steady_state

TRACE, PER_RUN = ("algorithm", "snapshot"), ("algorithm", "run")

# name -> its axes, and what it holds. Every file of every format has these, and its checksum takes
# them in this order, so a new dataset must be optional, as the metrics are.
DATASETS: dict[str, tuple[tuple[str, ...], str]] = {
    "sinr_db": (TRACE, "output SINR, mean over runs, in dB"),
    "sinr_low_db": (TRACE, "lower end of the 95% confidence interval of sinr_db"),
    "sinr_high_db": (TRACE, "upper end of the 95% confidence interval of sinr_db"),
    "update_rate": (TRACE, "share of the runs that updated"),
    "bound": (TRACE, "mean bound on the output's magnitude"),
    "optimum_sinr_db": (("snapshot",), "SINR of MVDR on the true covariance, in dB"),
    "constrained_optimum_sinr_db": (("snapshot",), "best SINR that the constraints allow, in dB"),
    "scene": (("snapshot",), "stretch with the same sources present, from 0"),
    "run_sinr_db": (PER_RUN, "each run's steady-state SINR, in dB"),
    "run_updates": (PER_RUN, "each run's number of updates"),
    "run_failed_at": (PER_RUN, "snapshot at which each run diverged, or 0"),
    "sums": (("sum_row", "snapshot"), "running sums that let more runs be added"),
}
SCALARS = ("scenario", "provenance", "format_version", "checksum")
RESERVED = {*DATASETS, *TRACE, *PER_RUN, *SCALARS, "sum_row"}
RESERVED_FOR_METRICS = {"failed_runs", "steady", "converged_after", "below_optimum_db", "runs"}
MAX_NOTEBOOK_ROWS = 100
MEANINGS = {"mse_db": "mean squared error of the output, in dB", "ber": "bit error rate"}


def datasets_with(metrics: Iterable[str]) -> dict[str, tuple[tuple[str, ...], str]]:
    """Return the axes and the description of each dataset of a result with these metrics."""
    return DATASETS | {name: (TRACE, MEANINGS.get(name, f"mean {name}")) for name in metrics}


if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from smcg_sim.core.plugins import PluginRecord
    from smcg_sim.figures.drawing import Output
    from smcg_sim.figures.tables import Table

Point = tuple[int, ...]  # an index on each sweep axis


class StoredAxis(TypedDict):
    set: str | list[str]
    values: list[float] | dict[str, float]


class StoredScenario(TypedDict):
    """A scenario as plain data, with its defaults. These are the keys that a result is read by."""

    name: str
    runs: int
    snapshots: int
    seed: int
    interferers: list[dict[str, Any]]
    algorithms: list[dict[str, Any]]  # each has a `type` and a `label`
    report_at: list[int] | None
    average: Literal["linear", "db"]
    styles: dict[str, dict[str, Any]]
    sweep: dict[str, StoredAxis]


class Provenance(TypedDict):
    """How a result was made. docs/results.md describes the keys."""

    software: dict[str, str]
    plugins: list[PluginRecord]
    periodic: list[str]
    metrics: list[str]
    identity: NotRequired[str]  # this and the next are set when it is written
    plugin_files: NotRequired[dict[str, str | None]]
    worker_software: NotRequired[list[dict[str, str]]]


class Difference(NamedTuple):
    """A difference in dB, with its 95% confidence interval. Each array has the sweep's shape."""

    mean_db: Real
    low_db: Real
    high_db: Real


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The arrays of a simulation, shaped as in the file (docs/results.md), sweep axes first."""

    scenario: StoredScenario
    provenance: Provenance
    sweep: dict[str, Real]
    sinr_db: Real
    sinr_low_db: Real
    sinr_high_db: Real
    update_rate: Real
    bound: Real
    optimum_sinr_db: Real
    constrained_optimum_sinr_db: Real  # the optimum itself where there are no further constraints
    scene: NDArray[np.int64]
    run_sinr_db: Real
    run_updates: NDArray[np.int64]
    run_failed_at: NDArray[np.int64]
    sums: Real
    metrics: dict[str, Real] = field(default_factory=dict)  # each is an attribute too

    def __getattr__(self, name: str) -> Real:
        if name not in vars(self).get("metrics", ()):
            advice = "; a scenario's `metrics` adds it" if name in MEANINGS else ""
            raise AttributeError(f"the result has no {name}{advice}")
        return self.metrics[name]

    def __repr__(self) -> str:
        axes = [f"{len(values)} × {name}" for name, values in self.sweep.items()]
        parts = [*axes, f"{self.runs} runs", f"{len(self.snapshot)} snapshots", *self.algorithm]
        return f"<Result {self.scenario['name']}: {', '.join(parts)}>"

    @property
    def average(self) -> str:
        """How the runs' SINR is averaged: "linear" or "db"."""
        return self.scenario["average"]

    @property
    def is_constrained(self) -> bool:
        """Whether the constraints have another optimum than that of any weights."""
        optima = self.optimum_sinr_db, self.constrained_optimum_sinr_db
        return not np.array_equal(*optima, equal_nan=True)

    @property
    def algorithm(self) -> list[str]:
        """The algorithms' labels."""
        return [settings["label"] for settings in self.scenario["algorithms"]]

    @property
    def snapshot(self) -> NDArray[np.int64]:
        """The numbers of the reported snapshots, counted from 1."""
        numbers = self.scenario["report_at"]
        return np.array(numbers) if numbers else np.arange(1, self.sinr_db.shape[-1] + 1)

    @property
    def runs(self) -> int:
        """The number of runs at each sweep point."""
        return int(self.run_sinr_db.shape[-1])

    def index(self, label: str) -> int:
        """Return the index of an algorithm on the algorithm axis."""
        return indices_of(self.algorithm, [label])[0]

    def summary(self) -> list[dict[str, Any]]:
        """Return the rows that `show` prints, one for each sweep point and algorithm.

        `pandas.DataFrame` accepts them.
        """
        return [
            values | row for point, values in points_of(self) for row in summary_at(self, point)
        ]

    def percentiles(self, levels: float | Sequence[float] = (5, 50, 95)) -> Real:
        """Return percentiles of the runs' steady-state SINR in dB: (sweep..., algorithm, level)."""
        wanted = np.atleast_1d(levels)
        if (
            wanted.dtype.kind not in "iuf"
            or wanted.ndim > 1
            or not all(0 <= level <= 100 for level in wanted)
        ):
            raise InputError("percentiles run from 0 to 100; write values such as 5, 50 and 95")
        # Actual runs' values: interpolating next to a failed run's −∞ would give NaN.
        return np.moveaxis(
            np.percentile(self.run_sinr_db, wanted, axis=-1, method="inverted_cdf"), 0, -1
        )

    def difference(self, first: str, second: str) -> Difference:
        """Return the first algorithm's steady-state SINR minus the second's, in dB.

        Both saw the same runs, so the interval is that of paired samples.
        """
        one, other = (self.run_sinr_db[..., self.index(label), :] for label in (first, second))
        if self.average == "db":
            with np.errstate(invalid="ignore"):
                return Difference(*statistics.interval_of(one - other))
        return Difference(*statistics.paired_ratio_db(linear(one), linear(other)))

    def to_xarray(self) -> xarray.Dataset:
        """Return the arrays as an xarray Dataset, with labelled axes."""
        try:
            import xarray
        except ImportError:
            raise missing_extra("xarray", "xarray") from None
        variables = {
            name: ((*self.sweep, *axes), dataset_of(self, name), {"long_name": meaning})
            for name, (axes, meaning) in datasets_with(self.metrics).items()
            if name != "sums"
        }
        axes = {"algorithm": self.algorithm, "snapshot": self.snapshot, "run": np.arange(self.runs)}
        return xarray.Dataset(
            variables, coords={**self.sweep, **axes}, attrs={"name": self.scenario["name"]}
        )

    def plot(
        self,
        *others: Result | str | PathLike[str],
        output: Output = (),
        ax: Axes | None = None,
        **options: Any,
    ) -> Figure:
        """Draw the result as `smcg-sim plot` does, together with any other results or their files.

        output: a .png, .pdf, .svg or .csv file to write, or a list of them.
        ax: your own axes to draw into.
        The other keywords are the command's options, as in view="ber", width=88, ylim=(0, 10),
        at={"snr_db": 10}, only=["rls"] and bands=False.
        """
        from smcg_sim.simulation.reports.curves import plot

        return plot(self, *others, output=output, ax=ax, **options)

    def table(self, **options: Any) -> Table:
        """Return the table that `smcg-sim show` prints, with its `rows` and `render("latex")`.

        The keywords are the command's options: percentiles, against, across, view, at and only.
        """
        from smcg_sim.simulation.reports.summaries import table

        return table(self, **options)

    def operations(self) -> Table:
        """Return the table that `smcg-sim ops` prints, at this result's update rates."""
        from smcg_sim.simulation.study.operations import operations

        return operations(self)

    def _repr_html_(self) -> str:
        table = self.table()
        if (more := len(table.rows) - MAX_NOTEBOOK_ROWS) > 0:
            notes = [f"And {more} more rows, which `table()` has.", *table.notes]
            table = table._replace(rows=table.rows[:MAX_NOTEBOOK_ROWS], notes=notes)
        return f"<p>{html.escape(repr(self)[1:-1])}</p>\n{table._repr_html_()}"


def dataset_of(result: Result, name: str) -> Real:
    """Return an array by its name in the file. A metric may share its name with a method."""
    return result.metrics[name] if name in result.metrics else getattr(result, name)


def points_of(
    result: Result, at: Mapping[str, float] | None = None
) -> Iterator[tuple[Point, dict[str, float]]]:
    """Yield the index and the axis values of each sweep point that has the values in `at`."""
    wanted = {name: _position(result, name, value) for name, value in (at or {}).items()}
    for point in np.ndindex(result.scene.shape[:-1]):
        indices = dict(zip(result.sweep, point, strict=True))
        if wanted.items() <= indices.items():
            yield point, {name: float(result.sweep[name][i]) for name, i in indices.items()}


def single_point(result: Result, at: Mapping[str, float]) -> Point:
    """Return the index of the one sweep point that `at` selects."""
    (point, values), *others = points_of(result, at)
    if others:
        raise InputError(
            f"the result is a sweep; choose one of its points, as in {as_keyword(values)}"
        )
    return point


def as_keyword(values: Mapping[str, float]) -> str:
    """Return the keyword `at` that selects these values, for a message."""
    pairs = ", ".join(f'"{name}": {value:g}' for name, value in values.items())
    return f"`at={{{pairs}}}`"


def _position(result: Result, name: str, value: float) -> int:
    if name not in result.sweep:
        advice = suggest(name, result.sweep) if result.sweep else "leave it out"
        raise InputError(f"the result has no sweep axis {name}; {advice}")
    values = result.sweep[name]
    nearest = int(abs(values - value).argmin())
    if not np.isclose(values[nearest], value, rtol=1e-5, atol=0):
        listed = ", ".join(f"{each:g}" for each in values)
        raise InputError(f"the sweep axis {name} has no value {value:g}; write one of: {listed}")
    return nearest


def scenario_at(scenario: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """Return a stored scenario at one sweep point. It stays plain data, so it needs no plug-in."""
    plain = {**scenario, "sweep": {}}
    draft = Draft(plain, plain)
    for name, axis in scenario["sweep"].items():
        for path in as_list(axis["set"]):
            draft.set(path, values[name])
    return dict(draft.given)


def last_scene(result: Result, point: Point) -> slice:
    """Return the snapshots of the last scene. With `report_at`, it is the last reported one."""
    if reported := result.scenario["report_at"]:
        return slice(len(reported) - 1, len(reported))
    return statistics.scenes_of(result.scene[point])[-1]


def summary_at(result: Result, point: Point) -> list[dict[str, Any]]:
    """Return the summary's row for each algorithm at one sweep point, without the axis values."""
    steady, low, high = statistics.mean_db(result.run_sinr_db[point], result.average)
    rates = result.run_updates[point].mean(axis=-1) / result.scenario["snapshots"]
    scenes = statistics.scenes_of(result.scene[point])
    last = last_scene(result, point)
    optimum = steady_state(result.constrained_optimum_sinr_db[point], last)
    rows, is_sparse = [], bool(result.scenario["report_at"])
    for k, label in enumerate(result.algorithm):
        at = (*point, k)
        trace, upper = result.sinr_db[at], result.sinr_high_db[at]
        settled = [
            None if is_sparse else statistics.is_steady(trace, upper, scene) for scene in scenes
        ]
        row = {
            "algorithm": label,
            "sinr_db": float(steady[k]),
            "sinr_low_db": float(low[k]),
            "sinr_high_db": float(high[k]),
            "optimum_sinr_db": steady_state(result.optimum_sinr_db[point], last),
            "constrained_optimum_sinr_db": optimum,
            "below_optimum_db": optimum - float(steady[k]),
            "converged_after": [
                statistics.convergence(trace, scene) if is_settled else None
                for scene, is_settled in zip(scenes, settled, strict=True)
            ],
            "update_rate": float(rates[k]),
            "failed_runs": int(np.count_nonzero(result.run_failed_at[at])),
            "steady": settled[-1],
        }
        for name, means in result.metrics.items():
            if name.endswith("_db"):
                row[name] = steady_state(means[at], last)
            else:
                row[name] = float(means[at][last_tenth(last)].mean())
        rows.append(row)
    return rows
