"""Measures of the worst case: over rival scenarios, nearby distributions and stresses."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

import numpy as np

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.text import listing
from cvaropt._base.units import Unit
from cvaropt.formulation.forms import Form, Kinked, Max, Quadratic, Root, combine
from cvaropt.formulation.market import Market
from cvaropt.formulation.tails import Tail, worst_loss
from cvaropt.formulation.terms.base import Level, Role
from cvaropt.formulation.terms.expressions import Measure
from cvaropt.formulation.terms.measures import TailMeasure
from cvaropt.scenarios.scenario_set import Scenarios, as_scenarios


@dataclass(frozen=True, eq=False, repr=False)
class WorstCaseCVaR(TailMeasure, key="worst-case-cvar"):
    """The largest CVaR over the scenarios being optimised and each of `scenarios`.

    Parameters
    ----------
    confidence : float
    scenarios : sequence of scenario sets
        Rival models of the same assets over the same horizon.

    References
    ----------
    Zhu and Fukushima (2009), Worst-case conditional value-at-risk with application to robust
    portfolio management.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> worst = co.WorstCaseCVaR(0.9, scenarios=[returns.loc["2008":"2009"]])
    >>> print(f"{co.optimize(returns, co.Minimize(worst)).objective_value:.2%}")
    9.23%
    """

    confidence: Level = 0.95
    _: KW_ONLY
    scenarios: Annotated[Sequence[Scenarios], Role.SCENARIOS]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.scenarios, list | tuple) or not self.scenarios:
            raise InputError("WorstCaseCVaR: scenarios must be a list of one or more sets.")
        object.__setattr__(self, "scenarios", tuple(map(as_scenarios, self.scenarios)))

    def _noun(self) -> str:
        return "worst-case CVaR"

    def forms(self, market: Market) -> Form:
        sets = [market.scenarios, *map(as_scenarios, self.scenarios)]
        horizons = dict.fromkeys(s.horizon for s in sets if s.horizon.unit != "period")
        if len(horizons) > 1:
            raise InputError(f"{self} mixes horizons of {listing(horizons)}. Use one horizon.")
        rivals = (
            Tail(market.other(rival, f"{self}, set {number}"), self.confidence)
            for number, rival in enumerate(sets[1:], 1)
        )
        return Max((market.cvar(self.confidence), *rivals))


@dataclass(frozen=True, eq=False, repr=False)
class RobustCVaR(TailMeasure, key="robust-cvar"):
    """The largest CVaR over all distributions within a Wasserstein distance of the scenarios.

    It equals ``CVaR + radius * dual_norm(weights) / (1 - confidence)``. Cash is certain.

    Parameters
    ----------
    confidence : float
    radius : float
        How far the scenarios may be moved on average, in units of return.
    norm : {1, 2, inf}
        The norm that measures each move.

    References
    ----------
    Mohajerin Esfahani and Kuhn (2018), Data-driven distributionally robust optimization using the
    Wasserstein metric.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> least = co.optimize(returns, co.Minimize(co.RobustCVaR(0.95, radius=0.001)))
    >>> print(f"{least.objective_value:.2%}")
    8.27%
    """

    confidence: Level = 0.95
    _: KW_ONLY
    radius: Annotated[float, Unit.LOSS]
    norm: float | Literal["inf"] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.radius, "radius", least=0)
        if self.norm == "inf":
            object.__setattr__(self, "norm", np.inf)
        if self.norm not in (1, 2, np.inf):
            raise InputError(f"norm must be 1, 2 or inf; got {self.norm!r}.")

    def _noun(self) -> str:
        return "robust CVaR"

    def _details(self) -> list[str]:
        return [f"radius={self.radius:g}"]

    def forms(self, market: Market) -> Form:
        risky = market.risky.astype(float)
        dual: Form
        if self.norm == 1:
            dual = worst_loss(np.vstack([np.diag(risky), -np.diag(risky)]))
        elif self.norm == 2:
            dual = Root(Quadratic(np.diag(risky), 0 * risky))
        else:
            dual = Kinked(0 * risky, risky, risky)
        premium = self.radius / (1 - self.confidence)
        return combine((1, market.cvar(self.confidence)), (premium, dual))


@dataclass(frozen=True, eq=False, repr=False)
class WorstLoss(Measure, key="worst-loss"):
    """The largest loss in any of `scenarios`, such as a table of stress tests.

    Parameters
    ----------
    scenarios : scenario set, optional
        By default the scenarios being optimised. Those of zero probability do not count.
    name : str, optional

    References
    ----------
    Young (1998), A minimax portfolio selection rule with linear programming solution.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> least = co.optimize(returns, co.Minimize(co.WorstLoss()))
    >>> print(f"{least.objective_value:.2%}")
    10.96%
    """

    scenarios: Annotated[Scenarios | None, Role.SCENARIOS] = None
    _: KW_ONLY
    name: str | None = None
    unit = Unit.LOSS

    @property
    def label(self) -> str:
        return f"worst loss in {self.name}" if self.name else "worst loss"

    def __str__(self) -> str:
        return f"WorstLoss({self.name or ''})"

    def forms(self, market: Market) -> Form:
        losses = market.losses
        if self.scenarios is not None:
            losses = market.other(as_scenarios(self.scenarios), str(self))
        return worst_loss(losses.matrix, kept=losses.probabilities > 0)
