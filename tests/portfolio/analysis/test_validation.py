import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import cvaropt as co
from cvaropt.portfolio.analysis.validation import validate
from tests.markets import plain_cvar

LEAST_CVAR = co.Minimize(co.CVaR())
pytestmark = pytest.mark.filterwarnings("ignore:.*overlap")

DEMO = co.data.demo_returns()


def dated(values):
    return pd.DataFrame(values, pd.bdate_range("2020", periods=len(values)))


def noise(rows, assets, seed=0):
    return dated(0.01 * np.random.default_rng(seed).normal(size=(rows, assets)))


def attached(result, **options):
    document = json.loads(co.report.Report(result, **options).to_json())
    return document["attachments"].get("validation")


@pytest.mark.parametrize("rows", [120, 400])
def test_the_estimate_is_nearer_the_true_cvar_than_the_fitted_one(rows):
    fitted, expected = [], []
    for seed in range(6):
        result = co.optimize(noise(rows, 15, seed), LEAST_CVAR)
        true = 0.01 * np.linalg.norm(result.weights) * norm.pdf(norm.ppf(0.95)) / 0.05
        fitted.append(result.cvar / true)
        expected.append((found := validate(result)).expected_cvar / true)
        assert any("rough" in note for note in found.notes) == (rows < 200)
    assert np.mean(fitted) < 0.85
    assert np.mean(expected) == pytest.approx(1, abs=2 / rows**0.5)


@pytest.mark.parametrize(
    "generator",
    [
        co.scenarios.Historical(horizon=2),
        co.scenarios.Historical(decay=0.995),
        co.scenarios.Smoothed(size=1000),
    ],
    ids=repr,
)
def test_a_fold_is_the_same_request_on_the_periods_before_it(generator):
    rules = [co.Bounds(0, 0.3), co.Cash(rate=0.001), co.ExpectedReturn() >= 0.006]
    table = validate(co.optimize(generator.generate(DEMO), LEAST_CVAR, rules), folds=2).table
    fold = table.loc[2]
    earlier = co.optimize(generator.generate(DEMO.loc[: fold["first"]][:-1]), LEAST_CVAR, rules)
    later = co.scenarios.Historical(horizon=generator.horizon).generate(DEMO.loc[fold["first"] :])
    returns = later.returns.reindex(columns=earlier.weights.index, fill_value=0.001)
    assert fold["last"] == DEMO.index[-1]
    assert fold["stated"] == pytest.approx(earlier.cvar)
    assert fold["realised"] == pytest.approx(plain_cvar(-returns @ earlier.weights, 0.95))


def test_a_storm_is_not_mistaken_for_fitting():
    returns = noise(600, 3)
    returns.iloc[400:] *= 4
    result = co.optimize(returns, LEAST_CVAR, [co.Bounds(1 / 3, 1 / 3)])
    found = validate(result)
    assert (found.table["realised"] / found.table["stated"]).max() > 2
    assert found.expected_cvar == pytest.approx(result.cvar)


def test_tails_that_normal_scenarios_lack_are_put_back():
    returns = dated(0.01 * np.random.default_rng(0).standard_t(3, (2000, 1)))
    scenarios = co.scenarios.MonteCarlo(size=5000).generate(returns)
    result = co.optimize(scenarios, co.Minimize(co.CVaR(0.99)))
    past = plain_cvar(-returns[0], 0.99)
    assert result.cvar < 0.85 * past
    assert validate(result, folds=2).expected_cvar == pytest.approx(past, rel=0.01)


@pytest.mark.parametrize(
    ("scenarios", "why"),
    [
        (DEMO[-99:], "takes 100 periods, and there are 99"),
        (
            co.scenarios.Historical(horizon=12, overlapping=False).generate(DEMO[3:]),
            "takes 1,200 periods",
        ),
        (co.scenarios.Historical().generate(DEMO).with_means(0.01), "assumptions, views"),
        (co.ScenarioSet(DEMO, ordered=False), "simulated or overlap"),
        (DEMO.assign(Bills=0.001), "no risk"),
    ],
)
def test_what_cannot_be_validated_is_refused_and_reported(scenarios, why):
    result = co.optimize(scenarios, co.Minimize(co.Variance()))
    with pytest.raises(co.InputError, match=why):
        validate(result)
    assert why in attached(result)["reason"] and why in co.report.Report(result).to_text()


def test_assumptions_alone_have_no_past_to_speak_of():
    moments = co.scenarios.Moments(mean=DEMO.mean(), covariance=DEMO.cov())
    result = co.optimize(co.scenarios.MonteCarlo(moments=moments, size=500).generate(), LEAST_CVAR)
    assert "no history" in attached(result)["reason"]
    assert "not estimated" not in co.report.Report(result).to_text()
    assert "no history" in co.report.Report(result, validation=True).to_text()


def test_limits_that_the_past_could_not_meet():
    returns = noise(400, 2)
    returns.iloc[-20:, 0] += 0.2
    result = co.optimize(returns, LEAST_CVAR, [co.ExpectedReturn() >= 0.008])
    with pytest.raises(co.SolverError, match="5 of 5 earlier dates"):
        validate(result)


@pytest.mark.parametrize(
    ("returns", "rules", "why"),
    [
        (DEMO.to_numpy()[-200:, :4], [], "no dates"),
        (DEMO.iloc[-200:, :4], [co.Holdings(max_count=2)], "mixed-integer"),
    ],
)
def test_a_guess_or_a_slow_search_waits_to_be_asked_for(returns, rules, why):
    result = co.optimize(returns, LEAST_CVAR, rules)
    assert why in attached(result)["reason"]
    assert attached(result, validation=True)["expected_cvar"] >= result.cvar


def test_the_report_gives_the_estimate_unasked():
    result = co.optimize(DEMO[-240:], LEAST_CVAR)
    expected, report = validate(result).expected_cvar, co.report.Report(result)
    assert attached(result)["expected_cvar"] == expected > result.cvar
    assert f"expect about {expected:.2%}" in report.to_text()
    assert attached(result, validation=False) is None
    with pytest.raises(co.InputError, match="for this result"):
        co.report.Report(co.optimize(DEMO, LEAST_CVAR), validation=validate(result))
