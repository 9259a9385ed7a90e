"""Grids of optimisations."""
