"""Risk budgeting by a logarithmic barrier."""

from dataclasses import replace

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Barrier, Linear, Sum, combine
from cvaropt.formulation.programme import Programme
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import solve
from cvaropt.solvers.outcome import Solution, Unbounded


def budget_risk(
    programme: Programme, shares: Array, risky: Array, solver: str, deadline: Deadline
) -> tuple[Programme, Solution]:
    """Give each asset its share of `programme.objective`, as far as the constraints allow.

    At the least of ``risk(w) - level * sum(shares * log(w))`` asset i contributes
    ``level * shares[i]``. Solved free of constraints, that gives the ideal proportions. With
    `level` set to the ideal portfolio's risk, the same objective has that portfolio as its
    optimum under any constraints that it meets. Returns this programme and its solution.
    """
    risk, held, left_out = programme.objective, shares > 0, risky & (shares == 0)
    if (programme.upper[held] <= 0).any():
        raise InputError(
            "An asset with a share of the risk must be held long, and Bounds forbid that. "
            "Give it a share of 0."
        )
    ideal = _ideal(programme, shares, solver, deadline)
    target = replace(
        programme,
        objective=_penalised(risk, shares, ideal, risk.value(ideal)),
        lower=np.where(left_out, np.maximum(programme.lower, 0), programme.lower),
        upper=np.where(left_out, np.minimum(programme.upper, 0), programme.upper),
    )
    solution = solve(target, solver, deadline, ideal)
    if np.ptp(solution.weights[held] / ideal[held]) > 1e-3:
        note = "Constraints keep the risk contributions from matching their shares exactly."
        solution = replace(solution, notes=(*solution.notes, note))
    return target, solution


def _penalised(risk: Sum, shares: Array, centre: Array, level: float) -> Sum:
    """Risk plus the barrier, shifted so that the barrier is zero at `centre`."""
    barrier = Barrier(shares)
    shift = Linear(0 * shares, -barrier.value(centre))
    return combine((1, risk), (level, barrier), (level, shift))


def _ideal(programme: Programme, shares: Array, solver: str, deadline: Deadline) -> Array:
    risk, unit = programme.objective, programme.unit
    objective = _penalised(risk, shares, shares * unit, programme.size)
    free = Programme(objective, 0 * unit, np.where(shares > 0, np.inf, 0), unit)
    try:
        weights = solve(free, solver, deadline).weights
        if risk.value(weights) > 0.5 * programme.size:
            return np.asarray(weights / weights.sum() * unit.max())
    except Unbounded:
        pass
    raise InputError(
        "Risk cannot be budgeted: some long-only mix of these assets has no risk, or gains even "
        "in the tail. Give riskless assets a share of 0, or declare them with Cash."
    )
