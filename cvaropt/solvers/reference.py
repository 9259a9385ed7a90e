"""The programme in CVXPY, from each form's own statement.

Without bands this is the whole Rockafellar-Uryasev programme: the truth that the fast paths
are tested against. With bands it is their route for cones and for users' own constraints.
"""

from threading import Event
from typing import Any

import cvxpy as cp
import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form
from cvaropt.formulation.programme import FEASIBILITY, Programme
from cvaropt.solvers.clock import Deadline, interruptibly
from cvaropt.solvers.cones import proven_gap, solve_cones
from cvaropt.solvers.convex.band import Bands
from cvaropt.solvers.outcome import Infeasible, OutOfTime, Solution, Unbounded

_HIGHS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
# Tried in turn. Shorter steps get Clarabel through most stalls, above all on exponential cones.
_CLARABEL = (
    _TIGHT,
    {**_TIGHT, "max_step_fraction": 0.8},
    {**_TIGHT, "max_step_fraction": 0.6, "equilibrate_enable": False, "max_iter": 500},
)


class Model:
    """The weights, the constraints so far, and each form stated once."""

    def __init__(self, programme: Programme, stand_ins: dict[Any, Any] | None = None) -> None:
        """`stand_ins` state some forms in their place: bands, or the binaries of a VaR."""
        self.unit = programme.unit
        self.x = cp.Variable(len(self.unit))
        self.weights = cp.multiply(self.unit, self.x)
        self.constraints: list[Any] = []
        self._stand_ins = stand_ins or {}
        self._stated: dict[Form, Any] = {}

        self.floored = np.flatnonzero(np.isfinite(programme.lower))
        self.capped = np.flatnonzero(np.isfinite(programme.upper))
        self.floors = self.x[self.floored] >= (programme.lower / self.unit)[self.floored]
        self.caps = self.x[self.capped] <= (programme.upper / self.unit)[self.capped]
        self.row_sizes = np.array([row.function.size(self.unit) for row in programme.rows])
        self.rows = []
        for row, size in zip(programme.rows, self.row_sizes, strict=True):
            over = (self.state(row.function) - row.limit) / size
            self.rows.append(over == 0 if row.equal else over <= 0)
        self.require(*self.rows, *(rule for rule in (self.floors, self.caps) if rule.size))
        for stated in programme.stated:
            self.require(*stated.build(self.weights))
        self.objective = cp.Minimize(self.state(programme.objective) / programme.size)

    def state(self, form: Form) -> Any:
        if form not in self._stated:
            self._stated[form] = self._stand_ins.get(form, form).state(self)
        return self._stated[form]

    def require(self, *constraints: Any) -> None:
        self.constraints += constraints

    def problem(self) -> Any:
        return cp.Problem(self.objective, self.constraints)


def is_linear(problem: Any) -> bool:
    plain = cp.constraints.Inequality | cp.constraints.Equality
    return problem.objective.expr.is_pwl() and all(
        isinstance(rule, plain) and rule.expr.is_pwl() for rule in problem.constraints
    )


def solve(programme: Programme, deadline: Deadline, bands: Bands | None = None) -> Solution:
    """Solve a convex programme: by HiGHS when it is linear, and otherwise by Clarabel."""
    model = Model(programme, bands)
    problem = model.problem()
    attempts = [(cp.HIGHS, _HIGHS)] if is_linear(problem) else []
    attempts += [(cp.CLARABEL, options) for options in _CLARABEL]
    best: tuple[float, Solution] | None = None
    doubts = []
    for solver, options in attempts:
        found, raw, data = _attempt(problem, solver, options, deadline)
        if found.status == cp.INFEASIBLE:
            raise Infeasible
        if found.status == cp.UNBOUNDED:
            raise Unbounded(programme)
        if found.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            gap = 0.0 if solver == cp.HIGHS else proven_gap(data, raw)
            error = 0.0 if solver == cp.HIGHS else max(gap / 10, raw.r_prim)
            if best is None or error < best[0]:
                best = error, _solution(programme, model, found, gap, solver)
            if error <= FEASIBILITY / 10:
                break
        else:
            doubts.append(found.status)
        if not deadline.left:
            reached = (found.primal_vars or {}).get(model.x.id)
            nearest = None if reached is None else model.unit * np.ravel(reached)
            raise OutOfTime(nearest if best is None else best[1].weights)
    if best is not None:
        return best[1]
    if cp.INFEASIBLE_INACCURATE in doubts:
        raise Infeasible
    if cp.UNBOUNDED_INACCURATE in doubts:
        raise Unbounded(programme)
    raise SolverError(
        "Clarabel could not reach an accurate answer. A limit may sit at the very edge of what "
        "is attainable: loosen it a little, or check the data for huge or tiny values."
    )


def _attempt(problem: Any, solver: str, options: dict[str, Any], deadline: Deadline) -> Any:
    """Take CVXPY's steps one by one, to get the solver's own bound and none of the warnings."""

    cancelled = Event()

    def work() -> tuple[Any, Any, Any]:
        data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
        if cancelled.is_set() or not deadline.left:
            raise OutOfTime
        settings = {**options, "time_limit": min(deadline.left, 1e9)}
        if solver == cp.CLARABEL:
            raw = solve_cones(data, settings, cancelled)
        else:
            raw = chain.solve_via_data(problem, data, solver_opts=settings)
        return chain.invert(raw, inverse), raw, data

    deadline.check()
    try:
        return interruptibly(work, deadline, cancelled.set)
    except cp.SolverError as error:
        raise SolverError(f"{solver} cannot take this programme: {error}") from None


def _solution(programme: Programme, model: Model, found: Any, gap: float, solver: str) -> Solution:
    def dual(rule: Any) -> Array:
        return np.ravel(found.dual_vars[rule.id]) if rule.size else np.zeros(0)

    reduced = np.zeros(len(model.unit))
    reduced[model.floored] += dual(model.floors)
    reduced[model.capped] -= dual(model.caps)
    row_duals = np.array([dual(row)[0] for row in model.rows])
    return Solution(
        weights=model.unit * np.ravel(found.primal_vars[model.x.id]),
        bound=programme.size * (float(found.opt_val) - gap),
        prices=-programme.size * row_duals / model.row_sizes,
        bound_prices=programme.size * reduced / model.unit,
        method="HiGHS" if solver == cp.HIGHS else "Clarabel",
    )
