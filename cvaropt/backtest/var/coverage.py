"""Tests of how often VaR is exceeded, and when. Each returns a statistic and a p-value."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cvaropt._base.labels import Array

SIMULATIONS = 999
_LAGS = 4
_MOST_SIMULATED_PERIODS = 20_000
# Basel's additions to the multiplier of 3, for 5 to 9 exceptions in 250 days at 99%.
_YELLOW_ADD_ONS = (0.40, 0.50, 0.65, 0.75, 0.85)


def simulated_p_value(null: Array, observed: float) -> float:
    """Return the share of simulated statistics at least as large, counting the observed one."""
    return (1 + int(np.count_nonzero(null >= observed - 1e-9))) / (1 + len(null))


def failure_rate(exceptions: int, count: int, p: float) -> tuple[float, float]:
    z = (exceptions - count * p) / math.sqrt(count * p * (1 - p))
    return z, float(2 * special.ndtr(-abs(z)))


def _log_likelihood(misses: Any, hits: Any, rate: Any = None) -> Any:
    rate = hits / np.maximum(misses + hits, 1) if rate is None else rate
    return special.xlog1py(misses, -rate) + special.xlogy(hits, rate)


def kupiec(exceptions: Any, count: int, p: float) -> tuple[Any, Any]:
    rest = count - exceptions
    ratio = 2 * (_log_likelihood(rest, exceptions) - _log_likelihood(rest, exceptions, p))
    ratio = np.maximum(ratio, 0)
    return ratio, special.chdtrc(1, ratio)


def non_rejection(count: int, p: float, size: float) -> tuple[int, int]:
    """Return the fewest and the most exceptions that Kupiec's test accepts."""
    p_values = kupiec(np.arange(count + 1), count, p)[1]
    accepted = np.flatnonzero(p_values >= min(size, p_values.max()))
    return int(accepted[0]), int(accepted[-1])


class Statistics(NamedTuple):
    """Of the count and the timing of exceptions, for each of some histories."""

    exceptions: Array
    clustering: Array  # the root of Christoffersen's ratio, negative if exceptions repel
    predictable: Array  # Engle and Manganelli's statistic
    regressors: int


def statistics(hits: Array, var: Array, p: float) -> Statistics:
    """Measure each row of `hits`."""
    exceptions = np.count_nonzero(hits, axis=1)
    n11 = np.count_nonzero(hits[:, :-1] & hits[:, 1:], axis=1)
    n01, n10 = exceptions - hits[:, 0] - n11, exceptions - hits[:, -1] - n11
    n00 = len(var) - 1 - n01 - n10 - n11
    apart = _log_likelihood(n00, n01) + _log_likelihood(n10, n11)
    ratio = np.maximum(2 * (apart - _log_likelihood(n00 + n10, n01 + n11)), 0)
    clustering = np.sign(n11 * n00 - n01 * n10) * np.sqrt(ratio)
    if len(var) < 3 * _LAGS:
        return Statistics(exceptions, clustering, np.zeros(len(hits)), 1)
    level = var[_LAGS:] - var[_LAGS:].mean()
    varies = np.ptp(level) > 1e-12 * np.abs(var).max()
    level = level / level.std() if varies else 0 * level
    return Statistics(exceptions, clustering, _explained(hits, level, p), _LAGS + 1 + int(varies))


def simulate(var: Array, p: float, generator: np.random.Generator) -> Statistics | None:
    """Measure histories in which `var` is right; None if so long that limit laws will do."""
    if len(var) > _MOST_SIMULATED_PERIODS:
        return None
    shape = SIMULATIONS // 9, len(var)
    blocks = [statistics(generator.random(shape, np.float32) < p, var, p) for _ in range(9)]
    exceptions, clustering, predictable = np.hstack([block[:3] for block in blocks])
    return Statistics(exceptions.astype(int), clustering, predictable, blocks[0].regressors)


def independence(seen: Statistics) -> tuple[float, float]:
    """Christoffersen's test: does an exception change the chance of one straight after?"""
    ratio = float(seen.clustering[0] ** 2)
    return ratio, float(special.chdtrc(1, ratio))


def dynamic_quantile(seen: Statistics, null: Statistics | None) -> tuple[float, float]:
    """Engle and Manganelli's test: do the last four exceptions or VaR itself predict the next?

    The chi-square law rejects far too often when exceptions are rare, so the p-value is simulated.
    """
    statistic = float(seen.predictable[0])
    if null is None:
        return statistic, float(special.chdtrc(seen.regressors, statistic))
    return statistic, simulated_p_value(null.predictable, statistic)


def _explained(hits: Array, level: Array, p: float) -> Array:
    """For each row, regress hit - p on past hits, a constant and `level`; give the Wald figure."""
    rows, count = len(hits), len(level)
    # Exceptions are sparse, so the cross-products are counted from where they fall.
    row, time = np.divmod(np.flatnonzero(hits), hits.shape[1])
    one, slope = _LAGS + 1, _LAGS + 2
    products = np.zeros((rows, _LAGS + 3, _LAGS + 3))
    products[:, one, one], products[:, slope, slope] = count, level @ level
    for lag in range(_LAGS + 1):
        inside = (time + lag >= _LAGS) & (time + lag < hits.shape[1])
        where, now = row[inside], time[inside] + lag
        others = itertools.chain(
            ((other, hits[where, now - other]) for other in range(lag, _LAGS + 1)),
            [(one, None), (slope, level[now - _LAGS])],
        )
        for other, values in others:
            products[:, lag, other] = products[:, other, lag] = np.bincount(where, values, rows)
    moments = products[:, 1:, 0] - p * products[:, 1:, one]
    inverse = np.linalg.pinv(products[:, 1:, 1:], rcond=1e-11, hermitian=True)
    return np.asarray(np.einsum("ri,rij,rj->r", moments, inverse, moments) / (p * (1 - p)))


def traffic_light(exceptions: int, count: int, p: float) -> tuple[str, float, float]:
    """Return the Basel zone, the multiplier, and the probability of no more exceptions than these.

    A yellow count takes the add-on of the 250-day count that is first as improbable.
    """
    probability = float(special.bdtr(exceptions, count, p))
    if exceptions == 0 or probability < 0.95:
        return "green", 3.0, probability
    if probability >= 0.9999:
        return "red", 4.0, probability
    step = np.searchsorted(special.bdtr(np.arange(5, 9), 250, 0.01), probability - 1e-9)
    return "yellow", 3 + _YELLOW_ADD_ONS[step], probability
