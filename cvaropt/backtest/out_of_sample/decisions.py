"""What one strategy would have chosen on each date, knowing only the past."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvaropt._base.dates import label
from cvaropt._base.errors import CvaroptError, InfeasibleError, InputError, gathering_warnings
from cvaropt._base.labels import Array
from cvaropt.backtest.out_of_sample.ledger import Book
from cvaropt.backtest.out_of_sample.plans import Plan
from cvaropt.backtest.out_of_sample.rivals import Function
from cvaropt.formulation.terms.expressions import Constraint, Limit
from cvaropt.formulation.terms.listed import Listing
from cvaropt.formulation.terms.objectives import Maximize, Minimize
from cvaropt.formulation.terms.soft import Soft
from cvaropt.portfolio.cautions import chased_means, shifted_risk
from cvaropt.portfolio.forgotten_year import forgotten_years
from cvaropt.portfolio.optimization import minimand, solve_problem, start_clock
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.refusals import explained
from cvaropt.risk.tail import warn_if_thin
from cvaropt.solvers.dispatch import solve


class Decision(NamedTuple):
    status: str
    weights: Array | None = None
    var: float = np.nan
    cvar: float = np.nan
    periods: int = 0
    notes: tuple[str, ...] = ()
    error: CvaroptError | None = None


def decide(
    plan: Plan,
    steps: range,
    confidence: float,
    time_limit: float | None,
    on_infeasible: str,
    tick: Callable[[], None] | None,
) -> list[Decision]:
    """Decide a run of dates, starting each solve from the last."""
    chooser = _Chooser(
        plan, confidence, time_limit, on_infeasible == "relax", fresh=not steps.start
    )
    book, decisions = Book(plan.account), []
    for step in steps:
        if plan.follows_book:
            book.sell_unlisted(step)
        decision = chooser.attempt(step, book) if book.wealth else Decision("ruined")
        decisions.append(decision)
        if decision.error and on_infeasible == "raise":
            break
        if plan.follows_book:
            if decision.weights is not None:
                book.trade(decision.weights)
            book.drift(step)
        if tick:
            tick()
    return decisions


def with_forecast(
    plan: Plan, step: int, decision: Decision, weights: Array, confidence: float
) -> Decision:
    """Forecast for a book that is merely held, if there is the history to."""
    with suppress(CvaroptError), gathering_warnings():
        _, scenarios, periods = plan.outlook(step)
        var, cvar = plan.forecast(step, scenarios, weights, confidence)
        return decision._replace(var=var, cvar=cvar, periods=periods)
    return decision


@dataclass
class _Chooser:
    plan: Plan
    confidence: float
    time_limit: float | None
    relax: bool
    fresh: bool  # until the test's first portfolio, whose cautions are passed on
    last: Array | None = None

    def attempt(self, step: int, book: Book) -> Decision:
        if self.plan.is_index:
            whole = np.ones(1)
            return with_forecast(self.plan, step, Decision("index", whole), whole, self.confidence)
        # Each date may repeat a caution with other figures; they are summed up at the end.
        with gathering_warnings() as warnings:
            try:
                decision = self.choose(step, book)
            except CvaroptError as error:
                error.__context__ = None  # its frames, like the traceback's, hold the scenarios
                status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
                return Decision(status, error=error.with_traceback(None))
            except Exception as error:  # a fault in the user's own code
                error.add_note(f"On {label(self.plan.account.timeline.dates[step])}.")
                raise
        return decision._replace(notes=(*decision.notes, *warnings))

    def choose(self, step: int, book: Book) -> Decision:
        plan, market, universe = (
            self.plan,
            self.plan.account.market,
            self.plan.account.timeline.assets,
        )
        past, scenarios, periods = plan.outlook(step)
        keep = plan.account.tradable(step)
        weights, current, remarks = np.zeros(len(keep)), book.weights[keep], tuple[str, ...]()
        if isinstance(plan.strategy, Function):
            weights[keep] = plan.strategy.weights(past, current, universe)
            status = plan.strategy.status
        else:
            listing = Listing(market.assets, keep, market.cash)
            costs = [*filter(None, map(listing.term, plan.usual_costs))]
            problem = plan.strategy._on_listed(listing)._problem(
                scenarios, past, current[: len(past.assets)], universe, costs
            )
            if not (span := problem.scenarios.horizon).matches(scenarios.horizon):
                raise InputError(
                    f"The mandate's assumptions are for {span}, and the test's scenarios span "
                    f'{scenarios.horizon}. State the horizon in the mandate: horizon = "{span}".'
                )
            if plan.follows_book:
                problem = problem.on_book(current, book.proceeds)
            start = None if self.last is None else self.last[keep]
            weights[keep], status, remarks = self.solve(problem, start)
            self.last, scenarios = weights, problem.scenarios  # with a mandate's views
            self.fresh = False
        warn_if_thin(scenarios._probabilities, max([self.confidence, *plan.levels]))
        var, cvar = plan.forecast(step, scenarios, weights, self.confidence)
        return Decision(status, weights, var, cvar, periods, scenarios.notes + remarks)

    def solve(self, problem: Problem, start: Array | None) -> tuple[Array, str, tuple[str, ...]]:
        try:
            return _solve(problem, start, self.time_limit, self.fresh)
        except InfeasibleError:
            if self.relax and (eased := _with_soft_turnover(problem)) is not None:
                with suppress(InfeasibleError):
                    weights, _, notes = _solve(eased, start, self.time_limit, self.fresh)
                    return weights, "relaxed", notes
            raise


def _with_soft_turnover(problem: Problem) -> Problem | None:
    """Let the limits on turnover give way, but only after every limit that was soft already."""

    def eased(rule: Constraint) -> Constraint:
        if isinstance(rule, Soft) and rule.priority:
            return rule._with(priority=rule.priority + 1)
        return Soft(rule, priority=1) if _limits_turnover(rule) else rule

    if not any(map(_limits_turnover, problem.constraints)):
        return None
    return replace(problem, constraints=tuple(map(eased, problem.constraints)))


def _limits_turnover(rule: Constraint) -> bool:
    return isinstance(rule, Limit) and rule._reads_book


def _solve(
    problem: Problem, start: Array | None, time_limit: float | None, first: bool
) -> tuple[Array, str, tuple[str, ...]]:
    soft = any(isinstance(rule, Soft) for rule in problem.constraints)
    if first or soft or not isinstance(problem.objective, Minimize | Maximize):
        result = solve_problem(problem, time_limit=time_limit, start=start, cautions=False)
        weights, notes = result.weights.to_numpy(), result.notes
        if first:  # all cautions but that of a flattered CVaR, which the test itself measures
            compiled = Compiled(problem)
            shifted = shifted_risk(compiled, weights[None], np.array([result.cvar]))
            notes += (*forgotten_years(compiled), *chased_means(problem), *shifted)
        return weights, result.status, notes
    # A result's tables would take about as long as a warm solve, and nobody would read them.
    deadline, compiled = start_clock("auto", time_limit), Compiled(problem)
    programme = compiled.programme(minimand(compiled))
    with explained(compiled, deadline):
        solution = solve(programme, "auto", deadline, start)
    return solution.weights, "optimal" if solution.finished else "feasible", solution.notes
