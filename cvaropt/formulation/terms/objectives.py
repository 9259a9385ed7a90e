"""What a portfolio is chosen for."""

from dataclasses import dataclass

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import PerAsset
from cvaropt.formulation.terms.expressions import Expression
from cvaropt.formulation.terms.measures import CDaR, CVaR, EVaR, Volatility


def check_expression(given: object, where: str) -> None:
    """Refuse anything but a measure or a sum of measures."""
    if not isinstance(given, Expression):
        hint = f" Add brackets: {given.__name__}()." if isinstance(given, type) else ""
        raise InputError(f"{where} takes a measure such as CVaR(0.95); got {given!r}.{hint}")


@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """Base of the objectives."""

    expression: Expression

    def __post_init__(self) -> None:
        check_expression(self.expression, type(self).__name__)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.expression})"


class Minimize(Objective):
    """Make an expression as small as the constraints allow."""


class Maximize(Objective):
    """Make an expression as large as the constraints allow."""


class MaximizeRatio(Objective):
    """Find the most expected return above `risk_free` per unit of a risk measure.

    With `Volatility()` that is the Sharpe ratio. Nothing is annualised.

    Parameters
    ----------
    measure : risk measure
    risk_free : float
        The risk-free return over one scenario horizon.
    """

    risk_free: float

    def __init__(self, measure: Expression, risk_free: float = 0.0) -> None:
        super().__init__(measure)
        object.__setattr__(self, "risk_free", check_number(risk_free, "risk_free"))

    def __repr__(self) -> str:
        rate = f", risk_free={self.risk_free:g}" if self.risk_free else ""
        return f"MaximizeRatio({self.expression}{rate})"


class RiskBudget(Objective):
    """Hold each asset so that it contributes its share of the risk.

    Parameters
    ----------
    measure : CVaR, EVaR, CDaR or Volatility
    shares : per-asset values, optional
        Each asset's share, in any unit; equal by default (risk parity). An asset with a
        share of zero is not held. Cash has none.
    """

    shares: PerAsset

    def __init__(self, measure: Expression, shares: PerAsset = 1.0) -> None:
        super().__init__(measure)
        absolute = getattr(measure, "benchmark", None) is None
        if not (isinstance(measure, CVaR | EVaR | CDaR | Volatility) and absolute):
            raise InputError(
                f"RiskBudget cannot split {measure} into contributions. Use CVaR, EVaR, CDaR or "
                "Volatility, with no benchmark."
            )
        object.__setattr__(self, "shares", shares)
