"""Scenario VaR and limits on holdings, against brute force."""

from itertools import combinations, count
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

import cvaropt as co
from cvaropt.solvers import clock
from cvaropt.solvers.integer import effort
from tests.markets import least_cvar, market, plain_var

both_solvers = pytest.mark.parametrize("solver", ["auto", "reference"])


def kept_rows(chances, confidence):
    """Each way to give up as many scenarios as the tail has room for, here up to three."""
    for size in range(4):
        for rows in combinations(range(len(chances)), size):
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
    subsets = [list(c) for size in (1, 2, 3) for c in combinations(range(7), size)]
    rule = co.Holdings(max_count=3, min_weight=0.3)
    result = co.optimize(returns, co.Minimize(co.CVaR(0.9)), [rule], solver=solver)
    assert result.cvar == pytest.approx(min(least_cvar(returns[:, s], 0.9, 0.3) for s in subsets))


def test_markowitz_with_few_holdings_matches_brute_force():
    returns, least = market(80, 7).to_numpy(), co.Minimize(co.Variance())
    pairs = (co.optimize(returns[:, pair], least) for pair in combinations(range(7), 2))
    result = co.optimize(returns, least, [co.Holdings(max_count=2)])
    assert result.status == "optimal"
    assert result.volatility == pytest.approx(min(pair.volatility for pair in pairs))


def tick(monkeypatch, step):
    """Let each look at the clock take `step` seconds, whatever the machine does."""
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=count(0, step).__next__))


def within_var(**options):
    returns = market(300, 10)
    limit = co.optimize(returns, co.Minimize(co.CVaR(0.9))).var * 1.1
    most = co.Maximize(co.ExpectedReturn())
    result = co.optimize(returns, most, [co.VaR(0.9) <= limit], **options)
    assert result.status == "feasible"
    assert plain_var(-returns.to_numpy() @ result.weights, 0.9) <= limit
    return result


def test_a_search_that_spends_its_effort_gives_one_answer_at_any_speed(monkeypatch):
    monkeypatch.setattr(effort, "DEFAULT_WORK", 0.3)
    unhurried = within_var()
    tick(monkeypatch, 0.01)
    slow = within_var(time_limit=1e4)
    assert (slow.weights.tolist(), slow.gap) == (unhurried.weights.tolist(), unhurried.gap)
    assert "used up its effort" in " ".join(slow.notes)


def test_a_comparison_is_ended_by_its_work_and_not_by_the_clock(monkeypatch):
    tick(monkeypatch, 0)
    result = co.optimize(market(300, 10), co.Minimize(co.CVaR(0.9)))
    brief, longer = (co.compare(result, time_limit=seconds).table for seconds in (0.02, 0.5))
    assert brief.loc["VaR-constrained", "gap"] > longer.loc["VaR-constrained", "gap"] > 0


def test_a_search_that_the_clock_ends_says_so(monkeypatch):
    tick(monkeypatch, 1)
    assert "time limit ended" in " ".join(within_var(time_limit=300).notes)


def test_a_fund_in_breach_has_a_close_portfolio_after_little_work(monkeypatch):
    monkeypatch.setattr(effort, "DEFAULT_WORK", 0.5)
    returns, issuers = market(300, 120), np.arange(120) // 2
    held = np.r_[np.full(14, 0.035), np.full(106, 0.51 / 106)]
    rules = [
        co.UCITS(issuers=dict(zip(returns.columns, issuers.astype(str), strict=True))),
        co.TrackingError(held) <= 0.002,
        co.Turnover(held) <= 0.3,
        co.Trades(held, min_size=0.005),
    ]
    result = co.optimize(returns, co.Minimize(co.CVaR()), rules)
    totals, trades = np.bincount(issuers, result.weights), np.abs(result.weights - held)
    assert totals.max() <= 0.1 + 1e-9
    assert totals[totals > 0.05 + 1e-9].sum() <= 0.4 + 1e-9
    assert trades[trades > 0].min() >= 0.005 - 1e-9
    assert result.gap < 0.02


@pytest.mark.parametrize("floor", [0.0, 0.08])
def test_clashing_soft_bounds_give_the_best_portfolio_of_least_breach(floor):
    returns = market(80, 7).to_numpy()
    rules = [co.Soft(co.Bounds(floor, 0.1), priority=1)]
    result = co.optimize(returns, co.Minimize(co.CVaR(0.9)), rules)
    # The caps leave 30% over, and any weight below its cap would add to that.
    assert result.cvar == pytest.approx(least_cvar(returns, 0.9, 0.1))


def test_a_var_limit_out_of_reach_quotes_the_least():
    returns = market(40, 4)
    least = co.optimize(returns, co.Minimize(co.VaR(0.95))).var
    with pytest.raises(co.InfeasibleError) as caught:
        co.optimize(returns, co.Maximize(co.ExpectedReturn()), [co.VaR(0.95) <= least - 0.001])
    assert list(caught.value.nearest.values()) == [pytest.approx(least)]
