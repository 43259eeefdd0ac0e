"""Fair comparisons: tuning, suites and the leaderboard. These four names are public."""

from smcg_sim.simulation.bench.leaderboard import Leaderboard
from smcg_sim.simulation.bench.suites import bench
from smcg_sim.simulation.bench.tuning import Tuning, tune

__all__ = ["Leaderboard", "Tuning", "bench", "tune"]
