"""Strategies by name, functions of the window, and indices."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from sklearn.covariance import LedoitWolf

import cvaropt as co
from cvaropt.backtest import Strategy, walk_forward
from tests.markets import market, plain_cvar

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(200, 5)
GAPPY = RETURNS.copy()
GAPPY.iloc[:30, 0] = GAPPY.iloc[150:, 1] = np.nan
EVERY_20 = {"window": 100, "rebalance": 20}


def test_ledoit_wolf_is_least_variance_on_scikit_learns_covariance():
    record = walk_forward(GAPPY, "ledoit-wolf", [co.Bounds(0, 0.4)], **EVERY_20)
    for date, held in record.weights["ledoit-wolf"].iterrows():
        past = GAPPY[:date][-100:].dropna(axis=1)
        matrix = 1e4 * LedoitWolf().fit(past).covariance_
        best = minimize(
            lambda w, matrix=matrix: w @ matrix @ w,
            np.ones(len(matrix)) / len(matrix),
            bounds=[(0, 0.4)] * len(matrix),
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
            tol=1e-14,
        )
        assert held[past.columns].to_numpy() == pytest.approx(best.x, abs=1e-5)


def test_ledoit_wolf_leaves_a_bill_riskless():
    bill = 1e-4 + 1e-6 * np.random.default_rng(0).standard_normal(200)
    record = walk_forward(RETURNS.assign(Bill=bill), "ledoit-wolf", **EVERY_20)
    assert (record.weights["ledoit-wolf"]["Bill"] > 0.999).all()


def test_names_share_a_mandates_limits_and_all_pay_its_costs():
    mandate = co.Mandate.from_dict(
        {
            "objective": {"goal": "max-return", "confidence": 0.9},
            "weights": {"max": 0.3},
            "costs": {"buy": "10bp", "sell": "10bp", "holding_period": 20},
        }
    )
    names = ["mandate", "cvar", "markowitz", "ledoit-wolf", "equal"]
    record = walk_forward(RETURNS, names, mandate=mandate, **EVERY_20)
    costs = co.TradingCosts(0, buy=0.001, sell=0.001, holding_period=20)
    spelt = walk_forward(
        RETURNS, co.Minimize(co.CVaR(0.9)), co.Bounds(0, 0.3), costs=costs, **EVERY_20
    )
    assert list(record.wealth["cvar"]) == pytest.approx(list(spelt.wealth.iloc[:, 0]))
    assert (record.confidence, record.baseline) == (0.9, "ledoit-wolf")
    for name in names:
        assert record.weights[name].max(axis=None) < 0.3 + 1e-8
        assert record.rebalances[name]["cost"].iloc[0] == pytest.approx(0.001)
    assert not any("different costs" in note for note in record.notes)


def test_a_mandates_horizon_and_annual_figures_follow_the_calendar():
    mandate = co.Mandate.from_dict({"horizon": "1 week", "cash": {"min": 1, "rate": "4% a year"}})
    coded = Strategy(co.Minimize(co.Variance()), co.Cash(1, 1, rate=co.annual(0.04)))
    options = {"window": "20 weeks", "rebalance": "10 weeks"}
    record = walk_forward(RETURNS, {"written": mandate, "coded": coded}, **options)
    assert list(record.table["horizon"]) == ["5 days", "1 day"]
    assert list(record.wealth.iloc[-1]) == pytest.approx([1.04 ** (100 / 252)] * 2)


def test_a_function_sees_only_its_window_and_the_drifted_book():
    seen = []

    def rule(window, current):
        seen.append((window.copy(), current))
        window[:] = 0
        return {"A2": 0.5, "A3": 0.5}

    record = walk_forward(GAPPY, rule, **EVERY_20)
    for date, (window, _) in zip(record.weights["rule"].index, seen, strict=True):
        assert window.equals(GAPPY[:date][-100:].dropna(axis=1))
    grown = (1 + RETURNS[100:120][["A2", "A3"]]).prod()
    assert seen[1][1]["A2"] == pytest.approx(grown["A2"] / grown.sum())


def test_a_function_that_optimises_equals_the_objective():
    least = co.Minimize(co.CVaR())
    strategies = {"own": lambda window: co.optimize(window, least), "built in": least}
    record = walk_forward(GAPPY, strategies, costs=0.001, **EVERY_20)
    assert list(record.wealth["own"]) == pytest.approx(list(record.wealth["built in"]))
    assert set(record.differences["verdict"]) == {"no clear difference"}


def test_a_fault_in_a_function_names_its_date():
    with pytest.raises(ZeroDivisionError) as caught:
        walk_forward(RETURNS, lambda window: 1 / 0, **EVERY_20)
    assert str(RETURNS.index[99].date()) in caught.value.__notes__[0]


def test_an_index_is_compounded_onto_the_assets_dates_and_pays_nothing():
    days = pd.date_range(RETURNS.index[90], RETURNS.index[-1])
    index = pd.Series(np.random.default_rng(0).normal(0, 0.01, len(days)), days, name="Coins")
    given = [index.tz_localize("Asia/Tokyo")[::-1], "equal"]
    record = walk_forward(RETURNS, given, costs=0.01, **EVERY_20)
    level = (1 + index).cumprod()[record.wealth.index]
    assert list(record.wealth["Coins"]) == pytest.approx(list(level / level.iloc[0]))
    assert record.baseline == "Coins"
    realised = plain_cvar(-level.pct_change()[1:], 0.95)
    assert record.table.loc["Coins", "realised_cvar"] == pytest.approx(realised)


@pytest.mark.parametrize(
    ("strategies", "words"),
    [
        ("smothed", "Did you mean 'smoothed'"),
        ("mandate", "needs mandate="),
        (["equal", "equal"], "name of its own"),
        (RETURNS["A0"][:150], "index has no return for"),
        (RETURNS["A0"].resample("W-FRI").sum(), "at least as often"),
        (100 + RETURNS["A0"], "If these are prices"),
        (RETURNS, "one series"),
        (RETURNS.mean(), "For fixed weights"),
        (lambda window: None, "returned None"),
        (lambda window: {"A9": 1}, "unknown 'A9'"),
        (lambda window: [20] * 5, "shares of wealth"),
        (lambda window: [np.nan] * 5, "no finite number"),
    ],
)
def test_bad_strategies_are_refused(strategies, words):
    with pytest.raises(co.InputError, match=words):
        walk_forward(RETURNS, strategies, **EVERY_20)


def test_the_recommended_strategy_is_least_cvar_on_smoothed_scenarios():
    record = walk_forward(RETURNS, "recommended", confidence=0.9, window=100, rebalance=100)
    scenarios = co.scenarios.Smoothed().generate(RETURNS[:100])
    best = co.optimize(scenarios, co.Minimize(co.CVaR(0.9)))
    assert list(record.weights["recommended"].iloc[0]) == pytest.approx(list(best.weights))
    assert record.table["forecast_cvar"].item() == pytest.approx(best.cvar)
