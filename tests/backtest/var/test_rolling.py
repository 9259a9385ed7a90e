import numpy as np
import pytest
from arch.data import sp500
from hypothesis import given
from hypothesis import strategies as st

import cvaropt as co
from cvaropt.backtest.var import rolling
from cvaropt.risk.model import Model

forecast = co.backtest.forecast
RETURNS = sp500.load()["Adj Close"].pct_change().loc["2007":"2009"]
CLOSED_FORM = [
    (method, volatility)
    for method in ("historical", "age-weighted", "normal")
    for volatility in (None, "ewma", "window")
]
FITTED = [("student-t", None), ("gpd", "ewma"), ("kernel", "window"), ("filtered", "gjr")]


@pytest.mark.parametrize(("method", "volatility"), CLOSED_FORM + FITTED)
def test_each_forecast_equals_estimate_on_its_window(method, volatility):
    returns = RETURNS if (method, volatility) in CLOSED_FORM else RETURNS[:304]
    result = forecast(returns, method, volatility=volatility, window=300, refit=1)
    assert result.returns.equals(returns[300:])
    for row in {*range(0, len(result.var), 41), 1, len(result.var) - 1}:
        single = co.risk.estimate(returns[row : row + 300], method, volatility=volatility)
        ours = result.var.iloc[row], result.cvar.iloc[row]
        assert ours == pytest.approx((single.var, single.cvar), rel=1e-12)


@given(
    st.lists(st.integers(-5, 5), min_size=25, max_size=35),
    st.sampled_from([0.5, 0.75, 0.9, 0.95]),
    st.sampled_from(["historical", "age-weighted"]),
)
def test_ties_and_whole_tails_follow_the_one_definition(values, confidence, method):
    returns = np.array(values) / 100
    result = forecast(returns, method, confidence, window=20)
    for row, ours in enumerate(zip(result.var, result.cvar, strict=True)):
        single = co.risk.estimate(returns[row : row + 20], method, confidence)
        assert ours == pytest.approx((single.var, single.cvar))


@pytest.mark.parametrize(("method", "volatility"), CLOSED_FORM)
def test_closed_forms_fit_no_window_one_by_one_yet_give_the_same(method, volatility, monkeypatch):
    fits, fit = [], Model.fit
    monkeypatch.setattr(Model, "fit", lambda *given: fits.append(1) or fit(*given))
    fast = forecast(RETURNS[:280], method, volatility=volatility)
    assert len(fits) == 1
    monkeypatch.setattr(rolling, "is_closed_form", lambda _: False)
    slow = forecast(RETURNS[:280], method, volatility=volatility, refit=1)
    assert np.allclose(fast.volatility, slow.volatility, atol=0)
    assert np.allclose(fast.probabilities, slow.probabilities)


@pytest.mark.parametrize(("method", "volatility"), CLOSED_FORM + FITTED)
@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.filterwarnings("ignore:.*fits are doubtful")
def test_forecasts_never_see_the_future(method, volatility, horizon):
    history = RETURNS[:300]
    changed = history.copy()
    changed.iloc[280:] = -0.09
    before, after = (
        forecast(one, method, 0.99, horizon, volatility=volatility, scaling="sqrt", refit=12)
        for one in (history, changed)
    )
    # The forecast for the first changed period is the last that cannot have seen it.
    known = 30 // horizon + 1
    assert before.var[:known].equals(after.var[:known])
    assert before.cvar[:known].equals(after.cvar[:known])
    assert before.cvar.iloc[-1] != after.cvar.iloc[-1]


def test_volatility_moves_on_between_fits():
    result = forecast(RETURNS[:260], "normal", volatility="garch", refit=10)
    fitted = co.estimation.fit_volatility(RETURNS[:250], "garch")
    omega, alpha, beta, mu = (fitted.parameters[key] for key in ("omega", "alpha", "beta", "mu"))
    variance = fitted.forecast**2
    for outcome, sigma in zip(result.returns, result.volatility, strict=True):
        assert sigma**2 == pytest.approx(variance)
        variance = omega + alpha * (outcome - mu) ** 2 + beta * variance


def test_longer_horizons_do_not_overlap():
    result = forecast(RETURNS, "normal", horizon=2)
    assert result.returns.index[:2].equals(RETURNS.index[[251, 253]])
    assert result.returns.iloc[1] == pytest.approx((1 + RETURNS[252:254]).prod() - 1)
    assert result.var.iloc[1] == co.risk.estimate(RETURNS[2:252], "normal", horizon=2).var
    assert result.evaluate().capital_charge is None


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_failed_fit_is_counted_and_the_last_one_kept(horizon, monkeypatch):
    def fit(model, returns, real=Model.fit):
        if returns.index[0] == RETURNS.index[5]:
            raise co.SolverError("No luck.")
        return real(model, returns)

    options = {"volatility": "ewma", "refit": 5, "horizon": horizon}
    clean = forecast(RETURNS[:265], "student-t", **options)
    monkeypatch.setattr(Model, "fit", fit)
    with pytest.warns(co.CvaroptWarning, match="1 of 3 fits failed.*No luck"):
        patched = forecast(RETURNS[:265], "student-t", **options)
    assert np.allclose(patched.var, clean.var, rtol=0.04)
    assert not patched.var.equals(clean.var)
    # The fit that is kept may be another task's.
    monkeypatch.setattr("cvaropt.backtest.var.rolling._FITS_IN_A_TASK", 1)
    with pytest.warns(co.CvaroptWarning, match="1 of 3 fits failed"):
        assert forecast(RETURNS[:265], "student-t", **options).var.equals(patched.var)


def test_refusals():
    with pytest.raises(co.InputError, match="nothing to forecast"):
        forecast(RETURNS[:250])
    with pytest.raises(co.InputError, match="span=60"):
        forecast(RETURNS, "normal", volatility="window", window=30)
    with pytest.raises(co.InputError, match="spell of zero"):
        forecast(np.r_[RETURNS[:250], np.zeros(70), RETURNS[:5]], volatility="window")
    with pytest.raises(co.InputError, match="they run 2007-12-31 to 2009-12-31"):
        forecast(RETURNS).evaluate("2020")


def test_comparison_picks_the_model_that_made_the_data():
    rng, variance, returns = np.random.default_rng(1), 1e-4, []
    for z in rng.standard_normal(2500):
        returns.append(np.sqrt(variance) * z)
        variance = 2e-7 + 0.07 * returns[-1] ** 2 + 0.93 * variance
    steps = []
    result = co.backtest.compare(
        returns,
        ["normal", "historical", "normal+ewma"],
        0.95,
        progress=lambda *at: steps.append(at),
    )
    assert result.best == "normal+ewma"
    assert result.verdict.startswith("Use normal+ewma")
    assert result.table.loc["normal", "verdict"] != "passes"
    assert steps == sorted(steps) and steps[-1] == (6000, 6000)


def test_comparison_says_what_it_left_out_and_when_nothing_passes():
    with pytest.warns(co.CvaroptWarning, match="filtered was left out.*at least 100"):
        result = co.backtest.compare(
            RETURNS, ["normal", "filtered", "normal+ewma"], 0.98, window=90
        )
    assert (result.best, list(result.failures)) == (None, ["filtered"])
    assert result.verdict.startswith("No method passes")
    with pytest.raises(co.InputError, match="normal\\+garch"):
        co.backtest.compare(RETURNS, ["garch"])


def test_a_horizon_in_words_is_counted_on_the_calendar():
    assert forecast(RETURNS, horizon="2 weeks").var.equals(forecast(RETURNS, horizon=10).var)
    assert str(co.backtest.compare(RETURNS, "normal", horizon="1w").horizon) == "5 days"
