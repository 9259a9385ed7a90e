"""The moments of the coming periods, forecast for many assets at once with nothing to fit."""

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.estimation.covariance import age_weights

# Half-lives, as shares of the memory: volatility moves fast, its level and correlations slowly.
_RECENT, _LEVEL, _CORRELATION = 1 / 20, 1 / 2, 1 / 5
_JUMP = 4.0  # volatilities
_LEVERAGE = 0.5  # a fall counts 1.5 times towards volatility, and a rise 0.5 times
_FALLING = 0.3  # likewise 1.3 and 0.7 for the market's moves, towards correlation
_TO_AVERAGE = 0.2
_FOLDS = 5
# A variance that moves is more often far above its forecast than far below, and an optimiser
# picks what was forecast too low: without this, its losses run about 14% above those stated.
_MARGIN = 0.3
# In a short history some assets are calm by luck, even if risk never changes, and the more so the
# more there are to pick from. This adds to the margin, up to a limit, until the history is long.
_LUCK, _MOST_LUCK, _LONG = 5, 0.5, 500
# An asset's own mean counts half when the history holds this many horizons. Its error then stays
# under a ninth of the volatility at any horizon, about as it is for one month in ten years.
RUNS_TO_TRUST = 20
_MOST_ERRORS = 4  # no mean is doubted by more standard errors, so bills keep their interest
_LAGS = 10


def forecast_covariance(shocks: Array, memory: int, ahead: int = 1) -> tuple[Array, Array]:
    """Return one period's covariance, on average over `ahead` periods, and the past residuals.

    `shocks` are returns less their means, oldest first, none constant. A residual is a shock over
    the volatility expected for it. To see further ahead, each average looks further back. Where
    risk shows no sign of changing, all periods count alike.
    """
    from scipy.signal import lfilter

    def decay(share: float) -> float:
        return float(0.5 ** (changing / (share * memory + 2 * (ahead - 1))))

    count, scale = len(shocks), shocks.std(axis=0)
    scores = shocks / scale
    changing = _clustering(scores)
    # What lies beyond a jump, such as a default, is as likely after a calm spell as after another
    # jump: it adds a constant to the variance.
    squares = np.minimum(scores**2, _JUMP**2)
    usual = squares.mean(axis=0)
    squares *= 1 - _LEVERAGE * np.sign(scores)
    squares = squares * usual / squares.mean(axis=0) + 1 - usual
    fast = decay(_RECENT)
    after, _ = lfilter([1 - fast], [1, -fast], squares, axis=0, zi=np.full((1, len(scale)), fast))
    before = np.vstack([np.ones_like(scale), after[:-1]])
    residuals = scores / np.sqrt(0.9 * before + 0.1)  # stale prices make no residual endless
    volatility = scale * np.sqrt((2 * after[-1] + age_weights(count, decay(_LEVEL)) @ squares) / 3)
    weights = age_weights(count, decay(_CORRELATION))
    weights *= 1 - changing * _FALLING * np.sign(scores.mean(axis=1))
    correlation = _correlation(np.clip(residuals, -_JUMP, _JUMP), weights / weights.sum())
    luck = np.clip(_LUCK * len(scale) ** 0.5 * (1 / count - 1 / _LONG), 0, _MOST_LUCK)
    margin = (1 + _MARGIN * changing) * (1 + luck)
    return margin * correlation * np.outer(volatility, volatility), residuals


def further_ahead(
    returns: Array, covariance: Array, ahead: int, priced: Array
) -> tuple[Array, Array]:
    """Return the means and covariance that one period must have to stand for `ahead` of them.

    Risk grows as the root of the horizon only if periods are independent and their means known.
    The error of a mean grows as the horizon itself, and soon decides both weights and CVaR.
    """
    count, mean, scale = len(returns), returns.mean(axis=0), np.sqrt(np.diag(covariance))
    share, correlation = (ahead - 1) / count, _unit(covariance)
    values, axes = np.linalg.eigh(correlation)
    loadings, market = axes[:, -1] * np.sqrt(values[-1]), returns / scale @ axes[:, -1]

    # Means fade towards a line in beta. Generalised least squares leaves a hedged pair its return.
    line, white = np.c_[priced / scale, loadings], axes.T / np.sqrt(values.clip(1e-8))[:, None]
    # Where betas are alike they say little of the intercept, so one more row holds it near zero.
    rows = np.vstack([white @ line, [1 / scale.mean(), 0]])
    fitted = scale * (line @ np.linalg.lstsq(rows, np.append(white @ (mean / scale), 0))[0])
    reach = _MOST_ERRORS * returns.std(axis=0) / np.sqrt(count)
    mean += np.clip(fitted - mean, -reach, reach) * share / (share + 1 / RUNS_TO_TRUST)

    # Every mean has its sampling error, and the market's may be wrong by its whole size.
    doubt = share * min(count * market.mean() ** 2 / values[-1], _MOST_ERRORS**2)
    trends, error = _trends(np.c_[market, returns], ahead)
    matrix = (1 + share) * correlation + (doubt + trends[0]) * np.outer(loadings, loadings)
    # Stale prices trend by themselves; among many assets, only clear evidence of it counts.
    own = 1 + share + trends[1:] * np.clip(trends[1:] / error - 2, 0, 1)
    scale *= np.sqrt(np.maximum(own / np.diag(matrix), 1))
    return mean, matrix * np.outer(scale, scale)


def _trends(series: Array, ahead: int) -> tuple[Array, float]:
    """Return the share that autocorrelation adds to each variance of a sum, and its error.

    A tendency to revert is not counted on: it is seldom there in a crash.
    """
    lags, series = np.arange(1, min(ahead, _LAGS + 1)), series - series.mean(axis=0)
    weights = 2 * (1 - lags / ahead) * (1 - lags / (_LAGS + 1))  # tapered as by Newey and West
    products = weights @ [(series[lag:] * series[:-lag]).sum(axis=0) for lag in lags]
    shares = products / (series**2).sum(axis=0).clip(1e-300)
    return np.maximum(shares, 0), float(np.sqrt(weights @ weights / len(series)))


def _clustering(scores: Array) -> float:
    """Weigh the evidence that risk changes through time, from 0 (none) to 1 (beyond doubt)."""
    market = scores.mean(axis=1, keepdims=True)
    sizes = np.hstack(
        [
            np.minimum(np.abs(part), 3).mean(axis=1, keepdims=True)
            for part in (market, scores - market)
        ]
    )
    sizes -= sizes.mean(axis=0)
    lags = 5
    products = sum((sizes[lag:] * sizes[:-lag]).sum(axis=0) for lag in range(1, lags + 1))
    statistic = products / ((sizes**2).sum(axis=0) + 1e-12) * np.sqrt(len(sizes) / lags)
    return float(np.clip(statistic.max() - 1.5, 0, 1.5) / 1.5)


def _correlation(residuals: Array, weights: Array) -> Array:
    """Return weighted correlations, cleaned of the noise that an optimiser would seek out."""
    from scipy.optimize import isotonic_regression

    rows = residuals * np.sqrt(weights)[:, None]
    rows /= np.linalg.norm(rows, axis=0)
    sample, width = rows.T @ rows, rows.shape[1]
    # Each principal axis gets the variance that it shows on rows which did not help to find it.
    variances = np.zeros(width)
    for fold in range(_FOLDS):
        held = rows[fold::_FOLDS]
        variances += np.sum((held @ np.linalg.eigh(sample - held.T @ held)[1]) ** 2, axis=0)
    values, axes = np.linalg.eigh(sample)
    if (unseen := values < 1e-10).any():  # these axes are in no order
        variances[unseen] = variances[unseen].mean()
    matrix = _unit((axes * isotonic_regression(variances).x) @ axes.T)
    # No pair moves by more than its standard error, so bonds stay bonds and a hedge a hedge.
    average = (matrix.sum() - width) / max(width * (width - 1), 1)
    error = np.maximum(1 - matrix**2, 0) * np.sqrt(weights @ weights)
    values, axes = np.linalg.eigh(matrix + np.clip(_TO_AVERAGE * (average - matrix), -error, error))
    return _unit((axes * np.maximum(values, 0)) @ axes.T)


def _unit(matrix: Array) -> Array:
    scale = np.sqrt(np.diag(matrix))
    return np.asarray(matrix / np.outer(scale, scale))
