"""Forecasts in closed form, for all rolling windows at once."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from cvaropt._base.labels import Array
from cvaropt.estimation.covariance import age_weights
from cvaropt.estimation.distributions import Normal
from cvaropt.estimation.volatility import ewma_volatility, standardise, window_volatility
from cvaropt.risk.model import HISTORICAL, Model
from cvaropt.risk.tail import ROUNDING

# Small enough for a block of windows to stay in the processor's cache.
_BLOCK_CELLS = 60_000


def is_closed_form(model: Model) -> bool:
    simple = model.volatility in (None, "window", "ewma") and model.decay != "fit"
    return simple and model.method in (*HISTORICAL, "normal")


def sample_probability(share_below: Any, count: int) -> Any:
    """Return a new return's rank among `count` others as a probability, never 0 or 1."""
    return (count * share_below + 0.5) / (count + 1)


def all_windows(model: Model, returns: Array, window: int) -> Array:
    """Return a row a forecast: VaR, CVaR, volatility, and the probability of what came."""
    windows, outcomes = sliding_window_view(returns[:-1], window), returns[window:]
    rule = _normal if model.method == "normal" else _historical
    step = max(1, _BLOCK_CELLS // window)
    blocks = (slice(start, start + step) for start in range(0, len(outcomes), step))
    # A window that has no finite figures is left to the caller, which can say why.
    with np.errstate(invalid="ignore"):
        return np.vstack([rule(model, windows[block], outcomes[block]) for block in blocks])


def _normal(model: Model, windows: Array, outcomes: Array) -> Array:
    if model.volatility is None:
        mean, sd = windows.mean(axis=1), windows.std(axis=1, ddof=1)
    elif model.volatility == "window":
        mean, sd = 0.0, np.sqrt(np.square(windows[:, -model.span :]).mean(axis=1))
    else:
        mean, sd = 0.0, np.sqrt(windows**2 @ age_weights(windows.shape[1], float(model.decay)))
    unit = Normal(0.0, 1.0)
    var, cvar = unit.var(model.confidence) * sd - mean, unit.cvar(model.confidence) * sd - mean
    return np.column_stack([var, cvar, sd, special.ndtr(standardise(outcomes - mean, sd))])


def _historical(model: Model, windows: Array, outcomes: Array) -> Array:
    count, p = windows.shape[1], 1 - model.confidence
    stretch: Any = 1.0
    if model.volatility is not None:
        if model.volatility == "window":
            sigma = window_volatility(windows, model.span)
        else:
            sigma = ewma_volatility(windows, float(model.decay))
        windows, stretch = standardise(windows, sigma[:, :-1]), sigma[:, -1]
        outcomes = standardise(outcomes, stretch)
    weights = model.weights(count)
    if model.method == "age-weighted":
        order = np.argsort(windows, axis=1)
        places = (np.cumsum(weights[order], axis=1)[:, :-1] <= p + ROUNDING).sum(axis=1)
        rows = np.arange(len(windows))
        quantile = windows[rows, order[rows, places]]
    else:
        place = int(np.searchsorted(np.cumsum(weights)[:-1], p + ROUNDING, side="right"))
        quantile = np.partition(windows, place, axis=1)[:, place]
    beyond = np.maximum(quantile[:, None] - windows, 0) @ weights / p
    sd = np.sqrt(np.square(windows - (windows @ weights)[:, None]) @ weights)
    level = sample_probability((windows <= outcomes[:, None]) @ weights, count)
    figures = [-quantile * stretch, (beyond - quantile) * stretch, sd * stretch, level]
    return np.column_stack(figures) + 0.0
