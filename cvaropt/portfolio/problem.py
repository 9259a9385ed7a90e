"""Everything a user asked for, and its reduction to a programme."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.text import listing
from cvaropt.formulation.benchmarks import attached
from cvaropt.formulation.forms import Sum, combine
from cvaropt.formulation.market import Market, with_cash
from cvaropt.formulation.programme import Part, Programme, assemble, position_unit
from cvaropt.formulation.terms.base import Book, Role, T, Term
from cvaropt.formulation.terms.constraints import Budget, Cash
from cvaropt.formulation.terms.costs import Borrowing, Cost, TradingCosts
from cvaropt.formulation.terms.expressions import Constraint, Expression, Measure
from cvaropt.formulation.terms.means import Means, check_means, expect
from cvaropt.formulation.terms.objectives import Objective
from cvaropt.formulation.terms.soft import Soft
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios

Costs: TypeAlias = Cost | Iterable[Cost] | None


def _of_kind(kind: type[T], rules: Iterable[Constraint]) -> list[T]:
    """The constraints of one class, whether hard or soft."""
    return [hard for rule in rules if isinstance(hard := rule._hard, kind)]


@dataclass(frozen=True, eq=False)
class Problem:
    """The inputs of one `optimize` call, checked. `scenarios` includes any cash column."""

    scenarios: ScenarioSet
    objective: Objective
    constraints: tuple[Constraint, ...]
    expected_returns: Means
    costs: TradingCosts | None  # apart from the others, as orders and ledgers charge its rates
    other_costs: tuple[Cost, ...] = field(default=(), kw_only=True)

    @property
    def all_costs(self) -> tuple[Cost, ...]:
        given = self.other_costs if self.costs is None else (self.costs, *self.other_costs)
        rates = [cash.borrow_rate for cash in _of_kind(Cash, self.constraints)]
        if any(isinstance(cost, Borrowing) for cost in given):  # passed on from another problem
            return given
        return (*given, *(Borrowing(rate) for rate in rates if rate is not None))

    @property
    def cash(self) -> str | None:
        return next((rule.name for rule in _of_kind(Cash, self.constraints)), None)

    def measures(self) -> Iterator[Measure]:
        """Yield the measures in the objective, then those in the limits."""
        for term in (self.objective, *self.constraints):
            yield from (inner for inner in term._walk() if isinstance(inner, Measure))

    @property
    def tail_levels(self) -> list[float]:
        return [level for measure in self.measures() for level in measure._playing(Role.LEVEL)]

    @property
    def confidence(self) -> float:
        """The level at which VaR and CVaR are reported: the first one asked about."""
        return next(iter(self.tail_levels), 0.95)

    @property
    def current(self) -> PerAsset | None:
        """The weights held before, if a term states them."""
        terms: tuple[Term, ...] = (*self.all_costs, self.objective, *self.constraints)
        return next((held for term in terms for held in term._playing(Role.CURRENT)), None)

    def on_book(self, current: Array, proceeds: float | None) -> Self:
        """Restate it from the book `current`. See `Book` for `proceeds`."""
        book = Book(current, proceeds)

        def kept(terms: Iterable[T]) -> tuple[T, ...]:
            return tuple(new for term in terms if (new := term._on_book(book)) is not None)

        return replace(
            self,
            objective=self.objective._on_book(book) or self.objective,
            constraints=kept(self.constraints),
            costs=self.costs and self.costs._on_book(book),
            other_costs=kept(self.other_costs),
        )


def state_problem(
    scenarios: Scenarios | Moments,
    objective: Objective,
    constraints: Iterable[Constraint] | Constraint | None,
    expected_returns: Means = None,
    costs: Costs = None,
) -> Problem:
    """Check the arguments, restate annual figures, and add the column that `Cash` asks for."""
    if not isinstance(objective, Objective):
        hint = f"Minimize({objective})" if isinstance(objective, Expression) else "Minimize(CVaR())"
        raise InputError(f"objective must be an objective such as {hint}; got {objective!r}.")
    rules = _several(constraints)
    for place, rule in enumerate(rules, 1):
        if not isinstance(rule, Constraint):
            raise InputError(f"Constraint {place} is {rule!r}, not a constraint. {_remedy(rule)}")
    scenarios = scenarios_of(scenarios)
    horizon = scenarios.horizon
    objective, rules = objective._at_horizon(horizon), tuple(r._at_horizon(horizon) for r in rules)
    charges = [cost._at_horizon(horizon) for cost in as_costs(costs)]
    trading = next((cost for cost in charges if isinstance(cost, TradingCosts)), None)
    if trading is not None:
        charges.remove(trading)
    means = check_means(expected_returns, horizon)
    benchmarks = (b for term in (objective, *rules) for b in term._playing(Role.BENCHMARK))
    scenarios = attached(scenarios, benchmarks)
    cash = _of_kind(Cash, rules)
    if len(cash) > 1:
        raise InputError(f"There are {len(cash)} Cash constraints: {listing(cash)}. Keep one.")
    if cash:
        scenarios = with_cash(scenarios, cash[0].name, cash[0].rate)
    return Problem(scenarios, objective, rules, means, trading, other_costs=tuple(charges))


def scenarios_of(given: Scenarios | Moments) -> ScenarioSet:
    """Read scenarios, or make normal ones that have exactly the moments given."""
    if not isinstance(given, Moments):
        return as_scenarios(given)
    from cvaropt.scenarios.assumed import from_assumptions  # slow to import

    return from_assumptions(given)


def as_costs(costs: Costs) -> tuple[Cost, ...]:
    """Read no cost, one or several."""
    for cost in (given := _several(costs)):
        if not isinstance(cost, Cost):
            raise InputError(f"costs must be a TradingCosts, or a list of costs; got {cost!r:.80}.")
    return given


def _several(given: Any) -> tuple[Any, ...]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(given)
    return () if given is None else (given,)


def _remedy(given: object) -> str:
    if isinstance(given, bool):
        return "To fix a measure at x, write measure.between(x, x) and not ==."
    if isinstance(given, Expression):
        return "Compare it with a number, using <= or >=."
    if isinstance(given, Cost):
        return "Pass it as costs=."
    return "Wrap CVXPY constraints as Custom(lambda w, assets: ...)."


@dataclass(frozen=True, eq=False)
class Rule:
    """A constraint with its numbers. `implied` ones were not asked for."""

    constraint: Constraint
    parts: list[Part]  # those in force
    implied: bool = False
    suffix: str = ""  # tells it from an earlier one that prints the same
    wished: list[Part] | None = None  # a soft limit's parts
    breach: Sum | None = None  # by how much those are passed

    @property
    def stated(self) -> list[Part]:
        """The parts as they were asked for, even if they may give way."""
        return self.parts if self.wished is None else self.wished

    @property
    def priority(self) -> int | None:
        return self.constraint.priority if isinstance(self.constraint, Soft) else None

    @property
    def penalty(self) -> float | None:
        return self.constraint.penalty if isinstance(self.constraint, Soft) else None

    @property
    def name(self) -> str:
        return f"{self.constraint}{self.suffix}"


class Compiled:
    """A problem's market and rules, from which programmes with any objective are made.

    To value weights that may not meet the budget, give their `total`.
    """

    def __init__(self, problem: Problem, total: float | None = None) -> None:
        self.problem = problem
        given = problem.constraints
        self.market = Market(problem.scenarios, problem.cash)
        expect(self.market, problem.expected_returns)
        self.costs = [(cost, cost.forms(self.market)) for cost in problem.all_costs]
        if self.costs:
            self.market.cost = combine(*((1, form) for _, form in self.costs))
        budgets = _of_kind(Budget, given)
        implied = [] if budgets else [Budget(1.0)]
        fixed = (rule.total for rule in (*given, *implied) if isinstance(rule, Budget))
        self.market.budget = next(fixed, None) if total is None else total
        seen: Counter[str] = Counter()
        self.rules: list[Rule] = []
        self.settled: Array | None = None  # a portfolio that meets the rules as `settle` left them
        for constraint in (*given, *implied):
            name = str(constraint)
            seen[name] += 1
            suffix = f" #{seen[name]}" if seen[name] > 1 else ""
            rule = Rule(constraint, constraint.forms(self.market), constraint in implied, suffix)
            if isinstance(constraint, Soft):
                wished = constraint.limit.forms(self.market)
                breach = constraint._breach(wished, len(self.market.assets))
                rule = replace(rule, wished=wished, breach=breach)
            self.rules.append(rule)
        budget = max(abs(rule.total or 0.0) for rule in (*budgets, *implied))
        parts = [part for rule in self.rules for part in rule.stated]
        self.unit = position_unit(parts, budget, self.market.losses.spread)

    @property
    def penalties(self) -> Sum:
        """What the soft limits that have a price add to an objective."""
        return combine(*((r.penalty, r.breach) for r in self.rules if r.penalty and r.breach))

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
