"""How a solve can end. The portfolio layer words the failures for the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.programme import Programme

# The gap below which a mixed-integer search counts as finished.
PROVEN = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    """Weights, and a value that the objective provably cannot go below.

    Prices are derivatives of the minimised objective: `prices` by each row's limit, and
    `bound_prices` by each weight's lower bound where positive, upper bound where negative.
    They are None when the search ended before it had them. An answer that is not `finished` was
    ended by the clock, unless it is `repeatable`: then a search spent its effort, counted in work.
    """

    weights: Array
    bound: float = -np.inf
    prices: Array | None = None
    bound_prices: Array | None = None
    finished: bool = True
    method: str = ""
    notes: tuple[str, ...] = field(default=())
    repeatable: bool = False

    def priced_on_all(self, kept: Sequence[bool] | Array) -> "Solution":
        """Give a price of zero to each row that was left out of the solve, not being `kept`."""
        if self.prices is None:
            return self
        prices = np.zeros(len(kept))
        prices[np.asarray(kept, bool)] = self.prices
        return replace(self, prices=prices)


class Infeasible(Exception):
    """It is proven that no weights meet the constraints."""


class Unbounded(Exception):
    """The objective of `programme` falls without end."""

    def __init__(self, programme: Programme | None = None) -> None:
        super().__init__()
        self.programme = programme


class OutOfTime(Exception):
    """Time or effort ran out before any feasible portfolio. `nearest` is the best attempt."""

    def __init__(self, nearest: Array | None = None) -> None:
        super().__init__()
        self.nearest = nearest


class OutOfEffort(OutOfTime):
    """It was a search's effort that ran out, which it does at the same point on every run."""
