"""What a block of runs costs on a dask cluster on this machine, beyond its cost on a thread."""

from functools import partial

from harness import FIG9, fastest, heading, report, scenario

# isort: split
from distributed import Client, LocalCluster

import smcg_sim
from smcg_sim.simulation.study.tasks import BLOCK_RUNS

BLOCKS = 50


def main() -> None:
    heading("One dask worker against one thread")
    place = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **place) as cluster,
        Client(cluster) as client,
    ):
        for name, settings in (
            ("a tiny scenario", scenario(["sm-cg"], snapshots=10)),
            ("fig9", FIG9),
        ):
            run = partial(smcg_sim.run, settings, runs=BLOCKS * BLOCK_RUNS, workers=1)
            remote = partial(run, executor=client.get_executor(pure=False))
            thread, dask = (
                1e3 * time / BLOCKS for time in fastest({0: run, 1: remote}, 4).values()
            )
            report(
                f"A block of {name}: dask's time over a thread's",
                dask / thread,
                f"{dask:.1f} and {thread:.1f} ms",
            )


if __name__ == "__main__":
    main()
