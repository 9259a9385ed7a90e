"""Risk budgeting by a logarithmic barrier."""

from dataclasses import replace

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Barrier, Linear, Max, Sum, combine
from cvaropt.formulation.programme import Programme
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import solve
from cvaropt.solvers.outcome import Solution, Unbounded

_MOST_ROUNDS = 20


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
    nearest_zero = np.clip(0.0, programme.lower, programme.upper)
    allowed = replace(
        programme,
        lower=np.where(left_out, nearest_zero, programme.lower),
        upper=np.where(left_out, nearest_zero, programme.upper),
    )
    found, doubt = _ideal(allowed, shares, solver, deadline)
    ideal = found.weights
    # Cash earns its rate whatever the others hold, which is no part of their risk.
    level = risk.value(ideal * held)
    target = replace(allowed, objective=_penalised(risk, shares, ideal, level))
    if target.admits(ideal):
        return target, replace(
            found,
            bound=target.objective.value(ideal) - doubt,
            prices=np.zeros(len(target.rows)),
            bound_prices=0 * ideal,
        )
    solution = solve(target, solver, deadline, ideal)
    mixes = [weights[held] / weights[held].sum() for weights in (solution.weights, ideal)]
    if np.abs(mixes[0] - mixes[1]).max() > 1e-4:
        note = "Constraints keep the risk contributions from matching their shares exactly."
        solution = replace(solution, notes=(*solution.notes, note))
    return target, solution


def _penalised(risk: Sum, shares: Array, centre: Array, level: float) -> Sum:
    """Risk plus the barrier, shifted so that the barrier is zero at `centre`."""
    barrier = Barrier(shares)
    shift = Linear(0 * shares, -barrier.value(centre))
    return combine((1, risk), (level, barrier), (level, shift))


def _ideal(
    programme: Programme, shares: Array, solver: str, deadline: Deadline
) -> tuple[Solution, float]:
    """Return the portfolio whose contributions are `shares`, and the doubt in its objective."""
    risk, unit, held = programme.objective, programme.unit, shares > 0

    def free(others: Array, level: float, start: Array | None) -> tuple[Solution, float]:
        objective = _penalised(risk, shares, shares * unit, level)
        alone = Programme(objective, others, np.where(held, np.inf, others), unit)
        found = solve(alone, solver, deadline, start)
        return found, objective.value(found.weights) - found.bound

    try:
        found, doubt = free(0 * unit, programme.size, None)
        risky = risk.value(found.weights) > 0.5 * programme.size
    except Unbounded:
        risky = False
    if not risky:
        raise InputError(
            "Risk cannot be budgeted: some long-only mix of these assets has no risk, or gains "
            "even in the tail. Give riskless assets a share of 0, or declare them with Cash."
        )
    level = programme.size
    total, others = _room(programme, found.weights, held, solver, deadline)
    # Risk is homogeneous, so scaling is exact, unless the fixed holdings have a risk of their own.
    for _ in range(_MOST_ROUNDS):
        scale = total / found.weights[held].sum()
        weights, level = np.where(held, scale * found.weights, others), scale * level
        if not others.any() or (abs(scale - 1) < 1e-7 and found.weights[~held].any()):
            break
        found, doubt = free(others, level, weights)
    return replace(found, weights=weights), scale * doubt


def _room(
    programme: Programme, mix: Array, held: Array, solver: str, deadline: Deadline
) -> tuple[float, Array]:
    """Return how much of the budget the assets with a share can take, and the other weights."""
    budget = programme.unit.max()
    rows = [
        row for row in programme.rows if all(isinstance(f, Linear) for f in row.function.leaves())
    ]
    distance = Max((Linear(1.0 * held, -budget), Linear(-1.0 * held, budget)))
    linear = Programme(
        combine((1, distance)), programme.lower, programme.upper, programme.unit, tuple(rows)
    )
    if not linear.admits(budget * mix / mix.sum()):
        weights = solve(linear, solver, deadline).weights
        if (total := weights[held].sum()) > 0:
            return float(total), weights * ~held
    return budget, 0 * mix
