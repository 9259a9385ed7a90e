"""Rules on the trades that lead from the current portfolio to the new one."""

from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Self, TypeAlias

import numpy as np

from cvaropt._base.checks import check_count
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.text import listing
from cvaropt._base.units import Unit
from cvaropt.formulation.market import Market
from cvaropt.formulation.programme import Box, Count, Part
from cvaropt.formulation.terms.base import Book, Current, Role
from cvaropt.formulation.terms.constraints import share
from cvaropt.formulation.terms.expressions import Constraint

_Size: TypeAlias = Annotated[PerAsset | None, Role.PER_ASSET, Unit.WEIGHT]
_Barred: TypeAlias = Annotated[Iterable[Hashable] | None, Role.NAMES]


@dataclass(frozen=True, eq=False, repr=False)
class Trades(Constraint, key="trades"):
    """Rules on the trades ``w - current``, cash aside. A least size or a count is mixed-integer.

    Parameters
    ----------
    current : per-asset weights
    min_size, max_size : number or per-asset values, optional
        The least size of a trade that is made at all, and the largest, as shares of the
        portfolio. A dict may leave out assets that have no such limit. For a tenth of each
        asset's daily volume in money, write ``max_size=0.1 * volume / portfolio_value``.
    max_count : int, optional
        The most assets that are traded.
    no_buy, no_sell : sequence of names, optional
        Assets whose weight may not rise, and may not fall.

    Examples
    --------
    >>> rules = co.Trades(1 / 12, max_size=0.05, max_count=4, no_buy=["Utils"])
    >>> result = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [rules])
    >>> sorted(result.trades[result.trades.abs() > 1e-9].round(2))
    [-0.05, -0.05, 0.05, 0.05]
    """

    current: Current
    _: KW_ONLY
    min_size: _Size = None
    max_size: _Size = None
    max_count: int | None = None
    no_buy: _Barred = None
    no_sell: _Barred = None

    def __post_init__(self) -> None:
        if all(value is None for name, value in vars(self).items() if name != "current"):
            raise InputError("Trades needs min_size, max_size, max_count, no_buy or no_sell.")
        if self.max_count is not None:
            check_count(self.max_count, "max_count", least=0)
        self._freeze("no_buy", "no_sell")

    def __str__(self) -> str:
        stated = {
            "min_size": self.min_size is not None and share(self.min_size),
            "max_size": self.max_size is not None and share(self.max_size),
            "max_count": self.max_count is not None and str(self.max_count),
            "no_buy": self.no_buy and listing(self.no_buy, 3),
            "no_sell": self.no_sell and listing(self.no_sell, 3),
        }
        return f"Trades({', '.join(f'{name}={text}' for name, text in stated.items() if text)})"

    @property
    def label(self) -> str:
        return "rules on trades"

    def _label(self, side: str) -> str:
        return {
            "count": f"at most {self.max_count} trade{'s' * (self.max_count != 1)}",
            "smallest": "least size of a trade",
            "sale": "largest sale",
            "purchase": "largest purchase",
            "no buy": f"no purchase of {listing(self.no_buy or (), 3)}",
            "no sell": f"no sale of {listing(self.no_sell or (), 3)}",
        }[side]

    def _sizes(self, market: Market, name: str, none: float) -> Array:
        given = getattr(self, name)
        sizes = market.some(given, f"Trades, {name}", fill=none) if given is not None else none
        sizes = np.where(market.risky, sizes, none)
        if (sizes < 0).any():
            raise InputError(f"Trades: {name} is negative for {market.assets[sizes < 0][0]!r}.")
        return sizes

    def forms(self, market: Market) -> list[Part]:
        current = market.vector(self.current, "Current weights")
        least, most = self._sizes(market, "min_size", 0.0), self._sizes(market, "max_size", np.inf)
        free, uncovered = np.full(len(current), np.inf), np.zeros(len(current), bool)

        def band(down: Array, up: Array, *sides: str) -> Box:
            return Box(current - down, current + up, uncovered, current, sides)

        def barred(names: Iterable[Hashable], what: str) -> Array:
            return np.where(market.members(names, f"Trades, {what}"), 0.0, np.inf)

        parts: list[Part] = []
        if np.isfinite(most).any():
            parts.append(band(most, most, "sale", "purchase"))
        if self.no_buy:
            parts.append(band(free, barred(self.no_buy, "no_buy"), "", "no buy"))
        if self.no_sell:
            parts.append(band(barred(self.no_sell, "no_sell"), free, "no sell", ""))
        if self.max_count is not None or least.any():
            count = len(current) if self.max_count is None else self.max_count
            alike = np.ptp(least[market.risky]) == 0
            parts.append(
                Count(market.risky, count, least.max() if alike else least, centre=current)
            )
        return parts

    def _on_book(self, book: Book) -> Self | None:
        if book.proceeds is not None:
            return self._with(current=book.current)
        # No cap on trades could allow the first purchase.
        first = self._with(current=book.current, max_size=None, max_count=None)
        return first if first.min_size is not None or first.no_buy or first.no_sell else None
