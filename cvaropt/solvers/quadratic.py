"""Markowitz programmes by OSQP, on the few assets that are held, and checked by their gap."""

import threading

import numpy as np
import osqp
from scipy import sparse

from cvaropt._base.labels import Array
from cvaropt.formulation.programme import Programme
from cvaropt.solvers import warm_start as scout
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.outcome import Solution
from cvaropt.solvers.standard_form import HingeProgramme, to_hinges

# OSQP swaps the process's Ctrl-C handler while it runs; two at once would leave theirs in place.
_ONE_AT_A_TIME = threading.Lock()
_EXACT = 1e-10


def solve(programme: Programme, start: Array | None, deadline: Deadline) -> Solution | None:
    """Minimise variances plus linear and kinked terms. None means that OSQP was not exact."""
    qp = to_hinges(programme, {}, scout.even_weights(programme) if start is None else start)
    assert qp.hessian is not None
    assets = len(programme.unit)
    slopes = qp.hessian @ qp.start + qp.cost[:assets]
    working = scout.first_assets(programme, start, lambda: slopes)
    csr, floors, caps = qp.sparse_rows()
    rows = sparse.csr_array(csr, shape=(len(caps), len(qp.cost))).tocsc()
    x = np.append(qp.start, np.maximum(qp.hinges @ qp.start + qp.offsets, 0))
    while True:
        found = _solve_restricted(qp, (rows, floors, caps), working, x, deadline)
        if found is None:
            if working.all():
                return None
            working[:] = True
            continue
        x, duals = found
        curvature = qp.hessian @ x[:assets]
        reduced = qp.cost + rows.T @ duals
        reduced[:assets] += curvature
        entering = scout.cheapest(reduced[:assets], working, _EXACT / 10)
        if not len(entering):
            break
        working[entering] = True
    value = float(qp.cost @ x + curvature @ x[:assets] / 2)
    shortfall = _duality_gap(qp, x, reduced) + np.abs(duals) @ np.abs(caps - rows @ x)
    solution = qp.solution(x, value - shortfall, -duals, reduced, "OSQP")
    error = max(programme.gap(solution.weights, solution.bound), programme.excess(solution.weights))
    return solution if error <= 10 * _EXACT else None


def _bounds(qp: HingeProgramme) -> tuple[Array, Array]:
    count = len(qp.offsets)
    return np.append(qp.lower, np.zeros(count)), np.append(qp.upper, np.full(count, np.inf))


def _duality_gap(qp: HingeProgramme, x: Array, reduced: Array) -> float:
    """The most that a move within the bounds could gain to first order; convexity does the rest."""
    lower, upper = _bounds(qp)
    room = np.abs(np.where(reduced > 0, x - lower, upper - x))
    return float(np.abs(reduced) @ np.minimum(room, 1 + np.abs(x)))


def _solve_restricted(
    qp: HingeProgramme,
    constraints: tuple[sparse.csc_array, Array, Array],
    working: Array,
    start: Array,
    deadline: Deadline,
) -> tuple[Array, Array] | None:
    """Solve with the other assets at their floors. Return x and the duals of the rows."""
    assert qp.hessian is not None
    rows, floors, caps = constraints
    lower, upper = _bounds(qp)
    moving = np.append(working, np.ones(len(qp.offsets), bool))
    x = np.where(moving, 0.0, lower)
    count, held, used = np.count_nonzero(moving), np.count_nonzero(working), rows @ x
    cost, block = qp.cost[moving], qp.hessian[working]
    cost[:held] += block @ x[: len(working)]
    hessian = sparse.csc_matrix(np.triu(block[:, working]))
    hessian.resize((count, count))
    solver = osqp.OSQP()
    solver.setup(
        hessian,
        cost,
        sparse.csc_matrix(sparse.vstack([rows[:, moving], sparse.eye(count, format="csc")])),
        np.append(floors - used, lower[moving]),
        np.append(caps - used, upper[moving]),
        verbose=False,
        polishing=True,
        polish_refine_iter=10,
        delta=1e-9,
        max_iter=5_000,
    )
    solver.warm_start(x=start[moving])
    # Polishing is exact once the active set is right, which is often long before ADMM converges.
    for tolerance in (1e-5, 1e-8, 1e-12):
        deadline.check()
        solver.update_settings(
            eps_abs=tolerance, eps_rel=tolerance, time_limit=min(deadline.left + 1e-6, 1e9)
        )
        with _ONE_AT_A_TIME:
            found = solver.solve(raise_error=False)
        if found.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            raise KeyboardInterrupt
        if found.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            return None
        if max(found.info.prim_res, found.info.dual_res) <= _EXACT / 10:
            break
    x[moving] = found.x
    return x, np.array(found.y[: len(caps)])
