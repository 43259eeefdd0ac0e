"""Tables II and III, and the table of claims."""

from collections.abc import Mapping

from smcg_sim.figures.tables import Row, Table, text_column
from smcg_sim.simulation.bench.ranges import ParameterValues
from smcg_sim.simulation.bench.tuning import describe
from smcg_sim.simulation.paper import complexity
from smcg_sim.simulation.paper.claims import Claim, Claims, Printed
from smcg_sim.simulation.paper.estimates import FAILS, HOLDS, Experiment
from smcg_sim.simulation.paper.printed import SNRS, TABLE_II, TABLE_III
from smcg_sim.simulation.results.result import Result


def _table(rows: list[Row]) -> Table:
    return Table([text_column(key, key) for key in rows[0]], rows)


def table_2(counts: complexity.Counts) -> Table:
    return _table(
        [
            {
                "algorithm": label,
                "operations": part
                if complexity.is_selective(label)
                else part.replace("update", "all"),
                "printed": complexity.polynomial_text(printed),
                "measured": ("" if exact else "about ") + complexity.polynomial_text(measured),
            }
            for label, operations in counts.items()
            for part, printed, measured, exact in zip(
                complexity.PARTS,
                TABLE_II[label],
                complexity.polynomials(operations),
                complexity.are_exact(operations),
                strict=True,
            )
            if any(printed)
        ]
    )


def table_3(runs: list[Experiment]) -> Table:
    return _table(
        [
            {
                "algorithm": label,
                "SNR (dB)": snr,
                "printed": f"{percent:.1f}%",
                "with PIDB": str(run.rate(label)),
                "with the rate bound (fitted)": str(run.rate(f"{label} rate")),
            }
            for label, row in TABLE_III.items()
            for snr, percent, run in zip(SNRS, row, runs, strict=True)
        ]
    )


def claims_table(claims: Claims, others: Mapping[str, Claims]) -> Table:
    """Return the verdicts, naming each choice in `others` that gives the opposite verdict."""
    return _table(
        [
            {
                "where": where,
                "quantity": claim.quantity,
                "printed": claim.printed.words,
                "taken as": _range(claim.printed),
                "measured (95% interval)": str(claim.measured),
                "verdict": claim.verdict,
                "fitted": "yes" if claim.is_fitted else "no",
                "depends on our choice": _opposite_verdicts(
                    claim, {c: o[n][1] for c, o in others.items()}
                ),
            }
            for n, (where, claim) in enumerate(claims)
        ]
    )


def _opposite_verdicts(claim: Claim, others: Mapping[str, Claim]) -> str:
    texts = []
    for verdict in (HOLDS, FAILS):
        choices = [
            f"{choice} ({other.measured.value:.2f}{other.measured.unit})"
            for choice, other in others.items()
            if other.verdict == verdict != claim.verdict
        ]
        if choices:
            texts.append(f"{verdict} with {', '.join(choices)}")
    return "; ".join(texts)


def tuned_table(values: Mapping[int, Mapping[str, ParameterValues]]) -> Table:
    return _table(
        [
            {"where": f"Fig. {n}"} | {label: describe(best) for label, best in rivals.items()}
            for n, rivals in values.items()
        ]
    )


def duel_table(results: Mapping[str, Result]) -> Table:
    runs = {name: Experiment(result) for name, result in results.items()}
    return _table(
        [
            {"symbols": name}
            | {label: str(run.steady(label)) for label in ("SM-CG", "RLS")}
            | {"SM-CG's lead": str(run.lead("SM-CG", "RLS")), "its updates": str(run.rate("SM-CG"))}
            for name, run in runs.items()
        ]
    )


def _range(printed: Printed) -> str:
    text = f"{printed.low:.3g} to {printed.high:.3g}"
    return text.replace("-inf to", "under").replace("to inf", "or more")
