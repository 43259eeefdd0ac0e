"""Measured operation counts and times beside the paper's Table II.

docs/operations.md explains the differences.
"""

from harness import fastest, heading, one_core

# isort: split
from kernels import Bench

from smcg_sim.simulation.paper import complexity
from smcg_sim.simulation.paper.tables import table_2

RATE = 0.05  # the default bound's target


def nanoseconds(m: int, labels: list[str]) -> dict[str, float]:
    jobs = {label: Bench(label, m, settle=10) for label in labels}
    return {
        label: time / jobs[label].count * 1e9 for label, time in fastest(dict(jobs), 20).items()
    }


def main() -> None:
    heading("Table II")
    measured, printed = complexity.measured(), complexity.printed()
    print(table_2(measured).render("table"))
    print(f"\nPer snapshot, printed / measured, with {RATE:.0%} updates where they are selective\n")
    print(f"{'m':>3}  {'algorithm':<9}{'additions':>18}{'multiplications':>18}{'ns':>8}")
    for i, m in enumerate(complexity.SIZES.tolist()):
        with one_core():
            times = nanoseconds(m, list(measured))
        for label, time in times.items():
            rate = RATE if complexity.is_selective(label) else 1
            both = (
                complexity.per_snapshot(counts[label], rate)[i] for counts in (printed, measured)
            )
            cells = "".join(f"{f'{x:.0f} / {y:.0f}':>18}" for x, y in zip(*both, strict=True))
            print(f"{m:>3}  {label:<9}{cells}{time:>8.0f}")


if __name__ == "__main__":
    main()
