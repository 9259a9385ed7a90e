"""A way to choose a portfolio, whatever the returns turn out to be."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.labels import PerAsset
from cvaropt.formulation.expressions import Constraint
from cvaropt.formulation.objectives import Objective
from cvaropt.formulation.positions import TradingCosts
from cvaropt.portfolio.problem import Problem, state_problem
from cvaropt.scenarios.generator import Generator
from cvaropt.scenarios.scenario_set import Scenarios


@dataclass(frozen=True, eq=False)
class Strategy:
    """The arguments of `optimize`, with a generator in place of the scenarios.

    Parameters
    ----------
    objective : objective
    constraints : sequence of constraints
    generator : scenario generator, optional
    expected_returns : per-asset values, optional
    costs : TradingCosts, optional
    """

    objective: Objective
    constraints: Iterable[Constraint] = ()
    _: KW_ONLY
    generator: Generator | None = None
    expected_returns: PerAsset | None = None
    costs: TradingCosts | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "constraints", as_rules(self.constraints))
        check_generator(self.generator)

    def _problem(self, scenarios: Scenarios) -> Problem:
        return state_problem(
            scenarios, self.objective, self.constraints, self.expected_returns, self.costs
        )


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


def as_strategy(given: Any, assets: pd.Index) -> Strategy:
    """Read an objective, a mandate or a strategy."""
    if isinstance(given, Strategy):
        return given
    if isinstance(given, Objective):
        return Strategy(given)
    raise InputError(
        "A strategy must be an objective such as Minimize(CVaR()), a Mandate or a Strategy; "
        f"got {given!r:.80}."
    )
