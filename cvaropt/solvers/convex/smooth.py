"""Programmes with smooth terms: the interior point, run until its duals prove the answer."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import combine
from cvaropt.formulation.programme import FEASIBILITY, Programme
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex import tail_band, warm_start
from cvaropt.solvers.convex.dense import active_set
from cvaropt.solvers.convex.dense.interior import PENALTY
from cvaropt.solvers.convex.dense.proof import Point
from cvaropt.solvers.convex.standard_form import Curved
from cvaropt.solvers.outcome import Infeasible, Solution, Unbounded

logger = logging.getLogger(__name__)

EXACT, PROVEN = 1e-8, 1e-7  # the gap that is sought, and the largest that is taken
_ZOOM, _MOST_ZOOMS = 100.0, 3


def solve(programme: Programme, start: Array | None, deadline: Deadline) -> Solution | None:
    """Return a proven optimum, or None when there is proof neither of one nor of none.

    Each attempt mends what stood in the last one's way: its box, its penalty or its start.
    """
    if active_set.suits(programme):
        near = warm_start.even_weights(programme) if start is None else start
        with np.errstate(all="ignore"):
            settled = active_set.solve(programme, near, deadline)
        # A riskless asset's variance of rounding error would give a runaway a far-off optimum.
        if settled is not None and np.abs(settled.x).max() < tail_band.RUNAWAY:
            found = settled.solution("active set")
            errors = programme.gap(found.weights, found.bound), programme.excess(found.weights)
            if all(error <= EXACT / 100 for error in errors):
                return found
    scaled, penalty, zooms, checked = programme, PENALTY, 0, False
    best: tuple[float, Solution] | None = None
    for _ in range(_MOST_ZOOMS + 4):
        point = warm_start.converge(scaled, start, deadline, penalty)
        found = point.solution("interior point")
        gap, excess = programme.gap(found.weights, found.bound), programme.excess(found.weights)
        logger.debug("Interior point: gap %.1e, limits passed by %.1e", gap, excess)
        if excess <= FEASIBILITY / 10 and gap <= (PROVEN if best is None else best[0]):
            best = gap, found
            if gap <= EXACT:
                break
        if not checked and not excess <= FEASIBILITY / 10:
            _check_feasible(programme, deadline)
            checked = True
        if point.stretch > FEASIBILITY / 100:  # it paid to pass a limit
            if penalty >= 1e6 * PENALTY:
                break
            penalty *= 1e3
        elif _at_the_box(point):
            if zooms == _MOST_ZOOMS:
                endless = np.isinf(point.room[point.room > 1e-2]).all()
                if endless and _check_feasible(programme, deadline):
                    raise Unbounded(programme)
                break
            scaled, zooms, start = replace(scaled, unit=_ZOOM * scaled.unit), zooms + 1, None
        elif start is None and np.isfinite(found.weights).all():
            start = found.weights
        else:
            break
    return None if best is None else best[1]


def _at_the_box(point: Point) -> bool:
    """Whether it converged against the made-up box, and would like to go on."""
    return bool(point.converged and ((point.room > 1e-2) & (np.abs(point.x) > 5)).any())


def _check_feasible(programme: Programme, deadline: Deadline) -> bool:
    """Raise `Infeasible` if that can be proven. Return whether a feasible portfolio was found."""
    straight = tuple(
        row
        for row in programme.rows
        if not any(isinstance(leaf, Curved) for leaf in row.function.leaves())
    )
    aimless = replace(programme, objective=combine())
    with suppress(SolverError):
        found = tail_band.solve_linear(replace(aimless, rows=straight), None, deadline)
        if aimless.admits(found.weights):
            return True
    scaled = aimless
    for _ in range(_MOST_ZOOMS):
        # With no objective, only the stretch is minimised. A bound above zero is a contradiction.
        point = warm_start.converge(scaled, None, deadline, 1.0)
        if point.least > 1e-11:
            raise Infeasible
        if not _at_the_box(point):
            break
        scaled = replace(scaled, unit=_ZOOM * scaled.unit)
    return aimless.admits(point.weights)
