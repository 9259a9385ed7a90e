from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvaropt as co

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(scope="module")
def history():
    return pd.read_csv(EXAMPLES / "factors.csv", index_col=0, parse_dates=True)


@pytest.fixture(scope="module")
def book(history):
    return co.instruments.read_book(EXAMPLES / "book.toml").at(history)


def test_a_backtest_draws_its_exceptions_on_their_dates(returns, report):
    series = returns["Durbl"]
    page = report(co.backtest.evaluate(series, 0.05))
    hits = series[series < -0.05]
    assert page.traces("Losses against the forecasts")["Exception"]["x"] == list(
        hits.index.strftime("%Y-%m-%d")
    )
    assert "The forecasts fail: too many exceptions" in page.text
    assert f"above VaR in {len(hits)} of 240 periods, against 2.4 expected" in page.text
    assert page.tables["Tests"].loc["Kupiec", "Result"] == "rejected"


def test_a_backtest_with_no_exceptions(returns, report):
    page = report(co.backtest.evaluate(returns["NoDur"], 0.9, cvar=0.95))
    assert page.traces("Losses against the forecasts")["Exception"]["x"] == []
    assert "The largest exceptions" not in page.tables


def test_compared_methods_lead_with_the_verdict(returns, report):
    comparison = co.backtest.compare(returns["Durbl"], ["historical", "normal"], 0.95)
    page = report(comparison)
    assert comparison.verdict in page.text
    marks = [len(trace["x"]) for trace in page.charts["Exceptions over time"]["data"][1::2]]
    assert marks == list(page.figures("The methods compared", "Exceptions"))
    assert marks == list(comparison.table["exceptions"])


def test_walk_forward_draws_wealth_and_tells_of_dates_without_a_portfolio(returns, report):
    crashed = returns.copy()
    crashed.iloc[237] = -0.9  # no portfolio meets the limit once this is in the window
    strict = co.backtest.Strategy(co.Minimize(co.CVaR()), [co.CVaR() <= 0.1])
    with pytest.warns(co.CvaroptWarning):
        record = co.backtest.walk_forward(
            crashed, {"Equal": "equal", "Strict": strict}, window=236, rebalance=1
        )
    page = report(record)
    wealth = np.cumprod([1, *(1 + crashed.iloc[236:].mean(axis=1))])
    assert page.traces("Wealth")["Equal"]["y"] == pytest.approx(wealth, rel=1e-5)
    falls = 1 - wealth / np.maximum.accumulate(wealth)
    assert page.traces("Drawdown")["Equal"]["y"] == pytest.approx(falls, abs=1e-6)
    assert "Strict got no new portfolio on 2 dates" in page.text
    held = page.tables["Dates with no new portfolio"]
    assert list(held["Date"]) == list(crashed.index[237:239].strftime("%Y-%m-%d"))
    assert list(held["Status"]) == ["infeasible"] * 2


def test_a_book_is_shown_in_money_and_its_parts_add_up(book, history, report):
    risk = co.instruments.book_risk(book.scenarios(history), book, methods=["full"])
    page = report(risk)
    assert f"its average loss is {risk.cvar:,.0f}." in page.text
    for title in ("CVaR by position", "CVaR by factor"):
        parts = page.figures(title, "CVaR")
        assert parts.drop("Total").sum() == pytest.approx(risk.cvar, abs=len(parts))
    assert len(page.tables["All positions"]) == len(book.table) + 1


def test_a_hedge_lists_its_trades(book, history, report):
    hedge = co.hedge(book.scenarios(history), book, premium=20_000)
    page = report(hedge)
    bought = hedge.quantities[hedge.quantities > 0]
    assert page.figures("Trades", "Units").to_dict() == pytest.approx(bought.to_dict(), rel=1e-4)
    assert "from {:,.0f} to {:,.0f}.".format(*hedge.risk["cvar"]) in page.text


def test_stresses_of_weights_are_shown_in_percent_and_money(returns, report):
    page = report(co.instruments.stress(returns, [0.5, 0.25, 0, 0, 0, 0]), value=1e6)
    row = page.tables["Every stress"].loc["Prices down 20%"]
    assert list(row[["Loses most", "Loss", "In money"]]) == ["NoDur: 10.00%", "15.00%", "150,000"]
    assert not any(name.startswith("Enrgy") for name in page.tables["Every stress"].index)
    assert "they move nothing that is held" in page.text


def test_estimates_must_be_comparable(returns, report):
    estimates = [co.risk.estimate(returns["NoDur"], "normal", level) for level in (0.95, 0.99)]
    assert f"no more than {estimates[1].var:.2%}" in report(estimates[1]).text
    with pytest.raises(co.InputError, match="share their confidence"):
        report(estimates)
