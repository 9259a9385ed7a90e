"""Measures of the positions themselves."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Self

import numpy as np

from cvaropt._base.labels import PerAsset
from cvaropt._base.text import listing
from cvaropt._base.units import Unit
from cvaropt.formulation.forms import Form, Kinked, Linear, Quadratic
from cvaropt.formulation.market import Market
from cvaropt.formulation.tails import worst_loss
from cvaropt.formulation.terms.base import Current, Role, Scope, asset_names
from cvaropt.formulation.terms.costs import TradingCosts as TradingCosts
from cvaropt.formulation.terms.expressions import Measure
from cvaropt.formulation.terms.restating import Listing


@dataclass(frozen=True, eq=False, repr=False)
class Group(Measure, key="group"):
    """The net weight of some assets.

    Parameters
    ----------
    assets : sequence of names
    name : str, optional
        What results and errors call the group.
    """

    assets: Scope
    _: KW_ONLY
    name: str | None = None
    unit = Unit.WEIGHT

    def __post_init__(self) -> None:
        object.__setattr__(self, "assets", asset_names(self.assets, f"Group({self.name or ''})"))

    @property
    def label(self) -> str:
        return f"group {self.name or listing(self.assets, 3)}"

    def __str__(self) -> str:
        return f"Group({self.name or listing(self.assets, 3)})"

    def forms(self, market: Market) -> Form:
        return Linear(market.members(self.assets, str(self)))


@dataclass(frozen=True, eq=False, repr=False)
class Exposure(Measure, key="exposure"):
    """The sum of weights times loadings: a beta, a duration, or any linear rule.

    Parameters
    ----------
    loadings : per-asset values
        A dict may leave assets out, and they count zero. A Series must have them all.
    name : str, optional
    """

    loadings: Annotated[PerAsset, Role.PER_ASSET, Unit.NUMBER]
    _: KW_ONLY
    name: str | None = None

    @property
    def label(self) -> str:
        return f"exposure to {self.name}" if self.name else "exposure"

    def __str__(self) -> str:
        return f"Exposure({self.name or ''})"

    def forms(self, market: Market) -> Form:
        fill = 0.0 if isinstance(self.loadings, Mapping) else None
        return Linear(market.vector(self.loadings, str(self), fill=fill))

    def _on_listed(self, listing: Listing) -> Self | None:
        left = listing.values(self.loadings)
        loaded = np.any(list(left.values()) if isinstance(left, Mapping) else left)
        return self._with(loadings=left) if loaded else None


@dataclass(frozen=True, eq=False, repr=False)
class GrossExposure(Measure, key="gross-exposure"):
    """Longs plus shorts: the sum of absolute weights, cash aside."""

    unit = Unit.LEVERAGE

    def forms(self, market: Market) -> Form:
        risky = market.members(None, str(self))
        return Kinked(0 * risky, risky, risky)


@dataclass(frozen=True, eq=False, repr=False)
class Turnover(Measure, key="turnover"):
    """Purchases plus sales: the sum of absolute changes from the `current` weights, cash aside.

    Parameters
    ----------
    current : per-asset weights
    assets : sequence of names, optional
        Count only these.
    per_asset : bool
        Measure the largest single change instead of the sum.
    """

    current: Current
    _: KW_ONLY
    assets: Scope | None = None
    per_asset: bool = False
    unit = Unit.WEIGHT

    def __post_init__(self) -> None:
        if self.assets is not None:
            object.__setattr__(self, "assets", asset_names(self.assets, "Turnover"))

    @property
    def label(self) -> str:
        scope = "" if self.assets is None else f" in {listing(self.assets, 3)}"
        return ("largest trade" if self.per_asset else "turnover") + scope

    @property
    def _is_turnover(self) -> bool:
        return self.assets is None and not self.per_asset

    def __str__(self) -> str:
        details = ["per asset" if self.per_asset else "", listing(self.assets or (), 3)]
        return f"Turnover({': '.join(filter(None, details))})"

    def forms(self, market: Market) -> Form:
        current = market.vector(self.current, "Current weights")
        counted = market.members(self.assets, str(self))
        if not self.per_asset:
            return Kinked(current, counted, counted)
        picks = np.diag(counted)[counted > 0]
        both_ways = np.vstack([picks, -picks])
        return worst_loss(both_ways, both_ways @ current)


@dataclass(frozen=True, eq=False, repr=False)
class Herfindahl(Measure, key="herfindahl"):
    """The sum of squared weights, cash aside. Its inverse is the effective number of holdings.

    As a penalty, ``CVaR() + 0.05 * Herfindahl()`` spreads the weights, which makes them follow
    less of the sample's noise. ``Herfindahl() <= 1 / 8`` keeps at least 8 effective holdings.

    References
    ----------
    DeMiguel, Garlappi, Nogales and Uppal (2009), A generalized approach to portfolio
    optimization: improving performance by constraining portfolio norms.

    Examples
    --------
    >>> spread = co.Herfindahl() <= 1 / 8
    >>> result = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [spread])
    >>> round(float(1 / (result.weights**2).sum()), 3)
    8.0
    """

    @property
    def label(self) -> str:
        return "Herfindahl concentration"

    def forms(self, market: Market) -> Form:
        risky = market.members(None, str(self))
        return Quadratic(np.diag(risky), 0 * risky)

    def _remedy(self) -> str:
        return "For at least n effective holdings, write Herfindahl() <= 1 / n."
