"""The mixed-integer statement of scenario VaR and of limits on holdings, and its solve."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.tails import Quantile
from cvaropt.risk.tail import ROUNDING, rank_tail
from cvaropt.solvers import highs
from cvaropt.solvers.band import Bands
from cvaropt.solvers.clock import Deadline, interruptibly
from cvaropt.solvers.integer.local_search import counted, given_up
from cvaropt.solvers.integer.region import Region
from cvaropt.solvers.outcome import Infeasible, Unbounded
from cvaropt.solvers.reference import Model, is_linear

_PAIR_CELLS = 10_000_000


class _Exceedances:
    """States a VaR as a level that the losses may pass only in switched-on scenarios."""

    def __init__(self, var: Quantile, region: Region, near: Array) -> None:
        self.var, self.region, self.near = var, region, near
        self.rows = np.flatnonzero(var.losses.probabilities)
        self.switches = cp.Variable(len(self.rows), boolean=True)

    def state(self, model: Model) -> Any:
        var, size = self.var, self.var.size(model.unit)
        chances = var.losses.probabilities[self.rows]
        gradients, offsets = var.losses.rows(self.rows)
        least = offsets - self.region.largest(-gradients)
        ranked, place = rank_tail(least, chances, var.confidence)
        floor = least[ranked[place]]
        reach = self.region.largest(gradients) + offsets - floor
        reach = np.maximum(np.minimum(reach, self._pairwise(gradients, offsets, chances)), 0)
        level, mean = cp.Variable(), chances.mean()
        room = (1 - var.confidence + ROUNDING) / mean
        if np.ptp(chances) <= ROUNDING * mean:
            room = np.floor(room)
        model.require(
            var.scaled(model, self.rows) - level <= cp.multiply(reach / size, self.switches),
            chances / mean @ self.switches <= room,
            level >= floor / size,
        )
        return size * level

    def _pairwise(self, gradients: Array, offsets: Array, chances: Array) -> Array:
        """Bound each loss's excess over VaR by its excess over other scenarios.

        Any set more likely than the tail has a member at or below VaR, so a loss exceeds VaR by
        no more than it can exceed the members of such a set. Take the best set for each loss.
        """
        confidence = self.var.confidence
        spare = _PAIR_CELLS // gradients.size
        ranked, place = rank_tail(gradients @ self.near + offsets, chances, confidence, spare)
        if place >= spare:
            return np.full(len(offsets), np.inf)
        others = ranked[:spare]
        excess = np.column_stack(
            [self.region.largest(gradients - gradients[j]) + offsets - offsets[j] for j in others]
        )
        order = np.argsort(excess, axis=1)
        enough = np.cumsum(chances[others][order], axis=1) > 1 - confidence + ROUNDING
        each = np.arange(len(offsets))
        return np.asarray(excess[each, order[each, enough.argmax(axis=1)]])


@dataclass(frozen=True, eq=False)
class Verdict:
    """What a branch-and-bound search found, and the bound it proved."""

    weights: Array | None
    bound: float
    method: str


def has_solver_for_cones() -> bool:
    return cp.SCIP in cp.installed_solvers()


def search(
    programme: Programme, bands: Bands, near: Array, *, feasible: bool, deadline: Deadline
) -> Verdict:
    """Branch and bound, starting from `near` if that is `feasible`. Bounds must be finite."""
    region = Region.of(programme)
    variables = {var: _Exceedances(var, region, near) for var in programme.find(Quantile)}
    bounded = replace(programme, lower=region.lower, upper=region.upper)
    model = Model(bounded, {**bands, **variables})
    start = {
        variables[var].switches: np.isin(variables[var].rows, rows)
        for var, rows in given_up(programme, near).items()
    }
    if programme.counts:
        long, short = _limit_holdings(model, bounded)
        among = near[counted(programme)]
        start |= {long: among > 0, short: among < 0}
    problem = model.problem()
    if is_linear(problem):
        x, bound = _by_highs(problem, model.x, start if feasible else {}, deadline)
    else:
        x, bound = _by_scip(problem, model.x, deadline)
    method = "HiGHS" if is_linear(problem) else "SCIP"
    return Verdict(None if x is None else x * programme.unit, bound * programme.size, method)


def _limit_holdings(model: Model, programme: Programme) -> tuple[Any, Any]:
    among = np.flatnonzero(counted(programme))
    unit, x = programme.unit[among], model.x[among]
    lower, upper = programme.lower[among] / unit, programme.upper[among] / unit
    least = max(count.least for count in programme.counts) / unit
    long, short = cp.Variable(len(among), boolean=True), cp.Variable(len(among), boolean=True)
    model.require(
        x <= cp.multiply(upper, long) - cp.multiply(least, short),
        x >= cp.multiply(least, long) + cp.multiply(lower, short),
        long <= (upper > 0),
        short <= (lower < 0),
        long + short <= 1,
        cp.sum(long + short) <= min(count.most for count in programme.counts),
    )
    return long, short


def _by_highs(
    problem: Any, x: Any, start: dict[Any, Array], deadline: Deadline
) -> tuple[Array | None, float]:
    """CVXPY cannot pass a starting solution or a cancel, so take its matrices to HiGHS."""
    data, _, inverse = problem.get_problem_data(cp.HIGHS)
    cost, matrix, caps = data["c"], data["A"].tocsr(), data["b"]
    floors = np.where(np.arange(len(caps)) < data["dims"].zero, caps, -np.inf)
    lower, upper = (
        np.full(len(cost), none) if data.get(key) is None else np.array(data[key], dtype=float)
        for key, none in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    binary = np.zeros(len(cost), np.int32)
    binary[data["bool_vars_idx"]] = 1
    lower[binary > 0], upper[binary > 0] = 0, 1
    solver = highs.load(
        cost,
        (lower, upper),
        (matrix.data, matrix.indices, matrix.indptr),
        (floors, caps),
        binary,
        mip_rel_gap=1e-9,
        mip_abs_gap=1e-10,
        mip_feasibility_tolerance=1e-9,
    )
    first = data["param_prob"].var_id_to_col
    if start:
        columns = np.concatenate([first[part.id] + np.arange(part.size) for part in start])
        values = np.concatenate(list(start.values())).astype(float)
        solver.setSolution(len(columns), columns.astype(np.int32), values)
    status = highs.run(solver, deadline)
    if status == highs.Status.kInfeasible:
        raise Infeasible
    if status == highs.Status.kUnbounded:
        raise Unbounded
    if status not in (highs.Status.kOptimal, highs.Status.kTimeLimit):
        raise SolverError(f"HiGHS stopped with status '{solver.modelStatusToString(status)}'.")
    found = solver.getSolution()
    weights = np.array(found.col_value)[first[x.id] :][: x.size] if found.value_valid else None
    return weights, solver.getInfo().mip_dual_bound + float(inverse[-1]["offset"])


def _by_scip(problem: Any, x: Any, deadline: Deadline) -> tuple[Array | None, float]:
    data, chain, inverse = problem.get_problem_data(cp.SCIP)
    options = {"limits/time": deadline.left, "numerics/feastol": 1e-8, "misc/catchctrlc": False}
    raw = interruptibly(
        lambda: chain.solve_via_data(problem, data, solver_opts={"scip_params": options}), deadline
    )
    if raw["model"].getStatus() == "infeasible":
        raise Infeasible
    bound = raw["model"].getDualbound()
    bound = bound + float(inverse[-1]["offset"]) if bound > -1e19 else -np.inf
    if not raw["model"].getNSols():
        return None, bound
    return np.ravel(chain.invert(raw, inverse).primal_vars[x.id]), bound
