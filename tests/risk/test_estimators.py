import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import cvaropt as co
from cvaropt.estimation.distributions import Normal
from cvaropt.risk import intervals
from cvaropt.risk.model import METHODS

estimate = co.risk.estimate
RNG = np.random.default_rng
RETURNS = sp500.load()["Adj Close"].pct_change().loc["2011":"2014"]


def sample(mean, sd, count=250):
    """Returns with exactly these moments."""
    return mean + sd * stats.zscore(RNG(0).standard_normal(count), ddof=1)


def test_textbook_normal_var():
    assert 2e6 * estimate(sample(0.05, 0.12), "normal", 0.9).var == pytest.approx(207572.375731)
    stock = estimate(sample(0, 0.18 / np.sqrt(252)), "normal", 0.95)
    assert 20_000 * 32 * stock.var == pytest.approx(11936.5676983)
    columns = [(level, days) for level in (0.999, 0.99, 0.95) for days in (10, 1)]
    at_100 = [0.618046461234, 0.195443451731, 0.465269574808, 0.147131158237]
    at_100 += [0.32897072539, 0.104029677575]
    for annual in (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1.0):
        returns = sample(0, annual / np.sqrt(250))
        row = [estimate(returns, "normal", *column).var for column in columns]
        assert row == pytest.approx(annual * np.array(at_100))


@pytest.mark.parametrize(
    ("mean", "raw", "discounted"),
    [(0.04, 0.17774616101, 0.209371308664), (0.0764, 0.14134616101, 0.174371308664)],
)
def test_textbook_discounting(mean, raw, discounted):
    returns = sample(mean, 0.09 * 1.04)
    assert estimate(returns, "normal").var == pytest.approx(raw)
    assert estimate(returns, "normal", risk_free=0.04).var == pytest.approx(discounted)


def test_textbook_discount_factors():
    # Cash that earns nothing loses exactly the interest. A period is 1/1500 of a year.
    periods = [1500, 750, 500, 375, 125, 60, 30]
    losses = [estimate([0] * 30, "normal", 0.99, n, risk_free=0.03 / 1500).var for n in periods]
    factors = [0.970873786408, 0.985221674877, 0.990099009901, 0.992555831266]
    factors += [0.997506234414, 0.998801438274, 0.999400359784]
    assert 1 - np.array(losses) == pytest.approx(factors, rel=1e-10)


def test_textbook_benchmark_var_is_matched_by_date():
    index = RETURNS[:250]
    figure = estimate(index + sample(0, 0.03), "normal", benchmark=RETURNS[::-1]).var
    assert 1e7 * figure == pytest.approx(697904.362212)
    with pytest.raises(co.InputError, match="no value for 2011-01-03"):
        estimate(index, benchmark=index[1:])


def test_textbook_scale_exponents():
    var = partial(estimate, sample(0, 0.01), "normal", 0.99)
    for days, exponent, root, ratio in [
        (2, 0.3, 1.41421356237, 0.870550563296),
        (5, 0.35, 2.2360679775, 0.785515030232),
        (10, 0.45, 3.16227766017, 0.891250938134),
        (30, 0.55, 5.47722557505, 1.18537581656),
        (100, 0.6, 10.0, 1.58489319246),
        (250, 0.7, 15.8113883008, 3.01708816827),
    ]:
        assert var(days).var / var(1).var == pytest.approx(root)
        assert var(days, scaling=exponent).var / var(days).var == pytest.approx(ratio)


def test_textbook_intervals():
    normal = estimate(sample(0, 1), "normal", 0.95, drift=0, interval="analytic")
    assert normal.var_interval == pytest.approx((1.50067849895, 1.78902875495))
    errors = [intervals.quantile_error(Normal(0, 1), count, 0.95) for count in (100, 250, 1250)]
    assert errors == pytest.approx([0.211318751097, 0.133649713154, 0.059769968757])
    assert intervals.rank_interval(500, 0.95, 0.99) == pytest.approx((12.4469607555, 37.5530392445))
    ranks = estimate(np.arange(-500, 0), "historical", 0.95, interval="order", coverage=0.99)
    assert ranks.var_interval == (501 - 38, 501 - 12)


@pytest.mark.parametrize(
    ("method", "interval"),
    [("normal", "analytic"), ("historical", "analytic"), ("historical", "order")],
)
def test_intervals_cover_the_truth_about_as_often_as_they_say(method, interval):
    samples = RNG(1).standard_normal((200, 500))
    bounds = [
        estimate(x, method, 0.95, interval=interval, coverage=0.9).var_interval for x in samples
    ]
    assert 0.85 <= np.mean([low < stats.norm.ppf(0.95) < high for low, high in bounds]) <= 0.97


def test_bootstrap_is_near_the_analytic_interval_and_follows_the_horizon():
    run = partial(estimate, sample(0.001, 0.01, 1000), "normal", 0.99, 10)
    drawn, exact = run(interval="bootstrap"), run(interval="analytic")
    assert drawn.var_interval == pytest.approx(exact.var_interval, rel=0.02)
    assert drawn.cvar_interval == pytest.approx(exact.cvar_interval, rel=0.02)
    assert drawn.var_interval == run(interval="bootstrap").var_interval
    ewma = estimate(RETURNS, "normal", volatility="ewma", interval="analytic")
    assert ewma.var_interval[1] / ewma.var - 1 == pytest.approx(1.959964 * np.sqrt(0.06 / 3.88))


@pytest.mark.parametrize(
    ("losses", "confidence", "var", "cvar"),
    [
        ([0, 1, 2, 3, 4], 0.75, 3, 3.8),
        ([0.1] * 2 + [0] * 98, 0.95, 0, 0.04),
        (range(1, 11), 0.9, 9, 10),
        (-np.arange(1, 21) / 100, 0.95, -0.02, -0.01),
    ],
)
def test_historical_edge_cases(losses, confidence, var, cvar):
    result = estimate([-loss for loss in losses], "historical", confidence)
    assert (result.var, result.cvar) == pytest.approx((var, cvar))


@given(st.lists(st.integers(-9, 9), min_size=20, max_size=60), st.sampled_from([0.5, 0.8, 0.95]))
def test_age_weighting_is_scenario_var_with_falling_probabilities(values, confidence):
    weights = 0.9 ** np.arange(len(values))[::-1]
    scenarios = co.ScenarioSet(np.array(values) / 100, weights / weights.sum())
    result = estimate(np.array(values) / 100, "age-weighted", confidence, age_decay=0.9)
    assert result.var == co.risk.var(scenarios, [1], confidence)
    assert result.cvar == pytest.approx(co.risk.cvar(scenarios, [1], confidence))


def test_volatility_adjustment_rescales_each_return_to_today():
    model = co.estimation.fit_volatility(RETURNS)
    expected = estimate(RETURNS * model.forecast / model.volatility, "historical")
    assert estimate(RETURNS, "volatility-adjusted").cvar == pytest.approx(expected.cvar)
    riskmetrics = stats.norm.ppf(0.99) * np.sqrt((RETURNS**2).ewm(alpha=0.06).mean().iloc[-1])
    assert estimate(RETURNS, "normal", volatility="ewma").var == pytest.approx(riskmetrics)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_alone_with_volatility_and_on_paths(method):
    one = pickle.loads(pickle.dumps(estimate(RETURNS, method, volatility="ewma")))
    assert 0.015 < one.var < one.cvar < 0.045
    assert estimate(RETURNS.tolist(), method, volatility="ewma").var == one.var
    ten = estimate(RETURNS, method, 0.99, 10, volatility="ewma", scaling="paths", paths=3000)
    assert 2 < ten.var / one.var < 4.5
    assert str(ten.horizon) == "10 days"
    assert estimate(np.full(300, 0.001), method, volatility="ewma").cvar < 0.003


def test_drift_grows_with_time_and_spread_with_its_root():
    result = estimate(sample(0.002, 0.01), "normal", 0.99, 9)
    assert result.var == pytest.approx(3 * 0.01 * stats.norm.ppf(0.99) - 9 * 0.002)
    for scaling in ("sqrt", "paths"):
        run = partial(estimate, method="normal", horizon=9, scaling=scaling, paths=1000)
        assert run(sample(0.002, 0.01), drift=0).cvar == pytest.approx(run(sample(0, 0.01)).cvar)


def test_scaling_rules_find_the_law_of_the_sum():
    noise = 1e-4 * RNG(2).standard_normal(100_000)
    persistent = signal.lfilter([1], [1, -0.3], noise)
    corrected = estimate(persistent, "normal", 0.95, 10, scaling="autocorrelation")
    lags = np.abs(np.subtract.outer(range(10), range(10)))
    assert corrected.scale_factor**2 == pytest.approx((0.3**lags).sum(), rel=0.02)
    stable = estimate(RNG(3).standard_cauchy(100_000), "historical", 0.95, 4, scaling="exponent")
    normal = estimate(noise, "historical", 0.95, 4, scaling="exponent")
    assert normal.scale_factor == pytest.approx(2, rel=0.03)
    assert stable.scale_factor == pytest.approx(4, rel=0.1)
    paths = estimate(noise, "normal", 0.95, 4, scaling="paths")
    assert paths.cvar == pytest.approx(estimate(noise, "normal", 0.95, 4).cvar, rel=0.02)


def test_paths_compound():
    assert estimate([-0.5, 1.0] * 50, "historical", 0.9, 2, scaling="paths").var == 0.75


def test_order_and_dubious_input_are_told():
    with pytest.warns(co.CvaroptWarning, match="sorted by date"):
        backwards = estimate(RETURNS[::-1], "age-weighted")
    assert backwards.var == estimate(RETURNS, "age-weighted").var
    with pytest.warns(co.CvaroptWarning, match="only 5 returns"):
        estimate(RETURNS[:5], "normal")
    with pytest.warns(co.CvaroptWarning, match="prices"):
        estimate(100 * (1 + RETURNS).cumprod(), "normal")
    with pytest.warns(co.CvaroptWarning, match="under one scenario"):
        assert estimate(-np.arange(1, 51), "historical").cvar == 50


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"confidence": 0.05}, "0.95"),
        ({"method": "student"}, "Did you mean 'student-t'"),
        ({"method": "garch"}, "is a volatility model"),
        ({"horizon": 0}, "horizon"),
        ({"decay": 0.9}, "applies only to 'ewma'"),
        ({"deacy": 0.9}, "Did you mean 'decay'"),
        ({"volatility": "ewma", "decay": 94}, "below 1"),
        ({"method": "gpd", "tail": 0.03, "confidence": 0.9}, "Raise tail"),
        ({"interval": "order"}, "historical methods"),
        ({"returns": RETURNS.shift()}, "first at row 2011-01-03"),
        ({"returns": pd.concat([RETURNS, RETURNS[:1]])}, "repeated"),
        ({"returns": np.zeros((50, 2))}, "returns @ weights"),
        ({"returns": []}, "one series"),
        ({"returns": ["a", "b"]}, "only numbers"),
        ({"returns": 100 * RETURNS, "horizon": 5, "scaling": "paths"}, "below -100%"),
        ({"returns": RETURNS[:300], "horizon": 5, "scaling": "exponent"}, "at least 800"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(co.InputError, match=words):
        estimate(**{"returns": RETURNS} | options)


def test_a_scaled_loss_past_everything_gets_a_note():
    coin = pd.Series(
        np.random.default_rng(0).normal(0, 0.035, 999), pd.date_range("2020", periods=999)
    )
    with pytest.warns(co.CvaroptWarning, match="365 periods by the square root.*over 100%"):
        assert estimate(coin, "normal", horizon="1 year").var > 1
    assert not estimate(coin, "normal", horizon="1 week").notes
    assert not estimate(1e4 * coin, "normal", horizon=365).notes  # P&L has no such limit


def test_annual_rates():
    months = pd.Series(np.tile([-0.02, 0.02], 30), pd.date_range("2020", periods=60, freq="ME"))
    year = estimate(months, "normal", horizon="1 year", drift=0, risk_free=co.annual(0.05))
    assert year.expected_return == pytest.approx(1 / 1.05 - 1)
    month = estimate(months, "normal", drift=co.annual(0.05))
    assert (1 + month.expected_return) ** 12 == pytest.approx(1.05)
