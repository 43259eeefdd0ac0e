"""`Result`, `load` and `plot`. Importing them loads neither Numba nor matplotlib."""

from __future__ import annotations

import html
from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from smcg_sim.core.errors import InputError
from smcg_sim.core.public import returning
from smcg_sim.core.reads import watched
from smcg_sim.figures.tables import Table
from smcg_sim.simulation.reports import summaries
from smcg_sim.simulation.results import store
from smcg_sim.simulation.results.result import Point, ResultData

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from smcg_sim.figures.drawing import Output

MAX_NOTEBOOK_ROWS, MAX_RESULTS = 100, 20


class Result(ResultData):
    """The arrays of a simulation, shaped as in the file (docs/results.md), sweep axes first."""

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
        return plot(self, *others, output=output, ax=ax, **options)

    def table(self, **options: Any) -> Table:
        """Return the table that `smcg-sim show` prints, with its `rows` and `render("latex")`.

        The keywords are the command's options: percentiles, against, across, view, at and only.
        """
        return summaries.table(self, **options)

    def operations(self) -> Table:
        """Return the table that `smcg-sim ops` prints, at this result's update rates."""
        from smcg_sim.simulation.study.counts import operations

        return operations(self)

    def _repr_html_(self) -> str:
        table = self.table()
        more = len(table.rows) - MAX_NOTEBOOK_ROWS
        notes = [f"And {more} more rows, which `table()` has."] * (more > 0)
        shown = table._replace(rows=table.rows[:MAX_NOTEBOOK_ROWS], notes=[*notes, *table.notes])
        return f"<p>{html.escape(repr(self)[1:-1])}</p>\n{shown._repr_html_()}"


load = returning(Result, store.load)


@watched()
def plot(
    *results: ResultData | str | PathLike[str],
    output: Output = (),
    ax: Axes | None = None,
    **options: Any,
) -> Figure:
    """Draw one result or several, or their files. `Result.plot` describes the keywords."""
    from smcg_sim.simulation.reports.curves import plot_results

    return plot_results(_loaded(results), _cost_of, output, ax, **options)


def _loaded(results: Sequence[Any]) -> list[ResultData]:
    if len(results) == 1 and isinstance(results[0], list | tuple):
        results = results[0]
    if not 1 <= len(results) <= MAX_RESULTS:
        raise InputError(
            f"a figure takes 1 to {MAX_RESULTS} results, and {len(results)} were given"
        )
    for given in results:
        if not isinstance(given, ResultData | str | PathLike):
            raise InputError(f"give a Result or its file's path, not a {type(given).__name__}")
    return [given if isinstance(given, ResultData) else load(given) for given in results]


def _cost_of(result: ResultData, point: Point, k: int) -> tuple[float, str]:
    from smcg_sim.simulation.study.counts import stored_cost

    return stored_cost(result, point, k)
