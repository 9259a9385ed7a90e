import warnings

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.scenarios import MeanView, Moments, MonteCarlo, VolatilityView

DAYS = pd.bdate_range("2021-01-04", periods=400)
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0.003, 0.02, (400, 2)), DAYS, ["A", "B"])
S = co.scenarios


def simulated(per):
    moments = Moments(mean=per([0.07, 0.03]), volatility=per([0.16, 0.05]), correlation=0.2)
    return MonteCarlo(moments=moments, size=200).generate(RETURNS)


@pytest.mark.parametrize(
    "call",
    [
        lambda per: co.ScenarioSet(RETURNS).with_means(per({"A": 0.07, "B": 0.03})),
        lambda per: S.black_litterman(RETURNS, [0.5, 0.5], [MeanView("A", "==", per(0.06))]),
        lambda per: S.black_litterman(RETURNS, [0.5, 0.5], risk_free=per(0.03)),
        lambda per: S.equilibrium_means(RETURNS + 0.01, risk_free=per(0.005)),
        lambda per: S.entropy_pooling(RETURNS, [VolatilityView("A", "<=", per(0.35))]),
        lambda per: co.backtest.walk_forward(RETURNS, ["equal"], window=300, risk_free=per(0.03)),
        simulated,
    ],
)
def test_a_years_figure_on_daily_data_is_caught_unless_it_says_so(call):
    for per, doubted in ((lambda figure: figure, True), (co.annual, False)):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            call(per)
        assert any("co.annual(" in str(warning.message) for warning in said) is doubted


def test_annual_moments_are_restated_for_the_rows():
    expected = np.array([1.07, 1.03]) ** (1 / 252) - 1
    np.testing.assert_allclose(simulated(co.annual).mean(), expected)
    with pytest.raises(co.InputError, match="what the risk is for"):
        Moments(mean=co.annual(0.07), covariance=[[0.0001]])


def test_a_forgotten_percent_sign_in_an_annual_figure_is_caught():
    with pytest.warns(co.CvaroptWarning, match=r"700% a year. For 7%, write 0\.07"):
        co.ScenarioSet(RETURNS).with_means(co.annual({"A": 7}))
