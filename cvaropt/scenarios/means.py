"""Expected returns that follow less of the sample's noise."""

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_count
from cvaropt._base.errors import InputError
from cvaropt._base.labels import PerAsset, align
from cvaropt._base.units import Unit
from cvaropt.estimation.covariance import principal_axes
from cvaropt.scenarios.scenario_set import Scenarios, as_scenarios

# Under this share of the typical volatility an asset is cash-like: its mean is no noise.
_QUIET = 0.1


def bayes_stein(scenarios: Scenarios, *, observations: int | None = None) -> pd.Series:
    """Return the means, shrunk towards that of the portfolio of least variance.

    With means m, covariance C, N assets and T observations, the result is (1 - k) m + k g, where
    g is that portfolio's mean and k = (N + 2) / (N + 2 + T (m - g)' C^-1 (m - g)). Assets with
    under a tenth of the median volatility, such as cash, keep their own means and take no part.

    Parameters
    ----------
    scenarios : ScenarioSet, DataFrame or array
    observations : int, optional
        T: how many independent horizons of history the means rest on. By default the rows of a
        table, or the history behind generated scenarios. Stated means are not shrunk.

    References
    ----------
    Jorion (1986), Bayes-Stein estimation for portfolio analysis.

    Examples
    --------
    >>> returns = co.data.demo_returns()
    >>> shrunk = co.scenarios.bayes_stein(returns)
    >>> round(float(shrunk.std() / returns.mean().std()), 1)
    0.5
    """
    scenarios = as_scenarios(scenarios)
    count: float = scenarios.effective_size
    if observations is not None:
        count = check_count(observations, "observations")
    elif scenarios.observations is not None:
        count = scenarios.observations
    mean, matrix = scenarios.mean().to_numpy(copy=True), scenarios.covariance().to_numpy()
    risky = _risky(matrix, mean)
    if (width := int(risky.sum())) > 1 and np.isfinite(count):
        matrix, own = matrix[np.ix_(risky, risky)], mean[risky]
        if count > 2 * (width + 2):
            matrix = matrix * count / (count - width - 2)  # makes the inverse unbiased
        else:  # too few rows to invert the correlations: meet their average halfway
            matrix = (matrix + _constant_correlation(matrix)) / 2
        values, axes, scale = principal_axes(matrix)
        white = axes / np.sqrt(values) / scale[:, None]
        ones, scores = white.sum(axis=0), own @ white
        target = ones @ scores / (ones @ ones) if ones @ ones > 0 else own.mean()
        pull = (width + 2) / (width + 2 + count * np.sum((scores - target * ones) ** 2))
        mean[risky] += pull * (target - own)
    return pd.Series(mean, scenarios.assets, name="expected_return")


def equilibrium_means(
    scenarios: Scenarios, market_weights: PerAsset | None = None, *, risk_free: float | None = None
) -> pd.Series:
    """Return the means at which the market portfolio is the best one to hold.

    Each is risk_free + beta x (the market's mean - risk_free), so one mean is estimated and not
    one an asset. `black_litterman` takes a risk aversion in place of that mean, and views.

    Parameters
    ----------
    scenarios : ScenarioSet, DataFrame or array
    market_weights : sequence, mapping or Series, optional
        They must add up to 1. By default, equal weights in the assets that are not cash-like
        (under a tenth of the median volatility). Cash-like assets keep their own means.
    risk_free : float, optional
        Over the horizon of the scenarios. By default the quietest cash-like asset's mean, or 0.

    References
    ----------
    Sharpe (1974), Imputing expected security returns from portfolio composition.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [0.05, -0.03, 0.04], "B": [0.02, -0.02, 0.015]})
    >>> co.scenarios.equilibrium_means(returns).round(4).to_dict()
    {'A': 0.0167, 'B': 0.0083}
    """
    scenarios = as_scenarios(scenarios)
    mean, matrix = scenarios.mean().to_numpy(), scenarios.covariance().to_numpy()
    risky = _risky(matrix, mean)
    if risk_free is None:
        risk_free = 0.0 if risky.all() else float(mean[np.diag(matrix).argmin()])
    stated = Unit.RATE.check(risk_free, "risk_free")
    Unit.RATE.doubt_year(stated, scenarios.horizon, "risk_free")
    risk_free = float(Unit.RATE.per_horizon(stated, scenarios.horizon, "risk_free"))
    market = risky / max(risky.sum(), 1)
    if market_weights is not None:
        market = check_market(market_weights, scenarios.assets)
    if not risky @ np.abs(market) or not (variance := market @ matrix @ market) > 0:
        raise InputError("The market portfolio has no risk, so it implies no expected returns.")
    if (premium := market @ mean - risk_free) <= 0:
        raise InputError(
            f"The market's mean of {market @ mean:.3%} is not above the risk-free {risk_free:.3%}, "
            "so these scenarios show no equilibrium. Use a longer history, or black_litterman, "
            "which assumes the market's reward for risk."
        )
    implied = risk_free + matrix @ market / variance * premium
    return pd.Series(np.where(risky, implied, mean), scenarios.assets, name="expected_return")


def check_market(market_weights: PerAsset, assets: pd.Index) -> np.ndarray:
    """Require weights that add up to 1."""
    market = align(market_weights, assets, "market_weights")
    if abs(market.sum() - 1) > 1e-3:
        raise InputError(
            f"market_weights add up to {market.sum():.6g}, not 1. Divide them by their sum."
        )
    return market


def _risky(matrix: np.ndarray, mean: np.ndarray) -> np.ndarray:
    volatility = np.sqrt(np.diag(matrix))
    moving = volatility > 1e-10 * np.abs(mean)
    if not moving.any():
        return moving
    return moving & (volatility > _QUIET * np.quantile(volatility[moving], 0.5, method="higher"))


def _constant_correlation(matrix: np.ndarray) -> np.ndarray:
    scale, width = np.outer(*[np.sqrt(np.diag(matrix))] * 2), len(matrix)
    average = ((matrix / scale).sum() - width) / (width * (width - 1))
    return np.where(np.eye(width), 1, average) * scale
