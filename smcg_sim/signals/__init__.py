"""The signal model: arrays, random streams, snapshots, constraints and SINR."""
