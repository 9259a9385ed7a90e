"""Branch and cut on the big-M statement, in rounds that refine a linear relaxation of it."""

import cvxpy as cp

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.tails import Drawdown, Quantile, Tail
from cvaropt.solvers.big_m import Statement
from cvaropt.solvers.convex import warm_start
from cvaropt.solvers.convex.band import Band, Bands, grow
from cvaropt.solvers.integer import milp
from cvaropt.solvers.integer.local_search import Search
from cvaropt.solvers.integer.probing import Chance, can_probe
from cvaropt.solvers.integer.tangents import Tangents
from cvaropt.solvers.outcome import PROVEN, Infeasible

_ROOT_WORK = 3e-8


def branch_and_cut(search: Search, near: Array, *, whole: bool = False) -> None:
    """Improve the search's portfolio and bound.

    Each CVaR is a band and each smooth form a few tangents, unless `whole` asks for the programme
    as it is. Either is a relaxation, so every round proves a bound.
    """
    programme, effort = search.programme, search.effort
    near = near if search.best is None else search.best.weights
    # Each round restarts the whole tree, so begin with generous bands.
    bands: Bands = {
        tail: Band.around(tail, near, int(max(warm_start.band_size(tail) / 2, 200)))
        for tail in ([] if whole else programme.find(Tail))
    }
    rows = sum(len(band.rows) for band in bands.values())
    rows += sum(len(form.losses) for form in (*programme.find(Quantile), *programme.find(Drawdown)))
    # Nothing counts or stops the solver's work on its first relaxation, so price that beforehand.
    root_work = 0.0 if whole else _ROOT_WORK * rows**2 * len(near)
    if root_work > effort.left:
        return
    tangents = Tangents(programme, (object,)) if whole else Tangents(programme)
    tangents.touch(near)
    chance = reach = None
    if not whole and search.best is not None and can_probe(programme):
        # Only portfolios as good as the best matter, and those need far smaller constants.
        chance = Chance(search, search.below(-PROVEN), near)
        reach = chance.cuts()
    while True:
        effort.spend(root_work)
        relaxation = tangents.relaxation()
        statement = Statement(relaxation, bands, near)
        if chance is not None and reach is not None:
            scenarios, switches = slice(len(reach)), statement.variables[chance.var].switches
            excess = chance.rows[scenarios] @ statement.model.x + chance.offsets[scenarios]
            statement.model.require(excess <= cp.multiply(reach + 1e-7, switches))
        start = {} if search.best is None else statement.binaries(search.best.weights)
        try:
            verdict = milp.solve(statement.model, start, effort, **({} if whole else milp.LEAN))
        except (Infeasible, SolverError):
            if search.best is None:
                raise
            return  # a limit met with nothing to spare: the portfolio in hand is checked
        search.method = f"branch and bound, {verdict.method}"
        search.prove(verdict.bound * relaxation.size)
        weights = None if verdict.x is None else verdict.x * programme.unit
        settled = None if weights is None else _polish(search, weights)
        if weights is None or search.done or effort.cut_short:
            return
        touched = [tangents.touch(point) for point in (settled, weights) if point is not None]
        grown = grow(bands, weights, programme.unit, 1e-10)
        if grown == bands and not any(touched):
            return
        bands = grown


def _polish(search: Search, weights: Array) -> Array | None:
    """Make a solver's answer exact, even if the search has just run out."""
    with search.effort.overtime():
        solution = search.settle(weights)
    return None if solution is None else solution.weights
