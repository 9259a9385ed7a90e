import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

import cvaropt as co
from cvaropt.instruments import (
    black_scholes,
    garch_price,
    gram_charlier,
    heston_nandi,
    implied_volatility,
)

TERMS = {"spot": 45, "strike": 43, "years": 0.25, "rate": 0.15, "volatility": 0.12}
terms = st.fixed_dictionaries(
    {
        "spot": st.floats(70, 140),
        "strike": st.just(100.0),
        "years": st.floats(0.25, 5),
        "rate": st.floats(-0.02, 0.1),
        "volatility": st.floats(0.15, 0.9),
        "income_rate": st.floats(-0.01, 0.08),
    }
)
kinds = st.sampled_from(["call", "put"])


def test_worked_example():
    call = black_scholes("call", **TERMS)
    expected = [3.68126597125, 0.92112894117, 0.0544724745583, 3.30920282942, -6.45963913627]
    assert [call.price, call.delta, call.gamma, call.vega, call.theta] == approx(expected, abs=1e-8)
    assert call.rho == approx(9.44238409535, abs=1e-8)
    assert type(call.price) is float


@given(kinds, terms)
def test_price_and_greeks_match_quantlib(kind, given):
    s, k, t, r, sigma, q = (given[name] for name in (*TERMS, "income_rate"))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, k)
    oracle = ql.BlackCalculator(payoff, s * np.exp((r - q) * t), sigma * t**0.5, np.exp(-r * t))
    expected = [oracle.value(), oracle.delta(s), oracle.gamma(s), oracle.vega(t)]
    expected += [oracle.theta(s, t), oracle.rho(t), oracle.dividendRho(t)]
    assert list(vars(black_scholes(kind, **given)).values()) == approx(expected, abs=1e-9)


@given(kinds, terms)
def test_greeks_match_finite_differences(kind, given):
    def slope(name, figure="price"):
        moved = black_scholes(kind, **given | {name: given[name] + np.array([-1e-5, 1e-5])})
        return np.diff(getattr(moved, figure))[0] / 2e-5

    expected = [slope("spot"), slope("spot", "delta"), slope("volatility"), -slope("years")]
    expected += [slope("rate"), slope("income_rate")]
    assert list(vars(black_scholes(kind, **given)).values())[1:] == approx(expected, abs=1e-5)


@given(kinds, terms)
def test_implied_volatility_inverts_the_price(kind, given):
    price, rest = black_scholes(kind, **given).price, dict(given)
    volatility = rest.pop("volatility")
    found = implied_volatility(kind, price=price, **rest)
    assert black_scholes(kind, volatility=found, **rest).price == approx(price, abs=1e-11)
    assert found == approx(volatility, abs=0.01)


def test_limits_at_expiry_and_without_volatility():
    expired = black_scholes("put", **TERMS | {"years": 0, "spot": [40, 43, 50]})
    assert expired.price.tolist() == [3, 0, 0]
    assert expired.delta.tolist() == [-1, -0.5, 0]
    assert expired.gamma.tolist() == [0, np.inf, 0]
    certain = black_scholes("call", **TERMS | {"volatility": 0})
    assert certain.price == approx(45 - 43 * np.exp(-0.15 / 4))


@pytest.mark.parametrize(
    "bad", [{"spot": 0}, {"strike": -1}, {"years": -1}, {"volatility": -0.1}, {"rate": np.nan}]
)
def test_bad_terms_are_named(bad):
    with pytest.raises(co.InputError, match=next(iter(bad))):
        black_scholes("call", **TERMS | bad)


def test_impossible_quotes_and_percentages():
    with pytest.raises(co.InputError, match="at least 5 and less than 45"):
        implied_volatility("call", price=4, spot=45, strike=40, years=1, rate=0)
    with pytest.warns(co.CvaroptWarning, match="give 0.2"):
        black_scholes("call", **TERMS | {"volatility": 20})


@pytest.mark.parametrize(("kind", "strike"), [("put", 94), ("call", 100), ("call", 106)])
def test_gram_charlier_is_the_mean_payoff_under_its_density(kind, strike):
    def density(u):
        return stats.norm.pdf(u) * (1 - 0.4 * (u**3 - 3 * u) / 6 + (u**4 - 6 * u**2 + 3) / 24)

    u = np.linspace(-9, 9, 20_001)
    spots = np.exp(0.05 * u)
    spots *= 100 / integrate.trapezoid(spots * density(u), u)
    payoff = np.maximum((spots - strike) * (1 if kind == "call" else -1), 0)
    given = {"spot": 100, "strike": strike, "years": 0.25, "rate": 0, "volatility": 0.1}
    price = gram_charlier(kind, **given, skewness=-0.4, excess_kurtosis=1)
    assert price == approx(integrate.trapezoid(payoff * density(u), u), abs=2e-3)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_garch_prices_reduce_to_black_scholes(kind):
    shared = {"spot": 100, "strike": 103, "rate": 0.05, "income_rate": 0.02}
    exact = black_scholes(kind, **shared, years=21 / 252, volatility=0.01 * 252**0.5).price
    flat = shared | {"days": 21, "variance": 1e-4, "omega": 1e-4, "alpha": 0, "beta": 0}
    assert heston_nandi(kind, **flat) == approx(exact, abs=1e-9)
    simulated = garch_price(kind, **flat)
    assert abs(simulated.price - exact) < 3 * simulated.standard_error < 0.02


def test_garch_leverage_makes_low_puts_dearer():
    model = {"spot": 100, "strike": 88, "days": 30, "rate": 0, "variance": 1e-4, "size": 20_000}
    model |= {"omega": 5e-6, "alpha": 0.06, "beta": 0.83}
    down, up = (garch_price("put", **model, leverage=side).price for side in (1, -1))
    assert down > 3 * up


@pytest.mark.parametrize("strike", [90, 100, 105])
def test_heston_nandi_matches_simulation_of_its_process(strike):
    random = np.random.default_rng(0)
    v, growth = np.full(200_000, 1.2e-4), 0
    for _ in range(20):
        shock = random.standard_normal(len(v))
        growth += 0.03 / 252 - v / 2 + np.sqrt(v) * shock
        v = 1e-6 + 4e-6 * (shock - (180 + 2 + 0.5) * np.sqrt(v)) ** 2 + 0.82 * v
    payoffs = np.maximum(strike - 100 * np.exp(growth), 0) * np.exp(-0.03 * 20 / 252)
    model = {"omega": 1e-6, "alpha": 4e-6, "beta": 0.82, "leverage": 180, "risk_price": 2}
    price = heston_nandi(
        "put", spot=100, strike=strike, days=20, rate=0.03, variance=1.2e-4, **model
    )
    assert price == approx(payoffs.mean(), abs=3 * stats.sem(payoffs))
