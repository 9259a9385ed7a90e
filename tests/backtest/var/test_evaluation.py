import pickle

import numpy as np
import pandas as pd
import pytest
from arch import univariate as arch
from arch.data import sp500
from scipy import stats

import cvaropt as co
from cvaropt.backtest.var import coverage
from cvaropt.backtest.var.verdict import judge

evaluate = co.backtest.evaluate
RNG = np.random.default_rng
RETURNS = sp500.load()["Adj Close"].pct_change().loc["2006":"2009"]
VAR = 2.33 * RETURNS.rolling(60).std().shift().dropna()
SEEN = RETURNS[VAR.index]


def with_exceptions(exceptions, count, confidence=0.99, **options):
    returns = np.full(count, 0.01)
    returns[np.linspace(5, count - 5, exceptions).astype(int)] = -0.03
    return evaluate(returns, 0.02, confidence, **options)


@pytest.mark.parametrize(("stretch", "confidence"), [(1, 0.99), (0.5, 0.9), (1.3, 0.99), (9, 0.95)])
def test_coverage_tests_agree_with_arch(stretch, confidence):
    var, p = stretch * VAR, 1 - confidence
    ours = evaluate(SEEN, var, confidence)
    for name, theirs in {
        "kupiec": arch.kupiec_pof(SEEN, var, p),
        "independence": arch.christoffersen_independence(SEEN, var),
        "conditional_coverage": arch.christoffersen_conditional_coverage(SEEN, var, p),
    }.items():
        assert list(ours.tests.loc[name])[:2] == pytest.approx([theirs.stat, theirs.pval])
    light = arch.traffic_light(SEEN, var, p, window=len(var))
    assert (ours.zone, ours.exceptions) == (light.zone, light.exceptions)


# Every count in the textbook's tables of 252 days at 99%: |z| and Kupiec's ratio.
@pytest.mark.parametrize(
    ("exceptions", "z", "ratio"),
    [
        (0, 1.59544807043, 5.06536927016),
        (1, 0.96233375677, 1.20072430883),
        (2, 0.329219443106, 0.116636218309),
        (3, 0.303894870559, 0.087044436648),
        (4, 0.937009184224, 0.745080952274),
        (5, 1.57012349789, 1.91652508432),
        (7, 2.83635212522, None),
        (9, 4.10258075255, 10.1231703224),
        (12, 6.00192369354, 18.8604283667),
        (14, 7.26815232087, 25.590910865),
        (15, 7.90126663453, 29.1887175996),
        (22, 12.3330668302, 57.9407326228),
        (34, 19.9304385942, 118.133622024),
    ],
)
def test_textbook_failure_rate_and_kupiec(exceptions, z, ratio):
    tests = with_exceptions(exceptions, 252, test_size=0.01).tests
    assert abs(tests.loc["failure_rate", "statistic"]) == pytest.approx(z)
    assert tests.loc["failure_rate", "rejected"] == (z > 2.57582930355)
    if ratio:
        assert tests.loc["kupiec", "statistic"] == pytest.approx(ratio)
        assert tests.loc["kupiec", "rejected"] == (ratio > 6.63489660102)


@pytest.mark.parametrize(
    ("p", "exclusive"),
    [
        (0.01, [(0, 7), (1, 11), (4, 17)]),
        (0.025, [(2, 12), (6, 21), (15, 36)]),
        (0.05, [(6, 21), (16, 36), (37, 65)]),
        (0.075, [(11, 28), (27, 51), (59, 92)]),
        (0.1, [(16, 36), (38, 65), (81, 120)]),
    ],
)
def test_textbook_non_rejection_regions(p, exclusive):
    regions = [with_exceptions(3, count, 1 - p).non_rejection for count in (255, 510, 1000)]
    assert [(low - 1, high + 1) for low, high in regions] == exclusive


def test_textbook_traffic_light():
    results = [with_exceptions(exceptions, 250) for exceptions in range(11)]
    assert [one.zone for one in results] == ["green"] * 5 + ["yellow"] * 5 + ["red"]
    multipliers = [3] * 5 + [3.4, 3.5, 3.65, 3.75, 3.85, 4]
    assert [one.multiplier for one in results] == pytest.approx(multipliers)
    levels = [results[k].cumulative_probability for k in (0, 4, 5, 9, 10)]
    assert levels == pytest.approx([0.08105852, 0.89218763, 0.95881682, 0.99974981, 0.9999461])
    assert results[0].expected == 2.5
    assert results[0].tests.loc["failure_rate", "statistic"] == pytest.approx(-2.5 / 1.57321327226)
    zones = [with_exceptions(exceptions, 1000).zone for exceptions in (14, 15, 23, 24)]
    assert zones == ["green", "yellow", "yellow", "red"]


def test_capital_charge_and_quantile_loss():
    result = evaluate(SEEN, VAR)
    assert result.capital_charge == pytest.approx(np.sqrt(10) * 4 * VAR[-60:].mean())
    spike = evaluate(np.zeros(100), [0.01] * 99 + [0.5])
    assert spike.capital_charge == pytest.approx(np.sqrt(10) * 0.5)
    assert evaluate(SEEN, VAR, 0.95).capital_charge is None
    assert evaluate(co.data.demo_returns()["Money"], 0.1).capital_charge is None
    assert evaluate([-3, 1], 2, 0.9).quantile_loss == pytest.approx((0.9 * 1 + 0.1 * 3) / 2)


@pytest.mark.parametrize("var", [VAR, pd.Series(0.03, VAR.index), 5 * VAR])
def test_dynamic_quantile_is_the_regression_it_claims_to_be(var):
    hit = (-var > SEEN) - 0.01
    x = pd.concat([*(hit.shift(lag) for lag in range(1, 5)), var, var**0], axis=1)[4:].to_numpy()
    fitted = x @ np.linalg.lstsq(x, hit[4:])[0]
    statistic = evaluate(SEEN, var).tests.loc["dynamic_quantile", "statistic"]
    assert statistic == pytest.approx(fitted @ fitted / (0.01 * 0.99))


def rejection_rates(runs, draw, forecast_law, confidence=0.95):
    """Backtest forecasts of `forecast_law` times a known volatility against draws."""
    quantile = -forecast_law.ppf(1 - confidence)
    tail_mean = -forecast_law.expect(ub=-quantile, conditional=True)
    rejected = []
    for seed in range(runs):
        sigma = np.exp(0.4 * np.sin(np.arange(1000) / 40 + seed))
        z = draw(RNG(seed + 1000))
        result = evaluate(
            sigma * z,
            sigma * quantile,
            confidence,
            sigma * tail_mean,
            volatility=sigma * forecast_law.std(),
            probabilities=forecast_law.cdf(z),
            seed=seed,
        )
        rejected.append(result.tests["rejected"])
    return pd.concat(rejected, axis=1).mean(axis=1)


@pytest.fixture
def few_simulations(monkeypatch):
    for module in ("coverage", "severity"):
        monkeypatch.setattr(f"cvaropt.backtest.var.{module}.SIMULATIONS", 108)


def test_a_correct_model_is_rejected_about_as_often_as_the_size_says(few_simulations):
    rates = rejection_rates(150, lambda rng: rng.standard_t(8, 1000), stats.t(8))
    assert len(rates) == 9
    assert rates.between(0.01, 0.1).all(), rates


def test_dynamic_quantile_keeps_its_size_when_exceptions_are_rare():
    rng, var = RNG(0), np.linspace(1, 2, 500)
    null = coverage.simulate(var, 0.01, rng)
    seen = (coverage.statistics(rng.random((1, 500)) < 0.01, var, 0.01) for _ in range(200))
    p_values = [coverage.dynamic_quantile(one, null)[1] for one in seen]
    assert 0.015 < np.mean(np.array(p_values) < 0.05) < 0.09


@pytest.mark.parametrize(("count", "p"), [(250, 0.01), (120, 0.05), (1000, 0.025)])
def test_the_verdict_has_its_size_and_finds_a_var_that_is_too_low(count, p):
    rng, var = RNG(0), np.exp(0.4 * np.sin(np.arange(count) / 40))
    null = coverage.simulate(var, p, rng)

    def rejected(runs, rate):
        seen = (coverage.statistics(rng.random((1, count)) < rate, var, p) for _ in range(runs))
        verdicts = [judge(one, null, count, p, None, 0.05) for one in seen]
        return np.mean([verdict.words != "passes" for verdict in verdicts])

    assert 0.025 < rejected(600, p) < 0.075
    assert rejected(50, p + 5 * np.sqrt(p / count)) > 0.8


def test_a_verdict_reaches_sizes_beyond_the_simulations_and_samples_too_long_for_them():
    assert with_exceptions(30, 500, test_size=1e-6).verdict == "too many exceptions"
    returns = RNG(0).standard_normal(21_000)
    assert evaluate(returns, stats.norm.ppf(0.99), cvar=2.665).verdict == "passes"
    assert evaluate(returns, 2.2, cvar=2.665).verdict == "too many exceptions"


def test_forecasts_are_matched_whatever_the_kind_of_date():
    expected = evaluate(SEEN, VAR, cvar=1.2 * VAR).tests
    for var in (VAR.tz_localize("Asia/Tokyo"), VAR.to_period("D"), VAR.rename(str)[::-1]):
        assert evaluate(SEEN, var, cvar=1.2 * var).tests.equals(expected)
    table = SEEN.reset_index()
    var = VAR.reset_index(drop=True)
    assert evaluate(table, var, cvar=1.2 * var).tests.equals(expected)


def test_forecasts_on_another_calendar_are_refused():
    every_day = RETURNS.asfreq("D", fill_value=0.001)
    for returns, var, words in (
        (SEEN, VAR[::5], "daily and var weekly"),
        (SEEN[::5], VAR, "weekly and var daily"),
        (SEEN, VAR[::2], "another calendar"),
        (every_day, VAR, "skips every Saturday and Sunday"),
    ):
        with pytest.raises(co.InputError, match=words):
            evaluate(returns, var)


def test_each_test_rejects_the_fault_it_is_made_for(few_simulations):
    too_low = rejection_rates(10, lambda rng: rng.normal(0, 1.25, 1000), stats.norm())
    assert (too_low.drop(["independence", "mcneil_frey"]) > 0.85).all(), too_low
    # The right VaR with the wrong tail behind it.
    stretch = stats.norm.ppf(0.05) / stats.t(3).ppf(0.05)
    thin = rejection_rates(10, lambda rng: stretch * rng.standard_t(3, 1000), stats.norm())
    assert thin["mcneil_frey"] > 0.85 > 0.25 > thin["kupiec"]

    def persistent(rng):
        noise = rng.standard_normal(1001)
        return (noise[1:] + noise[:-1]) / np.sqrt(2)

    clustered = rejection_rates(10, persistent, stats.norm())
    assert (clustered[["independence", "conditional_coverage", "dynamic_quantile"]] > 0.85).all()


@pytest.mark.parametrize(
    ("exceptions", "verdict"), [(0, "too few"), (5, "passes"), (20, "too many")]
)
def test_any_count_gives_finite_tests_and_a_verdict(exceptions, verdict):
    result = pickle.loads(pickle.dumps(with_exceptions(exceptions, 500, cvar=0.03)))
    assert result.exceptions == exceptions
    assert np.isfinite(result.tests["statistic"]).all()
    assert result.tests["p_value"].between(0, 1).all()
    assert result.verdict.startswith(verdict)


def test_a_loss_equal_to_var_is_no_exception_and_all_may_be():
    assert evaluate([-0.02, -0.03, 0.05], 0.02).exceptions == 1
    assert evaluate([-1.0] * 30, 0.5).tests.loc["kupiec", "p_value"] < 1e-9


def test_series_are_matched_by_date_and_others_by_position():
    expected = evaluate(SEEN, VAR).tests
    for returns, var in ((SEEN, VAR[::-1]), (SEEN.tolist(), VAR), (SEEN, VAR.to_numpy())):
        assert evaluate(returns, var).tests.equals(expected)
    with pytest.warns(co.CvaroptWarning, match="60 of 1,007 returns have no VaR"):
        assert evaluate(RETURNS, VAR).tests.equals(expected)
    with pytest.warns(co.CvaroptWarning, match="sorted"):
        assert evaluate(SEEN[::-1], VAR.to_numpy()[::-1]).tests.equals(expected)


def test_likely_slips_are_warned_of():
    with pytest.warns(co.CvaroptWarning, match="same units"):
        evaluate(SEEN, 100 * VAR)
    unshifted = 2.33 * np.sqrt((RETURNS**2).ewm(alpha=0.06).mean())[60:]
    with pytest.warns(co.CvaroptWarning, match="as if it had seen them"):
        evaluate(SEEN, unshifted)
    assert not evaluate(SEEN[1:], unshifted.shift().dropna()).notes


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"var": -VAR}, "pass -var"),
        ({"var": -0.02}, "pass -var"),
        ({"cvar": -VAR}, "pass -cvar"),
        ({"cvar": VAR / 2}, "at least var"),
        ({"cvar": 2 * VAR[1:]}, "cvar has no value for"),
        ({"var": VAR.shift(1, "D")}, "dates with no return"),
        ({"var": VAR.reset_index(drop=True)}, "dates with no return"),
        ({"var": VAR.to_numpy()[1:]}, "expected 947 values"),
        ({"var": VAR.shift()}, "missing"),
        ({"var": None}, "var"),
        ({"probabilities": 100 * VAR}, "from 0 to 1"),
        ({"confidence": 0.01}, "0.99"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(co.InputError, match=words):
        evaluate(**{"returns": SEEN, "var": VAR} | options)
