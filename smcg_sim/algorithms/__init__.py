"""The algorithms and bounds, one family a file, and the loop that runs them."""
