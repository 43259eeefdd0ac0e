"""Runs the paper's experiments, and writes its figures, its tables and a report on its claims."""

from collections import Counter
from pathlib import Path

from smcg_sim.core.files import check_writable, write_output
from smcg_sim.figures.tables import Row, Table
from smcg_sim.simulation import bundled
from smcg_sim.simulation.bench.cache import StudyCache
from smcg_sim.simulation.paper import choices, claims, complexity, figures, tables
from smcg_sim.simulation.paper.estimates import Experiment
from smcg_sim.simulation.paper.printed import TITLE
from smcg_sim.simulation.reports.curves import plot
from smcg_sim.simulation.study.runner import Runner
from smcg_sim.simulation.study.study import Runs, Study

SCENARIOS = {
    4: "fig4_dscg",
    5: "fig5_bounds",
    6: "fig6_convergence",
    8: "fig8_snr_sweep",
    9: "fig9_dynamic",
}

REPORT = """\
# Wang and de Lamare, "{title}"

Reproduced by smcg-sim with {runs} runs for each experiment. Of the claims below: {counts}.
{dependent} of these verdicts depend on a choice of ours. The rows with a fitted value are counted
apart: {fitted}.

## Claims

A claim holds when the measured interval lies within the range that we take the paper to mean. It
does not hold when the interval lies outside that range, and is undecided when it straddles an end.
The ranges are our choice: a tenth either way for a printed rate, 1 dB for "close", and a half for
"much lower". Convergence is compared by the SINR {early} snapshots into a scene. Costs are counted,
and use Fig. 6's update rates; they and the bounds have no interval.

The paper leaves out the angles, the loading and its rivals' settings. `smcg-sim init NAME` writes
each experiment's scenario, which marks every value that is chosen or fitted. A fitted row uses a
value picked to meet the printed number, so it shows that the number can be reached, and is no test
of it.

The test of Fig. 7 cannot tell the algorithms apart, as any good weights give much the same bound.
The gaps to SM-RLS's bound, at the end and on average, are: {bounds}.

{claims}

## Tuned rivals

The verdicts are against SG, AP, RLS and CG with these fitted settings, which were found on other
random draws. For Figs. 6 and 9 they give the best mean of the SINR {early} snapshots into the last
scene and at its end. For Fig. 8 they give the best mean over the SNRs, at the end.

{tuned}

## Other choices

Each claim is judged again with one choice changed, on up to {check_runs} runs. The last column of
the claims names those that decide it otherwise. The result files are under checks/.

| Choice | Figs. | What changes |
|---|---|---|
| untuned rivals | 6, 8, 9 | The rivals keep the bundled settings, on all the runs |
| doubled steps | 6, 9 | SG and AP take twice their tuned steps |
| every algorithm tuned | 6, 9 | SM-RLS, DS-CG and SM-CG are tuned too, with their bounds kept |
| loading 1 | 4, 5, 6, 9 | The selective algorithms start from R(0) = I, not 100·I |
| Gaussian symbols | All | They replace BPSK, and nothing is tuned again |
| PDB | 9 | It replaces PIDB. The paper names both for this figure |

## SM-CG against RLS, with and without a constant modulus

A bound on the output's size suits BPSK, whose symbols all have one size. This is the steady state
in Fig. 6's scene at an SNR of {duel_snr} dB, with both algorithms tuned for each kind of symbol.
SM-CG has the rate bound, which is not in the paper.

{duels}

## Table II: complex operations per snapshot, with L = 3

A check is the cost of every snapshot, and an update is the extra cost of one update.
The measured polynomials
give exactly the counts at m = {sizes}, made by running the simulation's own source,
unless they say "about". A term in 1/64 is a step that comes once in 64 updates.

{table2}

## Table III: update rates

{table3}

## Figures

{figures}
"""


def reproduce(folder: Path, runs: Runs, workers: int | None, force: bool) -> Table:
    """Write the figures, tables and report into a folder, and return the table of claims."""
    studies = {n: Study.of(bundled.files()[name], runs=runs) for n, name in SCENARIOS.items()}
    check_writable(folder / "report.md")
    results = {
        n: Runner(workers).run(study, folder / f"{SCENARIOS[n]}.h5", force, progress=True)
        for n, study in studies.items()
    }
    work = StudyCache(folder / "checks" / "journal.json", workers, None, force)
    with work.begun("tuning and checks", choices.STEPS, progress=True):
        ours = choices.Choices(studies, folder / "checks", work)
        tuned = results | ours.with_tuned_rivals()
        others = {"untuned rivals": results} | ours.others()
        duels = ours.duels()
    counts = complexity.measured()
    verdicts = tables.claims_table(
        claims.all_claims(tuned, counts),
        {name: claims.all_claims(tuned | changed, counts) for name, changed in others.items()},
    )
    figures.draw_all(folder, results, counts)
    for n in (6, 9):
        plot(tuned[n], output=[folder / f"fig{n}_tuned.{suffix}" for suffix in figures.FORMATS])
    table3 = tables.table_3(claims.points_of_fig8(results[8]))
    parts = {"claims": verdicts, "table2": tables.table_2(counts), "table3": table3}
    for name, table in parts.items():
        write_output(folder / f"{name}.csv", table.render("csv"))
        write_output(folder / f"{name}.tex", table.render("latex"))
    parts |= {"tuned": tables.tuned_table(ours.values), "duels": tables.duel_table(duels)}
    tests = [row for row in verdicts.rows if row["fitted"] == "no"]
    shown = [(f"Fig. {n}", f"fig{n}") for n in range(3, 10)]
    shown += [(f"Fig. {n}, with tuned rivals", f"fig{n}_tuned") for n in (6, 9)]
    report = REPORT.format(
        title=TITLE,
        runs=results[9].runs,
        check_runs=min(results[9].runs, choices.CHECK_RUNS),
        counts=_verdict_counts(tests),
        dependent=sum(bool(row["depends on our choice"]) for row in tests),
        fitted=_verdict_counts([row for row in verdicts.rows if row not in tests]),
        early=claims.EARLY,
        bounds=claims.bounds_beside_sm_rls(Experiment(results[6])),
        duel_snr=choices.DUEL_SNR_DB,
        sizes=", ".join(map(str, complexity.SIZES)),
        figures="\n\n".join(f"{name}\n\n![{name}]({stem}.png)" for name, stem in shown),
        **{name: table.render("markdown") for name, table in parts.items()},
    )
    write_output(folder / "report.md", report)
    return verdicts


def _verdict_counts(rows: list[Row]) -> str:
    verdicts = Counter(row["verdict"] for row in rows)
    return "; ".join(f"{verdict}, {count}" for verdict, count in verdicts.most_common())
