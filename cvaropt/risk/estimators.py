"""VaR and CVaR of one series of returns, by any method, behind one function."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Unpack

import pandas as pd

from cvaropt._base.checks import check_choice, check_confidence, check_count, check_number
from cvaropt._base.horizon import Horizon, Span, check_horizon, count_periods, infer_horizon
from cvaropt._base.notebook import as_html
from cvaropt._base.units import Figure, FromAnnual, Unit
from cvaropt.estimation.distributions import Distribution
from cvaropt.estimation.series import SeriesLike, active_returns, as_returns, tell
from cvaropt.estimation.volatility import Volatility
from cvaropt.risk import intervals
from cvaropt.risk.horizons import PATHS, beyond_total_loss, choose_scaling, over_horizon
from cvaropt.risk.model import HISTORICAL, Settings, choose
from cvaropt.risk.tail import warn_if_thin


@dataclass(frozen=True, eq=False)
class Estimate:
    """VaR and CVaR of one series, positive for a loss.

    Attributes
    ----------
    var, cvar, expected_return : float
        Over the horizon.
    method : str
        With its volatility model, as in "student-t+garch".
    horizon : Horizon
        Prints as "10 days".
    scaling, scale_factor
        The rule that led from one period to the horizon, and the multiple it came to.
    var_interval, cvar_interval : tuple of float, or None
    distribution : Distribution
        The law fitted to `sample`, with `parameters`, `cdf` and `ppf`.
    sample : Series
        The returns or, under a volatility model, their standardised residuals.
    volatility : Volatility or None
        With `forecast`, `parameters`, `aic` and `bic`.

    Examples
    --------
    >>> found = co.risk.estimate(co.data.demo_returns()["Hlth"], "historical")
    >>> round(found.var, 3), round(found.cvar, 3)
    (0.11, 0.14)
    """

    var: float
    cvar: float
    method: str
    confidence: float
    horizon: Horizon
    expected_return: float = field(repr=False)
    scaling: str | float = field(repr=False)
    scale_factor: float = field(repr=False)
    var_interval: tuple[float, float] | None = field(repr=False)
    cvar_interval: tuple[float, float] | None = field(repr=False)
    distribution: Distribution = field(repr=False)
    sample: pd.Series = field(repr=False)
    volatility: Volatility | None = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    def _repr_html_(self) -> str:
        ends = [ends or (None, None) for ends in (self.var_interval, self.cvar_interval)]
        table = pd.DataFrame(ends, ["var", "cvar"], ["low", "high"], dtype=float)
        table.insert(0, "estimate", [self.var, self.cvar])
        headline = (
            f"Risk at {100 * self.confidence:g}% over {self.horizon}, by the {self.method} method, "
            f"from {len(self.sample):,} returns."
        )
        return as_html(headline, table.dropna(axis=1, how="all"), notes=self.notes)


def estimate(
    returns: SeriesLike,
    method: str = "student-t",
    confidence: float = 0.99,
    horizon: Span = 1,
    *,
    volatility: str | None = None,
    scaling: str | float | None = None,
    drift: Figure | None = None,
    risk_free: Figure = 0.0,
    benchmark: SeriesLike | None = None,
    interval: str | None = None,
    coverage: float = 0.95,
    paths: int = PATHS,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    **settings: Unpack[Settings],
) -> Estimate:
    """Estimate VaR and CVaR for the periods that follow a series of returns.

    Parameters
    ----------
    returns : Series, array or list
        Simple returns or P&L, oldest first.
    method : str
        "historical", "age-weighted", "volatility-adjusted", "filtered", "kernel"; "normal",
        "student-t", "skewed-t", "ged", "normal-mixture", "t-mixture", "cornish-fisher",
        "johnson-su"; "gpd", "hill", "block-maxima".
    confidence : float
    horizon : int or str
        Periods of `returns`, or words such as "1 year".
    volatility : str, optional
        "window", "ewma", "garch", "igarch", "gjr", "egarch", "aparch" or "garch-m". The method is
        then applied to the standardised residuals and scaled by the volatility forecast.
    scaling : str or float, optional
        "sqrt", "autocorrelation", "exponent" (fitted), an exponent, or "paths" (simulated and
        compounded). By default "paths" for "filtered" and the GARCH family, otherwise "sqrt".
    drift : float, optional
        The expected return of one period, or ``annual(0.06)``, in place of the model's own.
    risk_free : float
        The riskless return of one period, or ``annual(0.03)``. Losses are discounted at it.
    benchmark : Series, array or list, optional
        Returns to subtract, for the risk of the active return. On another calendar or at another
        frequency, both are compounded onto common periods, with a note.
    interval : {"analytic", "order", "bootstrap"}, optional
        Adds a confidence interval of probability `coverage`.
    paths, seed : int
        Of simulated paths; `seed` also of the bootstrap.
    progress : callable, optional
        Called with the bootstrap resamples done and their total.
    **settings
        `decay` (0.94, or "fit") of "ewma"; `span` (60) of "window"; `age_decay` (0.98) of
        "age-weighted"; `tail` (5%, or twice 1 - confidence if more) of "gpd" and "hill";
        `block` (21) of "block-maxima"; `components` (2) of the mixtures.

    Raises
    ------
    SolverError
        If a fit fails.

    References
    ----------
    McNeil, Frey and Embrechts (2015), Quantitative Risk Management.

    Examples
    --------
    >>> health = co.data.demo_returns()["Hlth"]
    >>> found = co.risk.estimate(health, "normal", 0.95, "1 year")
    >>> round(found.var, 3), str(found.horizon)
    (0.134, '12 months')
    """
    confidence = check_confidence(confidence)
    horizon = check_horizon(horizon)
    model = choose(method, volatility, confidence, settings)
    scaling = choose_scaling(scaling, model)
    coverage = check_number(coverage, "coverage", least=0.5, below=1)
    seed = check_count(seed, "seed", least=0)
    if interval is not None:
        check_choice(interval, "interval", intervals.INTERVALS)
    notes: list[str] = []
    if benchmark is None:
        series = as_returns(returns, notes)
    else:
        series = active_returns(returns, benchmark, notes)
    period = infer_horizon(series.index)
    horizon = count_periods(horizon, period)
    notes += Unit.RETURN.doubt_year(drift, period, "drift")
    notes += Unit.RATE.doubt_year(risk_free, period, "risk_free")
    if drift is not None:
        drift = check_number(Unit.RETURN.per_horizon(drift, period, "drift"), "drift")
    rate = Unit.RATE.per_horizon(risk_free, period, "risk_free")
    interest = horizon * check_number(rate, "risk_free", above=-1 / horizon)
    if isinstance(rate, FromAnnual):  # a year's interest is then what was stated
        interest = (1 + rate) ** horizon - 1
    discount = 1 / (1 + interest)

    fit = model.fit(series)
    tell(notes, *fit.notes)
    if method in HISTORICAL and (thin := warn_if_thin(model.weights(len(series)), confidence)):
        notes.append(thin)
    elif method not in HISTORICAL and len(series) < 30:
        tell(notes, f"This estimate rests on only {len(series)} returns, and is very uncertain.")
    figures = over_horizon(
        fit, series.to_numpy(), confidence, horizon, scaling, drift=drift, paths=paths, seed=seed
    )
    # Against a benchmark nothing is paid up front, so no interest is forgone.
    forgone = 1 - discount if benchmark is None else 0.0
    var, cvar = discount * figures.var + forgone, discount * figures.cvar + forgone
    if benchmark is None and (note := beyond_total_loss(series.to_numpy(), cvar, horizon, scaling)):
        tell(notes, note)

    bounds: list[tuple[float, float] | None] = [None, None]
    if interval is not None:
        if interval == "analytic":
            rows = intervals.analytic(model, fit, coverage, mean_known=drift is not None)
        elif interval == "order":
            rows = intervals.order(model, fit, coverage, notes)
        else:
            rows = intervals.bootstrap(model, fit, coverage, seed, notes, progress)
        if fit.volatility and method != "normal":
            notes.append("The interval takes the volatility forecast as known.")
        stretch = discount * figures.factor * fit.next_period()[1]
        centres = (var, fit.law.var(confidence)), (cvar, fit.law.cvar(confidence))
        for place, (row, (final, fitted)) in enumerate(zip(rows, centres, strict=False)):
            low, high = final + stretch * (row - fitted) if stretch else (final, final)
            bounds[place] = float(low), float(high)
    return Estimate(
        var=var,
        cvar=cvar,
        method=model.name,
        confidence=confidence,
        horizon=period * horizon,
        expected_return=discount * figures.mean - forgone,
        scaling=scaling,
        scale_factor=figures.factor,
        var_interval=bounds[0],
        cvar_interval=bounds[1],
        distribution=fit.law,
        sample=fit.volatility.residuals if fit.volatility else series,
        volatility=fit.volatility,
        notes=tuple(notes),
    )
