"""The entry to the solvers: pick a route, then check what comes back."""

from dataclasses import replace

import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Kinked, Root
from cvaropt.formulation.programme import FEASIBILITY, Programme, is_convex
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex.routes import solve_convex
from cvaropt.solvers.convex.standard_form import is_polyhedral
from cvaropt.solvers.integer.region import without_counts
from cvaropt.solvers.outcome import Solution, Unbounded
from cvaropt.solvers.roots import by_roots

SOLVERS = ("auto", "reference")
# A convex solve that ends further than this from its bound has failed, whatever it says.
_LARGEST_GAP = 1e-5


def is_integer(programme: Programme) -> bool:
    return bool(programme.counts) or not all(map(is_convex, programme.leaves()))


def solve(
    programme: Programme, solver: str, deadline: Deadline, start: Array | None = None
) -> Solution:
    """Return weights that meet every constraint. `start` is a portfolio near the optimum."""
    return by_roots(programme, lambda restated: _solve(restated, solver, deadline, start))


def _solve(programme: Programme, solver: str, deadline: Deadline, start: Array | None) -> Solution:
    if solver == "auto" and _likely_binds(programme, start):
        solution = solve_convex(programme, solver, deadline, start)
        if not solution.finished or _is_pressed(programme, solution.weights, 1e-6):
            _verify(programme, solution)
            return solution
    easy = _solve_without_hard_limits(programme, solver, deadline, start)
    if easy is not None and programme.admits(easy.weights):
        solution = easy
    elif is_integer(programme):
        from cvaropt.solvers.integer.search import solve_integer

        solution = solve_integer(programme, solver, deadline, start, easy)
    else:
        solution = solve_convex(programme, solver, deadline, start)
    _verify(programme, solution)
    return solution


def _solve_without_hard_limits(
    programme: Programme, solver: str, deadline: Deadline, start: Array | None
) -> Solution | None:
    """Leave out the limits that need a slower solver. If they hold anyway, that is the optimum.

    It also means that a slack limit does not change the weights, not even by rounding.
    """
    if not is_convex(programme.objective):
        return None
    if is_integer(programme):
        kept = [is_convex(row.function) for row in programme.rows]
        rows = tuple(row for row, keep in zip(programme.rows, kept, strict=True) if keep)
        relaxed = without_counts(programme) if solver == "auto" else programme
        easier = replace(relaxed, rows=rows, counts=())
    else:
        kept = [is_polyhedral(row.function) for row in programme.rows]
        if solver == "reference" or (all(kept) and not programme.stated):
            return None
        rows = tuple(row for row, keep in zip(programme.rows, kept, strict=True) if keep)
        easier = replace(programme, rows=rows, stated=())
    try:
        return solve(easier, solver, deadline, start).priced_on_all(kept)
    except Unbounded:
        return None


def _is_pressed(programme: Programme, weights: Array, within: float) -> bool:
    """Whether `weights` comes within a share of a limit that needs a slower solver."""
    hard = (row for row in programme.rows if not is_polyhedral(row.function))
    return any(row.function.value(weights) >= row.limit - within * abs(row.limit) for row in hard)


def _likely_binds(programme: Programme, start: Array | None) -> bool:
    """Whether it would be a waste of time to try without the limits that need a slower solver."""
    if is_integer(programme):
        return False
    if start is not None:
        return _is_pressed(programme, start, 0.02)
    # A tracking error far below one asset's risk, with nothing else to hold the weights back.
    return not programme.find(Kinked) and any(
        row.limit < 0.2 * row.function.size(programme.unit)
        and all(isinstance(leaf, Root) for leaf in row.function.leaves())
        for row in programme.rows
    )


def _verify(programme: Programme, solution: Solution) -> None:
    weights = solution.weights
    # A constraint with variables of its own cannot be checked from the weights alone.
    visible = [e for rule in programme.stated if np.isfinite(e := rule.excess(weights))]
    excess = max([programme.excess(weights), *(e / programme.unit.max() for e in visible)])
    gap = programme.gap(weights, solution.bound) if solution.finished else 0.0
    counts_hold = all(count.holds(weights) for count in programme.counts)
    if not (excess <= FEASIBILITY and gap <= _LARGEST_GAP and counts_hold):
        raise SolverError(
            f"The answer of {solution.method} failed its check (limits passed by {excess:.1e}, "
            f"gap {gap:.1e}), so it is withheld. A limit may sit at the very edge of what is "
            "attainable: loosen it a little, or check the data for huge or tiny values."
        )
