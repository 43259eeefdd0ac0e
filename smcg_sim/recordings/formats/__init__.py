"""Reads recordings and measured responses in other programs' formats."""
