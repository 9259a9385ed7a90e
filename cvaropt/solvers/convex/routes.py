"""The route that each convex programme takes."""

import logging
from dataclasses import replace

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Kinked, Quadratic, Root, combine
from cvaropt.formulation.programme import Programme
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex import smooth, tail_band
from cvaropt.solvers.convex.standard_form import curved, is_native
from cvaropt.solvers.outcome import Infeasible, OutOfTime, Solution

logger = logging.getLogger(__name__)


def solve_convex(
    programme: Programme, solver: str, deadline: Deadline, start: Array | None = None
) -> Solution:
    """Solve a programme with no integer part."""
    if (programme.lower > programme.upper).any():
        raise Infeasible
    match programme.objective.terms:
        case [(factor, Root(square))]:
            found = _by_square(programme, factor, square, solver, deadline, start)
            if found is not None:
                return found
    try:
        solution = _route(programme, solver, deadline, start)
    except OutOfTime as stop:
        if stop.nearest is None or not programme.admits(stop.nearest):
            raise
        return Solution(stop.nearest, finished=False, method="tail band")
    return replace(solution, weights=_tidy(programme, solution.weights))


def _route(programme: Programme, solver: str, deadline: Deadline, start: Array | None) -> Solution:
    if solver == "reference":
        from cvaropt.solvers import reference

        solution = reference.solve(programme, deadline)
        return replace(solution, method=f"reference, {solution.method}")
    if is_native(programme):
        if not curved(programme):
            return tail_band.solve_linear(programme, start, deadline)
        if (found := smooth.solve(programme, start, deadline)) is not None:
            return found
        logger.debug("The interior point proved nothing, so CVXPY takes over.")
    return tail_band.solve_conic(programme, start, deadline)


def _by_square(
    programme: Programme,
    factor: float,
    square: Quadratic,
    solver: str,
    deadline: Deadline,
    start: Array | None,
) -> Solution | None:
    """Least volatility is least variance, whose weights solvers find far more precisely.

    Near zero, though, the root turns rounding error into a gap. Then this returns None.
    """
    squared = replace(programme, objective=combine((1, square)))
    solution = solve_convex(squared, solver, deadline, start)
    root = np.sqrt(square.value(solution.weights))
    bound = factor * np.sqrt(max(solution.bound, 0.0))
    if solution.finished and programme.gap(solution.weights, bound) > smooth.PROVEN:
        return None
    if root <= 1e-8 * np.sqrt(squared.size):  # where it has no slope
        return replace(solution, bound=bound, prices=None, bound_prices=None)
    if solution.prices is None or solution.bound_prices is None:
        return replace(solution, bound=bound)
    slope = factor / (2 * root)
    return replace(
        solution,
        bound=bound,
        prices=slope * solution.prices,
        bound_prices=slope * solution.bound_prices,
    )


def _tidy(programme: Programme, weights: Array) -> Array:
    """Snap weights that are within rounding error of a bound, of zero or of no trade."""
    marks = [0 * weights, *(kink.centre for kink in programme.find(Kinked))]
    for dust in (1e-8, 1e-11):
        tidy, settled = weights, np.zeros(len(weights), bool)
        for mark in (*marks, programme.lower, programme.upper):
            near = np.abs(weights - mark) <= dust * programme.unit
            tidy, settled = np.where(near, mark, tidy), settled | near
        if (tidy == weights).all():
            break
        if not settled.all() and np.ptp(programme.unit) == 0:  # keep the budget
            budget = weights.sum()
            budget = programme.unit[0] if abs(budget / programme.unit[0] - 1) < 1e-12 else budget
            tidy[np.argmax(np.abs(tidy) * ~settled)] += budget - tidy.sum()
        if (np.abs(tidy - weights) <= 1e-13 * programme.unit).all():
            break
        # In this order, as only the last portfolio's losses are remembered.
        value, excess = programme.objective.value(weights), max(programme.excess(weights), 1e-10)
        rise = programme.objective.value(tidy) - value
        if rise <= 1e-11 * programme.size and programme.excess(tidy) <= excess:
            break
    else:
        tidy = weights
    return np.clip(tidy, programme.lower, programme.upper) + 0.0
