"""Figs. 3 to 9."""

from pathlib import Path

from smcg_sim.figures.charts import Axis, Chart, Series
from smcg_sim.figures.drawing import render
from smcg_sim.figures.options import PlotOptions
from smcg_sim.figures.styles import line_styles_of
from smcg_sim.simulation.paper import complexity
from smcg_sim.simulation.paper.estimates import Experiment
from smcg_sim.simulation.reports.curves import RATES_TITLE, Panel, legend_text, plot, sweep_chart
from smcg_sim.simulation.reports.selection import shown_algorithms
from smcg_sim.simulation.reports.views import SINR
from smcg_sim.simulation.results.result import Result, points_of

FORMATS = ("png", "pdf")


def draw_all(folder: Path, results: dict[int, Result], counts: complexity.Counts) -> None:
    def paths(number: int) -> list[Path]:
        return [folder / f"fig{number}.{suffix}" for suffix in FORMATS]

    costs = [_cost_chart(counts, Experiment(results[6]), part) for part in range(2)]
    render(costs, paths(3), panel_height=3.2)
    plot(results[4], output=paths(4), title="δ is the printed bound, and 2δ is fitted")
    for number in (5, 6, 9):
        plot(results[number], output=paths(number))
    plot(results[6], output=paths(7), view="bound")
    sweeps = [
        _sweep_chart(results[8], "", "With PIDB, as in the paper"),
        _sweep_chart(results[8], " rate", "With the rate bound (its target is fitted)"),
    ]
    render(sweeps, paths(8), panel_height=3.2)


def _cost_chart(counts: complexity.Counts, fig6: Experiment, part: int) -> Chart:
    """Return Fig. 3's additions (part 0) or multiplications (part 1), at Fig. 6's update rates."""
    series, sizes = [], complexity.SIZES.astype(float)
    for label, operations in counts.items():
        rate = fig6.rate(label).value / 100
        (shown,) = shown_algorithms([fig6.result], [label])
        cost = complexity.per_snapshot(operations, rate)[:, part]
        series.append(Series(label, sizes, cost, shown.style, legend=legend_text(label, rate)))
    operation = ("additions", "multiplications")[part]
    return Chart(
        series,
        Axis("Elements, m", scale="log", ticks=sizes.tolist()),
        Axis(f"Complex {operation} per snapshot", scale="log"),
        legend_title=RATES_TITLE,
    )


def _sweep_chart(result: Result, tag: str, title: str) -> Chart:
    labels = [label for name in ("SG", "AP", "RLS", "CG") for label in (name, f"SM-{name}{tag}")]
    # A panel has one algorithm of each type, which gets that type's style whatever its bound.
    algorithms = [
        shown._replace(style=line_styles_of([result.scenario["algorithms"][shown.k]])[0])
        for shown in shown_algorithms([result], labels)
    ]
    points = {result: [point for point, _ in points_of(result)]}
    chart = sweep_chart(Panel(algorithms, points, {}, PlotOptions()), SINR, "snr_db")
    chart.title = title
    return chart
