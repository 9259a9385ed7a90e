"""Forms that look at the scenarios one by one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt.formulation.forms import Form, Linear, Model
from cvaropt.formulation.losses import Losses
from cvaropt.risk.tail import tail_weights, var_cvar

# CVXPY and the solver each keep several sparse copies of a matrix.
_BYTES_PER_CELL = 200


@dataclass(frozen=True, eq=False)
class OnLosses(Form):
    losses: Losses

    def size(self, unit: Array) -> float:
        return self.losses.size(unit)

    @staticmethod
    def check_room(rows: int, assets: int) -> None:
        """Refuse to state more scenarios in CVXPY than memory holds."""
        check_memory(
            _BYTES_PER_CELL * rows * assets,
            f"A programme with a row for each of {rows:,} scenarios",
            "Use fewer scenarios, or CVaR with solver='auto', which needs few of them at once.",
        )

    def scaled(self, model: Model, rows: Array) -> Any:
        """State the losses of some scenarios, in units of this form's size."""
        self.check_room(len(rows), len(model.unit))
        gradients, offsets = self.losses.rows(rows)
        size = self.size(model.unit)
        return (gradients / size) @ model.weights + offsets / size


@dataclass(frozen=True, eq=False)
class Tail(OnLosses):
    """CVaR, by Rockafellar and Uryasev: the least of ``t + E[(loss - t)+] / (1 - confidence)``.

    With a `threshold` it is ``E[(loss - threshold)+]`` instead, and `confidence` is 0.

    Examples
    --------
    >>> losses = co.formulation.Losses(np.array([[-4.0], [-2.0], [1.0], [3.0]]), np.full(4, 0.25))
    >>> co.formulation.Tail(losses, 0.5).value(np.ones(1))
    3.0

    References
    ----------
    Rockafellar and Uryasev (2000), "Optimization of conditional value-at-risk".
    """

    confidence: float
    threshold: float | None = None

    def value(self, weights: Array) -> float:
        if self.threshold is None:
            return self.losses.var_cvar(weights, self.confidence)[1]
        beyond = np.maximum(self.losses.at(weights) - self.threshold, 0)
        return float(self.losses.probabilities @ beyond)

    def gradient(self, weights: Array) -> Array:
        losses, probabilities = self.losses.at(weights), self.losses.probabilities
        if self.threshold is None:
            return self.losses.total(*tail_weights(losses, probabilities, self.confidence))[0]
        return self.losses.total(np.flatnonzero(losses > self.threshold))[0]

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        rows, size = np.flatnonzero(self.losses.probabilities), self.size(model.unit)
        level = cp.Variable() if self.threshold is None else self.threshold / size
        excess = cp.Variable(len(rows), nonneg=True)
        model.require(excess >= self.scaled(model, rows) - level)
        beyond = self.losses.probabilities[rows] / (1 - self.confidence) @ excess
        return size * (beyond + (level if self.threshold is None else 0))


def worst_loss(matrix: Any, offset: Array | None = None, kept: Array | None = None) -> Tail:
    """The largest of the `kept` losses: a CVaR whose tail is thinner than any one scenario."""
    kept = np.ones(matrix.shape[0], bool) if kept is None else kept
    count = np.count_nonzero(kept)
    return Tail(Losses(matrix, kept / count, offset), 1 - 0.5 / count)


@dataclass(frozen=True, eq=False)
class Quantile(OnLosses):
    """Scenario VaR. It is not convex, so only the mixed-integer solver states it."""

    confidence: float

    def value(self, weights: Array) -> float:
        return self.losses.var_cvar(weights, self.confidence)[0]

    def state(self, model: Model) -> Any:
        raise TypeError("scenario VaR has no convex statement")


@dataclass(frozen=True, eq=False)
class Drawdown(OnLosses):
    """The CVaR of the falls of summed returns from their running peak, which starts at zero."""

    confidence: float

    def size(self, unit: Array) -> float:
        return super().size(unit) * min(len(self.losses) ** 0.25, 10.0)

    def path(self, weights: Array) -> Array:
        """The summed return after each number of periods, from none to all."""
        return self.losses.remembered(weights, "path", lambda lost: np.append(0.0, -lost.cumsum()))

    def falls(self, weights: Array) -> Array:
        """The drawdown at the end of each period."""
        path = self.path(weights)
        return self.losses.remembered(
            weights, "falls", lambda _: (np.maximum.accumulate(path) - path)[1:]
        )

    def peaks(self, weights: Array, rows: Array) -> Array:
        """The places on the path from which some periods' drawdowns are measured."""
        path = self.path(weights)
        records = np.flatnonzero(path == np.maximum.accumulate(path))
        return records[np.searchsorted(records, rows + 1, side="right") - 1]

    def summed(self, peaks: Array, rows: Array, shares: Array) -> tuple[Array, float]:
        """Return the gradient and offset of a weighted sum of falls from `peaks` to `rows`."""
        length = len(self.losses) + 1
        steps = np.bincount(peaks, shares, length) - np.bincount(rows + 1, shares, length)
        return self.losses.total(None, np.cumsum(steps[:-1], dtype=float))

    def value(self, weights: Array) -> float:
        return var_cvar(self.falls(weights), self.losses.probabilities, self.confidence)[1]

    def gradient(self, weights: Array) -> Array:
        rows, shares = tail_weights(self.falls(weights), self.losses.probabilities, self.confidence)
        return self.summed(self.peaks(weights, rows), rows, shares)[0]

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        count = len(self.losses)
        falls, level = cp.Variable(count + 1, nonneg=True), cp.Variable()
        model.require(falls[1:] >= falls[:-1] + self.scaled(model, np.arange(count)))
        shares = self.losses.probabilities / (1 - self.confidence)
        return self.size(model.unit) * (level + shares @ cp.pos(falls[1:] - level))


@dataclass(frozen=True, eq=False)
class Entropic(OnLosses):
    """EVaR: the least of ``z * log(E[exp(loss / z)] / (1 - confidence))`` over z > 0."""

    confidence: float

    @property
    def radius(self) -> float:
        """EVaR is also the largest mean loss over the laws within this relative entropy."""
        return -math.log1p(-self.confidence)

    def tilt(self, weights: Array) -> tuple[float, Array]:
        """Return EVaR, and the law under which it is the mean loss."""
        chances, losses = self.losses.probabilities, self.losses.at(weights)
        top = float(losses[chances > 0].max())
        below = np.minimum(losses - top, 0)
        law = chances * (below == 0)
        if law.sum() >= 1 - self.confidence:
            return top, law / law.sum()
        span = float(np.sqrt(chances @ np.square(below - chances @ below)))
        below /= span
        # Newton's method on log(1 / z), kept in a bracket, until the entropy meets the radius.
        low, high, guess, least = -20.0, 40.0, 0.0, 0.0
        for _ in range(100):
            rate = np.exp(guess)
            law = chances * np.exp(np.maximum(rate * below, -600))
            total = law.sum()
            law /= total
            mean = law @ below
            entropy = rate * mean - np.log(total)
            least = min(least, (np.log(total) + self.radius) / rate)
            miss = entropy - self.radius
            if abs(miss) <= 1e-13 * max(rate, 1):
                break
            low, high = (low, guess) if miss > 0 else (guess, high)
            guess -= np.clip(miss / max(rate**2 * (law @ np.square(below - mean)), 1e-300), -3, 3)
            if not low < guess < high:
                guess = (low + high) / 2
        return top + span * float(least), self.within_radius(law, entropy)

    def within_radius(self, law: Array, entropy: float) -> Array:
        """Mix a law with the scenarios' own until its relative `entropy` is allowed."""
        kept = self.radius / max(entropy, self.radius)
        return np.asarray(kept * law + (1 - kept) * self.losses.probabilities)

    def value(self, weights: Array) -> float:
        return self.losses.remembered(
            weights, ("EVaR", self.confidence), lambda _: self.tilt(weights)[0]
        )

    def gradient(self, weights: Array) -> Array:
        return self.tangent(weights).coefficients

    def tangent(self, weights: Array) -> Linear:
        return Linear(*self.losses.total(None, self.tilt(weights)[1]))

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        # Thousands of identical cones, as default scenarios give, stall Clarabel.
        rows = np.flatnonzero(self.losses.probabilities)
        self.check_room(len(rows), len(model.unit))
        table = np.column_stack(self.losses.rows(rows))
        _, first, kinds = np.unique(table, axis=0, return_index=True, return_inverse=True)
        chances, rows = np.bincount(kinds.ravel(), self.losses.probabilities[rows]), rows[first]
        level, z, parts = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(rows))
        # Probabilities go into the exponent, which keeps every part near 1 or below.
        exponents = self.scaled(model, rows) - level + z * np.log(chances * len(rows))
        model.require(
            cp.ExpCone(exponents, z * np.ones(len(rows)), parts), cp.sum(parts) / len(rows) <= z
        )
        return self.size(model.unit) * (level + z * self.radius)
