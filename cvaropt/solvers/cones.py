"""Calls to Clarabel that can be cancelled, and the bound that its answer really proves."""

from threading import Event
from typing import Any

import clarabel
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse


def solve_cones(data: dict[str, Any], options: dict[str, Any], cancelled: Event) -> Any:
    """Solve CVXPY's `data`. CVXPY's own call gives no way to stop the solver."""
    settings = clarabel.DefaultSettings()
    for name, value in {"verbose": False, **options}.items():
        setattr(settings, name, value)
    upper, cones = sparse.triu(_curvature(data), format="csc"), dims_to_solver_cones(data["dims"])
    solver = clarabel.DefaultSolver(upper, data["c"], data["A"], data["b"], cones, settings)
    solver.set_termination_callback(lambda _: cancelled.is_set())
    return solver.solve()


def proven_gap(data: dict[str, Any], raw: Any) -> float:
    """How far the optimum may lie below the objective that Clarabel reached.

    The dual objective is a bound only at a feasible dual point. Residuals that are each tiny add
    up over thousands of cones, so each is charged at the size of its variable, and at least 1.
    """
    x, z = np.asarray(raw.x), np.asarray(raw.z)
    residual = _curvature(data) @ x + data["c"] + data["A"].T @ z
    return float(abs(raw.obj_val - raw.obj_val_dual) + np.abs(residual) @ np.maximum(np.abs(x), 1))


def _curvature(data: dict[str, Any]) -> Any:
    return data["P"] if "P" in data else sparse.csc_array((len(data["c"]),) * 2)
