"""Hands a CVXPY statement with integers to HiGHS, or to SCIP if it is not linear."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.solvers import highs
from cvaropt.solvers.clock import Deadline, interruptibly
from cvaropt.solvers.integer.effort import Effort
from cvaropt.solvers.outcome import Infeasible
from cvaropt.solvers.reference import Model, is_linear

_SETUP_WORK = 0.05
# Without these HiGHS does most of its work where it cannot be counted, and up to ten times more.
LEAN = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
}
_ENDINGS = ("kOptimal", "kTimeLimit", "kInterrupt", "kSolutionLimit")


@dataclass(frozen=True, eq=False)
class Verdict:
    """What a branch-and-bound search found, and the bound it proved, in the model's own scale."""

    x: Array | None
    bound: float
    method: str


def has_solver_for_cones() -> bool:
    return cp.SCIP in cp.installed_solvers()


def solve(model: Model, start: dict[Any, Array], effort: Effort, **options: Any) -> Verdict:
    """Branch and bound with what is left of the `effort`, from the integers in `start`.

    The `options` are for HiGHS.
    """
    effort.spend(_SETUP_WORK)
    problem = model.problem()
    # The last of the time is kept for making the solver's answer exactly feasible.
    deadline = effort.deadline.share(0.95)
    if is_linear(problem):
        return _by_highs(problem, model.x, start, effort, deadline, options)
    return _by_scip(problem, model.x, effort, deadline)


def _node_work(matrix: Any) -> float:
    return float(2e-4 + 1e-6 * matrix.shape[0] + 2e-7 * matrix.nnz)


def _columns(data: dict[str, Any]) -> tuple[Array, Array, Array]:
    """The bounds of each variable, and 1 where it is whole."""
    cost = data["c"]
    lower, upper = (
        np.full(len(cost), none) if data.get(key) is None else np.array(data[key], dtype=float)
        for key, none in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    whole = np.zeros(len(cost), np.int32)
    whole[list(data["bool_vars_idx"])] = 1
    lower[whole > 0], upper[whole > 0] = 0, 1
    whole[list(data["int_vars_idx"])] = 1
    return lower, upper, whole


def _by_highs(
    problem: Any,
    x: Any,
    start: dict[Any, Array],
    effort: Effort,
    deadline: Deadline,
    options: dict[str, Any],
) -> Verdict:
    """CVXPY cannot pass a starting solution or a cancel, so take its matrices to HiGHS."""
    data, _, inverse = problem.get_problem_data(cp.HIGHS)
    cost, matrix, caps = data["c"], data["A"].tocsr(), data["b"]
    floors = np.where(np.arange(len(caps)) < data["dims"].zero, caps, -np.inf)
    lower, upper, whole = _columns(data)
    exact = {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-10, "mip_feasibility_tolerance": 1e-9}
    csr = matrix.data, matrix.indices, matrix.indptr
    solver = highs.load(cost, (lower, upper), csr, (floors, caps), whole, **exact | options)
    first = data["param_prob"].var_id_to_col
    if start:
        columns = np.concatenate([first[part.id] + np.arange(part.size) for part in start])
        values = np.concatenate(list(start.values())).astype(float)
        solver.setSolution(len(columns), columns.astype(np.int32), values)
    price = _node_work(matrix) * (1 if LEAN.items() <= options.items() else 4)
    before, checks = effort.spent, itertools.count()

    def count(event: Any) -> None:
        # HiGHS checks its limits at fixed points of its search, at the root as well.
        effort.spent = before + price * (3 * next(checks) + event.data_out.mip_node_count)
        if effort.left <= 0:
            event.interrupt()

    solver.cbMipInterrupt.subscribe(count)
    status = highs.run(solver, deadline)
    if status == highs.Status.kInfeasible:
        raise Infeasible
    if status.name not in _ENDINGS:
        raise SolverError(f"HiGHS stopped with status '{solver.modelStatusToString(status)}'.")
    effort.cut_short |= status == highs.Status.kTimeLimit
    found = solver.getSolution()
    weights = np.array(found.col_value)[first[x.id] :][: x.size] if found.value_valid else None
    return Verdict(weights, solver.getInfo().mip_dual_bound + float(inverse[-1]["offset"]), "HiGHS")


def _scip_model(data: dict[str, Any]) -> tuple[Any, list[Any]]:
    """Write CVXPY's cone programme for SCIP. CVXPY's own call to it cannot be interrupted."""
    from pyscipopt import Model as Scip
    from pyscipopt import quicksum, sqrt

    scip, matrix, dims = Scip(), data["A"].tocsr(), data["dims"]
    columns = zip(data["c"], *_columns(data), strict=True)
    variables = [
        scip.addVar(obj=cost, lb=lower, ub=upper, vtype="I" if whole else "C")
        for cost, lower, upper, whole in columns
    ]

    def slack(row: int) -> Any:
        place = slice(*matrix.indptr[row : row + 2])
        entries = zip(matrix.data[place].tolist(), matrix.indices[place], strict=True)
        return data["b"][row] - quicksum(value * variables[column] for value, column in entries)

    first = dims.zero + dims.nonneg
    for row in range(first):
        scip.addCons(slack(row) == 0 if row < dims.zero else slack(row) >= 0)
    for size in dims.soc:
        sides = [scip.addVar(lb=None if place else 0) for place in range(size)]
        for row, side in enumerate(sides, first):
            scip.addCons(side == slack(row))
        scip.addCons(sqrt(quicksum(side * side for side in sides[1:])) <= sides[0])
        first += size
    return scip, variables


def _by_scip(problem: Any, x: Any, effort: Effort, deadline: Deadline) -> Verdict:
    data, _, inverse = problem.get_problem_data(cp.SCIP)
    scip, variables = _scip_model(data)
    scip.hideOutput()
    price = 10 * _node_work(data["A"])
    scip.setParams(
        {
            "limits/time": min(deadline.left, 1e20),
            "limits/totalnodes": -1
            if math.isinf(effort.left)
            else max(int(effort.left / price), 1),
            "numerics/feastol": 1e-8,
            "misc/catchctrlc": False,
        }
    )
    interruptibly(scip.optimizeNogil, deadline, scip.interruptSolve)
    effort.spent += price * (scip.getNTotalNodes() + 1)
    effort.cut_short |= scip.getStatus() == "timelimit"
    if scip.getStatus() == "infeasible":
        raise Infeasible
    bound = scip.getDualbound()
    bound = bound + float(inverse[-1]["offset"]) if bound > -1e19 else -np.inf
    if not scip.getNSols():
        return Verdict(None, bound, "SCIP")
    best, own = scip.getBestSol(), variables[data["param_prob"].var_id_to_col[x.id] :][: x.size]
    return Verdict(np.array([best[variable] for variable in own]), bound, "SCIP")
