"""A strategy restated for one date: on the assets listed then, and from the book held then."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array, align
from cvaropt.backtest.strategies import Strategy
from cvaropt.formulation.market import Market
from cvaropt.formulation.terms.constraints import Bounds, Custom
from cvaropt.formulation.terms.expressions import (
    Combination,
    Constraint,
    Expression,
    Limit,
    Measure,
)
from cvaropt.formulation.terms.measures import CVaR, TrackingError, VaR, WorstCaseCVaR, WorstLoss
from cvaropt.formulation.terms.objectives import MaximizeRatio, Objective, RiskBudget
from cvaropt.formulation.terms.positions import Exposure, Group, Turnover
from cvaropt.mandate.document import Mandate
from cvaropt.portfolio.problem import Problem
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios

# Gives a measure's stand-in, or None if nothing is left of it.
_Swap = Callable[[Measure], Measure | None]


def on_listed(strategy: Strategy, market: Market, keep: Array) -> Strategy:
    """Restrict a strategy stated on all of `market` to the assets that `keep` marks."""
    if keep.all():
        return strategy
    listed, costs, expected = _Listed(market, keep), strategy.costs, strategy.expected_returns
    objective = strategy.objective
    if not isinstance(objective, Mandate):  # a mandate restricts itself
        objective = _restate(objective, listed.measure)
    if isinstance(objective, RiskBudget):
        objective = RiskBudget(objective.expression, listed.vector(objective.shares))
    if costs is not None:
        costs = replace(costs, buy=listed.vector(costs.buy), sell=listed.vector(costs.sell))
    return replace(
        strategy,
        objective=objective,
        constraints=[r for r in map(listed.constraint, strategy.constraints) if r is not None],
        expected_returns=None if expected is None else market.expected[keep],
        costs=costs,
    )


def from_book(problem: Problem, current: Array, proceeds: float | None) -> Problem:
    """Measure turnover and costs from `current`.

    Reinvesting the `proceeds` of forced sales does not count against a limit on the whole
    book's turnover. None marks the first purchase, which no turnover limit could allow.
    """

    def swap(measure: Measure) -> Measure:
        return replace(measure, current=current) if isinstance(measure, Turnover) else measure

    rules = []
    for rule in problem.constraints:
        if _limits_turnover(rule):
            if proceeds is None:
                continue
            room = proceeds * sum(
                factor
                for factor, m in rule.expression._terms
                if isinstance(m, Turnover) and m.assets is None and not m.per_asset
            )
            limits = (None if limit is None else limit + room for limit in (rule.lower, rule.upper))
            rule = Limit(_swapped(rule.expression, swap) or rule.expression, *limits)
        rules.append(rule)
    return replace(
        problem,
        objective=_restate(problem.objective, swap),
        constraints=tuple(rules),
        costs=problem.costs and replace(problem.costs, current=current),
    )


def with_more_turnover(
    rules: tuple[Constraint, ...], nearest: Mapping[str, float]
) -> tuple[Constraint, ...] | None:
    """Raise a turnover limit to the `nearest` figure that works; None if there is none."""
    for place, rule in enumerate(rules):
        if _limits_turnover(rule) and rule.upper is not None and str(rule) in nearest:
            return (*rules[:place], replace(rule, upper=nearest[str(rule)]), *rules[place + 1 :])
    return None


def _limits_turnover(rule: Constraint) -> TypeGuard[Limit]:
    terms = rule.expression._terms if isinstance(rule, Limit) else ()
    return any(isinstance(measure, Turnover) for _, measure in terms)


def _swapped(expression: Expression, swap: _Swap) -> Expression | None:
    if isinstance(expression, Measure):
        return swap(expression)
    terms = tuple((factor, new) for factor, old in expression._terms if (new := swap(old)))
    return Combination(terms) if terms else None


def _restate(objective: Objective, swap: _Swap) -> Objective:
    expression = _swapped(objective.expression, swap)
    if expression is None:
        raise InputError(f"None of the assets in {objective} is listed.")
    if isinstance(objective, MaximizeRatio):
        return MaximizeRatio(expression, objective.risk_free)
    if isinstance(objective, RiskBudget):
        return RiskBudget(expression, objective.shares)
    return type(objective)(expression)


class _Listed:
    def __init__(self, market: Market, keep: Array) -> None:
        self.market, self.keep = market, keep
        self.names = set(market.assets[keep])

    def vector(self, values: Any, fill: float | None = None) -> Array:
        return self.market.vector(values, "The mandate", fill=fill)[self.keep]

    def among(self, assets: Iterable[Hashable]) -> tuple[Hashable, ...]:
        return tuple(name for name in assets if name in self.names)

    def constraint(self, rule: Constraint) -> Constraint | None:
        if isinstance(rule, Limit):
            expression = _swapped(rule.expression, self.measure)
            return None if expression is None else replace(rule, expression=expression)
        if isinstance(rule, Bounds):
            return self.bounds(rule)
        if isinstance(rule, Custom):
            return replace(rule, build=partial(_on_all, rule.build, self.market.assets, self.keep))
        return rule

    def bounds(self, rule: Bounds) -> Bounds | None:
        everything = self.market.assets[self.market.risky]
        covered = everything if rule.assets is None else pd.Index(list(rule.assets))
        left = covered.isin(self.names)
        if not left.any():
            return None
        lower, upper = (
            side
            if side is None or isinstance(side, Real)
            else align(side, covered, str(rule), infinite=True)[left]
            for side in (rule.lower, rule.upper)
        )
        return Bounds(lower, upper, assets=None if rule.assets is None else covered[left])

    def measure(self, measure: Measure) -> Measure | None:
        match measure:
            case Group() | Turnover() if measure.assets is not None:
                assets = self.among(measure.assets)
                return replace(measure, assets=assets) if assets else None
            case Exposure():
                sparse = isinstance(measure.loadings, Mapping)
                loadings = self.vector(measure.loadings, 0.0 if sparse else None)
                return replace(measure, loadings=loadings) if loadings.any() else None
            case CVaR() | VaR() | TrackingError() if measure.benchmark is not None:
                return replace(measure, benchmark=self.benchmark(measure.benchmark))
            case WorstLoss() if measure.scenarios is not None:
                return replace(measure, scenarios=self.columns(measure.scenarios))
            case WorstCaseCVaR():
                return replace(measure, scenarios=[self.columns(s) for s in measure.scenarios])
        return measure

    def benchmark(self, benchmark: Any) -> Array:
        """Spread the weight of what is not listed over the rest, as an index does."""
        weights = self.market.benchmark(benchmark)
        left = weights[self.keep]
        if not weights[~self.keep].any():
            return left
        if left.sum() * weights.sum() <= 0:
            raise InputError("Too little of the benchmark is listed to measure against it.")
        return np.asarray(left * weights.sum() / left.sum())

    def columns(self, scenarios: Scenarios) -> ScenarioSet:
        whole = as_scenarios(scenarios)
        table = whole.returns[list(self.among(whole.assets))]
        return ScenarioSet(table, whole._probabilities, horizon=whole.horizon)


def _on_all(build: Any, assets: pd.Index, keep: Array, weights: Any, _: pd.Index) -> Any:
    """Show a user's constraint every asset, with a weight of zero for those not listed."""
    from scipy import sparse

    return build(sparse.eye(len(assets), format="csc")[:, keep] @ weights, assets)
