"""Runs the algorithms on recorded data: `Beamformer`, `apply` and `scan`."""
