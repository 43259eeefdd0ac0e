"""The signal model: arrays, their responses, sources, noise and SINR."""
