"""Sensor arrays: geometry, responses, constraints and taps."""
