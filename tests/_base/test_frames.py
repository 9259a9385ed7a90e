import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cvaropt as co
from cvaropt._base.dates import as_dates, wall_clock
from cvaropt._base.frames import as_pandas

DAYS = pd.bdate_range("2021-03-01", periods=20)
TABLE = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (20, 2)), DAYS, ["A", "B"])
LAYOUTS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%b %d, %Y"]
LAYOUTS += ["%m/%d/%Y 16:00", "%a, %d %b %Y", "%d. März %Y", "%Y年%m月%d日"]


@pytest.mark.parametrize(
    "labels",
    [
        *(DAYS.strftime(layout) for layout in LAYOUTS),
        DAYS.tz_localize("America/New_York").astype(str),  # across the change to summer time
        pd.Index(DAYS.date),
        pd.Index(DAYS.to_period("D"), dtype=object),
        pd.CategoricalIndex(DAYS.astype(str)),
        DAYS.strftime("%Y%m%d").astype(int).rename("date"),
        DAYS.strftime("%Y%m%d").astype(int),
        pd.Index(DAYS.as_unit("s").asi8, name="timestamp"),
    ],
)
def test_dates_however_written(labels):
    assert list(wall_clock(as_dates(labels))) == list(DAYS)


def test_day_and_month_are_told_apart_by_their_spacing():
    months = pd.date_range("2020", periods=24, freq="MS")
    for layout in ("%d/%m/%Y", "%m/%d/%Y"):
        assert list(as_dates(months.strftime(layout))) == list(months)


@pytest.mark.parametrize("labels", [["crash", "rally"], ["s-1", "s-2"], ["May", "June"], [2001, 2]])
def test_other_labels_are_left_alone(labels):
    index = pd.Index(labels)
    assert as_dates(index) is index


def test_an_asset_named_like_a_date_is_an_asset():
    assert list(co.ScenarioSet(TABLE.set_axis(["TIME", "DATE"], axis=1)).assets) == ["TIME", "DATE"]


def test_dates_as_whole_numbers_are_no_asset_under_any_heading():
    table = TABLE.assign(päivä=DAYS.strftime("%Y%m%d").astype(int)).reset_index(drop=True)
    assert as_pandas(table).to_dict() == TABLE.to_dict()


def test_factors_may_have_two_levels_or_come_as_a_mapping():
    market = TABLE["A"] / 2
    for factors in (
        pd.concat({("Close", "M"): market}, axis=1),
        {"Date": DAYS[::-1], "M": market.to_numpy()[::-1]},
    ):
        betas = co.risk.factor_risk(TABLE, [0.5, 0.5], factors=factors).betas
        assert betas.loc["A", "M"] == pytest.approx(2)


def test_a_matrix_in_order_is_not_copied_nor_the_table_changed():
    table = TABLE.set_axis(DAYS.astype(str))
    scenarios = co.ScenarioSet(table)
    assert np.shares_memory(scenarios._matrix, table.to_numpy())
    assert scenarios.ordered
    assert table.index[0] == "2021-03-01"


def test_probabilities_stay_with_their_rows():
    chances = np.arange(1, 21) / 210
    back = TABLE[::-1].reset_index()
    labelled = pd.Series(chances, DAYS.astype(str))
    for given in (
        chances[::-1],
        pd.Series(chances[::-1]),
        pl.Series(chances[::-1].copy()),
        labelled,
    ):
        scenarios = co.ScenarioSet(back, given)
        np.testing.assert_allclose(scenarios.probabilities, chances)
        np.testing.assert_array_equal(scenarios.returns, TABLE)


def test_polars_zones_decimals_and_lazy_frames():
    close = pl.Series([datetime.datetime(2021, 3, 1, 23)]).dt.replace_time_zone("America/New_York")
    table = as_pandas(pl.LazyFrame({"when": close, "A": [Decimal("0.25")]}))
    assert str(table.index[0]) == "2021-03-01 23:00:00-05:00"
    assert table.to_dict("list") == {"A": [0.25]}


def test_only_the_closes_of_a_full_download_are_assets():
    scenarios = co.ScenarioSet(pd.concat({"Close": TABLE, "Volume": 9 * TABLE}, axis=1))
    np.testing.assert_array_equal(scenarios.returns, TABLE)
    assert "only Close" in scenarios.notes[0]


def test_two_columns_of_dates_are_refused():
    with pytest.raises(co.InputError, match="'index' and 'paid'"):
        co.ScenarioSet(TABLE.reset_index().assign(paid=DAYS))


def test_a_history_is_no_set_of_weights():
    with pytest.raises(co.InputError, match="benchmark: .* a series by date"):
        co.risk.var(TABLE, [0.5, 0.5], benchmark=TABLE.A)


STACKED = TABLE[["B", "A"]].iloc[::-1].rename_axis(index="date", columns="ticker").stack()
LONG = STACKED.rename("ret").reset_index()


@pytest.mark.parametrize(
    "table",
    [
        STACKED,
        STACKED.swaplevel().rename_axis([None, None]),
        STACKED.to_frame("ret"),
        LONG,
        LONG.rename(columns={"ticker": "name"}).astype({"date": str}),
        pl.from_pandas(LONG),
    ],
)
@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
def test_a_row_for_each_date_and_asset_is_not_one_asset(table):
    worst = -np.sort(TABLE @ [0.7, 0.3])[:2].mean()
    assert co.risk.cvar(table, {"A": 0.7, "B": 0.3}, 0.9) == pytest.approx(worst)
    with pytest.raises(co.InputError, match="one series"):
        co.risk.estimate(table)


def test_numbered_assets_are_unstacked_but_not_numbered_paths():
    numbered = LONG.assign(ticker=LONG["ticker"].map({"A": 101, "B": 102}))
    assert list(as_pandas(numbered.rename(columns={"ticker": "permno"}))) == [102, 101]
    paths = numbered.rename(columns={"ticker": "path"}).set_index(["date", "path"])
    assert as_pandas(paths).shape == (40, 1)
    with pytest.raises(co.InputError, match="Keep one column of figures"):
        as_pandas(numbered.assign(price=50.0))
