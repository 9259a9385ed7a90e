"""The book of a walk-forward test: it trades, pays for it, and drifts with the market."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.backtest.out_of_sample.timeline import Timeline
from cvaropt.formulation.forms import Form
from cvaropt.formulation.market import Market
from cvaropt.formulation.terms import base
from cvaropt.formulation.terms.costs import Cost


@dataclass(frozen=True, eq=False)
class Account:
    """The terms of a book. Vectors run over the assets and then any cash that `Cash` adds."""

    timeline: Timeline
    market: Market  # for its labels and its cash rate: the scenarios are placeholders
    costs: tuple[Cost, ...]
    steps: int  # periods in the horizon that rates are stated for
    initial: Array | None

    @property
    def risky(self) -> Array:
        return self.market.risky

    @cached_property
    def interest(self) -> Array:
        """What the added cash earns in a period: one number or none."""
        rates = self.market.losses.matrix[0, len(self.timeline.assets) :]
        return np.asarray(np.expm1(np.log1p(rates) / self.steps))

    @cached_property
    def _recurring(self) -> list[Form]:
        return [cost.forms(self.market) for cost in self.costs if not cost._spread_over]

    def tradable(self, step: int) -> Array:
        return np.append(self.timeline.listed[step], np.ones(len(self.interest), bool))

    def trading_cost(self, current: Array, target: Array) -> float:
        """The whole of each charge that an optimiser spreads over a holding period."""
        book = base.Book(current, 0.0)
        return sum(
            cost._spread_over * (cost._on_book(book) or cost).forms(self.market).value(target)
            for cost in self.costs
            if cost._spread_over
        )

    def fees(self, weights: Array) -> Array:
        """What it costs to hold each row of weights for a period."""
        total = np.zeros(len(weights))
        for form in self._recurring:
            total += [form.value(row) / self.steps for row in weights]
        return total

    def round_trip(self, weights: Array) -> list[float]:
        """The charges for buying, holding and shorting some assets, by which to compare terms."""
        long = np.append(weights, np.zeros(len(self.interest)))
        trades = (self.trading_cost(0 * long, side * long) for side in (1, -1))
        return [*trades, *self.fees(np.array([long, -long]))]


class Book:
    """Weights as shares of wealth. What they leave of 100% lies idle and earns nothing."""

    def __init__(self, account: Account) -> None:
        self.account = account
        self.wealth = 1.0
        self.weights = 1.0 - account.risky if account.initial is None else account.initial
        # Of forced sales, not yet reinvested; None until there has been a portfolio.
        self.proceeds: float | None = None if account.initial is None else 0.0
        self.delisted = self.turnover = self.cost = self.fees = 0.0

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
        self.turnover += float(np.abs(target - self.weights) @ self.account.risky)
        self.cost += self.account.trading_cost(self.weights, target)
        self.weights = target

    def drift(self, step: int) -> tuple[Array, Array]:
        """Pay the date's costs and hold until the next. Return wealth, and growth before costs."""
        returns, interest = self.account.timeline.ahead(step), self.account.interest
        if len(interest):
            returns = np.column_stack([returns, np.full(len(returns), interest[0])])
        positions = self.weights * np.cumprod(np.vstack([0 * returns[:1], returns]) + 1, axis=0)
        value = positions.sum(axis=1) + (1 - self.weights.sum())
        # Nothing comes back from nothing, to within rounding.
        solvent = np.logical_and.accumulate(value > 1e-12)
        value, scale = value[1:], np.where(solvent, value, np.inf)
        weights = positions / scale[:, None]
        # A period's fees are on the weights that it began with, and come off its return.
        kept = np.cumprod(np.maximum(1 - self.account.fees(weights[:-1]) * _ratio(scale), 0))
        wealth = self.wealth * max(1 - self.cost, 0.0) * value * solvent[1:] * kept + 0.0
        alive = np.append(self.wealth > 0, wealth[:-1] > 0)
        self.wealth, self.fees = float(wealth[-1]), float(1 - kept[-1])
        self.weights = weights[-1] * bool(self.wealth)
        return wealth, np.where(alive, value / scale[:-1], np.nan)


def _ratio(values: Array) -> Array:
    """Each value over the next; 0 from ruin on."""
    out = np.zeros(len(values) - 1)
    return np.divide(values[:-1], values[1:], out=out, where=np.isfinite(values[1:]))
