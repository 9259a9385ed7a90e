import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvaropt as co

RNG = np.random.default_rng(0)
DATES = pd.bdate_range("2020", periods=400)
FACTORS = pd.DataFrame(
    RNG.standard_normal((400, 3)) @ [[0.01, 2, 0.002], [0, 5, 0], [0, 0, 0.005]],
    DATES,
    ["stocks", "rate_bp", "euro"],
)
BETAS = np.array([[1, 0, 0], [0.2, -0.0007, 0], [1.2, 0, 1], [0, -0.0003, 1]])
RETURNS = pd.DataFrame(FACTORS.to_numpy() @ BETAS.T + RNG.normal(0, 0.004, (400, 4)), DATES)
RETURNS.columns = list("ABCD")
WEIGHTS = np.array([0.4, 0.5, 0.3, -0.2])
Z = stats.norm.ppf(0.95)


def test_textbook_systematic_var_and_net_beta():
    market = 0.1185 / np.sqrt(12) * stats.zscore(FACTORS["stocks"].to_numpy(), ddof=1)
    risk = co.risk.factor_risk(np.outer(market, [0.81, 1.18, 1.86]), [1 / 3] * 3, factors=market)
    assert risk.by_factor["exposure"].item() == pytest.approx(1.28333333333)
    assert risk.systematic_var == pytest.approx(0.0722095201323)
    for betas, net in (([1.08, 2.43], 2.025), ([2.43, 1.51], 1.786)):
        risk = co.risk.factor_risk(np.outer(market, betas), [0.3, 0.7], factors=market)
        assert risk.by_factor["exposure"].item() == pytest.approx(net)


def test_regression_split_against_least_squares_and_finite_differences():
    classes = {"equity": ["stocks"], "macro": ["rate_bp", "euro"]}
    risk = co.risk.factor_risk(RETURNS, WEIGHTS, factors=FACTORS[::-1], classes=classes, horizon=4)
    fitted = np.linalg.lstsq(FACTORS.assign(one=1), RETURNS)[0][:3]
    assert risk.betas.to_numpy() == pytest.approx(fitted.T)

    def var(exposures):
        return 2 * Z * (FACTORS @ exposures).std()

    theta = fitted @ WEIGHTS
    assert risk.var == pytest.approx(2 * Z * (RETURNS @ WEIGHTS).std())
    assert risk.systematic_var == pytest.approx(var(theta))
    assert np.hypot(risk.systematic_var, risk.specific_var) == pytest.approx(risk.var)
    slopes = [(var(theta + step) - var(theta - step)) / 2e-8 for step in 1e-8 * np.eye(3)]
    assert risk.by_factor["marginal_var"].tolist() == pytest.approx(slopes, rel=1e-5)
    assert risk.by_factor["component_var"].sum() == pytest.approx(risk.systematic_var)
    assert risk.by_class["component_var"].sum() == pytest.approx(risk.systematic_var)
    assert risk.by_class.loc["macro", "standalone_var"] == pytest.approx(var(theta * [0, 1, 1]))
    assert str(risk.horizon) == "4 days"


def test_ewma_beta_is_covariance_over_variance_with_one_decay():
    market = FACTORS["stocks"]
    with pytest.warns(co.CvaroptWarning, match="sorted"):
        risk = co.risk.factor_risk(RETURNS[::-1], WEIGHTS, factors=market, decay=0.95)
    beta = (RETURNS["C"] * market).ewm(alpha=0.05).mean() / (market**2).ewm(alpha=0.05).mean()
    assert risk.betas.loc["C", "stocks"] == pytest.approx(beta.iloc[-1])


def test_principal_components():
    values, vectors = np.linalg.eigh(RETURNS.cov())
    expected = Z * np.sqrt(values[2:] @ (WEIGHTS @ vectors[:, 2:]) ** 2)
    assert co.risk.factor_risk(RETURNS, WEIGHTS, factors=2).systematic_var == pytest.approx(
        expected
    )
    assert co.risk.factor_risk(RETURNS, WEIGHTS, factors=4).r_squared == pytest.approx(1)


def test_dates_without_factors_are_counted():
    with pytest.warns(co.CvaroptWarning, match="100 of 400 dates"):
        risk = co.risk.factor_risk(RETURNS, WEIGHTS, factors=FACTORS[100:])
    assert risk.var == pytest.approx(Z * (RETURNS[100:] @ WEIGHTS).std())


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        (FACTORS.assign(twin=2 * FACTORS["euro"]), "'euro' and 'twin' are combinations"),
        (FACTORS.assign(flat=0.1), "'flat' never moves"),
        (FACTORS.resample("MS").sum(), "dated by their first day"),
        (FACTORS.shift(1000, "B"), "no date in common"),
        (FACTORS.shift(), "factors: .*missing"),
        (FACTORS.to_numpy()[1:], "399 rows"),
        (5, "at most 4"),
    ],
)
def test_refusals(factors, words):
    with pytest.raises(co.InputError, match=words):
        co.risk.factor_risk(RETURNS, WEIGHTS, factors=factors)


def test_too_few_rows_for_the_factors():
    with pytest.warns(co.CvaroptWarning, match="only 6 rows for 3 factors"):
        co.risk.factor_risk(RETURNS[:6], WEIGHTS, factors=3)
