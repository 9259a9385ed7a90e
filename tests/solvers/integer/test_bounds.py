"""The rough methods may prove too little, but never too much."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from cvaropt.formulation.forms import Linear, Quadratic, Root, combine
from cvaropt.formulation.losses import Losses
from cvaropt.formulation.programme import Count, Programme, Row
from cvaropt.formulation.tails import Quantile, Tail
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import solve
from cvaropt.solvers.integer import rough, subsets
from cvaropt.solvers.integer.effort import Effort
from cvaropt.solvers.integer.local_search import Search
from cvaropt.solvers.integer.probing import Chance
from cvaropt.solvers.integer.tree import Tree
from cvaropt.solvers.outcome import Infeasible
from tests.markets import market


def mandate(seed, scenarios, assets):
    """Losses, maybe unequally likely or against a benchmark, and limits with no objective."""
    random, returns = np.random.default_rng(seed), market(scenarios, assets, seed).to_numpy()
    chances = random.uniform(1, random.choice([1, 4]), scenarios)
    offset = returns[:, :2].mean(axis=1) / 2 if random.random() < 0.3 else None
    losses, ones = Losses(returns, chances / chances.sum(), offset), np.ones(assets)
    group = Row(combine((-1, Linear(1.0 * (np.arange(assets) % 2)))), -0.4)
    total = combine((1, Linear(ones)))
    if random.random() < 0.3:
        rows, unit = (group, Row(combine((-1, total)), -0.9)), random.uniform(0.5, 2, assets)
    else:
        rows, unit = (group, Row(total, 1.0, equal=True)), ones
    lower = 0.05 * (np.arange(assets) == 0) * (random.random() < 0.3)
    return losses, Programme(combine(), lower, random.choice([0.45, 1]) * ones, unit, rows)


def least(programme, solver="auto"):
    try:
        return programme.objective.value(solve(programme, solver, Deadline()).weights)
    except Infeasible:
        return np.inf


@pytest.mark.parametrize("seed", range(4))
def test_the_subset_search_finds_the_best_holdings_from_the_second_best(seed, monkeypatch):
    monkeypatch.setattr(subsets, "_CAPPED_AFTER", (1, 2))
    losses, convex = mandate(seed, 120, 7)
    square, gain = Quadratic(np.cov(losses.matrix.T), np.full(7, 1 / 7)), losses.matrix.mean(axis=0)
    terms = [
        [(1, Tail(losses, 0.9))],
        [(1, Root(square))],
        [(0.5, Tail(losses, 0.8)), (-1, Linear(gain)), (30, square)],
        [(20, square), (-1, Linear(gain))],
    ]
    convex, smallest = replace(convex, objective=combine(*terms[seed % 4])), 0.2 * (seed % 3 == 0)
    options = []
    for size in (1, 2, 3):
        for held in combinations(range(7), size):
            marks = np.isin(np.arange(7), held)
            lower = np.maximum(convex.lower, smallest * marks)
            only = replace(convex, lower=lower, upper=convex.upper * marks)
            options.append((least(only), only))
    options.sort(key=lambda option: option[0])
    best, second = options[0][0], next(p for value, p in options if value > options[0][0] + 1e-7)
    programme = replace(convex, counts=(Count(np.ones(7, bool), 3, smallest),))
    search = Search(programme, Effort(Deadline()))
    search.offer(solve(second, "auto", Deadline()))
    assert rough.suits(programme)
    subsets.Subsets(Tree(search), solve(convex, "auto", Deadline())).grow()
    assert search.value == pytest.approx(best, rel=1e-6)
    assert search.gap <= 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_probing_refutes_a_target_beyond_the_optimum_and_none_short_of_it(seed):
    losses, programme = mandate(seed, 50, 5)
    var, gain = Quantile(losses, 0.9), Linear(losses.matrix.mean(axis=0))
    programme = replace(programme, objective=combine((2, var), (-1, gain)))
    best = solve(programme, "reference", Deadline())
    if seed % 2:
        limit = Row(combine((1, var)), var.value(best.weights) + 0.001)
        rows = (*programme.rows, limit)
        programme = replace(programme, objective=combine((-1, gain)), rows=rows)
        best = solve(programme, "reference", Deadline())
    value, search = programme.objective.value(best.weights), Search(programme, Effort(Deadline()))
    near = np.full(5, 0.2)
    assert not Chance(search, value + 1e-6 * programme.size, near).refute()
    assert Chance(search, value - 0.1 * programme.size, near).refute()
    assert least(programme) == pytest.approx(value, rel=1e-6)
