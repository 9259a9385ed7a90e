"""Measures of the positions themselves, and the cost of trading into them."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import PerAsset
from cvaropt._base.text import listing
from cvaropt.formulation.forms import Form, Kinked, Linear
from cvaropt.formulation.market import Market
from cvaropt.formulation.tails import worst_loss
from cvaropt.formulation.terms.expressions import Measure


def asset_names(assets: Iterable[Hashable], what: str) -> tuple[Hashable, ...]:
    """Freeze a list of assets. One name alone is a list of one, not of its letters."""
    alone = isinstance(assets, str) or not isinstance(assets, Iterable)
    names = (assets,) if alone else tuple(assets)
    if not names:
        raise InputError(f"{what} lists no assets. Name at least one.")
    return names  # type: ignore[return-value]


@dataclass(frozen=True, eq=False, repr=False)
class Group(Measure):
    """The net weight of some assets.

    Parameters
    ----------
    assets : sequence of names
    name : str, optional
        What results and errors call the group.
    """

    assets: Iterable[Hashable]
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "assets", asset_names(self.assets, f"Group({self.name or ''})"))

    def __str__(self) -> str:
        return f"Group({self.name or listing(self.assets, 3)})"

    def _form(self, market: Market) -> Form:
        return Linear(market.members(self.assets, str(self)))


@dataclass(frozen=True, eq=False, repr=False)
class Exposure(Measure):
    """The sum of weights times loadings: a beta, a duration, or any linear rule.

    Parameters
    ----------
    loadings : per-asset values
        A dict may leave assets out, and they count zero. A Series must have them all.
    name : str, optional
    """

    loadings: PerAsset
    _: KW_ONLY
    name: str | None = None
    _percent = False

    def __str__(self) -> str:
        return f"Exposure({self.name or ''})"

    def _form(self, market: Market) -> Form:
        fill = 0.0 if isinstance(self.loadings, Mapping) else None
        return Linear(market.vector(self.loadings, str(self), fill=fill))


@dataclass(frozen=True, eq=False, repr=False)
class GrossExposure(Measure):
    """Longs plus shorts: the sum of absolute weights, cash aside."""

    def __str__(self) -> str:
        return "GrossExposure()"

    def _form(self, market: Market) -> Form:
        risky = market.members(None, str(self))
        return Kinked(0 * risky, risky, risky)


@dataclass(frozen=True, eq=False, repr=False)
class Turnover(Measure):
    """Purchases plus sales: the sum of absolute changes from the `current` weights, cash aside.

    Parameters
    ----------
    current : per-asset weights
    assets : sequence of names, optional
        Count only these.
    per_asset : bool
        Measure the largest single change instead of the sum.
    """

    current: PerAsset
    _: KW_ONLY
    assets: Iterable[Hashable] | None = None
    per_asset: bool = False

    def __post_init__(self) -> None:
        if self.assets is not None:
            object.__setattr__(self, "assets", asset_names(self.assets, "Turnover"))

    def __str__(self) -> str:
        details = ["per asset" if self.per_asset else "", listing(self.assets or (), 3)]
        return f"Turnover({': '.join(filter(None, details))})"

    def _form(self, market: Market) -> Form:
        current = market.vector(self.current, "Current weights")
        counted = market.members(self.assets, str(self))
        if not self.per_asset:
            return Kinked(current, counted, counted)
        picks = np.diag(counted)[counted > 0]
        both_ways = np.vstack([picks, -picks])
        return worst_loss(both_ways, both_ways @ current)


@dataclass(frozen=True, eq=False)
class TradingCosts:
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

    current: PerAsset
    _: KW_ONLY
    buy: PerAsset
    sell: PerAsset
    holding_period: float

    def __post_init__(self) -> None:
        check_number(self.holding_period, "holding_period", above=0)

    def _form(self, market: Market) -> Kinked:
        """The cost per scenario horizon."""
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
