"""A portfolio problem reduced to numbers: what every solver takes."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form, Sum, typical
from cvaropt.formulation.steps import Step, moved
from cvaropt.formulation.tails import Quantile

# How far a returned portfolio may pass a limit, as a share of that limit's typical size.
FEASIBILITY = 1e-8

F = TypeVar("F", bound=Form)


def has_var(function: Form) -> bool:
    return any(isinstance(leaf, Quantile) for leaf in function.leaves())


def is_convex(function: Form) -> bool:
    """Whether a function has no scenario VaR and no step, which need integer variables."""
    return not any(isinstance(leaf, Quantile | Step) for leaf in function.leaves())


@dataclass(frozen=True, eq=False)
class Row:
    """``function <= limit``, or ``==``. The user's own value and limit are these times `sign`.

    A rule with several rows names the `side` of each. Those of one side show as one line in a
    table of limits, by the tightest `who`.

    Examples
    --------
    >>> total = co.formulation.combine((1.0, co.formulation.Linear(np.ones(2))))
    >>> co.formulation.Row(total, 1.0, equal=True).function.value(np.array([0.5, 0.25]))
    0.75
    """

    function: Sum
    limit: float
    equal: bool = False
    sign: float = 1.0
    side: str = ""
    who: Hashable = None

    def excess(self, weights: Array, unit: Array) -> float:
        """By how much the limit is passed, in units of its size."""
        over = self.function.value(weights) - self.limit
        return (abs(over) if self.equal else over) / max(self.function.size(unit), abs(self.limit))


@dataclass(frozen=True, eq=False)
class Box:
    """A floor and a cap on each weight, infinite where there is none.

    Parameters
    ----------
    lower, upper : array
    covered : array of bool
        The assets whose floor takes the place of the default of no short sales.
    centre, sides : optional
        A table of limits shows the bounds as distances from `centre`, under these two names.

    Examples
    --------
    >>> box = co.formulation.Box(np.zeros(2), np.array([0.4, 1.0]), np.ones(2, dtype=bool))
    >>> box.upper.tolist()
    [0.4, 1.0]
    """

    lower: Array
    upper: Array
    covered: Array
    centre: Array | float = 0.0
    sides: tuple[str, ...] = ("lower", "upper")


@dataclass(frozen=True, eq=False)
class Count:
    """Of the `counted` weights, `fewest` to `most` differ from `centre`, none by under `least`.

    About a centre of zero these are holdings, and about the current weights they are trades.
    `least` is one number or one an asset, and must be above zero if `fewest` is.

    Examples
    --------
    >>> two_of_three = co.formulation.Count(np.ones(3, dtype=bool), most=2, least=0.0)
    >>> two_of_three.away(np.array([0.6, 0.0, 0.4])).tolist()
    [True, False, True]
    """

    counted: Array
    most: int
    least: float | Array
    fewest: int = 0
    centre: float | Array = 0.0

    def away(self, weights: Array) -> Array:
        """Mark the assets that count."""
        return np.asarray(self.counted & moved(weights, np.asarray(self.centre)))

    def held(self, weights: Array) -> Array:
        """The sizes of the holdings or trades that count."""
        return np.asarray(np.abs(weights - self.centre)[self.away(weights)])

    def holds(self, weights: Array) -> bool:
        away = self.away(weights)
        small = np.abs(weights - self.centre) < self.least * (1 - FEASIBILITY)
        return bool(self.fewest <= away.sum() <= self.most and not (away & small).any())


@dataclass(frozen=True, eq=False)
class Stated:
    """A user's own constraints: `build` turns a CVXPY vector of weights into a list of them.

    Examples
    --------
    >>> co.formulation.Stated(lambda w: [w[0] <= 0.5]).excess(np.array([0.75, 0.25]))
    0.25
    """

    build: Callable[[Any], list[Any]]

    def excess(self, weights: Array) -> float:
        """The largest violation; infinite when the user's own variables hide it."""
        import cvxpy as cp

        variable = cp.Variable(len(weights))
        variable.value = weights
        constraints = self.build(variable)
        if any(other is not variable for rule in constraints for other in rule.variables()):
            return np.inf
        return max((float(np.max(rule.violation())) for rule in constraints), default=0.0)


Part: TypeAlias = Row | Box | Count | Stated


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise `objective` over weights between `lower` and `upper` that meet the rest.

    `unit` is the typical size of a position. Solvers work in weights divided by it, and in
    functions divided by their size, so that no answer depends on the units of the data.
    """

    objective: Sum
    lower: Array
    upper: Array
    unit: Array
    rows: tuple[Row, ...] = ()
    counts: tuple[Count, ...] = ()
    stated: tuple[Stated, ...] = ()

    @cached_property
    def size(self) -> float:
        return self.objective.size(self.unit)

    def leaves(self) -> Iterator[Form]:
        for function in (self.objective, *(row.function for row in self.rows)):
            yield from function.leaves()

    def find(self, kind: type[F]) -> list[F]:
        """Return each leaf of a kind once."""
        return [leaf for leaf in dict.fromkeys(self.leaves()) if isinstance(leaf, kind)]

    def substitute(self, swaps: dict[Any, Any]) -> "Programme":
        """Replace some leaves wherever they stand."""

        def swap(leaf: Form) -> Form:
            return swaps.get(leaf, leaf)

        rows = tuple(replace(row, function=row.function.substitute(swap)) for row in self.rows)
        return replace(self, objective=self.objective.substitute(swap), rows=rows)

    def excess(self, weights: Array) -> float:
        """The largest scaled violation of a bound or a row."""
        outside = np.maximum(self.lower - weights, weights - self.upper) / self.unit
        return max([float(outside.max()), *(row.excess(weights, self.unit) for row in self.rows)])

    def admits(self, weights: Array) -> bool:
        """Whether `weights` meets every constraint."""
        return (
            self.excess(weights) <= FEASIBILITY
            and all(count.holds(weights) for count in self.counts)
            and all(rule.excess(weights) <= FEASIBILITY * self.unit.max() for rule in self.stated)
        )

    def gap(self, weights: Array, bound: float) -> float:
        """The relative distance of the objective at `weights` from a lower `bound`."""
        value = self.objective.value(weights)
        # An optimum of zero has no relative error, hence the floor.
        return max(value - bound, 0.0) / max(abs(value), 1e-2 * self.size)


def assemble(objective: Sum, parts: Iterable[Part], unit: Array) -> Programme:
    """Put parts together. An asset that no box covers cannot be sold short."""
    parts = list(parts)
    lower, upper = _bounds(parts, len(unit))
    return Programme(
        objective,
        lower,
        upper,
        unit,
        rows=tuple(part for part in parts if isinstance(part, Row)),
        counts=tuple(part for part in parts if isinstance(part, Count)),
        stated=tuple(part for part in parts if isinstance(part, Stated)),
    )


def _bounds(parts: Iterable[Part], count: int) -> tuple[Array, Array]:
    lower, upper, covered = np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count, bool)
    for box in parts:
        if isinstance(box, Box):
            lower, upper = np.maximum(lower, box.lower), np.minimum(upper, box.upper)
            covered |= box.covered
    return np.where(covered, lower, np.maximum(lower, 0.0)), upper


def position_unit(parts: Iterable[Part], budget: float, spread: Array) -> Array:
    """Choose the typical size of each position: the budget, or else what the bounds suggest."""
    if budget:
        return np.full(len(spread), budget)
    lower, upper = _bounds(parts, len(spread))
    reach = np.abs([lower, upper])
    reach = np.where(np.isfinite(reach), reach, 0.0).max(axis=0)
    if not reach.any():
        return np.ones(len(spread))
    # No position is taken to be riskier than the fixed ones, such as a book being hedged.
    risks = reach * spread
    fixed = risks[lower == upper].max(initial=0.0)
    matched = (fixed or typical(risks)) / np.where(spread > 0, spread, typical(spread))
    return np.where(reach > 0, np.minimum(reach, matched) if fixed else reach, matched)
