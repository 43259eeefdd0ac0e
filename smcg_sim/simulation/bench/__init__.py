"""Fair comparisons: tuning, suites and the leaderboard."""
