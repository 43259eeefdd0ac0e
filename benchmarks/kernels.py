"""The compiled loops on one core: against C, against LAPACK, and against the core's FMA peak."""

import ctypes
import itertools
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from harness import AVX2, fastest, heading, one_core, report, scenario

# isort: split
import numpy as np
import scipy.linalg

from smcg_sim.engine.compiler.layout import aligned_zeros, in_lanes, out_of_lanes
from smcg_sim.engine.compiler.llvm import RUNS
from smcg_sim.engine.driver import block_of, start
from smcg_sim.simulation.study.source import SnapshotSource, driver_for
from smcg_sim.simulation.study.study import Study

ROUNDS = 200


class Bench:
    """One algorithm on a chunk of the usual scene, by the back end that a simulation gives it."""

    def __init__(self, algorithm: Any, m: int, snapshots: int = 3000, settle: int = 0) -> None:
        """`settle` passes come first, untimed, so that the update rate is the steady one."""
        point = Study.of(scenario([algorithm], m, snapshots=snapshots)).scenario
        self.source = SnapshotSource(point, range(RUNS))
        self.block, (self.filter,) = next(iter(self.source)).block, driver_for(self.source).filters
        self.count = self.block.shape[0] * self.block.length
        for _ in range(settle):
            self.filter.advance(self.block)
        self.ready = [state.copy() for state in self.filter.states]
        self()

    def __call__(self) -> None:
        for state, ready in zip(self.filter.states, self.ready, strict=True):
            state[:] = ready
        self.trace = self.filter.advance(self.block)


def c_compilers() -> list[str]:
    return list(filter(shutil.which, ("gcc", "clang")))


def c_library(m: int, rows: int, compiler: str, folder: str) -> Any:
    library, source = f"{folder}/{compiler}{m}_{rows}.so", Path(__file__).with_name("rival.c")
    flags = f"-O3 -march={'haswell' if AVX2 else 'native'} -ffp-contract=fast -shared -fPIC"
    sizes = f"-DM={m}", f"-DROWS={rows}"
    subprocess.run([compiler, *flags.split(), *sizes, source, "-o", library], check=True)
    return ctypes.CDLL(library)


def c_rls(bench: Bench, library: Any) -> Callable[[], Any]:
    """Checked to give our outputs."""
    snapshots, (runs, count) = bench.block.snapshots.array, bench.block.shape
    a = np.tile(bench.source.setups[0].steering, (runs, 1))
    inputs = [in_lanes(np.ascontiguousarray(z).view(float), RUNS) for z in (snapshots, a)]
    arrays = *inputs, aligned_zeros(1, 2 * count, RUNS), aligned_zeros(*inputs[0].shape)
    r, steering, output, weights = (ctypes.c_void_p(x.ctypes.data) for x in arrays)
    arguments = count, r, steering, ctypes.c_double(100), ctypes.c_double(0.999), output, weights
    assert library.rls(*arguments) == count
    theirs = out_of_lanes(arrays[2], runs).copy().view(complex)
    np.testing.assert_allclose(theirs, bench.trace.output, atol=1e-8)
    return lambda: (library.rls(*arguments), arrays)


def peak_probe(compiler: str, folder: str) -> Callable[[], float]:
    """A job that fills the FMA units, and returns the floating-point operations that it did."""
    saturate, sink = c_library(2, 1, compiler, folder).saturate, ctypes.c_double()
    saturate.restype = ctypes.c_double
    return lambda: saturate(ctypes.c_long(50_000), ctypes.c_double(0.5), ctypes.byref(sink))


def against_c(m: int, compilers: list[str], folder: str) -> None:
    bench, spin = Bench("rls", m), peak_probe(compilers[0], folder)
    forms = itertools.product([rows for rows in (1, 2, 4) if m % rows == 0], compilers)
    jobs: dict[Any, Any] = {form: c_rls(bench, c_library(m, *form, folder)) for form in forms}
    trial = fastest(jobs, ROUNDS)  # the others would only empty the cache after this
    times = fastest({"ours": bench, "C": jobs[min(trial, key=trial.get)], "peak": spin}, 5 * ROUNDS)
    ours, best, peak = times["ours"] / bench.count, times["C"] / bench.count, spin() / times["peak"]
    detail = f"{ours * 1e9:.0f} and {best * 1e9:.0f} ns"
    report(f"RLS, m = {m}: our time over C's", ours / best, detail, at_most=1.3)
    report(
        "  its 12m² flops, as a share of the peak",
        12 * m * m / ours / peak,
        f"{peak / 1e9:.0f} Gflop/s",
    )


def saving(m: int) -> None:
    jobs = {name: Bench(name, m, settle=40) for name in ("rls", "sm-cg")}
    rate, times = jobs["sm-cg"].trace.updated.mean(), fastest(dict(jobs), ROUNDS)
    rls, sm_cg = (times[name] / bench.count * 1e9 for name, bench in jobs.items())
    detail = f"{sm_cg:.0f} and {rls:.0f} ns, {rate:.1%} updates"
    report(f"m = {m}: sm-cg's time over rls's", sm_cg / rls, detail)


def against_lapack(m: int) -> None:
    """A solution every ten snapshots, as by default, and then after each."""
    for every in (10, 1):
        point = Study.of(scenario([{"type": "smi", "every": every}], m, snapshots=20)).scenario
        source = SnapshotSource(point, range(1))
        X, setup = next(iter(source)).block.snapshots.array[0].copy(), source.setups[0]
        own, block = start(point.algorithms[0], [setup]), block_of(X)

        def lapack(X: Any = X, a: Any = setup.steering, every: int = every) -> Any:
            S = np.zeros((m, m), complex, "F")
            for count in range(every, len(X) + 1, every):
                new = X[count - every : count].T
                S = scipy.linalg.blas.zherk(1.0, new, 1.0, S, lower=True, overwrite_c=True)
                loaded = S.copy("F")
                loaded.flat[:: m + 1] += count * 10 * 0.1
                v = scipy.linalg.lapack.zposv(loaded, a, lower=True, overwrite_a=True)[1]
            return v / np.vdot(a, v)

        np.testing.assert_allclose(own.advance(block).last_weights()[0], lapack(), atol=1e-9)
        times = fastest({"ours": lambda own=own, block=block: own.advance(block), "": lapack}, 30)
        ours, theirs = (time / len(X) * every * 1e6 for time in times.values())
        detail = f"{ours:.0f} and {theirs:.0f} µs for each solution"
        report(
            f"smi, m = {m}, every {every}: our time over LAPACK's", ours / theirs, detail, at_most=1
        )


def main() -> None:
    heading("Kernels, for each run and snapshot")
    with one_core(), tempfile.TemporaryDirectory() as folder:
        for m in (16, 64):
            saving(m)
        for m in (64, 256):
            against_lapack(m)
        if not (compilers := c_compilers()):
            print("There is no C compiler, so the rest is left out.")
        for m in (10, 16, 64) if compilers else ():
            against_c(m, compilers, folder)


if __name__ == "__main__":
    main()
