"""Weights rounded for display or export that still add up and keep their limits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_count
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Kinked, Linear, combine
from cvaropt.formulation.programme import Programme
from cvaropt.portfolio.problem import Compiled, Problem

_MOST_DECIMALS = 12


def round_weights(weights: pd.Series, decimals: int, problem: Problem) -> pd.Series:
    """Round to `decimals`, or to the fewest more at which the limits on positions all hold.

    Limits on risk and return are not considered: no rounding could keep a binding one exactly.
    """
    check_count(decimals, "decimals", least=0, most=_MOST_DECIMALS)
    compiled = Compiled(problem)
    whole = compiled.programme(combine())
    on_positions = [
        row
        for row in whole.rows
        if all(isinstance(leaf, Linear | Kinked) for leaf in row.function.leaves())
        and all(np.isin(_slopes(leaf), (0, 1)).all() for leaf in row.function.leaves())
    ]
    limits = replace(whole, rows=tuple(on_positions), stated=())
    for places in range(decimals, _MOST_DECIMALS + 1):
        rounded = _largest_remainder(weights.to_numpy(), 10.0**places, limits)
        if _breach(limits, rounded) <= 1e-12:
            return pd.Series(rounded, weights.index, name=weights.name)
    return weights.copy()


def _slopes(form: object) -> Array:
    return form.coefficients if isinstance(form, Linear) else form.up  # type: ignore[attr-defined]


def _breach(limits: Programme, weights: Array) -> float:
    outside = np.maximum(limits.lower - weights, weights - limits.upper) / limits.unit
    excesses = [*outside, *(row.excess(weights, limits.unit) for row in limits.rows)]
    return float(np.maximum(excesses, 0).sum()) + sum(not c.holds(weights) for c in limits.counts)


def _largest_remainder(weights: Array, scale: float, limits: Programme) -> Array:
    """Round up the largest remainders, then swap ups for downs while that mends a breach."""
    exact = np.round(weights * scale, 4)
    steps = np.floor(exact)
    order = [
        asset for asset in np.argsort(steps - exact, kind="stable") if exact[asset] > steps[asset]
    ]
    count = int(np.rint(exact.sum() - steps.sum()))
    ups, downs = order[:count], order[count:]
    steps[ups] += 1
    breach = _breach(limits, steps / scale)
    for up in ups[::-1]:
        for down in downs if breach > 1e-12 else ():
            trial = steps.copy()
            trial[[up, down]] += (-1, 1)
            if (reached := _breach(limits, trial / scale)) < breach - 1e-14:
                steps, breach = trial, reached
                downs.remove(down)
                break
    return np.asarray(steps / scale + 0.0)
