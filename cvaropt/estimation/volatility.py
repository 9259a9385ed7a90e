"""Volatility that changes through time: moving window, EWMA and the GARCH family."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice, check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.estimation import garch
from cvaropt.estimation.covariance import age_weights
from cvaropt.estimation.series import SeriesLike, as_returns, check_length, label, tell

MODELS = ("window", "ewma", *garch.MODELS)
DECAY = 0.94
SPAN = 60


@dataclass(frozen=True, eq=False)
class Volatility:
    """A fitted volatility model: return = mean + volatility * residual.

    Attributes
    ----------
    model : str
    parameters : dict
        In the units of the returns.
    volatility : Series
        For each period, the volatility expected before its return was seen.
    residuals : Series
        The standardised residuals.
    forecast : float
        The volatility of the next period.
    log_likelihood, aic, bic : float
        Comparable between models fitted to the same returns; the lower AIC or BIC the better.

    Examples
    --------
    >>> energy = co.data.demo_returns()["Enrgy"]
    >>> co.estimation.fit_volatility(energy).parameters
    {'decay': 0.94}
    """

    model: str
    parameters: dict[str, float]
    volatility: pd.Series = field(repr=False)
    residuals: pd.Series = field(repr=False)
    forecast: float
    log_likelihood: float
    aic: float
    bic: float
    notes: tuple[str, ...] = ()

    def mean(self, volatility: Array | float) -> Array | float:
        """Return the expected return of a period with this volatility."""
        return self.parameters.get("mu", 0.0) + self.parameters.get("kappa", 0.0) * volatility

    def simulate(self, residuals: Array) -> Array:
        """Turn standardised residuals, a row a period and a column a path, into future returns."""
        return self._run(residuals, standardised=True)[0]

    def follow(self, returns: Array) -> Array:
        """Return the volatility expected before each later return, with the parameters fixed."""
        return self._run(returns, standardised=False)[1]

    def after(self, returns: Array) -> "Volatility":
        """Return the model moved on through later returns, with the parameters fixed."""
        *before, forecast = self.follow(np.append(returns, 0.0))
        sigma = np.array(before)
        residuals = standardise(returns - self.mean(sigma), sigma)
        return replace(
            self,
            volatility=pd.Series(np.append(self.volatility, sigma)),
            residuals=pd.Series(np.append(self.residuals, residuals)),
            forecast=float(forecast),
        )

    def _run(self, values: Array, *, standardised: bool) -> tuple[Array, Array]:
        values = np.asarray(values, dtype=float)
        returns, path = np.empty_like(values), np.empty_like(values)
        sigma = np.full(values.shape[1:], self.forecast)
        span = int(self.parameters.get("span", 0))
        past = self.residuals.to_numpy()[-span:] * self.volatility.to_numpy()[-span:]
        for t, value in enumerate(values):
            mean = self.mean(sigma)
            path[t], returns[t] = sigma, mean + sigma * value if standardised else value
            shock = returns[t] - mean
            if self.model == "window":
                leaving = past[t] if t < span else returns[t - span]
                variance = np.maximum(sigma**2 + (shock**2 - leaving**2) / span, 0)
            elif self.model == "ewma":
                decay = self.parameters["decay"]
                variance = decay * sigma**2 + (1 - decay) * shock**2
            else:
                variance = garch.step(self.model, self.parameters, sigma, shock)
            # Keeps a rare explosive path finite.
            sigma = np.minimum(np.sqrt(variance), 1e4 * self.forecast or np.inf)
        return returns, path


def fit_volatility(
    returns: SeriesLike,
    model: str = "ewma",
    *,
    decay: float | Literal["fit"] = DECAY,
    span: int = SPAN,
    errors: str = "normal",
) -> Volatility:
    """Fit a volatility model to one series of returns.

    Parameters
    ----------
    returns : Series, array or list
    model : str
        "window" and "ewma" take the mean as zero. "garch", "igarch", "gjr", "egarch", "aparch"
        (power ARCH) and "garch-m" (in mean) are of order (1, 1) and fit a mean.
    decay : float or "fit"
        Of "ewma"; "fit" takes the most likely one.
    span : int
        How many returns "window" averages.
    errors : str
        The likelihood of the GARCH family: "normal", "student-t", "skewed-t" or "ged".

    Raises
    ------
    SolverError
        If the fit does not converge.

    References
    ----------
    J.P. Morgan (1996), RiskMetrics technical document. Bollerslev (1986), for GARCH.

    Examples
    --------
    >>> energy = co.data.demo_returns()["Enrgy"]
    >>> round(co.estimation.fit_volatility(energy, "ewma").forecast, 3)
    0.053
    """
    notes: list[str] = []
    fitted = filter_returns(as_returns(returns, notes), model, decay, span, errors)
    tell(notes, *fitted.notes)
    return fitted


def filter_returns(
    returns: pd.Series,
    model: str,
    decay: float | str = DECAY,
    span: int = SPAN,
    errors: str = "normal",
) -> Volatility:
    """Fit to checked returns. Cautions go to the result's notes and are not warned of."""
    check_choice(model, "volatility", MODELS)
    values = returns.to_numpy()
    count = len(values)
    notes = []
    likelihood, free = None, 0
    if model == "window":
        check_length(count, check_count(span, "span", least=2), f"A window with span={span}")
        parameters, sigma = {"span": float(span)}, window_volatility(values, span)
    elif model == "ewma":
        check_length(count, 30 if decay == "fit" else 2, "EWMA volatility")
        free = int(decay == "fit")
        factor = _best_decay(values) if free else check_number(decay, "decay", above=0, below=1)
        parameters, sigma = {"decay": factor}, ewma_volatility(values, factor)
        if count < (needed := effective_window(factor)) / 2:
            notes.append(
                f"EWMA with decay {factor:.4g} puts 99% of its weight on {needed:,.0f} returns; "
                f"the weights were rescaled to the {count:,} given."
            )
    else:
        parameters, sigma, likelihood, free = garch.fit(values, model, errors)
        if count < 250:
            notes.append(f"{model} fitted to {count} returns is unreliable; 500 or more is usual.")
    before = sigma[:-1]
    shocks = values - parameters.get("mu", 0.0) - parameters.get("kappa", 0.0) * before
    residuals = standardise(shocks, before)
    wildest = int(np.abs(residuals).argmax())
    place = f"The return at row {label(returns.index[wildest])}"
    if not np.isfinite(residuals[wildest]):
        raise InputError(
            f"{place} follows a spell of zero returns, so its {model} volatility is zero. "
            "Drop the stale prices, or use a longer span or a higher decay."
        )
    if abs(residuals[wildest]) > 25:
        notes.append(
            f"{place} is {abs(residuals[wildest]):,.0f} times its {model} volatility. "
            "Check for stale prices or a data error."
        )
    if likelihood is None:
        likelihood = _normal_likelihood(residuals, before)
    return Volatility(
        model,
        parameters,
        pd.Series(before, returns.index, name="volatility"),
        pd.Series(residuals, returns.index, name="residual"),
        float(sigma[-1]),
        likelihood,
        aic=2 * free - 2 * likelihood,
        bic=free * math.log(count) - 2 * likelihood,
        notes=tuple(notes),
    )


def standardise(shocks: Array, volatility: Array) -> Array:
    """Divide, taking no move at no volatility as zero."""
    with np.errstate(divide="ignore"):
        return np.divide(shocks, volatility, out=np.zeros(shocks.shape), where=shocks != 0)


def effective_window(decay: float, left_out: float = 0.01) -> float:
    """Return how many returns carry all but `left_out` of the EWMA weight."""
    return math.log(left_out) / math.log(decay)


def ewma_volatility(returns: Array, decay: float) -> Array:
    """Return, along the last axis, the volatility before each return and after the last."""
    from scipy.signal import lfilter

    squares = returns**2
    weights = age_weights(squares.shape[-1], decay)
    # The recursion starts from the level of the first returns. The forecast needs no start.
    start = (squares @ weights[::-1].copy())[..., None]
    later, _ = lfilter([1 - decay], [1, -decay], squares, zi=decay * start)
    later[..., -1] = squares @ weights
    return np.asarray(np.sqrt(np.concatenate([start, later], axis=-1)))


def window_volatility(returns: Array, span: int) -> Array:
    """Like `ewma_volatility`, with equal weights. The first `span` returns share one figure."""
    totals = np.cumsum(returns**2, axis=-1)
    first = np.repeat(totals[..., span - 1 : span], span + 1, axis=-1)
    sums = np.concatenate([first, totals[..., span:] - totals[..., :-span]], axis=-1)
    return np.asarray(np.sqrt(sums / span))


def _normal_likelihood(residuals: Array, volatility: Array) -> float:
    moving = volatility > 0
    terms = np.log(2 * np.pi) / 2 + np.log(volatility[moving]) + residuals[moving] ** 2 / 2
    return float(-terms.sum())


def _best_decay(returns: Array) -> float:
    from scipy.optimize import minimize_scalar

    def misfit(decay: float) -> float:
        before = ewma_volatility(returns, decay)[:-1]
        return -_normal_likelihood(standardise(returns, before), before)

    # The likelihood can have a second peak near 1, so a grid picks the bracket.
    grid = 1 - np.geomspace(0.5, 0.001, 20)
    best = int(np.argmin([misfit(decay) for decay in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(minimize_scalar(misfit, bounds=bracket, method="bounded").x)
