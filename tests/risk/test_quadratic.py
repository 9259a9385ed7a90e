import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

import cvaropt as co

DELTA = np.array([100.0, -40.0])
GAMMA = np.array([[-300.0, 80.0], [80.0, 50.0]])
COVARIANCE = np.array([[0.0025, 0.001], [0.001, 0.0016]])


def test_variance_matching_worked_example():
    call = co.instruments.black_scholes(
        "call", spot=45, strike=43, years=0.25, rate=0.15, volatility=0.12
    )
    risk = co.risk.delta_gamma(call.delta, call.gamma, (45 * 0.12) ** 2 / 4, 0.95, "normal")
    assert risk.var + risk.mean == approx(4.11682067198, abs=1e-8)


def test_cornish_fisher_follows_the_cumulants():
    product = GAMMA @ COVARIANCE
    k1 = np.trace(product) / 2
    k2 = DELTA @ COVARIANCE @ DELTA + np.trace(product @ product) / 2
    k3 = 3 * DELTA @ COVARIANCE @ product @ DELTA + np.trace(product @ product @ product)

    def quantile(level):
        z = stats.norm.ppf(level)
        return -k1 + np.sqrt(k2) * (z - (z * z - 1) * k3 / k2**1.5 / 6)

    risk = co.risk.delta_gamma(DELTA, GAMMA, COVARIANCE)
    assert risk.var == approx(quantile(0.99))
    assert risk.cvar == approx(integrate.quad(quantile, 0.99, 1)[0] / 0.01)


def test_simulation_matches_brute_force_and_the_chi_square():
    x = np.random.default_rng(1).multivariate_normal([0, 0], COVARIANCE, 400_000)
    losses = -(x @ DELTA + np.sum(x @ GAMMA * x, axis=1) / 2) - 0.5
    risk = co.risk.delta_gamma(DELTA, GAMMA, COVARIANCE, method="simulation", theta=0.5)
    assert risk.var == approx(np.quantile(losses, 0.99), rel=0.02)
    pure = co.risk.delta_gamma(0, -2, 1, method="simulation")
    assert pure.var == approx(stats.chi2.ppf(0.99, 1), rel=0.02)


def test_every_form_of_input_gives_the_same_figure():
    expected = co.risk.delta_gamma(DELTA, GAMMA, COVARIANCE).var
    names = ["a", "b"]
    gamma, covariance = (pd.DataFrame(m, names, names) for m in (GAMMA, COVARIANCE))
    shuffled = co.risk.delta_gamma({"b": -40, "a": 100}, gamma.iloc[::-1], covariance)
    listed = co.risk.delta_gamma(DELTA.tolist(), GAMMA.tolist(), COVARIANCE.tolist())
    assert [shuffled.var, listed.var] == approx([expected, expected])
    assert co.risk.delta_gamma(3, 0.1, 4).var == co.risk.delta_gamma([3], [[0.1]], [[4]]).var
    diagonal = co.risk.delta_gamma(DELTA, np.diag([0, 50]), COVARIANCE).var
    assert co.risk.delta_gamma(DELTA, {"b": 50}, covariance).var == approx(diagonal)


def test_linear_and_riskless_books():
    risk = co.risk.delta_gamma(DELTA, GAMMA, COVARIANCE, method="delta-normal")
    assert risk.var == approx(stats.norm.ppf(0.99) * np.sqrt(DELTA @ COVARIANCE @ DELTA))
    assert co.risk.delta_gamma([1, -1], 0, np.ones((2, 2))).var == approx(0, abs=1e-7)
    assert co.risk.delta_gamma(0, 0, 0, theta=-2).var == 2


def test_strong_skew_is_flagged():
    with pytest.warns(co.CvaroptWarning, match="skewness 2.83"):
        risk = co.risk.delta_gamma(0, 1, 1)
    assert risk.cvar >= risk.var


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1, GAMMA, COVARIANCE), "expected 2 values"),
        ((DELTA, np.eye(3), COVARIANCE), "2 x 2"),
        ((DELTA, GAMMA * np.nan, COVARIANCE), "finite"),
        ((DELTA, GAMMA, [[1, 2], [2, 1]]), "eigenvalue"),
        ((DELTA, GAMMA, COVARIANCE, 0.01), "0.99"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(co.InputError, match=words):
        co.risk.delta_gamma(*arguments)
