import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from tests.markets import market, plain_cvar

pytestmark = pytest.mark.filterwarnings("error::cvaropt.CvaroptWarning")

DAILY, MONTHLY = market(300, 5), co.data.demo_returns()
LEAST_CVAR, MOST_RETURN = co.Minimize(co.CVaR()), co.Maximize(co.ExpectedReturn())


@pytest.mark.parametrize(
    ("returns", "rule", "remedy"),
    [
        (DAILY, co.Volatility() <= 0.12, r"co.annual\(0.12\)"),
        (MONTHLY, co.Volatility() <= 0.12, '"12% a year"'),
        (DAILY, co.TrackingError(0.2) <= 0.04, '"4% a year"'),
        (DAILY, co.Variance() <= 0.0144, "0.0144"),
        (DAILY, co.CVaR() <= 0.15, "one-year scenarios"),
        (DAILY, co.Cash(0, 0.1, rate=0.03), '"3% a year"'),
        (MONTHLY, co.Cash(0, 0.1, rate=0.03), '"3% a year"'),
    ],
)
def test_a_forgotten_year_is_caught(returns, rule, remedy):
    with pytest.warns(co.CvaroptWarning, match=remedy) as caught:
        result = co.optimize(returns, LEAST_CVAR, [rule])
    assert str(caught[0].message) in result.notes
    with pytest.warns(co.CvaroptWarning, match=remedy):
        co.frontier(returns, co.CVaR(), [rule], points=2)


def test_a_forgotten_year_is_named_beside_the_refusal():
    with pytest.warns(co.CvaroptWarning, match='"6% a year"'), pytest.raises(co.InfeasibleError):
        co.optimize(DAILY, LEAST_CVAR, [co.ExpectedReturn() >= 0.06])
    with pytest.warns(co.CvaroptWarning, match='"4% a year"'), pytest.raises(co.InputError):
        co.optimize(DAILY, co.MaximizeRatio(co.CVaR(), 0.04))
    with pytest.warns(co.CvaroptWarning) as caught:
        co.optimize(DAILY, MOST_RETURN, expected_returns=[0.05, 0.06, 0.07, 0.04, 0.03])
    assert "co.annual(means)" in str(caught[0].message)


@pytest.mark.parametrize(
    "rules",
    [
        [co.Volatility() <= DAILY.std().max()],
        [co.Volatility() <= co.annual(0.9)],
        [co.Volatility() <= 3 * DAILY.std().max(), co.Bounds(-3, 3)],
        [co.CVaR() <= 0.5, co.Bounds(None)],
        [co.Cash(rate=1e-4), co.Turnover(0.2) <= 0.9],
    ],
)
def test_a_limit_within_reach_is_left_alone(rules):
    assert co.optimize(DAILY, LEAST_CVAR, rules).notes == ()


def test_few_rows_are_noted_with_both_counts():
    (note,) = co.optimize(market(30, 40), co.Minimize(co.Variance())).notes
    assert "30 rows for 40 assets" in note


def test_own_means_that_would_move_the_risk_give_both_figures():
    means = pd.Series(-0.01, MONTHLY.columns)
    with pytest.warns(co.CvaroptWarning, match="with_means") as caught:
        result = co.optimize(MONTHLY, LEAST_CVAR, expected_returns=means)
    shifted = plain_cvar(-(MONTHLY - MONTHLY.mean() + means) @ result.weights, 0.95)
    for figure in (result.cvar, shifted):
        assert f"{100 * figure:.4g}%" in str(caught[0].message)
    co.optimize(MONTHLY, LEAST_CVAR, expected_returns=MONTHLY.mean() - 1e-3)  # no warning


@pytest.mark.parametrize("objective", [MOST_RETURN, co.MaximizeRatio(co.CVaR())], ids=str)
def test_chasing_sample_means_is_noted(objective):
    def noted(scenarios, **more):
        return any("mostly noise" in n for n in co.optimize(scenarios, objective, **more).notes)

    assert noted(MONTHLY)
    assert not noted(MONTHLY, expected_returns="bayes-stein")
    assert not noted(co.ScenarioSet(MONTHLY).with_means(np.full(12, 0.005)))


def flattered(outcome):
    return any("flattered" in note for note in outcome.notes)


def test_a_thin_tail_for_the_weights_fitted_is_noted():
    draws = 0.01 * np.random.default_rng(0).normal(size=(3000, 15))
    short, scenarios = pd.DataFrame(draws[:200], pd.bdate_range("2020", periods=200)), co.scenarios
    for retold in (short, scenarios.BlockBootstrap(size=3000).generate(short)):
        assert flattered(co.optimize(retold, LEAST_CVAR))
    assert flattered(co.optimize(scenarios.MonteCarlo(size=3000).generate(short[:50]), LEAST_CVAR))
    for sound in (
        draws,
        scenarios.Smoothed(size=3000).generate(short[:50]),
        scenarios.MonteCarlo(size=3000).generate(short),
    ):
        assert not flattered(co.optimize(sound, LEAST_CVAR))
    assert not flattered(co.optimize(short, LEAST_CVAR, [co.Bounds(0, 1 / 15)]))
    assert not flattered(co.frontier(short, co.CVaR(), points=2))
    assert not flattered(co.backtest.walk_forward(short, "cvar", window=150, rebalance=25))


@pytest.mark.filterwarnings("error::cvaropt.CvaroptWarning")
def test_an_ordinary_daily_limit_with_room_to_spare_is_not_taken_for_a_years():
    returns = market(500, 4) / 2
    cap = co.Volatility() <= 2 * returns.std().max()
    assert not co.optimize(returns, co.Minimize(co.CVaR()), [cap]).constraints["binding"][str(cap)]
