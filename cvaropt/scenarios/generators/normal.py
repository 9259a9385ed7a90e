"""Draws with a given mean and covariance, for the generators built on the normal law."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.horizon import Horizon, ratio
from cvaropt._base.labels import Array, align
from cvaropt._base.text import listing
from cvaropt._base.units import Unit
from cvaropt.estimation.covariance import check_covariance, square_root
from cvaropt.scenarios.generators.base import Additive, History, priced_columns
from cvaropt.scenarios.moments import Moments

# With -100% this many volatilities away, a floor moves the mean by under 1e-5 of a volatility.
_FLOOR_DISTANCE = 4.0
# Stated moments are restored after the floor, which then moves a 95% CVaR by under 0.5%.
_STATED_FLOOR_DISTANCE = 3.0

# Takes shocks and, optionally, the array to write the draws into, which saves a copy.
Colour = Callable[..., Array]


def linear(mean: Array, covariance: Array) -> Colour:
    """Return what gives these moments to uncorrelated rows of unit variance."""
    root = square_root(covariance)
    return lambda shocks, out=None: np.add(draws := np.matmul(shocks, root, out), mean, out=draws)


def colouring(mean: Array, covariance: Array, history: History) -> Colour:
    """Return what turns standard normal rows into returns with these moments.

    A priced asset that the normal law would take below -100% is lognormal with the same moments.
    """
    gross, least = 1 + mean, _STATED_FLOOR_DISTANCE if history.stated else _FLOOR_DISTANCE
    wild = history.priced & (gross > 0) & (gross**2 < least**2 * np.diag(covariance))
    if not wild.any():
        return linear(mean, covariance)

    history.tell(
        f"A normal law would take {listing(map(repr, history.assets[wild]))} below -100%, so a "
        "lognormal law with the same mean and covariance stands in."
    )
    # Cov(X, exp Y) = Cov(X, Y) E[exp Y], and Cov(exp X, exp Y) = E E (exp Cov(X, Y) - 1).
    scale = np.where(wild, gross, 1)
    latent, both = covariance / np.outer(scale, scale), np.ix_(wild, wild)
    latent[both] = np.log1p(np.maximum(latent[both], -1 + 1e-12))
    root = square_root(latent)
    volatility, reached = np.sqrt(np.diag(latent)), np.linalg.norm(root, axis=0)
    root *= np.divide(volatility, reached, out=np.zeros_like(reached), where=reached > 0)
    if (np.abs(root.T @ root - latent) > 1e-3 * np.outer(volatility, volatility)).any():
        history.tell(
            "No lognormal law has exactly these correlations. Means and volatilities are kept, "
            "and the correlations are near."
        )
    centre = np.where(wild, np.log(scale) - volatility**2 / 2, mean)

    def colour(normals: Array, out: Array | None = None) -> Array:
        draws = np.matmul(normals, root, out)
        draws += centre
        draws[:, wild] = np.expm1(draws[:, wild])
        return draws

    return colour


def over_horizon(
    mean: Array, covariance: Array, periods: float, priced: Array
) -> tuple[Array, Array]:
    """Return the exact moments of `periods` independent periods, compounded where `priced`."""
    if periods == 1:
        return mean, covariance
    gross, both = np.where(priced, 1 + mean, 1), np.outer(priced, priced)
    with np.errstate(all="ignore"):
        growth = np.outer(gross, gross)
        compounded = growth**periods * np.expm1(periods * np.log1p(covariance / growth))
        covariance = np.where(both, compounded, periods * covariance * growth ** (periods - 1))
    if not np.isfinite(covariance).all():
        raise InputError(
            f"These returns are too large to compound over {periods:,g} periods. Check that they "
            "are fractions, or use a shorter horizon."
        )
    return np.where(priced, gross**periods - 1, periods * mean), covariance


def no_history(moments: Moments, additive: Additive) -> History:
    """Return what a generator that holds its own moments works from."""
    assets, period = moments.assets, moments.horizon or Horizon()
    priced = priced_columns(additive, assets)
    return History(np.empty((0, len(assets))), pd.RangeIndex(0), assets, period, priced)


def aligned(moments: Moments, history: History, span: Horizon) -> tuple[Array, Array]:
    """Return given moments in the order of the history's assets, and over `span`."""
    history.stated = True
    history.notes += [note for note in moments.notes if note not in history.notes]
    mean, covariance = moments.mean, moments.covariance
    if isinstance(moments.assets, pd.RangeIndex):
        mean, covariance = mean.to_numpy(), covariance.to_numpy()
    mean = align(mean, history.assets, "The given moments")
    if (ruined := history.priced & (mean <= -1)).any():
        raise InputError(
            f"The given mean of {listing(map(repr, history.assets[ruined]))} is -100% or "
            "less. Give fractions, or call generate(additive=True) for P&L."
        )
    stated = moments.horizon or history.period
    if moments.horizon is None:
        what, volatility = "Moments that state no horizon", np.sqrt(np.diag(covariance))
        doubts = Unit.VOLATILITY.doubt_year(volatility, stated, what)
        history.notes += doubts or Unit.RETURN.doubt_year(mean, stated, what)
    if span.unit == "period" != stated.unit:
        raise InputError(
            f"The given moments are for {stated}, and the returns have no regular dates. State "
            "the length of their rows: ScenarioSet(returns, horizon='1 week')."
        )
    periods = 1 if span.matches(stated) else ratio(span, stated)
    return over_horizon(mean, check_covariance(covariance, history.assets), periods, history.priced)
