"""Optimal portfolios against closed forms, and on inputs that trip optimisers up."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvaropt as co
from tests.markets import equal, least_cvar, market, plain_cvar, plain_var

RETURNS = market(300, 6)
COVARIANCE, MEANS = np.cov(RETURNS.T, ddof=0), RETURNS.mean().to_numpy()
LEAST, MOST = co.Minimize(co.CVaR(0.9)), co.Maximize(co.ExpectedReturn())
FREE = co.Bounds(None, None)


def markowitz(covariance, means, target):
    rows = np.array([means, np.ones(len(means))])
    spans = np.linalg.solve(covariance, rows.T)
    return spans @ np.linalg.solve(rows @ spans, [target, 1])


def test_least_variance_and_a_return_target_match_the_closed_forms():
    least = co.optimize(RETURNS, co.Minimize(co.Variance()), [FREE]).weights
    expected = np.linalg.solve(COVARIANCE, np.ones(6))
    np.testing.assert_allclose(least, expected / expected.sum(), atol=1e-9)
    aimed = co.optimize(RETURNS, co.Minimize(co.Variance()), [FREE, co.ExpectedReturn() >= 0.002])
    np.testing.assert_allclose(aimed.weights, markowitz(COVARIANCE, MEANS, 0.002), atol=1e-8)
    assert aimed.method == "active set"
    limited = co.optimize(RETURNS, MOST, [FREE, co.Volatility() <= aimed.volatility])
    assert limited.expected_return == pytest.approx(0.002, rel=1e-7)


def test_the_best_sharpe_ratio_is_the_tangency_portfolio():
    result = co.optimize(RETURNS, co.MaximizeRatio(co.Volatility(), risk_free=1e-4), [FREE])
    tangent = np.linalg.solve(COVARIANCE, MEANS - 1e-4)
    np.testing.assert_allclose(result.weights, tangent / tangent.sum(), atol=1e-7)
    assert result.objective_value == pytest.approx(np.sqrt(tangent @ (MEANS - 1e-4)))


def test_no_frontier_point_beats_the_best_cvar_ratio():
    table = co.frontier(RETURNS, co.CVaR(0.9), points=60).table
    best = co.optimize(RETURNS, co.MaximizeRatio(co.CVaR(0.9)))
    assert best.objective_value == pytest.approx(best.expected_return / best.cvar)
    on_grid = (table["expected_return"] / table["risk"]).max()
    assert on_grid <= best.objective_value <= 1.005 * on_grid


def test_on_normal_scenarios_least_cvar_converges_to_markowitz():
    target, random = float(np.quantile(MEANS, 0.8)), np.random.default_rng(0)
    errors = []
    for size in (1_000, 400_000):
        draws = random.multivariate_normal(MEANS, COVARIANCE, size)
        rules = [FREE, co.ExpectedReturn() >= target]
        weights = co.optimize(draws, LEAST, rules, expected_returns=MEANS).weights
        errors.append(np.abs(weights - markowitz(COVARIANCE, MEANS, target)).max())
    assert errors[1] < min(0.005, errors[0] / 5)


def test_a_normal_var_limit_binds_at_the_normal_quantile():
    result = co.optimize(RETURNS, MOST, [co.VaR(0.99, method="normal") <= 0.025])
    quantile = stats.norm.ppf(0.99, -result.expected_return, result.volatility)
    assert quantile == pytest.approx(0.025, rel=1e-7)


def test_risk_budgets_are_met():
    shares = np.arange(1, 7) / 21
    w = co.optimize(RETURNS, co.RiskBudget(co.Volatility(), shares)).weights.to_numpy()
    np.testing.assert_allclose(w * (COVARIANCE @ w) / (w @ COVARIANCE @ w), shares, atol=1e-5)
    many = market(20_000, 6)
    w = co.optimize(many, co.RiskBudget(co.CVaR(0.9), shares)).weights.to_numpy()
    parts = many.to_numpy()[np.argsort(many.to_numpy() @ w)[:2_000]].mean(axis=0) * w
    np.testing.assert_allclose(parts / parts.sum(), shares, atol=2e-3)


def test_figures_are_those_of_the_weights_and_not_of_a_slack_limit():
    result = co.optimize(RETURNS, MOST, [co.Bounds(0, 0.3), co.CVaR(0.9) <= 0.5])
    losses = -RETURNS @ result.weights
    assert result.cvar == pytest.approx(plain_cvar(losses, 0.9))
    assert result.var == pytest.approx(plain_var(losses.to_numpy(), 0.9))
    assert result.constraints.loc["CVaR(0.9) <= 50.00%", "value"] == pytest.approx(result.cvar)


@pytest.mark.parametrize("scale", [1e-4, 100, 1e7])
@pytest.mark.parametrize(
    "measure", [co.CVaR(0.9), co.Volatility(), co.VaR(0.9, method="normal")], ids=str
)
def test_the_unit_of_the_scenarios_does_not_matter(scale, measure):
    plain, scaled = (co.optimize(RETURNS * s, co.Minimize(measure)) for s in (1, scale))
    np.testing.assert_allclose(scaled.weights, plain.weights, atol=1e-6)
    assert scaled.objective_value == pytest.approx(scale * plain.objective_value, rel=1e-8)


def test_doubling_a_probability_equals_listing_the_scenario_twice():
    chances = 10 ** np.random.default_rng(0).uniform(-12, -1, 300)
    chances[::7] = 0
    row = np.argmax(chances * (RETURNS.sum(axis=1) < -0.05))
    doubled = chances * (1 + (np.arange(300) == row))
    listed = np.vstack([RETURNS, RETURNS.iloc[row]]), np.r_[chances, chances[row]] / doubled.sum()
    once = co.optimize(co.ScenarioSet(RETURNS, doubled / doubled.sum()), LEAST)
    assert once.cvar == pytest.approx(co.optimize(co.ScenarioSet(*listed), LEAST).cvar, rel=1e-9)
    assert once.cvar == pytest.approx(least_cvar(listed[0], 0.9, probabilities=listed[1]), 1e-6)


@pytest.mark.parametrize(
    "returns",
    [RETURNS.assign(twin=RETURNS["A0"]), RETURNS.assign(cash=1e-4), market(20, 60)],
    ids=["duplicated column", "constant cash", "more assets than dates"],
)
def test_singular_data_solves(returns):
    cap = [co.Bounds(0, 0.5)]
    by_cvar = co.optimize(returns, LEAST, cap)
    assert by_cvar.cvar == pytest.approx(least_cvar(returns, 0.9, 0, 0.5), rel=1e-8)
    by_variance = co.optimize(returns, co.Minimize(co.Variance()), cap)
    assert by_variance.status == "optimal"
    assert by_variance.volatility <= by_cvar.volatility


def test_a_target_above_every_mean_is_reached_by_shorting():
    returns = pd.DataFrame({"A": [0.15, -0.05] * 10, "B": [-0.12, -0.12, -0.08, -0.08] * 5})
    result = co.optimize(returns, LEAST, [co.Bounds(-1, 2), co.ExpectedReturn() >= 0.2])
    np.testing.assert_allclose(result.weights, [2, -1])


@pytest.mark.parametrize(("days", "held"), [(5, "A"), (60, "B")])
@pytest.mark.parametrize("objective", [MOST, LEAST, co.MaximizeRatio(co.CVaR(0.9))], ids=str)
def test_a_switch_pays_only_over_a_long_holding_period(objective, days, held):
    returns = pd.DataFrame({"A": RETURNS["A0"], "B": RETURNS["A0"] + 1e-4})
    costs = co.TradingCosts({"A": 1, "B": 0}, buy=0.001, sell=0.001, holding_period=days)
    result = co.optimize(returns, objective, costs=costs)
    assert result.weights[held] == pytest.approx(1)
    assert result.cost == pytest.approx(0.002 * (held == "B"))
    assert result.expected_return == pytest.approx(returns[held].mean() - result.cost / days)


def test_a_market_neutral_book_keeps_its_gross_limit():
    rules = [FREE, co.Budget(0), co.GrossExposure() <= 2]
    result = co.optimize(RETURNS, MOST, rules)
    assert result.expected_return == pytest.approx(MEANS.max() - MEANS.min())


def test_cash_earns_its_rate_and_dilutes_risk():
    invested = co.optimize(RETURNS, LEAST)
    result = co.optimize(RETURNS, LEAST, [co.Cash(0, 0.25, rate=1e-4)])
    assert result.weights["Cash"] == pytest.approx(0.25)
    assert result.cvar == pytest.approx(0.75 * invested.cvar - 0.25e-4)


def test_a_thin_tail_is_warned_of_and_noted():
    with pytest.warns(co.CvaroptWarning, match="under one scenario"):
        result = co.optimize(RETURNS[:50], co.Minimize(co.CVaR(0.99)))
    assert "under one scenario" in result.notes[0]
    assert result.cvar == result.var == pytest.approx(max(-RETURNS[:50] @ result.weights))


@pytest.mark.parametrize("cap", [1 / 6, 0.1667, 0.2])
def test_rounded_weights_total_one_and_keep_the_cap(cap):
    result = co.optimize(RETURNS, co.Minimize(co.Turnover(equal(6))), [co.Bounds(0, cap)])
    rounded = result.rounded_weights(2)
    assert rounded.sum() == pytest.approx(1, abs=1e-12)
    assert rounded.max() <= cap + 1e-12
    assert np.abs(rounded - 1 / 6).max() < 0.01


def test_evar_solves_on_many_scenarios():
    returns = market(6_000, 10)
    result = co.optimize(returns, co.Minimize(co.EVaR(0.95)))
    assert result.status == "optimal"
    assert result.gap <= 1e-7
    assert result.cvar < result.objective_value < max(-returns @ result.weights)
