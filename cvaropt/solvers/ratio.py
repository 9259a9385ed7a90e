"""The best ratio of excess return to risk, as a short series of ordinary programmes.

Each keeps the constraints as they are, so every limit works here as it does elsewhere.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Kinked, Quadratic, Root, Sum, combine
from cvaropt.formulation.programme import Programme, Row
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex.tail_band import RUNAWAY
from cvaropt.solvers.dispatch import is_integer, solve
from cvaropt.solvers.outcome import PROVEN, Infeasible, OutOfEffort, OutOfTime, Solution, Unbounded

_MOST_ROUNDS = 100
# Shares of an integer search's effort: for the rounds that raise the ratio, and for its proof.
_GLANCE, _PROOF = 0.05, 0.6


class NoExcessReturn(Exception):
    """No feasible portfolio beats the risk-free rate; `weights` comes closest."""

    def __init__(self, weights: Array) -> None:
        super().__init__()
        self.weights = weights


class Riskless(Exception):
    """`weights` has an excess return and no risk, so the ratio has no maximum."""

    def __init__(self, weights: Array) -> None:
        super().__init__()
        self.weights = weights


@dataclass(frozen=True, eq=False)
class _Ratio:
    programme: Programme  # its objective is the risk
    shortfall: Sum  # minus the excess return, which is convex even with costs
    solver: str
    deadline: Deadline

    def excess(self, weights: Array) -> float:
        return -self.shortfall.value(weights)

    def risk(self, weights: Array) -> float:
        return self.programme.objective.value(weights)

    def gains(self, weights: Array) -> bool:
        return self.excess(weights) > 1e-9 * self.shortfall.size(self.programme.unit)

    def value(self, weights: Array) -> float:
        if not self.gains(weights):
            return 0.0
        if self.risk(weights) <= 1e-9 * self.programme.size:
            raise Riskless(weights)
        return self.excess(weights) / self.risk(weights)

    def gross(self, weights: Array) -> float:
        return float(np.abs(weights / self.programme.unit).sum())

    def trade_off(
        self, objective: Sum, start: Array | None, reach: float = np.inf, effort: float = _GLANCE
    ) -> Solution:
        """Minimise `objective` over the portfolios whose gross exposure is within `reach`."""
        deadline = self.deadline
        if is_integer(self.programme):
            deadline = replace(deadline.share(max(effort, 0.4)), effort=effort * deadline.effort)
        rows, unit = self.programme.rows, self.programme.unit
        cap = Row(combine((1, Kinked(0 * unit, 1 / unit, 1 / unit))), reach)
        within = (*rows, cap) if np.isfinite(reach) else rows
        found = solve(
            replace(self.programme, objective=objective, rows=within), self.solver, deadline, start
        )
        return found if found.prices is None else replace(found, prices=found.prices[: len(rows)])


def best_ratio(programme: Programme, shortfall: Sum, solver: str, deadline: Deadline) -> Solution:
    """Maximise ``-shortfall / programme.objective``. Bound and prices are those of minus it."""
    ratio = _Ratio(programme, shortfall, solver, deadline)
    first, reach = _first_portfolio(ratio)
    match programme.objective.terms:
        case [(_, Root(square))] if not is_integer(programme):
            best = _unlevered(ratio, _sharpe(ratio, square, first.weights), reach)
            if not best.finished or -best.bound <= (1 + PROVEN / 10) * ratio.value(best.weights):
                return best
            # A variance near zero is lost in rounding, where its root is not.
            first, reach = best, reach if np.isinf(reach) else 2 * ratio.gross(best.weights)
    return _dinkelbach(ratio, first, reach)


def _reaches() -> Iterator[float]:
    """Yield gross exposures that double, from unlevered to absurd."""
    return (2.0**power for power in range(int(np.log2(RUNAWAY)) + 2))


def _first_portfolio(ratio: _Ratio) -> tuple[Solution, float]:
    """Find a portfolio with an excess return, and a gross exposure that keeps the search finite."""
    try:
        first = ratio.trade_off(ratio.shortfall, None)
        if not (first.finished or ratio.gains(first.weights)):
            raise OutOfEffort
    except OutOfEffort:
        first = ratio.trade_off(ratio.shortfall, None, effort=_PROOF)
    except Unbounded:
        for reach in _reaches():
            with suppress(Infeasible):
                first = ratio.trade_off(ratio.shortfall, None, reach)
                if ratio.gains(first.weights):
                    return first, reach
        raise
    if not ratio.gains(first.weights):
        if first.finished:
            raise NoExcessReturn(first.weights)
        raise OutOfEffort if first.repeatable else OutOfTime
    return first, np.inf


def _finish(ratio: _Ratio, weights: Array, last: Solution, bound: float) -> Solution:
    """At the optimum, the last trade-off's prices divided by the risk are the ratio's."""
    risk = ratio.risk(weights)
    if last.prices is None or last.bound_prices is None:
        return replace(last, weights=weights, bound=bound)
    prices, bound_prices = last.prices / risk, last.bound_prices / risk
    return replace(last, weights=weights, bound=bound, prices=prices, bound_prices=bound_prices)


def _was_clocked(solution: Solution) -> bool:
    return not (solution.finished or solution.repeatable)


def _least_risk(ratio: _Ratio) -> float:
    """A floor under the risk, which turns what a trade-off leaves unproven into a ratio."""
    floor = 0.0
    with suppress(OutOfTime, SolverError):
        floor = ratio.trade_off(ratio.programme.objective, None).bound
    return floor


def _dinkelbach(ratio: _Ratio, first: Solution, reach: float) -> Solution:
    """Maximise ``excess - best * risk``: any gain is a better ratio, and none proves the best.

    `reach` grows until the best portfolio lies strictly inside it, where convexity makes it the
    best of all. So of many optima along an endless line, one with little leverage is returned.
    """
    weights, best = first.weights, ratio.value(first.weights)
    unproven = replace(first, prices=None, bound_prices=None, bound=-np.inf, finished=False)
    integer, clocked = is_integer(ratio.programme), _was_clocked(first)
    proving, effort = False, _GLANCE
    for count in range(_MOST_ROUNDS):
        objective = combine((1, ratio.shortfall), (best, ratio.programme.objective))
        try:
            # The first portfolios are too far from the optimum to be worth starting from.
            start = weights if count > 1 or integer else None
            last = ratio.trade_off(objective, start, reach, effort)
        except OutOfTime as stop:
            repeatable = isinstance(stop, OutOfEffort) and not clocked
            return replace(unproven, weights=weights, repeatable=repeatable)
        clocked |= _was_clocked(last)
        reached = ratio.value(last.weights)
        if (below := ratio.risk(last.weights)) < -1e-9 * ratio.programme.size:
            # It gains even in the tail, so some mix with the best so far has no risk at all.
            share = below / (below - ratio.risk(weights))
            ratio.value(share * weights + (1 - share) * last.weights)
        settled = reached <= best * (1 + 1e-10)
        if not settled or (reached >= best and np.isinf(reach)):
            weights = last.weights
        if settled and ratio.gross(weights) > 0.99 * reach:
            if reach > RUNAWAY:
                lower_bar = combine((1, ratio.shortfall), (0.99 * best, ratio.programme.objective))
                raise Unbounded(replace(ratio.programme, objective=lower_bar))
            reach *= 4
            continue
        doubt = max(-last.bound, 0) / ratio.risk(weights)
        if not settled:
            best, effort = reached, max(effort / 2, _GLANCE)
        elif last.finished or doubt <= PROVEN * best:
            return _finish(ratio, weights, replace(last, finished=True), -best - doubt)
        elif integer and not proving:
            proving, effort = True, _PROOF
        else:
            floor = _least_risk(ratio) if integer else 0.0
            bound = -best + last.bound / floor if floor > 0 else -np.inf
            known = replace(unproven, bound=bound, method=last.method, repeatable=not clocked)
            return replace(known, weights=weights)
    raise SolverError("The best ratio did not settle. Add Bounds or a GrossExposure limit.")


def _sharpe(ratio: _Ratio, square: Quadratic, first: Array) -> Solution:
    """Find the risk tolerance t whose mean-variance portfolio has ``t * excess == variance``.

    That portfolio is the tangent one. The difference is piecewise linear in t, so secants land
    on it exactly, and quadratic programmes give far sharper weights than a cone would.
    """
    ratio.value(first)
    solutions: dict[float, Solution] = {}

    def imbalance(tolerance: float) -> float:
        objective = combine((1, ratio.shortfall), (0.5 / tolerance, square))
        start = next(reversed(solutions.values())).weights if solutions else None
        solutions[tolerance] = ratio.trade_off(objective, start)
        if not solutions[tolerance].finished:
            raise OutOfTime
        weights = solutions[tolerance].weights
        ratio.value(weights)
        if np.abs(weights / ratio.programme.unit).max() > RUNAWAY:
            cheap_risk = 0.9 * ratio.value(weights)
            runaway = combine((1, ratio.shortfall), (cheap_risk, ratio.programme.objective))
            raise Unbounded(replace(ratio.programme, objective=runaway))
        return tolerance * ratio.excess(weights) - square.value(weights)

    def balanced(tolerance: float, difference: float) -> bool:
        weights = solutions[tolerance].weights
        return ratio.gains(weights) and abs(difference) <= 1e-9 * square.value(weights)

    try:
        last = solutions[_root(imbalance, balanced, square.value(first) / ratio.excess(first))]
    except OutOfTime:
        best = max([first, *(found.weights for found in solutions.values())], key=ratio.value)
        return Solution(best, finished=False, method="tail band")
    risk = ratio.risk(last.weights)
    objective_value = ratio.shortfall.value(last.weights) / 2
    slack = min(last.bound - objective_value, 0.0)
    return _finish(ratio, last.weights, last, -ratio.value(last.weights) + slack / risk)


def _unlevered(ratio: _Ratio, best: Solution, reach: float) -> Solution:
    """Prefer a portfolio within `reach` whose ratio is as good, as when borrowing is free."""
    if ratio.gross(best.weights) <= reach:
        return best
    value = ratio.value(best.weights)
    objective = combine((1, ratio.shortfall), ((1 - 1e-5) * value, ratio.programme.objective))
    with suppress(OutOfTime, SolverError):
        weights = ratio.trade_off(objective, None, reach).weights
        if ratio.value(weights) >= (1 - 1e-9) * value:
            return replace(best, weights=weights)
    return best


def _root(
    function: Callable[[float], float], is_root: Callable[[float, float], bool], point: float
) -> float:
    """Find where a function of t > 0 turns positive, by secants kept inside a bracket."""
    low, high = 0.0, np.inf
    earlier: tuple[float, float] | None = None
    for _ in range(_MOST_ROUNDS):
        value = function(point)
        low, high = (low, point) if value > 0 else (point, high)
        if is_root(point, value) or high - low <= 1e-9 * low:
            return point
        guess = np.nan
        if earlier is not None and value != earlier[1]:
            guess = point - value * (point - earlier[0]) / (value - earlier[1])
        earlier = point, value
        if not low < guess < high:
            guess = 4 * low if np.isinf(high) else (low + high) / 2
        point = guess
    raise SolverError("The best ratio did not settle. Add Bounds or a GrossExposure limit.")
