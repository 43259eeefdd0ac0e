"""The algorithms on recorded data: file readers, and streaming."""
