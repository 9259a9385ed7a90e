import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.data import BaseCurrency

DATES = pd.to_datetime(["2024-01-31", "2024-02-29", "2024-03-28"]).rename("Date")
PRICES = pd.DataFrame(
    {"SPY": [100, 110, 99.0], "VOD": [200, 200, 220.0], "SAP": [5, 6, 6.0]}, DATES
)
DOLLARS = np.array([1.25, 1.10, 1.20])  # for a euro
CODES = {"SPY": "USD", "VOD": "GBp", "SAP": "EUR"}
RATES = pd.DataFrame({"EURUSD": DOLLARS, "GBPUSD": [1.5, 1.21, 1.5]}, DATES)
# A pound is 1.20, 1.10 and 1.25 euros.
IN_EUROS = pd.DataFrame(
    {"SPY": [80, 100, 82.5], "VOD": [2.4, 2.2, 2.75], "SAP": [5, 6, 6.0]}, DATES
)


def test_prices_and_returns_by_a_cross_rate_and_from_pence(write, same):
    euros = BaseCurrency("EUR", CODES, write(RATES.to_csv(), "fx.csv"))
    prices, local = write(PRICES.to_csv()), PRICES.pct_change().iloc[1:]
    same(co.read_prices(prices, currency=euros), IN_EUROS)
    same(euros.prices(euros.prices(PRICES)), IN_EUROS)
    for returns in (
        co.read_returns(prices, currency=euros),
        co.read_returns(write(local.to_csv(), "r.csv"), currency=euros, kind="returns"),
        euros.returns(local[::-1]),
    ):
        same(returns, IN_EUROS.pct_change().iloc[1:])
        assert returns.attrs["currency"] == "EUR"
        assert returns.attrs["rates"] == pytest.approx({"EUR": 1, "USD": 1 / 1.2, "GBP": 1.25})


@pytest.mark.parametrize(
    ("heading", "power", "quotes"),
    [
        *((h, 1, None) for h in ["EURUSD=X", "EUR/USD", "eurusd", "DEXUSEU", "USD per EUR"]),
        *((h, 1, None) for h in ["EURUSD Curncy", "EXR.D.USD.EUR.SP00.A", "EUR_USD Historical"]),
        *((h, -1, None) for h in ["USDEUR", "EUR=X", "USD in EUR", "EUR_per_USD"]),
        ("USD", 1, "per EUR"),
        ("USD", -1, "in EUR"),
        ("Rate of the day", 1, "USD per EUR"),
        ("USD/EUR", -1, {"USD/EUR": "USDEUR"}),
    ],
)
def test_the_direction_of_a_quote(heading, power, quotes):
    euros = BaseCurrency(
        "EUR", "USD", pd.Series(DOLLARS**power, DATES, name=heading), quotes=quotes
    )
    np.testing.assert_allclose(euros.prices(PRICES)["SPY"], IN_EUROS["SPY"])


def test_the_central_banks_file_is_known_by_its_pegs(write):
    table = pd.DataFrame({"USD": DOLLARS, "CYP": "N/A", "DKK": 7.46, "JPY": DOLLARS * 150}, DATES)
    yen = BaseCurrency("JPY", "USD", write(table[::-1].to_csv()))
    np.testing.assert_allclose(yen.prices(PRICES), 150 * PRICES)


def test_a_hedge_is_a_forward_sale_of_the_opening_value(write):
    interest = {"USD": 0.05, "EUR": 0.02}
    euros = BaseCurrency("EUR", CODES, RATES, hedge={"USD": 0.5}, interest=interest)
    got = co.read_returns(write(PRICES.to_csv()), currency=euros).iloc[0]
    forward = 0.8 * (1.02 / 1.05) ** (29 / 365)
    wealth = 110 / 1.10 + 50 * (forward - 1 / 1.10)  # 50 of 100 dollars were sold forward
    assert got["SPY"] == pytest.approx(wealth / 80 - 1)
    assert got["VOD"] == pytest.approx(2.2 / 2.4 - 1)
    with pytest.warns(co.CvaroptWarning, match="cost nothing"):
        still = BaseCurrency("EUR", CODES, RATES, hedge=1).returns(PRICES.iloc[1:] * 0)
    np.testing.assert_allclose(still, 0, atol=1e-15)


@pytest.mark.filterwarnings("ignore:.*(gap|Dropped)")
@pytest.mark.parametrize("missing", ["drop", "span", "keep"])
def test_gaps_and_another_calendar_agree_with_converting_the_prices(missing, write):
    days = pd.bdate_range("2024-01-01", periods=30, name="Date")
    walks = np.exp(np.random.default_rng(0).normal(0, 0.01, (30, 3)).cumsum(axis=0))
    prices = pd.DataFrame(50 * walks[:, :2], days, ["A", "B"])
    prices.iloc[[0, 7, 8], 0] = np.nan
    rates = pd.Series(walks[:, 2], days, name="USDEUR").drop(days[[12, 20]])
    by_hand = prices.mul(rates.reindex(days).ffill(), axis=0)
    euros = BaseCurrency("EUR", "USD", rates)
    got = co.read_returns(write(prices.to_csv()), missing=missing, currency=euros)
    pd.testing.assert_frame_equal(got, co.read_returns(write(by_hand.to_csv()), missing=missing))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rates": RATES.set_axis(["USD", "GBP"], axis=1)}, "which way round 'USD' and 'GBP'"),
        ({"rates": RATES.rename(columns={"EURUSD": "USD/EUR"})}, "which way round 'USD/EUR'"),
        ({"rates": RATES[["EURUSD"]]}, "no rate from GBP to EUR"),
        ({"rates": RATES.iloc[1:]}, "no rate for 2024-01-31"),
        ({"rates": RATES * [0, 1]}, "is no rate"),
        ({"currencies": "JPY", "rates": RATES.assign(USDJPY=0.007)}, "other way round"),
        ({"currencies": {"SPY": "USD"}}, "No currency is given for 'VOD' and 'SAP'"),
        ({"currencies": {"SPYY": "USD", "*": "EUR"}}, "Did you mean 'SPY'"),
        ({"currencies": "gbp"}, "GBP for pounds"),
        ({"hedge": 50}, "between 0% and 100%"),
        ({"hedge": {"UDS": 1}}, "'UDS' is no asset or currency"),
        ({"hedge": 1, "interest": {"USD": 0.04}}, "the rate of EUR"),
    ],
)
def test_refusals(arguments, message, write):
    with pytest.raises(co.InputError, match=message):
        euros = BaseCurrency("EUR", **{"currencies": CODES, "rates": RATES} | arguments)
        co.read_returns(write(PRICES.to_csv()), currency=euros)


def test_monthly_rates_do_not_serve_daily_prices():
    prices = pd.DataFrame({"A": 1.0}, pd.bdate_range("2024-02-01", "2024-02-29"))
    with pytest.raises(co.InputError, match="less often than the prices"):
        BaseCurrency("EUR", "USD", RATES).prices(prices)


def test_currencies_from_a_file_and_from_headings(write):
    listed = write("Ticker,Name,Currency\nSPY,Index,USD\nSAP,Software,EUR\n", "c.csv")
    got = BaseCurrency("EUR", listed, RATES).prices(PRICES.rename(columns={"VOD": "VOD (GBp)"}))
    np.testing.assert_allclose(got, IN_EUROS)
    with pytest.warns(co.CvaroptWarning, match="London quotes most shares in pence"):
        BaseCurrency("EUR", "GBP", RATES).prices(PRICES.rename(columns={"VOD": "VOD.L"}))


def test_values_in_several_currencies_become_weights(write):
    path = write("Symbol,Currency,Quantity,Price,Value\nSPY,USD,6,100,600\nSAP,EUR,100,5,500\n")
    with pytest.raises(co.InputError, match="USD and EUR.*--fx"):
        co.data.read_weights(path)
    rates = BaseCurrency("EUR", CODES, RATES).prices(PRICES).attrs["rates"]
    with pytest.warns(co.CvaroptWarning, match="share of the total, 1,000.00"):
        assert list(co.data.read_weights(path, rates=rates)) == pytest.approx([0.5, 0.5])
