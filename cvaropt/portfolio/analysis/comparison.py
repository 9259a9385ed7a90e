"""The CVaR, Markowitz and VaR-constrained portfolios side by side."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice, check_number
from cvaropt._base.errors import CvaroptError, InputError
from cvaropt._base.horizon import Horizon
from cvaropt._base.notebook import as_html
from cvaropt._base.text import listing
from cvaropt._base.units import brief
from cvaropt.formulation.forms import combine
from cvaropt.formulation.terms.expressions import Constraint, Limit
from cvaropt.formulation.terms.measures import (
    CVaR,
    ExpectedReturn,
    VaR,
    Variance,
    Volatility,
)
from cvaropt.formulation.terms.objectives import Maximize, Minimize, Objective
from cvaropt.formulation.terms.robust import WorstLoss
from cvaropt.portfolio.optimization import portfolio_figures, solve_problem
from cvaropt.portfolio.problem import Compiled
from cvaropt.portfolio.result import Result
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import is_integer

_FIGURES = ("expected_return", "var", "cvar", "volatility", "worst_loss")
# Past these sizes a search of a few seconds on scenario VaR gets nowhere.
_MOST_SCENARIOS, _MOST_CELLS = 3_000, 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Three portfolios under the same constraints, measured on the same scenarios.

    Attributes
    ----------
    weights : DataFrame
        A row a portfolio: "CVaR", "Markowitz" and "VaR-constrained". One that could not be
        solved is left out here and in `table`, and `notes` says why.
    table : DataFrame
        By portfolio: expected_return, var, cvar, volatility, worst_loss, status and gap.
    confidence : float
    horizon : Horizon
    notes : tuple of str
        The first states the basis of the comparison.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> result = co.optimize(returns, co.Minimize(co.CVaR()), [co.Bounds(0, 0.4)])
    >>> list(co.compare(result, var_method="normal").weights.index)
    ['CVaR', 'Markowitz', 'VaR-constrained']
    """

    weights: pd.DataFrame
    table: pd.DataFrame
    confidence: float
    horizon: Horizon
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(float_format="{:.4g}".format), *self.notes])

    def _repr_html_(self) -> str:
        headline = f"Side by side, over {self.horizon} at {100 * self.confidence:g}% confidence."
        return as_html(headline, self.table, self.weights.T, notes=self.notes)


def compare(
    result: Result, *, var_method: str | None = None, time_limit: float = 2.0
) -> Comparison:
    """Set the CVaR, Markowitz and VaR-constrained portfolios side by side.

    All keep the constraints and costs of `result` and earn at least its expected return. The
    first has the least CVaR and the second the least variance. The third has the most expected
    return at no more VaR than the first, which shows what a VaR limit leaves unguarded.
    If `result` maximises return, its own limits on CVaR, VaR and variance are set aside.

    Parameters
    ----------
    result : Result
    var_method : {"scenario", "normal", "student-t"}, optional
        By default "scenario", or "normal" past 3,000 scenarios or 100,000 returns.
    time_limit : float
        Seconds' worth of work for each mixed-integer search.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> result = co.optimize(returns, co.Minimize(co.CVaR()), [co.Bounds(0, 0.4)])
    >>> co.compare(result, var_method="normal").table["cvar"].round(4).to_dict()
    {'CVaR': 0.0717, 'Markowitz': 0.073, 'VaR-constrained': 0.073}
    """
    if not isinstance(result, Result):
        raise InputError(f"compare takes the result of optimize; got {type(result).__name__}.")
    check_number(time_limit, "time_limit", above=0)
    problem, confidence = result._problem, result.confidence
    compiled = Compiled(problem)
    market, count = compiled.market, len(problem.scenarios)
    notes = [
        "All three keep the same constraints and have an expected return of at least "
        f"{brief(result.expected_return)}. CVaR has the least CVaR, Markowitz the least variance, "
        "and VaR-constrained the most expected return at no more VaR than the first."
    ]
    rules, goal = problem.constraints, problem.objective
    if isinstance(goal, Maximize) and isinstance(goal.expression, ExpectedReturn):
        # With these kept, only the result itself could earn that much.
        rules = tuple(rule for rule in rules if not _limits_risk(rule))
        if dropped := [rule.label for rule in problem.constraints if _limits_risk(rule)]:
            notes.append(f"Each has its own measure of risk in place of {listing(dropped)}.")
    why = ""
    if var_method is None:
        large = count > _MOST_SCENARIOS or count * len(market.assets) > _MOST_CELLS
        var_method = "normal" if large else "scenario"
        why = ", as exact scenario VaR is slow on large sets"
    if check_choice(var_method, "var_method", ("scenario", "normal", "student-t")) != "scenario":
        notes.append(
            f"The VaR limit is on {var_method} VaR{why}. The table's figures all come from the "
            "scenarios."
        )
    searching = is_integer(compiled.programme(combine()))
    solved: dict[str, Result] = {}

    def attempt(name: str, goal: Objective, rule: Constraint, start: Result, search: bool) -> None:
        variant = replace(problem, objective=goal, constraints=(*rules, rule))
        limit, weights = Deadline.worth(time_limit) if search else None, start.weights.to_numpy()
        try:
            solved[name] = solve_problem(variant, time_limit=limit, start=weights, cautions=False)
        except CvaroptError as error:
            notes.append(f"The {name} portfolio could not be solved. {error}")

    # The result may have the highest return there is, where a hair of room keeps solvers steady.
    ease = 1e-9 * ExpectedReturn()._function(market, -1).size(compiled.unit)
    floor = ExpectedReturn() >= result.expected_return - ease
    least_cvar = Minimize(CVaR(confidence))
    risk = goal.expression if isinstance(goal, Minimize) else None
    if type(risk) is CVaR and risk.confidence == confidence and risk.benchmark is None:
        solved["CVaR"] = result
    else:
        attempt("CVaR", least_cvar, floor, result, searching)
    attempt("Markowitz", Minimize(Variance()), floor, result, searching)
    anchor, var = solved.get("CVaR", result), VaR(confidence, method=var_method)  # type: ignore[arg-type]
    limit = var <= var.forms(market).value(anchor.weights.to_numpy())
    search = searching or var_method == "scenario"
    attempt("VaR-constrained", Maximize(ExpectedReturn()), limit, anchor, search)

    rows = []
    for name, one in solved.items():
        weights = one.weights.to_numpy()
        figures = portfolio_figures(compiled, weights)
        figures["worst_loss"] = WorstLoss().forms(market).value(weights)
        rows.append({**figures, "status": one.status, "gap": one.gap})
        if one.status != "optimal":
            proof = f"within {one.gap:.1%} of" if np.isfinite(one.gap) else "with no proof of"
            notes.append(f"The search for {name} ended at its time limit, {proof} the optimum.")
    index = pd.Index(list(solved), name="portfolio")
    return Comparison(
        pd.DataFrame([one.weights.to_numpy() for one in solved.values()], index, market.assets),
        pd.DataFrame(rows, index, [*_FIGURES, "status", "gap"]),
        confidence,
        result.horizon,
        tuple(notes),
    )


def _limits_risk(rule: Constraint) -> bool:
    """Whether `rule` limits one of the measures being compared."""
    measure = rule._hard.expression if isinstance(rule._hard, Limit) else None
    absolute = getattr(measure, "benchmark", None) is None
    return absolute and isinstance(measure, CVaR | VaR | Variance | Volatility)
