import itertools

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from tests.markets import market, plain_cvar

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(200, 3) + np.array([0.002, 0.001, 0])
PRICES = pd.Series([130.0, 85.0, 47.0], RETURNS.columns)
MOST = co.Maximize(co.ExpectedReturn())


@pytest.mark.parametrize("cash", [400, 700, 1000, 1300, 1900])
def test_lots_comply_exactly_when_enumeration_finds_some(cash):
    cap = plain_cvar(-RETURNS @ [0.4, 0.3, 0.3], 0.95)
    rules = [co.CVaR() <= cap, co.Group(["A1"]).between(0.28, 0.33), co.Group(["A0"]) >= 0.35]

    def keeps(units):
        w = np.array(units) * PRICES.to_numpy() / cash
        within = w.sum() <= 1 and 0.28 <= w[1] <= 0.33 and w[0] >= 0.35
        return within and plain_cvar(-RETURNS @ w, 0.95) <= cap

    every = itertools.product(*(range(int(cash / price) + 1) for price in PRICES))
    trades = co.trade_list(co.optimize(RETURNS, MOST, rules), PRICES, cash=cash)
    assert trades.complies == keeps(trades.table["position"]) == any(map(keeps, every))
    assert trades.complies != any("No whole lots were found" in note for note in trades.notes)


def test_fees_are_those_of_the_cost_terms():
    held = pd.Series([500.0, 100, 0], RETURNS.columns)
    value = held @ PRICES
    costs = co.TradingCosts(
        held * PRICES / value, buy=0.001, sell=0.002, impact=0.01, fixed=1e-4, holding_period=50
    )
    result = co.optimize(
        RETURNS, MOST, [co.Bounds(0, 0.4)], costs=[costs, co.HoldingCosts(long=1e-4)]
    )
    trades = co.trade_list(result, PRICES, holdings=held)
    x = trades.table["amount"] / value
    fees = value * (0.001 * x.clip(0) - 0.002 * x.clip(None, 0) + 0.01 * x.abs() ** 1.5)
    fees += 1e-4 * value * (x != 0)
    assert trades.table["fee"].tolist() == pytest.approx(fees.tolist())
    assert 0 <= trades.cash == pytest.approx(-value * x.sum() - fees.sum())
    # The cap holds on the next statement too, when the fees have left the account.
    assert (trades.table["position"] * PRICES).max() <= 0.4 * (value - trades.fees)


def test_rules_on_trades_and_issuers_survive_rounding_and_rounded_current_weights():
    returns, random = market(200, 8), np.random.default_rng(1)
    prices = pd.Series(random.uniform(20, 200, 8).round(2), returns.columns)
    held = pd.Series(random.integers(50, 400, 8), returns.columns)
    current = (held * prices / (held @ prices)).round(4)
    current.iloc[0] += 1 - current.sum()
    rules = [co.Trades(current, min_size=0.03, max_count=5), co.LargePositions(0.14) <= 0.45]
    result = co.optimize(returns, co.Minimize(co.CVaR()), rules)
    trades = co.trade_list(result, prices, holdings=held, lot_size=5)
    sizes, weights = trades.orders["amount"].abs() / trades.value, trades.weights
    assert trades.complies and 0 < len(sizes) <= 5 and sizes.min() >= 0.03
    assert weights[weights > 0.14].sum() <= 0.45


def test_a_soft_limit_that_gave_way_is_no_breach_of_the_orders():
    result = co.optimize(RETURNS, MOST, [co.Soft(co.Bounds(0, 0.2), priority=1)])
    assert len(result.breaches) and co.trade_list(result, PRICES, cash=1e5).complies


@pytest.mark.parametrize("budget", [0.0, 0.9, 1.3])
def test_orders_never_pass_a_budget_and_a_check_agrees(budget):
    rules = [co.Budget(budget), co.Bounds(-0.4, 0.55)]
    result = co.optimize(RETURNS, MOST, rules)
    for cash in range(3000, 9000, 1000):
        trades = co.trade_list(result, PRICES, cash=cash, lot_size=3)
        assert trades.table["position"] @ PRICES <= budget * cash + 1e-9
        assert trades.complies and co.check(RETURNS, trades, rules).passes


def test_the_cash_that_lots_leave_counts_towards_active_share():
    result = co.optimize(RETURNS, MOST, [co.ActiveShare(1 / 3) <= 0.1])
    for cash in range(3000, 9000, 1000):
        weights = co.trade_list(result, PRICES, cash=cash).weights
        assert ((weights - 1 / 3).abs().sum() + 1 - weights.sum()) / 2 <= 0.1 + 1e-9


def test_every_trading_cost_in_a_list_is_paid():
    costs = [co.TradingCosts(0, buy=rate, sell=0, holding_period=99) for rate in (0.001, 0.005)]
    trades = co.trade_list(co.optimize(RETURNS, MOST, costs=costs), PRICES, cash=1e5)
    assert trades.fees == pytest.approx(0.006 * trades.table["amount"].sum())


@pytest.mark.parametrize(
    "rule",
    [
        co.Group(["A0"], benchmark=1 / 3) <= 0.02,
        co.ActiveShare(1 / 3) <= 0.02,
        co.TrackingError(1 / 3) <= 0.001,
    ],
    ids=str,
)
def test_active_limits_hold_on_the_next_statement_too(rule):
    held = pd.Series([0, 0, 1e6], RETURNS.columns)
    costs = co.TradingCosts([0, 0, 1], buy=0.003, sell=0.003, holding_period=1000)
    trades = co.trade_list(co.optimize(RETURNS, MOST, [rule], costs=costs), PRICES, holdings=held)
    values = dict(trades.table["position"] * PRICES, Cash=trades.cash)
    assert trades.complies
    assert co.check(RETURNS, dict(pd.Series(values) / sum(values.values())), [rule]).passes
