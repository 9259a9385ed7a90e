import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500

import cvaropt as co
from cvaropt.estimation import garch
from cvaropt.estimation.volatility import MODELS, effective_window

fit = co.estimation.fit_volatility
RETURNS = sp500.load()["Adj Close"].pct_change().loc["2006":"2009"]


def test_textbook_ewma():
    newest_first = [0.0535, 0.0227, -0.0243, -0.0341, -0.033, -0.012]
    newest_first += [0.0326, 0.045, 0.0472, 0.017, -0.0148, -0.0201]
    with pytest.warns(co.CvaroptWarning, match="rescaled to the 12"):
        forecast = fit(newest_first[::-1]).forecast
    assert forecast == pytest.approx(0.0332945133661)
    assert forecast * np.sqrt(1 - 0.94**12) == pytest.approx(0.0241030129656)
    assert [*map(effective_window, (0.94, 0.99))] == pytest.approx([74.4265072915, 458.210576553])


def test_window_and_ewma_agree_with_pandas():
    squares = RETURNS**2
    for model, theirs in (
        (fit(RETURNS, "window", span=30), squares.rolling(30).mean()),
        (fit(RETURNS, decay=0.9), squares.ewm(alpha=0.1).mean()),
    ):
        assert np.allclose(model.volatility[300:] ** 2, theirs.shift()[300:], atol=0)
        assert model.forecast**2 == pytest.approx(theirs.iloc[-1])


def test_fitted_decay_is_the_most_likely():
    best = fit(RETURNS, decay="fit")
    others = [fit(RETURNS, decay=decay).log_likelihood for decay in np.arange(0.8, 0.995, 0.01)]
    assert best.log_likelihood >= max(others)
    assert best.aic == pytest.approx(2 - 2 * best.log_likelihood)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("garch", {}),
        ("gjr", {"o": 1}),
        ("egarch", {"vol": "EGARCH", "o": 1}),
        ("aparch", {"vol": "APARCH", "o": 1}),
    ],
)
def test_forecast_and_criteria_agree_with_arch(name, options):
    theirs = arch_model(100 * RETURNS, **options).fit(disp="off")
    ours, units = fit(RETURNS, name), 2 * len(RETURNS) * np.log(100)
    assert 1e4 * ours.forecast**2 == pytest.approx(theirs.forecast().variance.iloc[-1, 0], rel=0.01)
    assert (ours.aic + units, ours.bic + units) == pytest.approx((theirs.aic, theirs.bic), abs=0.5)


@pytest.mark.parametrize("name", garch.MODELS)
def test_our_recursion_reproduces_the_fitted_volatility(name):
    model = fit(RETURNS, name)
    sigma, residuals = model.volatility.to_numpy(), model.residuals.to_numpy()
    following = garch.step(name, model.parameters, sigma, sigma * residuals)
    assert np.sqrt(following) == pytest.approx([*sigma[1:], model.forecast])


def test_igarch_is_garch_held_to_full_persistence():
    held, free = fit(RETURNS, "igarch"), fit(RETURNS, "garch")
    assert free.log_likelihood - 3 < held.log_likelihood < free.log_likelihood
    assert held.aic == pytest.approx(6 - 2 * held.log_likelihood)


@pytest.mark.parametrize("name", MODELS)
def test_simulating_then_following_gives_back_the_residuals(name):
    model = fit(RETURNS[:500], name, span=5)
    residuals = np.random.default_rng(0).standard_normal((12, 3))
    returns = model.simulate(residuals)
    sigma = model.follow(returns)
    assert (returns - model.mean(sigma)) / sigma == pytest.approx(residuals)
    assert model.after(returns[:7, 0]).follow(returns[7:, 0]) == pytest.approx(sigma[7:, 0])
    if name in ("window", "ewma"):
        longer = fit(np.r_[RETURNS[:500], returns[:-1, 0]], name, span=5)
        assert sigma[-1, 0] == pytest.approx(longer.forecast)


def test_simulated_garch_variance_follows_the_closed_form():
    model = fit(RETURNS[:700], "garch")
    omega, alpha, beta = (model.parameters[key] for key in ("omega", "alpha", "beta"))
    persistence, level = alpha + beta, omega / (1 - alpha - beta)
    expected = 10 * level + (model.forecast**2 - level) * (1 - persistence**10) / (1 - persistence)
    paths = model.simulate(np.random.default_rng(0).standard_normal((10, 50_000)))
    assert paths.sum(axis=0).var() == pytest.approx(expected, rel=0.03)


def test_a_fit_that_fails_says_so(monkeypatch):
    with pytest.raises(co.InputError, match="constant"):
        fit(np.full(300, 0.001), "garch")
    with pytest.raises(co.InputError, match="at least 100"):
        fit(RETURNS[:50], "garch")
    with pytest.raises(co.InputError, match="spell of zero"):
        fit(np.r_[np.zeros(80), 0.01], "window")
    with pytest.warns(co.CvaroptWarning, match="stale prices"):
        fit(np.r_[RETURNS[:100], np.zeros(200), 0.01])
    monkeypatch.setattr(garch, "_MAX_ITERATIONS", 1)
    with pytest.raises(co.SolverError, match="did not converge"):
        fit(RETURNS, "gjr")
