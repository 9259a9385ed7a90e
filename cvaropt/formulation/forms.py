"""The few functions of the weights that every measure is made of.

A form knows its exact value, its tangent, its typical size, and its statement in CVXPY. A measure
only combines forms, so a new measure needs no new solver code.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from cvaropt._base.labels import Array


class Model(Protocol):
    """A CVXPY problem under construction."""

    weights: Any
    unit: Array

    def state(self, form: "Form") -> Any:
        """Return a CVXPY expression for `form`."""

    def require(self, *constraints: Any) -> None:
        """Add constraints that define auxiliary variables."""


def typical(sizes: Array) -> float:
    """Return the middle of the sizes that are not zero, or 1 when all are."""
    positive = np.sort(sizes[sizes > 0])
    return float(positive[len(positive) // 2]) if len(positive) else 1.0


class Form(ABC):
    """A function of the weights: convex, apart from those that need an integer search.

    Sums of the forms here take the fast routes. A subclass of your own is solved by CVXPY.

    Examples
    --------
    >>> form = co.formulation.Quadratic(np.eye(2), np.zeros(2))
    >>> form.tangent(np.array([1.0, 2.0]))
    Linear(coefficients=array([2., 4.]), constant=-5.0)
    """

    @abstractmethod
    def value(self, weights: Array) -> float:
        """Evaluate exactly."""

    @abstractmethod
    def size(self, unit: Array) -> float:
        """Return a typical magnitude, for positions of about `unit`. Solvers divide by it."""

    @abstractmethod
    def state(self, model: Model) -> Any:
        """Return a CVXPY expression whose least value over its own variables is this form."""

    def gradient(self, weights: Array) -> Array:
        """Return the slopes at `weights`; at a kink, those of any plane that stays below."""
        raise TypeError(f"{type(self).__name__} is not convex, so it has no tangent")

    def tangent(self, weights: Array) -> "Linear":
        """Return a plane that touches the form at `weights` and is nowhere above it."""
        slopes = self.gradient(weights)
        return Linear(slopes, self.value(weights) - float(slopes @ weights))

    def leaves(self) -> Iterator["Form"]:
        yield self

    def substitute(self, swap: Callable[["Form"], "Form"]) -> "Form":
        """Replace each leaf by `swap(leaf)`."""
        return swap(self)


@dataclass(frozen=True, eq=False)
class Linear(Form):
    """``coefficients @ w + constant``.

    Examples
    --------
    >>> co.formulation.Linear(np.array([1.0, 2.0]), 0.5).value(np.ones(2))
    3.5
    """

    coefficients: Array
    constant: float = 0.0

    def value(self, weights: Array) -> float:
        return float(self.coefficients @ weights + self.constant)

    def size(self, unit: Array) -> float:
        return float(np.abs(self.coefficients * unit).max())

    def gradient(self, weights: Array) -> Array:
        return self.coefficients

    def state(self, model: Model) -> Any:
        return self.coefficients @ model.weights + self.constant


@dataclass(frozen=True, eq=False)
class Kinked(Form):
    """Charges `up` per unit above `centre` and `down` per unit below it.

    Examples
    --------
    >>> turnover = co.formulation.Kinked(np.array([0.5, 0.5]), np.ones(2), np.ones(2))
    >>> turnover.value(np.array([0.75, 0.25]))
    0.5
    """

    centre: Array
    up: Array
    down: Array

    def value(self, weights: Array) -> float:
        move = weights - self.centre
        return float(self.up @ np.maximum(move, 0) + self.down @ np.maximum(-move, 0))

    def size(self, unit: Array) -> float:
        return float((np.maximum(self.up, self.down) * unit).max())

    def gradient(self, weights: Array) -> Array:
        return np.asarray(self.up * (weights > self.centre) - self.down * (weights < self.centre))

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        move = (model.weights - self.centre) / model.unit
        return (self.up * model.unit) @ cp.pos(move) + (self.down * model.unit) @ cp.neg(move)


@dataclass(frozen=True, eq=False)
class Quadratic(Form):
    """``(w - centre)' matrix (w - centre)``, for a positive semidefinite matrix.

    Examples
    --------
    >>> co.formulation.Quadratic(np.eye(2), np.zeros(2)).value(np.array([3.0, 4.0]))
    25.0
    """

    matrix: Array
    centre: Array

    @property
    def factor(self) -> Array:
        """F with F'F = matrix: Cholesky's, or from the eigenvectors of a singular matrix."""
        return self._factor

    @cached_property
    def _factor(self) -> Array:
        varies = np.diag(self.matrix) > 0
        spread = np.sqrt(np.where(varies, np.diag(self.matrix), 1.0))
        correlation = self.matrix / np.outer(spread, spread)
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(correlation + np.diag(~varies))
            if varies.any() and np.diag(lower).min() > 1e-4:
                return np.asarray(lower.T[varies] * spread)
        values, vectors = np.linalg.eigh(correlation)
        keep = values >= min(1e-13 * values[-1], values[-1])
        return np.asarray((vectors[:, keep] * np.sqrt(abs(values[keep]))).T * spread)

    def value(self, weights: Array) -> float:
        move = weights - self.centre
        return max(float(move @ self.matrix @ move), 0.0)

    def size(self, unit: Array) -> float:
        variances = self.matrix.diagonal() * unit**2
        # A constant column has a variance of rounding error, which must not set the scale.
        return typical(variances[variances > 1e-20 * variances.max()])

    def gradient(self, weights: Array) -> Array:
        return np.asarray(2 * (self.matrix @ (weights - self.centre)))

    def tangent(self, weights: Array) -> Linear:
        slopes = self.gradient(weights)
        return Linear(slopes, -float(slopes @ (weights + self.centre)) / 2)

    def scaled_moves(self, model: Model) -> Any:
        return (self.factor / np.sqrt(self.size(model.unit))) @ (model.weights - self.centre)

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        return self.size(model.unit) * cp.sum_squares(self.scaled_moves(model))


@dataclass(frozen=True, eq=False)
class Root(Form):
    """The square root of a quadratic.

    Examples
    --------
    >>> square = co.formulation.Quadratic(np.eye(2), np.zeros(2))
    >>> co.formulation.Root(square).value(np.array([3.0, 4.0]))
    5.0
    """

    square: Quadratic

    def value(self, weights: Array) -> float:
        return float(np.sqrt(self.square.value(weights)))

    def size(self, unit: Array) -> float:
        return float(np.sqrt(self.square.size(unit)))

    def gradient(self, weights: Array) -> Array:
        # By the factor, so that rounding near zero cannot tilt the plane above the cone.
        moves = self.square.factor @ (weights - self.square.centre)
        return np.asarray(moves / (np.linalg.norm(moves) or 1.0) @ self.square.factor)

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        return self.size(model.unit) * cp.norm(self.square.scaled_moves(model))


class Separable(Form):
    """A sum of smooth functions of one weight each."""

    @abstractmethod
    def contact(self, slopes: Array) -> Array:
        """Return weights at which the gradient is `slopes`."""

    @abstractmethod
    def bends(self, weights: Array, slopes: Array) -> Array:
        """Return the Hessian's diagonal, on average from `weights` to the contact of `slopes`."""


@dataclass(frozen=True, eq=False)
class Barrier(Separable):
    """``-sum(shares * log(weights))``, over the assets that have a share."""

    shares: Array

    def value(self, weights: Array) -> float:
        held = self.shares > 0
        with np.errstate(divide="ignore"):
            return float(-self.shares[held] @ np.log(np.maximum(weights[held], 0)))

    def size(self, unit: Array) -> float:
        return 1.0

    def gradient(self, weights: Array) -> Array:
        return -self.shares / np.where(self.shares > 0, weights, 1)

    def contact(self, slopes: Array) -> Array:
        return -self.shares / np.where(self.shares > 0, slopes, 1)

    def bends(self, weights: Array, slopes: Array) -> Array:
        return -slopes / np.where(self.shares > 0, weights, 1)

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        held = np.flatnonzero(self.shares)
        logs = cp.log(model.weights[held] / model.unit[held]) + np.log(model.unit[held])
        return -self.shares[held] @ logs


@dataclass(frozen=True, eq=False)
class Impact(Separable):
    """``sum(rates * abs(w - centre) ** 1.5)``: the square-root law of market impact."""

    centre: Array
    rates: Array

    def value(self, weights: Array) -> float:
        return float(self.rates @ np.abs(weights - self.centre) ** 1.5)

    def size(self, unit: Array) -> float:
        return typical(self.rates * unit**1.5) if self.rates.any() else 0.0

    def gradient(self, weights: Array) -> Array:
        move = weights - self.centre
        return np.asarray(1.5 * self.rates * np.sign(move) * np.sqrt(np.abs(move)))

    def contact(self, slopes: Array) -> Array:
        roots = slopes / np.where(self.rates > 0, 1.5 * self.rates, 1)
        return np.asarray(self.centre + roots * np.abs(roots))

    def bends(self, weights: Array, slopes: Array) -> Array:
        both = np.abs(self.gradient(weights)) + np.abs(slopes)
        return np.asarray((1.5 * self.rates) ** 2 / np.maximum(both, 1e-12 * self.rates + 1e-300))

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        moves = cp.abs((model.weights - self.centre) / model.unit)
        return (self.rates * model.unit**1.5) @ cp.power(moves, 1.5)


@dataclass(frozen=True, eq=False)
class Max(Form):
    forms: tuple[Form, ...]

    def value(self, weights: Array) -> float:
        return max(form.value(weights) for form in self.forms)

    def size(self, unit: Array) -> float:
        return max(form.size(unit) for form in self.forms) or 1.0

    def gradient(self, weights: Array) -> Array:
        return max(self.forms, key=lambda form: form.value(weights)).gradient(weights)

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        size, top = self.size(model.unit), cp.Variable()
        model.require(*(model.state(form) / size <= top for form in self.forms))
        return size * top

    def leaves(self) -> Iterator[Form]:
        for form in self.forms:
            yield from form.leaves()

    def substitute(self, swap: Callable[[Form], Form]) -> Form:
        return Max(tuple(form.substitute(swap) for form in self.forms))


@dataclass(frozen=True, eq=False)
class Sum(Form):
    """A weighted sum of forms, none of them a sum. Build one with `combine`.

    Parameters
    ----------
    terms : tuple of pairs of a factor and a form

    Examples
    --------
    >>> co.formulation.Sum(((2.0, co.formulation.Linear(np.ones(2))),)).value(np.ones(2))
    4.0
    """

    terms: tuple[tuple[float, Form], ...]

    @property
    def concave_part(self) -> bool:
        """Whether a form that is not linear enters with a negative factor."""
        return any(factor < 0 and not isinstance(form, Linear) for factor, form in self.terms)

    def value(self, weights: Array) -> float:
        return float(sum(factor * form.value(weights) for factor, form in self.terms))

    def size(self, unit: Array) -> float:
        return max((abs(f) * form.size(unit) for f, form in self.terms), default=0.0) or 1.0

    def gradient(self, weights: Array) -> Array:
        return sum((f * form.gradient(weights) for f, form in self.terms), np.zeros(len(weights)))

    def state(self, model: Model) -> Any:
        stated = (factor * model.state(form) for factor, form in self.terms)
        return sum(stated, 0 * model.weights[0])

    def leaves(self) -> Iterator[Form]:
        for _, form in self.terms:
            yield from form.leaves()

    def substitute(self, swap: Callable[[Form], Form]) -> "Sum":
        return combine(*((factor, form.substitute(swap)) for factor, form in self.terms))


def combine(*terms: tuple[float, Form]) -> Sum:
    """Add up scaled forms, merging repeats.

    Parameters
    ----------
    *terms : pairs of a factor and a form

    Examples
    --------
    >>> total = co.formulation.Linear(np.ones(2))
    >>> co.formulation.combine((2, total), (1, total)).value(np.ones(2))
    6.0
    """
    factors: dict[Form, float] = {}
    for factor, form in terms:
        for inner, leaf in form.terms if isinstance(form, Sum) else ((1.0, form),):
            factors[leaf] = factors.get(leaf, 0.0) + factor * inner
    return Sum(tuple((factor, form) for form, factor in factors.items() if factor))
