"""Scenario losses as an affine function of the weights."""

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import typical
from cvaropt.risk.tail import var_cvar
from cvaropt.scenarios import matrix as passes

T = TypeVar("T")
_PROBE_ROWS = 200


class Losses:
    """The loss in each scenario: ``offset - matrix @ weights``.

    It remembers its last evaluation, because a pass over the matrix is the costly step and
    several measures ask about the same portfolio in turn. It lives for one call only.

    Parameters
    ----------
    matrix : array, memory-mapped array or Dask array
        Returns: a row a scenario, a column an asset.
    probabilities : array
    offset : array, optional

    Examples
    --------
    >>> co.formulation.Losses(np.array([[0.1, -0.3], [0.2, 0.0]]), np.full(2, 0.5)).at(np.ones(2))
    array([ 0.2, -0.2])
    """

    def __init__(self, matrix: Any, probabilities: Array, offset: Array | None = None) -> None:
        self.matrix = matrix
        self.probabilities = probabilities
        self.offset = offset
        self._last: tuple[bytes, Array] | None = None
        self._known: dict[Hashable, Any] = {}  # about the last portfolio
        self._size: tuple[Array, float] | None = None
        self._samples: dict[int, Losses] = {}

    def __len__(self) -> int:
        return len(self.probabilities)

    def at(self, weights: Array) -> Array:
        key = weights.tobytes()
        if self._last is None or self._last[0] != key:
            self._last, self._known = None, {}  # free the old vector before the new one is made
            losses = passes.times(self.matrix, -weights)
            if self.offset is not None:
                losses += self.offset
            self._last = key, losses
        return self._last[1]

    def remembered(self, weights: Array, key: Hashable, work: Callable[[Array], T]) -> T:
        """Return ``work(losses)``, which is done once while the portfolio stays the same."""
        losses = self.at(weights)
        if key not in self._known:
            self._known[key] = work(losses)
        return cast(T, self._known[key])

    def var_cvar(self, weights: Array, confidence: float) -> tuple[float, float]:
        """Return VaR and CVaR of a portfolio."""
        work = partial(var_cvar, probabilities=self.probabilities, confidence=confidence)
        return self.remembered(weights, confidence, work)

    def size(self, unit: Array) -> float:
        """Return a typical loss, for positions of about `unit`."""
        if self._size is None or self._size[0] is not unit:
            self._size = unit, typical(self.spread * unit)
        return self._size[1]

    def rows(self, rows: Array) -> tuple[Array, Array]:
        """Return the gradients and offsets of some scenarios."""
        offset = np.zeros(len(rows)) if self.offset is None else self.offset[rows]
        taken = passes.take(self.matrix, rows)
        return np.negative(taken, out=taken), offset

    def total(self, rows: Array | None, shares: Array | None = None) -> tuple[Array, float]:
        """Add up the gradients and offsets of ascending rows, or all, by probability or share."""
        picked = slice(None) if rows is None else rows
        shares = self.probabilities[picked] if shares is None else shares
        offset = 0.0 if self.offset is None else float(shares @ self.offset[picked])
        return -passes.weighted_sum(self.matrix, shares, rows), offset

    def running(self, counts: Array) -> tuple[Array, Array]:
        """Return the gradients and offsets of the sums of the first so many scenarios."""
        offset = np.zeros(len(counts))
        if self.offset is not None:
            offset = np.append(0.0, np.cumsum(self.offset))[counts]
        return -passes.running_sums(self.matrix, counts), offset

    def sample(self, count: int) -> "Losses":
        """Take about `count` scenarios evenly in probability: rows may be sorted or unequal."""
        if count not in self._samples:
            marks = (np.arange(count) + 0.499) / count
            picked = np.searchsorted(np.cumsum(self.probabilities), marks)
            rows, repeats = np.unique(picked, return_counts=True)
            offset = None if self.offset is None else self.offset[rows]
            self._samples[count] = Losses(passes.take(self.matrix, rows), repeats / count, offset)
        return self._samples[count]

    def merged(self, count: int) -> "Losses":
        """Add up consecutive periods into `count` longer ones."""
        edges = np.linspace(0, len(self), count + 1).round().astype(int)
        gradients, offsets = self.running(edges)
        chances = np.add.reduceat(self.probabilities, edges[:-1])
        return Losses(gradients[:-1] - gradients[1:], chances, np.diff(offsets))

    @property
    def spread(self) -> Array:
        """The typical size of each asset's return."""
        return self._spread

    @cached_property
    def _spread(self) -> Array:
        rows = np.arange(0, len(self), max(1, len(self) // _PROBE_ROWS))
        spread = np.sqrt(np.square(passes.take(self.matrix, rows)).mean(axis=0))
        if spread.any():
            return np.asarray(spread)
        # Rare payoffs can hide from the probe.
        return np.max([abs(block).max(axis=0) for _, block in passes.blocks(self.matrix)], axis=0)
