"""The book of a walk-forward test: it trades, pays for it, and drifts with the market."""

from dataclasses import dataclass

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.backtest.out_of_sample.timeline import Timeline
from cvaropt.formulation.forms import Kinked


@dataclass(frozen=True, eq=False)
class Account:
    """The terms of a book. Vectors run over the assets and then any cash that `Cash` adds."""

    timeline: Timeline
    risky: Array
    buy: Array
    sell: Array
    interest: Array  # per period, of the added cash: one number or none
    initial: Array | None

    def tradable(self, step: int) -> Array:
        return np.append(self.timeline.listed[step], np.ones(len(self.interest), bool))


class Book:
    """Weights as shares of wealth. What they leave of 100% lies idle and earns nothing."""

    def __init__(self, account: Account) -> None:
        self.account = account
        self.wealth = 1.0
        self.weights = 1.0 - account.risky if account.initial is None else account.initial
        # Of forced sales, not yet reinvested; None until there has been a portfolio.
        self.proceeds: float | None = None if account.initial is None else 0.0
        self.delisted = self.turnover = self.cost = 0.0

    def sell_unlisted(self, step: int) -> None:
        """Open a rebalancing date by closing what can no longer be held."""
        self.delisted = self.turnover = self.cost = 0.0
        gone = self.weights * ~self.account.tradable(step)
        if gone.any():
            self._move(self.weights - gone + gone.sum() * ~self.account.risky)
            self.delisted = self.turnover
            self.proceeds = (self.proceeds or 0.0) + self.delisted

    def trade(self, target: Array) -> None:
        self._move(target)
        self.proceeds = 0.0

    def _move(self, target: Array) -> None:
        account = self.account
        self.turnover += float(np.abs(target - self.weights) @ account.risky)
        self.cost += Kinked(self.weights, account.buy, account.sell).value(target)
        self.weights = target

    def drift(self, step: int) -> tuple[Array, Array]:
        """Pay the date's costs and hold until the next. Return wealth, and growth before costs."""
        returns, interest = self.account.timeline.ahead(step), self.account.interest
        if len(interest):
            returns = np.column_stack([returns, np.full(len(returns), interest[0])])
        growth = np.cumprod(1 + returns, axis=0)
        value = growth @ self.weights + (1 - self.weights.sum())
        # Nothing comes back from nothing, to within rounding.
        solvent = np.logical_and.accumulate(value > 1e-12)
        wealth = self.wealth * max(1 - self.cost, 0.0) * value * solvent + 0.0
        before = np.append(1.0, value[:-1])
        alive = np.append(self.wealth > 0, wealth[:-1] > 0)
        steps = np.divide(value, before, out=np.full(len(value), np.nan), where=alive)
        self.wealth = float(wealth[-1])
        self.weights = self.weights * growth[-1] / value[-1] if self.wealth else 0 * self.weights
        return wealth, steps
