import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cvaropt as co
from cvaropt.scenarios import Moments, from_assumptions

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
HOUSE = Moments(
    mean={"Stocks": 0.07, "Credit": 0.05, "Cash": 0.02},
    volatility=[0.16, 0.08, 0],
    correlation=0.4,
    horizon="1 year",
    notes=["From the house."],
)


def assert_exact(made, mean, covariance):
    assert np.allclose(made.mean(), mean, rtol=0, atol=1e-12)
    assert np.allclose(made.covariance(), covariance, rtol=0, atol=1e-9)
    assert made.returns.min(axis=None) >= -1


def test_normal_scenarios_have_the_closed_form_cvar_and_t_ones_a_fatter_tail():
    weights = np.array([0.5, 0.3, 0.2])
    mean, deviation = HOUSE.mean @ weights, np.sqrt(weights @ HOUSE.covariance @ weights)
    made, fat = from_assumptions(HOUSE), from_assumptions(HOUSE, dof=5)
    expected = deviation * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01 - mean
    assert co.risk.cvar(made, weights, 0.99) == pytest.approx(expected, rel=0.01)
    edge = stats.t(5).ppf(0.99)
    expected = deviation * 0.6**0.5 * stats.t(5).pdf(edge) / 0.01 * (5 + edge**2) / 4 - mean
    assert co.risk.cvar(fat, weights, 0.99) == pytest.approx(expected, rel=0.03)
    assert (str(made.horizon), made.notes[0]) == ("1 year", "From the house.")


@given(st.integers(1, 8), st.integers(1, 8), st.sampled_from([None, 3, 8]), st.floats(0.01, 0.7))
def test_the_moments_are_exact_even_if_singular_or_near_the_floor(width, rank, dof, volatility):
    rng = np.random.default_rng(width * rank)
    loadings = rng.normal(size=(width, rank))
    loadings *= volatility * rng.random((width, 1)) / np.linalg.norm(loadings, axis=1)[:, None]
    stated = Moments(mean=rng.uniform(0, 0.1, width), covariance=loadings @ loadings.T)
    assert_exact(from_assumptions(stated, dof=dof, size=2000), stated.mean, stated.covariance)


@pytest.mark.parametrize(("horizon", "years"), [("1 month", 1 / 12), ("18m", 1.5), (10, 10)])
@pytest.mark.parametrize("dof", [None, 6])
def test_another_horizon_compounds(horizon, years, dof):
    growth = np.outer(1 + HOUSE.mean, 1 + HOUSE.mean)
    made = from_assumptions(HOUSE, horizon=horizon, dof=dof, size=2000)
    expected = (HOUSE.covariance + growth) ** years - growth**years
    assert_exact(made, (1 + HOUSE.mean) ** years - 1, expected)
    assert made.horizon.per_year == pytest.approx(1 / years)


def past():
    rng = np.random.default_rng(0)
    table = {"Credit": 0.01 - rng.exponential(0.01, 600), "Stocks": rng.normal(0, 0.03, 600)}
    return pd.DataFrame(table, pd.date_range("1970", periods=600, freq="ME"))


def test_history_gives_the_shape_and_the_assumptions_the_moments():
    yearly, names = from_assumptions(HOUSE, past(), size=2000), ["Credit", "Stocks"]
    assert_exact(yearly, HOUSE.mean[names], HOUSE.covariance.loc[names, names])
    assert any("no history: 'Cash'" in note for note in yearly.notes)
    monthly = from_assumptions(HOUSE, past(), horizon=1)
    assert np.allclose(monthly.returns.skew(), past().skew(), atol=0.03)
    assert monthly.mean().Stocks == pytest.approx(1.07 ** (1 / 12) - 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"returns": past().rename(columns={"Stocks": "Stock"})}, "Did you mean 'Stocks'"),
        ({"returns": past(), "dof": 5}, "not both"),
        ({"returns": past()[:2], "horizon": 1}, "too few"),
        ({"returns": past().reset_index(drop=True), "horizon": 1}, "no regular dates"),
        ({"dof": 2}, "above 2"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(co.InputError, match=message):
        from_assumptions(HOUSE, **arguments)


def test_own_means_move_the_risk_by_as_much():
    scenarios = from_assumptions(HOUSE, size=500)
    moved = scenarios.with_means({"Stocks": co.annual(0.03)})
    assert list(moved.mean()) == pytest.approx([0.03, 0.05, 0.02])
    assert co.risk.cvar(moved, [1, 0, 0]) - co.risk.cvar(scenarios, [1, 0, 0]) == pytest.approx(
        0.04
    )


@pytest.mark.filterwarnings("error::cvaropt.CvaroptWarning")
def test_a_houses_wildest_assets_stay_normal_and_all_match_the_closed_form():
    rng = np.random.default_rng(3)
    correlation = np.corrcoef(rng.normal(size=(50, 45)) + 1.2 * rng.normal(size=45)).round(12)
    volatility, mean = np.linspace(0.01, 0.31, 50), np.linspace(0.03, 0.11, 50)
    house = co.scenarios.Moments(
        mean=mean, volatility=volatility, correlation=correlation, horizon="1 year"
    )
    scenarios = co.scenarios.from_assumptions(house)
    for weights in (np.eye(50)[-1], *rng.dirichlet(np.full(50, 0.2), 20)):
        spread = np.sqrt(weights @ house.covariance.to_numpy() @ weights)
        tail = co.risk.cvar(scenarios, weights) + weights @ mean
        assert tail == pytest.approx(2.06271 * spread, rel=0.005)
