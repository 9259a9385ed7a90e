"""The least trading that makes a portfolio keep its hard rules."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from cvaropt._base.errors import SolverError
from cvaropt.formulation.programme import Row
from cvaropt.formulation.terms.measures import CVaR
from cvaropt.formulation.terms.objectives import Maximize, Minimize
from cvaropt.formulation.terms.positions import Turnover
from cvaropt.formulation.terms.soft import Soft
from cvaropt.portfolio.optimization import minimand, result_of, solve_problem, start_clock
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.trading.findings import DUST
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import solve
from cvaropt.solvers.outcome import Infeasible, OutOfTime, Solution, Unbounded


def least_turnover(
    problem: Problem, weights: pd.Series, solver: str, time_limit: float | None
) -> Result:
    """Find the best of the compliant portfolios that are nearest to `weights`."""
    deadline, distance = start_clock(solver, time_limit), Turnover(weights)
    rules = tuple(
        Soft(rule.limit, penalty=0.0) if isinstance(rule, Soft) else rule
        for rule in problem.constraints
    )
    problem = replace(problem, constraints=rules)
    nearest = replace(problem, objective=Minimize(distance))
    result = solve_problem(nearest, solver=solver, time_limit=time_limit, start=weights.to_numpy())
    if result.objective_value <= DUST:
        return result
    return _best_of_the_nearest(result, problem, distance, solver, deadline.share(0.25))


def _best_of_the_nearest(
    result: Result, problem: Problem, distance: Turnover, solver: str, deadline: Deadline
) -> Result:
    """Turnover says what to sell, but seldom what to buy with it. Let the objective choose."""
    if not isinstance(problem.objective, Minimize | Maximize):
        problem = replace(problem, objective=Minimize(CVaR(problem.confidence)))
    compiled, weights = Compiled(problem), result.weights.to_numpy()
    turnover = distance._function(compiled.market)
    programme = compiled.programme(minimand(compiled))
    as_near = replace(programme, rows=(*programme.rows, Row(turnover, result.objective_value)))
    with suppress(Infeasible, OutOfTime, SolverError, Unbounded):
        found = solve(as_near, solver, deadline, weights).weights
        if programme.objective.value(found) < programme.objective.value(weights):
            weights = found
    compiled = Compiled(result._problem)
    proven = result.status == "optimal"
    nearest = Solution(
        weights, method=result.method, finished=proven, repeatable=np.isinf(deadline.moment)
    )
    best = result_of(compiled, nearest, turnover.value(weights), result.gap, [], cautions=False)
    # The prices of a convex problem are the same at each of its optima.
    limits = best.constraints.assign(shadow_price=result.shadow_prices)
    return replace(best, constraints=limits, bound_prices=result.bound_prices)
