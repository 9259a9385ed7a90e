"""Two-level columns and other libraries' tables give what plain pandas gives, at every step."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cvaropt as co
from tests.markets import market

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

PLAIN = market(120, 4)
NAMES = list(PLAIN.columns)
HELD = dict(zip(NAMES, [0.4, 0.3, 0.2, 0.1], strict=True))
PRICES = pd.DataFrame([[9.0, 21, 30, 44], [10, 20, 30, 40]], PLAIN.index[-2:], NAMES)


def two_levels(table):
    return table.set_axis(pd.MultiIndex.from_product([["Close"], NAMES]), axis=1)


def polars(table):
    return pl.DataFrame({"Date": list(table.index.date), **{n: table[n].to_numpy() for n in NAMES}})


def solve(returns, held, cash):
    rules = [co.Bounds(0, 0.35, assets=["A1"]), co.Group(["A0", "A2"]) <= 0.6]
    rules += [co.Turnover(held) <= 0.5, *[co.Cash(0.02, 0.05)] * cash]
    costs = co.TradingCosts(held, buy=0.001, sell=0.001, holding_period=20)
    return co.optimize(returns, co.Minimize(co.CVaR()), rules, costs=costs)


@pytest.mark.parametrize("cash", [False, True])
@pytest.mark.parametrize("dress", [two_levels, polars])
def test_every_step_takes_the_table(dress, cash, tmp_path):
    held = pl.DataFrame({"asset": NAMES, "weight": list(HELD.values())})
    expected, found = solve(PLAIN, HELD, cash), solve(dress(PLAIN), held, cash)
    np.testing.assert_allclose(found.weights, expected.weights, atol=1e-12)
    np.testing.assert_allclose(found.rounded_weights(2), expected.rounded_weights(2))
    assert repr(found) == repr(expected)
    found.save(tmp_path / "result.json")
    assert list(co.load_result(tmp_path / "result.json").weights.index)[:4] == NAMES
    units = {"A0": 400, "A1": 150, "A2": 67, "A3": 25}
    orders = co.trade_list(expected, PRICES, holdings=units).table["trade"].tolist()
    for prices in (dress(PRICES), PRICES.iloc[-1].to_dict()):
        assert co.trade_list(found, prices, holdings=units).table["trade"].tolist() == orders
    assert len(co.resample(found, draws=2).table) == len(found.weights)
    assert len(co.compare(found, var_method="normal").weights) == 3
    front = co.frontier(dress(PLAIN), co.CVaR(), points=2)
    assert front.to_dict()["assets"] == NAMES


@pytest.mark.parametrize("dress", [two_levels, polars])
def test_a_mandate_names_the_assets_plainly(dress):
    keys = {
        "weights": {"assets": {"A1": {"max": 0.2}}},
        "groups": {"G": {"assets": ["A0", "A2"], "max": 0.5}},
        "holdings": {"quantities": {"A0": 400, "A1": 150}, "lot_size": {"A2": 10}},
        "limit": {"measure": "turnover", "max": "120%"},
    }
    mandate = co.Mandate.from_dict(keys)
    orders = [
        mandate.trade_list(mandate.optimize(returns, prices=prices), prices).table["trade"].tolist()
        for returns, prices in ((PLAIN, PRICES), (dress(PLAIN), dress(PRICES)))
    ]
    assert orders[0] == orders[1]
