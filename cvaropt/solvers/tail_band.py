"""The tail band: solve a small relaxation, take in the scenarios it misplaced, and repeat.

See docs/solvers.md. The bands only grow, so this ends; each relaxation proves a bound.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.programme import Programme
from cvaropt.solvers import highs
from cvaropt.solvers import warm_start as scout
from cvaropt.solvers.band import Bands, grow
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.outcome import Infeasible, OutOfTime, Solution, Unbounded
from cvaropt.solvers.standard_form import to_hinges

logger = logging.getLogger(__name__)

# Positions this many times the budget that would still like to grow count as unbounded.
RUNAWAY = 1e4
# Below this many entries simplex needs no scout, from nothing and from a start.
_SMALL, _SMALL_WARM = 2_000, 5_000

Relax = Callable[[Programme, Bands, Array], Solution]


def solve_linear(programme: Programme, start: Array | None, deadline: Deadline) -> Solution:
    """Solve a polyhedral programme: scout, then let HiGHS prove the optimum on a narrow band."""
    entries = len(programme.unit) * sum(scout.band_size(tail) for tail in scout.banded(programme))
    scouted = entries > (_SMALL if start is None else _SMALL_WARM)
    if scouted:
        weights, wide = scout.locate(programme, start, deadline)
        bands = {
            tail: band.narrowed(weights, tie=1e-5 * tail.size(programme.unit), margin=5)
            for tail, band in wide.items()
        }
    else:
        bands = scout.first_bands(programme, start)
        weights = scout.even_weights(programme) if start is None else start

    def relax(relaxed: Programme, bands: Bands, near: Array) -> Solution:
        warm = scouted or near is not weights or start is not None
        return highs.vertex(to_hinges(relaxed, bands, near), deadline, warm=warm)

    return refine(programme, bands, weights, relax, tolerance=1e-10)[0]


def solve_conic(programme: Programme, start: Array | None, deadline: Deadline) -> Solution:
    """Solve any convex programme, stating each relaxation in CVXPY."""
    from cvaropt.solvers import reference

    if start is None and (sample := scout.thinned(programme)) is not None:
        try:
            start = solve_conic(sample, None, deadline).weights
        except (Infeasible, Unbounded, SolverError):
            logger.debug("The sample has no optimum, which says nothing about the whole.")

    def relax(relaxed: Programme, bands: Bands, near: Array) -> Solution:
        return reference.solve(relaxed, deadline, bands)

    weights = scout.even_weights(programme) if start is None else start
    bands = scout.first_bands(programme, start)
    return refine(programme, bands, weights, relax, tolerance=1e-9)[0]


def refine(
    programme: Programme, bands: Bands, weights: Array, relax: Relax, *, tolerance: float
) -> tuple[Solution, Bands]:
    """Grow `bands` until the optimum of the relaxation is that of the programme."""
    bound, boxed = -np.inf, False
    while True:
        try:
            solution = relax(programme, bands, weights)
        except OutOfTime:
            if not programme.admits(weights):
                raise
            return Solution(weights, bound, finished=False, method="tail band"), bands
        except Unbounded:
            if boxed or not bands:
                raise
            bands, boxed = _bounding_bands(programme, bands, weights, relax), True
            continue
        if not bands:
            return solution, bands
        weights, bound = solution.weights, solution.bound
        logger.debug(
            "Bands of %s scenarios: bound %g", [len(b.rows) for b in bands.values()], bound
        )
        solution = replace(solution, method=f"tail band, {solution.method}")
        if max(programme.gap(weights, bound), programme.excess(weights)) <= tolerance:
            return solution, bands
        grown = grow(bands, weights, programme.unit, 1e-13)
        if grown == bands:
            return solution, bands
        bands = grown


def boxed_in(programme: Programme, reach: float) -> Programme:
    """Replace infinite bounds by `reach` times the typical position."""
    box = reach * programme.unit
    return replace(
        programme,
        lower=np.where(np.isfinite(programme.lower), programme.lower, -box),
        upper=np.where(np.isfinite(programme.upper), programme.upper, box),
    )


def _bounding_bands(programme: Programme, bands: Bands, weights: Array, relax: Relax) -> Bands:
    """An unbounded relaxation proves nothing, so settle the question inside a huge box."""
    if np.isfinite(programme.lower).all() and np.isfinite(programme.upper).all():
        raise Unbounded(programme)
    solution, bands = refine(boxed_in(programme, RUNAWAY), bands, weights, relax, tolerance=1e-10)
    if solution.bound_prices is not None:
        pull = solution.bound_prices * programme.unit / programme.size
        made_up = np.isinf(np.where(pull > 0, programme.lower, programme.upper))
        far = np.abs(solution.weights) > 0.5 * RUNAWAY * programme.unit
        if (made_up & far & (np.abs(pull) > 1e-9)).any():
            raise Unbounded(programme)
    return bands
