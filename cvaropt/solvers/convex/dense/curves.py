"""How each smooth form enters a Newton step.

A curve's `price` is its weight in the Lagrangian: its cost, plus the duals of the rows that it
stands in. Its `force` is that price times a slope. When x and the price move, to first order

    d(force) = push + hessian @ dx + slope * d(price)
    d(value) = drift + slope @ dx - give * d(price)

For a plain smooth function, `slope` and `hessian` are its own and `give` is zero. A curve with
kinks keeps slacks and duals inside it, and eliminates them. Everything is in scaled units.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Barrier, Linear, Quadratic, Root, Separable


class Frame(NamedTuple):
    """Which assets move, and the weights of the others."""

    moving: Array
    unit: Array
    resting: Array

    def weights(self, x: Array) -> Array:
        weights = self.resting.copy()
        weights[self.moving] = x * self.unit[self.moving]
        return weights


class Curve(ABC):
    value: float
    force: Array
    slope: Array
    give = 0.0
    pairs = 0  # of a slack and a dual
    mismatch = 0.0  # how much of the objective its own equations leave in doubt
    trespass = 0.0  # how far its duals are from any that give a tangent

    def __init__(self, form: Any, frame: Frame) -> None:
        self.form, self.frame, self.size = form, frame, form.size(frame.unit) or 1.0
        self.scale = frame.unit[frame.moving] / self.size

    @abstractmethod
    def start(self, x: Array, price: float, product: float) -> None:
        """Begin at x, with each slack times its dual near `product`."""

    @abstractmethod
    def linearise(self, hessian: Array) -> None:
        """Set `slope` and `give`, and add to `hessian`."""

    @abstractmethod
    def aim(self, target: float, trust: float) -> tuple[Array, float]:
        """Return push and drift, for products of `target` less `trust` times the last moves'."""

    @abstractmethod
    def follow(self, dx: Array, d_price: float) -> float:
        """Work out the inner moves. Return how many times over they would reach a boundary."""

    @abstractmethod
    def advance(self, step: float, x: Array, price: float) -> None:
        """Make a share of the moves."""

    @abstractmethod
    def tangent(self) -> Linear:
        """Return the plane that the duals stand for. It is below the form, whatever they are."""

    def gap(self, step: float = 0.0) -> float:
        """The sum of slacks times duals, after a share of the moves."""
        return 0.0


class Bowl(Curve):
    """A `Quadratic`."""

    form: Quadratic

    def start(self, x: Array, price: float, product: float) -> None:
        moving, unit, matrix = self.frame.moving, self.frame.unit, self.form.matrix
        self.centre = (self.form.centre / unit)[moving]
        self.bend = 2 * self.scale[:, None] * matrix[np.ix_(moving, moving)] * unit[moving]
        base = self.frame.weights(self.centre)
        self.base_value = self.form.value(base) / self.size
        self.base_slope = self.form.gradient(base)[moving] * self.scale
        self.advance(0.0, x, price)

    def advance(self, step: float, x: Array, price: float) -> None:
        self.x, self.price = x, price
        self.slope = self.base_slope + self.bend @ (x - self.centre)
        self.value = self.base_value + (self.slope + self.base_slope) @ (x - self.centre) / 2
        self.force = price * self.slope

    def linearise(self, hessian: Array) -> None:
        hessian += self.price * self.bend

    def aim(self, target: float, trust: float) -> tuple[Array, float]:
        return 0 * self.slope, 0.0

    def follow(self, dx: Array, d_price: float) -> float:
        return 0.0

    def tangent(self) -> Linear:
        return self.form.tangent(self.frame.weights(self.x))


class Diagonal(Curve):
    """A `Separable` form. Its slopes are variables too, as Newton's method on x alone cycles."""

    form: Separable

    def start(self, x: Array, price: float, product: float) -> None:
        self.slopes = self.form.gradient(self.frame.weights(x))
        self.moves = 0 * x
        self.advance(0.0, x, price)

    def advance(self, step: float, x: Array, price: float) -> None:
        self.weights, self.price = self.frame.weights(x), price
        self.slopes[self.frame.moving] += step * self.moves / self.scale
        self.slope = self.slopes[self.frame.moving] * self.scale
        self.value, self.force = self.form.value(self.weights) / self.size, price * self.slope
        self.mismatch = price * (self.value - self.tangent().value(self.weights) / self.size)

    def linearise(self, hessian: Array) -> None:
        moving = self.frame.moving
        self.bend = (self.form.bends(self.weights, self.slopes) * self.frame.unit)[moving]
        self.bend *= self.scale
        self.lag = self.form.gradient(self.weights)[moving] * self.scale - self.slope
        hessian[np.diag_indices(len(moving))] += self.price * self.bend

    def aim(self, target: float, trust: float) -> tuple[Array, float]:
        return self.price * self.lag, 0.0

    def follow(self, dx: Array, d_price: float) -> float:
        self.moves = self.lag + self.bend * dx
        if not isinstance(self.form, Barrier):
            return 0.0
        held = self.slope < 0  # and so they must stay
        return float((-self.moves[held] / self.slope[held]).max(initial=0.0))

    def tangent(self) -> Linear:
        contact = self.form.contact(self.slopes)
        return Linear(self.slopes.copy(), self.form.value(contact) - float(self.slopes @ contact))


class Cone(Curve):
    """A `Root`, as the second-order cone ``value >= |F (w - centre)|``, exact at its tip too.

    The scaling is Nesterov and Todd's. `primal` and `dual` each hold a height, then a vector.
    """

    form: Root
    pairs = 1

    def start(self, x: Array, price: float, product: float) -> None:
        square, moving = self.form.square, self.frame.moving
        self.factor = square.factor[:, moving] * self.scale
        self.square = self.factor.T @ self.factor
        moves = square.factor @ (self.frame.weights(x) - square.centre) / self.size
        height = 1.3 * np.linalg.norm(moves) + min(product / price, 1.0)
        self.primal, self.dual = np.append(height, moves), price * np.append(1, -moves / height)
        self.d_primal = self.d_dual = 0 * self.primal
        self.advance(0.0, x, price)

    def advance(self, step: float, x: Array, price: float) -> None:
        self.primal = self.primal + step * self.d_primal
        self.dual = self.dual + step * self.d_dual
        self.value, self.force = self.primal[0], -self.dual[1:] @ self.factor

    def gap(self, step: float = 0.0) -> float:
        return float((self.primal + step * self.d_primal) @ (self.dual + step * self.d_dual))

    def linearise(self, hessian: Array) -> None:
        self.depths = _depth(self.primal), _depth(self.dual)
        primal, dual = self.primal / self.depths[0], self.dual / self.depths[1]
        self.axis = (primal + _mirror(dual)) / np.sqrt(2 + 2 * primal @ dual)
        self.ratio = self.depths[0] / self.depths[1]
        self.spread = 2 * self.axis[0] ** 2 - 1
        along = self.axis[1:] @ self.factor
        self.slope, self.give = 2 * self.axis[0] / self.spread * along, self.ratio / self.spread
        bend = np.outer(-2 / self.spread * along, along)
        bend += self.square
        bend /= self.ratio
        hessian += bend

    def aim(self, target: float, trust: float) -> tuple[Array, float]:
        self.pull = -self.dual
        if target:
            back = _mirror(self.axis)
            one, other = trust * _boost(back, self.d_primal), _boost(self.axis, self.d_dual)
            want = -one[0] * other - other[0] * one
            want[0] = target - one @ other
            middle = _boost(self.axis, self.dual)
            height = _mirror(middle) @ want / self.depths[1] ** 2
            quotient = np.append(height, (want[1:] - height * middle[1:]) / middle[0])
            self.pull = self.pull + _boost(back, quotient) / self.ratio
        return -self.pull[1:] @ self.factor - self.slope * self.pull[0], self.give * self.pull[0]

    def follow(self, dx: Array, d_price: float) -> float:
        moves, axis, rest = self.factor @ dx, self.axis[1:], self.pull[0] - d_price
        across = moves - (2 / self.spread * (axis @ moves)) * axis
        turn = self.pull[1:] + (2 * self.axis[0] / self.spread * rest) * axis - across / self.ratio
        self.d_primal = np.append(self.slope @ dx + self.give * rest, moves)
        self.d_dual = np.append(d_price, turn)
        return max(
            _overshoot(self.primal, self.d_primal, self.depths[0]),
            _overshoot(self.dual, self.d_dual, self.depths[1]),
        )

    def tangent(self) -> Linear:
        square, pull = self.form.square, -self.dual[1:]
        slopes = pull / max(self.dual[0], float(np.linalg.norm(pull))) @ square.factor
        return Linear(slopes, -float(slopes @ square.centre))


def _mirror(point: Array) -> Array:
    mirrored = -point
    mirrored[0] = point[0]
    return mirrored


def _depth(point: Array) -> Any:
    """How far inside the cone a point is, as a NumPy number: it may be zero, and is divided by."""
    length = np.sqrt(point[1:] @ point[1:])
    return np.sqrt((point[0] - length) * (point[0] + length))


def _boost(axis: Array, point: Array) -> Array:
    """Apply the symmetry of the cone that takes its centre line to `axis`."""
    along = axis[1:] @ point[1:]
    moved = point + (point[0] + along / (1 + axis[0])) * axis
    moved[0] = axis[0] * point[0] + along
    return np.asarray(moved)


def _overshoot(point: Array, move: Array, depth: float) -> float:
    seen = _boost(_mirror(point) / depth, move) / depth
    return float(np.sqrt(seen[1:] @ seen[1:]) - seen[0])
