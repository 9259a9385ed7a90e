"""Ratios, calendar years, and whether a difference is more than chance."""

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.backtest import walk_forward
from cvaropt.backtest.out_of_sample import differences as bootstrap
from tests.markets import market, plain_cvar

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(700, 4)


def holding(asset):
    return lambda window: {asset: 1}


def twins(rng, count, strategies):
    """Returns of one law, with fat tails and a volatility that clusters."""
    shocks, variance = rng.standard_t(6, (count, strategies + 1)) / np.sqrt(1.5), 1.0
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.08 * row[0] ** 2 + 0.9 * variance
    return 0.0004 + 0.01 * (shocks[:, :1] + 0.5 * shocks[:, 1:])


def compared(returns):
    figures = {str(k): bootstrap.estimates(r, r, 0, 252, 0.95) for k, r in enumerate(returns.T)}
    return bootstrap.differences(figures, "0", 0)


def test_ratios_years_and_understatement_follow_their_definitions():
    record = walk_forward(RETURNS, "cvar", window=100, rebalance=100, costs=0.002, risk_free=1e-4)
    net, row, forecasts = record.returns["cvar"], record.table.iloc[0], record.forecasts["cvar"]
    a_year = 600 / ((net.index[-1] - record.wealth.index[0]).days / 365.25)
    assert row["sharpe"] == pytest.approx((net.mean() - 1e-4) / net.std() * np.sqrt(a_year))
    assert row["return_to_cvar"] == pytest.approx((net.mean() - 1e-4) / plain_cvar(-net, 0.95))
    scaled = -forecasts["return"] / forecasts["cvar"]
    assert row["understatement"] == pytest.approx(plain_cvar(scaled, 0.95))
    ends = record.wealth["cvar"].resample("YE").last()
    assert list(record.years["cvar"]) == pytest.approx(list(ends / ends.shift(fill_value=1) - 1))


def test_intervals_and_the_verdict_have_their_size(monkeypatch):
    monkeypatch.setattr(bootstrap, "_DRAWS", 299)
    rng = np.random.default_rng(0)
    tables = [compared(twins(rng, 600, 4)) for _ in range(200)]
    rows = pd.concat(tables)
    missed = ((rows["low"] > 0) | (rows["high"] < 0)).groupby("figure").mean()
    assert missed.between(0.015, 0.085).all(), missed
    assert np.mean([(table["p_value"] < 0.05).any() for table in tables]) < 0.06


def test_the_verdict_names_only_clear_differences():
    series = twins(np.random.default_rng(1), 1500, 3) * [1, 1, 0.7]
    returns = pd.DataFrame(series, pd.bdate_range("2010", periods=1500), ["A", "B", "C"])
    strategies = {asset: holding(asset) for asset in returns}
    record = walk_forward(returns, strategies, window=50, rebalance=500)
    assert record.verdict == (
        "Against A, C had clearly lower volatility and CVaR; there is no clear difference in "
        "return or risk for B."
    )
    assert list(record.plot().data[0].y) == pytest.approx(list(record.wealth["A"]), rel=1e-4)
    row, table = record.differences.loc["C", "cvar"], record.table["realised_cvar"]
    assert row["low"] < row["difference"] == pytest.approx(table["C"] - table["A"])
    assert record.against("C").differences.loc[("A", "cvar"), "verdict"] == "worse"
    with pytest.raises(co.InputError, match="baseline"):
        record.against("D")


def test_a_short_a_lone_or_a_ruined_record_gets_no_winner():
    strategies = {"A0": holding("A0"), "A1": holding("A1")}
    short = walk_forward(RETURNS[:60].reset_index(drop=True), strategies, window=40)
    assert "too short" in short.verdict and short.years.empty
    lone = walk_forward(RETURNS[:60], "equal")
    assert lone.differences.empty and "turned 1 into" in lone.verdict
    crash = RETURNS.copy()
    crash.iloc[500, 1] = -1
    assert walk_forward(crash, strategies).verdict == "All wealth was lost by A1."
