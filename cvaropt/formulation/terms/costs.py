"""What it costs to reach a portfolio and to keep it."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, TypeAlias

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import PerAsset
from cvaropt._base.units import Unit
from cvaropt.formulation.forms import Form, Kinked
from cvaropt.formulation.market import Market
from cvaropt.formulation.terms.base import Current, Role, Term

_Rate: TypeAlias = Annotated[PerAsset, Role.PER_ASSET, Unit.COST]


class Cost(Term, ABC):
    """A charge that comes off the expected return, and adds to a loss that is minimised."""

    @abstractmethod
    def forms(self, market: Market) -> Form:
        """State the charge for one scenario horizon."""

    @property
    def _spread_over(self) -> float:
        """The horizons that a charge paid once is spread over; 0 for one that recurs."""
        return 0.0


@dataclass(frozen=True, eq=False)
class TradingCosts(Cost, key="costs"):
    """Proportional costs of trading away from the `current` weights. Cash trades free.

    Parameters
    ----------
    current : per-asset weights
    buy, sell : number or per-asset values
        The cost as a share of the amount traded: 0.001 is 10 basis points.
    holding_period : float
        How many scenario horizons the new portfolio is to be held. The cost is spread over
        them, so that it compares with one horizon's return.
    """

    current: Current
    _: KW_ONLY
    buy: _Rate
    sell: _Rate
    holding_period: float

    def __post_init__(self) -> None:
        check_number(self.holding_period, "holding_period", above=0)

    def forms(self, market: Market) -> Kinked:
        rates = []
        for side, given in (("buy", self.buy), ("sell", self.sell)):
            rate = market.vector(given, f"The {side} cost") * market.risky
            if (wrong := (rate < 0) | (rate >= 1)).any():
                raise InputError(
                    f"The {side} cost of {market.assets[wrong][0]!r} is {rate[wrong][0]:g}. Give "
                    "a share of the amount traded, from 0 to below 1: 0.001 is 10 basis points."
                )
            rates.append(rate / self.holding_period)
        return Kinked(market.vector(self.current, "Current weights"), *rates)

    _form = forms

    @property
    def _spread_over(self) -> float:
        return self.holding_period
