"""The paper's claims. Each is a measured quantity, and the range in which the paper puts it."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from math import inf
from typing import NamedTuple

from smcg_sim.simulation.paper import complexity
from smcg_sim.simulation.paper.estimates import Estimate, Experiment, exact
from smcg_sim.simulation.paper.printed import SNRS, TABLE_III
from smcg_sim.simulation.results.result import Result

EARLY = 300  # snapshots into a scene at which convergence is compared
PAIRS = {"SM-SG": "SG", "SM-AP": "AP", "SM-RLS": "RLS", "SM-CG": "CG"}


class Printed(NamedTuple):
    """What the paper says, and the range that we take it to mean."""

    words: str
    low: float
    high: float


CLOSE, AHEAD = Printed("close", -1, 1), Printed("ahead", 0, inf)
MUCH_LOWER, LOWER = Printed("much lower", 0, 0.5), Printed("lower", 0, 1)
HIGHER = Printed("higher", 1, inf)


def about(percent: float) -> Printed:
    return Printed(f"{percent:.1f}%", 0.9 * percent, 1.1 * percent)


class Claim(NamedTuple):
    quantity: str
    printed: Printed
    measured: Estimate
    is_fitted: bool = False  # whether it uses a value that was chosen to meet the printed number

    @property
    def verdict(self) -> str:
        return self.measured.verdict(self.printed.low, self.printed.high)


Claims = list[tuple[str, Claim]]  # each with where the paper makes it


def all_claims(results: Mapping[int, Result], counts: complexity.Counts) -> Claims:
    """Return the claims, measured on each figure's result. Their order is always the same."""
    sweep = points_of_fig8(results[8])
    fig6 = Experiment(results[6])
    groups = {
        "Fig. 3": on_cost(counts, fig6),
        "Fig. 4": on_fig4(Experiment(results[4])),
        "Fig. 5": on_fig5(Experiment(results[5])),
        "Fig. 6": on_fig6(fig6),
        "Fig. 7": on_fig7(fig6),
        "Fig. 8": on_fig8(sweep),
        "Table III": on_table3(sweep),
        "Fig. 9": on_fig9(Experiment(results[9])),
    }
    return [(where, claim) for where, group in groups.items() for claim in group]


def points_of_fig8(result: Result) -> list[Experiment]:
    return [Experiment(result, (i,)) for i in range(len(SNRS))]


def on_cost(counts: complexity.Counts, fig6: Experiment) -> Iterator[Claim]:
    leading = complexity.polynomials(counts["SM-CG"])[-1, 0]
    yield Claim("m² multiplications in SM-CG's update", Printed("2", 0, 2), exact(leading))

    def cost(label: str) -> float:
        total = complexity.per_snapshot(counts[label], fig6.rate(label).value / 100)
        return float(total[complexity.SIZES == 64, 1].item())

    for first, second, printed in [
        *((f"SM-{label}", label, MUCH_LOWER) for label in ("SG", "RLS", "CG")),
        ("SM-CG", "SM-SG", HIGHER),
        ("SM-CG", "SM-RLS", LOWER),
        ("SM-CG", "SM-AP", Printed("slightly higher", 1, 2)),
        ("SM-CG", "DS-CG", LOWER),
    ]:
        quantity = f"{first}'s multiplications over {second}'s, m = 64"
        yield Claim(quantity, printed, exact(cost(first) / cost(second)))


def on_fig4(run: Experiment) -> Iterator[Claim]:
    for tag, bound, fitted in (("", "printed bound", False), (" at 2δ", "fitted bound", True)):
        sm, ds = f"SM-CG{tag}", f"DS-CG{tag}"
        yield Claim(f"SM-CG's updates, {bound}", about(6.0), run.rate(sm), fitted)
        yield Claim(f"DS-CG's updates, {bound}", about(22.1), run.rate(ds), fitted)
        yield Claim(f"SM-CG over DS-CG at {EARLY}, {bound}", AHEAD, run.lead(sm, ds, EARLY), fitted)
    lead = run.lead("SM-CG at 2δ", "DS-CG at 2δ loaded", EARLY)
    yield Claim(f"SM-CG over DS-CG at {EARLY}, fitted bound, equal loading", AHEAD, lead, True)


def on_fig5(run: Experiment) -> Iterator[Claim]:
    for label in ("δ = 0.8", "δ = 1.0", "δ = 1.3"):
        yield Claim(
            f"Fall from the peak with {label}", Printed("diverges", 0.2, inf), run.fall(label)
        )
    for label in ("PDB", "PIDB"):
        yield Claim(
            f"Fall from the peak with {label}", Printed("stable", -inf, 0.2), run.fall(label)
        )
        ratio = run.rate_ratio(label, "δ = 1.3")
        yield Claim(f"{label}'s updates over those with δ = 1.3", MUCH_LOWER, ratio)
    yield Claim(f"PIDB over PDB at {EARLY}", AHEAD, run.lead("PIDB", "PDB", EARLY))


def on_fig6(run: Experiment) -> Iterator[Claim]:
    yield from _selective_ahead(run, EARLY)
    yield Claim(f"SM-CG over SM-RLS at {EARLY}", CLOSE, run.lead("SM-CG", "SM-RLS", EARLY))
    yield Claim("SM-CG's steady state under the optimum", CLOSE, run.shortfall("SM-CG"))
    yield Claim("SM-CG's updates", about(6.0), run.rate("SM-CG"))
    rival = min(("SM-SG", "SM-AP", "SM-RLS", "DS-CG"), key=run.rate)
    yield Claim(f"SM-CG's updates over {rival}'s, the next", LOWER, run.rate_ratio("SM-CG", rival))


def on_fig7(run: Experiment) -> Iterator[Claim]:
    ratio = exact(run.bound("SM-CG")[-1] / run.bound("SM-RLS")[-1])
    yield Claim("SM-CG's last bound over SM-RLS's", Printed("close", 0.9, 1.1), ratio)


def bounds_beside_sm_rls(run: Experiment) -> str:
    """Return each bound's last and mean gap to SM-RLS's, to show how weak Fig. 7's test is."""
    gaps = {x: abs(run.bound(x) / run.bound("SM-RLS") - 1) for x in ("SM-SG", "SM-AP", "SM-CG")}
    return "; ".join(f"{x}, {gap[-1]:.1%} and {gap.mean():.1%}" for x, gap in gaps.items())


def on_fig8(runs: list[Experiment]) -> Iterator[Claim]:
    """Yield Fig. 8's claims. One about all SNRs or all algorithms is judged at its worst case."""
    at = dict(zip(SNRS, runs, strict=True))
    for tag, bound, fitted in (("", "PIDB", False), (" rate", "fitted rate bound", True)):
        others = [*PAIRS.values(), f"SM-SG{tag}", f"SM-AP{tag}"]
        sm_cg, sm_rls = f"SM-CG{tag}", f"SM-RLS{tag}"
        gain, label, snr = min(
            (at[high].steady(label).minus(at[low].steady(label)), label, high)
            for label in (*others, sm_cg, sm_rls)
            for low, high in pairwise(SNRS)
        )
        yield Claim(
            f"Least gain from 5 dB more SNR, {bound}: {label} at {snr} dB",
            Printed("rises", 0, inf),
            gain,
            fitted,
        )
        snr = max(SNRS, key=lambda snr: abs(at[snr].lead(sm_cg, sm_rls).value))
        yield Claim(
            f"SM-CG's widest gap to SM-RLS, {bound}: at {snr} dB",
            CLOSE,
            at[snr].lead(sm_cg, sm_rls),
            fitted,
        )
        lead, label, snr = min(
            (at[s].lead(sm_cg, label), label, s) for label in others for s in SNRS
        )
        yield Claim(f"SM-CG's least lead, {bound}: over {label} at {snr} dB", AHEAD, lead, fitted)


def on_table3(runs: list[Experiment]) -> Iterator[Claim]:
    rows = [(label, label, "PIDB", False) for label in TABLE_III]
    for name, label, bound, fitted in [*rows, ("SM-CG", "SM-CG rate", "fitted rate bound", True)]:
        cells = zip((run.rate(label) for run in runs), TABLE_III[name], SNRS, strict=True)
        rate, percent, snr = max(cells, key=lambda cell: abs(cell[0].value / cell[1] - 1))
        yield Claim(
            f"{name}'s updates where furthest off, {bound}: at {snr} dB",
            about(percent),
            rate,
            fitted,
        )


def on_fig9(run: Experiment) -> Iterator[Claim]:
    change = run.result.scenario["interferers"][1]["start"]
    labels = run.result.algorithm
    drop, label = min((run.sinr(x, change).minus(run.sinr(x, change + 1)), x) for x in labels)
    yield Claim(f"Least drop at the change: {label}", Printed("all drop", 0, inf), drop)
    yield from _selective_ahead(run, change + EARLY)
    yield Claim("SM-CG's new steady state under the optimum", CLOSE, run.shortfall("SM-CG"))
    yield Claim("SM-CG's updates", about(6.2), run.rate("SM-CG"))


def _selective_ahead(run: Experiment, snapshot: int) -> Iterator[Claim]:
    for first, second in PAIRS.items():
        yield Claim(
            f"{first} over {second} at {snapshot}", AHEAD, run.lead(first, second, snapshot)
        )
