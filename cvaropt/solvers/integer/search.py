"""Programmes with integer rules: find a good portfolio, then prove how good it is."""

import logging
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvaropt._base.errors import InputError, SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Barrier, Kinked, Linear, Quadratic, Root, combine
from cvaropt.formulation.programme import Programme, has_var, is_convex
from cvaropt.formulation.steps import Step
from cvaropt.formulation.tails import Drawdown, Entropic, Quantile, Tail
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex.routes import solve_convex
from cvaropt.solvers.convex.standard_form import is_polyhedral
from cvaropt.solvers.convex.warm_start import even_weights
from cvaropt.solvers.integer import probing, rough, subsets
from cvaropt.solvers.integer.effort import Effort
from cvaropt.solvers.integer.local_search import Search
from cvaropt.solvers.integer.region import Region
from cvaropt.solvers.integer.tree import Tree
from cvaropt.solvers.outcome import PROVEN, Infeasible, OutOfEffort, OutOfTime, Solution, Unbounded

logger = logging.getLogger(__name__)

# Past this many scenarios times assets, branch and bound on VaR would not get through its root.
_MOST_CELLS = 2_000_000
# Within this gap, a search on many assets that makes no headway ends before its effort does.
_CLOSE, _MANY_ASSETS = 0.005, 40
# Past this many tail scenarios times assets, HiGHS takes longer for a node than the tree does.
_MOST_TAIL_CELLS = 40_000
# Below this many, scenario VaR is soon proven, and gets less of a local search first.
_SMALL_TAIL_CELLS = 500
_GLIMPSE = 0.1  # the work of a few small nodes
_NEAREST = (
    "In place of scenario VaR, VaR(method='normal') or CVaR works with everything; in place of "
    "Holdings, drop small positions with Bounds(0, 0, assets=[...]) and solve again."
)


def solve_integer(
    programme: Programme,
    solver: str,
    deadline: Deadline,
    start: Array | None,
    easy: Solution | None,
) -> Solution:
    """Return the best portfolio found and the bound proven. `easy` solves some relaxation."""
    _check_solvable(programme, solver)
    if solver == "reference" and math.isfinite(deadline.left):
        deadline = replace(deadline, effort=math.inf)  # a plain solver, given that much time
    effort = Effort(deadline)
    search, nearest = Search(_with_finite_bounds(programme, deadline), effort), None
    search.bound = -np.inf if easy is None else easy.bound
    starts = [w for w in (start, easy.weights if easy else None) if w is not None]
    try:
        if solver == "reference":
            with effort.stage():
                _branch_and_cut(search, even_weights(programme), whole=True)
        elif programme.find(Quantile):
            nearest = _find_within_var(search, starts)
            _prove_var(search, even_weights(programme) if nearest is None else nearest)
        else:
            _search_pieces(search, start, easy)
    except OutOfTime as stop:
        effort.cut_short = True
        for weights in (stop.nearest, *starts, even_weights(programme)):
            if weights is not None and programme.admits(weights):
                search.offer(Solution(weights))
    logger.debug("Integer search: gap %.3g after %.3g units of work", search.gap, effort.spent)
    if search.best is None:
        raise OutOfTime(nearest) if effort.cut_short else OutOfEffort(nearest)
    return _answer(programme, search, search.best, solver)


def _answer(programme: Programme, search: Search, best: Solution, solver: str) -> Solution:
    notes = ["Shadow prices hold the choice of holdings and of scenarios beyond VaR fixed."]
    if programme.find(Step) or any(np.any(c.centre) for c in programme.counts):  # type: ignore[type-abstract]
        notes = ["Shadow prices hold the choice of holdings, trades and large positions fixed."]
    if not _is_provable(programme) and solver == "auto":
        notes.append(
            f"With over {_MOST_CELLS:,} scenarios times assets, no bound on scenario VaR is sought."
        )
    prices, bound_prices = best.prices, best.bound_prices
    if prices is not None and bound_prices is not None:
        # Leave out the prices of the rows and bounds that only the choice imposed.
        own = best.weights == np.where(bound_prices > 0, programme.lower, programme.upper)
        at, pieces = search.pieces.locate(best.weights), search.pieces
        pinned = (pieces.low == pieces.high)[pieces.axes, at] & (pieces.count > 1)
        prices = prices[: len(programme.rows)]
        bound_prices = bound_prices * (own & ~pinned[: pieces.assets])
    return Solution(
        best.weights,
        min(search.bound, search.value),
        prices,
        bound_prices,
        finished=search.gap <= PROVEN,
        method=search.method,
        notes=tuple(notes),
        repeatable=not search.effort.cut_short,
    )


def _is_provable(programme: Programme) -> bool:
    return all(len(v.losses) * len(programme.unit) <= _MOST_CELLS for v in programme.find(Quantile))


def _is_linear(programme: Programme) -> bool:
    """Whether the big-M statement is a linear one."""
    kinds = Quantile | Drawdown | Step
    plain = all(is_polyhedral(leaf) or isinstance(leaf, kinds) for leaf in programme.leaves())
    return plain and _own_rules_are_linear(programme)


def _own_rules_are_linear(programme: Programme) -> bool:
    if not programme.stated:
        return True  # before CVXPY is imported, which would take a second of a short time limit
    from cvaropt.solvers import reference

    own = replace(programme, objective=combine(), rows=())
    return reference.is_linear(reference.Model(own).problem())


def _check_solvable(programme: Programme, solver: str) -> None:
    var, whole = bool(programme.find(Quantile)), solver == "reference"
    integers = "Scenario VaR" if var else "A rule on holdings, trades or large positions"
    budgets, entropic = programme.find(Barrier), programme.find(Entropic)
    if budgets or (whole and entropic):
        cones = "risk budgets need" if budgets else "EVaR's reference needs"
        raise InputError(
            f"{integers} needs integer variables, and {cones} exponential cones; no supported "
            f"solver takes both. {_NEAREST}"
        )
    if _is_linear(programme) if whole else not var or _own_rules_are_linear(programme):
        return
    from cvaropt.solvers.integer.milp import has_solver_for_cones

    if not has_solver_for_cones():
        culprit, remedy = (
            ("this reference programme", "use solver='auto'")
            if whole
            else ("a Custom constraint", "state the constraint with cvaropt's own measures")
        )
        raise InputError(
            f"{integers} needs integer variables, and {culprit} is not linear; no installed "
            f"solver takes both. Install SCIP (the extra cvaropt[scip]), or {remedy}."
        )


def _with_finite_bounds(programme: Programme, deadline: Deadline) -> Programme:
    """Envelopes and big-M constants need finite bounds; find those that convex limits imply."""
    if (programme.lower > programme.upper).any():
        raise Infeasible
    region = Region.of(programme)
    convex = tuple(row for row in programme.rows if is_convex(row.function))
    bounds = {1: region.lower.copy(), -1: region.upper.copy()}
    for sign, side in bounds.items():
        for asset in np.flatnonzero(np.isinf(side)):
            pick = Linear(1.0 * (np.arange(len(side)) == asset))
            extreme = replace(programme, objective=combine((sign, pick)), rows=convex, counts=())
            try:
                side[asset] = sign * solve_convex(extreme, "auto", deadline).bound
            except Unbounded:
                raise InputError(
                    "Scenario VaR and rules on holdings, trades or large positions need a limit "
                    "on every position, and these constraints leave some unlimited. Add finite "
                    "Bounds or a GrossExposure limit."
                ) from None
            deadline.check()
    return replace(programme, lower=bounds[1], upper=np.maximum(bounds[-1], bounds[1]))


def _branch_and_cut(search: Search, near: Array, *, whole: bool = False) -> None:
    if not search.done and search.effort.left > 0:
        from cvaropt.solvers.integer.outer import branch_and_cut

        branch_and_cut(search, near, whole=whole)


def _search_pieces(search: Search, start: Array | None, easy: Solution | None) -> None:
    """Dive for a portfolio, then take turns at bettering it and at branching."""
    programme, effort, pieces = search.programme, search.effort, search.pieces
    search.method = "branch and bound"
    relaxation = pieces.relaxation(pieces.root)
    if easy is not None and relaxation.admits(easy.weights):
        root = easy
    else:
        root = effort.solve(relaxation, start if easy is None else easy.weights)
    search.prove(root.bound)
    search.dive(pieces.root, {}, root)
    if start is not None and not search.done:
        search.settle(start)
    if search.best is None:
        _enter(search, root)
    tree = Tree(search)
    if search.best is not None and not search.done and rough.suits(programme):
        _take_turns(search, subsets.Subsets(tree, root), 1.0)
        return
    tree.add(search.bound, pieces.root, root.weights)
    stalled = False
    if _suits_cuts(programme):
        stalled = _take_turns(search, tree, 1 / 12)
        linear = _is_linear(programme)
        if not tree.done and (linear or search.gap > _CLOSE):
            # Tangents close a wide gap, but take many rounds over the last of it.
            with effort.stage(math.inf if linear else effort.share(0.4)):
                _branch_and_cut(search, root.weights)
    if not stalled:
        _take_turns(search, tree, 1.0)
    if tree.bound == np.inf and search.best is None:
        raise Infeasible


def _suits_cuts(programme: Programme) -> bool:
    """Whether the big-M statement is small, and a few tangents would stand in for its curves."""
    in_tails = sum(len(t.losses) * (1 - t.confidence) for t in programme.find(Tail))
    bowl = any(isinstance(leaf, Quadratic | Root) for leaf in programme.objective.leaves())
    slow = any(isinstance(leaf, Drawdown | Entropic) for leaf in programme.leaves())
    small = in_tails * len(programme.unit) <= _MOST_TAIL_CELLS
    return small and not (bowl or slow) and _own_rules_are_linear(programme)


def _enter(search: Search, root: Solution) -> None:
    """Find some portfolio where a dive found none, or prove that there is none."""
    programme, effort = search.programme, search.effort
    risks = [
        row
        for row in programme.rows
        if not all(isinstance(leaf, Linear | Kinked | Step) for leaf in row.function.leaves())
    ]
    rest = tuple(row for row in programme.rows if row not in risks)
    entry = Search(replace(programme, objective=combine(), rows=rest), effort, 0.0)
    tree = Tree(entry)
    tree.add(0.0, entry.pieces.root, root.weights)
    with effort.stage(_GLIMPSE):
        tree.grow()
    if entry.best is None and not tree.done and _own_rules_are_linear(programme):
        # Cuts settle in moments the clashes of counts and sizes that branching would enumerate.
        with effort.stage(effort.share(0.5)), suppress(SolverError):
            _branch_and_cut(entry, root.weights)
    search.take_over(entry)
    if search.best is None and risks:
        # As an objective, a risk guides the dives and the branching; as a limit it only stops them.
        start, entry = None if entry.best is None else entry.best.weights, search.entry(risks)
        with effort.stage(effort.share(0.8)):
            _search_pieces(entry, start, None)
        search.take_over(entry)


def _take_turns(search: Search, tree: Tree | subsets.Subsets, share: float) -> bool:
    """Branch and kick in rounds that double, for a `share` of the effort. Say if it stalled."""
    effort, work, earlier = search.effort, search.effort.share(1 / 64), np.inf
    assets = len(search.programme.unit)
    patience, local = min(3 * assets, 150), 0.3
    with effort.stage(math.inf if share == 1 else effort.share(share)):
        while not search.done and not tree.done:
            effort.spend(0)
            before = search.value
            with effort.stage((1 - local) * work):
                tree.grow()
            with effort.stage(local * work):
                search.improve(patience)
            local = 0.3 if search.value < before else max(local / 2, 0.1)
            logger.debug("Gap %.3g at %.6g after %.3g", search.gap, search.value, effort.spent)
            stalled = 0.7 * earlier < search.gap <= _CLOSE and math.isfinite(effort.allowed)
            if stalled and assets > _MANY_ASSETS and effort.spent >= effort.share(1 / 32):
                return True
            work, earlier = min(effort.spent, effort.left), search.gap
    return False


def _find_within_var(search: Search, starts: list[Array]) -> Array | None:
    """Search locally. If that meets no feasible portfolio, return the one that came nearest."""
    programme, effort = search.programme, search.effort
    # Branch and bound settles a small problem faster than a long local search would.
    in_tail = sum(len(var.losses) * (1 - var.confidence) for var in programme.find(Quantile))
    patience = int(in_tail**2) + (min(len(programme.unit), 30) if programme.counts else 0)

    def begin(attempt: Search, starts: list[Array]) -> None:
        for weights in starts:
            attempt.settle(weights)
        for swaps in attempt.first_guesses():
            if not attempt.done:
                attempt.descend(attempt.pieces.root, swaps, None)

    begin(search, starts)
    nearest, share = None, 1.0
    if _is_provable(programme):
        share = 0.3 * min(in_tail * len(programme.unit) / _SMALL_TAIL_CELLS, 1)
    limits = [row for row in programme.rows if has_var(row.function)]
    if search.best is None and limits:
        entry = search.entry(limits)
        begin(entry, starts)
        with effort.stage(effort.share(share / 3)):
            entry.improve(patience // 8)
        if not entry.done and _is_provable(programme) and probing.can_probe(entry.programme):
            with effort.stage(effort.share(0.4)):
                probing.climb(entry, enough=0.03)
        with effort.stage(effort.share(share)):
            entry.improve(patience)
        nearest = None if entry.best is None else entry.best.weights
        search.take_over(entry)
    with effort.stage(effort.share(share)):
        search.improve(patience)
    return nearest


def _prove_var(search: Search, near: Array) -> None:
    """Probing closes a wide gap far sooner than branch and cut, which alone can close it all."""
    programme, effort = search.programme, search.effort
    if not _is_provable(programme):
        return
    in_tail = max(len(var.losses) * (1 - var.confidence) for var in programme.find(Quantile))
    probe = probing.can_probe(programme) and in_tail > 4 and search.best is not None
    with effort.stage():
        if probe:
            search.method = "local search and probing"
            probing.climb(search, enough=0.06)
        with effort.stage(effort.left * (0.6 if probe else 1)):
            _branch_and_cut(search, near)
        if probe:
            probing.climb(search, enough=0.002)
        search.improve(int(in_tail**2))
