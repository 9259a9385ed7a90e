"""Measures, objectives, constraints and costs. Importing this registers them all by their keys."""

from cvaropt.formulation.terms import (
    concentration,
    constraints,
    costs,
    measures,
    objectives,
    positions,
    robust,
    soft,
    trades,
)

__all__ = [
    "concentration",
    "constraints",
    "costs",
    "measures",
    "objectives",
    "positions",
    "robust",
    "soft",
    "trades",
]
