"""The box and budget within which a mixed-integer search looks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form, Linear, Sum
from cvaropt.formulation.programme import FEASIBILITY, Programme


def is_affine(function: Form) -> bool:
    return isinstance(function, Sum) and all(isinstance(f, Linear) for _, f in function.terms)


def planes(programme: Programme) -> Iterator[Linear]:
    """Yield each linear limit as a function that must not be positive."""
    for row in programme.rows:
        if is_affine(row.function):
            plane = row.function.tangent(0 * programme.unit)
            for sign in (1, -1) if row.equal else (1,):
                yield Linear(sign * plane.coefficients, sign * (plane.constant - row.limit))


def without_counts(programme: Programme) -> Programme:
    """Drop the counts, but keep shut each side on which their least size has no room.

    A fund cannot sell its many holdings that are below the smallest trade. Knowing that, the
    convex routes leave them out, and are many times faster.
    """
    lower, upper = programme.lower, programme.upper
    for count in programme.counts:
        centre, least = count.centre, count.least * (1 - FEASIBILITY) * count.counted
        inside = (lower <= centre) & (centre <= upper)
        lower = np.where(inside & (centre - least < lower), centre, lower)
        upper = np.where(inside & (centre + least > upper), centre, upper)
    return replace(programme, lower=lower, upper=upper, counts=())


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
                    # Rounding must not cross bounds that meet.
                    dust = 1e-12 * programme.unit
                    if np.isfinite(lower).all():
                        implied = row.limit - lower.sum() + lower
                        upper = np.where(implied < upper - dust, np.maximum(implied, lower), upper)
                    if np.isfinite(upper).all():
                        implied = row.limit - upper.sum() + upper
                        lower = np.where(implied > lower + dust, np.minimum(implied, upper), lower)
                    return cls(lower, upper, row.limit)
        return cls(lower, upper, None)

    def largest(self, gradients: Array) -> Array:
        """The largest ``gradient @ weights`` for each row: fill the best assets first.

        The bounds may have a row for each, too.
        """
        room, base = self.upper - self.lower, (gradients * self.lower).sum(axis=1)
        if self.budget is None:
            return np.asarray(base + (np.maximum(gradients, 0) * room).sum(axis=1))
        order = np.argsort(-gradients, axis=1)
        room = room[order] if room.ndim == 1 else np.take_along_axis(room, order, axis=1)
        left = self.budget - self.lower.sum(axis=-1, keepdims=True)
        filled = np.clip(left - np.cumsum(room, axis=1) + room, 0, room)
        return np.asarray(
            base + (np.take_along_axis(gradients, order, axis=1) * filled).sum(axis=1)
        )

    def caps(self, members: Array, programme: Programme) -> Array:
        """The most that each group of `members` can weigh, by any one linear limit on it all."""
        caps = self.largest(members)
        for plane in planes(programme):
            slopes = plane.coefficients
            scales = np.where(members > 0, slopes, np.inf).min(axis=1)
            for group in np.flatnonzero(scales > 0):
                rest = slopes - scales[group] * members[group]
                least = np.minimum(rest * self.lower, rest * self.upper).sum()
                caps[group] = min(caps[group], -(plane.constant + least) / scales[group])
        return caps
