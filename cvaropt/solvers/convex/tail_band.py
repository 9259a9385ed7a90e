"""The tail band: solve a small relaxation, take in the scenarios it misplaced, and repeat.

See docs/solvers.md. The bands only grow, so this ends; each relaxation proves a bound.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Linear, Max
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.tails import Drawdown
from cvaropt.solvers import highs
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex import warm_start
from cvaropt.solvers.convex.band import Bands, grow
from cvaropt.solvers.convex.dense import simplex
from cvaropt.solvers.convex.standard_form import standardise
from cvaropt.solvers.outcome import Infeasible, OutOfTime, Solution, Unbounded

logger = logging.getLogger(__name__)

# Positions this many times the budget that would still like to grow count as unbounded.
RUNAWAY = 1e4
# Below this many entries simplex needs no interior point first, from nothing and from a start.
_SMALL, _SMALL_WARM = 2_000, 5_000
# The long-step simplex is the fastest with so few assets, or with a start that holds so few.
_FEW_ASSETS, _FEW_HELD = 30, 50
_LARGE = 1_000_000  # entries, past which such a start is worth an exact solve on a sample
_WIDE = 4_000  # scenarios

Relax = Callable[[Programme, Bands, Array], Solution]


def solve_linear(programme: Programme, start: Array | None, deadline: Deadline) -> Solution:
    """Solve a polyhedral programme: by long-step simplex, or by HiGHS on a narrow band."""
    tails, free = warm_start.banded(programme), np.count_nonzero(programme.lower < programme.upper)
    entries = len(programme.unit) * sum(warm_start.band_size(tail) for tail in tails)
    direct = free > 0 and _suits_simplex(programme)
    if direct and start is None and (free <= _FEW_ASSETS or entries > _LARGE):
        with suppress(Infeasible, Unbounded):
            sample = warm_start.thinned(programme)
            start = None if sample is None else solve_linear(sample, None, deadline).weights
    few = _FEW_HELD if direct else -1
    if start is not None:
        free = np.count_nonzero((programme.lower < start) & (start < programme.upper))
    direct &= free <= (_FEW_ASSETS if start is None else _FEW_HELD)
    wide = None
    if not direct and entries > (_SMALL if start is None else _SMALL_WARM):
        start, wide = warm_start.locate(programme, start, deadline, few)
        direct = wide is None
    weights = warm_start.even_weights(programme) if start is None else start
    if wide is not None:
        bands = {
            tail: band.narrowed(weights, tie=1e-5 * tail.size(programme.unit), margin=5)
            for tail, band in wide.items()
        }
    else:
        # A wide band costs the long-step simplex little, and least when assets are few.
        caution = max(2.0, min(40 / len(programme.unit), 4.0)) if direct else 1.4
        bands = warm_start.first_bands(programme, start, caution)

    def relax(relaxed: Programme, bands: Bands, near: Array) -> Solution:
        lp = standardise(relaxed, bands, near)
        found = simplex.solve(lp, deadline) if direct else None
        warm = near is not weights or start is not None
        return found or highs.vertex(lp, deadline, warm=warm)

    return refine(programme, bands, weights, relax, tolerance=1e-10)[0]


def _suits_simplex(programme: Programme) -> bool:
    """Whether all limits are linear, and the only levels are those of CVaRs."""
    limited = (leaf for row in programme.rows for leaf in row.function.leaves())
    return all(isinstance(leaf, Linear) for leaf in limited) and not any(
        isinstance(form, Max | Drawdown) for _, form in programme.objective.terms
    )


def solve_conic(programme: Programme, start: Array | None, deadline: Deadline) -> Solution:
    """Solve any convex programme, stating each relaxation in CVXPY."""
    from cvaropt.solvers import reference

    if start is None and (sample := warm_start.thinned(programme)) is not None:
        try:
            start = solve_conic(sample, None, deadline).weights
        except (Infeasible, Unbounded, SolverError):
            logger.debug("The sample has no optimum, which says nothing about the whole.")

    def relax(relaxed: Programme, bands: Bands, near: Array) -> Solution:
        return reference.solve(relaxed, deadline, bands)

    weights = warm_start.even_weights(programme) if start is None else start
    bands = warm_start.first_bands(programme, start)
    return refine(programme, bands, weights, relax, tolerance=1e-9)[0]


def refine(
    programme: Programme, bands: Bands, weights: Array, relax: Relax, *, tolerance: float
) -> tuple[Solution, Bands]:
    """Grow `bands` until the optimum of the relaxation is that of the programme."""
    bound, boxed, tried = -np.inf, False, [weights]
    while True:
        try:
            solution = relax(programme, bands, weights)
        except OutOfTime:
            if not programme.admits(weights := warm_start.best_of(programme, tried)):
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
        # A wide band that was nearly right has done its work. After this, bands only grow.
        if len(tried) == 1:
            for tail, band in bands.items():
                if len(band.rows) > _WIDE and len(grown[tail].rows) < 1.05 * len(band.rows):
                    grown[tail] = grown[tail].narrowed(weights, 0.0, len(band.rows) // 5)
        bands = grown
        tried.append(weights)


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
