"""Markowitz programmes by guessing which bounds and limits bind, and mending the guess.

Each guess costs one linear system over the assets held, and the right one gives exact weights.
Nothing promises that the guesses settle; the interior point takes over when they do not.
"""

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Linear, Quadratic
from cvaropt.formulation.programme import Programme
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex.dense.proof import Point
from cvaropt.solvers.convex.standard_form import StandardForm, standardise

_MOST_GUESSES = 25
_ROUNDING = 1e-13


def suits(programme: Programme) -> bool:
    """Whether the objective is variances and planes, and every limit linear."""
    limited = (form for row in programme.rows for _, form in row.function.terms)
    return all(isinstance(form, Linear) for form in limited) and all(
        isinstance(form, Linear | Quadratic) for _, form in programme.objective.terms
    )


def solve(programme: Programme, start: Array, deadline: Deadline) -> Point | None:
    """Return the point at which the guesses settle, if they do."""
    lp = standardise(programme, {}, start)
    x, free = np.clip(lp.start, lp.lower, lp.upper), lp.lower < lp.upper
    floored, capped = x == lp.lower, x == lp.upper
    binding = lp.equal | (lp.rows @ x >= lp.limits - 1e-9)
    for _ in range(_MOST_GUESSES):
        deadline.check()
        x = np.where(floored, lp.lower, np.where(capped, lp.upper, x))
        try:
            point = _stationary(lp, x, (~floored & ~capped).nonzero()[0], binding)
        except np.linalg.LinAlgError:
            return None
        x, reduced = point.x, point.reduced + (np.minimum(point.on_rows, 0) * ~lp.equal) @ lp.rows
        below, above = x < lp.lower - _ROUNDING, x > lp.upper + _ROUNDING
        freed = free & ((floored & (reduced < -_ROUNDING)) | (capped & (reduced > _ROUNDING)))
        passed = ~binding & (lp.rows @ x > lp.limits + _ROUNDING)
        eased = ~lp.equal & (point.on_rows < -_ROUNDING)
        if not ((below | above | freed).any() or (passed | eased).any()):
            return point
        # Assets that move together would each overshoot for the others, so few are freed at once.
        keenest = np.argsort(-np.abs(reduced) * freed)
        freed[keenest[max(np.count_nonzero(~floored & ~capped) // 2, 4) :]] = False
        floored, capped = (floored & ~freed) | below, (capped & ~freed) | above
        binding = (binding & ~eased) | passed
    return None


def _stationary(lp: StandardForm, x: Array, held: Array, binding: Array) -> Point:
    """Move the `held` weights to the least of the objective on the `binding` rows."""
    programme, unit, count = lp.programme, lp.programme.unit, len(held)
    rows = lp.rows[binding]
    system = np.zeros((count + len(rows),) * 2)
    for factor, form in programme.objective.terms:
        if isinstance(form, Quadratic):
            system[:count, :count] += 2 * factor / programme.size * form.matrix[np.ix_(held, held)]
    system[:count, :count] *= np.outer(unit[held], unit[held])
    system[count:, :count], system[:count, count:] = rows[:, held], rows[:, held].T
    slopes = programme.objective.gradient(x * unit) * unit / programme.size
    move = np.linalg.solve(system, np.append(-slopes[held], lp.limits[binding] - rows @ x))
    x, on_rows = x.copy(), np.zeros(len(binding))
    x[held] += move[:count]
    on_rows[binding] = move[count:]
    return Point(lp, x, on_rows, np.zeros(0), [form.tangent(x * unit) for form in lp.curves])
