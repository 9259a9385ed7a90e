"""Linear relaxations of smooth forms, refined where a solution shows them to be loose."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form, Kinked, Linear, Max, Model, Quadratic, Root
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.steps import Step
from cvaropt.formulation.tails import Drawdown, Quantile, Tail

_MOST_FACTORS = 40  # past which a row for each costs more than the rounds that it saves


@dataclass(frozen=True, eq=False)
class _ByFactor(Form):
    """A sum of squares, or its root, with tangents under each square apart.

    A few such tangents do the work of a great many planes under the whole (Vielma, Dunning,
    Huchette and Lubin 2017).
    """

    form: Quadratic | Root
    points: tuple[Array, ...]

    def value(self, weights: Array) -> float:
        return self.form.value(weights)

    def size(self, unit: Array) -> float:
        return self.form.size(unit)

    def state(self, model: Model) -> Any:
        square = self.form.square if isinstance(self.form, Root) else self.form
        contacts = (np.array(self.points) - square.centre) @ square.factor.T
        contacts /= np.sqrt(square.size(model.unit))
        moves, squares = (cp.Variable(len(square.factor)) for _ in range(2))
        total = cp.sum(squares)
        # Under a root, each square is divided by that root, and so they add up to it.
        scale = 1.0 if square is self.form else total
        if square is not self.form:
            contacts /= np.maximum(np.linalg.norm(contacts, axis=1, keepdims=True), 1e-300)
        usual = np.full(moves.size, np.sqrt(np.mean(contacts[0] ** 2)))
        model.require(moves == square.scaled_moves(model), squares >= 0)
        for at in (*contacts, *np.outer((-2, -0.7, 0.7, 2), usual)):
            model.require(squares >= 2 * cp.multiply(at, moves) - at**2 * scale)
        return self.size(model.unit) * total


class Tangents:
    """Planes under each smooth form of a programme, which together relax it to a linear one."""

    def __init__(self, programme: Programme, kept: tuple[type, ...] = (Tail, Drawdown)) -> None:
        """Forms of the `kept` kinds stay as they are."""
        plain = (Linear, Kinked, Step, Quantile, *kept)
        self.programme = programme
        self._planes: dict[Form, list[tuple[Array, Linear]]] = {
            leaf: [] for leaf in programme.leaves() if not isinstance(leaf, plain)
        }

    def touch(self, weights: Array) -> bool:
        """Add a plane to each form that those so far understate at `weights`; say if any did."""
        added = False
        for form, planes in self._planes.items():
            reached = max((plane.value(weights) for _, plane in planes), default=-np.inf)
            if form.value(weights) - reached > 1e-9 * form.size(self.programme.unit):
                planes.append((weights, form.tangent(weights)))
                added = True
        return added

    def relaxation(self) -> Programme:
        swaps: dict[Form, Form] = {}
        for form, touching in self._planes.items():
            points, planes = zip(*touching, strict=True)
            if isinstance(form, Quadratic | Root) and len(points[0]) <= _MOST_FACTORS:
                swaps[form] = _ByFactor(form, points)
            else:
                swaps[form] = Max(planes)
        return self.programme.substitute(swaps)
