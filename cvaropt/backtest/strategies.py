"""A way to choose a portfolio, whatever the returns turn out to be."""

from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from cvaropt._base.errors import InputError
from cvaropt._base.labels import PerAsset
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.formulation.terms.objectives import Objective
from cvaropt.formulation.terms.positions import TradingCosts
from cvaropt.mandate.document import Mandate
from cvaropt.portfolio.problem import Problem, state_problem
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
    expected_returns : per-asset values, optional
    costs : TradingCosts, optional
        These two take the place of a mandate's.
    """

    objective: Objective | Mandate
    constraints: Iterable[Constraint] = ()
    _: KW_ONLY
    generator: Generator | None = None
    expected_returns: PerAsset | None = None
    costs: TradingCosts | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "constraints", as_rules(self.constraints))
        check_generator(self.generator)

    def _problem(
        self,
        scenarios: Scenarios,
        history: ScenarioSet | None = None,
        current: PerAsset | None = None,
        universe: Iterable[Hashable] = (),
    ) -> Problem:
        """State the problem. The last three arguments are for a mandate, as in its methods."""
        if not isinstance(mandate := self.objective, Mandate):
            return state_problem(
                scenarios, mandate, self.constraints, self.expected_returns, self.costs
            )
        stated = mandate.arguments(scenarios, history=history, current=current, universe=universe)
        stated["constraints"] = [*stated["constraints"], *self.constraints]
        own = {"expected_returns": self.expected_returns, "costs": self.costs}
        return mandate._problem(stated | {key: own[key] for key in own if own[key] is not None})

    def _or_costs(self, costs: TradingCosts | None) -> "Strategy":
        """Take `costs` unless the strategy has its own."""
        own = self.costs or (isinstance(self.objective, Mandate) and self.objective._document.costs)
        return self if own else replace(self, costs=costs)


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


def as_strategy(given: Any) -> Strategy:
    """Read an objective, a mandate or a strategy."""
    if isinstance(given, Strategy):
        return given
    if isinstance(given, Objective | Mandate):
        return Strategy(given)
    raise InputError(
        "A strategy must be an objective such as Minimize(CVaR()), a Mandate or a Strategy; "
        f"got {given!r:.80}."
    )
