"""Written mandates in walk-forward tests and sweeps."""

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.backtest import Strategy, sweep, walk_forward
from tests.markets import least_cvar, market, plain_cvar

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(200, 5)
GAPPY = RETURNS.copy()
GAPPY.iloc[:30, 0] = GAPPY.iloc[150:, 1] = np.nan
EVERY_20 = {"window": 100, "rebalance": 20}
COSTS = {"buy": "10bp", "sell": "10bp", "holding_period": 20}
# Each reads the data, so it has to be worked out afresh on each date.
LEARNING = [
    {"view": {"mean": "A2", "equals": "-0.3%"}},
    {"objective": {"measure": "worst-case-cvar", "scenarios": ["normal"], "size": 200}},
    {"objective": {"measure": "cdar"}, "cash": {"max": 0.1, "rate": "1bp"}},
    {"benchmark": "equal", "black_litterman": {}, "objective": {"goal": "max-ratio"}},
]


def test_a_mandate_matches_a_plain_loop_over_optimize():
    mandate = co.Mandate.from_dict(
        {
            "weights": {"max": 0.6, "assets": {"A1": {"min": 0.02}}},
            "groups": {"G": {"assets": ["A0", "A2"], "min": 0.3}},
            "limit": {"measure": "turnover", "max": 0.05},
            "costs": COSTS,
        }
    )
    book, wealth, expected = pd.Series(0.2, RETURNS.columns), [1.0], []
    record = walk_forward(RETURNS, mandate, initial=book, **EVERY_20)
    for today in range(100, 200, 20):
        target = co.optimize(
            RETURNS[today - 100 : today],
            co.Minimize(co.CVaR()),
            [
                co.Bounds([0, 0.02, 0, 0, 0], 0.6),
                co.Group(["A0", "A2"]) >= 0.3,
                co.Turnover(book) <= 0.05,
            ],
            costs=co.TradingCosts(book, buy=0.001, sell=0.001, holding_period=20),
        ).weights
        expected.append(target)
        money = target * wealth[-1] * (1 - 0.001 * (target - book).abs().sum())
        for _, day in RETURNS[today : today + 20].iterrows():
            money = money * (1 + day)
            wealth.append(money.sum())
        book = money / money.sum()
    assert record.weights["mandate"].to_numpy() == pytest.approx(np.array(expected), abs=1e-8)
    assert list(record.wealth["mandate"]) == pytest.approx(wealth)


@pytest.mark.parametrize("table", LEARNING)
def test_each_date_reads_the_mandate_on_its_own_past_and_listed_assets(table):
    mandate, generator = co.Mandate.from_dict(table), co.scenarios.Historical(window=90)
    record = walk_forward(GAPPY, Strategy(mandate, generator=generator), window=100, rebalance=40)
    for date, held in record.weights["mandate"].iterrows():
        past = GAPPY[:date][-100:].dropna(axis=1)
        alone = mandate.optimize(generator.generate(past), history=past, universe=GAPPY.columns)
        expected = alone.weights.reindex(held.index, fill_value=0)
        assert held.to_dict() == pytest.approx(expected.to_dict(), abs=1e-6)
        assert record.rebalances["mandate"].loc[date, "cvar"] == pytest.approx(alone.cvar)


def test_a_stress_recipe_sees_nothing_of_the_future():
    recipe = {"format": "cvaropt-stress/1", "replay": [{"name": "worst", "periods": 3}]}
    mandate = co.Mandate.from_dict({"objective": {"measure": "stress-loss", "recipe": recipe}})
    crash = RETURNS.copy()
    crash.iloc[140] = [-0.1, -0.5, 0, -0.2, -0.3]
    calm, shaken = (
        walk_forward(r, mandate, **EVERY_20).weights["mandate"] for r in (RETURNS, crash)
    )
    assert calm[:3].equals(shaken[:3]) and not calm.equals(shaken)


def test_todays_holdings_are_not_the_first_book_and_hindsight_is_pointed_out():
    table = {"name": "Fund", "objective": {"confidence": 0.9}, **LEARNING[0]}
    held = co.Mandate.from_dict(table | {"holdings": {"quantities": {"A0": 10}}})
    record = walk_forward(RETURNS, held, **EVERY_20)
    assert record.rebalances["Fund"]["turnover"].iloc[0] == pytest.approx(1)
    assert record.confidence == 0.9
    assert "holdings are today's" in record.notes[0] and "hindsight" in record.notes[1]


def test_a_mandates_own_costs_are_charged_before_any_others():
    others = co.TradingCosts(0, buy=0.03, sell=0.03, holding_period=1)
    strategies = {"own": co.Mandate.from_dict({"costs": COSTS}), "none": co.Mandate.from_dict({})}
    record = walk_forward(RETURNS, strategies, costs=others, **EVERY_20)
    first = [log["cost"].iloc[0] for log in record.rebalances.values()]
    assert first == pytest.approx([0.001, 0.03])


def test_a_floor_on_what_is_not_listed_stops_a_mandate_and_is_left_out_of_constraints():
    strategies = {
        "written": co.Mandate.from_dict({"groups": {"G": {"assets": ["A1"], "min": 0.3}}}),
        "coded": Strategy(co.Minimize(co.CVaR()), [co.Group("A1") >= 0.3]),
    }
    record = walk_forward(GAPPY, strategies, **EVERY_20)
    assert list(record.table["held"]) == [2, 0]
    assert any(note.startswith("coded") and "left out" in note for note in record.notes)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"groups": {"G": {"assets": ["A9"]}}}, "'A9'"),
        ({"view": {"mean": "A9", "equals": 0}}, "No date has a portfolio.*'A9'"),
    ],
)
def test_a_mandate_that_does_not_suit_the_returns_is_refused(table, words):
    with pytest.raises(co.InputError, match=words):
        walk_forward(RETURNS, co.Mandate.from_dict(table), **EVERY_20)


def test_a_mandate_is_swept_over_generators_and_added_limits():
    mandate = co.Mandate.from_dict({"objective": {"confidence": 0.9}})

    def build(window, cap):
        generator = co.scenarios.Historical(window=window)
        return Strategy(mandate, [co.Bounds(0, cap)], generator=generator)

    table = sweep(RETURNS, build, {"window": [100, 200], "cap": [0.25, 1]})
    for row in table.itertuples():
        past = RETURNS[-row.window :]
        losses = -past @ np.array(row[-5:])
        assert plain_cvar(losses, 0.9) == pytest.approx(least_cvar(past, 0.9, upper=row.cap))


def test_a_checkpoint_tells_a_lifted_bound_from_an_unstated_one(tmp_path):
    def floor(own):
        def build(_):
            return co.Mandate.from_dict({"weights": {"min": 0.19, "assets": {"A0": own}}})

        table = sweep(RETURNS * [9, 1, 1, 1, 1], build, {"_": [0]}, checkpoint=tmp_path / "cells")
        return table["weight_A0"].item()

    assert floor({}) == pytest.approx(0.19) == floor({})
    assert floor({"min": "none"}) < 0.1
    assert len((tmp_path / "cells").read_text().splitlines()) == 3


def test_a_years_assumptions_are_not_judged_by_a_days_returns(tmp_path):
    rows = "".join(f"{asset},6%,15%\n" for asset in RETURNS)
    (tmp_path / "cma.csv").write_text(f"Asset,Expected return,Volatility\n{rows}")
    (tmp_path / "m.toml").write_text('format = "cvaropt-mandate/1"\nassumptions = "cma.csv"\n')
    with pytest.raises(co.InputError, match="State the horizon in the mandate"):
        walk_forward(RETURNS, co.Mandate.load(tmp_path / "m.toml"), window=150, rebalance=50)
