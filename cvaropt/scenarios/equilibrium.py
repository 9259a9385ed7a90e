"""Black-Litterman expected returns: those the market implies, moved towards views."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.horizon import Horizon
from cvaropt._base.labels import PerAsset
from cvaropt._base.text import listing
from cvaropt._base.units import Unit
from cvaropt.scenarios.means import check_market
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import Scenarios, as_scenarios
from cvaropt.scenarios.views import MeanView, View, check_views, weights_of


def black_litterman(
    scenarios: Scenarios | Moments,
    market_weights: PerAsset,
    views: View | Iterable[View] = (),
    *,
    risk_aversion: float = 2.5,
    risk_free: float = 0.0,
) -> pd.Series:
    """Return Black-Litterman expected returns, for ``optimize(..., expected_returns=)``.

    Parameters
    ----------
    scenarios : ScenarioSet, DataFrame, array or Moments
        Only the covariance is used.
    market_weights : sequence, mapping or Series
        They must add up to 1.
    views : sequence of MeanView
        With the relation "==". A `certainty` of 0.5 is He and Litterman's choice.
    risk_aversion : float
        The market's excess return divided by its variance.
    risk_free : float
        Over the horizon of the scenarios, or `annual`. Views and the result are total returns.

    Notes
    -----
    With covariance C and market weights w, the prior is m = risk_free + risk_aversion C w. Views
    P m = v with errors of covariance O move it to m + C P' (P C P' + O)^-1 (v - P m).

    References
    ----------
    Black and Litterman (1992), Global portfolio optimization; He and Litterman (1999).

    Examples
    --------
    >>> house = co.scenarios.Moments(volatility={"A": 0.2, "B": 0.1}, correlation=0)
    >>> co.scenarios.black_litterman(house, [0.6, 0.4]).round(4).to_dict()
    {'A': 0.06, 'B': 0.01}
    """
    risk_aversion = check_number(risk_aversion, "risk_aversion", above=0)
    source = scenarios if isinstance(scenarios, Moments) else as_scenarios(scenarios)
    table = source.covariance if isinstance(source, Moments) else source.covariance()
    horizon = source.horizon or Horizon()
    views = check_views(views, horizon)
    Unit.RATE.doubt_year(risk_free, horizon, "risk_free")
    risk_free = Unit.RATE.per_horizon(Unit.RATE.check(risk_free, "risk_free"), horizon, "risk_free")
    assets, covariance = table.columns, table.to_numpy()
    market = check_market(market_weights, assets)
    mean = risk_free + risk_aversion * covariance @ market
    if held := [view for view in map(_check_view, views) if view.certainty]:
        picks = np.array([weights_of(view.of, assets, view) for view in held])
        values, certainty = np.array([(view.value, view.certainty) for view in held]).T
        # Each view's error has (1 - certainty) / certainty times its prior variance; tau cancels.
        system = picks @ covariance @ picks.T
        system[np.diag_indices_from(system)] /= certainty
        surprise = values - picks @ mean
        scale = np.sqrt(np.abs(np.diag(system)))
        scale[scale <= 1e-10 * np.sqrt(covariance.max())] = np.inf  # a riskless subject
        pull = np.linalg.lstsq(system / np.outer(scale, scale), surprise / scale, 1e-12)[0] / scale
        unmet = np.abs(system @ pull - surprise) > 1e-7 * np.abs([*values, *mean]).max()
        if unmet.any():
            names = listing(f"'{view}'" for view in np.array(held)[unmet])
            raise InputError(
                f"These views cannot hold: {names}. They contradict each other, or move the mean "
                "of a riskless portfolio. Give them a certainty below 1, or drop one."
            )
        mean += covariance @ picks.T @ pull
    return pd.Series(mean, assets, name="expected_return")


def _check_view(view: View) -> MeanView:
    if isinstance(view, MeanView) and view.relation == "==":
        return view
    raise InputError(
        f"Black-Litterman takes only views that a mean equals a value; got '{view}'. "
        "Use entropy_pooling for the others."
    )
