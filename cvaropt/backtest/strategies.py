"""A way to choose a portfolio, whatever the returns turn out to be."""

from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

from cvaropt._base.errors import InputError, warn
from cvaropt._base.labels import PerAsset
from cvaropt.formulation.terms.base import Role, Term
from cvaropt.formulation.terms.costs import Cost
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.formulation.terms.listed import Listing
from cvaropt.formulation.terms.objectives import Objective
from cvaropt.mandate.document import Mandate
from cvaropt.mandate.entries import Goal
from cvaropt.mandate.sources import series_of
from cvaropt.portfolio.problem import Costs, Means, Problem, as_costs, state_problem
from cvaropt.scenarios.generators.base import Generator
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet


@dataclass(frozen=True, eq=False)
class Strategy:
    """The arguments of `optimize`, with a generator in place of the scenarios.

    Parameters
    ----------
    objective : objective or Mandate
        A mandate brings its own limits, and `constraints` add to them.
    constraints : sequence of constraints
    generator : scenario generator, optional
    expected_returns : per-asset values or str, optional
    costs : cost or list of costs, optional
        These two take the place of a mandate's.
    mandate : Mandate, optional
        Pursue `objective` under this mandate's limits, costs and views, in place of its own.

    Examples
    --------
    >>> patient = co.backtest.Strategy(co.Minimize(co.CVaR()), [co.Turnover(0) <= 0.1])
    >>> record = co.backtest.walk_forward(co.data.demo_returns(), patient, rebalance=120)
    >>> print(record.table["turnover"].round(2).item())
    0.1
    """

    objective: Objective | Mandate
    constraints: Iterable[Constraint] = ()
    _: KW_ONLY
    generator: Generator | None = None
    expected_returns: Means = None
    costs: Costs = None
    mandate: Mandate | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "constraints", as_rules(self.constraints))
        if not isinstance(self.costs, Cost | None):
            object.__setattr__(self, "costs", as_costs(self.costs))
        check_generator(self.generator)
        check_mandate(self.mandate)
        if self.mandate is not None and isinstance(self.objective, Mandate):
            raise InputError("The objective is a mandate already. Leave out mandate=.")

    @property
    def _mandate(self) -> Mandate | None:
        """The mandate in force, without an objective that is replaced."""
        if isinstance(self.objective, Mandate):
            return self.objective
        return self.mandate and self.mandate._with(objective=Goal())

    @property
    def _benchmarks(self) -> list[Any]:
        """Its terms' benchmarks, and its mandate's series of returns."""
        terms = (term for term in (self.objective, *self.constraints) if isinstance(term, Term))
        own = [benchmark for term in terms for benchmark in term._playing(Role.BENCHMARK)]
        mandate = self._mandate
        series = mandate and series_of(mandate._document, mandate._recipes)
        return own if series is None else [*own, series]

    def _on_listed(self, listing: Listing) -> Self:
        """Restate it for the listed assets. A mandate does the same with its own terms."""
        rules = [new for rule in self.constraints if (new := listing.term(rule)) is not None]
        if len(rules) < len([*self.constraints]):
            warn("A constraint was left out, because none of its assets is listed.")
        goal: Any = self.objective
        if not isinstance(goal, Mandate):
            goal = listing.term(goal)
        return replace(
            self,
            objective=goal,
            constraints=rules,
            expected_returns=listing.values(self.expected_returns),
            costs=self.costs and [*filter(None, map(listing.term, as_costs(self.costs)))],
        )

    def _problem(
        self,
        scenarios: Scenarios,
        history: ScenarioSet | None = None,
        current: PerAsset | None = None,
        universe: Iterable[Hashable] = (),
        usual_costs: Iterable[Cost] = (),
    ) -> Problem:
        """State the problem, with those `usual_costs` of whose kind the strategy has none."""
        stated: dict[str, Any] = {"scenarios": scenarios}
        if mandate := self._mandate:
            stated = mandate.arguments(
                scenarios, history=history, current=current, universe=universe
            )
        own: dict[str, Any] = {"expected_returns": self.expected_returns, "costs": self.costs}
        own["objective"] = None if self.objective is mandate else self.objective
        stated |= {key: value for key, value in own.items() if value is not None}
        stated["constraints"] = [*stated.get("constraints", ()), *self.constraints]
        stated["costs"] = or_usual(as_costs(stated.get("costs")), usual_costs)
        return mandate._problem(stated) if mandate else state_problem(**stated)


def or_usual(costs: tuple[Cost, ...], usual: Iterable[Cost]) -> tuple[Cost, ...]:
    """Add the `usual` costs of the kinds that `costs` lack."""
    return (*costs, *(cost for cost in usual if type(cost) not in map(type, costs)))


def as_rules(constraints: Any) -> tuple[Constraint, ...]:
    """Freeze one constraint or several; `state_problem` checks what they are."""
    if isinstance(constraints, Iterable) and not isinstance(constraints, str):
        return tuple(constraints)
    return () if constraints is None else (constraints,)


def check_generator(generator: Any) -> None:
    if not isinstance(generator, Generator | None):
        raise InputError(
            f"generator must be one such as scenarios.Historical(); got {generator!r}."
        )


def check_mandate(mandate: Any) -> None:
    if not isinstance(mandate, Mandate | None):
        raise InputError(f"mandate must be a Mandate, as Mandate.load gives; got {mandate!r:.60}.")


def as_strategy(given: Any, others: str = "") -> Strategy:
    """Read an objective, a mandate or a strategy. `others` names what else the caller takes."""
    if isinstance(given, Strategy):
        return given
    if isinstance(given, Objective | Mandate):
        return Strategy(given)
    raise InputError(
        f"A strategy must be an objective such as Minimize(CVaR()), {others}a Mandate or a "
        f"Strategy; got {given!r:.80}."
    )
