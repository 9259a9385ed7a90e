"""Measures, objectives, constraints and costs. Importing this registers them all by their keys."""

from cvaropt.formulation.terms import constraints, costs, measures, objectives, positions

__all__ = ["constraints", "costs", "measures", "objectives", "positions"]
