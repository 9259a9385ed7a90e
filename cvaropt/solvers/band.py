"""The split of a tail's scenarios into sure, undecided and irrelevant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Model
from cvaropt.formulation.tails import Tail
from cvaropt.risk.tail import place_of, rank_tail, worst


@dataclass(frozen=True, eq=False)
class Band:
    """A lower bound on a tail that is exact near one portfolio.

    The `sure` scenarios are taken to lie beyond the level t, so they add up to one linear term,
    ``gradient @ w + offset - mass * t``. The `rows` keep their hinge ``(loss - t)+``. All others
    are taken to lie short of t, and drop out. Either guess can only lower the value.
    """

    tail: Tail
    rows: Array
    sure: Array
    gradient: Array
    offset: float

    @classmethod
    def around(cls, tail: Tail, weights: Array, half_width: int) -> "Band":
        """Leave undecided the scenarios within `half_width` places of the level at `weights`."""
        losses, probabilities = tail.losses.at(weights), tail.losses.probabilities
        if tail.threshold is None:
            ranked, place = rank_tail(losses, probabilities, tail.confidence, half_width)
        else:
            place = int(np.count_nonzero(losses > tail.threshold))
            ranked = worst(losses, place + half_width + 1)
        first = max(place - half_width, 0)
        rows, sure = np.sort(ranked[first : place + half_width + 1]), np.sort(ranked[:first])
        return cls(tail, rows[probabilities[rows] > 0], sure, *tail.losses.total(sure))

    @property
    def mass(self) -> float:
        return float(self.tail.losses.probabilities[self.sure].sum())

    def _ranked(self, weights: Array) -> tuple[Array, int]:
        """Order the rows by falling loss, and find the level's place among them."""
        losses = self.tail.losses.at(weights)
        ranked = self.rows[np.argsort(-losses[self.rows])]
        if self.tail.threshold is not None:
            return ranked, int(np.count_nonzero(losses[ranked] > self.tail.threshold))
        room = 1 - self.tail.confidence - self.mass
        return ranked, min(place_of(room, self.tail.losses.probabilities[ranked]), len(ranked) - 1)

    def level(self, weights: Array) -> float:
        """The t at which this bound is least: VaR, when no scenario is misplaced."""
        if self.tail.threshold is not None:
            return self.tail.threshold
        ranked, place = self._ranked(weights)
        return float(self.tail.losses.at(weights)[ranked[place]])

    def grown(self, weights: Array, negligible: float) -> "Band":
        """Take in the scenarios misplaced at `weights`; stay as is if they hardly matter."""
        losses = self.tail.losses
        wrong_by = losses.at(weights) - self.level(weights)
        wrong_by[self.sure] *= -1
        wrong_by[self.rows] = -np.inf
        misplaced = np.flatnonzero(wrong_by > 0)
        chances = losses.probabilities[misplaced]
        if wrong_by[misplaced] @ chances <= negligible * (1 - self.tail.confidence):
            return self
        # Near misses come too, which saves rounds. But a portfolio far from the optimum
        # misplaces many that will not matter, so the band at most doubles.
        count = min(2 * len(misplaced) + 20, max(len(self.rows), 100))
        wrong_by[misplaced] *= chances / chances.max()
        wrong_by[losses.probabilities == 0] = -np.inf
        entering = worst(wrong_by, count)
        entering = np.sort(entering[wrong_by[entering] > -np.inf])
        leaves = np.isin(self.sure, entering, assume_unique=True)
        gradient, offset = losses.total(self.sure[leaves])
        rows = np.sort(np.concatenate([self.rows, entering]))
        return Band(
            self.tail, rows, self.sure[~leaves], self.gradient - gradient, self.offset - offset
        )

    def narrowed(self, weights: Array, tie: float, margin: int) -> "Band":
        """Keep undecided only the rows within `tie` of the level, and `margin` to each side."""
        ranked, place = self._ranked(weights)
        above = self.tail.losses.at(weights)[ranked] - self.level(weights)
        first = max(min(int(np.count_nonzero(above > tie)), place) - margin, 0)
        last = max(int(np.count_nonzero(above >= -tie)), place + 1) + margin
        settled = np.sort(ranked[:first])
        gradient, offset = self.tail.losses.total(settled)
        return Band(
            self.tail,
            np.sort(ranked[first:last]),
            np.sort(np.concatenate([self.sure, settled])),
            self.gradient + gradient,
            self.offset + offset,
        )

    def state(self, model: Model) -> Any:
        """State the bound in CVXPY."""
        tail, size = self.tail, self.tail.size(model.unit)
        level, undecided = tail.state_rows(model, self.rows)
        sure = (self.gradient @ model.weights + self.offset) / size - self.mass * level
        beyond = undecided + sure / (1 - tail.confidence)
        return size * (beyond + (level if tail.threshold is None else 0))


Bands = dict[Tail, Band]


def grow(bands: Bands, weights: Array, unit: Array, negligible: float) -> Bands:
    """Grow each band; `negligible` is a share of its tail's typical size."""
    return {tail: band.grown(weights, negligible * tail.size(unit)) for tail, band in bands.items()}
