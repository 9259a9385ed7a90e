"""Scenario VaR and limits on holdings, against brute force."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

import cvaropt as co
from tests.markets import least_cvar, market, plain_var

both_solvers = pytest.mark.parametrize("solver", ["auto", "reference"])


def kept_rows(chances, confidence):
    """Each way to give up as many scenarios as the tail has room for, here up to three."""
    for count in range(4):
        for rows in combinations(range(len(chances)), count):
            spare = 1 - confidence + 1e-12 - chances[list(rows)].sum()
            if 0 <= spare < np.delete(chances, rows).min():
                yield np.delete(np.arange(len(chances)), rows)


@both_solvers
@pytest.mark.parametrize("seed", range(3))
def test_var_as_objective_and_as_limit_match_brute_force(seed, solver):
    returns = market(14, 4, seed).to_numpy()
    chances = np.random.default_rng(seed).uniform(1, 1 + seed, 14)
    chances /= chances.sum()
    scenarios, choices = co.ScenarioSet(returns, chances), list(kept_rows(chances, 0.85))

    def over_choices(cost, level):
        found = (
            linprog(
                cost,
                np.c_[-returns[rows], -np.ones(len(rows))],
                np.zeros(len(rows)),
                [[1, 1, 1, 1, 0]],
                [1],
                [*[(0, None)] * 4, level],
            )
            for rows in choices
        )
        return min(each.fun for each in found if each.success)

    least = co.optimize(scenarios, co.Minimize(co.VaR(0.85)), solver=solver)
    assert least.status == "optimal"
    assert least.var == pytest.approx(over_choices([0, 0, 0, 0, 1], (None, None)), abs=1e-9)
    limit = least.var + 0.001
    most = co.optimize(
        scenarios, co.Maximize(co.ExpectedReturn()), [co.VaR(0.85) <= limit], solver=solver
    )
    assert plain_var(-returns @ most.weights, 0.85, chances) <= limit
    best = -over_choices(np.r_[-chances @ returns, 0], (limit, limit))
    assert most.expected_return == pytest.approx(best, abs=1e-9)


@both_solvers
def test_holdings_match_brute_force(solver):
    returns = market(80, 7).to_numpy()
    subsets = [list(c) for count in (1, 2, 3) for c in combinations(range(7), count)]
    rule = co.Holdings(max_count=3, min_weight=0.3)
    result = co.optimize(returns, co.Minimize(co.CVaR(0.9)), [rule], solver=solver)
    assert result.cvar == pytest.approx(min(least_cvar(returns[:, s], 0.9, 0.3) for s in subsets))


def test_markowitz_with_few_holdings_matches_brute_force():
    pytest.importorskip("pyscipopt")
    returns, least = market(80, 7).to_numpy(), co.Minimize(co.Variance())
    pairs = (co.optimize(returns[:, pair], least) for pair in combinations(range(7), 2))
    result = co.optimize(returns, least, [co.Holdings(max_count=2)])
    assert result.status == "optimal"
    assert result.volatility == pytest.approx(min(pair.volatility for pair in pairs))


def test_a_search_cut_short_says_so_and_still_meets_its_limit():
    returns = market(1_000, 20)
    limit = co.optimize(returns, co.Minimize(co.CVaR(0.9))).var * 1.1
    result = co.optimize(
        returns, co.Maximize(co.ExpectedReturn()), [co.VaR(0.9) <= limit], time_limit=2
    )
    assert result.status == "feasible"
    assert result.gap > 1e-4
    assert plain_var(-returns.to_numpy() @ result.weights, 0.9) <= limit


def test_a_var_limit_out_of_reach_quotes_the_least():
    returns = market(40, 4)
    least = co.optimize(returns, co.Minimize(co.VaR(0.95))).var
    with pytest.raises(co.InfeasibleError) as caught:
        co.optimize(returns, co.Maximize(co.ExpectedReturn()), [co.VaR(0.95) <= least - 0.001])
    assert list(caught.value.nearest.values()) == [pytest.approx(least)]
