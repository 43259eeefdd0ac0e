"""Figs. 3 to 9."""

from contextlib import AbstractContextManager
from pathlib import Path

from matplotlib.axes import Axes

from smcg_sim.paper import complexity
from smcg_sim.paper.estimates import Experiment
from smcg_sim.report import curves, style
from smcg_sim.results.points import points_of
from smcg_sim.results.result import Result

FORMATS = ("png", "pdf")


def draw_all(folder: Path, results: dict[int, Result], counts: complexity.Counts) -> None:
    def figure(number: int, rows: int = 1) -> AbstractContextManager[list[Axes]]:
        paths = (folder / f"fig{number}.{suffix}" for suffix in FORMATS)
        return style.drawing(*paths, rows=rows, height=3.8 if rows == 1 else 3.2)

    with figure(3, rows=2) as panels:
        for part, axes in enumerate(panels):
            _draw_cost(axes, counts, Experiment(results[6]), part)
    for number in (4, 5, 6, 9):
        with figure(number) as (axes,):
            curves.draw_traces(axes, results[number], "sinr")
            axes.set_title("δ is the printed bound, and 2δ is fitted" if number == 4 else "")
    with figure(7) as (axes,):
        curves.draw_traces(axes, results[6], "bound")
    with figure(8, rows=2) as (pidb, rate):
        _draw_sweep(pidb, results[8], "", "With PIDB, as in the paper")
        _draw_sweep(rate, results[8], " rate", "With the rate bound (its target is fitted)")


def _draw_cost(axes: Axes, counts: complexity.Counts, fig6: Experiment, part: int) -> None:
    for label, own in counts.items():
        rate, k = fig6.rate(label).value / 100, fig6.result.index(label)
        cost, entry = complexity.per_snapshot(own, rate)[:, part], curves.entry(label, rate)
        axes.loglog(complexity.SIZES, cost, gid=entry, **style.curve(k, len(cost)))
    axes.set_xticks(complexity.SIZES, map(str, complexity.SIZES))
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    operation = ("additions", "multiplications")[part]
    axes.set(xlabel="Elements, m", ylabel=f"Complex {operation} per snapshot")
    style.legend(axes, curves.LEGEND)


def _draw_sweep(axes: Axes, result: Result, tag: str, title: str) -> None:
    standard = ["SG", "AP", "RLS", "CG"]
    labels = [label for name in standard for label in (name, f"SM-{name}{tag}")]
    points = [point for point, _ in points_of(result)]
    curves.draw_sweep(axes, result, "sinr", labels, "snr_db", points)
    axes.set_title(title)
