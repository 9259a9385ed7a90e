"""Programmes with scenario VaR or limits on holdings: local search, then branch and bound."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Barrier, Linear, combine
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.tails import Drawdown, Entropic, Quantile, Tail
from cvaropt.solvers import warm_start as scout
from cvaropt.solvers.band import Band, grow
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex import solve_convex
from cvaropt.solvers.integer.local_search import Search, least_violation, starting_points
from cvaropt.solvers.integer.region import Region
from cvaropt.solvers.outcome import PROVEN, Infeasible, OutOfTime, Solution, Unbounded
from cvaropt.solvers.standard_form import is_polyhedral

# Past this many scenarios times assets, branch and bound on VaR would not get through its root.
_MOST_CELLS = 2_000_000
_NEAREST = (
    "In place of scenario VaR, VaR(method='normal') or CVaR works with everything; in place of "
    "Holdings, drop small positions with Bounds(0, 0, assets=[...]) and solve again."
)


def solve_integer(
    programme: Programme, solver: str, deadline: Deadline, starts: list[Array]
) -> Solution:
    """Return the best portfolio found, with the bound proven, by the deadline."""
    _check_solvable(programme)
    finite = _with_finite_bounds(programme, deadline)
    variables = programme.find(Quantile)
    provable = all(len(var.losses) * len(programme.unit) <= _MOST_CELLS for var in variables)
    # Branch and bound settles a small problem faster than a long local search would.
    in_tail = sum(len(var.losses) * (1 - var.confidence) for var in variables)
    patience = int(in_tail**2) + (min(len(programme.unit), 30) if programme.counts else 0)
    search = Search(programme, deadline.share(0.6 if provable else 1.0), patience)
    nearest = _search_locally(search, starts) if solver == "auto" else None
    search.deadline = deadline
    bound, method = -np.inf, "local search"
    if (provable and deadline.left) or solver == "reference":
        bound, method = _branch_and_bound(finite, search, nearest, solver)
    if search.best is None:
        raise OutOfTime(nearest)
    weights = search.best.weights
    finished = programme.gap(weights, bound) <= PROVEN
    notes = ["Shadow prices hold the choice of holdings and of scenarios beyond VaR fixed."]
    if not provable and solver == "auto":
        notes.append(
            f"With over {_MOST_CELLS:,} scenarios times assets, no bound on scenario VaR is sought."
        )
    bound_prices = search.best.bound_prices
    if bound_prices is not None:  # leave out the prices of bounds that only the choice imposed
        own = weights == np.where(bound_prices > 0, programme.lower, programme.upper)
        bound_prices = bound_prices * (own & ~(bool(programme.counts) & (weights == 0)))
    return replace(
        search.best,
        bound=bound,
        bound_prices=bound_prices,
        finished=finished,
        method=method,
        notes=tuple(notes),
    )


def _check_solvable(programme: Programme) -> None:
    integers = "Holdings" if programme.counts else "scenario VaR"
    if any(isinstance(leaf, Entropic | Barrier) for leaf in programme.leaves()):
        raise InputError(
            f"{integers} needs integer variables, and EVaR and risk budgets need exponential "
            f"cones; no supported solver takes both. {_NEAREST}"
        )
    linear = all(
        is_polyhedral(leaf) or isinstance(leaf, Quantile | Drawdown) for leaf in programme.leaves()
    )
    if linear and not programme.stated:
        return  # before CVXPY is imported, which would take a second of a short time limit
    from cvaropt.solvers import big_m, reference

    if linear:
        own = replace(programme, objective=combine(), rows=())
        linear = reference.is_linear(reference.Model(own).problem())
    if not linear and not big_m.has_solver_for_cones():
        raise InputError(
            f"{integers} needs integer variables, and variance, volatility, tracking error and "
            "parametric VaR are not linear; no installed solver takes both. Install SCIP "
            f"(the extra cvaropt[scip]), or measure risk by CVaR, which is linear. {_NEAREST}"
        )


def _with_finite_bounds(programme: Programme, deadline: Deadline) -> Programme:
    """Big-M constants need finite bounds; find those that the convex constraints imply."""
    region = Region.of(programme)
    convex = tuple(
        row
        for row in programme.rows
        if not any(isinstance(leaf, Quantile) for leaf in row.function.leaves())
    )
    bounds = {1: region.lower.copy(), -1: region.upper.copy()}
    for sign, side in bounds.items():
        for asset in np.flatnonzero(np.isinf(side)):
            pick = Linear(1.0 * (np.arange(len(side)) == asset))
            extreme = replace(programme, objective=combine((sign, pick)), rows=convex, counts=())
            try:
                side[asset] = sign * solve_convex(extreme, "auto", deadline).bound
            except Unbounded:
                raise InputError(
                    "Scenario VaR and Holdings need a limit on every position, and these "
                    "constraints leave some unlimited. Add finite Bounds or a GrossExposure limit."
                ) from None
    return replace(programme, lower=bounds[1], upper=bounds[-1])


def _search_locally(search: Search, starts: list[Array]) -> Array | None:
    """Run the search. If it meets no feasible portfolio, return the one that came nearest."""
    programme, deadline = search.programme, search.deadline
    with suppress(OutOfTime):
        for weights in starts:
            search.offer(search.descend(weights))
        search.run(list(starting_points(programme, deadline)))
        if search.best is None and (violation := least_violation(programme)) is not None:
            entry = Search(violation, deadline, search.patience)
            entry.run([*starting_points(violation, deadline), *starts], enough=0.0)
            if entry.best is not None:
                search.offer(replace(entry.best, prices=None, bound_prices=None))
                search.run([entry.best.weights])
                return entry.best.weights
    return None


def _branch_and_bound(
    programme: Programme, search: Search, nearest: Array | None, solver: str
) -> tuple[float, str]:
    """Improve `search.best` and return a bound, growing the bands of any CVaR as needed."""
    from cvaropt.solvers import big_m

    def best_weights() -> Array:
        if search.best is not None:
            return search.best.weights
        return scout.even_weights(programme) if nearest is None else nearest

    # Each round restarts the whole tree, so begin with generous bands.
    bands = {
        tail: Band.around(tail, best_weights(), int(max(scout.band_size(tail) / 2, 200)))
        for tail in (programme.find(Tail) if solver == "auto" else ())
    }
    bound, method = -np.inf, "local search"
    with suppress(OutOfTime):
        while True:
            # The last of the time is kept for making the solver's answer exactly feasible.
            deadline = search.deadline.share(0.95)
            deadline.check()
            feasible = search.best is not None
            try:
                verdict = big_m.search(
                    programme, bands, best_weights(), feasible=feasible, deadline=deadline
                )
            except Infeasible:
                if feasible:  # a limit met with nothing to spare: the portfolio in hand is checked
                    break
                raise
            bound, method = max(bound, verdict.bound), f"branch and bound, {verdict.method}"
            if verdict.weights is None:
                break
            search.deadline = Deadline.after(max(search.deadline.left, 0.5))
            search.offer(search.descend(verdict.weights))
            grown = grow(bands, verdict.weights, programme.unit, 1e-10)
            if grown == bands or not deadline.left:
                break
            bands = grown
    return bound, method
