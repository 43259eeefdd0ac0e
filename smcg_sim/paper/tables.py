"""Tables II and III, and the table of claims."""

from collections.abc import Iterable, Mapping

from smcg_sim.paper import complexity
from smcg_sim.paper.claims import Claim, Printed
from smcg_sim.paper.estimates import Experiment
from smcg_sim.paper.printed import SNRS, TABLE_II, TABLE_III
from smcg_sim.report.tables import Row, Table, words


def _table(rows: list[Row]) -> Table:
    return Table([words(key, key) for key in rows[0]], rows)


def table_2(counts: complexity.Counts) -> Table:
    return _table(
        [
            {
                "algorithm": label,
                "operations": part
                if complexity.is_selective(label)
                else part.replace("update", "all"),
                "printed": complexity.spelt(printed),
                "measured (fitted)": complexity.spelt(fitted),
            }
            for label, own in counts.items()
            for part, printed, fitted in zip(
                complexity.PARTS, TABLE_II[label], complexity.fitted(own), strict=True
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


def claims_table(claims: Mapping[str, Iterable[Claim]]) -> Table:
    return _table(
        [
            {
                "where": where,
                "quantity": claim.quantity,
                "printed": claim.printed.words,
                "taken as": _range(claim.printed),
                "measured (95% interval)": str(claim.measured),
                "verdict": claim.verdict,
            }
            for where, group in claims.items()
            for claim in group
        ]
    )


def _range(printed: Printed) -> str:
    text = f"{printed.low:.3g} to {printed.high:.3g}"
    return text.replace("-inf to", "under").replace("to inf", "or more")
