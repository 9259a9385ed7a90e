import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvaropt as co
from tests.markets import market, plain_cvar

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(300, 6)
PRICES = pd.Series([13.7, 250.0, 41.2, 99.9, 7.35, 610.0], RETURNS.columns)
LEAST_CVAR = co.Minimize(co.CVaR())


@pytest.mark.parametrize(
    ("cash", "price", "units"), [(1000, 100, 10), (0.3, 0.1, 3), (7.7, 1.1, 7)]
)
def test_an_exact_fit_leaves_nothing(cash, price, units):
    trades = co.trade_list({"A": 1}, {"A": price}, cash=cash)
    assert (trades.table.loc["A", "trade"], trades.cash) == (units, 0)


def test_a_fee_costs_the_last_share():
    trades = co.trade_list({"A": 1}, {"A": 100}, cash=1000, buy=0.001)
    assert trades.table.loc["A", "trade"] == 9
    assert (trades.fees, trades.cash) == pytest.approx((0.9, 99.1))


def test_sales_come_first_and_close_odd_lots():
    trades = co.trade_list({"A": 1, "B": 0}, {"A": 10, "B": 10}, holdings={"B": 257}, lot_size=100)
    assert list(trades.orders["trade"].items()) == [("B", -257), ("A", 200)]
    assert trades.cash == 570
    assert f"{570 / 2570:.1%} of the portfolio uninvested" in trades.notes[0]


def test_a_breach_is_mended_with_an_asset_that_would_not_have_traded():
    returns = pd.DataFrame({"A": [0.03, 0.01], "B": [0.02, 0.0], "C": [0.01, -0.01]})
    rules = [co.Bounds(0, 0.5, assets=["A"]), co.Group(["A", "B"]).between(0.75, 0.8)]
    result = co.optimize(returns, co.Maximize(co.ExpectedReturn()), rules)
    # The cap allows one unit of A, not 1.25, which leaves the group short of its floor.
    trades = co.trade_list(result, {"A": 400, "B": 30, "C": 10}, holdings={"B": 10}, cash=700)
    assert trades.table["position"].tolist() == [1, 12, 20] and trades.breaches.empty


@settings(max_examples=300)
@given(
    seed=st.integers(0, 10**6),
    shorts=st.booleans(),
    fee=st.sampled_from([0, 0.001, 0.03]),
    cash=st.sampled_from([-50.0, 0.0, 1234.56, 1e7]),
)
def test_whole_lots_that_the_cash_pays_for(seed, shorts, fee, cash):
    random = np.random.default_rng(seed)
    count = random.integers(1, 9)
    prices = pd.Series(np.round(np.exp(random.uniform(0, 6, count)), 2))
    lots = random.choice([0.01, 1, 10, 100], count)
    held = pd.Series(random.integers(0, 500, count) * (random.random(count) < 0.7), dtype=float)
    held[0] += 1000
    weights = pd.Series(random.random(count) * (random.random(count) < 0.8))
    weights[0] += 0.1
    weights /= weights.sum()
    if shorts and count > 1:
        weights[[0, 1]] += (weights[1] + 0.3) * np.array([1, -1])
    trades = co.trade_list(
        weights, prices, holdings=held, cash=cash, lot_size=lots, buy=fee, sell=fee / 2
    )
    units, value = trades.table["trade"].to_numpy(), held @ prices + cash
    fees = np.abs(units) * prices @ np.where(units > 0, fee, fee / 2)
    assert trades.cash >= 0
    assert trades.cash == pytest.approx(cash - units @ prices - fees, abs=1e-12 * value)
    after = held + units
    assert (np.isclose(units / lots, np.rint(units / lots), rtol=0, atol=1e-6) | (after == 0)).all()
    assert (after * weights >= -1e-9).all() and (after[weights == 0] == 0).all()
    assert np.allclose(trades.weights, after * prices / value)
    # Nothing is further from its target than lots and fees can explain.
    assert np.abs(after * prices - weights * value).max() <= lots @ prices + 1.1 * fees + 1e-6


def test_risk_is_measured_again_after_rounding():
    result = co.optimize(RETURNS, co.Minimize(co.CVaR(0.9)))
    trades = co.trade_list(result, PRICES, cash=3000)
    rounded = trades.table["position"] * PRICES / 3000
    assert trades.risk.loc["rounded", "cvar"] == pytest.approx(plain_cvar(-RETURNS @ rounded, 0.9))
    assert trades.risk.loc["target", "cvar"] == pytest.approx(result.cvar)


@given(cash=st.floats(20_000, 200_000))
def test_caps_and_the_cash_floor_survive_rounding(cash):
    rules = [co.Bounds(0, 0.22), co.Group(["A0", "A2", "A3"]) <= 0.35, co.Cash(0.02, 0.2)]
    costs = co.TradingCosts(0.0, buy=0.002, sell=0.002, holding_period=250)
    result = co.optimize(RETURNS, co.Maximize(co.ExpectedReturn()), rules, costs=costs)
    trades = co.trade_list(result, PRICES, cash=cash)
    weights = trades.table["position"] * PRICES / cash
    assert weights.max() <= 0.22 + 1e-9 and weights[["A0", "A2", "A3"]].sum() <= 0.35 + 1e-9
    assert trades.cash >= 0.02 * cash - 1e-6
    assert trades.fees == pytest.approx(0.002 * cash * weights.sum())
    assert trades.breaches.empty


@given(cash=st.floats(20_000, 200_000))
def test_a_binding_cap_on_cash_survives_rounding(cash):
    result = co.optimize(RETURNS, LEAST_CVAR, [co.Cash(0, 0.1)])
    assert result.weights["Cash"] == pytest.approx(0.1)
    assert 0 <= co.trade_list(result, PRICES, cash=cash).cash <= 0.1 * cash + 1e-3


def test_a_limit_that_rounding_breaks_is_named():
    result = co.optimize(RETURNS, LEAST_CVAR, [co.Group(["A5"], name="Dear").between(0.3, 0.35)])
    with pytest.warns(co.CvaroptWarning, match=r"Rounding breaks Group\(Dear\)"):
        trades = co.trade_list(result, PRICES, cash=2500)
    share = trades.table.loc["A5", "position"] * 610 / 2500
    assert trades.breaches["value"].tolist() == pytest.approx([share])
    assert not 0.3 <= share <= 0.35


def test_a_portfolio_at_its_target_does_not_trade():
    held = pd.Series([100.0, 20, 37, 5, 900, 3], RETURNS.columns)
    assert co.trade_list(held * PRICES / (held @ PRICES), PRICES, holdings=held).orders.empty


def test_other_holdings_than_those_optimised_from_are_noted():
    result = co.optimize(RETURNS, LEAST_CVAR, [co.Turnover(1 / 6) <= 0.1])
    assert "not those" in co.trade_list(result, PRICES, holdings={"A0": 10_000}).notes[0]


def test_the_latest_price_is_used_and_never_an_older_one():
    dates = pd.to_datetime(["2024-01-03", "2024-01-02"])
    prices = pd.DataFrame({"A": [10, 20], "B": [np.nan, 5]}, dates)
    assert co.trade_list({"A": 1, "B": 0}, prices, cash=100).table.loc["A", "trade"] == 10
    with pytest.raises(co.InputError, match="no current price above 0 for 'B'"):
        co.trade_list({"A": 0.5, "B": 0.5}, prices, cash=100)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ({"A": 60, "B": 40}, {}, "would overdraw"),
        ({"A": 1}, {"cash": 0}, "Give the cash to invest"),
        ({"A": 1}, {"holdings": {"B": 1}}, "unknown 'B'"),
        ({"A": 1}, {"holdings": pd.Series({"A": 1.0}, name="weight")}, "Give units"),
        ({"A": 1}, {"lot_size": 0}, "lot_size must be above 0"),
        ({"A": 1}, {"buy": 10}, "10 basis points"),
        ([0.5, 0.5], {}, "weights such as"),
    ],
)
def test_bad_input_is_refused(target, options, message):
    with pytest.raises(co.InputError, match=message):
        co.trade_list(target, {"A": 10, "B": 10}, **{"cash": 100} | options)


def test_what_lots_leave_of_any_budget_is_no_breach():
    result = co.optimize(RETURNS, LEAST_CVAR, [co.Budget(0.95)])
    trades = co.trade_list(result, PRICES, cash=20_000)
    assert abs(trades.weights.sum() - 0.95) > 1e-5
    assert trades.breaches.empty
