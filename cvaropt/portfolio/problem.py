"""Everything a user asked for, and its reduction to a programme."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.text import listing
from cvaropt.formulation.forms import Sum
from cvaropt.formulation.market import Market, with_cash
from cvaropt.formulation.programme import Part, Programme, assemble, position_unit
from cvaropt.formulation.terms.constraints import Budget, Cash
from cvaropt.formulation.terms.expressions import Constraint, Expression, Limit, Measure
from cvaropt.formulation.terms.measures import TailMeasure
from cvaropt.formulation.terms.objectives import Objective
from cvaropt.formulation.terms.positions import TradingCosts, Turnover
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios


@dataclass(frozen=True, eq=False)
class Problem:
    """The inputs of one `optimize` call, checked. `scenarios` includes any cash column."""

    scenarios: ScenarioSet
    objective: Objective
    constraints: tuple[Constraint, ...]
    expected_returns: PerAsset | None
    costs: TradingCosts | None

    def measures(self) -> Iterator[Measure]:
        """Yield the measures in the objective, then those in the limits."""
        limits = (rule.expression for rule in self.constraints if isinstance(rule, Limit))
        expression: Expression
        for expression in (self.objective.expression, *limits):
            yield from (measure for _, measure in expression._terms)

    @property
    def tail_levels(self) -> list[float]:
        return [m.confidence for m in self.measures() if isinstance(m, TailMeasure)]

    @property
    def confidence(self) -> float:
        """The level at which VaR and CVaR are reported: the first one asked about."""
        return next(iter(self.tail_levels), 0.95)

    @property
    def current(self) -> PerAsset | None:
        """The weights held before, if costs or a turnover limit state them."""
        if self.costs is not None:
            return self.costs.current
        return next((m.current for m in self.measures() if isinstance(m, Turnover)), None)


def state_problem(
    scenarios: Scenarios,
    objective: Objective,
    constraints: Iterable[Constraint] | Constraint | None,
    expected_returns: PerAsset | None = None,
    costs: TradingCosts | None = None,
) -> Problem:
    """Check the kinds of the arguments, and add the cash column if `Cash` asks for one."""
    if not isinstance(objective, Objective):
        hint = f"Minimize({objective})" if isinstance(objective, Expression) else "Minimize(CVaR())"
        raise InputError(f"objective must be an objective such as {hint}; got {objective!r}.")
    if not isinstance(costs, TradingCosts | None):
        raise InputError(f"costs must be a TradingCosts; got {costs!r}.")
    several = isinstance(constraints, Iterable) and not isinstance(constraints, str)
    rules = () if constraints is None else tuple(constraints) if several else (constraints,)  # type: ignore[arg-type]
    for place, rule in enumerate(rules, 1):
        if not isinstance(rule, Constraint):
            raise InputError(f"Constraint {place} is {rule!r}, not a constraint. {_remedy(rule)}")
    scenarios = as_scenarios(scenarios)
    cash = [rule for rule in rules if isinstance(rule, Cash)]
    if len(cash) > 1:
        raise InputError(f"There are {len(cash)} Cash constraints: {listing(cash)}. Keep one.")
    if cash:
        scenarios = with_cash(scenarios, cash[0].name, cash[0].rate)
    return Problem(scenarios, objective, rules, expected_returns, costs)  # type: ignore[arg-type]


def _remedy(given: object) -> str:
    if isinstance(given, bool):
        return "To fix a measure at x, write measure.between(x, x) and not ==."
    if isinstance(given, Expression):
        return "Compare it with a number, using <= or >=."
    if isinstance(given, TradingCosts):
        return "Pass it as costs=."
    return "Wrap CVXPY constraints as Custom(lambda w, assets: ...)."


@dataclass(frozen=True, eq=False)
class Rule:
    """A constraint with its unique name and its numbers. `implied` ones were not asked for."""

    name: str
    constraint: Constraint
    parts: list[Part]
    implied: bool = False


class Compiled:
    """A problem's market and rules, from which programmes with any objective are made."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        given = problem.constraints
        cash = next((rule.name for rule in given if isinstance(rule, Cash)), None)
        self.market = Market(problem.scenarios, problem.expected_returns, cash)
        if problem.costs is not None:
            self.market.cost = problem.costs._form(self.market)
        budgets = [rule for rule in given if isinstance(rule, Budget)]
        implied = [] if budgets else [Budget(1.0)]
        seen: Counter[str] = Counter()
        self.rules = []
        for constraint in (*given, *implied):
            name = str(constraint)
            seen[name] += 1
            name += f" #{seen[name]}" if seen[name] > 1 else ""
            parts = constraint._parts(self.market)
            self.rules.append(Rule(name, constraint, parts, constraint in implied))
        budget = max(abs(rule.total or 0.0) for rule in (*budgets, *implied))
        parts = [part for rule in self.rules for part in rule.parts]
        self.unit = position_unit(parts, budget, self.market.losses.spread)

    def programme(self, objective: Sum, rules: Iterable[Rule] | None = None) -> Programme:
        chosen = self.rules if rules is None else rules
        return assemble(objective, (part for rule in chosen for part in rule.parts), self.unit)

    def current(self) -> Array | None:
        """The weights held before. Unless it is stated, cash is what they leave of the budget."""
        if self.problem.current is None:
            return None
        market = self.market
        current = market.vector(self.problem.current, "Current weights", cash=np.nan)
        current[np.isnan(current)] = self.unit.max() - np.nansum(current)
        return current
