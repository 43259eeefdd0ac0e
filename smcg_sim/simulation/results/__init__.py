"""The result of a simulation, its statistics, and its HDF5 format."""
