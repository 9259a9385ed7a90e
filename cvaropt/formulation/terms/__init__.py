"""Measures, objectives, constraints and costs."""
