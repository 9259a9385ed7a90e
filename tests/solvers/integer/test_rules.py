"""Counts, trades, charges and large positions, against enumeration written without the solver."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from cvaropt.formulation.forms import Impact, Kinked, Linear, Max, Quadratic, Root, combine
from cvaropt.formulation.losses import Losses
from cvaropt.formulation.programme import Count, Programme, Row
from cvaropt.formulation.steps import Charges, Large
from cvaropt.formulation.tails import Tail
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import solve
from cvaropt.solvers.outcome import Infeasible
from tests.markets import market

both_solvers = pytest.mark.parametrize("solver", ["auto", "reference"])
N, T = 4, 30
ALL, ZERO = np.ones(N, bool), np.zeros(N)
CURRENT = np.array([0.4, 0.3, 0.3, 0.0])


def least_cvar(returns, lower, upper, rows=(), caps=(), cost=ZERO):
    """The least CVaR at 80% plus a linear cost, fully invested; infinite if there is none."""
    if (lower > upper + 1e-12).any():
        return np.inf
    limits = [np.r_[row, np.zeros(T + 1)] for row in rows]
    found = linprog(
        np.r_[cost, 1, np.full(T, 5 / T)],
        np.vstack([np.c_[-returns, -np.ones(T), -np.eye(T)], *limits]),
        np.r_[np.zeros(T), caps],
        [np.r_[np.ones(N), np.zeros(T + 1)]],
        [1],
        [*zip(lower, np.maximum(lower, upper), strict=True), (None, None), *[(0, None)] * T],
    )
    return found.fun if found.success else np.inf


def on_sides(sides, centre, least, lower, upper):
    floors = np.select([sides > 0, sides == 0], [centre + least, centre], -np.inf)
    caps = np.select([sides < 0, sides == 0], [centre - least, centre], np.inf)
    return np.maximum(floors, lower), np.minimum(caps, upper)


def programme(returns, *, lower=0.0, upper=1.0, extra=(), rows=(), counts=()):
    risk = Tail(Losses(returns, np.full(len(returns), 1 / len(returns))), 0.8)
    ones = np.ones(returns.shape[1])
    budget = Row(combine((1, Linear(ones))), 1.0, equal=True)
    objective = combine((1, risk), *extra)
    return Programme(objective, lower * ones, upper * ones, ones, (budget, *rows), counts)


def optimum(stated, solver="auto"):
    try:
        solution = solve(stated, solver, Deadline())
    except Infeasible:
        return np.inf
    assert solution.finished
    return stated.objective.value(solution.weights)


def all_sides():
    return map(np.array, product((-1, 0, 1), repeat=N))


@both_solvers
@pytest.mark.parametrize("seed", range(2))
def test_counts_within_groups_stand_together_with_shorts(seed, solver):
    returns, group = market(T, N, seed).to_numpy(), np.array([True, True, False, False])
    counts = Count(ALL, 4, 0.2, fewest=3), Count(group, 1, 0.35)
    least = np.where(group, 0.35, 0.2)
    truth = min(
        least_cvar(returns, *on_sides(sides, ZERO, least, -0.3, 0.9))
        for sides in all_sides()
        if np.count_nonzero(sides) >= 3 and np.count_nonzero(sides[group]) <= 1
    )
    stated = programme(returns, lower=-0.3, upper=0.9, counts=counts)
    assert optimum(stated, solver) == pytest.approx(truth, rel=1e-6)


@both_solvers
@pytest.mark.parametrize(("least", "most", "charge"), [(0.25, 4, 0), (0, 2, 0), (0.1, 3, 4e-4)])
def test_trades_keep_their_size_and_count_and_pay_their_charge(least, most, charge, solver):
    returns = market(T, N, 5).to_numpy()
    truth = min(
        least_cvar(returns, *on_sides(sides, CURRENT, least, 0, 1)) + charge * abs(sides).sum()
        for sides in all_sides()
        if abs(sides).sum() <= most
    )
    charges = [(1, Charges(CURRENT, ZERO + charge))] if charge else []
    stated = programme(returns, extra=charges, counts=(Count(ALL, most, least, centre=CURRENT),))
    assert truth > least_cvar(returns, ZERO, ZERO + 1)
    assert optimum(stated, solver) == pytest.approx(truth, rel=1e-6)


@both_solvers
@pytest.mark.parametrize("penalty", [None, 0.002])
@pytest.mark.parametrize("issuers", [[0, 1, 2, 3], [0, 0, 1, 2], [0, 1, 1, -1]])
def test_large_positions_as_a_hard_and_a_soft_limit(issuers, penalty, solver):
    returns, above, limit = market(T, N, 1).to_numpy(), 0.22, 0.45
    members = np.array([np.equal(issuers, each) for each in range(max(issuers) + 1)], float)
    truths = []
    for large in map(np.array, product((False, True), repeat=len(members))):
        total, small = members[large].sum(axis=0), list(members[~large])
        box, caps = (ZERO, ZERO + 1), [above] * len(small)
        truths.append(least_cvar(returns, *box, [*small, total], [*caps, limit]))
        if penalty:
            over = least_cvar(returns, *box, [*small, -total], [*caps, -limit], penalty * total)
            truths.append(over - penalty * limit)
    form = Large(np.array(issuers), above)
    if penalty:
        breach = Max((Linear(ZERO), combine((1, form), (1, Linear(ZERO, -limit)))))
        stated = programme(returns, extra=[(penalty, breach)])
    else:
        stated = programme(returns, rows=[Row(combine((1, form)), limit)])
    assert min(truths) > least_cvar(returns, ZERO, ZERO + 1)
    assert optimum(stated, solver) == pytest.approx(min(truths), rel=1e-6)


def random_mandate(seed, *, smooth):
    random, count = np.random.default_rng(seed), 7
    returns, every = market(40, count, seed).to_numpy(), np.ones(count, bool)
    current = random.dirichlet(np.ones(count)).round(2) * (random.random(count) < 0.8)
    rules = {"extra": [], "rows": [], "counts": []}
    options = [
        ("counts", Count(every, random.integers(3, 7), random.choice([0, 0.1]))),
        ("counts", Count(random.random(count) < 0.6, count, 0.08, random.integers(1, 4))),
        ("counts", Count(every, random.integers(3, 8), random.uniform(0, 0.1, count), 0, current)),
        ("extra", (1, Charges(current, random.uniform(0, 3e-4, count)))),
        ("rows", Row(combine((1, Charges(current, 1e-3 * every)), (1, Linear(-returns[0]))), 0.01)),
        ("rows", Row(combine((1, Large(random.integers(-1, 6, count), 0.18))), 0.5)),
        ("rows", Row(combine((1, Large(random.integers(0, 6, count), 0.35))), 0.0)),
        ("rows", Row(combine((1, Kinked(current, 1.0 * every, 1.0 * every))), 0.7)),
    ]
    for place in random.choice(len(options), 3, replace=False):
        rules[options[place][0]].append(options[place][1])
    if smooth:
        tracking = Root(Quadratic(np.cov(returns.T), every / count))
        rules["rows"].append(Row(combine((1, tracking)), 0.004))
        rules["extra"].append((1, Impact(current, 2e-3 * every)))
    rules["counts"] = tuple(rules["counts"])
    return programme(returns, lower=random.choice([0, 0, -0.2]), upper=0.45, **rules)


@pytest.mark.parametrize("seed", range(12))
def test_random_mandates_match_the_reference(seed):
    smooth = seed % 3 == 0
    if smooth:
        pytest.importorskip("pyscipopt")
    stated = random_mandate(seed, smooth=smooth)
    assert optimum(stated) == pytest.approx(optimum(stated, "reference"), rel=3e-6)


def test_a_clash_of_sizes_is_proven_without_trying_every_subset():
    # Three holdings are too few and four too many, whichever of the sixty they are.
    counts = (Count(np.ones(60, bool), 60, 0.3),)
    with pytest.raises(Infeasible):
        solve(programme(market(T, 60).to_numpy(), upper=0.32, counts=counts), "auto", Deadline())
