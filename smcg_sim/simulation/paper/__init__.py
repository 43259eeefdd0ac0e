"""The figures, tables and claims of Wang and de Lamare's paper."""
