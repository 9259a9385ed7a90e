"""Forms that jump. They are not convex, so only the mixed-integer solvers take them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form, Model

# A trade below this share of the position that it starts from is rounding error.
_NO_TRADE = 1e-12
# An issuer this far above a threshold, as a share of it, is at it: sums of weights are rounded.
_AT_THRESHOLD = 1e-8


def moved(weights: Array, centre: Array) -> Array:
    """Mark the weights that differ from `centre`."""
    return np.asarray(np.abs(weights - centre) > _NO_TRADE * np.abs(centre))


class Step(Form):
    """A form that is linear between jumps, and at a jump takes the lower value."""

    def state(self, model: Model) -> Any:
        raise TypeError(f"{type(self).__name__} has no convex statement")


@dataclass(frozen=True, eq=False)
class Charges(Step):
    """The sum of `amounts`, none negative, over the weights that differ from `centre`."""

    centre: Array
    amounts: Array

    def value(self, weights: Array) -> float:
        return float(self.amounts @ moved(weights, self.centre))

    def size(self, unit: Array) -> float:
        return float(np.abs(self.amounts).max())


@dataclass(frozen=True, eq=False)
class Large(Step):
    """The total net weight of the issuers that weigh more than `above`, which is not negative.

    `issuers` numbers each asset's issuer from 0, and has -1 for an asset that is exempt.
    """

    issuers: Array
    above: float

    @cached_property
    def members(self) -> Array:
        """A row for each issuer, which marks its assets with 1."""
        return np.asarray(
            1.0 * (np.unique(self.issuers[self.issuers >= 0])[:, None] == self.issuers)
        )

    def counts(self, totals: Array) -> Array:
        """Mark the issuers' `totals` that are large."""
        return np.asarray(totals > self.above * (1 + _AT_THRESHOLD))

    def value(self, weights: Array) -> float:
        totals = self.members @ weights
        return float(totals @ self.counts(totals))

    def size(self, unit: Array) -> float:
        return float(unit.max())
