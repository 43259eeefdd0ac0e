"""The names in a result file. Sweep axes, if any, come before the axes listed here."""

from collections.abc import Iterable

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
MEANINGS = {"mse_db": "mean squared error of the output, in dB", "ber": "bit error rate"}


def datasets_with(metrics: Iterable[str]) -> dict[str, tuple[tuple[str, ...], str]]:
    """Return the axes and the description of each dataset of a result with these metrics."""
    return DATASETS | {name: (TRACE, MEANINGS.get(name, f"mean {name}")) for name in metrics}
