"""A result's tables and figures."""
