"""Weekends, holidays and delistings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvaropt as co
from cvaropt.backtest import walk_forward

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

DAYS = pd.date_range("2021-01-01", periods=400)
MOVES = np.random.default_rng(0).normal(0, 0.01, (400, 3))
PRICES = pd.DataFrame(np.cumprod(1 + MOVES, 0), DAYS, ["US", "JP", "COIN"])
WEEKDAYS = PRICES[DAYS.day_of_week < 5]
STRATEGIES = {"equal": "equal", "cvar": co.Minimize(co.CVaR(0.8))}


def spanning(prices):
    return prices.ffill().pct_change().where(prices.notna())[1:]


def shut(prices, asset, days):
    return prices.assign(**{asset: prices[asset].mask(prices.index.day_of_week.isin(days))})


@pytest.mark.parametrize("first", ["2021-08-31", "2021-08-23"])
def test_a_market_on_holiday_is_valued_at_its_last_price_and_not_sold(first):
    prices = WEEKDAYS.copy()
    prices.loc[first:"2021-08-31", "JP"] = np.nan
    got, right = (
        walk_forward(returns, "equal", window=30, costs=0.002)
        for returns in (spanning(prices), prices.ffill().pct_change()[1:])
    )
    assert got.wealth.equals(right.wealth)
    assert not got.rebalances["equal"]["delisted"].any()


def test_a_delisting_looks_like_a_holiday_until_the_silence_is_too_long():
    prices = WEEKDAYS.copy()
    prices.loc["2021-08-30":, "JP"] = np.nan
    held = walk_forward(spanning(prices), "equal", window=30).weights["equal"]["JP"]
    assert list(held["2021-08":"2021-10"]) == pytest.approx([1 / 3, 0, 0])
    monthly = spanning(prices.asfreq("BME"))
    assert not walk_forward(monthly, "equal", window=3).weights["equal"]["JP"]["2021-08":].any()


@pytest.mark.parametrize("weekend", [(5, 6), (4, 5)])
def test_five_day_assets_beside_a_coin_are_tested_on_their_own_days(weekend):
    mixed = shut(shut(PRICES, "US", weekend), "JP", weekend)["2021-01-04":]
    got, right = (
        walk_forward(spanning(prices), STRATEGIES, window=100) for prices in (mixed, mixed.dropna())
    )
    pd.testing.assert_frame_equal(got.wealth, right.wealth, check_freq=False)
    assert any("compounded into the next working day" in note for note in got.notes)


@settings(max_examples=10)
@given(cut=st.integers(150, 380), gone=st.sampled_from(list(PRICES)))
def test_the_calendar_up_to_a_date_does_not_depend_on_what_follows(cut, gone):
    known = spanning(shut(PRICES, "US", (5, 6)))
    other = known.copy()
    other.loc[other.index[cut] :, gone] = np.nan
    first, second = (walk_forward(r, "equal", window=60, rebalance=9) for r in (known, other))
    today = known.index[cut - 1]
    assert first.weights["equal"][:today].equals(second.weights["equal"][:today])
    assert first.wealth[:today].equals(second.wealth[:today])


def test_returns_that_lose_every_weekends_move_are_refused():
    with pytest.raises(co.InputError, match="'US': no return on any day after a weekend"):
        walk_forward(shut(PRICES, "US", (5, 6)).pct_change(fill_method=None), "equal")


def test_a_fund_priced_weekly_is_left_out_with_the_remedy():
    record = walk_forward(spanning(shut(WEEKDAYS, "JP", (0, 1, 3, 4))), "equal")
    assert not record.weights["equal"]["JP"].any()
    assert any("span" in note and "'JP'" in note for note in record.notes)
