from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvaropt as co
from cvaropt.backtest import Strategy, walk_forward
from cvaropt.formulation.forms import Kinked
from cvaropt.formulation.terms.costs import Cost
from tests.markets import least_cvar, market, plain_cvar, plain_var

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(200, 5)
LEAST_CVAR = co.Minimize(co.CVaR(0.9))
EVERY_20 = {"window": 100, "rebalance": 20}


def with_listings():
    """A0 lists at row 30, so it has a window from row 130; A1 has no return from row 150."""
    returns = RETURNS.copy()
    returns.iloc[:30, 0] = returns.iloc[150:, 1] = np.nan
    return returns


def only(tables):
    (table,) = tables.values()
    return table


def in_money(returns, targets, buy=0.0, sell=0.0, interest=0.0):
    """Keep the accounts position by position, a day at a time."""
    positions, idle, wealth, turnover = np.zeros(targets.shape[1]), 1.0, [], []
    risky = targets.columns != "Cash"
    returns = returns.assign(Cash=interest)[targets.columns].fillna(0)
    for date, row in returns.loc[targets.index[0] :].iterrows():
        positions = positions * (1 + row.to_numpy())
        wealth.append(total := positions.sum() + idle)
        if date in targets.index:
            target = targets.loc[date].to_numpy()
            trades = (target * total - positions)[risky]
            turnover.append(np.abs(trades).sum() / total)
            total -= buy * trades[trades > 0].sum() - sell * trades[trades < 0].sum()
            positions, idle = target * total, total * (1 - target.sum())
    return np.array(wealth), np.array(turnover)


def test_a_worked_example_of_drift_and_costs():
    returns = pd.DataFrame({"A": [0, 0, 1.0, 0, -0.5], "B": [0, 0, 0, 0.5, 0]})
    result = walk_forward(returns, "equal", window=2, rebalance=2, costs=0.01)
    # 0.99 is invested; it drifts to 4/7 and 3/7, and going back to halves trades 1/7.
    last = 0.99 * 1.75 * (1 - 0.01 / 7) * 0.75
    assert list(result.wealth["equal"]) == pytest.approx([1, 1.485, 1.7325, last])
    assert list(result.forecasts["equal"]["return"]) == pytest.approx([0.5, 1 / 6, -0.25])
    row = result.table.loc["equal"]
    assert row["turnover"] == pytest.approx(1 / 7)
    assert row["max_drawdown"] == result.drawdown["equal"].max() == pytest.approx(1 - last / 1.7325)
    assert row["costs"] == pytest.approx(1 - last / (1.75 * 0.75))
    assert (1 + result.returns["equal"]).prod() == pytest.approx(last)


@pytest.mark.parametrize("expanding", [False, True])
def test_each_date_has_the_optimum_of_its_own_window(expanding):
    result = walk_forward(RETURNS, LEAST_CVAR, [co.Bounds(0, 0.4)], window=100, expanding=expanding)
    weights, log = only(result.weights), only(result.rebalances)
    month_ends = RETURNS.index[99:].to_series().resample("ME").last()[:-1]
    assert list(weights.index) == list(month_ends)
    for date, held in weights.iterrows():
        past = RETURNS.loc[:date].iloc[0 if expanding else -100 :]
        best = least_cvar(past, 0.9, upper=0.4)
        assert plain_cvar(-past @ held, 0.9) == pytest.approx(best) == log.loc[date, "cvar"]
        assert log.loc[date, "periods"] == len(past)


def test_the_table_follows_from_wealth_and_forecasts():
    result = walk_forward(RETURNS, LEAST_CVAR, **EVERY_20)
    row, wealth = result.table.iloc[0], result.wealth.iloc[:, 0]
    losses = -wealth.pct_change().dropna()
    forecasts = only(result.rebalances)[["var", "cvar"]].reindex(wealth.index).ffill().shift()[1:]
    assert row["realised_cvar"] == pytest.approx(plain_cvar(losses, 0.9))
    assert row["realised_var"] == pytest.approx(plain_var(losses, 0.9))
    assert row["forecast_cvar"] == pytest.approx(forecasts["cvar"].mean())
    assert row["exception_rate"] == (losses > forecasts["var"]).mean()
    years = 140 / 365.25  # a hundred weekdays
    assert (1 + row["annual_return"]) ** years == pytest.approx(wealth.iloc[-1])
    assert row["annual_volatility"] == pytest.approx(losses.std() * np.sqrt(100 / years))


@pytest.mark.parametrize(
    "rules",
    [
        [co.Turnover(0) <= 0.1],
        [co.Cash(0.1, 0.3, rate=0.001)],
        [co.Budget(0), co.Bounds(-0.5, 0.5), co.Group("A2") >= 0.3],
    ],
)
def test_wealth_and_turnover_match_accounts_kept_in_money(rules):
    returns, costs = with_listings(), co.TradingCosts(0, buy=0.002, sell=0.004, holding_period=20)
    result = walk_forward(returns, LEAST_CVAR, rules, costs=costs, **EVERY_20)
    wealth, turnover = in_money(returns, only(result.weights), 0.002, 0.004, interest=0.001)
    assert result.wealth.iloc[:, 0].to_numpy() == pytest.approx(wealth, rel=1e-12)
    assert only(result.rebalances)["turnover"].to_numpy() == pytest.approx(turnover)
    assert result.table["held"].item() == 0


def test_a_recurring_cost_is_charged_each_period_on_the_drifting_weights():
    @dataclass(frozen=True)
    class Fee(Cost):
        def forms(self, market):
            rates = 0.001 * (market.assets == "A0")
            return Kinked(0 * rates, rates, rates)

    record = walk_forward(RETURNS, "equal", costs=Fee(), **EVERY_20)
    free, wealth = walk_forward(RETURNS, "equal", **EVERY_20), 1.0
    for row, (_, returns) in enumerate(RETURNS[100:].iterrows()):
        if row % 20 == 0:
            weights = pd.Series(0.2, RETURNS.columns)
        wealth *= 1 + weights @ returns - 0.001 * weights["A0"]
        weights = weights * (1 + returns) / (1 + weights @ returns)
    assert record.wealth["equal"].iloc[-1] == pytest.approx(wealth, rel=1e-12)
    assert record.table["costs"].item() == pytest.approx(1 - wealth / free.wealth["equal"].iloc[-1])


def test_a_turnover_limit_is_measured_from_the_drifted_book():
    result = walk_forward(
        RETURNS, LEAST_CVAR, [co.Turnover(0) <= 0.01], initial={"A0": 1}, **EVERY_20
    )
    assert only(result.weights)["A0"].iloc[0] == pytest.approx(0.995)
    _, turnover = in_money(RETURNS, only(result.weights))
    assert turnover[1:] == pytest.approx(0.01)


def test_costs_that_are_weighed_stop_trading_and_a_plain_rate_does_not():
    dear = co.TradingCosts(0, buy=0.05, sell=0.05, holding_period=1)
    assert walk_forward(RETURNS, LEAST_CVAR, costs=dear, **EVERY_20).table["turnover"].item() < 1e-9
    charged, free = (walk_forward(RETURNS, LEAST_CVAR, costs=c, **EVERY_20) for c in (0.05, 0))
    assert only(charged.weights).equals(only(free.weights))


@settings(max_examples=8)
@given(cut=st.integers(101, 199), seed=st.integers(0, 99), expanding=st.booleans())
def test_nothing_up_to_a_date_depends_on_what_comes_after(cut, seed, expanding):
    """The other future has other returns, delists other assets, and lists a new one."""
    known = with_listings().assign(New=np.nan)
    other = known.copy()
    future = np.random.default_rng(seed).normal(0, 0.05, other.iloc[cut:].shape)
    future[:, seed % 5] = np.nan
    other.iloc[cut:] = future
    strategies = {
        "limited": Strategy(LEAST_CVAR, [co.Turnover(0) <= 0.2]),
        "simulated": Strategy(LEAST_CVAR, generator=co.scenarios.MonteCarlo(size=100)),
        "equal": "equal",
    }
    options = {"costs": 0.001, "expanding": expanding, **EVERY_20}
    first, second = (walk_forward(one, strategies, **options) for one in (known, other))
    today = known.index[cut - 1]
    assert first.wealth[:today].equals(second.wealth[:today])
    assert not first.wealth.equals(second.wealth)
    for name in strategies:
        assert first.weights[name][:today].equals(second.weights[name][:today])
        assert first.rebalances[name][:today].equals(second.rebalances[name][:today])


def test_an_asset_is_bought_on_the_eve_of_its_delisting_and_sold_at_its_last_value():
    returns = RETURNS.copy()
    returns.iloc[119, 1], returns.iloc[120:, 1] = 0.01, np.nan
    with pytest.warns(co.CvaroptWarning, match="no longer listed: 'A1'"):
        result = walk_forward(returns, "equal", **EVERY_20)
    assert list(result.weights["equal"]["A1"]) == [0.2, 0.2, 0, 0, 0]
    grown = result.wealth["equal"].iloc[40] / result.wealth["equal"].iloc[20]
    assert result.rebalances["equal"]["delisted"].iloc[2] == pytest.approx(0.2 / grown)


def test_reinvesting_a_forced_sale_does_not_count_against_the_turnover_limit():
    rules = [co.Turnover(0) <= 0.01, co.Group("A1") >= 0.4]
    log = only(walk_forward(with_listings(), LEAST_CVAR, rules, **EVERY_20).rebalances)
    assert log["delisted"].iloc[3] > 0.3
    assert log["status"].iloc[3] == "optimal"
    assert log["turnover"].iloc[3] <= 2 * log["delisted"].iloc[3] + 0.01 + 1e-9


def test_a_short_gap_costs_its_rows_and_not_the_asset():
    returns = RETURNS.copy()
    returns.iloc[[50, 51], 2] = np.nan
    result = walk_forward(returns, LEAST_CVAR, **EVERY_20)
    log = only(result.rebalances)
    assert list(log["periods"]) == [98, 98, 98, 100, 100]
    assert log["cvar"].iloc[0] == pytest.approx(least_cvar(returns[:100].dropna(), 0.9))
    assert any("2 more dates: Left out 2 " in note for note in result.notes)


STRESS = market(4, 5, seed=1)
CAPS = {"A4": 0.5, "A3": 0.3, "A2": 0.45, "A1": 0.1, "A0": 0.2}
LEFT = ["A0", "A2", "A3", "A4"]


@pytest.mark.parametrize(
    ("whole", "restricted"),
    [
        (
            Strategy(LEAST_CVAR, [co.Bounds(0.05, CAPS), co.Bounds(0.1, 1, assets="A1")]),
            Strategy(LEAST_CVAR, [co.Bounds(0.05, [0.2, 0.45, 0.3, 0.5])]),
        ),
        (
            Strategy(LEAST_CVAR, [co.Group(["A1", "A2"]) >= 0.7, co.Group("A1") >= 0.1]),
            Strategy(LEAST_CVAR, [co.Group("A2") >= 0.7]),
        ),
        (
            Strategy(LEAST_CVAR, [co.Exposure([1, 2, 3, 4, 9]) >= 8, co.Cash(0, 0.05)]),
            Strategy(LEAST_CVAR, [co.Exposure([1, 3, 4, 9]) >= 8, co.Cash(0, 0.05)]),
        ),
        (
            Strategy(co.Minimize(co.TrackingError([0.1, 0.5, 0.1, 0.1, 0.2]))),
            Strategy(co.Minimize(co.TrackingError([0.2, 0.2, 0.2, 0.4]))),
        ),
        (
            Strategy(co.Minimize(co.WorstLoss(STRESS) + co.WorstCaseCVaR(0.5, scenarios=[STRESS]))),
            Strategy(
                co.Minimize(
                    co.WorstLoss(STRESS[LEFT]) + co.WorstCaseCVaR(0.5, scenarios=[STRESS[LEFT]])
                )
            ),
        ),
        (
            Strategy(co.RiskBudget(co.Volatility(), [1, 2, 3, 4, 5])),
            Strategy(co.RiskBudget(co.Volatility(), [1, 3, 4, 5])),
        ),
        (
            Strategy(co.MaximizeRatio(co.CVaR(0.9)), expected_returns=CAPS),
            Strategy(co.MaximizeRatio(co.CVaR(0.9)), expected_returns=[0.2, 0.45, 0.3, 0.5]),
        ),
        (
            Strategy(
                LEAST_CVAR, [co.Custom(lambda w, assets: w[assets.get_loc("A1")] + w[4] >= 0.8)]
            ),
            Strategy(LEAST_CVAR, [co.Group("A4") >= 0.8]),
        ),
    ],
)
def test_a_mandate_is_restricted_to_the_listed_assets(whole, restricted):
    held = only(walk_forward(with_listings()[40:], whole, window=100, rebalance=40).weights).iloc[
        -1
    ]
    expected = co.optimize(
        RETURNS[LEFT][80:180],
        restricted.objective,
        restricted.constraints,
        expected_returns=restricted.expected_returns,
    )
    assert held.pop("A1") == 0
    assert held.to_dict() == pytest.approx(expected.weights.to_dict(), abs=1e-5)


def test_an_expanding_window_starts_with_the_youngest_listed_asset():
    log = walk_forward(with_listings(), "equal", expanding=True, **EVERY_20).rebalances["equal"]
    assert list(log["assets"]) == [4, 4, 5, 4, 4]
    assert list(log["periods"]) == [100, 120, 110, 130, 150]


def test_an_infeasible_date_holds_the_drifted_book_or_raises():
    returns = RETURNS.copy()
    returns.iloc[150] = -0.4
    rules = [co.CVaR(0.9) <= 0.03]
    with pytest.warns(co.CvaroptWarning, match="On 2 of 5 dates .* lowest attainable"):
        result = walk_forward(returns, LEAST_CVAR, rules, **EVERY_20)
    log, weights = only(result.rebalances), only(result.weights)
    assert list(log["status"]) == ["optimal"] * 3 + ["infeasible"] * 2
    assert in_money(returns, weights)[1][3:] == pytest.approx(0, abs=1e-12)
    assert log["cvar"].iloc[3] == pytest.approx(plain_cvar(-returns[60:160] @ weights.iloc[3], 0.9))
    with pytest.raises(co.InfeasibleError, match=f"On {log.index[3].date()}: No port") as refusal:
        walk_forward(returns, LEAST_CVAR, rules, on_infeasible="raise", **EVERY_20)
    assert [str(rule) for rule in refusal.value.conflict] == [str(rules[0])]


def test_relaxing_trades_just_enough_to_meet_the_other_constraints():
    rules, options = [co.Bounds(0, 0.6), co.Turnover(0) <= 0.1], {"initial": {"A0": 1}, **EVERY_20}
    with pytest.raises(co.InfeasibleError, match="No date has a portfolio"):
        walk_forward(RETURNS, LEAST_CVAR, rules, **options)
    log = only(
        walk_forward(RETURNS, LEAST_CVAR, rules, on_infeasible="relax", **options).rebalances
    )
    assert list(log["status"]) == ["relaxed"] + ["optimal"] * 4
    assert log["turnover"].iloc[0] == pytest.approx(0.8, abs=2e-4)


def test_a_longer_horizon_is_judged_on_returns_over_that_horizon():
    generator = co.scenarios.Historical(horizon=5)
    rules = [co.Cash(0.5, 0.5, rate=1.001**5 - 1)]
    result = walk_forward(RETURNS, LEAST_CVAR, rules, generator=generator, **EVERY_20)
    wealth, _ = in_money(RETURNS, only(result.weights), interest=0.001)
    assert only(result.forecasts)["return"].to_numpy() == pytest.approx(
        wealth[5::5] / wealth[:-5:5] - 1
    )
    first = co.optimize(generator.generate(RETURNS[:100]), LEAST_CVAR, rules)
    assert only(result.forecasts)["cvar"].iloc[0] == pytest.approx(first.cvar)
    assert result.table["horizon"].item() == "5 days"


@pytest.mark.parametrize("more", [[], [co.Turnover(0) <= 1]])
def test_ruin_is_final(more):
    returns = RETURNS.copy()
    returns.iloc[130], returns.iloc[131] = -0.6, 3.0
    result = walk_forward(returns, LEAST_CVAR, [co.Budget(2), *more], **EVERY_20)
    wealth = result.wealth.iloc[:, 0]
    assert list(wealth > 0) == [True] * 31 + [False] * 70
    assert result.table[["total_return", "max_drawdown"]].to_numpy().tolist() == [[-1, 1]]
    assert list(only(result.rebalances)["status"][2:]) == ["ruined"] * 3
    assert only(result.forecasts)["return"].iloc[-1] == pytest.approx(-1.2, abs=0.1)


def test_order_time_zones_and_periods_make_no_difference():
    expected = walk_forward(RETURNS, "equal").wealth.to_numpy()
    zoned, text = RETURNS.tz_localize("Asia/Tokyo"), RETURNS.rename(str)[::-1]
    for same in (RETURNS[::-1], zoned, RETURNS.to_period("D"), text, text.reset_index()):
        assert np.array_equal(walk_forward(same, "equal").wealth.to_numpy(), expected)


def test_progress_counts_every_decision_and_names_stay_text():
    seen = []
    strategies = {"<b>": LEAST_CVAR, "plain": "equal"}
    result = walk_forward(RETURNS, strategies, progress=lambda *at: seen.append(at), **EVERY_20)
    assert seen == [(done, 10) for done in range(1, 11)]
    assert "<b>" in repr(result) and "<b>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"window": 200}, "Shorten the window"),
        ({"rebalance": "monthly"}, "Did you mean 'month'"),
        ({"returns": RETURNS.to_numpy(), "rebalance": "month"}, "needs dates"),
        ({"returns": 100 * RETURNS}, "none below -1"),
        ({"returns": 100 + RETURNS}, "If these are prices"),
        ({"returns": pd.concat([RETURNS, RETURNS[-1:]])}, "repeated"),
        ({"returns": RETURNS.assign(flag=True)}, "must be numbers"),
        ({"constraints": [co.Group("A9") <= 0.5]}, "unknown 'A9'"),
        ({"constraints": [co.Budget(1e6)]}, "sum of money"),
        ({"strategies": {"mine": co.CVaR()}}, "mine: A strategy must be"),
        ({"strategies": {}}, "at least one"),
        ({"costs": 10}, "below 1"),
        ({"initial": {"A0": 5000}}, "shares of wealth"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"generator": "normal"}, "generator must be"),
    ],
)
def test_bad_input_is_refused(change, words):
    with pytest.raises(co.InputError, match=words):
        walk_forward(**{"returns": RETURNS, "strategies": LEAST_CVAR, **change})
