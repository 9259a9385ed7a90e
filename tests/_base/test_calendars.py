import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvaropt as co
from cvaropt._base.calendars import common_periods, locate

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

DAYS = pd.date_range("2019-01-02", "2021-06-16")
COIN = pd.Series(np.cumprod(1 + np.random.default_rng(0).normal(0, 0.01, len(DAYS))), DAYS)
SHARE = COIN[DAYS.day_of_week < 5]


def returns(prices):
    return prices.pct_change().dropna()


MONTHLY = returns(SHARE.resample("ME").last())[:-1]
WEEKLY = returns(SHARE.resample("W-FRI").last())[:-1]


@pytest.mark.parametrize(
    ("one", "other", "count"),
    [
        (returns(SHARE), returns(COIN), len(SHARE) - 1),
        (returns(SHARE["2019-01-04":]), returns(COIN), len(SHARE) - 4),
        (returns(SHARE), returns(COIN["2019-01-06":]), len(SHARE) - 4),
        (returns(SHARE), WEEKLY, len(WEEKLY) - 1),
        (returns(SHARE), returns(SHARE.resample("W").last()), len(WEEKLY) - 1),
        (returns(SHARE), MONTHLY, len(MONTHLY) - 1),
        (returns(SHARE)[:"2021-05-20"], MONTHLY.to_period("M"), len(MONTHLY) - 2),
        (MONTHLY, returns(SHARE.resample("BME").last())[:-1], len(MONTHLY)),
        (MONTHLY, returns(SHARE.resample("QE").last())[:-1], 7),
        (MONTHLY, MONTHLY.drop(MONTHLY.index[5]), len(MONTHLY) - 2),
        (returns(SHARE).drop(SHARE["2020-03":"2020-04"].index), MONTHLY, len(MONTHLY) - 4),
        (returns(SHARE).tz_localize("Asia/Tokyo"), returns(SHARE).to_period("D"), len(SHARE) - 1),
    ],
)
def test_one_price_gives_one_return_on_any_two_calendars(one, other, count):
    for pair in ((one, other), (other, one[::-1])):
        left, right = common_periods(*pair, "benchmark", [])
        np.testing.assert_allclose(left, right, atol=1e-12)
        assert len(left) == count


@settings(max_examples=25, deadline=None, derandomize=True)
@given(*[st.sets(st.integers(0, 59), max_size=6)] * 2)
def test_holidays_on_either_side_leave_no_active_return(closed, closed_too):
    sides = (returns(SHARE[:60].drop(SHARE.index[[*days]])) for days in (closed, closed_too))
    left, right = common_periods(*sides, "benchmark", [])
    # Nothing tells when the first return of either began.
    np.testing.assert_allclose(left[1:], right[1:], atol=1e-12)


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        (WEEKLY, MONTHLY, "end on different dates"),
        (WEEKLY, returns(SHARE.resample("W-WED").last()), "end on different dates"),
        (returns(SHARE), MONTHLY.to_period("M").to_timestamp(), "first day"),
        (WEEKLY[:9], WEEKLY[20:], "no date in common"),
    ],
)
def test_refusals(one, other, words):
    with pytest.raises(co.InputError, match=words):
        common_periods(one, other, "benchmark", [])


def test_changes_in_basis_points_add_up():
    both, notes = pd.DataFrame({"share": returns(SHARE), "rate": 1e4 * SHARE.diff()}).dropna(), []
    weekly, factors = common_periods(WEEKLY, both, "factors", notes)
    np.testing.assert_allclose(factors.share, weekly)
    np.testing.assert_allclose(factors.rate, 1e4 * SHARE[WEEKLY.index].diff()[1:])
    assert "added instead" in notes[-1]


def test_forecasts_are_not_matched_across_frequencies():
    with pytest.raises(co.InputError, match="weekly and var daily"):
        locate(WEEKLY.index, SHARE.index, "var")


def test_the_estimate_says_that_its_period_grew():
    found = co.risk.estimate(returns(SHARE), "normal", benchmark=WEEKLY + 0.01 * np.sin(WEEKLY))
    assert str(found.horizon) == "1 week"
    assert "compounded onto" in found.notes[0]


def test_an_unlabelled_benchmark_stays_with_its_row():
    table = pd.DataFrame({"A": returns(SHARE), "M": returns(SHARE).abs()})
    expected = co.risk.estimate(table.A - table.M, "normal", volatility="ewma").var
    back = table[::-1].rename_axis("Date").reset_index()
    for benchmark in (back.M, back.M.to_numpy(), pl.Series(back.M.to_numpy())):
        found = co.risk.estimate(
            back[["Date", "A"]], "normal", volatility="ewma", benchmark=benchmark
        )
        assert found.var == pytest.approx(expected)


def test_eastern_midnights_told_in_utc_are_not_matched_a_day_early():
    in_utc = SHARE.tz_localize("Europe/Berlin").tz_convert("UTC")
    with pytest.raises(co.InputError, match="late on Sunday to Thursday in UTC"):
        co.risk.estimate(SHARE, "normal", benchmark=in_utc)
