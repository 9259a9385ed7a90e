"""Checks of a sample against a law: normality tests, mean excess and QQ tables."""

import math

import numpy as np
import pandas as pd
from scipy import special

from cvaropt._base.checks import check_count
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.estimation.distributions import Distribution
from cvaropt.estimation.fitting import fit_law, shape_moments
from cvaropt.estimation.series import SeriesLike, as_series, check_length


def normality(returns: SeriesLike, *, seed: int = 0) -> pd.DataFrame:
    """Test for a normal law: rows `jarque_bera` and `kolmogorov_smirnov`, with p-values.

    The Kolmogorov-Smirnov p-value allows for the fitted mean and deviation (Lilliefors). It is
    simulated, and never under 0.001.

    Parameters
    ----------
    returns : Series, array or list
    seed : int
        Of that simulation.

    References
    ----------
    Jarque and Bera (1980); Lilliefors (1967).

    Examples
    --------
    >>> energy = co.data.demo_returns()["Enrgy"]
    >>> co.estimation.normality(energy).round(3)
                        statistic  p_value
    jarque_bera            49.260    0.000
    kolmogorov_smirnov      0.029    0.104
    """
    values = as_series(returns).to_numpy()
    count = len(values)
    check_length(count, 10, "A normality test")
    if np.ptp(values) == 0:
        raise InputError("Constant returns cannot be tested for normality.")
    skewness, kurtosis = shape_moments(values)
    jarque_bera = count * (skewness**2 / 6 + kurtosis**2 / 24)
    distance, size = float(_distance(values)), min(count, 400)
    generator = np.random.default_rng(check_count(seed, "seed", least=0))
    null = _distance(generator.standard_normal((999, size))) * _stephens(size)
    beyond = np.count_nonzero(null >= distance * _stephens(count))
    return pd.DataFrame(
        [[jarque_bera, special.chdtrc(2, jarque_bera)], [distance, (1 + beyond) / 1000]],
        index=["jarque_bera", "kolmogorov_smirnov"],
        columns=["statistic", "p_value"],
    )


def _distance(samples: Array) -> Array:
    count = samples.shape[-1]
    centred = np.sort(samples) - samples.mean(axis=-1, keepdims=True)
    levels = special.ndtr(centred / samples.std(axis=-1, ddof=1, keepdims=True))
    return np.asarray(np.abs(levels - (np.arange(count) + 0.5) / count).max(axis=-1) + 0.5 / count)


def _stephens(count: int) -> float:
    """Return the factor that makes the distance's null law nearly free of the sample size."""
    return math.sqrt(count) - 0.01 + 0.85 / math.sqrt(count)


def mean_excess(returns: SeriesLike) -> pd.DataFrame:
    """For each loss taken as a threshold, describe the losses beyond it.

    Columns are `threshold`, `exceedances`, `mean_excess` and the Hill estimate `hill_shape`.
    A Pareto tail starts where the mean excess turns straight and the shape steadies.

    Parameters
    ----------
    returns : Series, array or list

    References
    ----------
    Hill (1975); Davison and Smith (1990).

    Examples
    --------
    >>> co.estimation.mean_excess([-0.08, -0.04, -0.02, 0.03]).round(3)
       threshold  exceedances  mean_excess  hill_shape
    0       0.02            2         0.04       1.040
    1       0.04            1         0.04       0.693
    """
    losses = np.sort(-as_series(returns).to_numpy())[::-1]
    losses = losses[losses > 0]
    counts = np.flatnonzero(np.diff(losses) < 0) + 1
    thresholds = losses[counts]
    table = {
        "threshold": thresholds,
        "exceedances": counts,
        "mean_excess": np.cumsum(losses)[counts - 1] / counts - thresholds,
        "hill_shape": np.cumsum(np.log(losses))[counts - 1] / counts - np.log(thresholds),
    }
    return pd.DataFrame(table)[::-1].reset_index(drop=True)


def qq(returns: SeriesLike, law: str | Distribution = "normal") -> pd.DataFrame:
    """Set the sorted returns (`observed`) beside a law's quantiles (`expected`), worst first.

    `law` is a fitted law, or the name of one to fit.

    Parameters
    ----------
    returns : Series, array or list
    law : str or Distribution

    Examples
    --------
    >>> energy = co.data.demo_returns()["Enrgy"]
    >>> co.estimation.qq(energy).head(2).round(3)
       probability  expected  observed
    0        0.001    -0.158    -0.183
    1        0.002    -0.141    -0.178
    """
    values = as_series(returns).to_numpy()
    fitted = law if isinstance(law, Distribution) else fit_law(values, law)
    levels = (np.arange(len(values)) + 0.5) / len(values)
    return pd.DataFrame(
        {"probability": levels, "expected": fitted.ppf(levels), "observed": np.sort(values)}
    )
