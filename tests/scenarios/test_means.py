import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.scenarios import MonteCarlo, bayes_stein, equilibrium_means


def sample(count=120, width=6):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(0.01, 0.03, (count, 1)) + rng.normal(0, 0.04, (count, width)))


def test_bayes_stein_follows_jorion_and_leaves_cash_alone():
    returns = sample()
    mean, inverse = returns.mean(), np.linalg.inv(returns.cov() * 119 / (120 - 6 - 2))
    target = inverse.sum(axis=0) @ mean / inverse.sum()
    pull = 8 / (8 + 120 * (mean - target) @ inverse @ (mean - target))
    shrunk = bayes_stein(returns.assign(cash=0.002))
    assert list(shrunk) == pytest.approx([*(1 - pull) * mean + pull * target, 0.002])


def test_simulating_adds_no_evidence():
    simulated = MonteCarlo(size=20_000).generate(sample())
    assert np.allclose(bayes_stein(simulated), bayes_stein(sample()), atol=2e-4)


def test_with_more_assets_than_rows_the_shrunk_means_are_nearer_the_truth():
    returns = sample(30, 50)
    assert bayes_stein(returns).std() < 0.7 * returns.mean().std()


def test_at_equilibrium_means_the_market_has_the_best_sharpe_ratio():
    returns, market = sample(), np.array([0.3, 0.2, 0.2, 0.1, 0.1, 0.1])
    means = equilibrium_means(returns, market, risk_free=0.002)
    tangent = np.linalg.solve(returns.cov(), means - 0.002)
    assert np.allclose(tangent / tangent.sum(), market)
    assert means @ market == pytest.approx(returns.mean() @ market)
    with pytest.raises(co.InputError, match="not above the risk-free"):
        equilibrium_means(-returns)
