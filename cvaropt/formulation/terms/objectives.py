"""What a portfolio is chosen for."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

from cvaropt._base.errors import InputError
from cvaropt._base.labels import PerAsset
from cvaropt._base.units import Annual, Figure, FromAnnual, Unit, figure
from cvaropt.formulation.terms.base import Role, Term
from cvaropt.formulation.terms.expressions import Expression
from cvaropt.formulation.terms.listed import Listing
from cvaropt.formulation.terms.measures import CDaR, CVaR, EVaR, Volatility


def check_expression(given: object, where: str) -> None:
    """Refuse anything but a measure or a sum of measures."""
    if not isinstance(given, Expression):
        hint = f" Add brackets: {given.__name__}()." if isinstance(given, type) else ""
        raise InputError(f"{where} takes a measure such as CVaR(0.95); got {given!r}.{hint}")


@dataclass(frozen=True, eq=False, repr=False)
class Objective(Term):
    """Base of the objectives.

    Parameters
    ----------
    expression : a measure, or a weighted sum of measures

    Examples
    --------
    >>> goal = co.Minimize(co.CVaR(0.99))
    >>> isinstance(goal, co.formulation.Objective), goal.label
    (True, 'the least 99% CVaR')
    """

    expression: Expression

    def __post_init__(self) -> None:
        check_expression(self.expression, type(self).__name__)

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.expression})"

    @property
    def unit(self) -> Unit:
        """What its value is."""
        return self.expression.unit

    def _on_listed(self, listing: Listing) -> Self:
        if (restated := super()._on_listed(listing)) is None:
            raise InputError(f"None of the assets in {self} is listed.")
        return restated


class Minimize(Objective, key="min-risk"):
    """Make an expression as small as the constraints allow.

    Parameters
    ----------
    expression : a measure, or a weighted sum of measures

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> least = co.optimize(returns, co.Minimize(co.CVaR() + 0.5 * co.Volatility()))
    >>> print(f"{least.objective_value:.2%}")
    8.78%
    """

    @property
    def label(self) -> str:
        return f"the least {self.expression.label}"


class Maximize(Objective):
    """Make an expression as large as the constraints allow.

    Parameters
    ----------
    expression : a measure, or a weighted sum of measures

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> best = co.optimize(returns, co.Maximize(co.ExpectedReturn() - 0.1 * co.CVaR()))
    >>> best.aim
    'the highest expected return less 0.1 times 95% CVaR'
    """

    @property
    def label(self) -> str:
        return f"the highest {self.expression.label}"


class MaximizeRatio(Objective, key="max-ratio"):
    """Find the most expected return above `risk_free` per unit of a risk measure.

    With `Volatility()` that is the Sharpe ratio. The ratio is for one horizon.

    Parameters
    ----------
    measure : risk measure
    risk_free : float or annual figure
        The risk-free return; a plain number is for one scenario horizon.

    References
    ----------
    Sharpe (1966), Mutual fund performance.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> best = co.optimize(returns, co.MaximizeRatio(co.Volatility(), risk_free="2% a year"))
    >>> round(best.objective_value, 3)
    0.225
    """

    risk_free: Annotated[Any, Unit.RATE]

    def __init__(self, measure: Expression, risk_free: Figure = 0.0) -> None:
        super().__init__(measure)
        object.__setattr__(self, "risk_free", Unit.RATE.check(risk_free, "risk_free"))

    @property
    def unit(self) -> Unit:
        return Unit.NUMBER

    @property
    def label(self) -> str:
        excess = "excess " if self.risk_free else ""
        return f"the highest ratio of {excess}return to {self.expression.label}"

    def __str__(self) -> str:
        yearly = isinstance(self.risk_free, Annual | FromAnnual)
        rate = f", risk_free={figure(self.risk_free, percent=yearly)}" if self.risk_free else ""
        return f"MaximizeRatio({self.expression}{rate})"


class RiskBudget(Objective, key="risk-budget"):
    """Hold each asset so that it contributes its share of the risk.

    Parameters
    ----------
    measure : CVaR, EVaR, CDaR or Volatility
    shares : per-asset values, optional
        Each asset's share, in any unit; equal by default (risk parity). An asset with a
        share of zero is not held. Cash has none.

    References
    ----------
    Maillard, Roncalli and Teiletche (2010), The properties of equally weighted risk contribution
    portfolios.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [0.03, -0.03], "B": [0.01, -0.01]})
    >>> co.optimize(returns, co.RiskBudget(co.Volatility())).weights.round(3).to_dict()
    {'A': 0.25, 'B': 0.75}
    """

    shares: Annotated[PerAsset, Role.PER_ASSET, Unit.NUMBER]

    def __init__(self, measure: Expression, shares: PerAsset = 1.0) -> None:
        super().__init__(measure)
        absolute = getattr(measure, "benchmark", None) is None
        if not (isinstance(measure, CVaR | EVaR | CDaR | Volatility) and absolute):
            raise InputError(
                f"RiskBudget cannot split {measure} into contributions. Use CVaR, EVaR, CDaR or "
                "Volatility, with no benchmark."
            )
        object.__setattr__(self, "shares", shares)

    @property
    def label(self) -> str:
        kind = "equal" if isinstance(self.shares, int | float) else "budgeted"
        return f"{kind} contributions to {self.expression.label}"
