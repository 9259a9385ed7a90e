"""The solves in cvaropt. Like each rival's module, it returns the call to be timed."""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from cases import CAP, OURS, POINTS, STEP, WINDOW, Case
from markets import Limits, probabilities

import cvaropt as co


def prepare(name: str, case: Case, returns: pd.DataFrame) -> Callable[[], Any]:
    solver = "auto" if name == OURS else "reference"
    bounds, risk = co.Bounds(case.floor, CAP), co.CVaR(case.confidence)
    chances = probabilities(case) if case.unequal else None
    limits = Limits.of(returns) if case.job in ("limit", "mandate") else None
    # cvaropt imports on first use, and imports are not timed.
    for measure in (risk, co.Variance()):
        co.frontier(np.array(returns.iloc[:100, :10]), measure, points=2, solver=solver)
    for module in ("backtest.walking", "solvers.big_m"):
        importlib.import_module(f"cvaropt.{module}")

    def solve(objective: Any, *rules: Any, **options: Any) -> Any:
        scenarios = co.ScenarioSet(returns, chances)
        result = co.optimize(scenarios, objective, [bounds, *rules], solver=solver, **options)
        if case.job != "var" and result.gap > 1e-8:
            raise RuntimeError(f"gap {result.gap:.1e}")
        return result.weights

    def mandate() -> Any:
        assert limits is not None
        return solve(
            co.Maximize(co.ExpectedReturn()),
            *(co.CVaR(level) <= limit for level, limit in limits.cvar.items()),
            *(co.Group(returns.columns[group]) <= limits.group_cap for group in limits.groups),
            co.Turnover(limits.current) <= limits.turnover,
            costs=co.TradingCosts(
                limits.current,
                buy=limits.cost,
                sell=limits.cost,
                holding_period=limits.holding_period,
            ),
        )

    def trace(measure: Any) -> Any:
        return co.frontier(returns, measure, [bounds], points=POINTS, solver=solver).weights

    def walk() -> Any:
        record = co.backtest.walk_forward(
            returns, {"least": co.Minimize(risk)}, [bounds], window=WINDOW, rebalance=STEP
        )
        return record.weights["least"]

    return {
        "least": lambda: solve(co.Minimize(risk)),
        "limit": lambda: solve(co.Maximize(co.ExpectedReturn()), risk <= limits.cvar[0.95]),
        "mandate": mandate,
        "frontier": lambda: trace(risk),
        "markowitz": lambda: trace(co.Variance()),
        "var": lambda: solve(co.Minimize(co.VaR(case.confidence)), time_limit=10),
        "walk": walk,
    }[case.job]
