"""What it costs to reach a portfolio and to keep it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.units import Unit, figure
from cvaropt.formulation.forms import Form, Impact, Kinked, combine
from cvaropt.formulation.market import Market
from cvaropt.formulation.steps import Charges
from cvaropt.formulation.terms.base import Current, Role, Term

_Rate: TypeAlias = Annotated[PerAsset, Role.PER_ASSET, Unit.COST]
_Fee: TypeAlias = Annotated[Any, Role.PER_ASSET, Unit.RATE]


class Cost(Term, ABC):
    """A charge that comes off the expected return, and adds to a loss that is minimised.

    Subclass it, as a frozen dataclass with `forms`, to define your own.

    Examples
    --------
    >>> isinstance(co.HoldingCosts(long=0.001), co.formulation.Cost)
    True
    """

    @abstractmethod
    def forms(self, market: Market) -> Form:
        """State the charge for one scenario horizon."""

    @property
    def _spread_over(self) -> float:
        """The horizons that a charge paid once is spread over; 0 for one that recurs."""
        return 0.0


def paid_once(costs: Iterable[tuple[Cost, Form]], weights: Array) -> float:
    """The whole of the charges that are spread over a holding period."""
    return float(sum(form.value(weights) * cost._spread_over for cost, form in costs))


def _checked(market: Market, rates: Array, what: str, below: float = np.inf) -> Array:
    """Leave cash free, and refuse a rate that is negative or too large."""
    rates = rates * market.risky
    if (wrong := (rates < 0) | (rates >= below)).any():
        span = "of 0 or more" if np.isinf(below) else f"from 0 to below {below:g}"
        raise InputError(
            f"{what} of {market.assets[wrong][0]!r} is {rates[wrong][0]:g}. Give a share of the "
            f"amount, {span}: 0.001 is 10 basis points."
        )
    return np.asarray(rates)


@dataclass(frozen=True, eq=False)
class TradingCosts(Cost, key="costs"):
    """The cost of trading away from the `current` weights. Cash trades free.

    A trade of size x, as a share of the portfolio, costs ``rate * x + impact * x**1.5 + fixed``.

    Parameters
    ----------
    current : per-asset weights
    buy, sell : number or per-asset values
        The rate, as a share of the amount traded: 0.001 is 10 basis points.
    holding_period : float
        How many scenario horizons the new portfolio is to be held. The cost is spread over
        them, so that it compares with one horizon's return.
    impact : number or per-asset values
        By the square-root law, about ``daily volatility * sqrt(portfolio value / daily volume)``,
        with the volume in money. A dict may leave out assets that have none.
    fixed : number or per-asset values
        The charge for any trade in an asset, as a share of the portfolio: 10 on a portfolio of
        100,000 is 0.0001. Mixed-integer. A dict may leave out assets that have none.

    References
    ----------
    Boyd et al. (2017), Multi-period trading via convex optimization.

    Examples
    --------
    >>> returns = pd.DataFrame({"Old": [0.0, 0.0], "New": [0.02, 0.0]})
    >>> costs = co.TradingCosts([1, 0], buy=0.002, sell=0.002, impact=0.004, holding_period=1)
    >>> result = co.optimize(returns, co.Maximize(co.ExpectedReturn()), costs=costs)
    >>> print(f"{result.weights['New']:.1%} bought for {result.cost:.2%}")
    25.0% bought for 0.20%
    """

    current: Current
    _: KW_ONLY
    buy: _Rate
    sell: _Rate
    holding_period: float
    impact: Annotated[PerAsset, Role.PER_ASSET, Unit.NUMBER] = 0.0
    fixed: _Rate = 0.0

    def __post_init__(self) -> None:
        check_number(self.holding_period, "holding_period", above=0)

    def forms(self, market: Market) -> Form:
        current = market.vector(self.current, "Current weights")
        buy, sell = (
            _checked(market, market.vector(given, what), what, 1) / self.holding_period
            for what, given in (("The buy cost", self.buy), ("The sell cost", self.sell))
        )
        forms: list[Form] = [Kinked(current, buy, sell)]
        for kind, what, given in (
            (Impact, "The impact", self.impact),
            (Charges, "The fixed charge", self.fixed),
        ):
            if (rates := _checked(market, market.some(given, what), what)).any():
                forms.append(kind(current, rates / self.holding_period))
        return combine(*((1, form) for form in forms)) if forms[1:] else forms[0]

    @property
    def _spread_over(self) -> float:
        return self.holding_period


@dataclass(frozen=True, eq=False, kw_only=True)
class HoldingCosts(Cost, key="holding-costs"):
    """Fees for holding positions: ``long * max(w, 0) + short * max(-w, 0)``, cash aside.

    Parameters
    ----------
    long, short : number or per-asset values
        A fund's fee, and the fee for borrowing a stock: over one horizon, or `annual`. A dict may
        leave out assets that have none.

    Examples
    --------
    >>> returns = pd.DataFrame({"Active": [0.012, 0.010], "Index": [0.011, 0.009]})
    >>> fees = co.HoldingCosts(long={"Active": 0.002})
    >>> result = co.optimize(returns, co.Maximize(co.ExpectedReturn()), costs=fees)
    >>> result.weights.idxmax(), round(result.expected_return, 4)
    ('Index', 0.01)
    """

    long: _Fee = 0.0
    short: _Fee = 0.0

    def forms(self, market: Market) -> Form:
        long, short = (
            _checked(market, market.some(given, what), what, 1)
            for what, given in (("The long fee", self.long), ("The short fee", self.short))
        )
        return Kinked(0 * long, long, short)


@dataclass(frozen=True, eq=False)
class Borrowing(Cost):
    """What borrowed cash costs beyond the rate that cash earns. `Cash` brings it."""

    rate: Annotated[Any, Unit.RATE]

    def forms(self, market: Market) -> Form:
        if (spread := self.rate - market.cash_rate) < -1e-15:
            raise InputError(
                f"The borrowing rate ({figure(self.rate)}) is below what cash earns "
                f"({figure(market.cash_rate)} over {market.scenarios.horizon}). Raise it."
            )
        none = np.zeros(len(market.assets))
        return Kinked(none, none, max(spread, 0.0) * ~market.risky)
