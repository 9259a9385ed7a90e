"""Rounding trades to whole lots within the cash there is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form

_WHISKER = 1e-9  # of a lot: what floating point may lose of a whole number


@dataclass(frozen=True, eq=False)
class Order:
    """A rebalance in units. Positions should end near `target`, between `lowest` and `highest`.

    Its assets stand at `places` among `width` weights. If one place is left, it is the cash's.
    """

    prices: Array
    priced: Array  # the others have a stand-in for a price, and cannot be bought
    held: Array
    target: Array
    lots: Array
    buy: Array
    sell: Array
    cash: float
    places: Array
    width: int
    reserve: float = 0.0  # the least cash to end with, as a weight
    outside: float = 0.0  # the part of that which a budget leaves out of the weights
    charges: Form | None = None  # what trades cost beyond `buy` and `sell`, by the weights
    lowest: Array | float = -np.inf
    highest: Array | float = np.inf

    @cached_property
    def value(self) -> float:
        return float(self.held @ self.prices + self.cash)

    @property
    def spendable(self) -> float:
        return self.cash - self.reserve * self.value

    def spread(self, values: Array, rest: float = 0.0) -> Array:
        """Put a value for each asset in its place among the weights."""
        whole = np.full(self.width, rest)
        whole[self.places] = values
        return whole

    def cash_after(self, trades: Array) -> float:
        return self.reserve * self.value + self.spare(trades)

    def weights(self, trades: Array) -> Array:
        """The weights after `trades` and their fees, as shares of the value before."""
        money = self.cash_after(trades) / self.value - self.outside
        return self.spread((self.held + trades) * self.prices / self.value, money)

    def fees(self, trades: Array) -> Array:
        """What each trade costs, were it the only one."""
        fees = self._proportional(trades)
        for asset in np.flatnonzero(trades):
            fees[asset] += self._further(np.where(np.arange(len(trades)) == asset, trades, 0.0))
        return fees

    def bill(self, trades: Array) -> float:
        return float(self._proportional(trades).sum() + self._further(trades))

    def _proportional(self, trades: Array) -> Array:
        return np.abs(trades) * self.prices * np.where(trades > 0, self.buy, self.sell)

    def _further(self, trades: Array) -> float:
        if self.charges is None:
            return 0.0
        weights = self.spread((self.held + trades) * self.prices / self.value)
        return self.value * self.charges.value(weights)

    def spare(self, trades: Array) -> float:
        """The spendable cash left after `trades`. What rounding error could hide counts as 0."""
        left = self.spendable - trades @ self.prices - self.bill(trades)
        noise = 1e-14 * (abs(self.spendable) + np.abs(trades) @ self.prices)
        return 0.0 if abs(left) <= noise else float(left)

    def nearest(self, positions: Array, bounded: bool = True) -> Array:
        """The trades in whole lots that end nearest to `positions`. A closing trade takes all."""
        counts = np.rint((positions - self.held) / self.lots)
        limits: list[tuple[Any, Any]] = [(self.lowest, self.highest)] if bounded else []
        # Rounding never turns a long into a short, or a short into a long.
        limits.append((np.where(self.target > 0, 0, -np.inf), np.where(self.target < 0, 0, np.inf)))
        for low, high in limits:
            counts = np.maximum(counts, np.ceil((low - self.held) / self.lots - _WHISKER))
            counts = np.minimum(counts, np.floor((high - self.held) / self.lots + _WHISKER))
        return np.where(self.target == 0, -self.held, counts * self.lots) + 0.0


def whole_lots(order: Order) -> Array:
    """Return the nearest trades that the cash pays for."""
    ideal = order.nearest(order.target)
    return ideal if order.spare(ideal) >= 0 else _top_up(order, _cut_back(order), ideal)


def _cut_back(order: Order) -> Array:
    """Shrink the purchases alike until they are paid for; failing that, every long position."""
    unbought = np.where(order.target == 0, 0.0, np.minimum(order.target, order.held))
    stages = [
        (order.target, unbought, True),
        (order.target, np.minimum(unbought, 0), True),
        (order.target, np.minimum(unbought, 0), False),
    ]
    for start, end, bounded in stages:
        if order.spare(order.nearest(end, bounded)) >= 0:
            short, enough = 0.0, 1.0
            for _ in range(50):
                share = (short + enough) / 2
                paid = order.spare(order.nearest(start + share * (end - start), bounded)) >= 0
                short, enough = (short, share) if paid else (share, enough)
            return order.nearest(end if enough == 1 else start + enough * (end - start), bounded)
    raise InputError("Even selling every whole lot leaves too little cash. Check cash and fees.")


def _top_up(order: Order, trades: Array, ideal: Array) -> Array:
    """Spend what cutting back left over, on the assets furthest below their targets."""
    trades = trades.copy()
    for asset in np.argsort((order.held + trades - order.target) * order.prices, kind="stable"):
        lot = order.lots[asset]
        affordable = order.spare(trades) / (lot * order.prices[asset] * (1 + order.buy[asset]))
        count = min(np.rint((ideal[asset] - trades[asset]) / lot), np.floor(affordable + _WHISKER))
        before = trades[asset]
        while count > 0:
            trades[asset] = (np.rint(before / lot) + count) * lot
            if order.spare(trades) >= 0:
                break
            trades[asset], count = before, np.floor(0.9 * count)  # impact or a charge took the rest
    return trades
