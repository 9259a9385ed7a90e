"""The route that each convex programme takes."""

from dataclasses import replace

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Kinked, Linear, Quadratic, Root, combine
from cvaropt.formulation.programme import Programme
from cvaropt.solvers import tail_band
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.outcome import Infeasible, OutOfTime, Solution
from cvaropt.solvers.standard_form import is_polyhedral


def solve_convex(
    programme: Programme, solver: str, deadline: Deadline, start: Array | None = None
) -> Solution:
    """Solve a programme with no integer part."""
    if (programme.lower > programme.upper).any():
        raise Infeasible
    match programme.objective.terms:
        case [(factor, Root(square))]:
            return _by_square(programme, factor, square, solver, deadline, start)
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
    if not programme.stated and all(is_polyhedral(row.function) for row in programme.rows):
        if is_polyhedral(programme.objective):
            return tail_band.solve_linear(programme, start, deadline)
        if _is_markowitz(programme):
            from cvaropt.solvers import quadratic

            if (found := quadratic.solve(programme, start, deadline)) is not None:
                return found
    return tail_band.solve_conic(programme, start, deadline)


def _is_markowitz(programme: Programme) -> bool:
    functions = [programme.objective, *(row.function for row in programme.rows)]
    forms = (form for function in functions for _, form in function.terms)
    return all(isinstance(form, Linear | Kinked | Quadratic) for form in forms)


def _by_square(
    programme: Programme,
    factor: float,
    square: Quadratic,
    solver: str,
    deadline: Deadline,
    start: Array | None,
) -> Solution:
    """Least volatility is least variance, which solvers find far more precisely."""
    squared = replace(programme, objective=combine((1, square)))
    solution = solve_convex(squared, solver, deadline, start)
    root = np.sqrt(square.value(solution.weights))
    bound = factor * np.sqrt(max(solution.bound, 0.0))
    if square.value(solution.weights) <= 1e-10 * squared.size:
        # At zero the root turns the solver's rounding error into a gap, and has no slope.
        return replace(solution, bound=factor * root, prices=None, bound_prices=None)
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
        moved = np.abs(tidy - weights)
        if (moved <= 1e-14 * programme.unit).all():
            break
        if not settled.all() and np.ptp(programme.unit) == 0:  # keep the budget
            tidy[np.argmax(np.abs(tidy) * ~settled)] += (weights - tidy).sum()
        rise = programme.objective.value(tidy) - programme.objective.value(weights)
        if rise <= 1e-11 * programme.size and programme.excess(tidy) <= max(
            programme.excess(weights), 1e-10
        ):
            break
    else:
        tidy = weights
    return np.clip(tidy, programme.lower, programme.upper) + 0.0
