"""A fund's rules and real costs in a walk-forward test, against accounts kept by hand."""

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.backtest import walk_forward
from tests.markets import market

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(160, 5)
LEAST_CVAR = co.Minimize(co.CVaR(0.9))
OPTIONS = {"window": 100, "rebalance": 20}


def run(returns, strategy, rules=(), **options):
    record = walk_forward(returns, {"fund": strategy}, rules, **OPTIONS, **options)
    return record, record.weights["fund"], record.rebalances["fund"]


def trades_of(weights, first):
    """Each date's weights less the last date's, drifted."""
    books = [np.asarray(first)]
    for start, end in zip(weights.index, weights.index[1:], strict=False):
        grown = weights.loc[start] * (1 + RETURNS.loc[start:end].iloc[1:]).prod()
        books.append((grown / grown.sum()).to_numpy())
    trades = weights - np.array(books)
    return trades.where(trades.abs() > 1e-12, 0.0)


def test_rules_on_trades_are_measured_from_the_drifted_book():
    rule = co.Trades(0.0, min_size=0.03, max_size=0.1, max_count=2, no_sell=["A4"])
    _, weights, log = run(RETURNS, LEAST_CVAR, [rule], initial=0.2)
    trades = trades_of(weights, [0.2] * 5)
    sizes = trades.abs().to_numpy()[trades != 0]
    assert (log["status"] == "optimal").all() and (trades != 0).sum(axis=1).max() == 2
    assert sizes.min() >= 0.03 - 1e-9 and sizes.max() <= 0.1 + 1e-9 and trades["A4"].min() >= 0


def test_impact_and_fixed_charges_are_paid_whole_on_their_date():
    costs = co.TradingCosts(0.0, buy=1e-3, sell=1e-3, impact=0.01, fixed=2e-4, holding_period=200)
    _, weights, log = run(RETURNS, LEAST_CVAR, costs=costs)
    sizes = trades_of(weights, [0.0] * 5).abs()
    bill = (1e-3 * sizes + 0.01 * sizes**1.5 + 2e-4 * (sizes > 0)).sum(axis=1)
    assert bill.iloc[1:].any() and log["cost"].tolist() == pytest.approx(bill.tolist())


def test_fund_fees_borrow_fees_and_interest_on_a_loan_are_paid_each_period():
    fixed = {"A0": 1.5, "A1": -0.2, "A2": 0.0, "A3": 0.0, "A4": 0.0}
    rules = [co.Bounds(fixed, fixed), co.Cash(-1, rate=1e-4, borrow_rate=4e-4)]
    fees = co.HoldingCosts(long=2e-4, short=5e-4)
    record = walk_forward(RETURNS, LEAST_CVAR, rules, costs=fees, window=150, rebalance=1)
    net = RETURNS.iloc[150:] @ pd.Series(fixed) - 1.5 * 2e-4 - 0.2 * 5e-4 - 0.3 * 4e-4
    assert record.wealth.iloc[-1, 0] == pytest.approx((1 + net).prod(), rel=1e-12)


@pytest.mark.parametrize("written", [False, True])
def test_issuers_and_active_bands_are_restated_for_the_listed_assets(written):
    returns = RETURNS.copy()
    returns.iloc[:30, 0] = np.nan  # it can be held only on the last date
    issuers, index = {"A0": "X", "A1": "X", "A2": "X"}, dict.fromkeys(RETURNS, 0.2)
    settings = {"above": 0.27, "cap": 0.5, "total": 0.5, "issuers": issuers}
    if written:
        keys = {
            "benchmark": index,
            "ucits": settings,
            "bounds": {"min": -0.05, "max": 0.05, "relative": True},
        }
        _, weights, log = run(returns, co.Mandate.from_dict(keys))
    else:
        rules = [co.UCITS(**settings), co.Bounds(-0.05, 0.05, benchmark=index)]
        _, weights, log = run(returns, LEAST_CVAR, rules)
    benchmark = np.array([[0, *[0.25] * 4]] * 2 + [[0.2] * 5])
    assert (log["status"] == "optimal").all()
    assert np.abs(weights - benchmark).max(axis=None) <= 0.05 + 1e-8
    assert weights[["A0", "A1", "A2"]].sum(axis=1).max() <= 0.5 + 1e-8
    assert weights[["A3", "A4"]].max(axis=None) <= 0.27 + 1e-8


def test_a_soft_limit_gives_way_only_as_far_as_it_must_on_every_date():
    rules = [co.Bounds(0, 0.3), co.Soft(co.Group(["A0"]) >= 0.4, priority=1)]
    record, weights, _ = run(RETURNS, LEAST_CVAR, rules)
    assert weights["A0"].tolist() == pytest.approx([0.3] * 3)
    assert any("2 more dates: A soft limit gave way by 10" in note for note in record.notes)


def test_relaxing_serves_the_hard_limits_and_not_the_soft_ones():
    rules = [co.Bounds(0, 0.6), co.Turnover(0) <= 0.1, co.Soft(co.Group(["A0"]) <= 0, priority=1)]
    _, _, log = run(RETURNS, LEAST_CVAR, rules, initial={"A0": 1}, on_infeasible="relax")
    assert log["turnover"].tolist() == pytest.approx([0.8, 0.1, 0.1])


def test_a_benchmark_series_is_read_no_further_than_each_date():
    series = RETURNS @ np.array([0.4, 0.3, 0.2, 0.1, 0]) + market(160, 6)["A5"] / 10
    later = series.where(series.index <= series.index[119], RETURNS["A4"])
    one, other = (run(RETURNS, co.Minimize(co.TrackingError(x)))[1] for x in (series, later))
    assert one.iloc[:2].equals(other.iloc[:2]) and not np.allclose(one.iloc[2], other.iloc[2])
    alone = co.optimize(RETURNS.iloc[20:120], co.Minimize(co.TrackingError(series.iloc[20:120])))
    assert one.iloc[1].tolist() == pytest.approx(alone.weights.tolist(), abs=1e-6)
