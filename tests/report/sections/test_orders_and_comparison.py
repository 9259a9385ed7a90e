import numpy as np
import pandas as pd
import pytest

import cvaropt as co

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
ROUNDED = {"abs": 5.1e-5}


@pytest.fixture(scope="module")
def result(returns):
    return co.optimize(returns, co.Minimize(co.CVaR()), [co.Bounds(0, 0.4)])


@pytest.fixture(scope="module")
def prices(returns):
    return pd.Series([31.25, 12.5, 80, 45, 7.75, 150], returns.columns)


def test_a_mandates_orders_add_up_and_cash_is_not_called_a_trade(returns, prices, report):
    held = pd.Series(1_000.0, returns.columns)
    mandate = co.Mandate.from_dict(
        {
            "cash": {"max": "1%"},
            "holdings": {"quantities": held.to_dict(), "cash": 200_000, "lot_size": 10},
            "costs": {"buy": "10bp", "sell": "10bp", "holding_period": 12},
        }
    )
    result = mandate.optimize(returns, prices=prices)
    page = report(result, trades=mandate.trade_list(result, prices), title="Growth & income")
    value = held @ prices + 200_000
    assert page.text.startswith("Growth & income")
    assert f"Portfolio value {value:,.0f}" in page.text
    sold = (held * prices / value - result.weights.drop("Cash")).clip(lower=0).sum()
    assert f"selling {sold:.2%}" in page.text

    signs = page.tables["The orders"]["Order"].map({"Buy": 1, "Sell": -1})
    units = (signs * page.figures("The orders", "Units")).reindex(held.index, fill_value=0)
    amounts = page.figures("The orders", "Amount")
    assert list(amounts) == pytest.approx(list((units * prices)[amounts.index]), abs=0.51)
    fees = 0.001 * units.abs() @ prices
    cash = 200_000 - units @ prices - fees
    assert f"Fees are {fees:,.0f}, and {cash:,.0f} is left in cash." in page.text
    losses = -returns @ ((held + units) * prices / value)
    after = page.figures("What rounding to lots does", "CVaR at 95%")["After the orders"]
    assert after == pytest.approx(losses.nlargest(12).mean(), **ROUNDED)


def test_a_limit_that_lots_break_heads_the_page(returns, prices, report):
    floor = round(returns.mean().max() - 1e-4, 4)
    result = co.optimize(returns, co.Minimize(co.CVaR()), [co.ExpectedReturn() >= floor])
    trades = co.trade_list(result, prices, cash=10_000, lot_size=100)
    page = report(result, trades=trades)
    assert f"the portfolio breaks “Expected return at least {floor:.2%}”" in page.text
    missed = page.tables["Limits that rounding breaks"]["Missed by"].item().removesuffix(" pt")
    assert float(missed) == pytest.approx(100 * (floor - returns.mean() @ trades.weights), rel=0.05)


def test_the_three_portfolios_are_compared_unless_asked_not_to(returns, report):
    few = returns.iloc[:60, :3]
    result = co.optimize(few, co.Minimize(co.CVaR()))
    page = report(result, comparison=None)
    title = "CVaR, Markowitz and VaR side by side"
    assert list(page.tables[title]) == ["CVaR", "Markowitz", "VaR-constrained"]
    for name in page.tables[title]:
        weights = page.figures("What each holds", name).reindex(few.columns, fill_value=0)
        losses = np.sort(-few @ weights)
        figures = {"VaR at 95%": losses[-4], "CVaR at 95%": losses[-3:].mean()}
        figures |= {"Worst loss": losses[-1], "Volatility": losses.std()}
        shown = {column: page.figures(title, name)[column] for column in figures}
        assert shown == pytest.approx(figures, abs=1e-4)
    assert title not in report(result, comparison=False).tables


def test_parts_of_another_portfolio_are_refused(result, returns, prices, tmp_path):
    other = co.optimize(returns, co.Minimize(co.CVaR(0.9)))
    own = co.trade_list(result, prices, cash=1e6)
    for given, options, message in (
        (result, {"trades": co.trade_list(other, prices, cash=1e6)}, "another portfolio"),
        (result, {"trades": own, "value": 2e6}, "worth 1,000,000.00"),
        (result, {"trades": own.table}, "what trade_list returned"),
        (result, {"comparison": co.compare(other, var_method="normal")}, "another problem"),
        (result, {"comparison": "yes"}, "what cvaropt.compare returned"),
        (own, {}, "this as trades="),
    ):
        with pytest.raises(co.InputError, match=message):
            co.report.write(given, tmp_path / "r.html", **options)
    assert not list(tmp_path.iterdir())


def test_limits_and_aims_read_as_words_and_keep_users_names(returns):
    rules = [
        co.Bounds(0, 0.9),
        co.Group(["NoDur"], name="Food <= 1") <= 0.8,
        co.CVaR(0.99) <= 0.5,
        co.CVaR() + co.Volatility() <= 1,
    ]
    result = co.optimize(returns, co.MaximizeRatio(co.CVaR()), rules)
    assert result.aim == "the highest ratio of return to 95% CVaR"
    assert list(result.labels.values()) == [
        "Lower bound on each weight",
        "Upper bound on each weight",
        "Group Food <= 1 at most 80.00%",
        "99% CVaR at most 50.00%",
        "95% CVaR plus volatility at most 100.00%",
        "Weights total 100%",
    ]
