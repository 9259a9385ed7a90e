"""Long-step simplex for a programme whose hinges all stand in its objective.

With the rows and bounds as steep hinges too, the objective is a sum of kinks. A vertex is where
as many kinks meet as there are variables, so the basis is tiny however long the band, and one
step passes every kink that it pays to pass (Barrodale and Roberts, 1973). `proof.py` checks the
answer, and HiGHS takes over from any doubt.
"""

from typing import NamedTuple

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex.dense.proof import Point
from cvaropt.solvers.convex.standard_form import StandardForm
from cvaropt.solvers.outcome import Solution

_STEEP = 1e4
_ROUNDING = 1e-11
_STEPS_A_VARIABLE = 30
_ALL_AT_ONCE = 24  # variables; of more, those at a bound wait until their price asks for them


class _Kinks(NamedTuple):
    """The sum of ``max(low * inner, high * inner)``. A move adds ``move @ slopes`` to `inner`."""

    slopes: Array
    inner: Array
    low: Array
    high: Array


def solve(lp: StandardForm, deadline: Deadline) -> Solution | None:
    """Return the optimum, or None if the programme may have none or rounding got in the way."""
    x, free = np.clip(lp.start, lp.lower, lp.upper), lp.lower < lp.upper
    working = (lp.lower < x) & (x < lp.upper)
    if np.count_nonzero(free) <= _ALL_AT_ONCE or not working.any():
        working = free
    while True:
        try:
            with np.errstate(all="ignore"):
                point = _vertex(lp, x, working, deadline)
        except np.linalg.LinAlgError:
            return None
        x = point.x
        gains = np.where(x == lp.lower, -point.reduced, point.reduced) * (free & ~working)
        if not (wanted := np.count_nonzero(gains > _ROUNDING / 100)):
            break
        gains[working | ~free] = -np.inf
        working[np.argsort(-gains)[: min(wanted + 3, 12)]] = True
        working &= free
    u = np.maximum(lp.hinges @ x + lp.offsets, 0)
    over = lp.rows[:, : len(x)] @ x - lp.limits
    errors = np.concatenate([over, -over[lp.equal], lp.lower - x, x - lp.upper])
    gap = lp.cost @ np.append(x, u) - point.least
    # A price as steep as the penalty stands for a limit that is only just met, and means nothing.
    priced = max(np.abs(point.on_rows).max(initial=0), np.abs(point.reduced).max()) < _STEEP / 2
    exact = gap <= _ROUNDING and errors.max() <= _ROUNDING
    return point.solution("simplex") if exact and priced else None


def _vertex(lp: StandardForm, x: Array, working: Array, deadline: Deadline) -> Point:
    """Go from x to the best vertex that moves only the `working` variables."""
    count, rows, moving = len(lp.offsets), lp.rows[:, : len(x)], int(np.count_nonzero(working))
    lower, upper, now, eye = lp.lower[working], lp.upper[working], x[working], np.eye(moving)
    limits = slice(count, count + len(rows))
    # After the hinges and rows come the floors, the caps, and kinks of no height at x.
    slopes = np.hstack([lp.hinges.T[working], rows.T[working], -eye, eye, eye])
    inner = lp.hinges @ x + lp.offsets, rows @ x - lp.limits, lower - now, now - upper, 0 * now
    high = np.concatenate([lp.cost[len(x) :], np.full(len(rows) + 2 * moving, _STEEP), 0 * now])
    kinks = _Kinks(slopes, np.concatenate(inner), np.zeros(len(high)), high)
    kinks.low[limits] = -_STEEP * lp.equal
    basis = (np.abs(kinks.inner[:-moving]) <= _ROUNDING / 10).nonzero()[0]
    edges = _inverse(slopes[:, basis]) if len(basis) == moving else None
    if edges is None:  # x is no vertex, or a degenerate one
        kinds = np.where(now == lower, 0, np.where(now == upper, 1, 2))
        basis = limits.stop + moving * kinds + np.arange(moving)
        edges = slopes[:, basis]
    duals = _descend(lp.cost[: len(x)][working], kinks, basis, edges, deadline)
    now = now + np.linalg.solve(slopes[:, basis].T, -kinks.inner[basis])
    tight, x = np.zeros(len(high), bool), x.copy()
    tight[basis] = True
    floored, capped, _ = tight[limits.stop :].reshape(3, moving)
    x[working] = np.where(floored, lower, np.where(capped, upper, now))
    return Point(lp, x, duals[limits], duals[:count])


def _inverse(matrix: Array) -> Array | None:
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return None
    return inverse if np.abs(inverse).max() < 1e4 else None


def _descend(cost: Array, kinks: _Kinks, basis: Array, edges: Array, deadline: Deadline) -> Array:
    """Pivot `basis` towards the least of ``cost @ x`` plus the kinks. Return the kinks' duals.

    Row k of `edges` is the move that lifts basic kink k by one and keeps the others at zero.
    """
    sides = np.where(kinks.inner > _ROUNDING / 10, 1.0, -1.0)
    sides[basis] = -1
    # Each kink is seen from the side that x is on: a move along its normal closes its gap.
    normals, gaps, heights = kinks.slopes * -sides, np.abs(kinks.inner), kinks.high - kinks.low
    gaps[basis] = np.inf
    downhill = -cost - kinks.slopes @ np.where(sides > 0, kinks.high, kinks.low)
    least = 0.0
    for step in range(_STEPS_A_VARIABLE * (len(basis) + 3)):
        if not step % 64:
            deadline.check()
        needed = edges @ downhill
        gains = np.maximum(needed - heights[basis], -needed)
        place = (gains / np.sqrt(np.vecdot(edges, edges))).argmax()
        if not gains[place] > _ROUNDING / 20:
            break
        gain, leaving = abs(needed[place]), basis[place]
        closing = (edges[place] if needed[place] > 0 else -edges[place]) @ normals
        gaps[leaving] = 0
        nearness = closing / (gaps + 1e-13)
        # Most steps end about where the last one did, which spares sorting the kinks beyond.
        for cut in (least, 1e-9):
            ahead = (nearness > cut).nonzero()[0]
            ahead = ahead[nearness[ahead].argsort()[::-1]]
            stop = (heights[ahead] * closing[ahead]).cumsum().searchsorted(gain)
            if stop < len(ahead):
                break
        else:
            break
        entering = ahead[stop]
        least = max(min(nearness[entering] / 8, 4 * least if step else np.inf), 1e-9)
        gaps = np.abs(gaps - gaps[entering] / closing[entering] * closing)
        gaps[entering], basis[place] = np.inf, entering
        if stop:
            passed = ahead[:stop]
            turned = normals[:, passed]
            downhill -= turned @ heights[passed]
            normals[:, passed] = -turned
            sides[passed] *= -1
        column = edges @ normals[:, entering]
        edge = edges[place] / column[place]
        edges -= column[:, None] * edge
        edges[place] = edge
    duals = np.where(sides > 0, kinks.high, kinks.low)
    duals[basis] = 0
    duals[basis] = np.linalg.solve(kinks.slopes[:, basis], -cost - kinks.slopes @ duals)
    return duals
