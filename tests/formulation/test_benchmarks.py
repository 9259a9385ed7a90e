"""A benchmark that is a series of returns and cannot be bought."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from tests.markets import market, plain_cvar

TABLE = market(120, 6, seed=5).set_axis(pd.bdate_range("2023-01-02", periods=120))
RETURNS, INDEX = TABLE.iloc[:, :5], (0.5 * TABLE["A5"] + 0.5 * TABLE["A0"]).rename("Index")


def test_tracking_a_series_matches_a_regression_within_the_budget():
    result = co.optimize(RETURNS, co.Minimize(co.TrackingError(INDEX)), [co.Budget(0.8)])
    w = cp.Variable(5)
    active = (RETURNS - RETURNS.mean()).to_numpy() @ w - (INDEX - INDEX.mean()).to_numpy()
    best = cp.Problem(cp.Minimize(cp.norm(active)), [w >= 0, cp.sum(w) == 0.8]).solve("CLARABEL")
    assert result.objective_value == pytest.approx(best / 120**0.5, rel=1e-6)
    assert result.objective_value == pytest.approx((RETURNS @ result.weights - INDEX).std(ddof=0))


@pytest.mark.parametrize("given", [INDEX, INDEX[::-1], INDEX.to_numpy(), INDEX.to_frame()])
def test_losses_are_against_the_series(given):
    result = co.optimize(RETURNS, co.Minimize(co.CVaR(0.9, benchmark=given)))
    assert result.objective_value == pytest.approx(
        plain_cvar(INDEX - RETURNS @ result.weights, 0.9)
    )


def test_normal_var_takes_the_mean_and_spread_of_the_difference():
    result = co.optimize(RETURNS, co.Minimize(co.VaR(method="normal", benchmark=INDEX)))
    active = RETURNS @ result.weights - INDEX
    assert result.objective_value == pytest.approx(1.6448536 * active.std(ddof=0) - active.mean())


def test_a_holiday_of_the_index_is_compounded_over():
    levels = (1 + INDEX).cumprod()
    closed = levels.drop(levels.index[50]).pct_change().dropna()
    with pytest.warns(co.CvaroptWarning):
        result = co.optimize(RETURNS, co.Minimize(co.TrackingError(closed)))
    own = (1 + RETURNS).cumprod().drop(levels.index[50]).pct_change().dropna()
    assert result.objective_value == pytest.approx((own @ result.weights - closed).std(ddof=0))


def test_a_column_given_as_a_series_is_not_bought():
    result = co.optimize(TABLE, co.Minimize(co.TrackingError(TABLE["A5"])))
    assert list(result.weights.index) == list(RETURNS) and result.objective_value > 1e-4


def test_the_series_stays_with_generated_scenarios():
    mix = RETURNS @ np.array([0.2, 0.8, 0, 0, 0])
    generator, goal = co.scenarios.BlockBootstrap(size=300), co.Minimize(co.TrackingError(mix))
    result = co.optimize(generator.generate(co.with_benchmark(RETURNS, mix)), goal)
    np.testing.assert_allclose(result.weights, [0.2, 0.8, 0, 0, 0], atol=1e-4)
    with pytest.raises(co.InputError, match="with_benchmark"):
        co.optimize(generator.generate(RETURNS), goal)


@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
@pytest.mark.parametrize("horizon", ["1 day", "5 days"])
def test_a_mandate_takes_a_file_of_levels_or_a_column(tmp_path, horizon):
    twin = RETURNS["A1"].rename("Index")
    before = pd.Series([100.0], [pd.Timestamp("2022-12-30")])
    pd.concat([before, 100 * (1 + twin).cumprod()]).to_csv(tmp_path / "index.csv")
    keys = {"horizon": horizon, "objective": {"measure": "tracking-error"}}
    for source, returns in ((tmp_path / "index.csv", RETURNS), ("Index", RETURNS.join(twin))):
        result = (
            co.Mandate.from_dict(keys | {"benchmark": "equal"})
            .override(benchmark_series=source)
            .optimize(returns)
        )
        np.testing.assert_allclose(result.weights, [0, 1, 0, 0, 0], atol=0.02)


@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ([co.ActiveShare(INDEX) <= 0.5], "benchmark of weights"),
        ([co.TrackingError(100 * (1 + INDEX).cumprod()) <= 1], "looks like prices"),
        ([co.TrackingError(INDEX.resample("W-FRI").sum()) <= 1], "its frequency"),
        ([co.TrackingError(INDEX) <= 1, co.Budget(0)], "fixed total"),
    ],
)
def test_what_a_series_cannot_do_is_refused(rules, words):
    with pytest.raises(co.InputError, match=words):
        co.optimize(RETURNS, co.Minimize(co.CVaR()), rules)


@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
@pytest.mark.parametrize("generator", [None, co.scenarios.BlockBootstrap(horizon=3, size=200)])
def test_each_window_of_a_walk_forward_test_tracks_its_own_part_of_the_series(generator):
    index = pd.concat([RETURNS["A1"][:60], RETURNS["A3"][60:]]).rename("Index")
    mandate = co.Mandate.from_dict(
        {"benchmark_series": "Index", "objective": {"measure": "tracking-error"}}
    )
    options = {"window": 40, "rebalance": 60, "generator": generator}
    for record in (
        co.backtest.walk_forward(
            RETURNS, {"mandate": co.Minimize(co.TrackingError(index))}, **options
        ),
        co.backtest.walk_forward(RETURNS.join(index), "mandate", mandate=mandate, **options),
    ):
        np.testing.assert_allclose(record.weights["mandate"], np.eye(5)[[1, 3]], atol=1e-3)
