"""The solves in cvaropt. Like each rival's module, it returns the call to be timed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from cases import (
    CVQP_LIMIT,
    FRONTIER_POINTS,
    ONE_PASS,
    PLAIN,
    POINTS,
    RADIUS,
    REFERENCE,
    STEP,
    TRACKING,
    WINDOW,
    Case,
)
from markets import Fund, Limits, expected_returns, probabilities

import cvaropt as co


def prepare(name: str, case: Case, returns: pd.DataFrame) -> Callable[[], Any]:
    if name == ONE_PASS:
        matrix, weights = returns.to_numpy(), np.ones(case.shape[1])
        return lambda: (matrix @ weights, None)[1]
    case = replace(case, job=case.plain) if name == PLAIN else case
    solver = "reference" if name == REFERENCE else "auto"
    if name == REFERENCE and case.time_limit:
        case = replace(case, time_limit=10 * case.time_limit)
    # cvaropt imports on first use, and imports are not timed.
    for measure in (co.CVaR(), co.Variance()):
        co.frontier(np.array(returns.iloc[:100, :10]), measure, points=2, solver=solver)
    assert co.backtest.walk_forward
    return _job(case, returns, solver)


def _job(case: Case, returns: pd.DataFrame, solver: str) -> Callable[[], Any]:
    bounds, risk = co.Bounds(case.floor, case.cap), co.CVaR(case.confidence)
    chances = probabilities(case) if case.unequal else None
    limits = Limits.of(returns.iloc[:100_000])
    least, mean = co.Minimize(risk), co.ExpectedReturn()

    def solve(objective: Any, *rules: Any, **options: Any) -> co.Result:
        scenarios = co.ScenarioSet(returns, chances)
        return co.optimize(
            scenarios,
            objective,
            rules if case.job == "budget" else [bounds, *rules],
            solver=solver,
            time_limit=case.time_limit,
            **options,
        )

    def costs(current: np.ndarray, **more: float) -> co.TradingCosts:
        rate, spread = limits.cost, limits.holding_period
        return co.TradingCosts(current, buy=rate, sell=rate, holding_period=spread, **more)

    def mandate(*more: Any, **charges: float) -> Any:
        return solve(
            co.Maximize(mean),
            *(co.CVaR(level) <= limit for level, limit in limits.cvar.items()),
            *(co.Group(returns.columns[group]) <= limits.group_cap for group in limits.groups),
            co.Turnover(limits.current) <= limits.turnover,
            *more,
            costs=costs(limits.current, **charges),
        )

    def fund() -> Any:
        rules = Fund.of(case.shape[1])
        index, sectors = rules.index, (returns.columns[sector] for sector in rules.sectors)
        return solve(
            least,
            co.UCITS(),
            *(co.Group(s, benchmark=index).between(-rules.band, rules.band) for s in sectors),
            co.TrackingError(index) <= TRACKING,
            co.Turnover(index) <= rules.turnover,
            co.Trades(index, min_size=rules.least_trade),
            costs=costs(index, impact=limits.impact),
        )

    def trace(measure: Any) -> Any:
        return co.frontier(returns, measure, [bounds], points=POINTS, solver=solver).weights

    def frontiers() -> Any:
        centred = co.ScenarioSet(returns - probabilities(case) @ returns, chances)
        return np.vstack(
            [
                co.frontier(centred, risk, points=FRONTIER_POINTS, expected_returns=means).weights
                for means in expected_returns(returns)
            ]
        )

    def walk() -> Any:
        record = co.backtest.walk_forward(
            returns, {"least": least}, [bounds], window=WINDOW, rebalance=STEP
        )
        return record.weights["least"]

    return {
        "least": lambda: solve(least),
        "limit": lambda: solve(co.Maximize(mean), risk <= limits.cvar[0.95]),
        "mandate": mandate,
        "impact": lambda: mandate(impact=limits.impact),
        "soft": lambda: mandate(
            co.Soft(co.Turnover(limits.current) <= limits.turnover / 2, penalty=limits.penalty)
        ),
        "fund": fund,
        "frontier": lambda: trace(risk),
        "frontiers": frontiers,
        "walk": walk,
        "markowitz": lambda: trace(co.Variance()),
        "tracking": lambda: solve(least, co.TrackingError(limits.current) <= TRACKING),
        "utility": lambda: solve(co.Maximize(mean - co.Variance()), risk <= limits.cvar[0.95]),
        "robust": lambda: solve(co.Minimize(co.RobustCVaR(case.confidence, radius=RADIUS))),
        "parametric": lambda: solve(
            co.Maximize(mean),
            risk <= limits.cvar[0.95],
            co.VaR(0.99, method="normal") <= limits.normal_var,
        ),
        "budget": lambda: solve(co.RiskBudget(risk)),
        "evar": lambda: solve(co.Minimize(co.EVaR(case.confidence))),
        "cdar": lambda: co.optimize(
            co.ScenarioSet(returns, ordered=True), co.Minimize(co.CDaR(case.confidence)), [bounds]
        ),
        "cvqp": lambda: solve(co.Maximize(mean - co.Variance() / 2), risk <= CVQP_LIMIT),
        "holdings": lambda: solve(least, co.Holdings(max_count=case.holdings)),
        "var": lambda: solve(co.Minimize(co.VaR(case.confidence))),
    }[case.job]
