"""Tests of forecasts beyond VaR: volatility, the whole law, and CVaR.

Each returns a statistic and a p-value.
"""

import math

import numpy as np
from scipy import special

from cvaropt._base.labels import Array
from cvaropt.backtest.var.coverage import SIMULATIONS, simulated_p_value

LEAST_EXCEPTIONS = 3


def bias(standardised: Array) -> tuple[float, float]:
    """The deviation of returns over their forecast volatility: above 1, risk was understated."""
    if np.ptp(standardised) == 0:
        return 0.0, 0.0
    squares = (standardised - standardised.mean()) ** 2
    # The usual 1 / sqrt(2n) holds only for normal returns; fat tails widen it.
    kurtosis = max(np.mean(squares**2) / squares.mean() ** 2, 3)
    statistic = float(standardised.std(ddof=1))
    z = math.log(statistic) / math.sqrt((kurtosis - 1) / (4 * len(squares)))
    return statistic, float(2 * special.ndtr(-abs(z)))


def berkowitz(probabilities: Array) -> tuple[float, float]:
    """Are the normal scores of the forecast probabilities of mean 0 and variance 1?"""
    scores = special.ndtri(np.clip(probabilities, 1e-16, 1 - 1e-16))
    variance = max(float(scores.var()), 1e-300)
    ratio = max(float(scores @ scores) - len(scores) * (1 + math.log(variance)), 0.0)
    return ratio, float(special.chdtrc(2, ratio))


def mcneil_frey(excess: Array, generator: np.random.Generator) -> tuple[float, float]:
    """On exception days, is the scaled loss beyond CVaR above zero on average? One-sided."""
    if len(excess) < LEAST_EXCEPTIONS or np.ptp(excess) == 0:
        return 0.0, 1.0

    def t(samples: Array) -> Array:
        error = samples.std(axis=-1, ddof=1) / math.sqrt(len(excess))
        return np.asarray(samples.mean(axis=-1) / np.maximum(error, 1e-12 * excess.std()))

    centred = excess - excess.mean()
    null = [t(generator.choice(centred, (SIMULATIONS // 9, len(excess)))) for _ in range(9)]
    return float(t(excess)), simulated_p_value(np.concatenate(null), float(t(excess)))


def acerbi_szekely(
    losses: Array, var: Array, cvar: Array, p: float, generator: np.random.Generator
) -> tuple[float, float]:
    """Their second test, of frequency and size together. Below zero, CVaR was too low.

    The null law is simulated with exponential losses beyond VaR that match each day's CVaR.
    """
    expected = len(losses) * p
    observed = float((losses / cvar)[losses > var].sum() / expected)
    null = np.empty(SIMULATIONS)
    for block in np.array_split(null, 1 + int(expected) // 1000):
        counts = generator.binomial(len(losses), p, len(block))
        floor = generator.choice(var / cvar, counts.sum())
        sizes = floor + (1 - floor) * generator.standard_exponential(len(floor))
        block[:] = np.bincount(np.repeat(np.arange(len(block)), counts), sizes, len(block))
    return 1 - observed, simulated_p_value(null / expected, observed)
