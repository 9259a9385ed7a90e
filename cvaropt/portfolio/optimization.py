"""One optimal portfolio."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice, check_number
from cvaropt._base.errors import InputError, UnboundedError
from cvaropt._base.labels import Array
from cvaropt._base.units import Unit, figure
from cvaropt.formulation.forms import Linear, Sum, combine
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.terms.costs import paid_once
from cvaropt.formulation.terms.expressions import Constraint, Expression
from cvaropt.formulation.terms.means import Means
from cvaropt.formulation.terms.measures import ExpectedReturn, counts_return
from cvaropt.formulation.terms.objectives import Maximize, MaximizeRatio, Objective, RiskBudget
from cvaropt.portfolio.cautions import chased_means, problem_notes, shifted_risk
from cvaropt.portfolio.forgotten_year import forgotten_years
from cvaropt.portfolio.limits import gave_way, limit_table
from cvaropt.portfolio.priorities import settle
from cvaropt.portfolio.problem import Compiled, Costs, Problem, state_problem
from cvaropt.portfolio.refusals import explained, largest_positions
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.storage import Wording
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import Scenarios
from cvaropt.solvers import ratio
from cvaropt.solvers.budgeting import budget_risk
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import SOLVERS, solve
from cvaropt.solvers.outcome import Solution


def optimize(
    scenarios: Scenarios | Moments,
    objective: Objective,
    constraints: Iterable[Constraint] = (),
    *,
    solver: str = "auto",
    time_limit: float | None = None,
    expected_returns: Means = None,
    costs: Costs = None,
) -> Result:
    """Find the best portfolio under some constraints.

    Parameters
    ----------
    scenarios : ScenarioSet, DataFrame, array or Moments
        A table or an array means equally likely rows. Moments give normal scenarios.
    objective : Minimize, Maximize, MaximizeRatio or RiskBudget
    constraints : sequence of constraints
        Without `Bounds` and `Budget` the portfolio is long-only and fully invested.
    solver : {"auto", "reference"}
        "reference" builds the whole programme in CVXPY: the same optimum, far more slowly.
    time_limit : float, optional
        Seconds. A mixed-integer search also stops after a fixed amount of work, about 30 seconds'
        worth, unless this is ``math.inf``.
    expected_returns : per-asset values, WorstCaseMeans or a name, optional
        Used by `ExpectedReturn` in place of the scenarios' means: figures for one horizon,
        `annual` ones, "bayes-stein", "equilibrium" or "worst-case". Risk is not affected, and a
        warning says when that matters; `ScenarioSet.with_means` moves both.
    costs : TradingCosts, HoldingCosts or a list of them, optional

    Returns
    -------
    Result

    Raises
    ------
    InputError, InfeasibleError, UnboundedError, SolverError

    References
    ----------
    Rockafellar and Uryasev (2000), Optimization of conditional value-at-risk.

    Examples
    --------
    >>> result = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [co.Bounds(0, 0.3)])
    >>> print(f"{result.cvar:.2%}", result.status)
    7.08% optimal
    """
    problem = state_problem(scenarios, objective, constraints, expected_returns, costs)
    return solve_problem(problem, solver=solver, time_limit=time_limit)


def solve_problem(
    problem: Problem,
    *,
    solver: str = "auto",
    time_limit: float | Deadline | None = None,
    start: Array | None = None,
    cautions: bool = True,
) -> Result:
    """Solve a stated problem; `start` is a portfolio thought to be near the optimum.

    A problem that is made from one already solved needs no `cautions` about its inputs.
    """
    deadline = start_clock(solver, time_limit)
    compiled, objective = Compiled(problem), problem.objective
    function, years = minimand(compiled), forgotten_years(compiled) if cautions else []
    with explained(compiled, deadline):
        unproven = settle(compiled, solver, deadline, start)
        if unproven:  # so nothing else can be, and the limits now leave hardly any room
            deadline = replace(deadline, effort=deadline.effort / 8)
        programme = compiled.programme(function)
        start = start if compiled.settled is None else compiled.settled
        if isinstance(objective, MaximizeRatio):
            solution, value, gap = _best_ratio(compiled, programme, objective, solver, deadline)
        else:
            if isinstance(objective, RiskBudget):
                shares, risky = _shares(compiled, objective), compiled.market.risky
                programme, solution = budget_risk(programme, shares, risky, solver, deadline)
            else:
                solution = solve(programme, solver, deadline, start)
            value = _sense(objective) * programme.objective.value(solution.weights)
            gap = programme.gap(solution.weights, solution.bound)
    if unproven:
        repeatable = (solution.repeatable or solution.finished) and all(unproven.values())
        solution, gap = replace(solution, finished=False, repeatable=repeatable), np.inf
    return result_of(compiled, solution, value + 0.0, gap, [*years, *unproven], cautions)


def start_clock(solver: str, time_limit: float | Deadline | None) -> Deadline:
    """Check the two options of every solve."""
    check_choice(solver, "solver", SOLVERS)
    if isinstance(time_limit, Deadline):
        return time_limit
    if time_limit is None or time_limit == np.inf:
        return Deadline(effort=time_limit or 1.0)
    return Deadline.after(check_number(time_limit, "time_limit", above=0))


def _sense(objective: Objective) -> float:
    return -1.0 if isinstance(objective, Maximize | MaximizeRatio) else 1.0


def _loss_factor(expression: Expression) -> float:
    return abs(sum(factor for factor, measure in expression._terms if measure._is_loss))


def _adds_costs(objective: Objective) -> bool:
    """Whether costs are added to a loss: without that, least CVaR would trade as if for free."""
    plain = not isinstance(objective, MaximizeRatio | RiskBudget)
    expression = objective.expression
    return plain and not counts_return(expression) and _loss_factor(expression) > 0


def minimand(compiled: Compiled) -> Sum:
    """What is minimised: the objective with its costs and penalties. For a ratio, the risk."""
    objective, market = compiled.problem.objective, compiled.market
    sign = -1.0 if isinstance(objective, Maximize) else 1.0
    function = objective.expression._convex(market, sign, repr(objective))
    if market.cost is not None and _adds_costs(objective):
        function = combine((1, function), (_loss_factor(objective.expression), market.cost))
    if not (penalties := compiled.penalties).terms or isinstance(objective, MaximizeRatio):
        return function
    if isinstance(objective, RiskBudget):
        raise InputError("A risk budget has no price to set against a penalty. Give a priority.")
    return combine((1, function), (1, penalties))


def _shares(compiled: Compiled, objective: RiskBudget) -> Array:
    market = compiled.market
    shares = market.vector(objective.shares, "Risk shares") * market.risky
    if (shares < 0).any() or not shares.any():
        raise InputError("Risk shares must be 0 or more, and not all 0.")
    return np.asarray(shares / shares.sum())


def _best_ratio(
    compiled: Compiled,
    programme: Programme,
    objective: MaximizeRatio,
    solver: str,
    deadline: Deadline,
) -> tuple[Solution, float, float]:
    market, measures = compiled.market, [m for _, m in objective.expression._terms]
    if any(measure.unit in (Unit.VARIANCE, Unit.RETURN) for measure in measures):
        raise InputError(
            f"{objective} needs a measure of risk in units of return. Use CVaR, or Volatility() "
            "for the Sharpe ratio."
        )
    hurdle = Linear(0 * compiled.unit, objective.risk_free)
    shortfall = combine(
        (1, ExpectedReturn()._function(market, -1)), (1, hurdle), (1, compiled.penalties)
    )
    try:
        solution = ratio.best_ratio(programme, shortfall, solver, deadline)
    except ratio.NoExcessReturn as stop:
        net = ", less penalties," * bool(compiled.penalties.terms)
        highest = objective.risk_free - shortfall.value(stop.weights)
        raise InputError(
            f"No feasible portfolio beats the risk-free rate of {figure(objective.risk_free)} "
            f"over {market.scenarios.horizon}: the highest expected return{net} is "
            f"{figure(highest)}. Check that risk_free is for that horizon and not a year (for "
            "that, write it as '4% a year'), or minimise risk instead."
        ) from None
    except ratio.Riskless as stop:
        long, short, words = largest_positions(market.assets, stop.weights / compiled.unit)
        raise UnboundedError(
            f"{objective} has no maximum: a feasible portfolio ({words}) beats the risk-free "
            f"rate with a {objective.expression} of zero or less. Cap the riskless assets, raise "
            "the confidence, or maximise return under a risk limit.",
            long,
            short,
        ) from None
    value = -shortfall.value(solution.weights) / programme.objective.value(solution.weights)
    return solution, value, max(-solution.bound - value, 0.0) / value


def portfolio_figures(compiled: Compiled, weights: Array) -> dict[str, Any]:
    """Recompute return and risk from the weights. Costs come off the return, not the risk."""
    market = compiled.market
    losses, chances = market.losses.at(weights), market.losses.probabilities
    var, cvar = market.losses.var_cvar(weights, compiled.problem.confidence)
    mean = 0.0 - float(chances @ losses)  # never -0.0
    deviations = losses + mean
    deviations *= deviations
    # The losses in hand give the mean, which saves a pass over the matrix.
    gross = mean if market.stated is None else market.stated @ weights
    charges = (form.value(weights) for form in (market.cost, market.doubt) if form is not None)
    return {
        "expected_return": float(gross - sum(charges)),
        "var": var,
        "cvar": cvar,
        "volatility": float(np.sqrt(chances @ deviations)),
    }


def _ignores_costs(objective: Objective) -> bool:
    weighed = counts_return(objective.expression) or _adds_costs(objective)
    return not (weighed or isinstance(objective, MaximizeRatio))


def result_of(
    compiled: Compiled,
    solution: Solution,
    value: float,
    gap: float,
    remarks: list[str],
    cautions: bool = True,
) -> Result:
    """Work out every figure, table and note from a solution's weights."""
    problem, market, weights = compiled.problem, compiled.market, solution.weights
    objective, sense = problem.objective, _sense(problem.objective)
    figures = portfolio_figures(compiled, weights)
    notes = [*problem_notes(problem, weights if cautions else None), *remarks, *solution.notes]
    if cautions:
        notes += chased_means(problem)
        notes += shifted_risk(compiled, weights[None], np.array([figures["cvar"]]))
    if not solution.finished:
        ended, more = "The time limit ended the search", ""
        if solution.repeatable:
            ended = "The search used up its effort, at the same point on every run"
            more = " A time limit of inf searches until it is proven."
        notes.append(
            f"{ended}. The portfolio meets every constraint, but a better one may exist.{more}"
        )
    if compiled.costs and _ignores_costs(objective):
        notes.append(f"Costs lower the expected return, but {objective} does not weigh them.")
    bound_prices = solution.bound_prices
    if bound_prices is not None:
        programme = compiled.programme(combine())
        room = np.where(bound_prices > 0, weights - programme.lower, programme.upper - weights)
        bound_prices = np.where(room <= 1e-7 * compiled.unit, bound_prices, 0.0)
    current = compiled.current()
    limits = limit_table(compiled, weights, solution.prices, bound_prices, sense)
    notes = [*gave_way(limits, problem.scenarios.horizon), *notes]
    wording = Wording(
        label=objective.label,
        in_percent=objective.unit.in_percent,
        adds_costs=bool(compiled.costs) and _adds_costs(objective),
        limits=limits.labels,
    )
    return Result(
        weights=pd.Series(weights, market.assets, name="weight"),
        status="optimal" if solution.finished else "feasible",
        gap=gap,
        objective=repr(problem.objective),
        objective_value=value,
        **figures,
        confidence=problem.confidence,
        horizon=problem.scenarios.horizon,
        constraints=limits.table,
        bound_prices=pd.Series(
            np.nan if bound_prices is None else sense * bound_prices + 0.0,
            market.assets,
            name="shadow_price",
        ),
        current=None if current is None else pd.Series(current, market.assets, name="current"),
        cost=paid_once(compiled.costs, weights),
        method=solution.method,
        notes=tuple(notes),
        _source=problem,
        _wording=wording,
        _terms=limits.terms,
    )
