"""Measures of the positions themselves."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Self

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.text import listing
from cvaropt._base.units import Unit
from cvaropt.formulation.forms import Form, Kinked, Linear, Quadratic, combine
from cvaropt.formulation.market import Market
from cvaropt.formulation.tails import worst_loss
from cvaropt.formulation.terms.base import Benchmark, Current, Role, Scope, asset_names
from cvaropt.formulation.terms.expressions import Measure
from cvaropt.formulation.terms.listed import Listing


def _active(loadings: Array, market: Market, benchmark: Benchmark | None) -> Linear:
    """The sum of weights times loadings, less the benchmark's."""
    if benchmark is None:
        return Linear(loadings)
    return Linear(loadings, -float(loadings @ market.benchmark(benchmark)))


def _prefix(benchmark: Benchmark | None, word: str) -> str:
    return "" if benchmark is None else word


@dataclass(frozen=True, eq=False, repr=False)
class Group(Measure, key="group"):
    """The net weight of some assets.

    Parameters
    ----------
    assets : sequence of names
    name : str, optional
        What results and errors call the group.
    benchmark : per-asset weights, optional
        Measure the active weight: the group's weight less its weight in the benchmark.

    Examples
    --------
    >>> band = co.Group(["Utils", "Telcm"], benchmark=1 / 12).between(-0.05, 0.05)
    >>> weights = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [band]).weights
    >>> print(f"{weights['Utils'] + weights['Telcm'] - 2 / 12:.0%}")
    5%
    """

    assets: Scope
    _: KW_ONLY
    name: str | None = None
    benchmark: Benchmark | None = None
    unit = Unit.WEIGHT

    def __post_init__(self) -> None:
        object.__setattr__(self, "assets", asset_names(self.assets, f"Group({self.name or ''})"))

    @property
    def label(self) -> str:
        active = _prefix(self.benchmark, "active weight of ")
        return f"{active}group {self.name or listing(self.assets, 3)}"

    def __str__(self) -> str:
        return f"Group({self.name or listing(self.assets, 3)}{_prefix(self.benchmark, ', active')})"

    def forms(self, market: Market) -> Form:
        return _active(market.members(self.assets, str(self)), market, self.benchmark)


@dataclass(frozen=True, eq=False, repr=False)
class Exposure(Measure, key="exposure"):
    """The sum of weights times loadings: a beta, a duration, or any linear rule.

    Parameters
    ----------
    loadings : per-asset values
        A dict may leave assets out, and they count zero. A Series must have them all.
    name : str, optional
    benchmark : per-asset weights, optional
        Measure the active exposure: the portfolio's less the benchmark's.

    Examples
    --------
    >>> returns = pd.DataFrame({"Long": [0.03, 0.01], "Short": [0.01, 0.0]})
    >>> limit = co.Exposure({"Long": 10, "Short": 2}, name="duration") <= 4
    >>> co.optimize(returns, co.Maximize(co.ExpectedReturn()), [limit]).weights.round(3).tolist()
    [0.25, 0.75]
    """

    loadings: Annotated[PerAsset, Role.PER_ASSET, Unit.NUMBER]
    _: KW_ONLY
    name: str | None = None
    benchmark: Benchmark | None = None

    @property
    def label(self) -> str:
        noun = f"{_prefix(self.benchmark, 'active ')}exposure"
        return f"{noun} to {self.name}" if self.name else noun

    def __str__(self) -> str:
        details = self.name, _prefix(self.benchmark, "active")
        return f"Exposure({', '.join(filter(None, details))})"

    def forms(self, market: Market) -> Form:
        return _active(market.some(self.loadings, str(self)), market, self.benchmark)

    def _on_listed(self, listing: Listing) -> Self | None:
        left = listing.values(self.loadings)
        loaded = np.any(list(left.values()) if isinstance(left, Mapping) else left)
        return super()._on_listed(listing) if loaded else None


@dataclass(frozen=True, eq=False, repr=False)
class GrossExposure(Measure, key="gross-exposure"):
    """Longs plus shorts: the sum of absolute weights, cash aside.

    Examples
    --------
    >>> rules = [co.Bounds(None, None), co.GrossExposure() <= 1.6]
    >>> best = co.optimize(co.data.demo_returns(), co.Maximize(co.ExpectedReturn()), rules)
    >>> print(f"{best.weights.max():.0%}, {best.weights.min():.0%}")
    130%, -30%
    """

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
    one_way : bool
        Measure half the sum, so that selling 10% to buy something else counts as 10%.

    Examples
    --------
    >>> limit = co.Turnover(1 / 12, one_way=True) <= 0.1
    >>> trades = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [limit]).trades
    >>> print(f"{trades.clip(lower=0).sum():.0%} bought")
    10% bought
    """

    current: Current
    _: KW_ONLY
    assets: Scope | None = None
    per_asset: bool = False
    one_way: bool = False
    unit = Unit.WEIGHT

    def __post_init__(self) -> None:
        self._freeze("assets", needed_by="Turnover")
        if self.per_asset and self.one_way:
            raise InputError("Turnover is either per_asset or one_way. Choose one.")

    @property
    def label(self) -> str:
        scope = "" if self.assets is None else f" in {listing(self.assets, 3)}"
        total = "one-way turnover" if self.one_way else "turnover"
        return ("largest trade" if self.per_asset else total) + scope

    @property
    def _turnover_share(self) -> float:
        return (self.assets is None and not self.per_asset) / (1 + self.one_way)

    def __str__(self) -> str:
        details = [
            "per asset" if self.per_asset else "one way" * self.one_way,
            listing(self.assets or (), 3),
        ]
        return f"Turnover({': '.join(filter(None, details))})"

    def forms(self, market: Market) -> Form:
        current = market.vector(self.current, "Current weights")
        counted = market.members(self.assets, str(self))
        if not self.per_asset:
            counted /= 1 + self.one_way
            return Kinked(current, counted, counted)
        picks = np.diag(counted)[counted > 0]
        both_ways = np.vstack([picks, -picks])
        return worst_loss(both_ways, both_ways @ current)


@dataclass(frozen=True, eq=False, repr=False)
class ActiveShare(Measure, key="active-share"):
    """The share of the portfolio that differs from the benchmark: ``sum(abs(w - b)) / 2``.

    Cash, and what is not invested, counts as a position. It can be capped or minimised; a floor
    under it is not convex.

    Parameters
    ----------
    benchmark : per-asset weights

    References
    ----------
    Cremers and Petajisto (2009), How active is your fund manager?

    Examples
    --------
    >>> limit = co.ActiveShare(1 / 12) <= 0.3
    >>> weights = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [limit]).weights
    >>> print(f"{(weights - 1 / 12).abs().sum() / 2:.0%}")
    30%
    """

    benchmark: Benchmark
    unit = Unit.WEIGHT

    def forms(self, market: Market) -> Form:
        weights, half = market.benchmark(self.benchmark), np.full(len(market.assets), 0.5)
        apart = Kinked(weights, half, half)
        if market.cash is not None or not market.budget or abs(weights.sum() - 1) > 0.005:
            return apart
        # Cash has no column, and is what the weights leave of 100%: a loan if they pass it.
        return combine((1, apart), (1 if market.budget <= 1 else -1, Linear(-half, 0.5)))

    def _remedy(self) -> str:
        return "Active share can only be capped. To raise it, cap the benchmark's largest holdings."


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
