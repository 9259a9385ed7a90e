"""Seeded returns, and figures worked out the slow, plain way, for tests of the optimiser."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog


def market(scenarios, assets, seed=0):
    """Fat-tailed daily returns with a common factor, in which more risk earns more."""
    random = np.random.default_rng(seed)
    spread = random.uniform(0.006, 0.02, assets)
    common = random.standard_t(5, (scenarios, 1)) * random.uniform(0.002, 0.008, assets)
    returns = common + random.standard_t(5, (scenarios, assets)) * spread
    returns += spread * random.uniform(0.03, 0.08, assets) - returns.mean(axis=0)
    dates = pd.bdate_range("1990-01-01", periods=scenarios) if scenarios < 5000 else None
    return pd.DataFrame(returns, dates, [f"A{number}" for number in range(assets)])


def equal(count):
    return np.full(count, 1 / count)


def plain_var(losses, confidence, probabilities=None):
    losses = np.asarray(losses)
    chances = equal(len(losses)) if probabilities is None else np.asarray(probabilities)
    order = np.argsort(losses)
    return losses[order][np.argmax(np.cumsum(chances[order]) >= confidence - 1e-11)]


def plain_cvar(losses, confidence, probabilities=None):
    losses = np.asarray(losses)
    chances = equal(len(losses)) if probabilities is None else np.asarray(probabilities)
    var = plain_var(losses, confidence, chances)
    return var + chances @ np.maximum(losses - var, 0) / (1 - confidence)


def least_cvar(returns, confidence, lower=0, upper=None, probabilities=None, floor=None):
    """The textbook linear programme, written out for SciPy with none of cvaropt's code."""
    returns = 100 * np.asarray(returns)
    count, assets = returns.shape
    chances = equal(count) if probabilities is None else np.asarray(probabilities)
    rows = sparse.hstack([-returns, -np.ones((count, 1)), -sparse.eye(count)])
    limits = np.zeros(count)
    if floor is not None:
        rows = sparse.vstack([rows, np.r_[-chances @ returns, np.zeros(count + 1)][None]])
        limits = np.r_[limits, -100 * floor]
    bounds = zip(np.broadcast_to(lower, assets), np.broadcast_to(upper, assets), strict=True)
    found = linprog(
        np.r_[np.zeros(assets), 1, chances / (1 - confidence)],
        A_ub=rows,
        b_ub=limits,
        A_eq=[np.r_[np.ones(assets), np.zeros(count + 1)]],
        b_eq=[1],
        bounds=[*bounds, (None, None), *[(0, None)] * count],
    )
    return found.fun / 100 if found.success else np.inf
