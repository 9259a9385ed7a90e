"""Full revaluation of positions under factor moves, a block of scenarios at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.text import listing
from cvaropt.instruments.books.factors import FactorSpace
from cvaropt.instruments.pricing.contracts import Instrument
from cvaropt.instruments.pricing.market import Market

Progress: TypeAlias = Callable[[int, int], None] | None

# Long enough to hide Python's cost per position, short enough to stay in the processor's cache.
_BLOCK_ROWS = 16_384
_BLOCK_CELLS = 16_000_000
_STEP = 1e-4
_INSTANT = 1e-6


@dataclass(frozen=True, eq=False)
class Revaluer:
    """Positions in today's market. A matrix of moves has a column a factor, in order."""

    positions: Mapping[str, Instrument]
    space: FactorSpace
    compounding: str

    @cached_property
    def today(self) -> Market:
        if len(unknown := self.space.names[np.isnan(self.space.levels)]):
            raise InputError(
                f"The book gives no level for {listing(map(repr, unknown))}. State the levels, "
                "or take the latest from a history with book.at(history)."
            )
        levels = dict(zip(self.space.names, self.space.levels, strict=True))
        return Market(levels, curves=self.space.curves, compounding=self.compounding)

    @cached_property
    def prices(self) -> Array:
        return np.array([self._price(name, self.today) for name in self.positions], dtype=float)

    @cached_property
    def quantities(self) -> Array:
        return np.array([held.quantity for held in self.positions.values()], dtype=float)

    @cached_property
    def _lowest(self) -> Array:
        """The move that takes each factor to zero, for those that cannot go below it."""
        space = self.space
        return np.where(
            space.relative, -1, np.where(space.kinds == "volatility", -space.levels, -np.inf)
        )

    def floored(self, moves: Array) -> list[str]:
        """Say which factors `moves` would take below zero, where they are held at zero."""
        return [
            f"{np.sum(moves[:, column] < self._lowest[column]):,} of {len(moves):,} scenarios take "
            f"{self.space.names[column]!r} below zero; it is held at 0."
            for column in np.flatnonzero(moves.min(axis=0) < self._lowest)
        ]

    def _blocks(self, moves: Array, progress: Progress = None) -> Iterator[slice]:
        step = min(_BLOCK_ROWS, max(1, _BLOCK_CELLS // max(moves.shape[1], 1)))
        for start in range(0, len(moves), step):
            yield slice(start, start + step)
            if progress:
                progress(min(start + step, len(moves)), len(moves))

    def unit_pnl(self, moves: Array, years: float, progress: Progress = None) -> Array:
        """Return the P&L of one unit of each position: a row a scenario."""
        pnl = np.empty((len(moves), len(self.positions)), order="F")
        for rows in self._blocks(moves, progress):
            market = self._market(moves[rows], years)
            for column, name in enumerate(self.positions):
                pnl[rows, column] = self._price(name, market) - self.prices[column]
        return pnl

    def pnl(self, moves: Array, years: float, progress: Progress = None) -> Array:
        """Return the book's P&L in each scenario, without holding that of each position."""
        pnl = np.zeros(len(moves))
        for rows in self._blocks(moves, progress):
            market = self._market(moves[rows], years)
            for name, quantity, price in self._held():
                pnl[rows] += quantity * (self._price(name, market) - price)
        return pnl

    def mean_by_position(self, moves: Array, years: float, weights: Array) -> Array:
        """Return each position's P&L, averaged over the scenarios with `weights`."""
        means = np.zeros(len(self.positions))
        for rows in self._blocks(moves):
            market = self._market(moves[rows], years)
            for column, name in enumerate(self.positions):
                change = self._price(name, market) - self.prices[column]
                means[column] += np.sum(weights[rows] * change)
        return means * self.quantities

    def mean_by_factor(self, moves: Array, weights: Array) -> Array:
        """Return the weighted mean P&L when each factor moves alone and no time passes."""
        means = np.zeros(len(self.space.names))
        for name, quantity, price in self._held():
            for column in self._columns(name):
                market = self._market(moves[:, [column]], 0.0, [column])
                means[column] += quantity * np.sum(weights * (self._price(name, market) - price))
        return means

    @cached_property
    def derivatives(self) -> tuple[Array, Array, float]:
        """The gradient and the Hessian in the moves, and the gain per year elapsed."""
        space = self.space
        is_price = ~space.relative & np.isin(space.kinds, ("spot", "fx"))
        steps = _STEP * np.where(is_price & (space.levels != 0), np.abs(space.levels), 1)
        delta, gamma, theta = np.zeros(len(steps)), np.zeros((len(steps), len(steps))), 0.0
        later = replace(self.today, elapsed=_INSTANT, today=self.today)
        for name, quantity, price in self._held():
            theta += quantity * float(self._price(name, later) - price) / _INSTANT
            columns = self._columns(name)
            if not columns:
                continue
            # Central differences from one call: the four corners of every pair of its factors.
            count, step = len(columns), steps[columns]
            signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]).T[..., None, None, None]
            half = np.diag(step / 2)
            bumps = signs[0] * half[:, None] + signs[1] * half[None]
            market = self._market(bumps.reshape(-1, count), 0.0, columns)
            change = quantity * (self._price(name, market) - price)
            up, across, back, down = np.broadcast_to(change, 4 * count**2).reshape(4, count, count)
            delta[columns] += np.diag(up - down) / (2 * step)
            gamma[np.ix_(columns, columns)] += (up - across - back + down) / np.outer(step, step)
        return delta, (gamma + gamma.T) / 2, float(theta)

    def _held(self) -> Iterator[tuple[str, float, float]]:
        each = zip(self.positions, self.quantities, self.prices, strict=True)
        return (held for held in each if held[1])

    def _columns(self, name: str) -> list[int]:
        quotes = (quote for *_, quote in self.positions[name].quotes() if isinstance(quote, str))
        used = (self.space.curves.get(quote, {0.0: quote}).values() for quote in quotes)
        return sorted({self.space.names.get_loc(factor) for names in used for factor in names})

    def _market(self, moves: Array, years: float, columns: list[int] | None = None) -> Market:
        """Move the factors in `columns`, all by default, and leave the others where they are."""
        space, today = self.space, self.today
        which = range(len(space.names)) if columns is None else columns
        levels = dict(today.levels)
        for move, column in zip(moves.T, which, strict=True):
            level, move = space.levels[column], np.maximum(move, self._lowest[column])
            levels[space.names[column]] = level + (level * move if space.relative[column] else move)
        return replace(today, levels=levels, elapsed=years, today=today)

    def _price(self, name: str, market: Market) -> Array:
        with np.errstate(all="ignore"):
            price = self.positions[name].price(market)
        if not np.isfinite(price).all():
            raise InputError(
                f"Position {name!r} has no finite price in some states of the market. Check that "
                "levels and moves are decimals: 0.01 is 1%, or 100 basis points."
            )
        return price
