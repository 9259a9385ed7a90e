"""The box and budget within which a mixed-integer search looks."""

from dataclasses import dataclass

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Linear
from cvaropt.formulation.programme import Programme


@dataclass(frozen=True, eq=False)
class Region:
    """Finite bounds and, if there is one, the budget: where the big-M constants must hold."""

    lower: Array
    upper: Array
    budget: float | None

    @classmethod
    def of(cls, programme: Programme) -> "Region":
        """Tighten the bounds by what the budget implies."""
        lower, upper = programme.lower, programme.upper
        for row in programme.rows:
            match row.function.terms:
                case [(1.0, Linear(ones, 0.0))] if row.equal and (ones == 1).all():
                    if np.isfinite(lower).all():
                        upper = np.minimum(upper, row.limit - lower.sum() + lower)
                    if np.isfinite(upper).all():
                        lower = np.maximum(lower, row.limit - upper.sum() + upper)
                    return cls(lower, upper, row.limit)
        return cls(lower, upper, None)

    def largest(self, gradients: Array) -> Array:
        """The largest ``gradient @ weights`` for each row: fill the best assets first."""
        room = self.upper - self.lower
        if self.budget is None:
            return np.asarray(gradients @ self.lower + np.maximum(gradients, 0) @ room)
        order = np.argsort(-gradients, axis=1)
        before = np.cumsum(room[order], axis=1) - room[order]
        filled = np.clip(self.budget - self.lower.sum() - before, 0, room[order])
        gains = np.take_along_axis(gradients, order, axis=1) * filled
        return np.asarray(gradients @ self.lower + gains.sum(axis=1))
