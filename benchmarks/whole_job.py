"""Signals, rls, cg and sm-cg, SINR and averaging, on one core, against NumPy, Numba and JAX."""

import importlib
import importlib.util
from functools import partial
from typing import Any

from harness import fastest, has_avx512, heading, one_core, report, scenario

# isort: split
import numpy as np
import rival_numba
import rival_numpy

import smcg_sim

RUNS, SNAPSHOTS, M = 500, 3000, 16  # a scenario's defaults
JOB = scenario(["rls", "cg", "sm-cg"], M, runs=RUNS, snapshots=SNAPSHOTS)


def compare(
    name: str, rival: Any, on_one_run: Any, batches: Any, target: float | None = None
) -> None:
    result = smcg_sim.run(JOB)
    one = smcg_sim.replay(result, 0)
    same_data = on_one_run(rival_numpy.steering_for(one.doa_deg[:1], M), one.snapshots)
    np.testing.assert_allclose(10 * np.log10(same_data), one.sinr_db, atol=1e-3)

    jobs = {batch: partial(rival.whole_job, RUNS, SNAPSHOTS, M, batch) for batch in batches}
    for job in jobs.values():  # its own random draws; this also compiles JAX
        np.testing.assert_allclose(job()[:, 200:], result.sinr_db[:, 200:], atol=0.2)
    times = fastest(jobs | {"ours": partial(smcg_sim.run, JOB, workers=1)}, 3)
    ours, best = times.pop("ours"), min(times, key=times.get)
    detail = f"{times[best]:.2f} s in its best form, {best}, and {ours:.2f} s"
    report(f"{name}'s time over ours", times[best] / ours, detail, at_least=target)


def main() -> None:
    heading(f"The whole job: {RUNS} runs of {SNAPSHOTS} snapshots, m = {M}")
    with one_core():
        compare(
            "NumPy",
            rival_numpy,
            lambda A, r: rival_numpy.summed_sinr(A, r[:, np.newaxis]),
            (100, 250, 500),
            15 if has_avx512() else 12,
        )
        compare("Numba", rival_numba, lambda A, r: rival_numba.sinr_of_run(A[0], r), (1,))
        if importlib.util.find_spec("jax") is None:
            print("JAX is not installed, so it is left out.")
            return
        rival_jax = importlib.import_module("rival_jax")
        forms = [(batch, skips) for batch in (10, 25) for skips in (False, True)]
        compare("JAX", rival_jax, lambda A, r: rival_jax.sinr_of_run(A[0], r), forms)


if __name__ == "__main__":
    main()
