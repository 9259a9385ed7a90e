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
from cvaropt.solvers.outcome import Solution
from cvaropt.solvers.proof import Point
from cvaropt.solvers.standard_form import HingeProgramme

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


def solve(lp: HingeProgramme, deadline: Deadline) -> Solution | None:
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


def _vertex(lp: HingeProgramme, x: Array, working: Array, deadline: Deadline) -> Point:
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
    slopes, inner, low, high = kinks.slopes, kinks.inner.copy(), kinks.low, kinks.high
    sides = np.where(inner > _ROUNDING / 10, 1.0, -1.0)
    duals, heights = np.where(sides > 0, high, low), high - low
    sides[basis] = duals[basis] = 0
    reach = np.inf
    for step in range(_STEPS_A_VARIABLE * (len(basis) + 3)):
        if not step % 64:
            deadline.check()
        needed = edges @ (-cost - slopes @ duals)
        up = needed - high[basis]
        gains = np.maximum(up, low[basis] - needed)
        place = (gains / np.sqrt(np.vecdot(edges, edges))).argmax()
        if not gains[place] > _ROUNDING / 1000:
            break
        side = 1.0 if up[place] > 0 else -1.0
        rates = (side * edges[place]) @ slopes
        closing = rates * sides
        ahead = (closing < -_ROUNDING).nonzero()[0]
        distances = inner[ahead] / -rates[ahead]
        if len(ahead) > 300:  # spare the sort if the step ends about where the last one did
            near = (distances <= reach).nonzero()[0]
            if heights[ahead[near]] @ closing[ahead[near]] < -gains[place]:
                ahead, distances = ahead[near], distances[near]
        ahead = ahead[distances.argsort()]
        stop = (heights[ahead] * -closing[ahead]).cumsum().searchsorted(gains[place])
        if stop == len(ahead) or not np.isfinite(inner[ahead[stop]]):
            break
        passed, entering, leaving = ahead[:stop], ahead[stop], basis[place]
        length = -inner[entering] / rates[entering]
        inner += length * rates
        reach = max(10 * length, 0.5 * reach) if step else 10 * length
        duals[passed] -= sides[passed] * heights[passed]
        sides[passed] *= -1
        sides[leaving], duals[leaving] = side, high[leaving] if side > 0 else low[leaving]
        sides[entering] = duals[entering] = 0
        basis[place] = entering
        column = edges @ slopes[:, entering]
        edge = edges[place] / column[place]
        edges -= column[:, None] * edge
        edges[place] = edge
    duals[basis] = edges @ (-cost - slopes @ duals)
    return np.asarray(duals)
