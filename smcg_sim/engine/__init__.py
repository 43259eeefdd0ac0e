"""Runs algorithms on snapshots: the vector language, the loop and the back ends."""
