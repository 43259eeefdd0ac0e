"""The signal model: sources, the array's errors, noise, snapshots and SINR."""
