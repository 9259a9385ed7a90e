"""Efficient frontiers."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_count
from cvaropt._base.errors import InputError, SolverError, UnboundedError, warn
from cvaropt._base.labels import Array
from cvaropt._base.units import Figure, Unit, figure
from cvaropt.formulation.benchmarks import carried
from cvaropt.formulation.forms import Linear, Quadratic, Root, Sum, combine
from cvaropt.formulation.programme import Programme, Row
from cvaropt.formulation.terms.base import Role
from cvaropt.formulation.terms.expressions import Constraint, Expression
from cvaropt.formulation.terms.means import Means
from cvaropt.formulation.terms.measures import ExpectedReturn
from cvaropt.formulation.terms.objectives import Minimize, check_expression
from cvaropt.portfolio.cautions import problem_notes, shifted_risk
from cvaropt.portfolio.forgotten_year import forgotten_years
from cvaropt.portfolio.limits import gave_way_along
from cvaropt.portfolio.optimization import (
    portfolio_figures,
    start_clock,
)
from cvaropt.portfolio.priorities import settle
from cvaropt.portfolio.problem import Compiled, Costs, Problem, state_problem
from cvaropt.portfolio.refusals import explained
from cvaropt.portfolio.result import Frontier
from cvaropt.portfolio.storage import Wording
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import Scenarios
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import is_integer, solve
from cvaropt.solvers.outcome import Infeasible, OutOfTime, Solution

MAX_POINTS = 1_000


def frontier(
    scenarios: Scenarios | Moments,
    measure: Expression,
    constraints: Iterable[Constraint] = (),
    *,
    points: int = 25,
    max_return: Figure | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
    expected_returns: Means = None,
    costs: Costs = None,
    progress: Callable[[int, int], None] | None = None,
) -> Frontier:
    """Trace the least risk at evenly spaced expected returns, from the safest portfolio up.

    Only efficient portfolios are kept, so there may be fewer than `points`.

    Parameters
    ----------
    scenarios, constraints, solver, expected_returns, costs
        As in `optimize`.
    measure : risk measure
    points : int
        From 2 to 1,000.
    max_return : float or annual figure, optional
        Stop at this expected return. Needed when the constraints leave return unlimited.
    time_limit : float, optional
        Seconds for the whole frontier. Mixed-integer points share one search's effort.
    progress : callable, optional
        Called with the points done and their total.

    Returns
    -------
    Frontier

    Examples
    --------
    >>> front = co.frontier(co.data.demo_returns(), co.CVaR(0.95), points=3)
    >>> front.table[["expected_return", "risk"]].round(4).to_numpy().tolist()
    [[0.0097, 0.0693], [0.0108, 0.0745], [0.0118, 0.0952]]
    """
    check_expression(measure, "frontier")
    problem = state_problem(scenarios, Minimize(measure), constraints, expected_returns, costs)
    return trace_frontier(
        problem,
        points=points,
        max_return=max_return,
        solver=solver,
        time_limit=time_limit,
        progress=progress,
    )


def trace_frontier(
    problem: Problem,
    *,
    points: int = 25,
    max_return: Figure | None = None,
    solver: str = "auto",
    time_limit: float | Deadline | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Frontier:
    """Trace the frontier of a stated problem, whose objective minimises the measure of risk."""
    deadline, measure = start_clock(solver, time_limit), problem.objective.expression
    points = check_count(points, "points", least=2, most=MAX_POINTS)
    cap = None if max_return is None else Unit.RETURN.check(max_return, "max_return")
    cap = Unit.RETURN.per_horizon(cap, problem.scenarios.horizon, "max_return")
    compiled = Compiled(problem)
    risk = measure._convex(compiled.market, 1, f"A frontier of {measure}")
    with explained(compiled, deadline):
        cautions = settle(compiled, solver, deadline)
    programme = compiled.programme(combine((1, risk), (1, compiled.penalties)))
    shortfall = ExpectedReturn()._function(compiled.market, -1)
    tracer = _Tracer(
        programme, shortfall, solver, deadline, points + 2, deadline.effort / (points + 2)
    )
    rows: list[dict[str, object]] = []
    weights: list[Array] = []

    def record(solution: Solution) -> None:
        figures = portfolio_figures(compiled, solution.weights)
        weights.append(solution.weights)
        rows.append(
            {
                "expected_return": figures.pop("expected_return"),
                "risk": risk.value(solution.weights),
                **figures,
                "status": "optimal" if solution.finished and not cautions else "feasible",
                "gap": programme.gap(solution.weights, solution.bound),
            }
        )
        if progress is not None:
            progress(len(rows), points)

    notes = [*problem_notes(problem), *forgotten_years(compiled), *cautions]
    with explained(compiled, deadline):
        low = tracer.safest()
        record(low)
    try:
        with explained(compiled, deadline):
            high = tracer.boldest(low, cap)
    except UnboundedError as error:
        message = f"{error} Or end the frontier with max_return."
        raise UnboundedError(message, error.long, error.short, cause=error.cause) from None
    if high is not None:
        record(high)
        with explained(compiled, deadline):
            tracer.between(low, high, points, record)
        if len(rows) < points:
            notes.append(f"The time limit left {points - len(rows)} of {points} points unsolved.")
            warn(notes[-1])
    table = pd.DataFrame(rows)
    penalties = [compiled.penalties.value(point) for point in weights]
    kept = _efficient(table.assign(risk=table["risk"] + penalties), 1e-10 * programme.size)
    absolute = not measure._plays(Role.BENCHMARK)
    if absolute and carried(problem.scenarios):
        notes.append(
            f"This frontier is of {measure.label} on its own, not against the benchmark. For that, "
            "give the measure the benchmark; in a mandate, relative = true under [objective]."
        )
    notes += gave_way_along(compiled, [weights[row] for row in kept])
    if high is None:
        notes.append("The safest portfolio also has the highest return, so there is one point.")
    elif len(kept) < len(rows):
        notes.append(f"{len(rows) - len(kept)} points were dropped as no better than another.")
    notes += shifted_risk(compiled, np.array(weights)[kept], table["cvar"].to_numpy()[kept])
    index = pd.RangeIndex(len(kept), name="point")
    return Frontier(
        weights=pd.DataFrame(np.array(weights)[kept], index, compiled.market.assets),
        table=table.iloc[kept].set_axis(index),
        measure=str(measure),
        confidence=problem.confidence,
        horizon=problem.scenarios.horizon,
        notes=tuple(notes),
        _source=problem,
        _wording=Wording(label=measure.label, in_percent=measure.unit.in_percent),
    )


def _efficient(table: pd.DataFrame, tie: float) -> list[int]:
    """Return the rows, by rising return, that are safer than every row with as much return."""
    returns, risks = table["expected_return"].to_numpy(), table["risk"].to_numpy()
    kept: list[int] = []
    for row in np.lexsort((risks, -returns)):
        if not kept or risks[row] < risks[kept[-1]] - tie:
            kept.append(int(row))
    return kept[::-1]


@dataclass
class _Tracer:
    programme: Programme  # its objective is the risk
    shortfall: Sum  # minus the expected return
    solver: str
    deadline: Deadline
    solves_left: int
    effort: float  # of each integer search

    def _solve(self, programme: Programme, start: Array | None) -> Solution:
        deadline = self.deadline
        if is_integer(self.programme):  # these searches would each use all the time there is
            deadline = replace(deadline.share(1 / max(self.solves_left, 1)), effort=self.effort)
        self.solves_left -= 1
        return solve(programme, self.solver, deadline, start)

    def _return(self, solution: Solution) -> float:
        return -self.shortfall.value(solution.weights)

    @property
    def _return_size(self) -> float:
        return self.shortfall.size(self.programme.unit)

    def _at(self, target: float, start: Array | None) -> Solution:
        rows = (*self.programme.rows, Row(self.shortfall, -target))
        return self._solve(replace(self.programme, rows=rows), start)

    def safest(self) -> Solution:
        """The least risk and, among portfolios that tie for it, the most return."""
        programme, risk = self.programme, self.programme.objective
        low = self._solve(programme, None)
        least = risk.value(low.weights)
        if is_integer(programme):
            rows = (*programme.rows, Row(risk, least + 1e-11 * programme.size))
            tie_break = replace(programme, objective=self.shortfall, rows=rows)
        else:
            nudge = 1e-5 * programme.size / self._return_size
            tie_break = replace(programme, objective=combine((1, risk), (nudge, self.shortfall)))
        with suppress(Infeasible, OutOfTime, SolverError):
            rival = self._solve(tie_break, low.weights)
            as_safe = risk.value(rival.weights) <= least + 1e-10 * programme.size
            if as_safe and self._return(rival) > self._return(low) + 1e-4 * self._return_size:
                return replace(low, weights=rival.weights)
        return low

    def boldest(self, low: Solution, cap: float | None) -> Solution | None:
        """The most return at the least risk, or None when that is `low` again."""
        floor = self._return(low) + 1e-8 * self._return_size
        if cap is not None:
            if cap <= floor:
                raise InputError(
                    f"max_return ({figure(cap)}) must be above the safest portfolio's expected "
                    f"return, {figure(self._return(low))}."
                )
            with suppress(Infeasible):
                return self._at(cap, None)
        richest = replace(self.programme, objective=self.shortfall)
        top = self._solve(richest, None)
        if self._return(top) <= floor:
            return None
        if not _is_unique(richest, top):
            # At the very top there is no interior, which can stall a conic solver.
            for ease in (0.0, 1e-9, 1e-7):
                with suppress(Infeasible, SolverError, OutOfTime):
                    return self._at(self._return(top) - ease * self._return_size, top.weights)
            return replace(top, bound=-np.inf, finished=False)
        return replace(top, bound=self.programme.objective.value(top.weights))

    def between(
        self, low: Solution, high: Solution, points: int, record: Callable[[Solution], None]
    ) -> None:
        """Solve the inner points, each from a guess that carries on from the last two."""
        targets = np.linspace(self._return(low), self._return(high), points)[1:-1]
        last, step = low.weights, (high.weights - low.weights) / (points - 1)
        for target in targets:
            guess = np.clip(last + step, self.programme.lower, self.programme.upper)
            with suppress(OutOfTime):
                solution = self._at(target, high.weights if is_integer(self.programme) else guess)
                record(solution)
                last, step = solution.weights, solution.weights - last


def _is_unique(programme: Programme, solution: Solution) -> bool:
    """Whether a convex programme has one optimum: its prices pin every weight down."""
    if is_integer(programme) or solution.prices is None or solution.bound_prices is None:
        return False
    unit, least = programme.unit, 1e-6 * programme.size
    loose = np.abs(solution.bound_prices * unit) <= least
    pins = [np.zeros((0, len(unit)))]
    for row, price in zip(programme.rows, solution.prices, strict=True):
        if row.equal or abs(price) * row.function.size(unit) > least:
            pins.append(_pinned(row.function, solution.weights))
    pinned = np.vstack(pins)[:, loose]
    return not loose.any() or (pinned.size > 0 and np.linalg.matrix_rank(pinned) == loose.sum())


def _pinned(function: Sum, weights: Array) -> Array:
    """Rows whose products with the weights are the same at all optima, if the limit is priced."""
    match function.terms:
        case [(_, Quadratic() as square)] | [(_, Root(square))]:  # an ellipsoid has no flat side
            return square.factor
    flat = all(isinstance(form, Linear) for _, form in function.terms)
    return function.gradient(weights)[None] if flat else np.zeros((0, len(weights)))
