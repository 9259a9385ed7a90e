"""The split of a tail's scenarios into sure, undecided and irrelevant."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Model
from cvaropt.formulation.tails import Tail
from cvaropt.risk.tail import place_of, rank_tail, worst


class Terms(NamedTuple):
    """A band's value, as coefficients on the scaled weights, its levels and its hinges."""

    weights: Array
    levels: Array
    hinges: Array
    constant: float


@dataclass(frozen=True, eq=False)
class Split(ABC):
    """A lower bound on a CVaR of some outcomes that is exact near one portfolio.

    The `sure` outcomes are taken to lie beyond the level t, so they add up to one linear term.
    The `rows` keep their hinge ``(outcome - t)+``. All others are taken to lie short of t, and
    drop out. Either guess can only lower the value.
    """

    tail: Any
    rows: Array
    sure: Array

    @property
    @abstractmethod
    def levels(self) -> int:
        """How many variables of its own the bound has."""

    @property
    @abstractmethod
    def count(self) -> int:
        """How many hinges the bound has."""

    @abstractmethod
    def outcomes(self, weights: Array) -> Array:
        """Return the loss or the drawdown in every scenario."""

    @abstractmethod
    def write_hinges(self, unit: Array, on_weights: Array, on_levels: Array) -> Array:
        """Fill in the hinges' scaled coefficients, and return their offsets."""

    @abstractmethod
    def terms(self, unit: Array) -> Terms:
        """Return the bound, in the tail's own units."""

    @abstractmethod
    def start(self, weights: Array, unit: Array, *, inside: bool = False) -> Array:
        """Return the scaled levels that go with `weights`; if `inside`, clear of steep kinks."""

    @abstractmethod
    def _redrawn(self, rows: Array, sure: Array, moved: Array, weights: Array) -> Self:
        """Return the band on other sets; `moved` have either all left `sure` or all joined it."""

    @cached_property
    def mass(self) -> float:
        return float(self.tail.losses.probabilities[self.sure].sum())

    def _ranked(self, outcomes: Array) -> tuple[Array, int, float]:
        """Order the rows by falling outcome; find the level and its place among them."""
        ranked = self.rows[np.argsort(-outcomes[self.rows])]
        if (threshold := getattr(self.tail, "threshold", None)) is not None:
            return ranked, int(np.count_nonzero(outcomes[ranked] > threshold)), threshold
        room = 1 - self.tail.confidence - self.mass
        place = min(place_of(room, self.tail.losses.probabilities[ranked]), len(ranked) - 1)
        return ranked, place, float(outcomes[ranked[place]])

    def level(self, weights: Array) -> float:
        """The t at which this bound is least: VaR, when no scenario is misplaced."""
        return self._ranked(self.outcomes(weights))[2]

    def grown(self, weights: Array, negligible: float) -> Self:
        """Take in the scenarios misplaced at `weights`; stay as is if they hardly matter."""
        outcomes, probabilities = self.outcomes(weights), self.tail.losses.probabilities
        level = self._ranked(outcomes)[2]
        wrong = outcomes > level
        wrong[self.sure] = outcomes[self.sure] < level
        wrong[self.rows] = False
        misplaced = wrong.nonzero()[0]
        harms = np.abs(outcomes[misplaced] - level) * probabilities[misplaced]
        if harms.sum() <= negligible * (1 - self.tail.confidence):
            return self
        # A portfolio far from the optimum misplaces many that will not matter, so the band at
        # most doubles. If there is room, near misses come too, which saves rounds.
        count = min(2 * len(misplaced) + 20, max(len(self.rows), 100))
        entering = misplaced[worst(harms, count)]
        if count > len(entering):
            near = level - outcomes
            np.negative(np.abs(near, out=near), out=near)
            near[self.rows] = near[entering] = -np.inf
            more = worst(near, count - len(entering))
            entering = np.append(entering, more[near[more] > -np.inf])
        entering = entering[probabilities[entering] > 0]
        enters = np.zeros(len(outcomes), bool)
        enters[entering] = True
        leaves = enters[self.sure]
        rows = np.sort(np.concatenate([self.rows, entering]))
        return self._redrawn(rows, self.sure[~leaves], self.sure[leaves], weights)

    def narrowed(self, weights: Array, tie: float, margin: int) -> Self:
        """Keep undecided only the rows within `tie` of the level, and `margin` to each side."""
        outcomes = self.outcomes(weights)
        ranked, place, level = self._ranked(outcomes)
        above = outcomes[ranked] - level
        first = max(min(int(np.count_nonzero(above > tie)), place) - margin, 0)
        last = max(int(np.count_nonzero(above >= -tie)), place + 1) + margin
        settled = np.sort(ranked[:first])
        sure = np.sort(np.concatenate([self.sure, settled]))
        return self._redrawn(np.sort(ranked[first:last]), sure, settled, weights)

    def state(self, model: Model) -> Any:
        """State the bound in CVXPY."""
        import cvxpy as cp

        self.tail.check_room(self.count, len(model.unit))
        on_weights = np.zeros((self.count, len(model.unit)))
        on_levels = np.zeros((self.count, self.levels))
        offsets = self.write_hinges(model.unit, on_weights, on_levels)
        terms, excess = self.terms(model.unit), cp.Variable(self.count, nonneg=True)
        inner = (on_weights / model.unit) @ model.weights + offsets
        value = (terms.weights / model.unit) @ model.weights + terms.hinges @ excess
        if self.levels:
            levels = cp.Variable(self.levels)
            inner, value = inner + on_levels @ levels, value + terms.levels @ levels
        model.require(excess >= inner)
        return value + terms.constant


def split(tail: Any, outcomes: Array, half_width: int) -> tuple[Array, Array]:
    """Return the rows within `half_width` places of the level, and those beyond them."""
    probabilities = tail.losses.probabilities
    if (threshold := getattr(tail, "threshold", None)) is None:
        ranked, place = rank_tail(outcomes, probabilities, tail.confidence, half_width)
    else:
        place = int(np.count_nonzero(outcomes > threshold))
        ranked = worst(outcomes, place + half_width + 1)
    first = max(place - half_width, 0)
    rows = np.sort(ranked[first : place + half_width + 1])
    return rows[probabilities[rows] > 0], np.sort(ranked[:first])


@dataclass(frozen=True, eq=False)
class Band(Split):
    """The split of a `Tail`, whose sure losses add up to ``gradient @ w + offset``."""

    tail: Tail
    gradient: Array
    offset: float

    @classmethod
    def around(cls, tail: Tail, weights: Array, half_width: int) -> "Band":
        """Leave undecided the scenarios within `half_width` places of the level at `weights`."""
        rows, sure = split(tail, tail.losses.at(weights), half_width)
        return cls(tail, rows, sure, *tail.losses.total(sure))

    @property
    def levels(self) -> int:
        return int(self.tail.threshold is None)

    @property
    def count(self) -> int:
        return len(self.rows)

    def outcomes(self, weights: Array) -> Array:
        return self.tail.losses.at(weights)

    def write_hinges(self, unit: Array, on_weights: Array, on_levels: Array) -> Array:
        size = self.tail.size(unit)
        gradients, constants = self.tail.losses.rows(self.rows)
        np.multiply(gradients, unit / size, out=on_weights)
        on_levels[:] = -1
        return (constants - (self.tail.threshold or 0.0)) / size

    def terms(self, unit: Array) -> Terms:
        tail, size, share = self.tail, self.tail.size(unit), 1 - self.tail.confidence
        return Terms(
            self.gradient * unit / share,
            np.full(self.levels, size * (1 - self.mass / share)),
            size / share * tail.losses.probabilities[self.rows],
            (self.offset - self.mass * (tail.threshold or 0.0)) / share,
        )

    def start(self, weights: Array, unit: Array, *, inside: bool = False) -> Array:
        return np.full(self.levels, self.level(weights) / self.tail.size(unit))

    def _redrawn(self, rows: Array, sure: Array, moved: Array, weights: Array) -> "Band":
        sign = 1 if len(sure) > len(self.sure) else -1
        gradient, offset = self.tail.losses.total(moved)
        return Band(
            self.tail, rows, sure, self.gradient + sign * gradient, self.offset + sign * offset
        )


Bands = dict[Any, Split]


def grow(bands: Bands, weights: Array, unit: Array, negligible: float) -> Bands:
    """Grow each band; `negligible` is a share of its tail's typical size."""
    return {tail: band.grown(weights, negligible * tail.size(unit)) for tail, band in bands.items()}
