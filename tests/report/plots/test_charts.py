import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvaropt as co
from cvaropt.report.plots.drawing import RED, largest


@given(
    st.lists(st.tuples(st.integers(-30, 30), st.integers(1, 9)), min_size=1, max_size=60),
    st.sampled_from([0.5, 0.9, 0.99]),
)
def test_the_red_bars_hold_exactly_the_probability_beyond_var(outcomes, confidence):
    gains, counts = np.array(outcomes, float).T
    scenarios = co.ScenarioSet(gains / 100, counts / counts.sum())
    figure = co.report.plot_losses(scenarios, [1.0], confidence)
    var, cvar = (shape.x0 for shape in figure.layout.shapes)
    losses = np.sort(np.repeat(-gains / 100, counts.astype(int)))
    assert var == losses[int(np.ceil(confidence * len(losses) - 1e-9)) - 1]
    assert cvar == pytest.approx(var + np.maximum(losses - var, 0).mean() / (1 - confidence))
    heights, colours = np.array(figure.data[0].y), np.array(figure.data[0].marker.color)
    assert heights.sum() == pytest.approx(1)
    assert heights[colours == RED].sum() == pytest.approx((losses > var).mean())


def test_a_million_scenarios_and_an_outlier_make_a_small_legible_chart():
    gains = np.random.default_rng(0).standard_t(4, 1_000_000) / 100
    gains[0] = -50
    figure = co.report.plot_losses(gains, [1.0])
    assert len(figure.to_json()) < 20_000
    assert max(figure.data[0].y) < 0.15
    assert figure.data[0].customdata[-1][1] == 50


@given(st.lists(st.integers(-99, 99), min_size=1, max_size=60))
def test_summing_the_smallest_rows_keeps_the_total_and_the_largest(values):
    kept = largest(pd.DataFrame({"x": values}))["x"]
    assert len(kept) <= 20
    assert kept.sum() == sum(values)
    assert not any(values) or str(np.argmax(np.abs(values))) in kept.index


def test_contributions_are_mean_losses_in_the_tail(returns):
    weights = pd.Series([0.5, 0.3, 0.4, -0.2, 0, 0], returns.columns)
    tail = -(returns * weights).loc[(returns @ weights).nsmallest(12).index].mean()
    held, shares = co.report.plot_contributions(returns, weights).data
    assert dict(zip(held.customdata, held.x, strict=True)) == weights[:4].to_dict()
    drawn = dict(zip(shares.customdata, shares.x, strict=True))
    assert drawn == pytest.approx((tail / tail.sum())[:4].to_dict())


def test_a_variance_frontier_and_its_marks_are_drawn_as_volatility(returns):
    chosen = co.optimize(returns[returns.columns[::-1]], co.Minimize(co.CVaR()))
    front = co.frontier(returns, co.Variance(), points=3)
    curve, mark = co.report.plot_frontier(front, chosen=chosen).data
    assert curve.x == pytest.approx((returns @ front.weights.T).std(ddof=0).tolist())
    assert mark.x[0] == pytest.approx((returns @ chosen.weights).std(ddof=0))
    assert mark.y[0] == pytest.approx((returns @ chosen.weights).mean())


def test_a_frontier_of_one_point_is_drawn_at_its_own_scale(returns):
    front = co.frontier(returns[["NoDur"]], co.CVaR())
    low, high = co.report.plot_frontier(front).layout.yaxis.range
    assert 0 < low < returns["NoDur"].mean() < high < 0.02


def test_every_chart_of_a_page_is_available_as_a_figure(returns, report):
    risk = co.risk.factor_risk(returns, [1 / 6] * 6, factors=2, classes={"All": ["PC1", "PC2"]})
    charts = {title: json.loads(one.to_json()) for title, one in co.report.charts(risk).items()}
    assert list(charts) == ["VaR by factor", "VaR by class"]
    assert charts == report(risk).charts


def test_a_long_backtest_is_thinned_but_keeps_every_exception():
    gains = np.random.default_rng(0).normal(0, 0.01, 9_000)
    (figure,) = co.report.charts(co.backtest.evaluate(gains, 0.025)).values()
    losses, _, exceptions = figure.data
    assert len(losses.x) < 4_100
    assert (min(losses.y), max(losses.y)) == pytest.approx((-gains.max(), -gains.min()), 1e-5)
    assert list(exceptions.x) == np.flatnonzero(gains < -0.025).tolist()


@pytest.mark.parametrize("name", ["frontier", "frontier_weights"])
def test_a_chart_of_the_wrong_thing_is_refused(name, returns):
    with pytest.raises(co.InputError, match="draws the result of .*; got DataFrame"):
        getattr(co.report, f"plot_{name}")(returns)
