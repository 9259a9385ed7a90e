"""Rounding trades to whole lots within the cash there is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array

_WHISKER = 1e-9  # of a lot: what floating point may lose of a whole number
_MOST_MENDS = 50


@dataclass(frozen=True, eq=False)
class Order:
    """A rebalance in units. Positions should end near `target`, between `lowest` and `highest`."""

    prices: Array
    held: Array
    target: Array
    lots: Array
    buy: Array
    sell: Array
    lowest: Array
    highest: Array
    spendable: float  # the cash, less what must be left of it

    def fees(self, trades: Array) -> Array:
        return np.abs(trades) * self.prices * np.where(trades > 0, self.buy, self.sell)

    def spare(self, trades: Array) -> float:
        """The spendable cash left after `trades`. What rounding error could hide counts as 0."""
        left = self.spendable - trades @ self.prices - self.fees(trades).sum()
        noise = 1e-14 * (abs(self.spendable) + np.abs(trades) @ self.prices)
        return 0.0 if abs(left) <= noise else float(left)

    def nearest(self, positions: Array, bounded: bool = True) -> Array:
        """The trades in whole lots that end nearest to `positions`. A closing trade takes all."""
        counts = np.rint((positions - self.held) / self.lots)
        limits = [(self.lowest, self.highest)] if bounded else []
        # Rounding never turns a long into a short, or a short into a long.
        limits.append((np.where(self.target > 0, 0, -np.inf), np.where(self.target < 0, 0, np.inf)))
        for low, high in limits:
            counts = np.maximum(counts, np.ceil((low - self.held) / self.lots - _WHISKER))
            counts = np.minimum(counts, np.floor((high - self.held) / self.lots + _WHISKER))
        return np.where(self.target == 0, -self.held, counts * self.lots) + 0.0


def whole_lots(order: Order, breach: Callable[[Array], float] | None = None) -> Array:
    """Return trades that the cash pays for. `breach` says how far trades break other limits."""
    ideal = order.nearest(order.target)
    trades = ideal if order.spare(ideal) >= 0 else _top_up(order, _cut_back(order), ideal)
    if breach is None:
        return trades
    # Changing an order is cheaper than placing one more, so that is tried first.
    trades = _mend(order, trades, breach, (order.target != 0) & (trades != 0))
    return _mend(order, trades, breach, order.target != 0)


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
        if count > 0:
            before = trades[asset]
            trades[asset] = (np.rint(before / lot) + count) * lot
            if order.spare(trades) < 0:
                trades[asset] = before
    return trades


def _mend(order: Order, trades: Array, breach: Callable[[Array], float], movable: Array) -> Array:
    """Move single lots while that lessens a breach, staying within the bounds and the cash."""
    worst = breach(trades)
    for _ in range(_MOST_MENDS):
        if worst <= 0:
            break
        options = []
        for asset in np.flatnonzero(movable):
            for step in (-1, 1):
                trial = trades.copy()
                lot = order.lots[asset]
                trial[asset] = (np.rint(trades[asset] / lot) + step) * lot
                position = order.held[asset] + trial[asset]
                inside = order.lowest[asset] <= position <= order.highest[asset]
                if inside and position * order.target[asset] >= 0 and order.spare(trial) >= 0:
                    miss = abs(position - order.target[asset]) * order.prices[asset]
                    options.append((round(breach(trial), 14), miss, trial))
        best = min(options, key=lambda option: option[:2], default=None)
        if best is None or best[0] >= worst - 1e-13:
            break
        worst, _, trades = best
    return trades
