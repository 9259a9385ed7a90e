"""Scenarios with stated moments, whose shape is a law's or history's."""

from dataclasses import replace

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.horizon import Span, check_horizon
from cvaropt._base.labels import Array
from cvaropt._base.text import did_you_mean, listing
from cvaropt.scenarios.generators.automatic import Automatic
from cvaropt.scenarios.generators.base import Generator, History, Progress
from cvaropt.scenarios.generators.monte_carlo import MonteCarlo
from cvaropt.scenarios.generators.normal import aligned, no_history
from cvaropt.scenarios.matching import match_moments, recolour
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet

_RANK_ROUNDS = 6


def from_assumptions(
    moments: Moments,
    returns: Scenarios | None = None,
    *,
    horizon: Span | None = None,
    dof: float | None = None,
    generator: Generator | None = None,
    size: int = 20_000,
    seed: int = 0,
    progress: Progress = None,
) -> ScenarioSet:
    """Return scenarios that have exactly the stated means and covariance.

    Alone, the assumptions give normal scenarios, or Student t ones with `dof`. Beside a history,
    each asset keeps the skew and tails of its past. Over n of the stated horizons, with g = 1 +
    mean, the means are g^n - 1 and the covariances (C_ij + g_i g_j)^n - (g_i g_j)^n, as for
    independent periods; n may be a fraction.

    Parameters
    ----------
    moments : Moments
        The covariance may be singular.
    returns : DataFrame, optional
        A history of some or all of those assets; the others are left out, with a note.
    horizon : int or str, optional
        By default that of the moments. A number counts periods of `returns`, if given.
    dof : float, optional
        Degrees of freedom, above 2, for fat tails without a history. 5 is usual.
    generator : Generator, optional
        What gives `returns` the horizon; `Automatic` by default.
    size, seed : int
        Of the simulation.
    progress : callable, optional
        Called with the number of scenarios done and their total.

    Examples
    --------
    >>> house = co.scenarios.Moments(
    ...     mean={"Stocks": 0.07, "Bonds": 0.03},
    ...     volatility=[0.16, 0.05],
    ...     correlation=0.25,
    ...     horizon="1 year",
    ... )
    >>> scenarios = co.scenarios.from_assumptions(house)
    >>> scenarios
    ScenarioSet(20,000 scenarios, 2 assets, 1 year)
    >>> scenarios.mean().round(10).to_dict()
    {'Stocks': 0.07, 'Bonds': 0.03}
    """
    if not isinstance(moments, Moments):
        raise InputError("moments must be a Moments, as read_assumptions(path) returns.")
    span = check_horizon((moments.horizon or 1) if horizon is None else horizon)
    if returns is None:
        if generator is not None:
            raise InputError("generator shapes the scenarios from a history: give returns too.")
        law = "normal" if dof is None else f"Student t with {dof} degrees of freedom"
        note = f"The scenarios are {law}, with the assumed means and covariance."
        return MonteCarlo(
            moments=_with_notes(moments, note),
            horizon=span,
            distribution="normal" if dof is None else "student-t",
            dof=dof,
            sampling="sobol",  # its tails vary far less with the seed
            size=size,
            seed=seed,
        ).generate(progress=progress)
    if dof is not None:
        raise InputError("The tails come from the returns or from dof. Give one, not both.")
    generator = replace(generator or Automatic(size=size, seed=seed), horizon=span)
    return _restated(generator.generate(returns, progress=progress), moments)


def _with_notes(moments: Moments, note: str) -> Moments:
    return Moments(
        mean=moments.mean,
        covariance=moments.covariance,
        assets=moments.assets,
        horizon=moments.horizon,
        notes=[*moments.notes, note],
    )


def _restated(shape: ScenarioSet, moments: Moments) -> ScenarioSet:
    """Give scenarios the stated moments, keeping each asset's own shape."""
    if np.ptp(shape._probabilities) > 0:
        raise InputError("Assumptions need equally likely scenarios: leave out decay.")
    history = no_history(moments, additive=False)
    history.period, history.notes = shape.horizon, list(shape.notes)
    moments = _of_assets(moments, shape, history)
    history.assets, history.priced = shape.assets, np.ones(len(shape.assets), bool)
    mean, covariance = aligned(moments, history, shape.horizon)
    draws = shape.returns.to_numpy(copy=True)
    _fill_flat(draws, covariance, history)
    # Mixing columns to reach the correlations dilutes their skew. Dealing each asset's own
    # outcomes out again by rank restores it, and leaves ever less for the next mix to do.
    outcomes = np.sort(draws, axis=0)
    for _ in range(_RANK_ROUNDS):
        recolour(draws, mean, covariance)
        np.put_along_axis(draws, draws.argsort(axis=0), outcomes, axis=0)
    exact = match_moments(draws, mean, covariance, history.priced)
    scale = np.sqrt(np.diag(covariance))
    error = np.abs(np.cov(draws.T, ddof=0) - covariance) - 1e-6 * np.outer(scale, scale)
    if not exact or (error > 1e-20).any():
        raise InputError(
            f"These {len(draws):,} scenarios cannot take the assumed covariance: they are too "
            "few, two assets have the same history, or too many would fall below -100%. Give a "
            "longer history, or use the assumptions alone."
        )
    history.tell(
        "The assumptions set the means, volatilities and correlations; history gives the shape "
        "of the tails."
    )
    made = ScenarioSet(draws, horizon=shape.horizon, assets=shape.assets, notes=history.notes)
    return made._with(period=shape.period, currency=shape.currency, observations=np.inf)


def _of_assets(moments: Moments, shape: ScenarioSet, history: History) -> Moments:
    """Keep the assumptions for the assets that have a history."""
    assets = shape.assets
    if moments.assets.equals(assets) or moments.assets.dtype.kind == "i":
        return moments
    if len(unknown := assets.difference(moments.assets, sort=False)):
        raise InputError(
            f"The assumptions have no figures for {listing(map(repr, unknown))}."
            f"{did_you_mean(unknown[0], moments.assets)} Name the returns' columns as the "
            "assumptions do, or leave those assets out."
        )
    if len(idle := moments.assets.difference(assets, sort=False)):
        history.tell(f"Left out, having assumptions but no history: {listing(map(repr, idle))}.")
    return Moments(
        mean=moments.mean[assets],
        covariance=moments.covariance.loc[assets, assets],
        horizon=moments.horizon,
        notes=moments.notes,
    )


def _fill_flat(draws: Array, covariance: Array, history: History) -> None:
    """Make normal an asset that is assumed to move and never did."""
    flat = np.ptp(draws, axis=0) <= 1e-12
    draws[:, flat] = 0
    if (flat := flat & (np.diag(covariance) > 0)).any():
        draws[:, flat] = np.random.default_rng(0).standard_normal((len(draws), flat.sum()))
        names = listing(map(repr, history.assets[flat]))
        history.tell(f"The history of {names} is constant, so its shape is taken as normal.")
