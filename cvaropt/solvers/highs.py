"""Calls to HiGHS: the exact finish of a programme in standard form, and mixed-integer searches."""

import threading
from typing import Any

import highspy
import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.solvers.clock import Deadline, interruptibly
from cvaropt.solvers.convex.standard_form import StandardForm
from cvaropt.solvers.outcome import Infeasible, OutOfTime, Solution, Unbounded

Status = highspy.HighsModelStatus
_STATES = (
    highspy.HighsBasisStatus.kBasic,
    highspy.HighsBasisStatus.kLower,
    highspy.HighsBasisStatus.kUpper,
)
# A programme with fewer entries is done before anyone could press Ctrl-C.
_QUICK_ENTRIES = 100_000


def load(
    cost: Array,
    bounds: tuple[Array, Array],
    csr: tuple[Array, Array, Array],
    row_bounds: tuple[Array, Array],
    integer: Array,
    **options: Any,
) -> highspy.Highs:
    """Hand a minimisation to a fresh, silent HiGHS."""
    solver = highspy.Highs()
    # `threads` is left alone: HiGHS fails when it differs from an earlier call's in the process.
    for name, value in {"output_flag": False, "small_matrix_value": 1e-12, **options}.items():
        solver.setOptionValue(name, value)
    values, columns, starts = csr
    by_row, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    sizes = len(cost), len(starts) - 1, len(values)
    status = solver.passModel(
        *sizes, by_row, minimise, 0.0, cost, *bounds, *row_bounds, starts, columns, values, integer
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the programme. Check the data for huge or tiny values.")
    return solver


def run(solver: highspy.Highs, deadline: Deadline, *, quick: bool = False) -> Status:
    """Solve within the deadline, and stop on Ctrl-C."""
    deadline.check()
    solver.setOptionValue("time_limit", deadline.left)
    if quick:
        solver.run()
        return solver.getModelStatus()
    cancelled = threading.Event()

    def watch(event: Any) -> None:
        if cancelled.is_set():
            event.interrupt()

    solver.cbSimplexInterrupt.subscribe(watch)
    solver.cbMipInterrupt.subscribe(watch)
    interruptibly(solver.run, deadline, cancelled.set)
    return solver.getModelStatus()


def vertex(lp: StandardForm, deadline: Deadline, *, warm: bool) -> Solution:
    """Solve by simplex; if `warm`, from the basis that `lp.start` suggests."""
    csr, floors, caps = lp.sparse_rows()
    count = len(lp.offsets)
    bounds = np.append(lp.lower, np.zeros(count)), np.append(lp.upper, np.full(count, np.inf))
    for tolerance, presolve in ((1e-10, "off"), (1e-9, "on")):
        solver = load(
            lp.cost,
            bounds,
            csr,
            (floors, caps),
            np.zeros(len(lp.cost), np.int32),
            presolve=presolve,
            primal_feasibility_tolerance=tolerance,
            dual_feasibility_tolerance=tolerance,
        )
        if warm and presolve == "off":
            solver.setBasis(_basis(lp))
        status = run(solver, deadline, quick=len(csr[0]) < _QUICK_ENTRIES)
        if status == Status.kOptimal:
            found = solver.getSolution()
            x, row_duals, reduced = map(np.array, (found.col_value, found.row_dual, found.col_dual))
            return lp.solution(x, solver.getObjectiveValue(), row_duals, reduced, "HiGHS")
        if status == Status.kInfeasible:
            raise Infeasible
        if status == Status.kUnbounded:
            raise Unbounded(lp.programme)
        if status == Status.kTimeLimit:
            raise OutOfTime
        if _least_violation(lp, solver, deadline) > 1e-9:
            raise Infeasible
    raise SolverError(
        f"HiGHS stopped with status '{solver.modelStatusToString(status)}'. Check the data for "
        "huge or tiny values, or try solver='reference'."
    )


def _least_violation(lp: StandardForm, solver: highspy.Highs, deadline: Deadline) -> float:
    """Ask how far the inequalities must give: simplex often cannot certify infeasibility itself."""
    everything = np.arange(len(lp.cost), dtype=np.int32)
    solver.changeColsCost(len(everything), everything, np.zeros(len(everything)))
    rows = np.flatnonzero(~lp.equal).astype(np.int32)
    solver.addCol(1.0, 0.0, np.inf, len(rows), rows, -np.ones(len(rows)))
    solver.clearSolver()
    return solver.getObjectiveValue() if run(solver, deadline) == Status.kOptimal else 0.0


def _basis(lp: StandardForm) -> highspy.HighsBasis:
    """Take the start for a vertex: one bound, row or hinge is tight for each variable.

    Choosing the nearest gets the count right, which HiGHS would mend far worse.
    """
    x = lp.start
    inner = lp.hinges @ x + lp.offsets
    room = lp.limits - lp.rows @ np.append(x, np.maximum(inner, 0))
    floor, cap = x - lp.lower, lp.upper - x
    distances = np.concatenate([np.minimum(floor, cap), np.where(lp.equal, -1, room), abs(inner)])
    tight = np.zeros(len(distances), bool)
    tight[np.argsort(distances, kind="stable")[: len(x)]] = True
    bounds, limits, ties = np.split(tight & np.isfinite(distances), [len(x), len(x) + len(room)])
    columns = np.append(bounds * np.where(floor <= cap, 1, 2), ties | (inner < 0))
    rows = 2 * np.append(limits, ties | (inner >= 0))
    basis = highspy.HighsBasis()
    basis.col_status = [_STATES[state] for state in columns.tolist()]
    basis.row_status = [_STATES[state] for state in rows.tolist()]
    basis.alien = True
    return basis
