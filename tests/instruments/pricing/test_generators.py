import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cvaropt as co
from cvaropt.instruments import CIR, Bond, Book, Equity, FactorGrid, Vasicek

MODEL = {"speed": 0.8, "mean": 0.04}


def dated(values, **options):
    return pd.DataFrame(
        values, pd.date_range("1900-01-05", periods=len(values), freq="W"), **options
    )


def test_vasicek_paths_have_the_exact_law():
    ends = Vasicek(**MODEL, volatility=0.02, size=20_000).paths(-0.01, years=2, steps=3)[2.0]
    law = stats.norm(0.04 - 0.05 * np.exp(-1.6), 0.02 * np.sqrt(-np.expm1(-3.2) / 1.6))
    assert stats.kstest(ends, law.cdf).pvalue > 0.01


@pytest.mark.parametrize("volatility", [0.1, 0.5])
def test_cir_paths_have_the_exact_law(volatility):
    paths = CIR(**MODEL, volatility=volatility, size=10_000).paths(0.02, years=2, steps=3)
    scale = volatility**2 * -np.expm1(-1.6) / 3.2
    law = stats.ncx2(4 * 0.8 * 0.04 / volatility**2, 0.02 * np.exp(-1.6) / scale, scale=scale)
    assert paths.min().min() >= 0
    assert stats.kstest(paths[2.0], law.cdf).pvalue > 0.01


@pytest.mark.parametrize(("model", "volatility"), [(Vasicek, 0.02), (CIR, 0.1)])
def test_the_fit_recovers_the_parameters(model, volatility):
    path = model(**MODEL, volatility=volatility, size=1).paths(0.04, years=200, steps=10_400)
    speed, mean, found = model().fit(dated(path.to_numpy().T)).iloc[0]
    assert (speed, mean) == approx((0.8, 0.04), rel=0.25)
    assert found == approx(volatility, rel=0.02)


@pytest.mark.parametrize(("model", "volatility"), [(Vasicek, 0.01), (CIR, 0.04)])
def test_a_book_moves_along_rate_paths(model, volatility):
    steps = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 300)
    levels = dated(0.1 * np.exp(0.02 * steps.cumsum(axis=0)), columns=["r", "S"])
    book = Book({"b": Bond(years=5, rate="r"), "s": Equity(spot="S")}, {"r": 0.08, "S": 1})
    moves = book.scenarios(levels, model(**MODEL, volatility=volatility, horizon=13, size=20_000))
    assert str(moves.horizon) == "13 weeks"
    assert moves.mean()["r"] == approx(0.04 * np.expm1(-0.2), rel=0.02)
    assert moves.returns["S"].std() == approx(0.02 * 13**0.5, rel=0.1)
    assert moves.returns.corr().iloc[0, 1] == approx(0.7, abs=0.07)


def test_bad_rate_models():
    with pytest.raises(co.InputError, match="Vasicek allows any"):
        CIR().generate(dated(np.linspace(-0.01, 0.01, 50)))
    with pytest.raises(co.InputError, match="volatility"):
        Vasicek(**MODEL)


def test_the_factor_grid():
    returns = co.data.demo_returns()
    with pytest.warns(co.CvaroptWarning, match="3 components hold"):
        grid = FactorGrid().generate(returns)
    assert len(grid) == 105
    assert grid.probabilities.max() == approx(20 / 64 * 6 / 16 * 2 / 4)
    three = returns.iloc[:, :3]
    whole = FactorGrid(horizon=2).generate(three)
    assert whole.covariance().to_numpy() == approx(2 * three.cov().to_numpy())
    assert whole.mean().tolist() == approx((2 * three.mean()).tolist())
